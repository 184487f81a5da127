"""A trip as OSRM's Route: its legs, their steps and annotations, and its line."""

from __future__ import annotations

from datetime import datetime
from math import isfinite
from typing import Any, TypeAlias

import numpy as np
import polyline

from cia_graph.arrays import Floats, Mask
from cia_graph.network.geometry import EdgeLines, metres_between
from cia_graph.planning.planner import engine_of
from cia_graph.service.protocol import Question
from cia_graph.service.roads import Roads, Way
from cia_graph.service.steps import steps_of, summary_of
from cia_graph.service.trips import Leg, Request, Trip

Answer: TypeAlias = dict[str, Any]

DATA_SOURCES = ["measured", "predicted"]
_MODES = {"bike": "cycling", "walk": "walking"}


def worded_trip(request: Request, trip: Trip, *, given: bool = False) -> Answer:
    """Its legs add up to it, so a sum of the first few is a stop's own figure."""
    roads, question, ways = request.roads, request.question, [leg.way for leg in trip.legs]
    is_detailed = question.steps or question.annotations
    progress = request.progress(ways, trip.depart, given=given) if is_detailed else []
    legs: list[Answer] = []
    so_far, before = 0.0, np.zeros(3)
    for place, leg in enumerate(trip.legs):
        arrival = round(max(leg.upper if question.side == "upper" else leg.estimate, so_far), 1)
        metres = roads.metres[leg.way.edges] * leg.way.portions()
        worded = _amounts(metres.sum(), arrival - so_far) | _interval(leg.lower, leg.upper)
        worded |= {"summary": summary_of(roads, leg.way), "steps": []}
        if is_detailed:
            service = question.service * (place > 0)
            figures = _between(before + service, progress[place] + question.service * place, leg)
            # The time at the stop before falls to the first step.
            times = np.maximum.accumulate(figures[2 if question.side == "upper" else 0]).round(1)
            times = np.r_[so_far, times[1:-1].clip(so_far, arrival), arrival]
            if question.steps:
                worded["steps"] = _steps(request, leg.way, metres, times, figures)
            if question.annotations:
                driving = np.diff(np.maximum(times, min(so_far + service, arrival)))
                worded["annotation"] = _annotation(request, leg.way, metres, driving)
            before = figures[:, -1]
        legs.append(worded)
        so_far = arrival
    answer = durations(question, *trip.legs[-1][1:])
    answer |= _amounts(sum(leg["distance"] for leg in legs), so_far) | {"weight_name": "duration"}
    answer |= {"depart": on_the_clock(trip.depart), "unusual": trip.unusual, "legs": legs}
    if isfinite(trip.probability_cheaper):
        answer["probability_cheaper"] = round(trip.probability_cheaper, 3)
    if question.overview == "by_legs":
        for worded, way in zip(legs, ways, strict=True):
            worded["geometry"] = _geometry(_line(roads, [way]), question)
    elif question.overview != "false":
        answer["geometry"] = _geometry(_line(roads, ways), question)
    return answer


def durations(question: Question, estimate: float, lower: float, upper: float) -> Answer:
    """A trip's three figures, and the one that its profile calls the duration."""
    return {
        "duration": _tenths(upper if question.side == "upper" else estimate),
        "duration_estimate": _tenths(estimate),
        "duration_lower": _tenths(max(lower, 0)),
        "duration_upper": _tenths(upper),
    }


def on_the_clock(time: datetime | None) -> str | None:
    """A time as the answers give it."""
    return None if time is None else time.isoformat(timespec="seconds")


def point_ids(roads: Roads, way: Way, lines: EdgeLines) -> list[Any]:
    """An id for each point of a way's lines. One that has none takes its link's first node's."""
    if lines.point_ids is not None:
        return list(lines.point_ids.tolist())
    nodes = roads.network.tail[way.edges][lines.owner]
    nodes[lines.offsets[1:] - 1] = roads.network.head[way.edges]
    return [roads.node_ids[node] for node in nodes.tolist()]


def _between(start: Floats, figures: Floats, leg: Leg) -> Floats:
    """The figures at a leg's junctions, held between those at its two stops."""
    end = np.array(leg[1:])
    figures = np.clip(figures, np.minimum(start, end)[:, None], end[:, None])
    figures[:, 0], figures[:, -1] = start, end
    return figures


def _steps(
    request: Request, way: Way, metres: Floats, times: Floats, figures: Floats
) -> list[Answer]:
    """OSRM's RouteSteps, each with the interval for reaching its manoeuvre."""
    mode = _MODES.get(request.roads.network.use or "", "driving")
    return [
        step.facts
        | _amounts(metres[step.first : step.last].sum(), times[step.last] - times[step.first])
        | _interval(*figures[1:, step.first])
        | {"geometry": _geometry(step.points, request.question)}
        for step in steps_of(request.roads, way, left_hand=request.snapshot.left_hand, mode=mode)
    ]


def _annotation(request: Request, way: Way, metres: Floats, seconds: Floats) -> Answer:
    """Figures for each segment of a leg's line, among which its links' are shared out."""
    lines = request.roads.lines_of(way)
    moved, ids = _moved(lines.points), point_ids(request.roads, way, lines)
    moved[-1] |= moved.sum() < 2
    owner = lines.owner[moved][1:]
    points = lines.points[moved]
    drawn = metres_between(points[:-1], points[1:]) + 1e-9
    share = drawn / np.bincount(owner, drawn)[owner]
    lengths, times = share * metres[owner], share * seconds[owner]
    times *= seconds.sum() / (times.sum() or 1)  # A link with no length has no segment.
    speed = np.divide(lengths, times, out=np.zeros_like(lengths), where=times > 0)
    figures = {"distance": lengths, "duration": times, "weight": times, "speed": speed}
    facts: Answer = {name: values.round(2).tolist() for name, values in figures.items()}
    known = engine_of(request.planner).table.costs.known[way.edges[owner]]
    facts |= {
        "nodes": [ids[point] for point in np.flatnonzero(moved)],
        "datasources": (1 - known).tolist(),
    }
    wanted = {name: facts[name] for name in request.question.annotations}
    return (
        wanted | {"metadata": {"datasource_names": DATA_SOURCES}}
        if "datasources" in wanted
        else wanted
    )


def _line(roads: Roads, ways: list[Way]) -> Floats:
    """The points along some ways. A line has two, even if it goes nowhere."""
    points = np.concatenate([roads.lines_of(way).points for way in ways])
    moved = _moved(points)
    return np.asarray(points[moved if moved.sum() > 1 else [0, 0]])


def _moved(points: Floats) -> Mask:
    """Which points are not the one before again."""
    moved = np.ones(len(points), bool)
    moved[1:] = (points[1:] != points[:-1]).any(axis=1)
    return moved


def _amounts(metres: float, seconds: float) -> Answer:
    duration = round(float(seconds), 1)
    return {"distance": round(float(metres), 1), "duration": duration, "weight": duration}


def _interval(lower: float, upper: float) -> Answer:
    return {"arrival_lower": _tenths(max(lower, 0)), "arrival_upper": _tenths(upper)}


def _geometry(points: Floats, question: Question) -> Answer | str:
    if question.geometries == "geojson":
        return {"type": "LineString", "coordinates": points.round(6).tolist()}
    precision = 6 if question.geometries == "polyline6" else 5
    return str(polyline.encode(points.tolist(), precision, geojson=True))


def _tenths(seconds: float) -> float | None:
    return round(float(seconds), 1) if isfinite(seconds) else None
