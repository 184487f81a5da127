"""Full conformal prediction for ridge and least squares: exact, and with no refitting.

Add a row x with the candidate label y and refit. If the new row's residual is r, then
y = prediction + (1 + h) r and training row i's residual is eᵢ − gᵢ r, where eᵢ is its residual
without the new row, h is x's leverage and gᵢ is the cross-leverage of x and row i.
So row i's residual is at least as large as the new one between, or beyond, two known roots.
"""

from fractions import Fraction
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.utils.parallel import Parallel, delayed

from cia_graph.arrays import Floats
from cia_graph.conformal.prediction_sets import (
    PredictionSets,
    concatenate_sets,
    row_blocks,
    sweep,
)
from cia_graph.conformal.rank import conformal_quantile, conformal_rank
from cia_graph.errors import InputError
from cia_graph.regression.folds import count_rows, predict_range, take_rows

# New rows are worked out in blocks of this many cells: fewer calls, against more memory.
BLOCK_CELLS = 2**17
EPSILON = np.finfo(np.float64).eps


def is_ridge(estimator: Any) -> bool:
    """Whether the estimator's residuals are linear in the labels, in the way used here."""
    return type(estimator) in (Ridge, LinearRegression) and not estimator.positive


def ridge_sets(model: Any, X: Any, y: Floats, X_new: Any, alpha: Fraction) -> PredictionSets:
    """Equation 15 of Barber et al. for each row of ``X_new``, given ``model`` fitted on ``X``."""
    # Only the model's settings are used below, so let it check the new rows' columns here.
    predict_range([model], X_new)
    penalty = float(np.ravel(getattr(model, "alpha", 0.0))[0])
    features, n = _dense(X), len(y)
    mean_weight = 1 / n if model.fit_intercept else 0.0
    mean_row, mean_label = features.sum(axis=0) * mean_weight, y.sum() * mean_weight
    left, singular, right = np.linalg.svd(features - mean_row, full_matrices=False)
    spanned = singular > singular[0] * max(features.shape) * EPSILON
    left, singular, right = left[:, spanned], singular[spanned], right[spanned]
    inverse = 1 / (singular**2 + penalty)
    coefficients = singular * inverse * (left.T @ (y - mean_label))
    residuals = y - mean_label - left @ (singular * coefficients)

    positions = np.arange(count_rows(X_new))
    parts = []
    for block in row_blocks(len(positions), n + features.shape[1], BLOCK_CELLS):
        new = _dense(take_rows(X_new, positions[block])) - mean_row
        along = new @ right.T
        across = ((new - along @ right) ** 2).sum(axis=1)
        leverage = mean_weight + along**2 @ inverse + (across / penalty if penalty else 0)
        cross_leverage = mean_weight + (along * singular * inverse) @ left.T
        needed = np.full((len(new), 1), n + 1 - conformal_rank(n, alpha))
        if not penalty:
            # Least squares fits any label of a row outside the training rows' span.
            needed[across > EPSILON * (new**2).sum(axis=1)] = 0
        starts, ends = _where_larger(residuals, cross_leverage)
        centre = (mean_label + along @ coefficients)[:, None]
        stretch = 1 + leverage[:, None]
        weights = np.ones((1, 2 * n), dtype=np.int64)
        parts.append(sweep(centre + stretch * starts, centre + stretch * ends, weights, needed))
    return concatenate_sets(parts)


def _where_larger(e: Floats, g: Floats) -> tuple[Floats, Floats]:
    """Two intervals for each training row, that together make up {r : |e − g r| ≥ |r|}."""
    with np.errstate(divide="ignore", invalid="ignore"):
        roots = np.array([e / (g + 1), e / (g - 1)])
    first, last = roots.min(axis=0), roots.max(axis=0)
    always = (e == 0) & (abs(g) >= 1)
    between = ((g >= -1) & (g < 1)) & ~always
    beyond = ~between & ~always
    starts = [np.where(between, first, -np.inf), np.where(beyond, last, np.inf)]
    ends = [np.select([between, beyond], [last, first], np.inf), np.where(beyond, np.inf, -np.inf)]
    return np.hstack(starts), np.hstack(ends)


def _dense(X: Any) -> Floats:
    return np.asarray(X.toarray() if sparse.issparse(X) else X, dtype=np.float64)


# The model is fitted on labels rounded to the grid, but residuals are of the real labels. Every
# candidate that rounds to the same point then gives the same model, so the set within that point's
# cell is an exact interval, and nothing is guessed between grid points or beyond them.


# A finer grid gives tighter sets, and each point costs a fit for each new row.
DEFAULT_POINTS = 100


def grid_points(grid: Any, y: Floats) -> Floats:
    """The user's own points in order, or that many across the range of the labels."""
    grid = DEFAULT_POINTS if grid is None else grid
    if isinstance(grid, Integral) and int(grid) >= 2:
        return np.unique(np.linspace(y.min(), y.max(), int(grid)))
    points = np.asarray(grid)
    numeric = np.issubdtype(points.dtype, np.number) and np.isfinite(points).all()
    if not numeric or points.ndim != 1 or len(points) < 2:
        raise InputError("grid must be a count of at least 2, or at least 2 finite labels")
    return np.unique(points.astype(np.float64))


def grid_sets(
    estimator: Any, X: Any, y: Floats, X_new: Any, alpha: Fraction, grid: Floats, n_jobs: int | None
) -> PredictionSets:
    """Equation 15 of Barber et al. for each row of ``X_new``."""
    return concatenate_sets(
        Parallel(n_jobs=n_jobs)(
            delayed(_one_set)(estimator, X, y, take_rows(X_new, [row]), alpha, grid)
            for row in range(count_rows(X_new))
        )
    )


def _one_set(
    estimator: Any, X: Any, y: Floats, row: Any, alpha: Fraction, grid: Floats
) -> PredictionSets:
    rows = _append(X, row)
    borders = np.concatenate([[-np.inf], (grid[:-1] + grid[1:]) / 2, [np.inf]])
    rounded = grid[np.searchsorted(borders, y) - 1]
    starts, ends = np.empty((2, 1, len(grid)))
    for cell, point in enumerate(grid):
        fitted, _ = predict_range([clone(estimator).fit(rows, np.append(rounded, point))], rows)
        reach = conformal_quantile(abs(y - fitted[:-1]), alpha)
        starts[0, cell] = max(borders[cell], fitted[-1] - reach)
        ends[0, cell] = min(borders[cell + 1], fitted[-1] + reach)
    return sweep(starts, ends, np.ones((1, len(grid)), np.int64), np.ones((1, 1), np.int64))


def _append(X: Any, row: Any) -> Any:
    if isinstance(X, pd.DataFrame | pd.Series):
        if not isinstance(row, pd.DataFrame | pd.Series):
            raise InputError("the model was fitted on a frame, so new rows must be a frame too")
        return pd.concat([X, row])
    if sparse.issparse(X):
        return sparse.vstack([X, sparse.csr_array(row)], format="csr")
    return [*X, *row] if isinstance(X, list) and isinstance(row, list) else np.concatenate([X, row])
