"""The methods against MAPIE, and against the papers' formulas refitted by hand."""

import math
import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mapie.conformity_scores import AbsoluteConformityScore
from mapie.regression import CrossConformalRegressor, SplitConformalRegressor
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, QuantileRegressor, Ridge
from sklearn.model_selection import KFold, LeaveOneOut, ShuffleSplit
from sklearn.tree import DecisionTreeRegressor

from cia_graph.regression.regressor import ConformalRegressor


def q_plus(values, alpha):
    rank = math.ceil((1 - Fraction(str(alpha))) * (len(values) + 1))
    return np.sort(values, axis=0)[rank - 1]


def q_minus(values, alpha):
    return np.sort(values, axis=0)[math.floor(Fraction(str(alpha)) * (len(values) + 1)) - 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "theirs", "cv"),
    [
        ("cv+", "plus", KFold(5, shuffle=True, random_state=0)),
        ("cv+", "plus", KFold(7)),
        ("jackknife", "base", LeaveOneOut()),
        ("jackknife+", "plus", LeaveOneOut()),
        ("jackknife-minmax", "minmax", LeaveOneOut()),
    ],
)
@pytest.mark.parametrize("symmetric", [True, False])
def test_resampled_intervals_equal_mapies(data, method, theirs, cv, symmetric):
    X, y, new = data
    alphas = [0.1, 0.15, 0.3]
    rival = CrossConformalRegressor(
        Ridge(),
        confidence_level=[1 - alpha for alpha in alphas],
        conformity_score=AbsoluteConformityScore(sym=symmetric),
        method=theirs,
        cv=cv,
    )
    _, expected = rival.fit_conformalize(X, y).predict_interval(new)
    model = ConformalRegressor(Ridge(), method=method, cv=cv).fit(X, y)
    for column, alpha in enumerate(alphas):
        found = model.predict_interval(new, alpha if symmetric else (alpha / 2, alpha / 2))
        np.testing.assert_allclose(found, expected[:, :, column], rtol=0, atol=1e-9)


@pytest.mark.parametrize(("n", "alpha", "rank"), [(59, 0.05, 57), (99, 0.45, 55)])
def test_a_whole_number_rank_is_not_rounded_up(n, alpha, rank):
    """Here MAPIE 1.6 goes one score further out, as (n + 1)(1 − α) is inexact in floats."""
    model = ConformalRegressor(DummyRegressor(strategy="constant", constant=0), cv=3)
    model.fit(np.zeros((n, 1)), np.arange(1, n + 1))
    assert model.predict_interval([[0]], alpha).tolist() == [[-rank, rank]]


def test_split_equals_mapies(data):
    X, y, new = data
    model = ConformalRegressor(Ridge(), method="split", cv=[(range(20), range(20, 40))]).fit(X, y)
    rival = SplitConformalRegressor(Ridge().fit(X[:20], y[:20]), confidence_level=0.9)
    centres, expected = rival.conformalize(X[20:], y[20:]).predict_interval(new)
    np.testing.assert_allclose(model.predict_interval(new), expected[:, :, 0], rtol=0, atol=1e-9)
    np.testing.assert_allclose(model.predict(new), centres)


@pytest.mark.parametrize("method", ["naive", "jackknife", "jackknife+", "jackknife-minmax"])
def test_barbers_intervals_equal_their_formulas(data, method):
    X, y, new = data
    whole = Ridge().fit(X, y)
    without = [Ridge().fit(np.delete(X, i, 0), np.delete(y, i)) for i in range(len(y))]
    left_out = np.array([fit.predict(new) for fit in without])
    fitted = whole.predict(X) if method == "naive" else np.diag([fit.predict(X) for fit in without])
    signed = (y - fitted)[:, None]
    low, high = {
        "jackknife+": (left_out, left_out),
        "jackknife-minmax": (left_out.min(axis=0), left_out.max(axis=0)),
    }.get(method, [whole.predict(new)] * 2)

    model = ConformalRegressor(Ridge(), method=method).fit(X, y)
    for alpha, expected in {
        0.1: [q_minus(low - abs(signed), 0.1), q_plus(high + abs(signed), 0.1)],
        (0.05, 0.15): [q_minus(low + signed, 0.05), q_plus(high + signed, 0.15)],
        (0, 0.1): [np.full(len(new), -np.inf), q_plus(high + signed, 0.1)],
        (0.1, 0): [q_minus(low + signed, 0.1), np.full(len(new), np.inf)],
    }.items():
        np.testing.assert_allclose(model.predict_interval(new, alpha).T, expected)


def test_jackknife_plus_equals_the_closed_form_where_least_squares_is_unstable():
    rng = np.random.default_rng(0)
    X, y, new = rng.normal(size=(20, 20)), rng.normal(size=20), rng.normal(size=(5, 20))
    inverse = np.linalg.inv(X)
    precision = inverse.T @ inverse
    residuals = precision @ y / np.diag(precision)
    left_out = (new @ inverse @ y) - (new @ inverse * residuals).T
    reach = abs(residuals)[:, None]
    model = ConformalRegressor(LinearRegression(fit_intercept=False), method="jackknife+")
    np.testing.assert_allclose(
        model.fit(X, y).predict_interval(new).T,
        [q_minus(left_out - reach, 0.1), q_plus(left_out + reach, 0.1)],
    )


@pytest.mark.parametrize(
    ("options", "beta", "votes"),
    [({}, 0.1, 3), ({"tau": 0.2, "lam": 1}, 0.2, 2), ({"left_skewed": True}, 0.2, 3)],
)
def test_multi_split_cqr_equals_the_vote_of_single_splits(data, options, beta, votes):
    X, y, new = data
    cv, estimator = ShuffleSplit(5, test_size=20, random_state=0), QuantileRegressor(alpha=0)
    labels, held = np.linspace(-12, 12, 300), 0
    for gamma, (train, test) in zip([0.1, 0.3, 0.1, 0.3, 0.1], cv.split(X), strict=True):
        pair = [
            QuantileRegressor(quantile=level, alpha=0).fit(X[train], y[train])
            for level in (gamma, 1 - gamma)
        ]
        low, high = np.sort([fit.predict(X[test]) for fit in pair], axis=0)
        reach = q_plus(np.maximum(low - y[test], y[test] - high), beta)
        low, high = np.sort([fit.predict(new) for fit in pair], axis=0)
        held += (low - reach <= labels[:, None]) & (labels[:, None] <= high + reach)

    model = ConformalRegressor(estimator, method="multi-split", cv=cv, cqr_quantile=(0.1, 0.3))
    sets = model.set_params(**options).fit(X, y).predict_set(new, 0.2)
    found = [sets.contains(np.full(len(new), label)) for label in labels]
    np.testing.assert_array_equal(found, held >= votes)


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), alpha=st.sampled_from([0.1, 0.2, 0.35, 0.5]))
def test_jackknife_plus_lies_between_leave_one_out_cross_and_minmax(seed, alpha):
    rng = np.random.default_rng(seed)
    X, y, new = rng.normal(size=(12, 2)), rng.standard_cauchy(12), rng.normal(size=(20, 2))
    model = ConformalRegressor(DecisionTreeRegressor(random_state=0), cv=LeaveOneOut())
    cross = model.set_params(method="cross").fit(X, y).predict_interval(new, alpha)
    plus = model.set_params(method="jackknife+").fit(X, y).predict_interval(new, alpha)
    minmax = model.set_params(method="jackknife-minmax").predict_interval(new, alpha)
    nested = [minmax[:, 0], plus[:, 0], cross[:, 0], cross[:, 1], plus[:, 1], minmax[:, 1]]
    assert (np.diff(nested, axis=0) >= 0).all()


@pytest.mark.parametrize(
    ("method", "sentence"),
    [
        ("naive", "0.9 − 4√ν .* more than 0.15 "),
        ("jackknife", "0.9 − 2√ν .* more than 0.3 "),
        ("jackknife+", "0.9 − 4√ν .* more than 0.15 "),
    ],
)
def test_inflated_intervals_equal_their_formulas(data, method, sentence):
    """Barber et al., section 5.3 and equation 18."""
    X, y, new = data
    whole = Ridge().fit(X, y)
    without = [Ridge().fit(np.delete(X, i, 0), np.delete(y, i)) for i in range(len(y))]
    R = abs(y - np.diag([fit.predict(X) for fit in without]))
    if method == "jackknife+":
        mu = np.array([fit.predict(new) for fit in without])
        expected = [q_minus(mu - R[:, None], 0.1) - 0.3, q_plus(mu + R[:, None], 0.1) + 0.3]
    else:
        reach = q_plus(R if method == "jackknife" else abs(y - whole.predict(X)), 0.1) + 0.3
        expected = [whole.predict(new) - reach, whole.predict(new) + reach]

    model = ConformalRegressor(Ridge(), method=method).fit(X, y)
    before = model.guarantee()
    np.testing.assert_allclose(model.set_params(epsilon=0.3).predict_interval(new).T, expected)
    after = model.guarantee()
    assert re.search(sentence, after.claim)
    assert (after.basis, after.proven_level) == (before.basis, before.proven_level)


def test_multi_split_with_a_learner_and_a_size_for_each_split_equals_algorithm_2(data):
    X, y, new = data
    learners = [Ridge(), DecisionTreeRegressor(max_depth=2, random_state=0), DummyRegressor()]
    rng = np.random.default_rng(0)
    splits = [np.split(rng.permutation(40), [40 - m]) for m in (10, 15, 20, 25, 30)]
    alpha, tau = 0.2, 0.5
    labels, held = np.linspace(-12, 12, 300)[:, None], 0
    for b, (train, test) in enumerate(splits):
        mu = clone(learners[b % 3]).fit(X[train], y[train]).predict
        held += abs(labels - mu(new)) <= q_plus(abs(y[test] - mu(X[test])), alpha * (1 - tau))

    model = clone(ConformalRegressor(learners, method="multi-split", cv=splits)).fit(X, y)
    sets = model.predict_set(new, alpha)
    found = [sets.contains(np.full(len(new), label)) for label in labels]
    np.testing.assert_array_equal(found, held / len(splits) > tau)
    assert model.guarantee(alpha).proven_level == 0.8
