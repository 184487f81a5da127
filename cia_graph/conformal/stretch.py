"""Bounds on long sums from the scores of short ones, for when few items are labelled.

Such bounds are only ever added to a method's own, so a theorem that holds for it still does.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from cia_graph.arrays import Floats
from cia_graph.conformal.cia import cia
from cia_graph.conformal.correlation import correlation_by_size
from cia_graph.conformal.fold_sums import FoldSums
from cia_graph.conformal.side import Side
from cia_graph.conformal.split import Band, Split


def stretched(band: Band, split: Split) -> Band:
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
    scores: Floats = np.concatenate([fold.scores for fold in folds])
    if not len(scores):
        return band
    z = -stdtrit(len(scores), alpha / 2 if side == "both" else alpha)
    centre = np.mean([fold.centre for fold in folds], axis=0)
    margin = z * np.sqrt(np.mean(scores**2)) * np.mean([fold.spread for fold in folds], axis=0)
    return band.hull(Band(centre - margin, centre + margin))
