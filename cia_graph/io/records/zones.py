"""Time zones: from instants to the local clock, and the hour that a clock shows twice.

Records with offsets are put on that offset, or on a zone whose summer time fits them. If none fits,
the commonest offset is taken, with a warning. The repeated hour keeps both its readings.
"""

import datetime as dt
import re
import zoneinfo

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.io.records.records import Times

_FIXED = re.compile(r"(?:UTC|GMT)?([+-])(\d\d?):?(\d\d)?", re.IGNORECASE)
# Many zones keep the same summer time. These name the rule, and no city that the user is not in.
_TRIED_FIRST = ("CET", "WET", "EET", "EST5EDT", "CST6CDT", "MST7MDT", "PST8PDT")
_MOST_CHANGES = 100


def find_zone(name: str) -> dt.tzinfo:
    """The zone with a name such as ``Europe/Lisbon``, ``UTC`` or ``+02:00``."""
    try:
        if fixed := _FIXED.fullmatch(name):
            east = dt.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
            return dt.timezone(east if fixed[1] == "+" else -east)
        return dt.UTC if name.upper() in ("UTC", "Z") else zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise InputError(
            f"there is no time zone {name!r}; write it as Europe/Lisbon, UTC or +02:00"
        ) from error


def is_fixed(zone: str) -> bool:
    """Whether a zone is a bare offset, which knows nothing of summer time."""
    return bool(_FIXED.fullmatch(zone))


def local_clock(instants: Times, zone: str) -> Times:
    """What the clocks of a zone show at these times of UTC."""
    there = pd.DatetimeIndex(instants).tz_localize("UTC").tz_convert(find_zone(zone))
    return np.asarray(there.tz_localize(None), dtype="datetime64[s]")


def zone_of_offsets(instants: Times, offsets: Floats) -> str | None:
    """A zone whose clocks had these offsets at these times of UTC, if there is one."""
    if offsets.min() == offsets.max():
        return fixed_zone(offsets[0])
    order = np.argsort(instants, kind="stable")
    changes = np.flatnonzero(np.diff(offsets[order]))
    if len(changes) > _MOST_CHANGES:
        return None
    telling = order[np.concatenate([[0, -1], changes, changes + 1])]
    clocks = instants[telling] + offsets[telling].astype("timedelta64[s]")
    known = zoneinfo.available_timezones()
    names = [name for name in _TRIED_FIRST if name in known] + sorted(known)
    fits = (name for name in names if (local_clock(instants[telling], name) == clocks).all())
    return next(fits, None)


def fixed_zone(offset: float) -> str:
    """The name of the zone that is always this many seconds east of UTC."""
    return str(dt.timezone(dt.timedelta(seconds=float(offset))))


def shown_twice(clocks: Times, zone: str | None) -> Mask:
    """Which times fall in the hour that is repeated when the clocks go back.

    With no zone to say when that is, it may be the small hours of any Sunday on which the clocks
    of Europe, North America or Australia do so.
    """
    times = pd.DatetimeIndex(clocks)
    if zone is not None:
        placed = times.tz_localize(find_zone(zone), ambiguous="NaT", nonexistent="shift_forward")
        return np.asarray(placed.isna() & times.notna())
    week = np.where(times.month == 10, times.day > 24, times.month.isin([4, 11]) & (times.day < 8))
    return np.asarray(week & (times.day_of_week == 6) & times.hour.isin([1, 2, 3]))


def seconds_between(start: Times, end: Times, zone: str | None) -> Floats:
    """The time that passed between two readings of a local clock, across any change of it.

    A time that the clock shows twice is the one that makes the span shortest, but above zero.
    """
    passed = (end - start) / np.timedelta64(1, "s")
    if zone is not None:
        passed -= _offsets(end, zone) - _offsets(start, zone)
        passed -= 3600 * ((passed > 3600) & shown_twice(start, zone))
    went_back = np.flatnonzero((passed <= 0) & (passed > -3600) & (end != start))
    passed[went_back] += 3600 * shown_twice(end[went_back], zone)
    return np.asarray(passed)


def _offsets(clocks: Times, zone: str) -> Ints:
    """Seconds east of UTC. A time that is shown twice is taken as the first."""
    placed = pd.DatetimeIndex(clocks).tz_localize(
        find_zone(zone), ambiguous=np.ones(len(clocks), bool), nonexistent=dt.timedelta(hours=1)
    )
    return np.asarray((clocks - placed.tz_convert(None).to_numpy()) / np.timedelta64(1, "s"))


def summer_time_apart(offsets: Floats, zone: str) -> str | None:
    """An offset among these that is an hour from that of a zone which has no summer time."""
    if (fixed := find_zone(zone).utcoffset(None)) is None:
        return None
    apart = np.abs(offsets - fixed.total_seconds()) == 3600
    return fixed_zone(offsets[apart.argmax()]) if apart.any() else None


def offset_of_cst(zone: str) -> float:
    """The seconds east of UTC that "CST" means to someone in this zone."""
    winter = dt.datetime(2024, 1, 15, tzinfo=find_zone(zone))
    offset = winter.utcoffset() if winter.tzname() == "CST" else None
    return (offset or dt.timedelta(hours=-6)).total_seconds()
