import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone

from cia_graph.conformal.calibrator import SumCalibrator
from cia_graph.conformal.methods import METHODS
from cia_graph.errors import CiaGraphError, CoverageWarning, InputError

NAN = np.nan


def pairs(errors, **options):
    """One set for each error: a calibration item with that error, and an unknown item."""
    n = len(errors)
    sets = [[k, n + k] for k in range(n)]
    return SumCalibrator().fit(sets, [*errors, *[NAN] * n], np.zeros(2 * n), **options)


def test_a_set_is_not_calibrated_on_its_own_score():
    upper = pairs(range(1, 11)).predict_interval(alpha=0.1, unknown_only=True)[:, 1]
    assert upper == pytest.approx([10] * 9 + [9])


def test_eight_other_scores_are_too_few_and_it_says_so():
    calibrator = pairs(range(9))
    with pytest.warns(CoverageWarning, match="9 of 9 .* needs scores from 9 other sets"):
        assert (calibrator.predict_interval(alpha=0.1) == [-np.inf, np.inf]).all()
    assert "unbounded" in str(calibrator.guarantee(alpha=0.1))
    assert np.isfinite(calibrator.predict_interval(alpha=0.2)).all()


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"normal-hetero"}))
def test_no_calibration_item_gives_no_bound(method):
    calibrator = SumCalibrator(method=method).fit([[0], [1]], [NAN, NAN], [1, 1], scale=[1, 1])
    with pytest.warns(CoverageWarning, match="2 of 2 intervals are unbounded"):
        assert (calibrator.predict_interval() == [-np.inf, np.inf]).all()


@pytest.mark.parametrize("method", METHODS)
def test_sets_with_no_unknown_item_are_exact(method):
    calibrator = SumCalibrator(method=method).fit([[0, 1, 1], []], [2, 3], [0, 0], scale=[1, 1])
    assert calibrator.predict_interval(side="upper").tolist() == [[8, 8], [0, 0]]


def test_training_items_count_exactly_and_need_no_predictions():
    sets = [[0, 1, 2], [3, 4]]
    y, centre = [100, 1, NAN, 4, NAN], [NAN, 0, 10, 2, 20]
    calibrator = SumCalibrator().fit(sets, y, centre, calibration=[False, True, False, True, False])
    assert calibrator.predict().tolist() == [111, 24]
    assert calibrator.predict_interval(alpha=0.5) == pytest.approx(np.array([[109, 113], [23, 25]]))


def test_an_upper_bound_uses_signed_errors():
    bounds = pairs([-9, -8, -7, -6]).predict_interval(alpha=0.25, side="upper", unknown_only=True)
    assert bounds[:, 1] == pytest.approx([-6, -6, -6, -7])
    assert np.isneginf(bounds[:, 0]).all()


def test_scales_choose_the_scaled_score():
    calibrator = pairs([2, 2, 2], scale=[1, 1, 1, 1, 3, 5])
    assert calibrator.guarantee().method == "cia-scaled"
    assert calibrator.predict_interval(alpha=0.5, unknown_only=True)[:, 1] == pytest.approx(
        [2, 6, 10]
    )


@pytest.mark.parametrize("free", [0, 5])
def test_items_pinned_at_scale_zero_give_tight_finite_intervals(free):
    scale = [1] * free + [0] * (40 - free)
    bounds = pairs([1] * free + [1e-13] * (20 - free), scale=scale).predict_interval(
        unknown_only=True
    )
    assert np.abs(bounds).max() < 1e-5
    assert (bounds[:, 1] >= 1e-13).all()


def test_rounding_does_not_push_a_tied_sum_outside():
    for centre in np.linspace(0.01, 9.99, 60):
        sets = [[k] for k in range(11)]
        low, high = (
            SumCalibrator().fit(sets, [0.1] * 10 + [NAN], [centre] * 11).predict_interval()[10]
        )
        assert low <= 0.1 <= high


def test_crossed_quantiles_are_put_in_order_and_an_empty_interval_is_its_midpoint():
    sets, y = [[0], [1], [2], [3]], [0, 0, NAN, NAN]
    wide = np.array([5, 5, 7, 1])
    for quantiles in ({0.25: -wide, 0.75: wide}, {0.25: wide, 0.75: -wide}):
        calibrator = SumCalibrator(method="cia-cqr").fit(sets, y, [0] * 4, quantiles=quantiles)
        assert calibrator.predict_interval(alpha=0.5)[2:].round(9).tolist() == [[-2, 2], [0, 0]]


def test_quantiles_at_other_levels_follow_the_normal_curve():
    quantiles = {0.05: [-1.6448536], 0.5: [0], 0.95: [1.6448536]}
    calibrator = SumCalibrator(method="normal-hetero").fit([[0]], [NAN], [0], quantiles=quantiles)
    assert calibrator.predict_interval(alpha=0.05)[0] == pytest.approx([-1.959964, 1.959964])


def test_every_form_of_sets_gives_the_same():
    dense = np.array([[1, 0, 1, 0], [0, 1, 0, 1]], dtype=bool)
    forms = [dense, sparse.coo_matrix(dense), [{0, 2}, {1, 3}], np.array([[0, 2], [1, 3]])]
    for sets in forms:
        bounds = SumCalibrator().fit(sets, [1, 2, NAN, NAN], [0] * 4).predict_interval(alpha=0.5)
        assert bounds.round(9).tolist() == [[-1, 3], [1, 3]]


def test_the_guarantee_follows_the_sets_and_the_split():
    def promise(sets, y, method=None):
        return SumCalibrator(method=method).fit(sets, y, np.zeros(len(y))).guarantee()

    assert pairs(range(20)).guarantee().proven_level == 0.9
    whole = promise([[k] for k in range(100)], [1] * 95 + [NAN] * 5)
    assert (whole.basis, "exchangeable" in whole.claim) == ("theorem", True)
    lopsided = promise(np.arange(200).reshape(20, 10), ([1] + [NAN] * 9) * 20)
    assert (lopsided.basis, lopsided.proven_level) == ("measurement", None)
    assert lopsided.failed_assumptions == ("180 items are unknown against 20 that calibrate",)
    unlike = promise([*np.arange(30)[:, None], range(30, 60)], [1] * 30 + [NAN] * 30)
    assert "unknown sets hold 30 items" in str(unlike)
    chain = [[k, k + 1] for k in range(99)], [1, NAN] * 50
    assert promise(*chain).basis == "measurement"
    assert promise(*chain, "cia-split-stratified").proven_level is None
    assert promise(*chain, "normal-homo").basis == "none"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sets": [[0], [2]]}, "set 1 holds item 2"),
        ({"sets": [[-1]]}, "set 0 holds item -1"),
        ({"sets": [[0.5]]}, "as integers"),
        ({"sets": [0, 1]}, "list of item positions"),
        ({"sets": np.array([[1, 1]])}, "could be a 0/1 matrix"),
        ({"sets": sparse.csr_array([[1, 1, 1]])}, "2 columns"),
        ({"sets": sparse.csr_array([[0.5, 1]])}, "must count"),
        ({"y": [np.inf, 1]}, "y is infinite at item 0"),
        ({"y": ["a", 1]}, "y must hold numbers"),
        ({"centre": [1]}, "centre has 1 items"),
        ({"centre": [1, NAN]}, "centre is not a finite number at item 1"),
        ({"scale": [1, -1]}, "scale is negative at item 1"),
        ({"quantiles": {0.5: [1, 1]}}, "two or more levels"),
        ({"calibration": [0, 1]}, "True or False"),
        ({"calibration": [True, True]}, "where y is unknown at item 1"),
    ],
)
def test_bad_arrays_are_named(change, message):
    with pytest.raises(InputError, match=message):
        SumCalibrator().fit(**{"sets": [[0, 1]], "y": [1, NAN], "centre": [0, 0], **change})


def test_bad_options_are_named():
    with pytest.raises(InputError, match="method must be one of"):
        SumCalibrator(method="cia")
    with pytest.raises(InputError, match="correlation"):
        SumCalibrator(correlation=2)
    with pytest.raises(InputError, match="needs `quantiles`"):
        SumCalibrator(method="cia-cqr").fit([[0]], [1], [1])
    with pytest.raises(InputError, match="side"):
        pairs([1]).predict_interval(side="lower")
    with pytest.raises(CiaGraphError, match="not fitted"):
        SumCalibrator().predict()


def test_importing_it_loads_nothing_heavy():
    code = "import sys, cia_graph.conformal.calibrator; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"sklearn", "scipy.stats", "torch", "matplotlib"} & set(loaded)


def test_it_follows_scikit_learns_protocol_for_parameters():
    calibrator = SumCalibrator(correlation=0.2).fit([[0, 1]], [1, NAN], [0, 0])
    copy = clone(calibrator).set_params(method="cia-cqr")
    assert copy.get_params() == {"method": "cia-cqr", "correlation": 0.2, "random_state": 0}
    with pytest.raises(CiaGraphError, match="not fitted"):
        copy.predict()
    for wrong in ({"method": "cia"}, {"alpha": 0.1}):
        with pytest.raises(InputError, match="must be one of"):
            copy.set_params(**wrong)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["cia-scaled", "cia-cqr", "normal-homo", "normal-hetero"])
@pytest.mark.parametrize("factor", [1e-300, 1e300])
def test_extreme_labels_give_the_same_bounds_in_their_own_unit(method, factor):
    sets, y = [[k, 20 + k] for k in range(20)], np.array([*range(20), *[NAN] * 20])
    plain, extreme = (
        SumCalibrator(method=method).fit(sets, y * f, np.full(40, 5 * f), scale=np.full(40, f))
        for f in (1, factor)
    )
    np.testing.assert_allclose(extreme.predict() / factor, plain.predict())
    np.testing.assert_allclose(
        extreme.predict_interval() / factor, plain.predict_interval(), atol=1e-9
    )
