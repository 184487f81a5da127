"""Each measured edge's profile through the week, from running sums of its readings.

A profile is built in layers, from the whole network's down to one edge's on one day of the week.
Each layer is shrunk towards those before it, so an edge gets the detail that its readings can bear.
How far is chosen from the readings themselves, by how well earlier days foretell later ones.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.io.records.records import Observations
from cia_graph.models.periods import Calendar, Periods, days_of

# A day ages an edge's readings in full only if the edge is read this often, so that a sparse feed
# or a silent sensor is remembered for longer.
READINGS_A_DAY = 3
# A slot shorter than an hour needs this many readings of the typical edge, within so many days.
READINGS_A_SLOT, DAYS_TO_FILL = 10, 28
# Sums are kept for at most so many pairs of edge and period; and for a sixth of that, by weekday.
MOST_CELLS = 6_000_000
# A reading counts as at most this many times its baseline, so that one cannot set a profile.
MOST_RATIO = 10.0
# The broad, sharp and weekday priors of the network's own profile, which has readings to spare.
NETWORK_PRIORS = (50, 50, 300)
# The mean absolute deviation of a logarithm, before any is seen and at the least.
PRIOR_DEVIATION, LEAST_DEVIATION = 0.15, 1e-3

# The values that are tried for each field of ``Smoothing``, one field after another.
MEAN_CHOICES = {
    "weekday_prior": (3, 10, 100),
    "sharp_prior": (2, 30, 200),
    "broad_prior": (2, 30),
    "weekday_hours": (0.5,),
    "weekend_likeness": (0.3,),
}
DEVIATION_CHOICES = {
    "deviation_prior": (2, 15, 50),
    "deviation_hours": (0.35, 1.5),
    "weekday_caution": (1.5, 25),
    "delay_effect": (3, 10),
}
HALF_LIVES = (7, 28, 56)
# They are tried on a sample of edges with about so many readings. More is surer, and slower.
SAMPLE_READINGS, SAMPLE_EDGES = 300_000, (8, 120)
# With fewer days the defaults stand, as they do against a gain under this share of the loss.
FEWEST_DAYS, LEAST_GAIN = 10, 2e-3


@dataclass(frozen=True)
class Smoothing:
    """How far a profile follows its own readings. A prior is a count of readings.

    Attributes:
        half_life: The days over which a reading loses half its weight.
        broad_prior: Halves the layer that is smoothed over an hour.
        sharp_prior: Halves the layer that is smoothed over a quarter of an hour.
        weekday_prior: Halves the layer for one day of the week.
        weekday_hours: The hours over which that layer is smoothed.
        weekend_likeness: The weight of a Saturday in Sunday's sharp layer, and the reverse.
        skew_prior: Weighs an edge's typical skew against that at one hour.
        deviation_prior: Weighs an edge's typical deviation against that at one hour.
        deviation_hours: The hours over which skew and deviation are smoothed.
        weekday_caution: How many times larger those two priors are for one day of the week.
        delay_effect: How fast an edge's deviation grows with its typical delay at that hour.
    """

    half_life: float = 14
    broad_prior: float = 8
    sharp_prior: float = 8
    weekday_prior: float = 30
    weekday_hours: float = 1
    weekend_likeness: float = 1
    skew_prior: float = 30
    deviation_prior: float = 5
    deviation_hours: float = 0.7
    weekday_caution: float = 6
    delay_effect: float = 0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (0 < value < np.inf or (value == 0 and name == "delay_effect")):
                raise ValueError(f"its {name} is out of range")


@dataclass(frozen=True, eq=False)
class Profiles:
    """Sums of readings, in which old days fade. Each has the axes kind of day, slot and edge.

    Attributes:
        periods: How the week is cut up.
        edges: The positions of the edges that have readings, in rising order.
        counts: How many readings each has had.
        weight: The readings' total weight.
        log_cost: The sum of their logarithms.
        deviation: The sum of the logarithms' absolute deviations from the profile.
        ratio: The sum of the readings over the profile.
        smoothing: How the sums are made into profiles.

    Examples:
        >>> hours = np.datetime64("2024-01-01T00:00:00") + 3600 * np.arange(24 * 21)
        >>> cost = np.where(np.arange(24 * 21) % 24 == 8, 90.0, 60.0)
        >>> readings = Observations(np.zeros(len(cost), int), hours, cost)
        >>> Profiles.suited_to(readings).adding(readings).mean[0, 7:10, 0].round(-1)
        array([60., 90., 60.])
    """

    periods: Periods
    edges: Ints
    counts: Floats
    weight: Floats
    log_cost: Floats
    deviation: Floats
    ratio: Floats
    smoothing: Smoothing = Smoothing()

    @classmethod
    def suited_to(cls, readings: Observations, calendar: Calendar | None = None) -> Self:
        """Empty sums, with the resolution and the smoothing that suit these readings."""
        counts = np.bincount(readings.edge)
        n_edges, typical = int(np.count_nonzero(counts)), float(np.median(counts[counts > 0]))
        n_days = np.count_nonzero(np.diff(days_of(readings.time))) + 1
        periods = _periods(readings, n_edges, typical * min(1, DAYS_TO_FILL / n_days))
        periods = replace(periods, calendar=calendar or Calendar())
        return cls.empty(periods, _best_smoothing(periods, _sample(readings, counts)))

    @classmethod
    def empty(cls, periods: Periods, smoothing: Smoothing) -> Self:
        """Sums of no readings."""
        none = np.zeros((periods.n_kinds, periods.n_slots, 0))
        return cls(periods, np.empty(0, int), np.empty(0), none, none, none, none, smoothing)

    def adding(self, readings: Observations) -> Self:
        """The sums with later readings in them."""
        edges = np.union1d(self.edges, np.flatnonzero(np.bincount(readings.edge)))
        place = np.zeros(edges[-1] + 1, dtype=np.int64)
        place[edges] = np.arange(len(edges))
        column = place[readings.edge]
        counts = np.bincount(column, minlength=len(edges)).astype(float)
        counts[place[self.edges]] += self.counts
        ages, elapsed = _ages(readings, column, len(edges))
        half_life = self.smoothing.half_life
        weight, kept = 0.5 ** (ages / half_life), 0.5 ** (elapsed[place[self.edges]] / half_life)
        cells = self.periods.of(readings.time) * len(edges) + column

        def plus(sums: Floats, values: Floats | float) -> Floats:
            shape = (*sums.shape[:2], len(edges))
            total = np.bincount(cells, weight * values, np.prod(shape)).reshape(shape).astype(float)
            total[..., place[self.edges]] += kept * sums
            # Single precision is ample, and halves the saved file.
            return total.astype(np.float32).astype(float)

        log_cost = np.log(readings.cost)
        mean_log = _mean_over_periods(
            plus(self.log_cost, log_cost), weights := plus(self.weight, 1.0)
        )
        log_cost = np.clip(
            log_cost, mean_log[column] - np.log(MOST_RATIO), mean_log[column] + np.log(MOST_RATIO)
        )
        sums = replace(
            self,
            edges=edges,
            counts=counts,
            weight=weights,
            log_cost=plus(self.log_cost, log_cost),
        )
        residual = log_cost - sums.expected_log.ravel()[cells]
        # A profile lies closer to its own few readings than it will to the next.
        optimism = np.sqrt(counts / np.maximum(counts - 1, 1))[column]
        deviation = np.where(counts[column] > 1, np.abs(residual) * optimism, PRIOR_DEVIATION)
        return replace(
            sums,
            deviation=plus(self.deviation, deviation),
            ratio=plus(self.ratio, np.exp(np.minimum(residual, np.log(MOST_RATIO)))),
        )

    @cached_property
    def network_profile(self) -> Floats:
        """The logarithm of the slowness that all edges share, by kind of day and slot."""
        level = _mean_over_periods(self.log_cost, self.weight)
        residual = (self.log_cost - self.weight * level).sum(axis=2, keepdims=True)
        return self._shrunk_means(residual, self.weight.sum(axis=2, keepdims=True), NETWORK_PRIORS)

    @cached_property
    def expected_log(self) -> Floats:
        """The expected logarithm of each reading."""
        shared, smoothing = self.network_profile, self.smoothing
        priors = smoothing.broad_prior, smoothing.sharp_prior, smoothing.weekday_prior
        residual = self.log_cost - self.weight * shared
        return shared + self._shrunk_means(residual, self.weight, priors)

    @cached_property
    def free_flow_log(self) -> Floats:
        """For each edge, the expected logarithm in light traffic."""
        cells = self.expected_log.reshape(len(self.periods), -1)
        return np.asarray(np.partition(cells, len(cells) // 4, axis=0)[len(cells) // 4])

    @cached_property
    def mean(self) -> Floats:
        """The expected reading. Delays are skewed, so it lies above the typical one."""
        skew = self._shrunk_ratios(self.ratio, self.smoothing.skew_prior)
        return np.exp(self.expected_log) * skew

    @cached_property
    def variability(self) -> Floats:
        """The standard deviation of each reading, as a share of its mean."""
        smoothing, sums = self.smoothing, self.deviation + LEAST_DEVIATION * self.weight
        delay = np.maximum(self.expected_log - self.free_flow_log, 0)
        deviation = self._shrunk_ratios(
            sums, smoothing.deviation_prior, 1 + smoothing.delay_effect * delay
        )
        return np.asarray(np.sqrt(np.pi / 2 * (1 + 1 / self.counts)) * deviation)

    def _shrunk_means(self, sums: Floats, weight: Floats, priors: tuple[float, ...]) -> Floats:
        """A level, plus three ever finer profiles. Each prior is in readings."""
        periods, found = self.periods, np.zeros(sums.shape)
        found += _mean_over_periods(sums, weight)
        alike, same_day = periods.like_days, np.eye(periods.n_kinds)
        closely_alike = alike.copy()
        closely_alike[-1, -2] = closely_alike[-2, -1] = self.smoothing.weekend_likeness
        layers = [(alike, 1.0), (closely_alike, 0.25), (same_day, self.smoothing.weekday_hours)]
        for (days, hours), prior in zip(layers, priors, strict=True):
            slots = periods.near_slots(hours)
            # However short the slots, a layer's prior stands for as many days.
            days_prior = prior * max(slots[0].sum() / (2.5 * hours), 1) ** 0.5
            left = _pooled(sums - weight * found, days, slots)
            found += left / (_pooled(weight, days, slots) + days_prior)
        return found

    def _shrunk_ratios(self, sums: Floats, prior: float, shape: Floats | float = 1.0) -> Floats:
        """The mean of a positive quantity: a first guess at its shape, times ever finer factors."""
        periods, weight, smoothing = self.periods, self.weight, self.smoothing
        alike, same_day = periods.like_days, np.eye(periods.n_kinds)
        slots = periods.near_slots(smoothing.deviation_hours)
        found: Floats = np.full(sums.shape, sums.sum() / (weight * shape).sum()) * shape
        found *= ((sums / found).sum(axis=(0, 1)) + 3) / (weight.sum(axis=(0, 1)) + 3)
        shared = (
            np.tensordot(alike, part.sum(axis=2, keepdims=True), 1) + 20
            for part in (sums / found, weight)
        )
        found *= np.divide(*shared)
        for days, layer_prior in ((alike, prior), (same_day, smoothing.weekday_caution * prior)):
            seen, expected = (_pooled(part, days, slots) for part in (sums / found, weight))
            found *= (seen + layer_prior) / (expected + layer_prior)
        return found


def _sample(readings: Observations, counts: Ints) -> Observations:
    """All the readings of some edges, spread evenly among those that have any."""
    edges = np.flatnonzero(counts)
    size = int(np.clip(SAMPLE_READINGS * len(edges) / len(readings), *SAMPLE_EDGES))
    chosen = np.zeros(len(counts), dtype=bool)
    chosen[edges[np.linspace(0, len(edges) - 1, size).astype(int)]] = True
    return readings.take(chosen[readings.edge])


def _best_smoothing(periods: Periods, readings: Observations) -> Smoothing:
    """The smoothing with which the last two quarters of the days are best foretold."""
    days = days_of(readings.time)
    starts = np.flatnonzero(np.diff(days, prepend=days[0] - 1))
    if len(starts) < FEWEST_DAYS:
        return Smoothing()
    cuts = [0, starts[len(starts) // 2], starts[3 * len(starts) // 4], len(days)]
    blocks = [readings.take(slice(*ends)) for ends in pairwise(cuts)]

    def fitted(smoothing: Smoothing) -> list[Profiles]:
        first = Profiles.empty(periods, smoothing).adding(blocks[0])
        return [first, first.adding(blocks[1])]

    folds = fitted(best := Smoothing())
    judges = [_judge(*pair) for pair in zip(folds, blocks[1:], strict=True)]

    def loss(folds: list[Profiles]) -> float:
        return sum(judge(profiles) for judge, profiles in zip(judges, folds, strict=True))

    for choices in (MEAN_CHOICES, {"half_life": HALF_LIVES}, DEVIATION_CHOICES):
        least = loss(folds := fitted(best))
        for name, values in choices.items():
            for value in values:
                tried = replace(best, **{name: value})
                # The sums hardly depend on the other fields, and are slow to make again.
                kept = [replace(profiles, smoothing=tried) for profiles in folds]
                found = loss(fitted(tried) if name == "half_life" else kept)
                if found < least * (1 - LEAST_GAIN):
                    best, least = tried, found
    return best


def _judge(earlier: Profiles, later: Observations) -> Callable[[Profiles], float]:
    """The pinball loss on later readings, in the cost's unit, of profiles of the same edges."""
    later = later.take(np.isin(later.edge, earlier.edges))
    if not len(later):
        return lambda profiles: 0.0
    column = np.searchsorted(earlier.edges, later.edge)
    cells = earlier.periods.of(later.time) * len(earlier.edges) + column
    log_cost, size = np.log(later.cost), np.exp(earlier.expected_log.ravel()[cells])

    def loss(profiles: Profiles) -> float:
        error = log_cost - profiles.expected_log.ravel()[cells]
        spread = profiles.variability.ravel()[cells]
        scores, levels = error / spread, np.array([0.1, 0.5, 0.9])
        # Trips are calibrated afterwards, so a spread that is wrong by one factor costs nothing.
        misses = scores - np.quantile(scores[::5], levels)[:, None]
        return float((misses * (levels[:, None] - (misses < 0))).sum(axis=0) @ (spread * size))

    return loss


def _ages(readings: Observations, column: Ints, n_edges: int) -> tuple[Floats, Floats]:
    """On its edge's own clock, each reading's age in days; and the days that each edge has aged."""
    days = days_of(readings.time)
    day = np.cumsum(np.diff(days, prepend=days[0]) > 0)
    counts = np.bincount(day * n_edges + column, minlength=(day[-1] + 1) * n_edges)
    clock = np.minimum(counts / READINGS_A_DAY, 1).reshape(-1, n_edges).cumsum(axis=0)
    return clock[-1, column] - clock[day, column], clock[-1]


def _mean_over_periods(sums: Floats, weight: Floats) -> Floats:
    return np.asarray(sums.sum(axis=(0, 1)) / (weight.sum(axis=(0, 1)) + 1e-300))


def _pooled(values: Floats, days: Floats, slots: Floats) -> Floats:
    """Each cell's weighted sum over the kinds of day and the slots that are like its own."""
    return np.asarray(slots @ np.tensordot(days, values, 1))


def _periods(readings: Observations, n_edges: int, readings_an_edge: float) -> Periods:
    """The finest periods that the readings fill, and that fit in memory."""
    for n_slots in (96, 48, 24, 12, 6):
        periods = Periods(7 if 6 * 7 * n_slots * n_edges <= MOST_CELLS else 3, n_slots)
        if len(periods) * n_edges > MOST_CELLS:
            continue
        if n_slots <= 24:
            break
        in_slot = periods.count(readings.time).reshape(-1, n_slots).sum(axis=0)
        hours = in_slot.reshape(24, -1)
        # Hourly readings leave most quarters of an hour empty, however many there are.
        is_even = hours.min(axis=1).sum() >= 0.5 * hours.mean(axis=1).sum()
        if is_even and readings_an_edge >= READINGS_A_SLOT * np.count_nonzero(in_slot):
            break
    # Readings every two, three, four or six hours stand for the hours between them.
    hours = np.flatnonzero(Periods(3, 24).count(readings.time).reshape(3, -1).sum(axis=0))
    steps = np.diff(hours, append=hours[0] + 24)
    if steps.min() == steps.max() and 4 <= len(hours) < min(periods.n_slots, 24):
        return Periods(periods.n_kinds, len(hours))
    return periods
