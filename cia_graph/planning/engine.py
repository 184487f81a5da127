"""The one engine behind every kind of evidence: read the time, choose a route, and bound it."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from cia_graph.arguments import check_choice
from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.choices import Snap
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.errors import CoverageWarning, DataWarning, InputError, warn
from cia_graph.models.periods import DAY
from cia_graph.network.paths import Paths
from cia_graph.network.spots import nearer_nodes, portions_between
from cia_graph.planning.changes import NO_CHANGES, Changes
from cia_graph.planning.choice import RiskAversion
from cia_graph.planning.clock import latest_departures
from cia_graph.planning.detours import chooser_on
from cia_graph.planning.evidence.protocol import Evidence
from cia_graph.planning.places import EndName, GivenPaths, Places, one_end
from cia_graph.planning.query import Bounds, Query, RouteIntervals
from cia_graph.planning.route import KeptBounds, Route, new_route, origin_of, with_guarantee
from cia_graph.planning.route_frames import route_frame
from cia_graph.planning.table import CostTable

# Gives the paths of some rows, if they leave at some moments.
PathFinder: TypeAlias = Callable[[Ints, Floats, RiskAversion | None], Paths]

# A server can be asked for any number of levels, and each has its own bounds.
MOST_CACHED_BOUNDS = 200


class Timing(NamedTuple):
    """When some trips leave or are due, as the user wrote it: one time, or one for each.

    With live readings and ``from_now``, no trip leaves before now.
    """

    depart: Any = None
    arrive_by: Any = None
    from_now: bool = True


class Engine:
    """Answers questions from some evidence, and caches the routers and bounds that it builds."""

    def __init__(self, evidence: Evidence, changes: Changes = NO_CHANGES) -> None:
        self.evidence, self.network = evidence, evidence.network
        self.table, self.clock = evidence.table.changed(changes), evidence.table.clock
        self.chooser = chooser_on(self.table)
        self._live = self.table.correction
        self._bounds: dict[tuple[Query, bool], Bounds] = {}
        self._places: dict[Snap, Places] = {}
        self._warned_of: set[Guarantee] = set()
        self._node_ids = self.network.node_ids.to_numpy()
        self._edge_ids = self.network.edge_ids.to_numpy()

    def route(
        self, source: int, target: int, query: Query, depart: Any, arrive_by: Any
    ) -> Route | None:
        """One trip; None if it has no route."""
        if depart is None and arrive_by is None and self._live is None:
            bounds = self._bounds.get((query, False)) or self.bounds(query, timed=False)
            edges = self.chooser.choose_one(source, target, math.nan, bounds.aversion)
            return None if edges is None else self.along((source, target), edges, bounds, math.nan)
        due, leaves = math.nan, self.departure(depart) if arrive_by is None else math.nan
        asked = leaves
        if arrive_by is not None:
            find = self.between(np.array([source]), np.array([target]), None)
            query, *moments = self._scheduled(1, find, query, Timing(depart, arrive_by))
            asked, leaves, due = (moment.item() for moment in moments)
        timed = not math.isnan(asked) and self.table.has_data_at(asked)
        start, bounds = asked if timed else math.nan, self.bounds(query, timed)
        if (edges := self.chooser.choose_one(source, target, start, bounds.aversion)) is None:
            return None
        route, (first, last) = self.along((source, target), edges, bounds, start), self.clock.span
        times = {"depart": self.clock.timestamp(leaves), "arrive_by": self.clock.timestamp(due)}
        vars(route).update(times, readings_age=self._live and self._live.age)
        near = self.clock.near_days * DAY
        if not first - near <= start <= last + near or bounds.guarantee.basis == "theorem":
            guarantee, unusual = self.guarantee(query, np.array([asked]))
            guarantee = guarantee if math.isnan(due) else guarantee.unproved()
            vars(route).update(guarantee=guarantee, unusual=route.unusual or bool(unusual[0]))
        return route

    def routes(
        self,
        sources: Ints,
        find: PathFinder,
        query: Query,
        deadline: ArrayLike | None,
        timing: Timing,
    ) -> pd.DataFrame:
        """One row for each trip, with the guarantee."""
        n_rows, parts = len(sources), []
        deadlines = _deadlines_of(deadline, n_rows)
        query, asked, leaves, due = self._scheduled(n_rows, find, query, timing)
        for rows, starts, bounds in self._by_timing(query, asked):
            paths = find(rows, starts, bounds.aversion)
            if self.table.changes:  # A path of the user's may be closed.
                paths = paths.without(self.table.blocked(paths, starts))
            part = self.frame(sources[rows], paths, bounds.intervals(paths, starts))
            if deadlines is not None:
                chance = bounds.chance_within(paths, starts, deadlines[rows])
                part["probability_within"] = np.where(paths.found, chance, np.nan)
            parts.append((rows, part))
        frame = parts[0][1]
        if len(parts) > 1:
            frame = pd.concat([part.set_axis(rows) for rows, part in parts])
            frame = frame.sort_index().reset_index(drop=True)
        frame, guarantee = self.dated(frame, query, asked, leaves, 0)
        if not np.isnan(due).all():
            frame.insert(1, "arrive_by", self.clock.times(due))
            guarantee = guarantee.unproved()
        return with_guarantee(frame, guarantee if timing.from_now else guarantee.unproved())

    def bounds(self, query: Query, timed: bool) -> Bounds:
        """The bounds that answer this query, with a departure or without."""
        if (bounds := self._bounds.get((query, timed))) is None:
            query.check()
            if len(self._bounds) > MOST_CACHED_BOUNDS:
                self._bounds.clear()
                self._warned_of.clear()
            bounds = self.evidence.bounds(query, timed, self.table.changes)
            guarantee = bounds.guarantee = self.with_changes(bounds.guarantee)
            self._bounds[query, timed] = bounds
            # That given paths were not calibrated on is no surprise, nor that tours were not.
            expected = guarantee.bounded and (
                query.tour or (query.given_paths and guarantee.failed_assumptions)
            )
            if guarantee.basis == "none" and not expected and guarantee not in self._warned_of:
                self._warned_of.add(guarantee)
                warn(str(guarantee), CoverageWarning)
        return bounds

    def bounds_of(self, route: Route) -> Bounds:
        """The bounds that gave a route its interval; for one that was pickled, this planner's."""
        bounds, start, _ = origin_of(route)
        if isinstance(bounds, KeptBounds):
            return self.bounds(bounds.query, timed=not math.isnan(start))
        return bounds

    def guarantee(self, query: Query, moments: Floats) -> tuple[Guarantee, Mask]:
        """One guarantee for these departures, and a mask of those that the records do not cover."""
        claimed = [bounds.guarantee for _, _, bounds in self._by_timing(query, moments)]
        guarantee = next((claim for claim in claimed if claim.basis == "none"), claimed[0])
        return self.at_times(guarantee, moments)

    def at_times(self, guarantee: Guarantee, moments: Floats) -> tuple[Guarantee, Mask]:
        """The guarantee as weakened for these departures, and a mask of the unusual ones."""
        clock, failed = self.clock, []
        unseen, outside = clock.lacks_data(moments), clock.days_outside(moments)
        if unseen.any():
            example = clock.timestamp(moments[unseen][0])
            failed.append(
                f"there are no data for departures such as {example:%A %H:%M},"
                " which get the interval for any time"
            )
        if (far := outside > clock.near_days).any():
            first, last = (pd.Timestamp(time).date() for time in (clock.first, clock.last))
            failed.append(
                f"a departure is {outside.max():,.0f} days from the data, which run from {first} to"
                f" {last}: add later days with update"
            )
        for failure in failed:
            warn(f"coverage may fall short: {failure}", CoverageWarning)
        if outside.any() or unseen.any():
            # Other days are only nearly exchangeable with those seen.
            guarantee = guarantee.unproved()
        failures = (*guarantee.failed_assumptions, *failed)
        return replace(
            guarantee, failed_assumptions=failures
        ) if failed else guarantee, unseen | far

    def with_changes(self, guarantee: Guarantee) -> Guarantee:
        """A guarantee that says what the user's changes leave out, if there are any."""
        return replace(guarantee.unproved(), changed=True) if self.table.changes else guarantee

    @cached_property
    def costing(self) -> CostTable:
        """The table that sums are costed on."""
        return self.evidence.costing.changed(self.table.changes)

    def edges(self, alpha: float, depart: Any) -> pd.DataFrame:
        """One row for each edge, with its own interval."""
        asked, start = self.start(depart)
        if self.clock.is_timed:  # It warns of a time that the records do not bear on.
            self.guarantee(Query(alpha, "both", "cheapest", None), asked)
        frame, guarantee = self.evidence.edges(alpha, start, self.table.changes)
        if self.table.changes:
            frame["closed"] = self.table.factors_at(start)[1]
        return with_guarantee(frame, self.with_changes(guarantee))

    def given(self, paths: Any) -> GivenPaths:
        """A user's own paths. Between parallel edges, the cheapest that is open is taken."""
        return GivenPaths.of(self.network, paths, self.chooser.within(None).cheapest)

    def check_route(self, route: Route, question: str) -> None:
        """Refuse what is not a route on this network."""
        if not isinstance(route, Route):
            found = type(route).__name__
            raise InputError(f"{question} needs a Route, as `route` gives, not a {found}")
        edges, network = route.edge_positions, self.network
        inside = (edges < network.n_edges).all()
        if not inside or self._head_ids[edges].tolist() != route.nodes[1:]:
            raise InputError(f"this route is not on {network.name}: ask this planner for it")

    def departures(self, depart: Any, n_rows: int) -> Floats:
        """A moment for each row, from one time or one a row, as ``departure`` reads them."""
        return self._from_now(self.clock.read(depart, n_rows, "depart"))

    def departure(self, depart: Any) -> float:
        """The moment of one departure. With live readings, it is now unless it is later."""
        moment = self.clock.read_one(depart, "depart")
        if self._live is None or moment >= self._live.now:
            return moment
        return float(self._from_now(np.array([moment]))[0])

    def start(self, depart: Any) -> tuple[Floats, float]:
        """The departure as an array, and the moment at which it is costed; NaN for any time."""
        asked = np.array([self.departure(depart)])
        return asked, self.table.costed_at(asked).item()

    def places(self, snap: Snap) -> Places:
        """The places that coordinates snap to: nodes, or spots on open roads."""
        if (places := self._places.get(snap)) is None:
            check_choice("snap", snap, get_args(Snap))
            closed = self.table.factors_at(math.nan)[1] if self.table.changes else None
            places = self._places[snap] = Places(self.network, snap, closed)
        return places

    def end(self, written: Any, end: EndName, snap: Snap) -> tuple[int, float]:
        """An end's position, and how far it was moved to get there."""
        if snap != "node":
            self.places(snap)  # Is it known?
        try:
            return self._positions[written], 0.0
        except (KeyError, TypeError):  # Another spelling of an id, or a point.
            return one_end(self.places(snap), written, end)

    def between(self, sources: Ints, targets: Ints, n_jobs: int | None) -> PathFinder:
        """A function that chooses the routes for given rows of these pairs."""
        return lambda rows, starts, aversion: self.chooser.choose(
            sources[rows], targets[rows], starts, aversion, n_jobs
        )

    def along(self, ends: tuple[int, int], edges: Ints, bounds: Bounds, start: float) -> Route:
        """The route between two positions along these edges."""
        if len(edges):
            nodes = self._head_ids[edges].tolist()
            nodes.insert(0, self._node_ids.item(self.network.tail.item(edges.item(0))))
        else:
            nodes = [self._node_ids.item(nearer_nodes(self.network, np.array(ends))[0])]
        portions = portions_between(edges, ends[0], ends[1])
        estimate, lower, upper, unknown, unusual, persistent, exact = bounds.interval(
            edges, start, portions
        )
        fields = {
            "nodes": nodes,
            "edges": self._edge_ids[edges].tolist(),
            "estimate": estimate,
            "lower": lower,
            "upper": upper,
            "unknown_edges": unknown,
            "unusual": unusual,
            "guarantee": bounds.guarantee,
            "edge_positions": edges,
            "unit": self.table.unit,
            "lasting_share": persistent,
            "exact": exact,
            "portions": portions,
        }
        return new_route(fields, bounds, start, ends, self.network)

    def frame(self, sources: Ints, paths: Paths, figures: RouteIntervals) -> pd.DataFrame:
        """One row for each path, by the user's ids."""
        ids = self._node_ids, self._edge_ids
        return route_frame(self.network, ids, sources, paths, figures, timed=self.clock.is_timed)

    def dated(
        self, frame: pd.DataFrame, query: Query, asked: Floats, leaves: Floats, place: int
    ) -> tuple[pd.DataFrame, Guarantee]:
        """Some rows with their departures as a column at ``place``, and their guarantee."""
        if not self.clock.is_timed:
            return frame, self.bounds(query, timed=False).guarantee
        guarantee, unusual = self.guarantee(query, asked)
        frame["unusual"] |= frame["estimate"].notna().to_numpy() & unusual
        frame.insert(place, "depart", np.broadcast_to(self.clock.times(leaves), len(frame)).copy())
        return frame, guarantee

    def _scheduled(
        self, n_rows: int, find: PathFinder, query: Query, timing: Timing
    ) -> tuple[Query, Floats, Floats, Floats]:
        """The query to answer, and the moments at which each trip is costed, leaves and is due."""
        leaves = self.clock.read(timing.depart, n_rows, "depart")
        due = self.clock.read(timing.arrive_by, n_rows, "arrive_by")
        if (both := ~np.isnan(leaves) & ~np.isnan(due)).any():
            row = f"row {both.argmax() + 1}: " if n_rows > 1 else ""
            raise InputError(f"{row}give --depart or --arrive-by, not both")
        leaves = self._from_now(leaves) if timing.from_now else leaves
        if np.isnan(due).all():
            return query, leaves, leaves, due
        # Being early is no miss, so the whole of α goes to being late.
        query, unit_seconds = query._replace(side="upper"), self.table.seconds_per_unit()

        def budgets(rows: Ints, moments: Floats) -> Floats:
            upper = np.empty(len(rows))
            for part, starts, bounds in self._by_timing(query, moments):
                paths = find(rows[part], starts, bounds.aversion)
                upper[part] = np.where(paths.found, bounds.intervals(paths, starts).upper, np.nan)
            return upper * unit_seconds

        now = -math.inf if self._live is None else self._live.now
        latest, too_late = latest_departures(due, budgets, now)
        if too_late.any():
            warn(
                f"{too_late.sum():,} of {n_rows:,} trips cannot be promised in time, even if they"
                " leave now: they get no departure, and the figures for leaving now",
                CoverageWarning,
            )
        leaves = np.where(np.isnan(due), leaves, latest)
        return query, np.where(np.isnan(leaves), np.where(too_late, now, due), leaves), leaves, due

    def _from_now(self, moments: Floats) -> Floats:
        if self._live is None:
            return moments
        if (moments < self._live.now).any():
            now = self.clock.timestamp(self._live.now)
            warn(f"a departure is before now, which is {now}, so it is taken as now", DataWarning)
        return np.fmax(moments, self._live.now)

    def _by_timing(self, query: Query, moments: Floats) -> list[tuple[Ints, Floats, Bounds]]:
        """The rows that are costed by the time, and those that are costed at any time."""
        starts = self.table.costed_at(moments)
        timed = ~np.isnan(starts)
        kinds = [kind for kind in (True, False) if (timed == kind).any()] or [False]
        groups = ((np.flatnonzero(timed == kind), self.bounds(query, kind)) for kind in kinds)
        return [(rows, starts[rows], bounds) for rows, bounds in groups]

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {id_: position for position, id_ in enumerate(self._node_ids.tolist())}

    @cached_property
    def _head_ids(self) -> NDArray[Any]:
        ids: NDArray[Any] = self._node_ids[self.network.head]
        return ids


def _deadlines_of(deadline: ArrayLike | None, n_rows: int) -> Floats | None:
    """A deadline for each row, from one or from one a row."""
    if deadline is None:
        return None
    deadlines = np.asarray(deadline, dtype=float)
    if np.isnan(deadlines).any() or deadlines.shape not in ((), (n_rows,)):
        raise InputError("the deadline must be a number, or one for each row")
    return np.broadcast_to(deadlines, n_rows)
