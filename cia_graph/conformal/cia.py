"""Conformalized interval arithmetic: sums to come are bounded by the errors of held-out sums.

Labels, readings and journeys each make ``HeldOutSums``, and all are calibrated here. With the plain
score and independent sums, this is Luo and Zhou's algorithm 1, and with strata their algorithm 2.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.choices import Side
from cia_graph.conformal.days import daily_scores, with_day
from cia_graph.conformal.error_scale import DEFAULT_ALPHA, ErrorScale
from cia_graph.conformal.rank import effective_size, rarest_tail
from cia_graph.conformal.scores import TAILS, Assurance, Scores


@dataclass(frozen=True, eq=False)
class HeldOutSums:
    """Sums that a model had not seen, with their residuals.

    Attributes:
        residual: The true sum less the predicted one; or with ``baseline``, their log ratio.
        spread: The predicted size of that residual.
        features: What else its size and side may depend on, one row a sum.
        sizes: How many uncertain items each has; 0 if it is exact. Strata are cut from these.
        blocks: The fold or the day of each.
        baseline: The predicted sums, if residuals are logarithms.
        half_life: If blocks are days, over how many a sum loses half its weight.
        items: If sums share items, how much each (a row) depends on each item (a column).
    """

    residual: Floats
    spread: Floats
    features: Floats
    sizes: Ints
    blocks: Ints
    baseline: Floats | None = None
    half_life: float = math.inf
    items: sparse.csr_array | None = None

    def __len__(self) -> int:
        return len(self.residual)

    def take(self, rows: Ints | Mask) -> Self:
        """The sums at these positions, or under this mask."""
        return replace(
            self, **{name: values[rows] for name, values in vars(self).items() if np.ndim(values)}
        )

    def without(self, columns: int | slice) -> Self:
        """A copy with these features set to 0, so that CQR learns nothing from them."""
        features = self.features.copy()
        features[:, columns] = 0.0
        return replace(self, features=features)

    def scored_by(self, scale: ErrorScale) -> Floats:
        """Each sum's signed score."""
        return scale.scores(self.residual, self.spread, self.features)

    def distribution(self, scores: Floats) -> Scores:
        """The sums' scores, with their weights and their effective sample size."""
        if math.isfinite(self.half_life):
            return daily_scores(scores, self.blocks, self.half_life)
        n_effective = float(len(self))
        if self.items is not None:
            n_effective = min(effective_size(self.items.sum(axis=0)), n_effective)
        return Scores(scores, n_effective, blocks=self.blocks)


@dataclass(frozen=True, eq=False)
class SumCalibration:
    """What some held-out sums showed.

    Attributes:
        scale: Turns errors into scores, and back.
        pooled: The scores of all the sums that are not exact.
        cuts: The size at which each stratum but the first begins.
        by_stratum: The scores of each stratum; none if there are no cuts.
        recentring: None if each end of an interval has half of α. Otherwise they lie equally far
            from a centre, as in ``Scores.around``.
        half_life: As in ``HeldOutSums``.
        self_selected: Whether these same sums chose the score or the strata.
        fallbacks: What was asked for and had too few sums, in words.

    Examples:
        >>> errors, one = np.arange(-9.0, 10), np.ones(19)
        >>> sums = HeldOutSums(errors, one, np.empty((19, 0)), one.astype(int), np.zeros(19, int))
        >>> plain = SumCalibration.of(sums, ErrorScale.fixed("plain", 0), recentring=0)
        >>> plain.ends(0.2, "both")
        array([[-8.,  8.]])
    """

    scale: ErrorScale
    pooled: Scores
    cuts: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    by_stratum: tuple[Scores, ...] = ()
    recentring: float | None = None
    half_life: float = math.inf
    self_selected: bool = False
    fallbacks: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        sums: HeldOutSums,
        scale: ErrorScale,
        cuts: Ints | None = None,
        *,
        scores: Floats | None = None,
        recentring: float | None = None,
    ) -> Self:
        """Calibrate. If ``scale`` was fitted to these sums, give their cross-fitted ``scores``."""
        scores = sums.scored_by(scale) if scores is None else scores
        cuts = np.empty(0, np.int64) if cuts is None else cuts
        stratum = np.searchsorted(cuts, sums.sizes, side="right")
        members = (stratum == place for place in range(len(cuts) + 1 if len(cuts) else 0))
        by_stratum = tuple(sums.take(rows).distribution(scores[rows]) for rows in members)
        pooled = sums.take(sums.sizes > 0).distribution(scores[sums.sizes > 0])
        return cls(scale, pooled, cuts, by_stratum, recentring, sums.half_life)

    def adding(self, sums: HeldOutSums, share: float) -> Self:
        """The calibration with one more day's held-out sums, or those of part of a day."""
        if not len(sums):
            return self
        new, stratum = sums.scored_by(self.scale), self.stratum_of(sums.sizes)
        day = int(sums.blocks[0]), share, self.half_life
        by_stratum = tuple(
            with_day(scores, new[stratum == place], *day)
            for place, scores in enumerate(self.by_stratum)
        )
        return replace(self, pooled=with_day(self.pooled, new, *day), by_stratum=by_stratum)

    def stratum_of(self, sizes: Ints | Floats) -> Ints:
        """The stratum of each sum, given its number of uncertain items."""
        return np.searchsorted(self.cuts, sizes, side="right")

    def ends(self, alpha: float, side: Side, assurance: Assurance | None = None) -> Floats:
        """The scores at an interval's two ends, a row for each stratum.

        A stratum with too few scores for this level takes the ``pooled`` ones, and if those are too
        few, the ``unfaded`` ones.
        """
        pooled = self._ends_of(self.pooled, alpha, side, assurance)
        if math.isinf(pooled[1]) and self.unfaded is not self.pooled:
            pooled = self._ends_of(self.unfaded, alpha, side, assurance)
            # They are no narrower than at the highest level that the faded scores have.
            if (rarest := rarest_tail(self.pooled.n_effective)) < 0.5:
                lowest, highest = self.pooled.lower(rarest), self.pooled.upper(rarest)
                pooled = min(pooled[0], lowest), max(pooled[1], highest)
        by_stratum = [self._ends_of(scores, alpha, side, assurance) for scores in self.by_stratum]
        return np.array(
            [ends if math.isfinite(ends[1]) else pooled for ends in by_stratum] or [pooled]
        )

    @cached_property
    def unfaded(self) -> Scores:
        """The pooled scores with equal weights, which can bound rarer misses than faded ones."""
        scores = self.pooled
        if scores.weights is None or scores.blocks is None or scores.n_counted is not None:
            return scores
        alike = daily_scores(scores.values, scores.blocks, math.inf)
        return alike if alike.n_effective > scores.n_effective else scores

    def is_bounded(self, alpha: float, side: Side) -> bool:
        """Whether there are enough scores for this level."""
        return math.isfinite(self.ends(alpha, side)[-1, 1])

    def remarks(self, alpha: float, side: Side, assurance: Assurance | None = None) -> list[str]:
        """Clauses for the guarantee: any fallbacks, and whether the score was self-selected."""
        remarks = list(self.fallbacks)
        if self.self_selected:
            remarks.append(
                "the held-out sums that set the quantile also chose the score and strata"
            )
        if self.pools_strata(alpha, side, assurance):
            remarks.append("a stratum has too few sums for this level, and takes those of all")
        return remarks

    def pools_strata(self, alpha: float, side: Side, assurance: Assurance | None = None) -> bool:
        """Whether some stratum of sizes has too few scores for this level."""
        strata = self.by_stratum[self.parts_exact_sums :] if self.n_strata > 1 else ()
        return any(
            math.isinf(self._ends_of(scores, alpha, side, assurance)[1]) for scores in strata
        )

    @property
    def parts_exact_sums(self) -> bool:
        """Whether exact sums have a stratum of their own."""
        return bool(len(self.cuts) and self.cuts[0] == 1)

    @property
    def n_strata(self) -> int:
        """Into how many strata the uncertain sums are cut."""
        return len(self.cuts) + 1 - self.parts_exact_sums

    def uppers(self) -> Floats:
        """The scores at the upper bounds of all ``TAILS``, a row for each stratum."""
        return np.array([self.ends(tail, "upper")[:, 1] for tail in TAILS]).T

    def quantiles(self, levels: Floats) -> Floats:
        """``Scores.quantiles``, a row for each stratum. A small one takes the ``pooled`` scores."""
        strata = (
            scores if math.isfinite(scores.upper(DEFAULT_ALPHA)) else self.pooled
            for scores in self.by_stratum
        )
        return np.array([scores.quantiles(levels) for scores in [*strata] or [self.pooled]])

    def errors_at(self, ends: Floats, spread: Floats, features: Floats, sizes: Ints) -> Floats:
        """The residuals at which some sums would have the scores in each column of ``ends``."""
        scores = ends[self.stratum_of(sizes)].T if len(self.cuts) else ends.T
        return self.scale.errors(scores, spread, features)

    def chance_within(
        self, errors: Floats, spread: Floats, features: Floats, sizes: Ints
    ) -> Floats:
        """The highest level at which each sum's upper bound lies within this residual."""
        scores, stratum = self.scale.scores(errors, spread, features), self.stratum_of(sizes)
        chance = self.pooled.chance_below(scores)
        for place, of_stratum in enumerate(self.by_stratum):
            rows = np.flatnonzero(stratum == place)
            found = of_stratum.chance_below(scores[rows])
            most = of_stratum.chance_below(np.array([np.inf]))
            # Past the highest level that the stratum has, the bounds are the pooled ones.
            chance[rows] = np.where(chance[rows] > most, chance[rows], found)
        return chance

    def summary(self) -> dict[str, Any]:
        """What was chosen and what it rests on, as JSON-ready values."""
        return {
            "score": self.scale.name,
            "strata": self.n_strata,
            "selected": self.self_selected,
            "sums": len(self.pooled),
            "effective_sums": round(self.pooled.n_effective, 1),
            "fallbacks": list(self.fallbacks),
        }

    def _ends_of(
        self, scores: Scores, alpha: float, side: Side, assurance: Assurance | None
    ) -> tuple[float, float]:
        if side == "upper":
            return -math.inf, scores.upper(alpha, assurance)
        if self.recentring is None:
            return scores.lower(alpha / 2), scores.upper(alpha / 2)
        return scores.around(alpha, self.recentring, assurance)
