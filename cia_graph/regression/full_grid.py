"""Full conformal prediction for any regressor, with one refit for each new row and grid point.

The model is fitted on labels rounded to the grid, but residuals are of the real labels. Every
candidate that rounds to the same point then gives the same model, so the set within that point's
cell is an exact interval, and nothing is guessed between grid points or beyond them.
"""

from fractions import Fraction
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from cia_graph.arrays import Floats
from cia_graph.conformal.prediction_sets import PredictionSets, concatenate_sets, sweep
from cia_graph.conformal.rank import conformal_quantile
from cia_graph.errors import InputError
from cia_graph.regression.folds import count_rows, predict_range, take_rows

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
