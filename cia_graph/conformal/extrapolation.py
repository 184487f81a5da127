"""Bounds on long sums from the scores of short ones, for when few items are labelled.

Such bounds are only ever added to a method's own, so a theorem that holds for it still does.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.choices import Side
from cia_graph.conformal.aggregate import FoldSums
from cia_graph.conformal.split import Band, Split
from cia_graph.conformal.symmetric import cia

# Sets within so many doublings in size share a correlation: wider is steadier, and less apt.
DOUBLINGS_IN_A_BAND = 2


def correlation_by_size(errors: Floats, part: Ints, owner: Ints, sizes: Ints) -> Floats:
    """For each set, the correlation between two errors in sets of about its size.

    Pairs come mostly from large sets, and errors in small ones can be far more alike.

    Args:
        errors: Scaled errors of items that the model did not see.
        part: A code for each error. Errors with the same code are paired.
        owner: The set that each error is in.
        sizes: The size of each set.
    """
    band = (np.log2(np.maximum(sizes, 1)) // DOUBLINGS_IN_A_BAND).astype(np.int64)
    members = (band[owner] == one for one in range(band.max(initial=0) + 1))
    return np.take([cautious_correlation(errors[rows], part[rows]) for rows in members], band)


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


def variances_by_set(errors: Floats, owner: Ints, prior: Floats) -> tuple[Floats, Floats]:
    """Each set's independent variance and its shared variance, given its items' errors.

    This is the one-way random effects model, with each set's correlation in ``prior``. Both
    figures are mean squares, as shares of that of all errors. A set with no error keeps its prior.
    """
    counts = np.bincount(owner, minlength=len(prior))
    totals = np.bincount(owner, errors, len(prior)) / (
        np.sqrt(np.mean(errors**2)) if errors.any() else 1
    )
    # A prior of 1 stands for no evidence, and not for errors that are all the same.
    apart = np.maximum(1 - prior, 0.5)
    weight = prior / (counts * prior + apart)
    return apart, weight * apart + (weight * totals) ** 2


def extrapolated(band: Band, split: Split) -> Band:
    """Widen ``band``, at the split's one level, for the correlation in its calibration errors."""
    scoring, parts = split.scoring, split.calibration
    # A pinned item has no error to correlate.
    items = np.flatnonzero(parts.items & (scoring.scale > scoring.least_spread))
    members = split.sets[:, items].tocoo()
    errors = ((split.label - scoring.centre)[items] / scoring.scale[items])[members.col]
    sizes = split.sets @ (parts.items | split.unknown.items)
    fitted = correlation_by_size(errors, members.row, members.row, sizes)
    split = Split(
        replace(scoring, correlation=np.maximum(fitted, scoring.correlation)),
        split.sets,
        split.label,
        calibration=parts.items,
        unknown=split.unknown.items,
    )
    band = band.hull(cia(split, "scaled"))
    return at_least_normal(band, [FoldSums.of(split)], scoring.alphas[0], scoring.side)


def at_least_normal(band: Band, folds: Sequence[FoldSums], alpha: float, side: Side) -> Band:
    """Widen ``band`` to Student's interval: long sums are nearer to normal than short ones.

    Heavy-tailed scores have a 90% quantile well under the normal one of the same variance.
    """
    from scipy.special import stdtrit  # Slow to import, and a single route never needs it.

    scores: Floats = np.concatenate([fold.scores for fold in folds])
    if not len(scores):
        return band
    z = -stdtrit(len(scores), alpha / 2 if side == "both" else alpha)
    centre = np.mean([fold.centre for fold in folds], axis=0)
    margin = z * np.sqrt(np.mean(scores**2)) * np.mean([fold.spread for fold in folds], axis=0)
    return band.hull(Band(centre - margin, centre + margin))
