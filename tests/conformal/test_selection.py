"""Errors are made to suit one calibration, and that one has to be chosen."""

import numpy as np
import pytest

from cia_graph import InputError
from cia_graph.conformal.cia import HeldOutSums
from cia_graph.conformal.selection import Wanted, calibrated, features_help


def sums_with(size_of_error, n=4000, seed=0):
    rng = np.random.default_rng(seed)
    spread, feature, sizes = rng.lognormal(0, 0.7, n), rng.uniform(-1, 1, n), rng.integers(1, 3, n)
    residual = size_of_error(spread, feature, sizes) * rng.normal(size=n)
    return HeldOutSums(residual, spread, feature[:, None], sizes, np.arange(n) % 20)


CASES = {
    ("plain", 1): lambda spread, feature, sizes: 1.0,
    ("scaled", 1): lambda spread, feature, sizes: spread,
    ("cqr", 1): lambda spread, feature, sizes: spread * np.exp(feature),
    ("scaled", 2): lambda spread, feature, sizes: spread * sizes**2,
}


@pytest.mark.parametrize("expected", CASES)
def test_the_calibration_that_suits_the_errors_is_chosen_and_covers(expected):
    found, new = (
        calibrated(sums_with(CASES[expected]), Wanted()),
        sums_with(CASES[expected], seed=1),
    )
    assert (found.scale.name, found.n_strata) == expected
    lower, upper = found.errors_at(found.ends(0.1, "both"), new.spread, new.features, new.sizes)
    covered = np.mean((lower <= new.residual) & (new.residual <= upper))
    assert covered == pytest.approx(0.9, abs=3 * np.sqrt(2 * 0.09 / 4000))


def test_chance_seldom_unseats_the_usual_score():
    chosen = [calibrated(sums_with(CASES["scaled", 1], 400, seed), Wanted()) for seed in range(12)]
    assert (
        sum(
            (calibration.scale.name, calibration.n_strata) == ("scaled", 1)
            for calibration in chosen
        )
        >= 11
    )


def test_a_feature_helps_if_errors_follow_it_and_not_if_one_day_alone_did():
    assert features_help(sums_with(CASES["cqr", 1]), slice(0, 1))
    sums = sums_with(CASES["scaled", 1])
    sums.residual[(sums.blocks == 0) & (sums.features[:, 0] > 0)] *= 20
    assert not features_help(sums, slice(0, 1))


def test_a_choice_is_disclosed_and_a_fixed_one_is_obeyed():
    sums = sums_with(CASES["plain", 1])
    assert "also chose the score" in calibrated(sums, Wanted()).remarks(0.1, "both")[0]
    fixed = calibrated(sums, Wanted("cqr", True))
    assert (fixed.scale.name, fixed.n_strata, fixed.remarks(0.1, "both")) == ("cqr", 2, [])


def test_too_few_sums_fall_back_and_say_so():
    found = calibrated(sums_with(CASES["cqr", 1], n=20), Wanted("cqr", True))
    assert (found.scale.name, found.n_strata, found.is_bounded(0.1, "both")) == ("scaled", 1, True)
    of_score, of_strata = found.remarks(0.1, "both")
    assert "too few held-out sums to fit CQR" in of_score
    assert "for strata" in of_strata


@pytest.mark.parametrize("n", [0, 1, 8])
def test_too_few_for_any_is_unbounded(n):
    assert not calibrated(sums_with(CASES["plain", 1], n), Wanted(), 0).is_bounded(0.1, "both")


@pytest.mark.parametrize("wanted", [{"score": "best"}, {"strata": 3}])
def test_what_cannot_be_wanted_is_refused(wanted):
    with pytest.raises(InputError, match=next(iter(wanted))):
        Wanted(**wanted)
