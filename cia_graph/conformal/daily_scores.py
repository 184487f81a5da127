"""Signed scores that arrive day by day: their quantiles, and how those adapt to drift."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.rank import effective_size

# The chances of a miss on one side that are tracked. Others are interpolated.
TAILS = np.array([0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5])
# How far a day on which everything misses moves a quantile, in standard deviations of the scores.
STEP = 0.3
# Scores of one day are taken to have this correlation, until more days show otherwise.
PRIOR_CORRELATION = 0.3
MOST_SCORES = 24_000


@dataclass(frozen=True, eq=False)
class DailyScores:
    """A calibration set in which days are the sample, and old days fade.

    Attributes:
        scores: Signed scores.
        days: The day of each.
        half_life: In days with scores. Infinite if the scores are exchangeable, and days ignored.
        margins: What has been added to each lower and upper quantile of ``TAILS`` for misses.
    """

    scores: Floats
    days: Ints
    half_life: float
    margins: Floats = field(default_factory=lambda: np.zeros((2, len(TAILS))))

    @cached_property
    def n_days(self) -> int:
        """How many days have scores."""
        return len(np.unique(self.days))

    @cached_property
    def weights(self) -> Floats:
        """The weight of each score. They add up to 1."""
        day = np.unique(self.days, return_inverse=True)[1]
        weights: Floats = 0.5 ** ((self.n_days - 1 - day) / self.half_life)
        return np.asarray(weights / weights.sum())

    @cached_property
    def n_effective(self) -> float:
        """How many independent scores these are worth, since a day's rain delays all its trips."""
        if math.isinf(self.half_life) or not len(self.scores):
            return float(len(self.scores))
        day = np.unique(self.days, return_inverse=True)[1]
        of_day, alone = np.bincount(day, self.weights).astype(float), effective_size(self.weights)
        correlation = (PRIOR_CORRELATION + (self.n_days - 1) * self._correlation(day)) / self.n_days
        return 1 / (correlation / effective_size(of_day) + (1 - correlation) / alone)

    def upper(self, tail: float) -> float:
        """The score that is exceeded with chance ``tail`` at most."""
        return self._reach(1, tail)

    def lower(self, tail: float) -> float:
        """The score that is undercut with chance ``tail`` at most."""
        return -self._reach(0, tail)

    def chance_below(self, scores: Floats) -> Floats:
        """The highest level whose ``upper`` is within each of these scores."""
        ordered, below = self._sorted[1]
        n = self.n_effective
        levels = np.concatenate([[0], below * n / (n + 1)])
        # A level holds from the first score whose weight reaches it, plus that level's margin.
        needed = np.maximum.accumulate(ordered + self._margin(1, 1 - levels[1:]))
        return np.asarray(levels[np.searchsorted(needed, scores + 1e-9, side="right")])

    def adding(self, scores: Floats, day: int, share: float = 1.0) -> Self:
        """These scores and a new day's. Quantiles that the day passed too often move outwards.

        This is quantile tracking, a form of adaptive conformal inference. A margin gains
        ``STEP × (missed − tail)`` and stays above 0. So over T days, whatever the traffic, the
        mean share missed is at most ``tail + margin / (STEP × T)``, with margins in those units.
        Scores of a ``share`` of a day move a margin by that share of a step.
        """
        if not len(scores):
            return self
        reaches = np.array([[self._reach(side, tail) for tail in TAILS] for side in (0, 1)])
        missed = (np.array([-scores, scores])[:, None, :] > reaches[..., None]).mean(axis=2)
        margins = np.maximum(self.margins + share * STEP * (missed - TAILS), 0)
        return replace(
            self,
            scores=np.append(self.scores, scores)[-MOST_SCORES:],
            days=np.append(self.days, np.full(len(scores), day))[-MOST_SCORES:],
            margins=margins,
        )

    def _reach(self, side: int, tail: float) -> float:
        """The conformal quantile of the scores, or for side 0 of their negatives."""
        n = self.n_effective
        if not n or (share := (1 - tail) * (n + 1) / n) > 1 + 1e-12:
            return math.inf
        ordered, below = self._sorted[side]
        place = min(int(np.searchsorted(below, share - 1e-11)), len(below) - 1)
        return float(ordered[place] + self._margin(side, tail))

    def _margin(self, side: int, tails: Floats | float) -> Floats:
        # A rarer miss never gets a smaller margin, so that intervals are nested.
        nested = np.maximum.accumulate(self.margins[side][::-1])[::-1]
        return np.asarray(np.interp(tails, TAILS, nested))

    @cached_property
    def _sorted(self) -> list[tuple[Floats, Floats]]:
        """For each side, its scores in rising order and the weight up to each."""
        order = np.argsort(self.scores, kind="stable")
        scores, weights = self.scores[order], self.weights[order]
        return [(-scores[::-1], np.cumsum(weights[::-1])), (scores, np.cumsum(weights))]

    def _correlation(self, day: Ints) -> float:
        """The correlation between two trips of one day in being among the slowest tenth."""
        slow = (self.scores > np.quantile(self.scores, 0.9)).astype(float)
        centred, sizes = slow - slow.mean(), np.bincount(day)
        products = (np.bincount(day, centred) ** 2).sum() - centred @ centred
        possible = (sizes @ (sizes - 1)) * centred.var()
        return float(np.clip(products / possible, 0, 1)) if possible else 0.0
