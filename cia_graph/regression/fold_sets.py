"""From fitted folds to prediction sets, for every method but full conformal."""

import zlib
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.conformal.aggregate import aggregate_sets
from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS, Vote
from cia_graph.conformal.prediction_sets import (
    PredictionSets,
    concatenate_sets,
    row_blocks,
    sets_from_bounds,
)
from cia_graph.conformal.side import Ends
from cia_graph.regression.folds import FittedFold, count_rows, predict_range, take_rows

# How many predictions are held at once. Leave-one-out makes n of them for each new row.
BLOCK_CELLS = 2**22


def fold_sets(
    method: str,
    folds: Sequence[FittedFold],
    whole_model: Any,
    X: Any,
    alphas: dict[Ends, Fraction],
    *,
    smoothed: bool,
    vote: Vote,
    epsilon: float,
    seed: int,
) -> PredictionSets:
    """The set for each row of ``X``: symmetric, or else cut by one bound for each side asked."""
    scores = {side: [_scores(fold, side) + epsilon for fold in folds] for side in alphas}
    models = [(whole_model,)] if method == "jackknife" else [fold.models for fold in folds]
    pooled = method in ("jackknife", "jackknife-minmax")
    if pooled:
        scores = {side: [np.concatenate(scores[side])] for side in alphas}

    positions = np.arange(count_rows(X))
    parts = []
    for block in row_blocks(len(positions), len(models), BLOCK_CELLS):
        rows = take_rows(X, positions[block])
        low, high = np.stack([predict_range(pair, rows) for pair in models], axis=-1)
        if pooled:
            low, high = low.min(axis=1, keepdims=True), high.max(axis=1, keepdims=True)
        draws = _draws(seed, block.start, low)
        sets = [
            aggregate_sets(
                # Barber's intervals all take the same ranks of centre ± score as CV+ does.
                method if method in AGGREGATE_METHODS else "cv+",
                low,
                scores[side],
                alpha,
                upper_centres=high,
                side=side,
                smoothed=smoothed,
                vote=vote,
                draws=draws,
                random_state=seed,
            )
            for side, alpha in alphas.items()
        ]
        parts.append(sets[0] if len(sets) == 1 else _between(sets))
    return concatenate_sets(parts)


def _draws(seed: int, first_row: int, centres: Floats) -> Floats:
    """Each row's two uniform draws. The same call repeats them, and other rows get others.

    From the seed alone, rows that are asked for one at a time would all share one U.
    """
    # Single precision, because threads may add up a model's prediction in any order.
    with np.errstate(over="ignore"):
        checksum = zlib.crc32(centres.astype(np.float32).tobytes())
    return np.random.default_rng([seed, first_row, checksum]).random((len(centres), 2))


def _scores(fold: FittedFold, side: Ends) -> Floats:
    if side == "both":
        return np.maximum(fold.below, fold.above)
    return fold.above if side == "upper" else fold.below


def _between(half_lines: Sequence[PredictionSets]) -> PredictionSets:
    ends = np.array([sets.hull() for sets in half_lines])
    return sets_from_bounds(ends[:, :, 0].max(axis=0), ends[:, :, 1].min(axis=0))
