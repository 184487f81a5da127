"""The periods of the week, and every edge's predicted costs in one of them."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.io.records.records import Times

DAY = 86_400
# Day 0 of the Unix calendar was a Thursday.
_FIRST_WEEKDAY = 3


def days_of(times: Times) -> Ints:
    """The date of each time, as a count of days."""
    return times.astype("datetime64[D]").astype(np.int64)


def seconds_into_day(times: Times) -> Ints:
    """The clock time of each, in seconds since midnight."""
    return times.astype("datetime64[s]").astype(np.int64) % DAY


@dataclass(frozen=True)
class Calendar:
    """Which day of the week each date counts as. Dates are as ``days_of`` numbers them.

    Attributes:
        holidays: The dates that count as the day of rest.
        week: What each weekday counts as, from Monday: 0 to 4 are the working days, 6 is the day
            of rest, and 5 the weekend's other day.
        working: The dates in a weekend that count as a working day.
    """

    holidays: tuple[int, ...] = ()
    week: tuple[int, ...] = tuple(range(7))
    working: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if len(self.week) != 7 or not set(self.week) <= set(range(7)):
            raise ValueError("its week is not one of seven days")
        if max(map(abs, (0, *self.holidays, *self.working))) > 2**31:
            raise ValueError("its holidays are out of range")

    def weekdays(self, days: Ints) -> Ints:
        """What each date counts as."""
        weekday = np.array(self.week)[(days + _FIRST_WEEKDAY) % 7]
        for dates, counts_as in ((self.holidays, 6), (self.working, 2)):
            if dates:
                weekday = np.where(np.isin(days, dates), counts_as, weekday)
        return np.asarray(weekday)

    def without_dates(self) -> "Calendar":
        """The same week, with no holidays and no worked weekend days."""
        return Calendar(week=self.week)

    def is_working(self, times: Times) -> Mask:
        """Whether each time falls on a day that counts as a working day."""
        return self.weekdays(days_of(times)) < 5


@dataclass(frozen=True)
class Periods:
    """The week, cut into kinds of day and equal slots of the day.

    Attributes:
        n_kinds: 7, for each day of the week; 3, for working days, Saturday and Sunday; or 1.
        n_slots: The slots in a day.
        calendar: Which dates count as which days.

    Examples:
        >>> Periods(3, 24).of(np.array(["2024-05-03T08:30", "2024-05-04T01:00"], "datetime64[s]"))
        array([ 8, 25])
    """

    n_kinds: int
    n_slots: int
    calendar: Calendar = field(default=Calendar(), compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.n_kinds not in (1, 3, 7) or self.n_slots < 1 or DAY % self.n_slots:
            raise ValueError("its periods do not divide the week")

    def __len__(self) -> int:
        return self.n_kinds * self.n_slots

    @property
    def any_time(self) -> int:
        """The number that stands for no period in particular."""
        return len(self)

    @property
    def slot_seconds(self) -> int:
        """How long a period lasts."""
        return DAY // self.n_slots

    @property
    def weekend(self) -> Mask:
        """For each kind of day, whether it is Saturday or Sunday."""
        return np.arange(self.n_kinds) >= self.n_kinds - 2

    @property
    def like_days(self) -> Floats:
        """For each two kinds of day, 1 if both are working days or neither is, and else 0."""
        return np.asarray(self.weekend[:, None] == self.weekend, dtype=float)

    def of(self, times: Times) -> Ints:
        """The period of each time."""
        kind = np.maximum(self.calendar.weekdays(days_of(times)) - (7 - self.n_kinds), 0)
        return np.asarray(kind * self.n_slots + seconds_into_day(times) // self.slot_seconds)

    def is_holiday(self, times: Times) -> Mask:
        """Whether each time falls on a holiday."""
        return np.isin(days_of(times), self.calendar.holidays)

    def start_of(self, times: Times) -> Times:
        """When the period that each time lies in began."""
        past_start = (seconds_into_day(times) % self.slot_seconds).astype("timedelta64[s]")
        return np.asarray(times - past_start)

    def count(self, times: Times) -> Floats:
        """How many of these times lie in each period."""
        return np.bincount(self.of(times), minlength=len(self)).astype(float)

    def near_slots(self, hours: float) -> Floats:
        """For each two slots, a Gaussian weight that fades over so many hours."""
        steps = np.abs(np.subtract.outer(np.arange(self.n_slots), np.arange(self.n_slots)))
        apart = np.minimum(steps, self.n_slots - steps) * 24 / self.n_slots
        return np.asarray(np.exp(-0.5 * (apart / hours) ** 2))

    def clock_terms(self, period: int) -> Floats:
        """A period as numbers to regress on: its hour on a circle, and whether it is a weekend."""
        if period == self.any_time:
            return np.zeros(3)
        kind, slot = divmod(period, self.n_slots)
        angle = 2 * np.pi * (slot + 0.5) / self.n_slots
        return np.array([np.sin(angle), np.cos(angle), self.weekend[kind]])


@dataclass(frozen=True, eq=False)
class PeriodCosts:
    """What each edge costs in one period.

    Attributes:
        centre: Its expected cost.
        typical: Its geometric mean cost, which rare long delays hardly move.
        variation: The scale of its change from trip to trip.
        error: The scale of the error in ``centre`` itself, which is the same every day.
        congestion: The logarithm of the network's slowness, against its weekly mean.
        overhead: What a trip costs beside its edges: pulling out, and stopping.
    """

    centre: Floats
    typical: Floats
    variation: Floats
    error: Floats
    congestion: float
    overhead: float = 0.0


class WeeklyCosts(Protocol):
    """A model of every edge's cost through the week."""

    @property
    def periods(self) -> Periods:
        """How it cuts up the week."""

    @property
    def known(self) -> Mask:
        """For each edge, whether it was ever read or driven."""

    def at(self, period: int) -> PeriodCosts:
        """The costs in one period."""


@dataclass(frozen=True, eq=False)
class SteadyCosts:
    """One label a link, as a week with a single period. All of an edge's error is persistent."""

    centre: Floats
    error: Floats
    known: Mask
    periods: Periods = Periods(1, 1)

    def at(self, period: int) -> PeriodCosts:
        """The costs in that period."""
        return PeriodCosts(self.centre, self.centre, np.zeros(len(self.centre)), self.error, 0.0)


def at_any_time(model: WeeklyCosts, counts: Floats) -> PeriodCosts:
    """The costs at a time drawn in proportion to ``counts``. The hour becomes variation."""
    if len(counts) == 1:
        return model.at(0)
    centre, typical, square, error = np.zeros((4, len(model.known)))
    overhead = 0.0
    for period in np.flatnonzero(counts):
        costs, share = model.at(int(period)), counts[period] / counts.sum()
        centre += share * costs.centre
        typical += share * costs.typical
        square += share * (costs.centre**2 + costs.variation**2)
        error += share * costs.error
        overhead += share * costs.overhead
    variation = np.sqrt(np.maximum(square - centre**2, 0))
    return PeriodCosts(centre, typical, variation, error, 0.0, overhead)
