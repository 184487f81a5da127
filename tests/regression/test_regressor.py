"""The estimator as a scikit-learn user meets it."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import QuantileRegressor, Ridge, RidgeClassifier
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from cia_graph.errors import CoverageWarning, InputError
from cia_graph.regression import folds as fold_module
from cia_graph.regression.folds import at_quantile
from cia_graph.regression.regressor import ConformalRegressor


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_it_passes_scikit_learns_own_checks():
    results = check_estimator(ConformalRegressor(Ridge(), cv=2), on_fail=None)
    assert len(results) > 40
    assert not [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"]


def test_a_grid_search_reaches_the_inner_estimator(data):
    X, y, new = data
    model = ConformalRegressor(Ridge(), cv=2, random_state=0)
    search = GridSearchCV(model, {"estimator__alpha": [1e4, 0.1]}, cv=2).fit(X, y)
    np.testing.assert_allclose(search.predict(new), Ridge(0.1).fit(X, y).predict(new))
    with pytest.raises(NotFittedError):
        clone(search.best_estimator_).predict_interval(new)


@pytest.mark.parametrize("method", ["naive", "split", "eu-cross", "multi-split", "full"])
def test_frames_with_text_and_any_index_give_what_arrays_give(data, method):
    X, y, _ = data
    frame = pd.DataFrame({"x": X[:, 0], "kind": np.where(X[:, 1] > 0, "up", "down")})
    frame.index = [7, 7, *range(100, 62, -1)]
    encoded = np.column_stack([X[:, 1] <= 0, X[:, 1] > 0, X[:, 0]])
    columns = make_column_transformer((OneHotEncoder(), ["kind"]), remainder="passthrough")
    model = ConformalRegressor(Ridge(), method=method, cv=3, grid=4, random_state=0)
    expected = model.fit(encoded, y).predict_interval(encoded[:2], 0.2)
    model.set_params(estimator=make_pipeline(columns, Ridge()))
    model.fit(frame, pd.Series(y, index=frame.index[::-1]))
    np.testing.assert_allclose(model.predict_interval(frame[:2], 0.2), expected)
    assert list(model.feature_names_in_) == ["x", "kind"]


@pytest.mark.parametrize("method", ["cv+", "full"])
def test_plain_text_and_sparse_rows_give_the_same_sets(data, method):
    texts = [f"{'wet' if row % 2 else 'dry'} {'hill' if row % 3 else 'flat'}" for row in range(40)]
    counts = sparse.coo_array(CountVectorizer().fit_transform(texts))
    model = ConformalRegressor(Ridge(), method=method, cv=2, grid=3, random_state=0)
    expected = model.fit(counts, data[1]).predict_interval(counts.tocsr()[:2])
    model.set_params(estimator=make_pipeline(CountVectorizer(), Ridge())).fit(texts, data[1])
    np.testing.assert_allclose(model.predict_interval(texts[:2]), expected)


def test_sample_weights_follow_their_rows(data):
    X, y, new = data
    weights = pd.Series(np.arange(40) % 2, index=range(40, 0, -1))
    model = ConformalRegressor(Ridge(), method="split", cv=[(range(10, 30), range(30, 40))])
    expected = Ridge().fit(X[11:30:2], y[11:30:2]).predict(new)
    np.testing.assert_allclose(model.fit(X, y, sample_weight=weights).predict(new), expected)


def test_the_result_depends_on_the_seed_alone(data):
    X, y, new = data

    def intervals(**options):
        model = ConformalRegressor(Ridge(), method="eu-mod-cross", cv=3, smoothed=True, **options)
        first = model.fit(X, y).predict_interval(new, 0.2)
        np.testing.assert_array_equal(first, model.predict_interval(new, 0.2))
        return first

    with parallel_config("threading"):
        np.testing.assert_array_equal(
            intervals(random_state=1), intervals(random_state=1, n_jobs=2)
        )
    assert not np.array_equal(intervals(random_state=1), intervals(random_state=2))


def test_rows_asked_for_one_at_a_time_get_their_own_draws(data):
    X, y, new = data
    model = ConformalRegressor(Ridge(), method="u-mod-cross", cv=2, random_state=0).fit(X, y)
    # So close together that only U can tell their widths apart.
    rows = new[0] + 1e-4 * np.arange(20)[:, None]
    widths = [model.predict_set(row[None], 0.3).size[0] for row in rows]
    assert len(set(np.round(widths, 2))) > 5


@pytest.mark.parametrize(("method", "cv"), [("cross", 4), ("e-mod-cross", 7)])
def test_blocks_of_rows_join_up(data, monkeypatch, method, cv):
    X, y, new = data
    model = ConformalRegressor(Ridge(), method=method, cv=cv, random_state=0).fit(X, y)
    whole = model.predict_interval(new, 0.3)
    monkeypatch.setattr(fold_module, "BLOCK_CELLS", 16)
    np.testing.assert_allclose(model.predict_interval(new, 0.3), whole)


def test_a_fit_serves_only_the_methods_that_share_its_models(data):
    X, y, new = data
    model = ConformalRegressor(Ridge(), cv=KFold(4)).fit(X, y).set_params(method="e-cross")
    fresh = clone(model).fit(X, y)
    np.testing.assert_array_equal(model.predict_interval(new), fresh.predict_interval(new))
    with pytest.raises(InputError, match="refit"):
        model.set_params(method="split").predict_interval(new)


def test_a_failed_refit_leaves_no_half_fitted_model(data):
    X, y, new = data
    model = ConformalRegressor(Ridge(), cv=4).fit(X, y)
    with pytest.raises(InputError):
        model.set_params(cv=41).fit(X, y)
    with pytest.raises(NotFittedError):
        model.predict_interval(new)


def test_too_few_rows_give_the_whole_line_and_say_how_many_are_needed(data):
    X, y, new = data
    model = ConformalRegressor(Ridge(), method="multi-split", cv=3, calibration_size=18).fit(X, y)
    with pytest.warns(
        CoverageWarning, match="needs 19 scored rows in each split, and there are 18"
    ):
        assert (model.predict_interval(new, 0.1) == [-np.inf, np.inf]).all()


@pytest.mark.parametrize(
    ("estimator", "name"),
    [
        (QuantileRegressor(), "quantile"),
        (GradientBoostingRegressor(loss="quantile"), "alpha"),
        (HistGradientBoostingRegressor(loss="quantile"), "quantile"),
        (make_pipeline(StandardScaler(), QuantileRegressor()), "quantileregressor__quantile"),
    ],
)
def test_the_quantile_is_found_in_each_kind_of_regressor(estimator, name):
    before, after = estimator.get_params(), at_quantile(estimator, 0.05).get_params()
    assert [key for key, value in after.items() if value == 0.05 != before[key]] == [name]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cvplus"}, "method must be one of .*, not 'cvplus'"),
        ({"estimator": Ridge}, r"write Ridge\(\)"),
        ({"estimator": StandardScaler()}, "no predict method"),
        ({"estimator": RidgeClassifier()}, "is a classifier"),
        ({"cv": 1}, "at least 2"),
        ({"cv": "prefit"}, "cv must be"),
        ({"cv": 41}, "cannot split 40 rows"),
        ({"cv": []}, "no splits"),
        ({"method": "split", "calibration_size": 40}, "cannot split 40 rows"),
        ({"estimator": []}, "one or more"),
        ({"estimator": [Ridge(), Ridge()]}, "only multi-split takes several estimators"),
        ({"epsilon": -1, "method": "jackknife"}, "epsilon must be"),
        ({"epsilon": 1}, "take an epsilon, not cv"),
        ({"tau": 1}, "tau must be"),
        ({"lam": 0.5}, "lam must be"),
        ({"method": "full", "grid": 1}, "grid must be"),
        ({"cqr_quantile": 0.05}, "needs a quantile regressor"),
        ({"cqr_quantile": 0.05, "estimator": HistGradientBoostingRegressor()}, "needs a quantile"),
        ({"cqr_quantile": 0.95}, "between 0 and 0.5"),
        ({"cqr_quantile": [0.1, 0.2]}, "only multi-split"),
        ({"cqr_quantile": 0.1, "method": "full"}, "no CQR form"),
    ],
)
def test_bad_options_are_named(data, options, message):
    with pytest.raises(InputError, match=message):
        ConformalRegressor(Ridge()).set_params(**options).fit(*data[:2])


def test_bad_data_is_named(data):
    X, y, new = data
    model = ConformalRegressor(Ridge(), cv=2)
    with pytest.raises(InputError, match="row 3"):
        model.fit(X, np.where(np.arange(40) == 3, np.nan, y))
    with pytest.raises(InputError, match="same rows"):
        model.fit(X, y[1:])
    for alpha in (0, 90, "0.1", (0, 0), (0.6, 0.6), (-0.1, 0.2), [0.1], np.nan):
        with pytest.raises(InputError, match="alpha must"):
            model.fit(X, y).predict_interval(new, alpha)


@pytest.mark.parametrize(
    ("output", "message"),
    [(lambda y: np.column_stack([y, y]), "one column"), (lambda y: y * np.nan, "NaN")],
)
def test_predictions_that_are_not_one_number_a_row_are_refused(data, output, message):
    class Faulty(Ridge):
        def predict(self, X):
            return output(super().predict(X))

    with pytest.raises(InputError, match=f"Faulty.predict gave .*{message}"):
        ConformalRegressor(Faulty()).fit(*data[:2])
