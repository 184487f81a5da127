"""The level that each method reports, and what takes it away."""

import numpy as np
import pytest
from sklearn import model_selection as selection
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Ridge

from cia_graph.errors import CoverageWarning, InputError
from cia_graph.regression.folds import SCHEMES
from cia_graph.regression.regressor import ConformalRegressor


@pytest.mark.parametrize(
    ("options", "level"),
    [
        ({"method": "naive"}, None),
        ({"method": "jackknife"}, None),
        ({"method": "split"}, 0.9),
        ({"method": "jackknife+"}, 0.8),
        ({"method": "jackknife-minmax"}, 0.9),
        ({"method": "full"}, 0.9),
        ({"method": "full", "grid": [-5, 0, 5]}, 0.9),
        ({"method": "full", "grid": 10}, 0.9 - 2 / 41),
        ({"method": "cv+", "cv": 2}, 0.8 - 1.8 * 0.5 / 21),
        ({"method": "cv+", "cv": 20}, 0.8 - 0.5 / 21),
        ({"method": "e-cross", "cv": 3}, 1 - 2 * (0.1 + 0.9 * 2 / 43)),
        ({"method": "e-cross", "cv": 40}, None),
        ({"method": "eu-mod-cross", "cv": selection.ShuffleSplit(3)}, 0.8),
        ({"method": "multi-split", "cv": 3}, 0.9),
        ({"method": "multi-split", "cv": 3, "left_skewed": True}, 0.85),
    ],
)
def test_each_method_reports_its_theorem(data, options, level):
    guarantee = ConformalRegressor(Ridge(), **options).fit(*data[:2]).guarantee(0.1)
    assert (guarantee.level, guarantee.proven_level) == (0.9, pytest.approx(level))
    assert guarantee.basis == ("theorem" if level else "none")


def test_asking_for_a_proof_halves_alpha_for_jackknife_plus(data):
    X, y, new = data
    model = ConformalRegressor(Ridge(), method="jackknife+").fit(X, y)
    for alpha, half in ((0.2, 0.1), ((0.05, 0.15), (0.025, 0.075))):
        found = model.predict_interval(new, alpha, proven=True)
        np.testing.assert_array_equal(found, model.predict_interval(new, half))
        assert model.guarantee(alpha, proven=True).proven_level == 0.8


@pytest.mark.parametrize(("method", "why"), [("naive", "no theorem"), ("cv+", "so few scores")])
def test_a_proof_that_is_out_of_reach_is_refused(data, method, why):
    X, y, new = data
    with pytest.raises(InputError, match=why):
        ConformalRegressor(Ridge(), method=method, cv=5).fit(X, y).predict_set(new, proven=True)


@pytest.mark.parametrize(
    ("method", "cv", "why"),
    [
        ("mod-cross", selection.TimeSeriesSplit(2), "split by time"),
        ("cv+", selection.StratifiedKFold(2), "may look at the data"),
        ("cv+", selection.ShuffleSplit(3), "do not partition"),
        ("cross", selection.RepeatedKFold(n_splits=2, n_repeats=2), "do not partition"),
        ("cv+", [(range(10), range(20, 40)), (range(20, 40), range(20))], "do not partition"),
        ("jackknife-minmax", selection.KFold(4), "each row in turn"),
        ("split", [(range(25), range(20, 40))], "also trained on"),
        ("split", [(range(20), [25] * 20)], "scored twice"),
    ],
)
def test_a_splitter_that_voids_the_theorem_voids_the_guarantee(data, method, cv, why):
    X, y, new = data
    with pytest.warns(CoverageWarning, match=why):
        model = ConformalRegressor(Ridge(), method=method, cv=cv).fit(X, y > 1)
    guarantee = model.guarantee()
    assert (guarantee.basis, guarantee.proven_level) == ("none", None)
    assert why in str(guarantee)
    with pytest.raises(InputError, match=why):
        model.predict_interval(new, proven=True)


class Memoriser(RegressorMixin, BaseEstimator):
    """Right about the rows that it has seen, and 0 elsewhere."""

    def fit(self, X, y):
        self.labels_ = dict(zip(X[:, 0], y, strict=True))
        return self

    def predict(self, X):
        return np.array([self.labels_.get(key, 0.0) for key in X[:, 0]])


@pytest.mark.parametrize(
    ("method", "cv"),
    [("cv+", 4), ("cv+", selection.GroupKFold(4)), ("jackknife+", None), ("multi-split", 3)],
)
def test_groups_are_held_out_together(method, cv):
    groups = np.repeat(np.arange(8), 5)
    model = ConformalRegressor(Memoriser(), method=method, cv=cv, random_state=0)
    with pytest.warns(CoverageWarning, match="come in groups"):
        model.fit(groups[:, None], np.ones(40), groups=groups.astype(str))
    assert model.predict_interval(np.array([[99]]), 0.4).tolist() == [[-1, 1]]


class LeastSquares(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        self.coef_ = np.linalg.lstsq(X, y)[0]
        return self

    def predict(self, X):
        return X @ self.coef_


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cia_graph.errors.CoverageWarning")
@pytest.mark.parametrize("scheme", ["one split", "folds", "many splits"])
def test_a_proven_level_is_reached_by_an_unstable_model(scheme):
    methods = [method for method in SCHEMES if SCHEMES[method] == scheme]
    rng, coverages = np.random.default_rng(0), []
    for seed in range(30):
        X = rng.normal(size=(101, 30))
        y = X[:, 0] + rng.standard_t(3, 101)
        model = ConformalRegressor(LeastSquares(), method=methods[0], cv=3, random_state=seed)
        model.set_params(smoothed=True).fit(X[:61], y[:61])
        sets = [model.set_params(method=m).predict_set(X[61:], 0.3, proven=True) for m in methods]
        coverages.append([each.contains(y[61:]).mean() for each in sets])
    error = np.std(coverages, axis=0, ddof=1) / np.sqrt(len(coverages))
    assert (np.mean(coverages, axis=0) >= 0.7 - 3 * error).all()
