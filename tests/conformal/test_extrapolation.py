"""The calibrator when the split is not the fair one of the theorem."""

import numpy as np
import pytest

from cia_graph.conformal.calibrator import SumCalibrator
from cia_graph.conformal.extrapolation import variances_by_set
from cia_graph.errors import CoverageWarning


def shared(rng, shape):
    return rng.normal(size=shape) + 0.5 * rng.normal(size=(shape[0], 1))


def biased(rng, shape):
    return rng.normal(0.3, 1, shape)


def rare_jumps(rng, shape):
    """Most short sums hold no jump, and most long ones do."""
    return rng.normal(size=shape) * np.where(rng.random(shape) < 0.02, 20, 0.1)


def fitted(truth, unknown, method=None):
    sets = np.arange(truth.size).reshape(truth.shape).tolist()
    y, ones = np.where(unknown, np.nan, truth).ravel(), np.ones(truth.size)
    return SumCalibrator(method=method).fit(sets, y, 0 * ones, scale=ones)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cia_graph.errors.CoverageWarning")
@pytest.mark.parametrize(
    ("errors", "shape", "share", "method", "side"),
    [
        (shared, (300, 20), 0.8, "cia-split", "both"),
        (shared, (300, 20), 0.62, "cia-split", "both"),
        (shared, (25, 8), 0.62, "cia-split", "both"),
        (shared, (300, 20), 0.9, "cia-cqr", "upper"),
        (biased, (300, 20), 0.8, "cia-scaled", "upper"),
        (rare_jumps, (300, 60), 0.95, "cia-scaled", "both"),
    ],
)
def test_mostly_unknown_sums_are_covered(errors, shape, share, method, side):
    rng, coverage = np.random.default_rng(0), []
    for _ in range(30):
        truth = errors(rng, shape)
        lower, upper = (
            fitted(truth, rng.random(shape) < share, method).predict_interval(side=side).T
        )
        assert np.isfinite(upper).all()
        coverage.append(np.mean((lower <= truth.sum(1)) & (truth.sum(1) <= upper)))
    error = 3 * np.std(coverage) / np.sqrt(len(coverage))
    assert 0.9 - error <= np.mean(coverage) <= 0.99


def test_a_split_that_is_only_a_little_unfair_has_no_theorem():
    rng = np.random.default_rng(1)
    unknown = rng.permutation(200).reshape(25, 8) < 124
    guarantee = fitted(shared(rng, (25, 8)), unknown).guarantee()
    assert (guarantee.basis, guarantee.proven_level) == ("measurement", None)
    assert "widened" in guarantee.claim


def test_a_level_that_was_not_measured_is_not_said_to_be():
    rng = np.random.default_rng(2)
    calibrator = fitted(shared(rng, (300, 20)), rng.random((300, 20)) < 0.8)
    bases = [calibrator.guarantee(alpha=alpha).basis for alpha in (0.5, 0.2, 0.01, 0.005)]
    assert bases == ["none", "measurement", "measurement", "none"]


def test_sets_with_their_own_shares_of_unknown_items_void_the_theorem():
    rng = np.random.default_rng(3)
    unknown = rng.random((100, 20)) < np.resize([0.2, 0.8], (100, 1))
    calibrator = fitted(shared(rng, (100, 20)), unknown)
    with pytest.warns(CoverageWarning, match="cluster in some sets"):
        calibrator.predict_interval()
    assert calibrator.guarantee().basis == "none"


def test_bonferroni_has_no_theorem_and_warns_where_its_condition_fails():
    # Items in small sets err far more than the many in the one large set.
    rng = np.random.default_rng(4)
    sets = [*np.arange(200).reshape(100, 2), range(200, 10_000)]
    errors = rng.normal(size=10_000)
    y = np.where(rng.random(10_000) < 0.5, np.nan, errors)
    calibrator = SumCalibrator(method="bonferroni-split")
    guarantee = calibrator.fit(sets, y, np.zeros(10_000)).guarantee()
    assert (guarantee.basis, guarantee.proven_level) == ("none", None)
    assert "of the known sums" not in str(guarantee)
    y[:200] *= 10
    with pytest.warns(CoverageWarning) as caught:
        calibrator.fit(sets, y, np.zeros(10_000)).predict_interval()
    assert "of the known sums" in str(caught[0].message)


def test_a_sets_own_errors_move_its_shared_error_as_on_paper():
    # Prior variance 1/2 and two errors of variance 1/2: the posterior is N(2/3, 1/6).
    apart, together = variances_by_set(np.array([3.0, 3.0]), np.array([0, 0]), np.array([0.5, 0.2]))
    assert apart == pytest.approx([0.5, 0.8])
    assert together == pytest.approx([4 / 9 + 1 / 6, 0.2])
