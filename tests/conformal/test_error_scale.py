import numpy as np
import pytest

from cia_graph.conformal.error_scale import ErrorScale


@pytest.fixture(scope="module")
def skewed():
    """The upper side grows with the feature, and the lower does not."""
    rng, n = np.random.default_rng(0), 8000
    feature, normal, spreads = rng.uniform(-1, 1, n), rng.normal(size=n), rng.uniform(1, 2, n)
    errors = spreads * (0.3 * feature + normal * np.where(normal > 0, np.exp(feature), 0.5))
    features = feature[:, None]
    return ErrorScale.fitted(errors, spreads, features, np.ones(n), n), errors, spreads, features


def test_the_location_and_both_scales_are_recovered(skewed):
    expected = [[0, 0.3], [np.log(0.5), 0], [0, 1]]
    # A slope's standard error is near 0.03.
    assert skewed[0].coefficients == pytest.approx(np.array(expected), abs=0.1)


def test_errors_undo_scores(skewed):
    scale, _, spreads, features = skewed
    for score in (-1.5, 0.0, 2.0):
        errors = scale.errors(score, spreads, features)
        assert scale.scores(errors, spreads, features) == pytest.approx(score, abs=1e-9)


def test_nothing_is_extrapolated(skewed):
    far, edge = skewed[0].errors(1.0, np.ones(2), np.array([[50.0], [1.0]]))
    assert far == edge
