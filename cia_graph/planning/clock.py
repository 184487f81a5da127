"""The planner's clock: which period a moment falls in, and whether the records cover it.

A *time* is what the local clock shows. A *moment* is a count of real seconds, which runs on evenly
when the clocks change, and is NaN for a trip with no departure. A *tick* is a quarter of an hour of
moments: every period, and every zone's offset, is a whole number of ticks.
"""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.io.records.records import Times
from cia_graph.io.records.zones import find_zone, local_clock
from cia_graph.models.periods import DAY, Periods, days_of

TICK = 900
# No trip is followed for longer than this, nor is a departure looked for further back.
LONGEST_TRIP = 7 * DAY
# A period has data if it, and its like on other days, have this many records and this share of the
# typical number. Lower figures would answer for hours that a few stray records fell in.
FEWEST_RECORDS, LEAST_SHARE = 2, 0.01
# A time is far from the records beyond half their span, but within these many days.
NEAR_DAYS = (28, 90)

_EPOCH = dt.datetime(1970, 1, 1)
_PLAIN_TIME = re.compile(r"(?:19|20)\d\d-\d\d-\d\d[ T]\d\d:[0-5]\d(?::[0-5]\d)?")


class Timeline(NamedTuple):
    """Consecutive ticks from ``first``: each one's period, and its flags for gaps and holidays."""

    first: int
    period: Ints
    lacks_data: Mask
    is_holiday: Mask


@dataclass(frozen=True, eq=False)
class Clock:
    """How the week is cut up, and when the records were made.

    Attributes:
        periods: The periods of the week, and the holidays.
        counts: The number of records in each period.
        first: The time of the first record.
        last: The time of the last.
        n_days: How many days have records.
        timezone: The zone of the local clock, where it is known.
    """

    periods: Periods
    counts: Floats
    first: np.datetime64
    last: np.datetime64
    n_days: int
    timezone: str | None

    @classmethod
    def of(cls, times: Times, periods: Periods, timezone: str | None) -> Self:
        """The clock of records at these sorted times."""
        n_days = len(day_starts(times)) - 1
        return cls(periods, periods.count(times), times[0], times[-1], n_days, timezone)

    @classmethod
    def single_period(cls) -> Self:
        """The clock of one label a link, which says nothing of the hour."""
        never = np.datetime64(0, "s")
        return cls(Periods(1, 1), np.ones(1), never, never, 0, None)

    @cached_property
    def is_timed(self) -> bool:
        """Whether there is more than one period."""
        return len(self.periods) > 1

    def adding(self, times: Times) -> Self:
        """The clock, extended by records at these later times."""
        days = np.diff(days_of(times), prepend=days_of(np.asarray(self.last)))
        counts, n_days = self.counts + self.periods.count(times), np.count_nonzero(days)
        return replace(self, counts=counts, last=times[-1], n_days=self.n_days + int(n_days))

    def check_timed(self) -> None:
        """Refuse a question about the time, if there is a single period."""
        if not self.is_timed:
            raise InputError(
                "this planner was fitted with one label a link, which says nothing of the hour:"
                " for a time of departure or arrival, fit on observations or journeys"
            )

    def read(self, values: Any, n_rows: int, name: str) -> Floats:
        """A moment for each row, from one time or from one a row, in any common spelling."""
        if values is None:
            return np.full(n_rows, np.nan)
        from cia_graph.io.records.times import parse_times

        self.check_timed()
        times = parse_times(values, timezone=self.timezone, name=name)
        if len(times) not in (1, n_rows):
            raise InputError(f"{name} has {len(times):,} times for {n_rows:,} rows")
        return np.broadcast_to(self.moments(times), n_rows).copy()

    def read_one(self, value: Any, name: str) -> float:
        """The same for one time. A plain local one is read in a thousandth of the time."""
        if value is None:
            return math.nan
        time = value
        if isinstance(value, str) and _PLAIN_TIME.fullmatch(value):
            try:
                time = dt.datetime.fromisoformat(value)
            except ValueError:
                time = value
        if self.is_timed and isinstance(time, dt.datetime) and time == time and not time.tzinfo:
            return dt.datetime(*time.timetuple()[:6], tzinfo=self._zone).timestamp()
        return float(self.read(value, 1, name)[0])

    def moments(self, times: Times) -> Floats:
        """The moment of each time. One that the clock shows twice is taken as the first."""
        if self.timezone is not None:
            placed = pd.DatetimeIndex(times).tz_localize(
                self._zone, ambiguous=np.ones(len(times), bool), nonexistent=dt.timedelta(hours=1)
            )
            times = placed.tz_convert(None).to_numpy()
        return np.asarray((times - np.datetime64(0, "s")) / np.timedelta64(1, "s"))

    def times(self, moments: Floats) -> Times:
        """What the local clock shows at each moment, to the second; NaT unless it is finite."""
        shown = np.abs(moments) < 2**37  # Which is thousands of years.
        seconds = np.where(shown, moments, 0).round().astype(np.int64).astype("datetime64[s]")
        times = np.where(shown, seconds, np.datetime64("NaT", "s"))
        return times if self.timezone is None else local_clock(times, self.timezone)

    def timestamp(self, moment: float) -> pd.Timestamp | None:
        """The same for one moment."""
        if math.isnan(moment):
            return None
        utc = _EPOCH + dt.timedelta(seconds=moment)
        return pd.Timestamp(self._zone.fromutc(utc.replace(tzinfo=self._zone)).replace(tzinfo=None))

    @cached_property
    def has_data(self) -> Mask:
        """For each period, whether there are records at that hour on that sort of day."""
        alike = self.periods.like_days @ self.counts.reshape(self.periods.n_kinds, -1)
        least = max(min(FEWEST_RECORDS, alike.max()), LEAST_SHARE * alike[alike > 0].mean())
        # In a small table, one slot between two with records may be empty by chance.
        beside = np.minimum(np.roll(alike, 1, axis=1), np.roll(alike, -1, axis=1))
        return np.asarray(alike + 2 * beside >= least).ravel()

    def lacks_data(self, moments: Floats) -> Mask:
        """Which moments fall in a period with no data."""
        given = np.isfinite(moments)
        if not given.any() or self.has_data.all():
            return np.zeros(len(moments), dtype=bool)
        return np.asarray(given & ~self.has_data[self.periods.of(self.times(moments))])

    def with_data(self, moments: Floats) -> Floats:
        """The moments at which trips are costed. NaN, which means any time, where data lack."""
        return np.where(self.lacks_data(moments), np.nan, moments)

    def timeline(self, first: int, last: int) -> Timeline:
        """The ticks from one to another. One with no data takes the nearest period that has."""
        times = self.times(moments_of(np.arange(first, last + 1)))
        period, is_holiday = self.periods.of(times), self.periods.is_holiday(times)
        nearest = period[self.nearest_with_data(times)]
        return Timeline(first, nearest, ~self.has_data[period], is_holiday)

    def nearest_with_data(self, times: Times) -> Ints:
        """For each of some evenly spaced times, the place of the nearest that has data."""
        places, seen = np.arange(len(times)), np.flatnonzero(self.has_data[self.periods.of(times)])
        return seen[np.searchsorted((seen[:-1] + seen[1:]) / 2, places)] if len(seen) else places

    def days_outside(self, moments: Floats) -> Floats:
        """How long before the first record, or after the last, each moment is. 0 for none."""
        first, last = self.span
        return np.asarray(np.fmax(np.maximum(first - moments, moments - last), 0) / DAY)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The moments of the first record and of the last."""
        first, last = self.moments(np.array([self.first, self.last])).tolist()
        return first, last

    @cached_property
    def near_days(self) -> float:
        """How many days outside the records a departure may be before it is marked unusual."""
        return float(np.clip((self.last - self.first) / np.timedelta64(2 * DAY, "s"), *NEAR_DAYS))

    def share_of_day(self, times: Times) -> float:
        """The share of an average day's records that falls between the first and last time."""
        n_slots = self.periods.n_slots
        by_slot = self.counts.reshape(-1, n_slots).sum(axis=0)
        first, last = self.periods.of(times[[0, -1]]) % n_slots
        return float(by_slot[first : last + 1].sum() / by_slot.sum())

    @cached_property
    def _zone(self) -> dt.tzinfo:
        return dt.UTC if self.timezone is None else find_zone(self.timezone)


def moments_of(ticks: Ints) -> Floats:
    """The moment at which each tick begins."""
    return ticks.astype(np.float64) * TICK


def nearest_ticks(moments: Floats) -> Ints:
    """The tick that begins nearest to each moment."""
    return np.floor(moments / TICK + 0.5).astype(np.int64)


def day_starts(times: Times) -> Ints:
    """The row at which each day of these sorted times starts, and then the number of rows."""
    dates = np.arange(*(times[[0, -1]].astype("datetime64[D]") + np.array([0, 2])))
    return np.unique(np.searchsorted(times, dates.astype(times.dtype)))


def latest_departures(
    due: Floats, budgets: Callable[[Ints, Floats], Floats], earliest: float
) -> tuple[Floats, Mask]:
    """The latest departure at which each trip's upper bound still meets its deadline.

    Args:
        due: When each trip must arrive; NaN to leave a row out.
        budgets: Gives the upper bounds in seconds of some rows, when they leave at some moments.
        earliest: No trip can leave before this.

    Returns:
        The moments, with NaN where there is no route or no finite bound; and the trips that would
        have had to leave before ``earliest``.
    """
    in_time, late = np.full(len(due), np.nan), np.fmax(due, earliest) + 1
    rows = np.flatnonzero(~np.isnan(due))
    tried = late[rows] - 1
    for turn in count():
        if not len(rows):
            break
        budget = budgets(rows, tried)
        holds, bounded = tried + budget <= due[rows], budget <= LONGEST_TRIP
        in_time[rows[holds]], late[rows[~holds & bounded]] = tried[holds], tried[~holds & bounded]
        low, high = in_time[rows], late[rows]
        # The last budget is a good guess at the next, except where it changes quickly.
        guess = np.floor(due[rows] - budget)
        if turn > 3:
            guess = np.where(np.isnan(low), np.minimum(guess, high - 2.0**turn), (low + high) // 2)
        going = bounded & ~(high - low <= 1) & (high > earliest)
        tried = np.fmax(np.fmax(np.minimum(guess, high - 1), low + 1), earliest)
        rows, tried = rows[going], tried[going]
    return in_time, (late <= earliest) & ~np.isnan(due)
