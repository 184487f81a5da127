"""Draws of a whole tour's arrivals, when the van waits for its stops to open.

A van that has waited leaves at a known time, so from there on it drives a plain tour: a *stretch*.
Each stretch's arrivals have calibrated distributions of their own. One draw of the legs' errors,
from the error model, says where in its distribution every stretch falls on that day, which is a
Gaussian copula. Stop 0 is the start, and leg k leads to stop k + 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import Self

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.scores import Scores
from cia_graph.network.paths import Paths
from cia_graph.planning.error_model import TripErrors

# A distribution is given by its quantiles at these levels, which are even on the normal scale.
NORMAL_SCORES = np.linspace(-3.5, 3.5, 71)
LEVELS = np.array([NormalDist().cdf(score) for score in NORMAL_SCORES])
# A chance from so many draws has a standard error of 0.005 at 0.9.
N_DRAWS = 4000
# An arrival is a mixture, with a calibration of its own, if its likeliest stretch leaves out this
# share of the draws. Below that, the stretch's calibration takes over gradually.
MIXED_SHARE = 0.1


def leg_covariance(errors: TripErrors, timed: bool, legs: Paths, scales: Floats) -> Floats:
    """The legs' covariance matrix, from each step's variation and persistent error."""
    n_edges = len(errors.timed.factors)
    found, ones = np.zeros((len(legs), len(legs))), np.ones(n_edges)
    for model, by_step in zip((errors.of_variation(timed), errors.persistent), scales, strict=True):
        if by_step.any():
            rows = legs.matrix(n_edges, by_step)
            shared = model.covariance(rows, rows, ones)
            if len(model.lags):  # A model of an earlier release knows more within a leg.
                np.fill_diagonal(shared, model.along(legs, by_step))
            found += shared
    return found


class LegErrors:
    """Normal draws of the legs' errors. One draw serves the whole tour, as one day does."""

    def __init__(self, covariance: Floats, n_draws: int, rng: np.random.Generator) -> None:
        n = len(covariance)
        # A leg may be exact, or the same as another.
        covariance = covariance + np.eye(n) * (1e-9 * covariance.max(initial=0) or 1.0)
        self._root = np.vstack([np.zeros(n), np.linalg.cholesky(covariance).cumsum(axis=0)])
        self._totals = self._root @ rng.standard_normal((n, n_draws))
        self.n_draws, self._draws = n_draws, np.arange(n_draws)

    def normal_scores(self, origins: Ints, stop: int) -> Floats:
        """In each draw, the standardised error from that draw's origin to a stop."""
        spreads = np.linalg.norm(self._root[stop] - self._root[:stop], axis=1)
        before = self._totals.take(origins * self.n_draws + self._draws)
        return np.asarray((self._totals[stop] - before) / spreads[origins])


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Draws of the arrival at the end of each leg, before any wait there.

    Attributes:
        times: A row for each leg, and a column for each draw.
        shares: For each leg and stop, the share of draws in which the van last waited there. If
            it has not waited, that stop is 0.
    """

    times: Floats
    shares: Floats

    @classmethod
    def drawn(cls, stretch_from: Callable[[int], Floats], opens: Floats, errors: LegErrors) -> Self:
        """Drive the tour once for each draw.

        Args:
            stretch_from: For a van that leaves a stop as early as it can, the quantiles of its
                arrivals at the ``LEVELS``, in a row for each leg that is left.
            opens: When the stop at the end of each leg opens; NaN if it always is.
            errors: The draws.
        """
        n_legs, origins = len(opens), np.zeros(errors.n_draws, np.int64)
        times, shares = np.empty((n_legs, errors.n_draws)), np.zeros((n_legs, n_legs))
        quantiles = np.zeros((n_legs, n_legs, len(LEVELS)))
        for leg in range(n_legs):
            shares[leg] = np.bincount(origins, minlength=n_legs) / errors.n_draws
            if shares[leg, leg]:
                quantiles[leg:, leg] = stretch_from(leg)
            times[leg] = _read(quantiles[leg], origins, errors.normal_scores(origins, leg + 1))
            origins[times[leg] < opens[leg]] = leg + 1
        return cls(times, shares)

    @cached_property
    def mixing(self) -> Floats:
        """For each leg, 1 if the arrival is a mixture of stretches, down to 0 for a single one."""
        return np.asarray(np.minimum((1 - self.shares.max(axis=1)) / MIXED_SHARE, 1))

    def ranks(self, truth: Floats) -> Floats:
        """The share of the draws that are before each true arrival. Ideally, these are uniform."""
        before = (self.times < truth[:, None]).sum(axis=1)
        return np.asarray((before + 0.5) / (self.times.shape[1] + 1))

    def recalibrated(self, held_out: Scores) -> Self:
        """With each mixture's draws moved to the ``ranks`` at which held-out arrivals fell.

        Those ranks are few, so they count only as far as they are a standard error from uniform.
        """
        times, n_draws = self.times.copy(), self.times.shape[1]
        even = (np.arange(n_draws) + 0.5) / n_draws
        error = np.sqrt(LEVELS * (1 - LEVELS) / held_out.n_effective)
        seen = held_out.quantiles(LEVELS)
        moved = np.sort(np.clip(LEVELS, seen - error, seen + error))
        seen = np.interp(even, np.r_[0, LEVELS, 1], np.r_[0, moved, 1])
        for leg in np.flatnonzero(self.mixing):
            order, levels = np.argsort(times[leg]), even + self.mixing[leg] * (seen - even)
            times[leg, order] = np.interp(levels, even, times[leg, order])
        return replace(self, times=times)

    def joint_alpha(self, alpha: float, n_sides: int, legs: Mask) -> float:
        """The α for each stop at which these legs all hold in a share 1 − α of the draws.

        A tour is scored by its worst stop: the one whose arrival has the most extreme rank.
        """
        uncertain = self.times[legs & (np.ptp(self.times, axis=1) > 0)]
        if len(uncertain) < 2:
            return alpha
        above = (np.argsort(np.argsort(-uncertain)) + 0.5) / uncertain.shape[1]
        tails = np.minimum(above, 1 - above) if n_sides == 2 else above
        # Bonferroni's level is always enough.
        return max(n_sides * float(np.quantile(tails.min(axis=0), alpha)), alpha / len(uncertain))


def _read(quantiles: Floats, rows: Ints, scores: Floats) -> Floats:
    """For each normal score, the quantile that it stands for in one of the rows."""
    step, last = NORMAL_SCORES[1] - NORMAL_SCORES[0], len(LEVELS) - 1
    places = np.clip((scores - NORMAL_SCORES[0]) / step, 0, last - 1e-9)
    cells = rows * len(LEVELS) + (whole := places.astype(np.int64))
    below = quantiles.take(cells)
    return np.asarray(below + (places - whole) * (quantiles.take(cells + 1) - below))
