"""Putting a request to the planner: which planner answers it, and the trips that it finds."""

from __future__ import annotations

from collections.abc import Hashable
from datetime import datetime, timedelta
from functools import cached_property
from itertools import chain, pairwise, product
from math import nan
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import NoRouteError
from cia_graph.io.records.stops import StopTable
from cia_graph.network.nearest import onto_roads
from cia_graph.network.paths import Paths, offsets_of
from cia_graph.network.road_classes import road_classes
from cia_graph.network.road_index import index_of
from cia_graph.network.spots import Spot, end_shares, opposites
from cia_graph.planning.planner import RoutePlanner, engine_of
from cia_graph.planning.progress import along_legs
from cia_graph.planning.query import Query
from cia_graph.planning.route import Route
from cia_graph.service.protocol import PROFILE_USES, Question
from cia_graph.service.refusal import Refusal
from cia_graph.service.roads import Roads, Way
from cia_graph.service.state import Snapshot
from cia_graph.service.waypoints import Snapper, Waypoint

# A client's present may lag the last post. A departure this much before it is taken for the post's
# own time, or the client would be told the usual times in the middle of a jam.
JUST_NOW = timedelta(minutes=15)
# Each set of roads that requests close has routers of its own, and so many sets are kept.
MOST_KEPT_SETS = 8
FIGURES = ["estimate", "lower", "upper"]

_without: WeakKeyDictionary[RoutePlanner, dict[Hashable, RoutePlanner]] = WeakKeyDictionary()


class Leg(NamedTuple):
    """The way to a stop. Its figures are the seconds from the first stop to this one."""

    way: Way
    estimate: float
    lower: float
    upper: float


class Trip(NamedTuple):
    """A route or a tour. A rival has its chance of being quicker than the first route."""

    legs: list[Leg]
    depart: datetime | None
    unusual: bool
    guarantee: dict[str, Any]
    probability_cheaper: float = nan


class Request:
    """A question, with the snapshot that answers it.

    Attributes:
        options: The level and the time, as the planner takes them.
        planner: The planner for that time, without the roads that the question closes.
    """

    def __init__(self, snapshot: Snapshot, question: Question) -> None:
        self.snapshot, self.question, self.roads = snapshot, question, snapshot.roads
        use, wanted = self.roads.network.use, PROFILE_USES.get(question.profile)
        if wanted is not None and use not in (wanted, "all"):
            message = f"the profile {question.profile} needs a model fitted with --use {wanted}"
            raise Refusal("InvalidUrl", message)
        name, when = _time_of(snapshot, question)
        self.options: dict[str, Any] = {
            "alpha": question.alpha,
            "side": question.side,
            "snap": "road",
            name: when,
        }
        self.planner = self.planner_at(when)
        closed = engine_of(self.planner).places("road").closed
        self.snapper = Snapper(self.roads, question, closed, left_hand=snapshot.left_hand)

    def planner_at(self, when: datetime | None) -> RoutePlanner:
        """The planner for a trip at this time."""
        planner, key = self.snapshot.planner_at(when), (self.question.exclude, *self.closed_roads)
        if key == ((),):
            return planner
        kept = _without.setdefault(planner, {})
        if (found := kept.get(key)) is None:
            if len(kept) >= MOST_KEPT_SETS:
                kept.clear()
            ids = self.roads.network.edge_ids[self._closed_edges()]
            found = kept[key] = planner.with_changes(closed=ids.unique()) if len(ids) else planner
            if found is planner:  # It must not keep itself alive.
                del kept[key]
        return found

    @cached_property
    def closed_roads(self) -> list[int]:
        """For each point of ``closed``, an edge of its nearest road."""
        if self.question.closed is None:
            return []
        pieces = index_of(self.roads.network).pieces(None, along=True)
        found = onto_roads(self.roads.network, self.question.closed, pieces, pieces.edge >= 0)
        if not (is_near := found.is_near & (found.edge >= 0)).all():
            raise Refusal("NoSegment", f"closed: point {is_near.argmin()} is far from any road")
        return list(found.edge.tolist())

    def routes(self, stops: list[Waypoint]) -> list[Route]:
        """The route between two stops, and any alternatives."""
        question, ends = self.question, [Spot(stop.position) for stop in stops]
        try:
            if question.alternatives and question.arrive_by is None:
                return self.planner.alternatives(*ends, **self.options)[: 1 + question.alternatives]
            return [self.planner.route(*ends, **self.options)]
        except NoRouteError:
            raise Refusal("NoRoute", "no route leads from coordinate 0 to coordinate 1") from None

    def trip_of(self, found: Route, stops: list[Waypoint]) -> Trip:
        """A route as a trip of one leg."""
        way = self._way(found.edge_positions, stops[0], stops[0].position, stops[1].position)
        figures = (
            self.snapshot.seconds * cost for cost in (found.estimate, found.lower, found.upper)
        )
        about = bool(found.unusual), found.guarantee.to_dict(), found.probability_cheaper
        return Trip([Leg(way, *figures)], found.depart, *about)

    def passing(self, stops: list[Waypoint]) -> list[int]:
        """Each stop's position, in the one direction that is quickest if it may not turn there."""
        question, inner = self.question, range(1, len(stops) - 1)
        straight = question.continue_straight
        if straight is None:
            straight = self.roads.network.use not in ("bike", "walk")
        ways = [
            stop.directions(self.roads)
            if row in inner and (straight or row not in question.stops)
            else [stop.position]
            for row, stop in enumerate(stops)
        ]
        if max(map(len, ways)) == 1:
            return list(chain(*ways))
        pairs = [(Spot(a), Spot(b)) for both in pairwise(ways) for a, b in product(*both)]
        depart = self.options.get("depart", self.options.get("arrive_by"))
        costs = iter(self.planner.routes(pairs, depart=depart)["estimate"].fillna(np.inf))
        best: list[tuple[float, list[int]]] = [(0.0, ways[0])]
        for onward in ways[1:]:
            tried = [
                [(cost + next(costs), [*taken, choice]) for choice in onward]
                for cost, taken in best
            ]
            best = [min(column) for column in zip(*tried, strict=True)]
        return best[0][1]

    def tour(
        self, stops: list[Waypoint], positions: list[int], depart: datetime | None = None
    ) -> Trip:
        """The tour through some stops: as it was asked for, or at another departure."""
        question, seconds, options = self.question, self.snapshot.seconds, dict(self.options)
        planner, table = self.planner, StopTable([Spot(position) for position in positions], {})
        if depart is not None:
            planner, options["depart"] = self.planner_at(depart), depart
        if (due := options.pop("arrive_by", None)) is not None:
            table.columns["closes"] = [*[None] * (len(stops) - 1), due]
            options |= {"side": "upper", "on_time": 1 - question.alpha}
        service = [
            question.service / seconds * (row in question.stops) for row in range(len(stops))
        ]
        rows = planner.tour(table, service=service, joint=question.joint, **options)
        if (broken := rows["status"].to_numpy() != "ok").any():
            leg = int(broken.argmax())
            raise Refusal(
                "NoRoute", f"no route leads from coordinate {leg} to coordinate {leg + 1}"
            )
        paths = paths_of(self.roads, rows)
        ways = map(self._way, paths, stops, positions, positions[1:])
        figures = (rows[FIGURES].to_numpy(float) * seconds).tolist()
        legs = [Leg(way, *three) for way, three in zip(ways, figures, strict=True)]
        leaves = options.get("depart")
        if due is not None and rows.attrs["tour"]["delay"] is not None:
            leaves = rows["depart"].iloc[0]
        return Trip(legs, leaves, bool(rows["unusual"].any()), rows.attrs["guarantee"])

    def progress(
        self, ways: list[Way], depart: datetime | None, *, given: bool = False
    ) -> list[Floats]:
        """For each way, rows of ``FIGURES`` in seconds: at its start, and after each of its edges.

        They run from the first way's start, without the time at stops. If the ways are ``given``,
        they are one trip that the planner did not choose.
        """
        question, engine, seconds = self.question, engine_of(self.planner), self.snapshot.seconds
        offsets = offsets_of(np.array([len(way.edges) for way in ways]))
        edges = np.hstack([way.edges for way in ways])
        portions = np.hstack([way.portions() for way in ways])
        legs = Paths(edges, offsets, np.ones(len(ways), bool), portions)
        side = question.side if question.arrive_by is None else "upper"
        query = Query(
            question.alpha, side, "cheapest", None, given_paths=given, whole_trip=False, snap="road"
        )
        figures = along_legs(engine, legs, query, depart, None)
        if len(ways) > 1 and not given:
            later = along_legs(
                engine, legs, query._replace(tour=True), depart, question.service / seconds
            )
            figures[:, offsets[1] + 1 :] = later[:, offsets[1] + 1 :]
        return [seconds * figures[:, first : last + 1] for first, last in pairwise(offsets)]

    def driven(self, ways: list[Way]) -> Trip:
        """A trip along some ways, one after another, that the planner did not choose."""
        depart, question = self.options["depart"], self.question
        figures = self.progress(ways, depart, given=True)
        query = Query(
            question.alpha, question.side, "cheapest", None, True, whole_trip=False, snap="road"
        )
        engine = engine_of(self.planner)
        guarantee, unusual = engine.guarantee(query, engine.start(depart)[0])
        legs = [
            Leg(way, *by_step[:, -1].tolist()) for way, by_step in zip(ways, figures, strict=True)
        ]
        return Trip(legs, depart, bool(unusual[0]), guarantee.unproved().to_dict())

    def _way(self, edges: Ints, stop: Waypoint, source: int, target: int) -> Way:
        if not len(edges):
            return stop.standing(self.roads)
        return Way(edges, *end_shares(edges, source, target))

    def _closed_edges(self) -> Ints:
        network, edges = self.roads.network, np.array(self.closed_roads, np.int64)
        others = opposites(network)[edges]
        classes = road_classes(network) if self.question.exclude else {}
        for name in self.question.exclude:
            if name not in classes:
                known = f"only {', '.join(classes)}" if classes else "no class"
                raise Refusal(
                    "InvalidValue", f"exclude cannot be {name}: this network tells {known}"
                )
            edges = np.append(edges, np.flatnonzero(classes[name]))
        return np.append(edges, others[others >= 0])


def paths_of(roads: Roads, rows: pd.DataFrame) -> Paths:
    """The routes in a table of the planner's, by position."""
    tails = pd.Series([*chain.from_iterable(nodes[:-1] for nodes in rows["nodes"])])
    edges = roads.edge_positions(pd.Series([*chain.from_iterable(rows["edges"])]), tails)
    offsets = offsets_of(np.array([len(path) for path in rows["edges"]]))
    portions, moves = np.ones(len(edges)), np.diff(offsets) > 0
    portions[offsets[1:][moves] - 1] = rows["end_share"].to_numpy()[moves]
    portions[offsets[:-1][moves]] -= rows["start_share"].to_numpy()[moves]
    return Paths(edges, offsets, rows["status"].to_numpy() == "ok", portions)


def joined(legs: list[Leg]) -> Leg:
    """Some legs as one, if the trip does not turn round between them."""
    ways = [leg.way for leg in legs if leg.way.portions().any()] or [legs[0].way]
    parts = [ways[0].edges]
    for before, way in pairwise(ways):
        goes_on = way.edges[0] == before.edges[-1] and way.start >= before.end - 1e-6
        parts.append(way.edges[int(goes_on) :])
    return legs[-1]._replace(way=Way(np.concatenate(parts), ways[0].start, ways[-1].end))


def _time_of(snapshot: Snapshot, question: Question) -> tuple[str, datetime | None]:
    """With live readings or dated closures, a trip with no time of its own leaves now."""
    name = "depart" if question.arrive_by is None else "arrive_by"
    if (text := getattr(question, name)) is None:
        is_now = snapshot.live is not None or snapshot.has_dated_changes
        return name, snapshot.now() if is_now else None
    when, live = snapshot.read_time(text, name), snapshot.live
    if name == "depart" and live and live.now - JUST_NOW <= when < live.now:
        when = live.now
    return name, when
