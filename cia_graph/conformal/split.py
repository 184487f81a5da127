"""One split of the items into calibration and unknown, and each set's sums over the two.

Arrays of bounds and scores have one row a level α, or one row in all where α plays no part,
so that every level is worked out at once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy import sparse

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.choices import Side
from cia_graph.conformal.rank import conformal_rank, effective_size, exact_alpha
from cia_graph.errors import InputError

Score = Literal["split", "cqr", "scaled"]

# A sum's spread is at least this share of the mean scale: a pinned item's rounding error over a
# scale of 0 would otherwise be an infinite score.
LEAST_SPREAD = 1e-6


def check_level(alpha: float, side: str) -> None:
    """Refuse a level or a side that makes no sense."""
    exact_alpha(alpha)
    if side not in get_args(Side):
        raise InputError(f"side must be 'both' or 'upper', not {side!r}")


class Band(NamedTuple):
    """A low and a high end, before or after calibration."""

    low: Floats
    high: Floats

    def hull(self, other: "Band") -> "Band":
        """The smallest band around both."""
        return Band(np.minimum(self.low, other.low), np.maximum(self.high, other.high))


@dataclass(frozen=True, eq=False, kw_only=True)
class Scoring:
    """What all splits share: a model's predictions for each item, and the levels asked for.

    ``correlation`` is between two errors in a set: one figure for all, or one for each set.
    """

    centre: Floats
    scale: Floats
    quantile: Callable[[float], Floats]
    alphas: tuple[float, ...]
    side: Side = "both"
    correlation: float | Floats = 0.0

    @cached_property
    def tails(self) -> list[float]:
        """The chance left above the upper end, at each level."""
        return [alpha / 2 if self.side == "both" else alpha for alpha in self.alphas]

    @cached_property
    def quantile_band(self) -> Band:
        """Each item's low and high quantile, put in order where they cross."""
        low = np.array([self.quantile(tail) for tail in self.tails])
        high = np.array([self.quantile(1 - tail) for tail in self.tails])
        return Band(np.minimum(low, high), np.maximum(low, high))

    @cached_property
    def quantile_columns(self) -> Floats:
        """The low ends, then the high ends, laid out for a product with the sets."""
        return np.ascontiguousarray(np.vstack(self.quantile_band).T)

    @cached_property
    def interquartile_range(self) -> Floats:
        """The distance between each item's quartiles."""
        return np.abs(self.quantile(0.75) - self.quantile(0.25))

    @cached_property
    def least_spread(self) -> float:
        """The floor under the spread of a sum."""
        typical = max(self.scale.mean(), LEAST_SPREAD * np.abs(self.centre).mean())
        return LEAST_SPREAD * float(typical) or 1.0

    def excess(self, band: Band, label: Floats) -> Floats:
        """How far a label lies outside its band; negative inside. This is every method's score."""
        above = label - band.high
        return above if self.side == "upper" else np.maximum(band.low - label, above)

    def widen(self, band: Band, margin: Floats) -> Band:
        """The labels whose excess is at most ``margin``.

        A negative margin can leave none. The band's midpoint then stands for the empty set.
        """
        high = band.high + margin
        if self.side == "upper":
            return Band(np.full_like(high, -np.inf), high)
        low = band.low - margin
        if band.low is band.high or not (low > high).any():
            return Band(low, high)
        middle = (band.low + band.high) / 2
        return Band(np.minimum(low, middle), np.maximum(high, middle))


class SetParts:
    """Each set cut down to some of its items. Sets that hold none of them are left out.

    Attributes:
        items: Which items are kept.
        rows: The positions of the sets that hold any.
        sizes: How many each of those holds.
    """

    def __init__(self, sets: sparse.csr_array, items: Mask, scoring: Scoring) -> None:
        kept = np.flatnonzero(items.take(sets.indices))
        starts = np.searchsorted(kept, sets.indptr)
        self.items = items
        self.rows: Ints = np.flatnonzero(np.diff(starts))
        layout = sets.data[kept], sets.indices[kept], np.append(starts[self.rows], len(kept))
        self._matrix = sparse.csr_array(layout, shape=(len(self.rows), len(items)))
        self._scoring = scoring
        self.sizes: Ints = self.sum(np.ones(len(items))).astype(np.int64)

    def sum(self, values: Floats) -> Floats:
        """The sum of ``values`` over each part."""
        sums: Floats = self._matrix @ values
        return sums

    def variance(self, deviations: Floats) -> Floats:
        """The variance of each sum of independent errors. A repeated item repeats its error."""
        variances: Floats = self._squared @ deviations**2
        return variances

    def band(self, score: Score) -> Band:
        """The summed quantiles for the CQR score, and the summed centres for the others."""
        return self._quantiles if score == "cqr" else Band(self.centre, self.centre)

    @cached_property
    def distinct_sizes(self) -> tuple[Ints, Ints]:
        """The sizes that occur, in order, and the position of each part's size among them."""
        occurs = np.bincount(self.sizes) > 0
        return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[self.sizes]

    @cached_property
    def centre(self) -> Floats:
        """The predicted sums, as one row."""
        return self.sum(self._scoring.centre)[None]

    @cached_property
    def spread(self) -> Floats:
        """√(Σσ² + ρ((Σσ)² − Σσ²)): a sum's deviation when any two errors have correlation ρ."""
        scale, rho = self._scoring.scale, np.asarray(self._scoring.correlation)
        variance = self.variance(scale)
        if rho.any():
            products = np.maximum(self.sum(scale) ** 2 - variance, 0)
            variance += (rho[self.rows] if rho.ndim else rho) * products
        return np.maximum(np.sqrt(variance), self._scoring.least_spread)

    @cached_property
    def n_effective(self) -> float:
        """The effective sample size of the parts' scaled scores; their number, if disjoint.

        An item counts by its share in the variance of each part that holds it.
        """
        scale = np.maximum(self._scoring.scale, self._scoring.least_spread)
        return effective_size(scale**2 * (self._squared.T @ (1 / self.variance(scale))))

    @cached_property
    def _squared(self) -> sparse.csr_array:
        return self._matrix.power(2) if (self._matrix.data > 1).any() else self._matrix

    @cached_property
    def _quantiles(self) -> Band:
        sums = np.ascontiguousarray(self.sum(self._scoring.quantile_columns).T)
        return Band(sums[: len(sums) // 2], sums[len(sums) // 2 :])


class Split:
    """The calibration parts and the unknown parts of the sets.

    Of ``label``, only the calibration items are read. ``seed`` is for group sampling. Given
    each set's stratum in ``strata``, the scaled score is calibrated within strata.
    """

    def __init__(
        self,
        scoring: Scoring,
        sets: sparse.csr_array,
        label: Floats,
        *,
        calibration: Mask,
        unknown: Mask,
        seed: int = 0,
        strata: Ints | None = None,
    ) -> None:
        self.scoring = scoring
        self.label = np.where(calibration, label, np.nan)
        self.calibration = SetParts(sets, calibration, scoring)
        self.unknown = SetParts(sets, unknown, scoring)
        self.sets, self.seed, self.strata = sets, seed, strata
        self._scores: dict[Score, Floats] = {}
        position = np.full(sets.shape[0], -1)
        position[self.calibration.rows] = np.arange(len(self.calibration.rows))
        #: For each unknown part, the position of the same set's calibration part, or -1.
        self.score_position: Ints = position[self.unknown.rows]

    def scores(self, score: Score) -> Floats:
        """The score of each calibration part."""
        if score not in self._scores:
            parts = self.calibration
            excess = self.scoring.excess(parts.band(score), parts.sum(self.label))
            self._scores[score] = excess / parts.spread if score == "scaled" else excess
        return self._scores[score]

    def item_band(self, score: Score) -> tuple[Band, Floats]:
        """The band and the label of each calibration item by itself."""
        items = np.flatnonzero(self.calibration.items)
        if score == "cqr":
            low, high = self.scoring.quantile_band
            return Band(low[:, items], high[:, items]), self.label[items]
        centre = self.scoring.centre[None, items]
        return Band(centre, centre), self.label[items]


@lru_cache(maxsize=16_384)
def ranks(n_scores: int, alphas: tuple[float, ...], shared_by: int = 1) -> Ints:
    """``conformal_rank`` at each level."""
    return np.array([conformal_rank(n_scores, alpha, shared_by) for alpha in alphas])


def ranked(scores: Floats, wanted: Ints) -> Floats:
    """The scores of the ``wanted`` ranks (one row a level). Past the last is infinity.

    ``scores`` may have leading axes, which the result keeps.
    """
    *_, n_rows, n_scores = scores.shape
    places = np.minimum(wanted - 1, n_scores)
    first = places.min(initial=n_scores)
    ordered = np.empty((*scores.shape[:-1], n_scores + 1))
    ordered[..., :n_scores], ordered[..., n_scores] = scores, np.inf
    # Only the top few scores need to be in order, and selecting them is six times as fast.
    ordered.partition(first)
    ordered[..., first:].sort()
    found: Floats = ordered[..., np.arange(n_rows)[:, None], places]
    return found
