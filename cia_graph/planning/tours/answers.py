"""A tour as a table: a row for each leg, and what is said of the whole."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.conformal.guarantee import Guarantee, percent
from cia_graph.errors import CoverageWarning, warn
from cia_graph.planning.engine import Engine
from cia_graph.planning.places import with_ends
from cia_graph.planning.query import Query
from cia_graph.planning.route import with_guarantee
from cia_graph.planning.tours.request import TourRequest
from cia_graph.planning.tours.schedule import Schedule, latest_schedule
from cia_graph.planning.tours.stops import Stops

FIGURES, ON_CLOCK = ["estimate", "lower", "upper"], ["arrival", "earliest", "latest"]


def tour_table(engine: Engine, request: TourRequest, query: Query) -> pd.DataFrame:
    """A row for each leg, with the figures from the tour's departure to the arrival at its end."""
    stops, more = Stops.of(engine, request, query.snap), {}
    if request.on_time is None:
        schedule = Schedule(engine, stops, query)
    else:
        schedule, more["delay"] = latest_schedule(engine, stops, query, request.on_time)
        if more["delay"] is None:
            warn(_why_none_keeps(schedule, request), CoverageWarning)
    stops, stretches = schedule.stops, schedule.stretches
    alpha = schedule.joint_alpha() if request.joint else query.alpha
    figures = schedule.figures if alpha == query.alpha else schedule.figures_at(alpha)
    reached = stretches.reached
    frame = engine.frame(stops.sources.positions, stretches.legs.without(~reached), figures)

    def moments(times: Floats) -> Floats:
        return stops.departure + times * engine.table.unit_seconds

    arrivals = frame[FIGURES].to_numpy(float).T
    begins = np.where(arrivals[0] < stops.opens[1:], stops.opens[1:], arrivals[0])
    leaves = np.r_[stretches.leaves[0], (begins + stops.service[1:])[:-1]]
    asked = np.array([stops.departure])
    frame, guarantee = engine.dated(frame, query._replace(alpha=alpha), asked, moments(leaves), 0)
    if not math.isnan(stops.departure):
        engine.table.seconds_per_unit()  # It refuses costs that are not times.
        for name, times in zip(ON_CLOCK, arrivals, strict=True):
            frame[name] = engine.clock.times(moments(times))
    failed = guarantee.failed_assumptions
    if stretches.timed and (outruns := engine.clock.lacks_data(moments(arrivals[0]))).any():
        frame["unusual"] |= np.logical_or.accumulate(outruns) & reached
        failed += (f"from leg {outruns.argmax() + 1} on, the tour outruns the hours with data",)
        warn(f"coverage may fall short: {failed[-1]}", CoverageWarning)

    with_ends(frame, stops.sources, stops.targets)
    frame["status"] = frame["status"].mask(np.cumsum(~reached) > 1, "not_reached")
    if stops.has_windows:
        about, frame = frame.attrs, pd.concat([frame, _window_columns(engine, schedule)], axis=1)
        frame.attrs = about | {"tour": _whole_tour(engine, schedule, arrivals[:, -1]) | more}
    guarantee = replace(guarantee.unproved(), level=query.level, failed_assumptions=failed)
    return with_guarantee(frame, _promise(guarantee, schedule, alpha, joint=request.joint))


def _window_columns(engine: Engine, schedule: Schedule) -> pd.DataFrame:
    stops = schedule.stops
    ends: Any = np.array([stops.opens[1:], stops.closes[1:]])
    if not math.isnan(stops.departure):
        ends = [
            engine.clock.times(stops.departure + end * engine.table.unit_seconds) for end in ends
        ]
    columns = {
        "opens": ends[0],
        "closes": ends[1],
        "wait": np.where(schedule.stretches.reached, schedule.waits, np.nan),
        "probability_on_time": schedule.chances[0],
        "probability_all_on_time": schedule.chances[1],
    }
    return pd.DataFrame(columns)


def _whole_tour(engine: Engine, schedule: Schedule, last_arrival: Floats) -> dict[str, Any]:
    """As plain values, which JSON and Parquet can store. What is not known is None."""
    stops = schedule.stops
    ends = np.maximum(last_arrival, np.nan_to_num(stops.opens[-1], nan=-np.inf))
    ends[0] = last_arrival[0] + schedule.waits[-1]
    if schedule.query.side == "both":
        # After an almost sure wait, the rare late days lift the mean past the upper end.
        ends[0] = np.clip(ends[0], *ends[1:])
    ends += stops.service[-1]

    def plain(number: float) -> float | None:
        return None if math.isnan(number) else float(number)

    end: dict[str, Any] = dict(zip(FIGURES, map(plain, ends), strict=True))
    found = {"probability_all_on_time": plain(schedule.chances[1, -1]), "end": end}
    if math.isnan(stops.departure):
        return found
    times = engine.clock.times(stops.departure + np.r_[0, ends] * engine.table.unit_seconds)
    depart, *texts = (None if np.isnat(time) else str(time) for time in times)
    end |= dict(zip(("time", "earliest", "latest"), texts, strict=True))
    return {"depart": depart} | found


def _promise(guarantee: Guarantee, schedule: Schedule, alpha: float, *, joint: bool) -> Guarantee:
    if guarantee.basis != "measurement":
        return guarantee
    query, bounds = schedule.query, schedule.bounds
    held = (
        "All of a tour's intervals hold together" if joint else "Each interval, taken alone, holds"
    )
    claims = [f"{held} on about {percent(query.level)} of tours; that is measured, not proved"]
    claims += bounds.sums.remarks(alpha, query.side)
    if schedule.may_wait and bounds.after_waits is None:
        claims.append(
            "where a wait is in doubt, they rest on the error model and on no held-out tours"
        )
    return replace(guarantee, claim="; ".join(claims), proven_level=None)


def _why_none_keeps(schedule: Schedule, request: TourRequest) -> str:
    assert request.on_time is not None
    each, every = schedule.chances
    leg = int(each.argmin())  # It is the first NaN, if there is one.
    stop = f"stop {max(request.visited, 1) + 1 + leg} (node {schedule.stops.targets.shown[leg]})"
    start = f"no departure keeps every window with a chance of {percent(request.on_time)}"
    if np.isnan(every[-1]):
        return f"{start}, since {stop} has no route or no bound"
    return (
        f"{start}: the earliest, which is given, has {every[-1]:.0%}, and {stop}"
        f" alone {each[leg]:.0%}"
    )
