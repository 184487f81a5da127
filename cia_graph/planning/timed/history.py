"""When the records were made, and what they measure."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.io.records.records import Journeys, Observations, Times
from cia_graph.models.periods import DAY, Periods, days_of

Records: TypeAlias = Observations | Journeys

# A period has data if it, and its like on other days, have this many records and this share of the
# usual number.
FEWEST_RECORDS = 2
LEAST_SHARE = 0.01
# A time is far from the records beyond half their span, but within these many days.
NEAR_DAYS = (28, 90)


@dataclass(frozen=True, eq=False)
class History:
    """A summary of all the records that a planner has taken in.

    Attributes:
        periods: How the week is cut up.
        counts: The number of records in each period.
        first: The time of the first.
        last: The time of the last.
        n_days: How many days have records.
        label: The name of the cost.
        unit: Its unit, where it is known.
        timezone: The zone of the local clock, where it is known.
    """

    periods: Periods
    counts: Floats
    first: np.datetime64
    last: np.datetime64
    n_days: int
    label: str
    unit: str | None
    timezone: str | None

    @classmethod
    def of(cls, records: Records, periods: Periods) -> Self:
        """Summarise some records."""
        time, n_days = records.time, len(day_starts(records.time)) - 1
        words = records.label, records.unit, records.timezone
        return cls(periods, periods.count(time), time[0], time[-1], n_days, *words)

    def adding(self, times: Times) -> Self:
        """With records at these later times."""
        days = np.diff(days_of(times), prepend=self.last_day)
        counts, n_days = self.counts + self.periods.count(times), np.count_nonzero(days)
        return replace(self, counts=counts, last=times[-1], n_days=self.n_days + int(n_days))

    @property
    def last_day(self) -> int:
        """The day of the last record."""
        return int(days_of(np.asarray(self.last)))

    @cached_property
    def has_data(self) -> Mask:
        """For each period, whether there are records at that hour on that sort of day."""
        alike = self.periods.like_days @ self.counts.reshape(self.periods.n_kinds, -1)
        least = max(min(FEWEST_RECORDS, alike.max()), LEAST_SHARE * alike[alike > 0].mean())
        # In a small table, one slot between two with records may be empty by chance.
        beside = np.minimum(np.roll(alike, 1, axis=1), np.roll(alike, -1, axis=1))
        return np.asarray(alike + 2 * beside >= least).ravel()

    def periods_of(self, times: Times) -> Ints:
        """The period that answers for each time: any time, if it is blank or has no data."""
        periods = self.periods.of(times)
        return np.where(self.has_data[periods] & ~np.isnat(times), periods, self.periods.any_time)

    def days_outside(self, times: Times) -> Floats:
        """How long before the first record, or after the last, each time is. 0 for a blank."""
        outside = np.maximum(self.first - times, times - self.last) / np.timedelta64(DAY, "s")
        return np.asarray(np.fmax(outside, 0))

    @property
    def near_days(self) -> float:
        """How many days from the records a time may be, and not be called far."""
        return float(np.clip((self.last - self.first) / np.timedelta64(2 * DAY, "s"), *NEAR_DAYS))


def day_starts(times: Times) -> Ints:
    """The row at which each day of these sorted times starts, and then the number of rows."""
    dates = np.arange(*(times[[0, -1]].astype("datetime64[D]") + np.array([0, 2])))
    return np.unique(np.searchsorted(times, dates.astype(times.dtype)))
