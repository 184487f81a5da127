"""Theorem 4.1, Theorem 5.2 and Proposition 1: by simulation, and exactly over every split."""

import itertools

import numpy as np
import pytest

from cia_graph.conformal import strata
from cia_graph.conformal.calibrator import SumCalibrator
from cia_graph.conformal.index_sets import as_matrix, from_codes
from cia_graph.conformal.methods import METHODS
from cia_graph.conformal.predictions import Predictions
from cia_graph.conformal.split import Scoring, Split

CIA = [method for method in METHODS if method.startswith("cia")]


def misses(method, sets, y, scale, unknown, alpha, side="both"):
    """The number of unknown parts that are missed, and the number that there are."""
    model = Predictions.normal(np.zeros(len(y)), scale)
    scoring = Scoring(
        centre=model.centre, scale=scale, quantile=model.quantile, alphas=(alpha,), side=side
    )
    split = Split(scoring, sets, y, calibration=~unknown, unknown=unknown)
    low, high = METHODS[method](split)
    truth = split.unknown.sum(y)
    return np.count_nonzero((truth < low) | (truth > high)), len(truth)


def skewed_groups(rng, n_groups):
    """Groups of 1 to 12 items whose errors are biased, heavy-tailed and shared within a group."""
    codes = np.repeat(np.arange(n_groups), rng.integers(1, 13, n_groups))
    scale = rng.lognormal(size=len(codes))
    y = 0.5 + rng.standard_t(3, n_groups)[codes] + scale * rng.exponential(size=len(codes))
    return codes, y, scale


@pytest.mark.slow
@pytest.mark.parametrize("side", ["both", "upper"])
@pytest.mark.parametrize("method", CIA)
def test_disjoint_groups_are_covered_at_the_level(method, side):
    rng = np.random.default_rng(0)
    coverage = []
    for _ in range(200):
        codes, y, scale = skewed_groups(rng, 150)
        unknown = rng.random(len(y)) < 0.5
        missed, asked = misses(method, from_codes(codes, 150), y, scale, unknown, 0.1, side)
        coverage.append(1 - missed / asked)
    error = 3 * np.std(coverage) / np.sqrt(len(coverage))
    rounding_up = 1 / 45 if "stratified" in method else 1 / 130
    assert 0.9 - error <= np.mean(coverage) <= 0.9 + rounding_up + error


def exact_coverage(method, sets, y, alpha):
    splits = itertools.product([False, True], repeat=len(y))
    counts = [misses(method, sets, y, 1 + y**2, np.array(split), alpha) for split in splits]
    missed, asked = np.sum(counts, axis=0)
    return 1 - missed / asked


@pytest.mark.slow
@pytest.mark.parametrize("method", CIA)
def test_dropping_sets_with_no_calibration_item_keeps_the_theorem(method, monkeypatch):
    monkeypatch.setattr(strata, "SPARE_SCORES", 1)
    sets = as_matrix([[0], [1], [2], [3, 4], [5, 6, 7]])
    y = np.random.default_rng(1).normal(1, 2, 8)
    assert 0.5 <= exact_coverage(method, sets, y, alpha=0.5) < 0.8


def test_overlapping_sets_are_covered_at_the_proven_level():
    sets = [[0, 1], [1, 2], [3, 4], [4, 5], [6], [7], [8]]
    y = np.random.default_rng(2).normal(1, 2, 9)
    seen = np.where(np.arange(9) % 2, y, np.nan)
    proven = SumCalibrator().fit(sets, seen, np.zeros(9)).guarantee(alpha=0.4).proven_level
    assert proven == pytest.approx(0.6 - 1 / (4 * 0.75 + 3 * 0.5))
    assert exact_coverage("cia-split", as_matrix(sets), y, alpha=0.4) >= proven


def test_whole_labelled_groups_calibrate_whole_unknown_ones():
    rng = np.random.default_rng(3)
    missed = []
    for _ in range(300):
        codes, y, scale = skewed_groups(rng, 39)
        missed.append(
            misses("cia-split", from_codes(codes, 39), y, scale, codes >= 19, 0.1)[0] / 20
        )
    assert np.mean(missed) == pytest.approx(0.1, abs=3 * np.std(missed) / np.sqrt(300))
