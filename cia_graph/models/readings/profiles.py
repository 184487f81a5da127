"""Each measured edge's profile through the week, from running sums of its readings.

A profile is built in layers, from the whole network's down to one edge's on one day of the week.
Each layer is shrunk towards those before it, so an edge gets the detail that its readings can bear.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.io.records.records import Observations
from cia_graph.models.periods import Periods, days_of

# An edge's readings lose half their weight over this many days. A day counts in full only if the
# edge is read this often, so that a sparse feed or a silent sensor is remembered for longer.
HALF_LIFE = 14.0
READINGS_A_DAY = 3
# A slot shorter than an hour needs this many readings of the typical edge.
READINGS_A_SLOT = 10
# Sums are kept for at most so many pairs of edge and period; and for a sixth of that, by weekday.
MOST_CELLS = 6_000_000
# A reading counts as at most this many times the usual, so that one cannot set a profile.
MOST_RATIO = 10.0
# How many readings halve the shrinkage of each layer: around an hour, in it, and on one weekday.
NETWORK_PRIORS, EDGE_PRIORS = (50, 50, 300), (8, 8, 30)
# How many readings at one hour it takes to outweigh an edge's usual skew, or its usual deviation.
RATIO_PRIOR, DEVIATION_PRIOR = 30, 5
# The mean absolute deviation of a logarithm, before any is seen and at the least.
USUAL_DEVIATION, LEAST_DEVIATION = 0.15, 1e-3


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
    """

    periods: Periods
    edges: Ints
    counts: Floats
    weight: Floats
    log_cost: Floats
    deviation: Floats
    ratio: Floats

    @classmethod
    def suited_to(cls, readings: Observations) -> Self:
        """Empty sums, at the resolution that these readings can bear."""
        counts = np.bincount(readings.edge)
        n_edges, typical = int(np.count_nonzero(counts)), float(np.median(counts[counts > 0]))
        n_days = np.count_nonzero(np.diff(days_of(readings.time))) + 1
        periods = _periods(readings, n_edges, typical * min(1, 2 * HALF_LIFE / n_days))
        empty = np.zeros((periods.n_kinds, periods.n_slots, 0))
        return cls(periods, np.empty(0, int), np.empty(0), empty, empty, empty, empty)

    def adding(self, readings: Observations) -> Self:
        """The sums with later readings in them."""
        edges = np.union1d(self.edges, np.flatnonzero(np.bincount(readings.edge)))
        place = np.zeros(edges[-1] + 1, dtype=np.int64)
        place[edges] = np.arange(len(edges))
        own = place[readings.edge]
        counts = np.bincount(own, minlength=len(edges)).astype(float)
        counts[place[self.edges]] += self.counts
        ages, elapsed = _ages(readings, own, len(edges))
        weight, kept = 0.5 ** (ages / HALF_LIFE), 0.5 ** (elapsed[place[self.edges]] / HALF_LIFE)
        cells = self.periods.of(readings.time) * len(edges) + own

        def plus(sums: Floats, values: Floats | float) -> Floats:
            shape = (*sums.shape[:2], len(edges))
            total = np.bincount(cells, weight * values, np.prod(shape)).reshape(shape).astype(float)
            total[..., place[self.edges]] += kept * sums
            # Single precision is ample, and halves the saved file.
            return total.astype(np.float32).astype(float)

        log_cost = np.log(readings.cost)
        usual = _mean_over_periods(plus(self.log_cost, log_cost), weights := plus(self.weight, 1.0))
        log_cost = np.clip(
            log_cost, usual[own] - np.log(MOST_RATIO), usual[own] + np.log(MOST_RATIO)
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
        optimism = np.sqrt(counts / np.maximum(counts - 1, 1))[own]
        deviation = np.where(counts[own] > 1, np.abs(residual) * optimism, USUAL_DEVIATION)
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
        shared = self.network_profile
        return shared + self._shrunk_means(
            self.log_cost - self.weight * shared, self.weight, EDGE_PRIORS
        )

    @cached_property
    def mean(self) -> Floats:
        """The expected reading. Delays are skewed, so it lies above the typical one."""
        return np.exp(self.expected_log) * self._shrunk_ratios(self.ratio, RATIO_PRIOR)

    @cached_property
    def variability(self) -> Floats:
        """The standard deviation of each reading, as a share of its mean."""
        deviation = self._shrunk_ratios(
            self.deviation + LEAST_DEVIATION * self.weight, DEVIATION_PRIOR
        )
        return np.asarray(np.sqrt(np.pi / 2 * (1 + 1 / self.counts)) * deviation)

    def _shrunk_means(self, sums: Floats, weight: Floats, priors: tuple[int, int, int]) -> Floats:
        """A level, plus three ever finer profiles. Each prior is in readings."""
        periods, found = self.periods, np.zeros(sums.shape)
        found += _mean_over_periods(sums, weight)
        layers = [(periods.like_days, 1.0), (periods.like_days, 0.25), (np.eye(periods.n_kinds), 1)]
        for (days, hours), prior in zip(layers, priors, strict=True):
            slots = periods.near_slots(hours)
            # However short the slots, a layer's prior stands for as many days.
            days_prior = prior * max(slots[0].sum() / (2.5 * hours), 1) ** 0.5
            left = _pooled(sums - weight * found, days, slots)
            found += left / (_pooled(weight, days, slots) + days_prior)
        return found

    def _shrunk_ratios(self, sums: Floats, prior: float) -> Floats:
        """The mean of a positive quantity, as a product of ever finer factors."""
        periods, weight = self.periods, self.weight
        like_days, slots = periods.like_days, periods.near_slots(0.7)
        found = np.full(sums.shape, sums.sum() / weight.sum())
        found *= ((sums / found).sum(axis=(0, 1)) + 3) / (weight.sum(axis=(0, 1)) + 3)
        shared = (
            np.tensordot(like_days, part.sum(axis=2, keepdims=True), 1) + 20
            for part in (sums / found, weight)
        )
        found *= np.divide(*shared)
        for days, own_prior in ((like_days, prior), (np.eye(periods.n_kinds), 6 * prior)):
            seen, expected = (_pooled(part, days, slots) for part in (sums / found, weight))
            found *= (seen + own_prior) / (expected + own_prior)
        return found


def _ages(readings: Observations, own: Ints, n_edges: int) -> tuple[Floats, Floats]:
    """On its edge's own clock, each reading's age in days; and the days that each edge has aged."""
    days = days_of(readings.time)
    day = np.cumsum(np.diff(days, prepend=days[0]) > 0)
    counts = np.bincount(day * n_edges + own, minlength=(day[-1] + 1) * n_edges)
    clock = np.minimum(counts / READINGS_A_DAY, 1).reshape(-1, n_edges).cumsum(axis=0)
    return clock[-1, own] - clock[day, own], clock[-1]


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
