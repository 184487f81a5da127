"""One distribution of signed scores, from which both bounds and chances are read."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.rank import (
    assured_share,
    conformal_shares,
    effective_size,
    rarest_tail,
    scores_needed_to_assure,
)

# The chances of a miss on one side at which bounds are tabulated. Others are interpolated.
TAILS = np.r_[1, 2, 5:1000:5, 998, 999] / 1000
_MIDDLE = int(np.searchsorted(TAILS, 0.5))
# Sums of weights are rounded, so one that falls short of a share by this much still reaches it.
_SLACK = 1e-11

LOWER, UPPER = 0, 1


class Assurance(NamedTuple):
    """Training-conditional coverage: the level is reached on this data set, not on average.

    Attributes:
        confidence: The chance that it is reached.
        counted_share: The share of the effective scores that count for this, at most.
        share: The share that count here, where the sums to come are a small sample too.
    """

    confidence: float
    counted_share: float
    share: float

    def scores_needed(self, tail: float) -> float:
        """The fewest effective scores that give a finite bound."""
        return scores_needed_to_assure(tail, self.confidence) / self.counted_share


@dataclass(frozen=True, eq=False)
class Scores:
    """Signed scores of held-out sums.

    Attributes:
        values: The scores.
        n_effective: Their effective sample size.
        weights: How much each counts; None if all count alike.
        blocks: The fold or the day of each, if they came in such.
        margins: How far tracking has moved the ``LOWER`` and ``UPPER`` bounds at ``TAILS`` outward.
        n_counted: The n of the rank rule, if it is not Kish's count of the weights.

    Examples:
        >>> scores = Scores.independent(np.arange(1.0, 20))
        >>> scores.lower(0.1), scores.upper(0.1), scores.upper(0.01)
        (2.0, 18.0, inf)
        >>> scores.chance_below(np.array([18.0]))
        array([0.9])
    """

    values: Floats
    n_effective: float
    weights: Floats | None = None
    blocks: Ints | None = None
    margins: Floats | None = None
    n_counted: float | None = None

    @classmethod
    def independent(cls, values: Floats, weights: Floats | None = None) -> "Scores":
        """Independent scores, whose effective sample size is their number, or Kish's count."""
        return cls(values, len(values) if weights is None else effective_size(weights), weights)

    def upper(self, tail: float, assurance: Assurance | None = None) -> float:
        """The upper conformal quantile at miscoverage ``tail``; infinity with too few scores."""
        bound = self._bound(UPPER, tail)
        if assurance is None or math.isinf(bound):
            return bound
        if self.n_effective < assurance.scores_needed(tail):
            return math.inf
        share = assured_share(self.n_effective * assurance.share, tail, assurance.confidence)
        return max(bound, self._reaching(UPPER, np.array([min(share, 1.0)])).item())

    def lower(self, tail: float) -> float:
        """The lower conformal quantile at miscoverage ``tail``."""
        return -self._bound(LOWER, tail)

    def around(
        self, alpha: float, recentring: float, assurance: Assurance | None = None
    ) -> tuple[float, float]:
        """The ends of a symmetric interval at miscoverage α, from the absolute scores.

        The centre is 0, as in the paper, moved a share ``recentring`` of the way to the middle of
        the shortest window that holds 1−α of the scores.
        """
        ordered, centre = self._ordered[UPPER][0], 0.0
        if recentring and 0 < (inside := int((1 - alpha) * len(ordered) + 1e-9)) < len(ordered):
            first = int(np.argmin(ordered[inside:] - ordered[:-inside]))
            centre = recentring * float(ordered[first] + ordered[first + inside]) / 2
        reach = replace(self, values=np.abs(self.values - centre)).upper(alpha, assurance)
        return centre - reach, centre + reach

    def chance_below(self, scores: Floats) -> Floats:
        """The highest level whose upper bound is at most each of these scores."""
        if self.margins is not None:
            return highest_levels(self.tracked[UPPER][None], scores)
        ordered, below = self._ordered[UPPER]
        reached = np.append(0, below)[np.searchsorted(ordered, scores + 1e-9, side="right")]
        return self.level_reaching(reached)

    def level_reaching(self, reached: Floats) -> Floats:
        """Invert the rank rule: the level whose upper bound has this share of scores below."""
        # The share is linear in the level on each side of a half, so three points invert it.
        tails = np.array([1, max(0.5, rarest := rarest_tail(self.n_effective)), rarest])
        chance = np.interp(reached, self._shares(tails), 1 - tails)
        return np.where(reached >= 1 - _SLACK, 1 - rarest, chance)

    def quantiles(self, levels: Floats) -> Floats:
        """The empirical quantiles at rising levels, plus any margins, with no rank correction."""
        if not len(self):
            return np.zeros(len(levels))
        found = self._reaching(UPPER, levels)
        if self.margins is None:
            return found
        down, up = (
            np.interp(np.minimum(levels, 1 - levels), TAILS, margins) for margins in self.margins
        )
        return np.sort(found + np.where(levels < 0.5, -down, up))

    @property
    def allowance(self) -> float:
        """How much the rank rule lowers a small miscoverage, to allow for a finite sample."""
        half, rarest = 0.5, rarest_tail(self.n_effective)
        if not rarest < half:
            return rarest
        at_half, at_rarest = self._shares(np.array([half, rarest]))
        return float(rarest - (1 - at_rarest) * (half - rarest) / (at_rarest - at_half))

    @cached_property
    def tracked(self) -> Floats:
        """For each side, the bounds at ``TAILS`` with their margins. The lower ones are negated.

        Going outward from the median, no bound lies inside the one before it.
        """
        if self.margins is None:
            return self._untracked
        bounds = self._untracked + self.margins
        bounds[:, _MIDDLE::-1] = np.maximum.accumulate(bounds[:, _MIDDLE::-1], axis=1)
        bounds[:, _MIDDLE:] = np.minimum.accumulate(bounds[:, _MIDDLE:], axis=1)
        return np.asarray(bounds)

    def _bound(self, side: int, tail: float) -> float:
        """The conformal quantile of the scores, or for the ``LOWER`` side of their negatives."""
        plain = self._reaching(side, self._shares(np.array([tail]))).item()
        if self.margins is None or math.isinf(plain):
            return plain
        finite = np.isfinite(self.tracked[side])
        if not finite.any():
            return plain
        tails, bounds = TAILS[finite], self.tracked[side][finite]
        moved = plain + np.interp(tail, tails, bounds - self._untracked[side][finite])
        # Between two tracked levels, it stays between their bounds.
        rarer, commoner = tails.searchsorted(tail, "right") - 1, tails.searchsorted(tail)
        least, most = np.append(bounds, -np.inf)[commoner], np.append(bounds, np.inf)[rarer]
        return float(np.clip(moved, least, most))

    @cached_property
    def _untracked(self) -> Floats:
        return np.array([self._reaching(side, self._shares(TAILS)) for side in (LOWER, UPPER)])

    def _shares(self, tails: Floats) -> Floats:
        return conformal_shares(self._n, self.n_effective, tails)

    def _reaching(self, side: int, shares: Floats) -> Floats:
        ordered, below = self._ordered[side]
        return np.asarray(np.append(ordered, np.inf)[np.searchsorted(below, shares - _SLACK)])

    @cached_property
    def _n(self) -> float:
        if self.n_counted is not None:
            return self.n_counted
        return len(self.values) if self.weights is None else effective_size(self.weights)

    @cached_property
    def _ordered(self) -> list[tuple[Floats, Floats]]:
        """For each side, its scores in rising order and the share of the weight up to each."""
        if self.weights is None:
            rising, below = np.sort(self.values), np.arange(1, len(self.values) + 1) / len(self)
            return [(-rising[::-1], below), (rising, below)]
        order = np.argsort(self.values)
        rising, weights = self.values[order], self.weights[order] / self.weights.sum()
        return [(-rising[::-1], np.cumsum(weights[::-1])), (rising, np.cumsum(weights))]

    def __len__(self) -> int:
        return len(self.values)


def highest_levels(uppers: Floats, limits: Floats) -> Floats:
    """The level at which an upper bound meets each limit: the chance of staying within it.

    ``uppers`` has the bounds at ``TAILS``, in a row for each limit or in one row for all.

    >>> highest_levels(1 - TAILS[None], np.array([-1, 0.8, 7]))
    array([0.   , 0.8  , 0.999])
    """
    rising, levels = uppers[:, ::-1], 1 - TAILS[::-1]
    rows = np.arange(len(limits)) if len(uppers) > 1 else np.zeros(len(limits), int)
    passed = (np.isfinite(rising) & (rising <= limits[:, None] + 1e-9)).sum(axis=1)
    last, beyond = np.maximum(passed - 1, 0), np.minimum(passed, len(levels) - 1)
    start, end = rising[rows, last], rising[rows, beyond]
    with np.errstate(invalid="ignore", divide="ignore"):
        onward = np.nan_to_num(np.clip((limits - start) / (end - start), 0, 1))
    chance = np.where(passed > 0, levels[last] + onward * (levels[beyond] - levels[last]), 0.0)
    # Where every level has the same bound, the cost is certain.
    chance[(passed == len(levels)) & (rising[rows, 0] == rising[rows, -1])] = 1.0
    return np.where(np.isnan(limits), np.nan, chance)
