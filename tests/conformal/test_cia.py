"""The one calibration, against Luo and Zhou's algorithms written out line by line."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cia_graph.conformal.cia import HeldOutSums, SumCalibration
from cia_graph.conformal.error_scale import ErrorScale
from cia_graph.conformal.selection import Wanted, calibrated


def the_papers_reach(sets, y, predicted, alpha):
    """Algorithm 1: the ⌈(1 + K)(1 − α)⌉-th smallest of the K sets' absolute errors, or ∞."""
    scores = sorted(abs(sum(y[i] - predicted[i] for i in items)) for items in sets)
    rank = math.ceil((1 + len(sets)) * (1 - Fraction(alpha, 100)))
    return [*scores, math.inf][rank - 1]


def random_sets(seed, n_sets):
    rng = np.random.default_rng(seed)
    sets = [rng.choice(60, rng.integers(1, 9), replace=False) for _ in range(n_sets)]
    y, predicted = rng.lognormal(size=(2, 60))
    residual = np.array([(y - predicted)[items].sum() for items in sets])
    sizes, one_block = np.array([len(items) for items in sets]), np.zeros(n_sets, int)
    # The plain score is to take no notice of these.
    spread, features = rng.lognormal(size=n_sets), rng.normal(size=(n_sets, 2))
    return sets, y, predicted, HeldOutSums(residual, spread, features, sizes, one_block)


def reaches(calibration, alpha, sizes):
    described = np.full(len(sizes), 7.0), np.ones((len(sizes), 2)), np.array(sizes)
    return calibration.errors_at(calibration.ends(alpha / 100, "both"), *described)


@given(st.integers(0, 99), st.integers(1, 120), st.integers(1, 99))
def test_the_plain_score_without_strata_is_algorithm_1(seed, n_sets, alpha):
    sets, y, predicted, sums = random_sets(seed, n_sets)
    reach = the_papers_reach(sets, y, predicted, alpha)
    found = calibrated(sums, Wanted("plain", False), recentring=0)
    assert reaches(found, alpha, [3]).ravel() == pytest.approx([-reach, reach], rel=1e-12)


@given(st.integers(0, 99), st.integers(10, 50))
def test_with_strata_it_is_algorithm_2(seed, alpha):
    sets, y, predicted, sums = random_sets(seed, 150)
    found = SumCalibration.of(sums, ErrorScale.fixed("plain", 2), np.array([3, 6]), recentring=0)
    expected = [
        the_papers_reach([items for items in sets if len(items) in sizes], y, predicted, alpha)
        for sizes in ((1, 2), (3, 4, 5), (6, 7, 8))
    ]
    assert reaches(found, alpha, [2, 3, 99])[1] == pytest.approx(expected, rel=1e-12)


def test_a_stratum_that_is_too_small_for_a_level_takes_all_the_scores_and_says_so():
    sets, y, predicted, sums = random_sets(0, 150)
    found = SumCalibration.of(sums, ErrorScale.fixed("plain", 2), np.array([2]), recentring=0)
    assert reaches(found, 2, [1])[1] == pytest.approx(the_papers_reach(sets, y, predicted, 2))
    assert "too few sums for this level" in found.remarks(0.02, "both")[0]
    assert found.remarks(0.2, "both") == []


def test_exact_sums_do_not_pay_for_open_ones():
    """Nineteen sums in twenty have no error, so the quantile of them all would be 0."""
    rng, n = np.random.default_rng(0), 20_000
    is_open = np.arange(n) % 20 == 0
    described = np.ones(n), np.empty((n, 0)), is_open.astype(int), np.zeros(n, int)
    sums = HeldOutSums(rng.normal(size=n) * is_open, *described)
    apart, together = (
        calibrated(held_out, Wanted("scaled"), 0).ends(0.1, "both")
        for held_out in (sums, replace(sums, sizes=np.ones(n, int)))
    )
    # The standard error of this quantile of 1,000 scores is 0.046.
    assert apart[:, 1] == pytest.approx([0, 1.645], abs=0.14)
    assert together[:, 1].tolist() == [0]


@pytest.mark.slow
@given(st.integers(0, 99), st.sampled_from(["plain", "scaled", "cqr"]), st.integers(1, 19))
def test_a_chance_is_the_highest_level_whose_bound_is_within_the_limit(seed, score, twentieths):
    sums, level = random_sets(seed, 399)[-1], twentieths / 20
    scale = ErrorScale(score, np.arange(9.0).reshape(3, 3) / 10, np.array([[-1, -1], [1, 1]]))
    found = SumCalibration.of(sums, scale, np.array([4]))
    described = sums.spread, sums.features, sums.sizes
    bounds = found.errors_at(found.ends(1 - level, "upper"), *described)[1]
    at, below = (found.chance_within(bounds + step, *described) for step in (1e-7, -1e-5))
    assert (below < level + 1e-9).all()
    assert (at >= level - 1e-9).all()
    # A stratum has over a hundred scores, of which two may be equal.
    assert (at < level + 0.03).all()
