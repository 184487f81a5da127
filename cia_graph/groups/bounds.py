"""Bounds on each group's sum over its unknown rows, from models and the rows they did not see."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.fold_sums import FoldSums, aggregate_sums
from cia_graph.conformal.index_sets import from_codes
from cia_graph.conformal.methods import METHODS, padded
from cia_graph.conformal.predictions import Predictions
from cia_graph.conformal.rank import exact_alpha, scores_needed
from cia_graph.conformal.side import Side
from cia_graph.conformal.split import Band, Scoring, Split
from cia_graph.groups.holdout import Holdout
from cia_graph.groups.table import GroupedTable

DOUBLINGS_IN_A_BAND = 2


@dataclass(frozen=True, eq=False)
class GroupBounds:
    """The lower and upper end for each group, and the number of scores in each fold."""

    ends: Floats
    n_scores: list[int]


def bound_sums(
    table: GroupedTable,
    plan: Holdout,
    fits: Sequence[Predictions],
    method: str,
    *,
    alpha: float,
    side: Side,
    rng: np.random.Generator,
) -> GroupBounds:
    """Calibrate ``fits``, one for each fold of ``plan``. A group with no unknown row gets 0."""
    seed = int(rng.integers(2**31))
    level = float(exact_alpha(alpha) / plan.pieces)
    correlation = _correlation(table, plan, fits)

    def split(fold: int, unknown: Ints) -> Split:
        fit = fits[fold]
        scoring = Scoring(
            centre=fit.centre,
            scale=fit.scale,
            quantile=fit.quantile,
            alphas=(level,),
            side=side,
            correlation=correlation,
        )
        return _split(table, plan.folds[fold], unknown, scoring, seed)

    ends = np.zeros((len(table.keys), 2))
    unknown = rng.permutation(np.flatnonzero(table.unknown))
    if method not in METHODS:
        splits = [split(fold, unknown) for fold in range(len(fits))]
        folds = [
            FoldSums(one.unknown.centre[0], one.unknown.spread, one.scores("scaled")[0])
            for one in splits
        ]
        band = aggregate_sums(method, folds, [alpha], side, seed)
        if plan.stretched:
            band = _at_least_normal(band, folds, alpha, side)
        ends[splits[0].unknown.rows] = padded(band)
        return GroupBounds(ends, [len(fold.scores) for fold in folds])

    n_scores = len(split(0, unknown).calibration.rows)
    if plan.pieces > 1 and n_scores < scores_needed(level):
        ends[table.group[unknown]] = -np.inf, np.inf
    else:
        for piece in np.array_split(unknown, plan.pieces):
            one = split(0, piece)
            ends[one.unknown.rows] += padded(METHODS[method](one))
    return GroupBounds(ends, [n_scores])


def _split(table: GroupedTable, part: Ints, unknown: Ints, scoring: Scoring, seed: int) -> Split:
    """Set g is group g's unknown rows and its first part. Each other part is a set by itself."""
    n_groups = len(table.keys)
    further, names = pd.factorize((part * n_groups + table.group)[part > 0])
    codes = table.group.copy()
    codes[part > 0] = n_groups + further
    asked = np.zeros(len(part), dtype=bool)
    asked[unknown] = True
    sets = from_codes(codes, n_groups + len(names))
    return Split(scoring, sets, table.label, calibration=part >= 0, unknown=asked, seed=seed)


def _correlation(table: GroupedTable, plan: Holdout, fits: Sequence[Predictions]) -> Floats:
    """For each row, the correlation between two errors in its group, where that matters.

    Held-out pairs come mostly from large groups, and errors in small groups can be far more
    alike, so each band of sizes gets its own figure.
    """
    if plan.stretched:
        samples = [(fit, part >= 0) for fit, part in zip(fits, plan.folds, strict=True)]
    elif plan.whole_groups and len(fits) == 1:
        # The training rows, each under the clone that did not see its group: the theorem holds.
        samples = [(fits[0], (plan.folds[0] < 0) & (table.count(table.unknown) == 0)[table.group])]
    else:
        return np.zeros(len(table.group))
    errors = np.concatenate(
        [((table.label - fit.centre) / fit.scale)[rows] for fit, rows in samples]
    )
    group = np.concatenate([table.group[rows] for _, rows in samples])
    fold = np.repeat(np.arange(len(samples)), [rows.sum() for _, rows in samples])
    cell = fold * len(table.keys) + group
    band = (np.log2(table.count()) // DOUBLINGS_IN_A_BAND).astype(np.int64)
    by_band = [
        cautious_correlation(errors[band[group] == one], cell[band[group] == one])
        for one in range(band.max() + 1)
    ]
    return np.take(by_band, band[table.group])


def cautious_correlation(errors: Floats, group: Ints) -> float:
    """The mean product of two errors in a group over their mean square, plus a standard error.

    Errors are not centred, since a bias adds up as a shared error does. With no evidence it is 1.
    """
    counts = np.bincount(group)
    paired = counts > 1
    if paired.sum() < 2 or not errors.any():
        return 1.0
    products = np.bincount(group, errors) ** 2 - np.bincount(group, errors**2)
    weights = counts[paired] - 1
    ratios = products[paired] / (counts[paired] * weights) / np.mean(errors**2)
    mean = np.average(ratios, weights=weights)
    # A few products can agree by chance, so it is at least the error of independent ones.
    variance = max(((weights * (ratios - mean)) ** 2).sum(), (2 * weights / counts[paired]).sum())
    return float(min(max(mean, 0) + np.sqrt(variance) / weights.sum(), 1))


def _at_least_normal(band: Band, folds: Sequence[FoldSums], alpha: float, side: Side) -> Band:
    """Long sums are nearer to normal than the short ones that gave the scores.

    Heavy-tailed scores have a 90% quantile well under the normal one of the same variance.
    """
    scores = np.concatenate([fold.scores for fold in folds])
    if not len(scores):
        return band
    z = stats.t.isf(alpha / 2 if side == "both" else alpha, len(scores))
    centre = np.mean([fold.centre for fold in folds], axis=0)
    margin = z * np.sqrt(np.mean(scores**2)) * np.mean([fold.spread for fold in folds], axis=0)
    return Band(np.minimum(band.low, centre - margin), np.maximum(band.high, centre + margin))
