"""The services: each takes a snapshot and a question, and answers as OSRM does."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import islice, pairwise
from math import isfinite

import numpy as np
import pandas as pd

from cia_graph.network.geometry import metres_between
from cia_graph.network.spots import Spot, spots_at
from cia_graph.service.protocol import Question
from cia_graph.service.refusal import Refusal
from cia_graph.service.roads import Way
from cia_graph.service.state import Snapshot
from cia_graph.service.traces import Matching, matchings_of
from cia_graph.service.trips import FIGURES, Request, Trip, joined, paths_of
from cia_graph.service.waypoints import Waypoint, worded_waypoint
from cia_graph.service.wording import Answer, durations, on_the_clock, point_ids, worded_trip

__all__ = ["Answer", "day", "match", "nearest", "route", "table"]

# A table is worked out in blocks of about this many cells. Larger blocks are quicker, and keep
# other requests waiting for longer. Whole routes cost far more than a matrix's cells.
MATRIX_BLOCK, ROUTES_BLOCK = 50_000, 2_000
DAY_STEP = "30min"


def nearest(snapshot: Snapshot, question: Question) -> Answer:
    """The nearest place on each of the roads that are nearest to a coordinate."""
    request, roads = Request(snapshot, question), snapshot.roads
    if question.number == 1:
        found = request.snapper.at([0], "both")
    else:
        found = list(islice(request.snapper.nearest_first(0, "both"), question.number))
    answer = _waypoints(request, waypoints=found)
    for worded, waypoint in zip(answer.get("waypoints", ()), found, strict=False):
        way = waypoint.standing(roads)
        worded["nodes"] = point_ids(roads, way, roads.lines_of(way))
    return answer


def route(snapshot: Snapshot, question: Question) -> Answer:
    """The route between two coordinates, with any alternatives; or the tour through several."""
    request = Request(snapshot, question)
    stops = request.snapper.of_trip()
    if len(stops) > 2:
        trips = [_between(request.tour(stops, request.passing(stops)), question.stops)]
    else:
        trips = [request.trip_of(found, stops) for found in request.routes(stops)]
    first = _bounded(trips[0], question)
    if question.arrive_by and first.depart is None:
        allow = f"allow {first.legs[-1].upper / 60:.0f} minutes"
        raise Refusal("NoRoute", f"it is too late to arrive by {question.arrive_by}: {allow}")
    answer: Answer = {"routes": [worded_trip(request, trip) for trip in trips]}
    answer |= _waypoints(request, waypoints=stops)
    if question.closed is not None:
        roads = snapshot.roads
        answer["closed"] = [
            {"name": roads.names[edge], "coordinates": roads.lines[edge].round(6).tolist()}
            for edge in request.closed_roads
        ]
    return answer | {"guarantee": first.guarantee}


def table(snapshot: Snapshot, question: Question, abandoned: Callable[[], bool]) -> Answer:
    """The time from every source to every destination. It stops if it has been ``abandoned``."""
    request, everything = Request(snapshot, question), list(range(len(question.points)))
    asked = question.sources or everything, question.destinations or everything
    sources = request.snapper.at(asked[0], "source")
    targets = request.snapper.at(asked[1], "target")
    starts, ends = ([Spot(stop.position) for stop in stops] for stops in (sources, targets))
    wanted = question.annotations or ("duration",)
    with_paths = "distance" in wanted or question.arrive_by is not None
    height = max((ROUTES_BLOCK if with_paths else MATRIX_BLOCK) // len(ends), 1)

    blocks = []
    for top in range(0, len(starts), height):
        if top and abandoned():
            raise Refusal("Abandoned", "the client has gone")
        some = starts[top : top + height]
        if with_paths:
            rows = request.planner.routes([(a, b) for a in some for b in ends], **request.options)
            paths = paths_of(snapshot.roads, rows)
            metres = np.where(paths.found, paths.sum(snapshot.roads.metres), np.nan)
        else:
            rows = request.planner.matrix(some, ends, **request.options)
            metres = np.zeros(len(rows))
        blocks.append(np.column_stack([rows[FIGURES].to_numpy(float) * snapshot.seconds, metres]))
    estimate, lower, upper, metres = np.concatenate(blocks).T.reshape(4, len(starts), len(ends))
    guarantee = rows.attrs["guarantee"]
    if question.side == "upper" and np.isinf(upper).any():
        raise Refusal("InvalidValue", guarantee["sentence"])

    answer: Answer = {}
    seconds = upper if question.side == "upper" else estimate
    if question.fallback_speed is not None:
        points = [question.points[row] for row in asked]
        if question.fallback_coordinate == "snapped":
            points = [np.array([stop.location for stop in stops]) for stops in (sources, targets)]
        cells = np.argwhere(lacking := np.isnan(seconds))
        straight = metres_between(points[0][cells[:, 0]], points[1][cells[:, 1]])
        seconds = seconds.copy()
        seconds[lacking], metres[lacking] = straight / question.fallback_speed, straight
        answer["fallback_speed_cells"] = cells.tolist()
    if "duration" in wanted:
        times = {
            "durations": seconds,
            "durations_lower": np.maximum(lower, 0),
            "durations_upper": upper,
        }
        answer |= {name: question.scale_factor * seconds for name, seconds in times.items()}
    if "distance" in wanted:
        answer["distances"] = metres
    answer |= _waypoints(request, sources=sources, destinations=targets)
    return answer | {"depart": on_the_clock(request.options.get("depart")), "guarantee": guarantee}


def match(snapshot: Snapshot, question: Question) -> Answer:
    """The roads that a GPS trace took, and how long they are expected to take."""
    request, n_points = Request(snapshot, question), len(question.points)
    radiuses = question.radiuses and [
        np.nan if radius is None else radius for radius in question.radiuses
    ]
    found = matchings_of(
        snapshot.roads,
        question.points,
        None if question.timestamps is None else np.array(question.timestamps, float),
        np.array(radiuses) if radiuses else None,
        split_at_gaps=question.gaps == "split",
        tidy=question.tidy,
    )
    if not found:
        raise Refusal("NoMatch", "the trace fits no road")
    if question.waypoints is not None:
        if len(found) > 1:
            raise Refusal("NoMatch", "the trace falls into pieces, so waypoints cannot be kept")
        if lost := sorted(set(question.waypoints).difference(found[0].rows.tolist())):
            raise Refusal("NoMatch", f"coordinate {lost[0]} is a waypoint, and fits no road")
    tracepoints: list[Answer | None] = [None] * n_points
    matchings = []
    for number, matching in enumerate(found):
        rows = matching.rows.tolist()
        stops = [place for place, row in enumerate(rows) if row in question.stops]
        trip = _bounded(_between(request.driven(matching.legs), stops), question)
        matchings.append(worded_trip(request, trip, given=True))
        matchings[-1]["confidence"] = round(matching.confidence, 3)
        index = {place: count for count, place in enumerate(stops)}
        for place, waypoint in enumerate(_places_of(request, matching)):
            worded = worded_waypoint(snapshot.roads, question, waypoint)
            about = {"matchings_index": number, "waypoint_index": index.get(place)}
            tracepoints[rows[place]] = worded | about | {"alternatives_count": 0}
    answer: Answer = {"matchings": matchings, "guarantee": trip.guarantee}
    return answer if question.skip_waypoints else answer | {"tracepoints": tracepoints}


def day(snapshot: Snapshot, question: Question) -> Answer:
    """A route's interval for departures through the day. A tour is planned anew for each."""
    request = Request(snapshot, question)
    stops = request.snapper.of_trip()
    if request.options["depart"] is None:
        raise Refusal("InvalidOptions", "give depart, to say which day")
    midnight = pd.Timestamp(request.options["depart"]).normalize()
    times = pd.date_range(midnight, midnight + pd.Timedelta(days=1), freq=DAY_STEP)
    if len(stops) > 2:
        positions = request.passing(stops)
        figures = np.array([request.tour(stops, positions, time).legs[-1][1:] for time in times])
    else:
        found = request.routes(stops)[0]
        parts = times.groupby(np.array([request.planner_at(time) for time in times]))
        rows = pd.concat([planner.across_day(found, some) for planner, some in parts.items()])
        figures = rows.sort_values("depart")[FIGURES].to_numpy(float) * snapshot.seconds
    return {
        "departures": [
            {"depart": on_the_clock(time), **durations(question, *three)}
            for time, three in zip(times, figures.tolist(), strict=True)
        ]
    }


def _between(trip: Trip, stops: Sequence[int]) -> Trip:
    """The trip with legs from one of these of its places to the next."""
    if len(stops) > len(trip.legs):
        return trip
    return trip._replace(legs=[joined(trip.legs[first:last]) for first, last in pairwise(stops)])


def _bounded(trip: Trip, question: Question) -> Trip:
    """The trip, unless it has no bound where one is needed."""
    if not isfinite(trip.legs[-1].upper) and (question.side == "upper" or question.arrive_by):
        raise Refusal("InvalidValue", trip.guarantee["sentence"])
    return trip


def _places_of(request: Request, matching: Matching) -> list[Waypoint]:
    """Where on the roads each matched point lies."""
    roads, last = request.roads, matching.legs[-1]
    edges = np.array([*(way.edges[0] for way in matching.legs), last.edges[-1]])
    shares = np.array([*(way.start for way in matching.legs), last.end])
    standing = (
        Way(np.array([edge]), share, share) for edge, share in zip(edges, shares, strict=True)
    )
    locations = np.array([roads.lines_of(way).points[0] for way in standing])
    nodes = np.where(shares > 0.5, roads.network.head[edges], roads.network.tail[edges])
    distances = metres_between(locations, request.question.points[matching.rows])
    columns = (
        spots_at(edges, shares, np.zeros(len(edges), bool)),
        edges,
        shares,
        nodes,
        locations,
        distances,
    )
    return list(map(Waypoint._make, zip(*(column.tolist() for column in columns), strict=True)))


def _waypoints(request: Request, **lists: list[Waypoint]) -> Answer:
    """Each list as OSRM's Waypoints, unless they are to be skipped."""
    roads, question = request.roads, request.question
    return {
        name: [worded_waypoint(roads, question, waypoint) for waypoint in waypoints]
        for name, waypoints in lists.items()
        if not question.skip_waypoints
    }
