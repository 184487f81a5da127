"""Putting a question to the planner, and wording its answer as OSRM does."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from itertools import chain
from math import isfinite, nan
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import polyline

from cia_graph.arrays import Floats, Ints
from cia_graph.choices import End
from cia_graph.errors import NoRouteError
from cia_graph.network.geometry import arc_of, on_sphere
from cia_graph.network.nearest import snap, why_far
from cia_graph.planning.planner import RoutePlanner
from cia_graph.planning.route import Route
from cia_graph.service.protocol import Question, Refusal
from cia_graph.service.roads import Roads
from cia_graph.service.state import Snapshot

Answer: TypeAlias = dict[str, Any]

# A table is worked out in blocks of about this many cells. Larger blocks are quicker, and keep
# other requests waiting for longer. Whole routes cost far more than a matrix's cells.
MATRIX_BLOCK, ROUTES_BLOCK = 50_000, 2_000
DAY_STEP = "30min"
# A client's present may lag the last post. A departure this much before it is taken for the post's
# own time, or the client would be told the usual times in the middle of a jam.
JUST_NOW = timedelta(minutes=15)
_FIGURES = ["estimate", "lower", "upper"]


class Stops(NamedTuple):
    """The node that each coordinate went to, and how many metres away that is."""

    nodes: list[int]
    distances: list[float]


class Leg(NamedTuple):
    """The way to a stop. Its figures are the seconds from the first stop to this one."""

    edges: Ints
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


def nearest(snapshot: Snapshot, question: Question) -> Answer:
    """The node at which a trip can start and end that is nearest to a coordinate."""
    stops = _snapped(snapshot.roads, question, [0], "both")
    return _waypoints(snapshot.roads, question, waypoints=stops)


def route(snapshot: Snapshot, question: Question) -> Answer:
    """The route between two coordinates, with any alternatives; or the tour through several."""
    planner, options = _planner_and_options(snapshot, question)
    stops = _stops(snapshot.roads, question)
    if len(stops.nodes) > 2:
        trips = [_tour(snapshot, planner, question, stops, options)]
    else:
        routes = _routes(snapshot, planner, question, stops, options)
        trips = [_trip_of(found, snapshot.seconds) for found in routes]
    first = trips[0]
    if not isfinite(first.legs[-1].upper) and (question.side == "upper" or question.arrive_by):
        raise Refusal("InvalidValue", first.guarantee["sentence"])
    if question.arrive_by and first.depart is None:
        allow = f"allow {first.legs[-1].upper / 60:.0f} minutes"
        raise Refusal("NoRoute", f"it is too late to arrive by {question.arrive_by}: {allow}")
    costs = None
    if question.annotations:
        costs = planner.edges(depart=first.depart)["estimate"].to_numpy(float)
    worded = [_worded(snapshot.roads, question, stops, trip, costs) for trip in trips]
    waypoints = _waypoints(snapshot.roads, question, waypoints=stops)
    return {"routes": worded, **waypoints, "guarantee": first.guarantee}


def table(snapshot: Snapshot, question: Question, abandoned: Callable[[], bool]) -> Answer:
    """The time from every source to every destination. It stops if it has been ``abandoned``."""
    roads, everything = snapshot.roads, list(range(len(question.points)))
    planner, options = _planner_and_options(snapshot, question)
    sources = _snapped(roads, question, question.sources or everything, "source")
    targets = _snapped(roads, question, question.destinations or everything, "target")
    starts, ends = ([roads.node_ids[node] for node in stops.nodes] for stops in (sources, targets))
    wanted = question.annotations or ("duration",)
    with_paths = "distance" in wanted or question.arrive_by is not None
    height = max((ROUTES_BLOCK if with_paths else MATRIX_BLOCK) // len(ends), 1)

    blocks, distances = [], []
    for top in range(0, len(starts), height):
        if top and abandoned():
            raise Refusal("Abandoned", "the client has gone")
        some = starts[top : top + height]
        if with_paths:
            rows = planner.routes([(start, end) for start in some for end in ends], **options)
            distances.append(_distances(roads, rows))
        else:
            rows = planner.matrix(some, ends, **options)
        blocks.append(rows[_FIGURES].to_numpy(float) * snapshot.seconds)
    estimate, lower, upper = np.concatenate(blocks).T.reshape(3, len(starts), len(ends))
    guarantee = rows.attrs["guarantee"]
    if question.side == "upper" and np.isinf(upper).any():
        raise Refusal("InvalidValue", guarantee["sentence"])

    answer: Answer = {}
    if "duration" in wanted:
        answer["durations"] = upper if question.side == "upper" else estimate
        answer |= {"durations_lower": np.maximum(lower, 0), "durations_upper": upper}
    if "distance" in wanted:
        answer["distances"] = np.concatenate(distances).reshape(estimate.shape)
    answer |= _waypoints(roads, question, sources=sources, destinations=targets)
    return answer | {"depart": _clock(options.get("depart")), "guarantee": guarantee}


def day(snapshot: Snapshot, question: Question) -> Answer:
    """A route's interval for departures through the day. A tour is planned anew for each."""
    planner, options = _planner_and_options(snapshot, question)
    stops = _stops(snapshot.roads, question)
    if options["depart"] is None:
        raise Refusal("InvalidOptions", "give depart, to say which day")
    midnight = pd.Timestamp(options["depart"]).normalize()
    times = pd.date_range(midnight, midnight + pd.Timedelta(days=1), freq=DAY_STEP)
    if len(stops.nodes) > 2:
        tours = (
            _tour(snapshot, snapshot.planner_at(time), question, stops, options | {"depart": time})
            for time in times
        )
        figures = np.array([tour.legs[-1][1:] for tour in tours])
    else:
        found = _routes(snapshot, planner, question, stops, options)[0]
        parts = times.groupby(np.array([snapshot.planner_at(time) for time in times]))
        rows = pd.concat([own.across_day(found, some) for own, some in parts.items()])
        figures = rows.sort_values("depart")[_FIGURES].to_numpy(float) * snapshot.seconds
    return {
        "departures": [
            {"depart": _clock(time), **_durations(question, *three)}
            for time, three in zip(times, figures.tolist(), strict=True)
        ]
    }


def _planner_and_options(
    snapshot: Snapshot, question: Question
) -> tuple[RoutePlanner, dict[str, Any]]:
    """With live readings or dated closures, a trip with no time of its own leaves now."""
    name = "depart" if question.arrive_by is None else "arrive_by"
    when: datetime | None = None
    if (text := getattr(question, name)) is not None:
        when = snapshot.read_time(text, name)
        if name == "depart" and (live := snapshot.live) and live.now - JUST_NOW <= when < live.now:
            when = live.now
    elif snapshot.live is not None or snapshot.has_dated_changes:
        when = snapshot.now()
    return snapshot.planner_at(when), {"alpha": question.alpha, "side": question.side, name: when}


def _stops(roads: Roads, question: Question) -> Stops:
    """A trip must be able to leave its first stop, reach its last, and do both at the others."""
    last = len(question.points) - 1
    parts = [_snapped(roads, question, [0], "source")]
    if last > 1:
        parts.append(_snapped(roads, question, list(range(1, last)), "both"))
    parts.append(_snapped(roads, question, [last], "target"))
    return Stops(*(list(chain(*column)) for column in zip(*parts, strict=True)))


def _snapped(roads: Roads, question: Question, rows: list[int], end: End) -> Stops:
    points = question.points[rows]
    nodes, distances = snap(roads.network, points[:, 0], points[:, 1], end=end)
    stops = Stops(nodes.tolist(), distances.tolist())
    for row, node, distance in zip(rows, *stops, strict=True):
        if node < 0:
            why = why_far(roads.network, *question.points[row], end=end)
            raise Refusal("NoSegment", f"coordinate {row}: {why}")
        if question.radiuses and distance > question.radiuses[row]:
            why = f"its node is {distance:,.0f} m away, which is beyond its radius"
            raise Refusal("NoSegment", f"coordinate {row}: {why}")
    return stops


def _routes(
    snapshot: Snapshot,
    planner: RoutePlanner,
    question: Question,
    stops: Stops,
    options: dict[str, Any],
) -> list[Route]:
    source, target = (snapshot.roads.node_ids[node] for node in stops.nodes)
    try:
        if question.alternatives and question.arrive_by is None:
            return planner.alternatives(source, target, **options)[: 1 + question.alternatives]
        return [planner.route(source, target, **options)]
    except NoRouteError:
        raise Refusal("NoRoute", "no route leads from coordinate 0 to coordinate 1") from None


def _trip_of(found: Route, seconds: float) -> Trip:
    figures = (seconds * figure for figure in (found.estimate, found.lower, found.upper))
    legs = [Leg(found.edge_positions, *figures)]
    guarantee = found.guarantee.to_dict()
    return Trip(legs, found.depart, bool(found.unusual), guarantee, found.probability_cheaper)


def _tour(
    snapshot: Snapshot,
    planner: RoutePlanner,
    question: Question,
    stops: Stops,
    options: dict[str, Any],
) -> Trip:
    roads, seconds = snapshot.roads, snapshot.seconds
    ids = [roads.node_ids[node] for node in stops.nodes]
    rows = planner.tour(ids, service=question.service / seconds, joint=question.joint, **options)
    if (broken := rows["status"].to_numpy() != "ok").any():
        leg = int(broken.argmax())
        raise Refusal("NoRoute", f"no route leads from coordinate {leg} to coordinate {leg + 1}")
    paths = np.split(_edges_of(roads, rows), np.cumsum([len(path) for path in rows["edges"]])[:-1])
    figures = (rows[_FIGURES].to_numpy(float) * seconds).tolist()
    legs = [Leg(edges, *three) for edges, three in zip(paths, figures, strict=True)]
    return Trip(legs, options["depart"], bool(rows["unusual"].any()), rows.attrs["guarantee"])


def _edges_of(roads: Roads, rows: pd.DataFrame) -> Ints:
    """The positions of the edges of all these routes, one route after another."""
    tails = pd.Series([*chain.from_iterable(nodes[:-1] for nodes in rows["nodes"])])
    return roads.edge_positions(pd.Series([*chain.from_iterable(rows["edges"])]), tails)


def _distances(roads: Roads, rows: pd.DataFrame) -> Floats:
    owner = np.repeat(np.arange(len(rows)), [len(path) for path in rows["edges"]])
    metres = np.bincount(owner, roads.metres[_edges_of(roads, rows)], len(rows))
    return np.where(rows["status"] == "ok", metres, np.nan)


def _worded(
    roads: Roads, question: Question, stops: Stops, trip: Trip, costs: Floats | None
) -> Answer:
    """OSRM's Route. Its legs add up to it, so a sum of the first few is a stop's own figure."""
    legs: list[Answer] = []
    so_far = 0.0
    for start, leg in zip(stops.nodes, trip.legs, strict=False):
        arrival = round(max(leg.upper if question.side == "upper" else leg.estimate, so_far), 1)
        duration, so_far = round(arrival - so_far, 1), arrival
        distance = round(float(roads.metres[leg.edges].sum()), 1)
        worded: Answer = {"distance": distance, "duration": duration, "weight": duration}
        worded |= {"summary": "", "steps": []}
        worded |= {"arrival_lower": _tenths(max(leg.lower, 0)), "arrival_upper": _tenths(leg.upper)}
        if costs is not None:
            driven = max(duration - question.service * bool(legs), 0)
            facts = _annotation(roads, start, leg.edges, costs, driven)
            worded["annotation"] = {name: facts[name] for name in question.annotations}
        legs.append(worded)
    answer = _durations(question, *trip.legs[-1][1:]) | {"duration": so_far, "weight": so_far}
    answer |= {"weight_name": "duration", "distance": round(sum(a["distance"] for a in legs), 1)}
    answer |= {"depart": _clock(trip.depart), "unusual": trip.unusual, "legs": legs}
    if isfinite(trip.probability_cheaper):
        answer["probability_cheaper"] = round(trip.probability_cheaper, 3)
    if question.overview != "false":
        edges = np.concatenate([leg.edges for leg in trip.legs])
        answer["geometry"] = _geometry(roads.line(stops.nodes[0], edges), question.geometries)
    return answer


def _annotation(roads: Roads, start: int, edges: Ints, costs: Floats, duration: float) -> Answer:
    """Figures for each segment of a leg's line: its links' estimates, scaled to its duration."""
    lines = roads.lines.take(edges)
    fresh = np.diff(lines.points, axis=0, prepend=np.nan).any(axis=1)
    points, owner = lines.points[fresh], lines.owner[fresh][1:]
    if len(points) < 2:
        nothing = {"nodes": [roads.node_ids[start]] * 2, "distance": [0.0], "speed": [0.0]}
        return nothing | {"duration": [duration], "weight": [duration]}
    drawn = arc_of(np.linalg.norm(np.diff(on_sphere(points), axis=0), axis=1))
    share = drawn / np.bincount(owner, drawn)[owner]
    metres, seconds = share * roads.metres[edges][owner], share * costs[edges][owner]
    seconds *= duration / (seconds.sum() or 1)
    speed = np.divide(metres, seconds, out=np.zeros_like(metres), where=seconds > 0)
    # The points that only shape a link are no nodes of the network.
    heads = np.where(np.diff(owner, append=-1) != 0, roads.network.head[edges][owner], -1)
    nodes = [None if node < 0 else roads.node_ids[node] for node in [start, *heads.tolist()]]
    figures = {"distance": metres, "duration": seconds, "weight": seconds, "speed": speed}
    return {"nodes": nodes} | {name: values.round(2).tolist() for name, values in figures.items()}


def _durations(question: Question, estimate: float, lower: float, upper: float) -> Answer:
    return {
        "duration": _tenths(upper if question.side == "upper" else estimate),
        "duration_estimate": _tenths(estimate),
        "duration_lower": _tenths(max(lower, 0)),
        "duration_upper": _tenths(upper),
    }


def _geometry(points: Floats, form: str) -> Answer | str:
    if form == "geojson":
        return {"type": "LineString", "coordinates": points.round(6).tolist()}
    return str(polyline.encode(points.tolist(), 6 if form == "polyline6" else 5, geojson=True))


def _waypoints(roads: Roads, question: Question, **lists: Stops) -> Answer:
    """Each list of stops as OSRM's Waypoints, unless they are to be skipped."""

    def worded(nodes: Sequence[int], distances: Sequence[float]) -> list[Answer]:
        places = roads.places[nodes].round(6).tolist()
        return [
            {"location": place, "distance": round(far, 1), "name": "", "node": roads.node_ids[node]}
            for node, place, far in zip(nodes, places, distances, strict=True)
        ]

    return {name: worded(*stops) for name, stops in lists.items() if not question.skip_waypoints}


def _tenths(seconds: float) -> float | None:
    return round(float(seconds), 1) if isfinite(seconds) else None


def _clock(time: datetime | None) -> str | None:
    return None if time is None else time.isoformat(timespec="seconds")
