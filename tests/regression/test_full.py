"""Full conformal sets against equation 15 of Barber et al., refitted for every candidate."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor

from cia_graph.errors import CoverageWarning
from cia_graph.regression.full import _where_larger
from cia_graph.regression.regressor import ConformalRegressor

pytestmark = pytest.mark.filterwarnings("ignore::cia_graph.errors.CoverageWarning")


def literally_kept(estimator, X, y, row, candidates, rank, rounding=np.asarray):
    """Each candidate is one output of a multi-output fit."""
    rows = np.vstack([X, row])
    labels = np.vstack([np.tile(y[:, None], len(candidates)), candidates])
    residuals = abs(labels - clone(estimator).fit(rows, rounding(labels)).predict(rows))
    return residuals[-1] <= np.sort(residuals[:-1], axis=0)[rank - 1]


def holds(pieces, candidates):
    return ((pieces[:, :1] <= candidates) & (candidates <= pieces[:, 1:])).any(axis=0)


@pytest.mark.parametrize(
    ("estimator", "n_features"),
    [
        (Ridge(0.5), 3),
        (Ridge(2.0, fit_intercept=False), 20),
        (Ridge(0.1), 20),
        (LinearRegression(), 6),
        (LinearRegression(fit_intercept=False), 8),
    ],
)
def test_ridge_is_exact_on_both_sides_of_every_end_point(estimator, n_features):
    rng = np.random.default_rng(0)
    X, y = rng.normal(1, 1, (14, n_features)), rng.normal(3, 1, 14)
    new = rng.normal(size=(12, n_features)) * np.geomspace(0.5, 30, 12)[:, None]
    sets = ConformalRegressor(estimator, method="full").fit(X, y).predict_set(new, 0.2)
    assert sets.n_pieces.max() > 1
    for row, pieces in zip(new, sets, strict=True):
        ends = pieces[np.isfinite(pieces)]
        nudge = 1e-6 * (1 + abs(ends))
        candidates = np.concatenate([ends - nudge, ends + nudge, np.linspace(-300, 300, 400)])
        expected = literally_kept(estimator, X, y, row, candidates, rank=12)
        np.testing.assert_array_equal(holds(pieces, candidates), expected)


@pytest.mark.parametrize("g", [-2.0, -1.0, 0.0, 1.0, 2.0])
@pytest.mark.parametrize("e", [-3.0, 0.0, 3.0])
def test_the_roots_are_right_where_a_denominator_vanishes(e, g):
    starts, ends = _where_larger(np.array([e]), np.array([[g]]))
    r = np.arange(-5, 5, 0.25)
    np.testing.assert_array_equal(
        ((r >= starts.T) & (r <= ends.T)).sum(0), abs(e - g * r) >= abs(r)
    )


def test_least_squares_that_interpolates_gives_the_whole_line():
    X = np.random.default_rng(0).normal(size=(22, 30))
    model = ConformalRegressor(LinearRegression(), method="full").fit(X[:20], X[:20, 0])
    with pytest.warns(CoverageWarning, match="can fit any label"):
        assert (model.predict_interval(X[20:]) == [-np.inf, np.inf]).all()


def test_the_grid_is_exact_between_and_beyond_its_points(data):
    X, y, new = data
    estimator, candidates = KNeighborsRegressor(3), np.linspace(-12, 12, 500)
    model = ConformalRegressor(estimator, method="full", grid=np.arange(-2, 3)).fit(X, y)
    for row, pieces in zip(new, model.predict_set(new, 0.1), strict=True):
        expected = literally_kept(
            estimator, X, y, row, candidates, 37, lambda labels: labels.round().clip(-2, 2)
        )
        np.testing.assert_array_equal(holds(pieces, candidates), expected)


def test_a_fine_grid_agrees_with_the_exact_ridge_set(data):
    X, y, new = data
    model = ConformalRegressor(Ridge(), method="full")
    exact = model.fit(X, y).predict_interval(new[:1])
    on_grid = model.set_params(grid=200).fit(X, y).predict_interval(new[:1])
    np.testing.assert_allclose(on_grid, exact, atol=np.ptp(y) / 199)
