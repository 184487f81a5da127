"""The aggregation rules, applied to sums under the scaled score."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cia_graph.arrays import Floats, Mask
from cia_graph.choices import Side
from cia_graph.conformal.aggregate import aggregate_intervals
from cia_graph.conformal.split import Band, Split


@dataclass(frozen=True, eq=False)
class FoldSums:
    """What one fold's model gives.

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
