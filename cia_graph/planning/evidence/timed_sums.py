"""Differences and totals through time: the held-out ones, and how any such sum is described."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.cia import HeldOutSums
from cia_graph.conformal.selection import Wanted, calibrated
from cia_graph.network.paths import Paths, ranges
from cia_graph.planning.error_model import TripErrors
from cia_graph.planning.evidence.trip_calibration import HeldOutTrips, TripCalibration
from cia_graph.planning.weighted_sums import (
    SumKind,
    WeightedSums,
    by_link,
    effective_links,
    variances,
)

N_SUM_FEATURES = 5
# So many totals of journeys are scored for each journey, up to a limit. More take longer.
TOTALS_A_JOURNEY, MOST_TOTALS = 1, 4000

_NONE = np.empty(0, np.int64)
NO_SUMS = HeldOutSums(np.empty(0), np.empty(0), np.empty((0, N_SUM_FEATURES)), _NONE, _NONE)


def described(sums: WeightedSums, errors: TripErrors, timed: bool) -> tuple[Floats, Floats, Ints]:
    """Each sum's spread, features and size. The last two do not depend on its weights' unit."""
    persistent = variances(errors.persistent, sums.persistent)
    variance = variances(errors.of_variation(timed), sums.variation) + persistent
    scales = sums.variation + sums.persistent
    total, size, squares, cubes = (
        terms.sum(axis=1) for terms in (scales, abs(scales), scales.power(2), scales.power(3))
    )
    sizes, tiny = effective_links(size, squares), 1e-100
    features = (
        np.log1p(sizes),
        total / (size + tiny),  # How far its uncertainty lies on one side.
        cubes / (squares + tiny) ** 1.5,  # Delays are skewed, and so is a sum with few large ones.
        persistent / (variance + tiny),
        np.arcsinh(sums.estimate / np.sqrt(variance + tiny)),
    )
    return np.sqrt(variance), np.column_stack(features), sizes


def held_out_sums(
    kind: SumKind, sums: WeightedSums, residual: Floats, days: Ints, errors: TripErrors, timed: bool
) -> HeldOutSums:
    """Held-out sums in order of day, without those that lack a residual or a spread."""
    spread, features, sizes = described(sums, errors, timed)
    order = np.argsort(days, kind="stable")
    kept = order[((spread > 0) & ~np.isnan(residual))[order]]
    found = HeldOutSums(residual, spread, features, sizes, days).take(kept)
    if kind == "difference":
        return found
    # A total's weights have no unit, so none is to count for more in choosing a score.
    return replace(found, residual=found.residual / found.spread, spread=np.ones(len(found)))


def sum_calibration(sums: HeldOutSums, wanted: Wanted, half_life: float) -> TripCalibration:
    """Calibrate held-out differences, or held-out totals."""
    found = calibrated(replace(sums, half_life=half_life), wanted, any_unit=True)
    return TripCalibration.of(found, sums.sizes)


def of_journeys(
    trips: HeldOutTrips, kind: SumKind, errors: TripErrors, timed: bool, rng: np.random.Generator
) -> HeldOutSums:
    """Differences or totals of held-out journeys that left one after another on one day."""
    trips = trips.take(np.argsort(trips.days, kind="stable"))
    days, estimate, n = trips.days, trips.totals.estimate, len(trips.days)
    each = WeightedSums.of_paths(trips.paths, estimate, trips.scales, len(errors.timed.factors))
    if kind == "difference":
        # On a link that both took, two drivers' errors would not cancel as one driver's do.
        shared = each.weights[:-1].multiply(each.weights[1:]).sum(axis=1) if n else np.empty(0)
        firsts = np.flatnonzero((days[:-1] == days[1:]) & (shared == 0))
        counts, weights = np.full(len(firsts), 2), np.tile([1.0, -1.0], len(firsts))
    else:
        day = days[rng.integers(max(n, 1), size=min(round(TOTALS_A_JOURNEY * n), MOST_TOTALS))]
        first, last = days.searchsorted(day), days.searchsorted(day, "right")
        counts = np.rint((last - first) ** rng.random(len(day))).astype(np.int64)
        firsts, weights = rng.integers(first, last - counts + 1), np.ones(counts.sum())
    cells = np.arange(len(firsts)).repeat(counts), ranges(firsts, counts)
    mix = sparse.csr_array((weights, cells), (len(firsts), n))
    sums, signs = each.combined(mix).turned(kind)
    residual = signs * (mix @ (trips.totals.typical * np.exp(trips.errors) - estimate))
    return held_out_sums(kind, sums, residual, days[firsts], errors, timed)


@dataclass(frozen=True, eq=False)
class ReplayedSums:
    """Sums at past moments, and what was then read of their links.

    Attributes:
        predicted: The sums.
        read: The same, where the estimate is the error on the links that were read, the variation
            is theirs, and the persistent error is that of the others.
        drift: How much more was expected of the links when they were really entered.
        days: The day of each.
        kind: What they are.
    """

    predicted: WeightedSums
    read: WeightedSums
    drift: Floats
    days: Ints
    kind: SumKind = "total"

    @classmethod
    def of(cls, predicted: WeightedSums, paths: Paths, steps: Floats, days: Ints) -> ReplayedSums:
        """Given each step's rows as ``CostTable.drive`` gives them, times its weight."""
        _, variation, persistent, reading, centre = steps
        is_read, n_edges = ~np.isnan(reading), predicted.weights.shape[1]
        errors = paths.sum_steps(np.nan_to_num(reading - centre))
        scales = np.array([variation * is_read, persistent * ~is_read])
        read = WeightedSums.of_paths(paths, errors, scales, n_edges)
        return cls(predicted, read, paths.sum_steps(centre) - predicted.estimate, days)

    @classmethod
    def concatenate(cls, parts: list[ReplayedSums]) -> ReplayedSums:
        """The sums of each part, one part after another."""
        return cls(
            WeightedSums.concatenate([part.predicted for part in parts]),
            WeightedSums.concatenate([part.read for part in parts]),
            np.concatenate([part.drift for part in parts]),
            np.concatenate([part.days for part in parts]),
            parts[0].kind,
        )

    def less(self, others: ReplayedSums) -> ReplayedSums:
        """Each sum less the same row of the others."""
        predicted, read = self.predicted.less(others.predicted), self.read.less(others.read)
        return ReplayedSums(predicted, read, self.drift - others.drift, self.days, "difference")

    def completed(
        self,
        errors: TripErrors,
        timed: bool,
        known: Mask,
        persistent_scores: Floats,
        rng: np.random.Generator,
    ) -> HeldOutSums:
        """Each sum's residual, scaled up from the links that were read, as for a route."""
        model, (sums, signs) = errors.of_variation(timed), self.predicted.turned(self.kind)
        whole, part = (np.sqrt(variances(model, rows.variation)) for rows in (sums, self.read))
        scores = signs * self.read.estimate / np.where(part > 0, part, np.nan)
        readable, seen = (
            by_link(rows.variation, known.astype(float)).power(2).sum(axis=1)
            for rows in (sums, self.read)
        )
        if (measured := readable > 0).any():
            # A small part stands badly for the whole.
            share = np.minimum(seen / np.where(measured, readable, 1), 1).round(2)
            scores[share < np.median(share[measured])] = np.nan
        for day in np.unique(self.days[~measured]):
            if len(of_day := scores[(self.days == day) & ~np.isnan(scores)]):
                lacking = ~measured & (self.days == day)
                scores[lacking] = rng.choice(of_day, np.count_nonzero(lacking))
        residual = signs * self.drift + scores * whole
        if len(persistent_scores):
            spread = np.sqrt(variances(errors.persistent, self.read.persistent))
            residual += rng.choice(persistent_scores, len(sums)) * spread
        return held_out_sums(self.kind, sums, residual, self.days, errors, timed)
