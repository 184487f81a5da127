import numpy as np
import pytest
from scipy import stats

from cia_graph.planning.evidence.labels.bounds import centre_shift, pooled_quantile
from cia_graph.planning.evidence.labels.calibration import Calibration
from cia_graph.planning.query import Query
from cia_graph.planning.spread import Correlation


def calibration_of(scores, n_effective):
    folds, travelled = np.zeros(len(scores), int), np.ones(1, bool)
    return Calibration(np.sort(scores), folds, Correlation(), n_effective, travelled, (1, 1))


def test_shifting_the_centre_narrows_an_interval_for_skewed_errors():
    law, query = stats.lognorm(0.5, loc=-1), Query(0.1, "both", "cheapest", None)
    calibration = calibration_of(law.ppf((np.arange(10_000) + 0.5) / 10_000), 10_000)
    shift = centre_shift(calibration.scores, query)
    reach = pooled_quantile(calibration, query, shift)
    assert law.cdf(shift + reach) - law.cdf(shift - reach) == pytest.approx(0.9, abs=0.001)
    assert reach < 0.95 * pooled_quantile(calibration, query)


def test_a_confidence_allows_for_the_unknown_edges_being_a_sample_too():
    """With 300 labels and 300 unknown edges, the beta law for 300 scores alone reaches 83%."""
    rng, query, reached = np.random.default_rng(0), Query(0.1, "upper", "cheapest", 0.9), []
    for labels, unknown in rng.normal(size=(1000, 2, 300)):
        bound = pooled_quantile(calibration_of(labels, 300), query, unknown_share=1.0)
        reached.append(np.mean(unknown <= bound) >= 0.9)
    assert np.mean(reached) >= 0.9
