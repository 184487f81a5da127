"""Time windows on the clock: which day 09:30 is on, and in which zone."""

import math

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Mask
from cia_graph.errors import warn
from cia_graph.io.records.records import Times
from cia_graph.io.records.stops import StopTable
from cia_graph.io.records.times import Timestamps
from cia_graph.io.records.zones import fixed_zone, local_clock
from cia_graph.models.periods import DAY
from cia_graph.planning.clock import Clock
from cia_graph.planning.tours.request import TourRequest

_DAY, _HALF_DAY = (np.timedelta64(seconds, "s") for seconds in (DAY, DAY // 2))
# Just after midnight, a time of day that passed so recently is yesterday's, and not tonight's.
_JUST_PASSED = np.timedelta64(6, "h")


def window_moments(
    clock: Clock, stops: StopTable, on_clock: Mask, request: TourRequest, departure: float
) -> tuple[float, Floats]:
    """The departure, and the moments of those ``window_cells`` that are ``on_clock``.

    If the latest departure is asked for, and no earliest is given, that is a day before any window.
    """
    rows = np.nonzero(on_clock)[0]
    now = clock.times(np.array([0.0 if math.isnan(departure) else departure]))[0]
    stamps, undated = stops.clock_times(on_clock, now.astype("datetime64[D]"))
    if not clock.is_timed:
        raise stops.window_error(
            rows[0],
            "but a planner with one label a link has no clock: give the time after the departure,"
            " as a number or as 90min, or fit on observations or journeys",
        )
    is_alone = on_clock.sum() == sum(cell is not None for cell in stops.window_cells().flat)
    if math.isnan(departure) and (request.on_time is None or undated.any() or not is_alone):
        raise stops.window_error(rows[undated.argmax()], "so the tour needs a time to depart")
    if odd := _in_another_zone(clock, stamps, request):
        cell, zones = odd
        raise stops.window_error(rows[cell], f"which makes two time zones, {zones}: use one")

    times, no_date = np.full(on_clock.shape, np.datetime64("NaT", "s")), np.zeros_like(on_clock)
    times[on_clock], no_date[on_clock] = _local(clock, stamps), undated
    for row in np.flatnonzero(no_date.any(axis=1)).tolist():
        times[row] = _on_its_day(times[row], no_date[row], now, under_way=request.visited > 0)
        if no_date[row].all() and times[row, 1] < times[row, 0]:
            raise stops.window_error(
                row,
                "so it closes before it opens; if it runs over midnight for more than 12 hours,"
                " give the dates",
            )
    moments = clock.moments(times.ravel()).reshape(times.shape)
    if clock.timezone is not None:  # An offset tells which of a repeated hour is meant.
        exact = stamps.clock.astype(np.int64) - stamps.offset.astype(float)
        moments[on_clock] = np.where(np.isnan(exact) | undated, moments[on_clock], exact)
    return np.nanmin(moments) - DAY if math.isnan(departure) else departure, moments


def _on_its_day(window: Times, no_date: Mask, now: np.datetime64, *, under_way: bool) -> Times:
    """A window that was put on the day of the departure, moved to the day that is meant."""
    opens, closes = window
    if not no_date.all() and not np.isnat(window).any():
        # The end with a date tells the day of the other.
        span = (closes - opens) % _DAY
        return np.array([closes - span, closes] if no_date[0] else [opens, opens + span])
    if closes < opens and closes + _DAY - opens <= _HALF_DAY:
        closes += _DAY
    last = opens if np.isnat(closes) else closes
    may_have_passed = under_way or np.isnat(closes)
    # Past midnight, yesterday's window may still be open. A closing time alone is the next one.
    is_yesterdays = last - _DAY + (_JUST_PASSED if may_have_passed else 0) > now
    days = -1 if is_yesterdays else 1 if last + _HALF_DAY < now else 0
    return np.array([opens + days * _DAY, closes + days * _DAY])


def _local(clock: Clock, stamps: Timestamps) -> Times:
    """The times on the planner's clock. If its zone is not known, each is what it shows."""
    times, placed = stamps.clock.copy(), ~np.isnan(stamps.offset)
    if clock.timezone is not None and placed.any():
        instants = times[placed] - stamps.offset[placed].astype("timedelta64[s]")
        times[placed] = local_clock(instants, clock.timezone)
    elif (stamps.offset == 0).any():
        warn(
            "the windows are in UTC, but the local clock's zone is not known, so they are taken as"
            " local times; name the local zone with --timezone when fitting"
        )
    return times


def _in_another_zone(
    clock: Clock, stamps: Timestamps, request: TourRequest
) -> tuple[int, str] | None:
    """The first time whose zone is not that of the departure or of the times before it, and both.

    A time with no zone is on the planner's clock. Summer time is no other zone.
    """
    if np.isnan(stamps.offset).all():
        return None
    zones = _zones(clock, stamps)
    depart = Timestamps.read(pd.Series([request.depart]), str, day_first=True)
    first = zones[0] if np.isnan(depart.offset[0]) else _zones(clock, depart)[0]
    is_one_place = depart.zone == stamps.zone or np.isnan(depart.offset[0])
    if stamps.zone is not None and is_one_place:
        return None
    odd = (cell for cell, zone in enumerate(zones) if zone != first)
    return next(((cell, f"{first} and {zones[cell]}") for cell in odd), None)


def _zones(clock: Clock, stamps: Timestamps) -> list[str]:
    is_local = np.isnan(stamps.offset)
    if clock.timezone is not None:
        is_local |= _local(clock, stamps) == stamps.clock
    pairs = zip(is_local, stamps.offset, strict=True)
    return [
        clock.timezone or "local time" if is_local else fixed_zone(east) for is_local, east in pairs
    ]
