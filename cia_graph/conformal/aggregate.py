"""One prediction set from many folds or splits: CV+, cross-conformal and multi-split.

Everything here works on per-fold centres and scores, so a row may be one label or a sum.
``aggregate_sets`` takes any rows, and ``aggregate_sums`` the sums of a ``Split``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypedDict, Unpack, get_args

import numpy as np
from numpy.typing import ArrayLike

from cia_graph.arguments import check_choice
from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.choices import Ends, Side
from cia_graph.conformal.aggregate_rules import (
    AGGREGATE_METHODS,
    EXCHANGEABLE_METHODS,
    MAJORITY,
    Rule,
    Vote,
    p_value_rule,
    total_rule,
)
from cia_graph.conformal.prediction_sets import (
    PredictionSets,
    concatenate_sets,
    piece_rows,
    row_blocks,
    sets_from_bounds,
    sets_from_pieces,
    sweep,
)
from cia_graph.conformal.rank import conformal_quantile, conformal_rank, exact_alpha
from cia_graph.conformal.split import Band, Split
from cia_graph.errors import InputError

# Small enough for a block's working arrays to stay in the processor's cache.
BLOCK_CELLS = 2**14


class Options(TypedDict, total=False):
    """The options of :func:`aggregate_sets`."""

    scales: ArrayLike | None
    upper_centres: ArrayLike | None
    side: Ends
    smoothed: bool
    vote: Vote
    draws: ArrayLike | None
    random_state: int | np.random.Generator | None


def aggregate_sets(
    method: str,
    centres: ArrayLike,
    scores: Sequence[ArrayLike],
    alpha: float | Fraction,
    *,
    scales: ArrayLike | None = None,
    upper_centres: ArrayLike | None = None,
    side: Ends = "both",
    smoothed: bool = False,
    vote: Vote = MAJORITY,
    draws: ArrayLike | None = None,
    random_state: int | np.random.Generator | None = None,
) -> PredictionSets:
    """Each row's exact prediction set. With too few scores it is the whole line.

    Args:
        method: One of ``AGGREGATE_METHODS``.
        centres: What each fold's model predicts for each row, (rows, folds).
        scores: For each fold, its held-out |label − centre| / scale.
        alpha: The miscoverage to run at. ``proven_level`` says what that proves.
        scales: (rows, folds), multiplying fold k's scores for row i. By default 1.
        upper_centres: For CQR scores, the upper quantiles; ``centres`` are then the lower ones.
        side: ``"upper"`` gives an upper bound, from signed scores (label − centre) / scale.
            ``"lower"`` gives a lower bound, from (centre − label) / scale.
        smoothed: Whether the cross-conformal methods smooth their p-values, with one draw for
            each row. End points stay in the set.
        vote: The settings of ``multi-split``.
        draws: (rows, 2) uniform numbers: each row's U, and its smoothing draw. Give them to keep
            a row's set the same whichever rows come with it.
        random_state: Seeds the draws, if none are given, and the order in which the ``e-`` and
            ``eu-`` rules take folds of unequal size.

    Examples:
        Two folds that disagree give a set in two pieces:

        >>> aggregate_sets("cross", [[0, 10]], [[1, 2, 3], [1, 2, 3]], alpha=0.3)
        PredictionSets([-2, 2] ∪ [8, 12])
    """
    check_choice("method", method, AGGREGATE_METHODS)
    level = exact_alpha(alpha)
    check_choice("side", side, get_args(Ends))
    folds = [np.asarray(fold, dtype=np.float64) for fold in scores]
    rows = _checked_rows(centres, upper_centres, scales, folds)
    n_rows, n_folds = rows.scales.shape
    sizes = np.array([len(fold) for fold in folds])

    if method == "cv+":
        n = int(sizes.sum())
        rule = total_rule(n + 1 - conformal_rank(n, level), n_folds, n_rows)
    elif method == "multi-split":
        beta = level * vote.alpha_factor(n_folds)
        if beta >= 1:
            raise InputError(f"lam={vote.lam} is too large for {n_folds} splits at alpha={alpha}")
        folds = [np.array([conformal_quantile(fold, beta)]) for fold in folds]
        rule = total_rule(vote.votes_needed(n_folds), n_folds, n_rows)
    else:
        generator = np.random.default_rng(random_state)
        order = generator.permutation(n_folds)
        u, smoothing = _checked_draws(draws, n_rows, generator).T
        if method in EXCHANGEABLE_METHODS and len(set(sizes)) > 1:
            # Gasparin and Ramdas, appendix C: a random order makes the p-values exchangeable.
            folds, sizes, rows = [folds[k] for k in order], sizes[order], rows[:, order]
        rule = p_value_rule(method, sizes, level, u, smoothing if smoothed else None)

    sorted_folds = SortedFolds(folds)
    if np.isinf(sorted_folds.scores).any():
        # An infinite score gives an infinite end even at scale 0, where the product has no value.
        rows = _FoldIntervals(
            rows.low, rows.high, np.maximum(rows.scales, np.finfo(np.float64).tiny)
        )
    parts = []
    for block in row_blocks(n_rows, n_folds, BLOCK_CELLS):
        if method == "cv+" or side != "both":
            parts.append(
                sets_from_bounds(*_bounds(rows[block], sorted_folds, rule.take(block), side))
            )
        elif method == "multi-split":
            parts.append(_swept_sets(rows[block], sorted_folds, rule.take(block)))
        else:
            parts.append(_searched_sets(rows[block], sorted_folds, rule.take(block)))
    return concatenate_sets(parts)


def aggregate_intervals(
    method: str,
    centres: ArrayLike,
    scores: Sequence[ArrayLike],
    alpha: float | Fraction,
    **options: Unpack[Options],
) -> Floats:
    """The hull of each set of :func:`aggregate_sets`, as (rows, 2). An empty set gives NaNs."""
    return aggregate_sets(method, centres, scores, alpha, **options).hull()


@dataclass(frozen=True, eq=False)
class _FoldIntervals:
    """Score s of fold k stands for the interval from low − scale × s to high + scale × s."""

    low: Floats
    high: Floats
    scales: Floats

    def __getitem__(self, index: slice | Ints | tuple[slice, Ints]) -> "_FoldIntervals":
        return _FoldIntervals(self.low[index], self.high[index], self.scales[index])


def _checked_rows(
    centres: ArrayLike, upper: ArrayLike | None, scales: ArrayLike | None, folds: list[Floats]
) -> _FoldIntervals:
    if not folds or any(fold.ndim != 1 or np.isnan(fold).any() for fold in folds):
        raise InputError("scores must be one flat array for each fold, with no NaN")
    low = np.asarray(centres, dtype=np.float64)
    high = low if upper is None else np.asarray(upper, dtype=np.float64)
    spread = np.broadcast_to(1.0, low.shape) if scales is None else np.asarray(scales, np.float64)
    for name, array in (("centres", low), ("upper_centres", high), ("scales", spread)):
        if array.shape != (*low.shape[:1], len(folds)) or array.ndim != 2:
            raise InputError(f"{name} must have shape (rows, {len(folds)}), not {array.shape}")
        if not np.isfinite(array).all():
            raise InputError(f"{name} is not finite in row {np.nonzero(~np.isfinite(array))[0][0]}")
    if (spread < 0).any():
        raise InputError(f"scales is negative in row {np.nonzero(spread < 0)[0][0]}")
    return _FoldIntervals(low, high, spread)


def _checked_draws(draws: ArrayLike | None, n_rows: int, generator: np.random.Generator) -> Floats:
    if draws is None:
        return generator.random((n_rows, 2))
    given = np.asarray(draws, dtype=np.float64)
    if given.shape != (n_rows, 2) or not ((given >= 0) & (given <= 1)).all():
        raise InputError(f"draws must have shape ({n_rows}, 2) and lie between 0 and 1")
    return given


# For one row, score s of fold k gives the end point ``centre[k] + scale[k] × s``. Those of a fold
# are already in order, so a binary search counts how many reach a value. End points are only ever
# computed in that one way, and never solved for s, so ties survive rounding.


class SortedFolds:
    """The scores of all folds in one array, fold k sorted in ``scores[starts[k]:stops[k]]``."""

    def __init__(self, folds: Sequence[Floats]) -> None:
        self.scores: Floats = np.concatenate([np.sort(fold) for fold in folds])
        self.sizes = np.array([len(fold) for fold in folds], dtype=np.int64)
        self.stops: Ints = self.sizes.cumsum()
        self.starts = self.stops - self.sizes

    def count_reaching(self, centres: Floats, scales: Floats, values: Floats) -> Ints:
        """For each row and fold, how many end points are at least the row's value."""
        low, high = self._whole_windows(len(centres))
        return self.stops - self._first_reaching(centres, scales, values, low, high)

    def upper_bound(self, centres: Floats, scales: Floats, rule: Rule) -> Floats:
        """For each row, the largest value that enough end points reach for ``rule`` to keep it.

        Each fold has a window of end points that may still be the answer. A step halves the
        range of values in the windows, until one value is left.
        """
        if (self.sizes == 1).all() and len(rule.weights) == 1 and (rule.weights == 1).all():
            return _nth_largest(centres + scales * self.scores, rule.needed[:, 0])
        low, high = self._whole_windows(len(centres))
        unbounded = rule.keeps(np.zeros_like(low))
        bounds = np.where(unbounded, np.inf, -np.inf)
        rows = np.flatnonzero(~unbounded & rule.keeps(high - low))
        centres, scales, low, high = centres[rows], scales[rows], low[rows], high[rows]
        while len(rows):
            filled = low < high
            least = np.where(filled, self._ends(centres, scales, low), np.inf).min(axis=1)
            most = np.where(filled, self._ends(centres, scales, high - 1), -np.inf).max(axis=1)
            bounds[rows] = most
            if not (unsettled := least < most).all():
                rows, centres, scales, low, high, least, most = (
                    array[unsettled] for array in (rows, centres, scales, low, high, least, most)
                )
            with np.errstate(invalid="ignore"):
                middle = least / 2 + most / 2
            pivot = np.where(middle > least, middle, most)
            first = self._first_reaching(centres, scales, pivot, low, high)
            kept = rule.take(rows).keeps(self.stops - first)[:, None]
            low, high = np.where(kept, first, low), np.where(kept, high, first)
        return bounds

    def _whole_windows(self, n_rows: int) -> tuple[Ints, Ints]:
        return np.tile(self.starts, (n_rows, 1)), np.tile(self.stops, (n_rows, 1))

    def _ends(self, centres: Floats, scales: Floats, positions: Ints) -> Floats:
        # A position past the array belongs to an empty window, whose end point is never used.
        return centres + scales * self.scores.take(positions, mode="clip")

    def _first_reaching(
        self, centres: Floats, scales: Floats, values: Floats, low: Ints, high: Ints
    ) -> Ints:
        """The first position in each window whose end point is at least the row's value."""
        first = low.copy()
        for power in reversed(range(int((high - low).max(initial=0)).bit_length())):
            probe = first + (2**power - 1)
            short = (probe < high) & (self._ends(centres, scales, probe) < values[:, None])
            first += short * 2**power
        return first


def _nth_largest(ends: Floats, ranks: Ints) -> Floats:
    """With one score in each fold, as in the jackknife, sorting is quicker than searching."""
    padded = np.pad(np.sort(ends, axis=1), [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
    last = padded.shape[1] - 1
    return np.asarray(padded[np.arange(len(ends)), np.clip(last - ranks, 0, last)])


def _bounds(
    rows: _FoldIntervals, folds: SortedFolds, rule: Rule, side: Ends
) -> tuple[Floats, Floats]:
    """Apply the rule to the lower ends alone and to the upper ends alone."""
    unbounded = np.full(len(rows.low), np.inf)
    below = unbounded if side == "upper" else folds.upper_bound(-rows.low, rows.scales, rule)
    above = unbounded if side == "lower" else folds.upper_bound(rows.high, rows.scales, rule)
    return -below, above


def _searched_sets(rows: _FoldIntervals, folds: SortedFolds, rule: Rule) -> PredictionSets:
    """Prediction sets by binary search, for rows whose set has no gap; the rest are swept.

    Counts only fall on moving outwards from the folds' midpoints, so a gap must lie among those.
    There is none if the rule passes with each fold's least count over that stretch.
    """
    middles = rows.low / 2 + rows.high / 2
    least_counts = np.minimum(
        folds.count_reaching(rows.high, rows.scales, middles.max(axis=1)),
        folds.count_reaching(-rows.low, rows.scales, -middles.min(axis=1)),
    )
    gapless = rule.keeps(least_counts)
    plain, doubtful = np.flatnonzero(gapless), np.flatnonzero(~gapless)
    lower, upper = _bounds(rows[plain], folds, rule.take(plain), "both")
    swept = _swept_sets(rows[doubtful], folds, rule.take(doubtful))
    return sets_from_pieces(
        np.concatenate([plain, doubtful[piece_rows(swept)]]),
        np.concatenate([lower, swept.pieces[:, 0]]),
        np.concatenate([upper, swept.pieces[:, 1]]),
        len(gapless),
    )


def _swept_sets(rows: _FoldIntervals, folds: SortedFolds, rule: Rule) -> PredictionSets:
    """List every end point of a few rows at a time, and walk along them."""
    fold = np.repeat(np.arange(len(folds.sizes)), folds.sizes)
    weights = rule.weights[:, fold]
    parts = []
    for block in row_blocks(len(rows.low), len(fold), BLOCK_CELLS):
        each = rows[block][:, fold]
        reach = each.scales * folds.scores
        parts.append(sweep(each.low - reach, each.high + reach, weights, rule.needed[block]))
    return concatenate_sets(parts)


@dataclass(frozen=True, eq=False)
class FoldSums:
    """One fold's held-out scores, and its model's predictions of the sums to bound.

    Attributes:
        centre: Its estimate of each unknown sum.
        spread: The predicted spread of each unknown sum.
        scores: The scaled score of each of its calibration parts.
    """

    centre: Floats
    spread: Floats
    scores: Floats

    @classmethod
    def of(cls, split: Split, stratum: int = 0, *, without: Mask | None = None) -> "FoldSums":
        """The figures of one stratum of a split, ``without`` the scores that hold those items."""
        strata = np.zeros(split.sets.shape[0]) if split.strata is None else split.strata
        asked = strata[split.unknown.rows] == stratum
        scored = strata[split.calibration.rows] == stratum
        if without is not None:
            scored &= split.calibration.sum(without.astype(np.float64)) == 0
        unknown = split.unknown
        return cls(
            unknown.centre[0, asked], unknown.spread[asked], split.scores("scaled")[0, scored]
        )


def aggregate_sums(
    method: str, folds: Sequence[FoldSums], alphas: Sequence[float], side: Side, seed: int
) -> Band:
    """The hull of each sum's aggregated set. The mean estimate stands for an empty set.

    Theorem 4.1 leaves a set's own score out. Leaving out each fold's smallest score instead gives
    every set a p-value at least as large, from one list of scores for all.
    """
    centres = np.column_stack([fold.centre for fold in folds])
    spreads = np.column_stack([fold.spread for fold in folds])
    scores = [np.sort(fold.scores)[1:] for fold in folds]
    hulls = np.array(
        [
            aggregate_intervals(
                method, centres, scores, alpha, scales=spreads, side=side, random_state=seed
            )
            for alpha in alphas
        ]
    )
    hulls = np.where(np.isnan(hulls), centres.mean(axis=1)[:, None], hulls)
    return Band(hulls[..., 0], hulls[..., 1])
