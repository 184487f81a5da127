import numpy as np
import pytest

from cia_graph.network.paths import Paths
from cia_graph.planning.evidence.labels.calibration import resampled_scores
from cia_graph.planning.spread import Correlation


def scores_at(rate, length):
    """Every error is 1 with scale 1, so a sum of n edges scores n / √n."""
    paths = Paths.from_lists([range(length)] * 500)
    ones, rng = np.ones(len(paths.edges)), np.random.default_rng(0)
    return resampled_scores(paths, ones, ones, rate * ones, paths.edges, Correlation(), rng)[0]


def test_pieces_are_joined_to_the_size_of_the_unknown_sums():
    assert scores_at(8, length=2) == pytest.approx(4.0)


@pytest.mark.parametrize(("rate", "length"), [(0.25, 60), (2.5, 6)])
def test_a_fractional_rate_is_met_on_average(rate, length):
    sizes = scores_at(rate, length) ** 2
    assert sizes.mean() == pytest.approx(15, abs=4 * sizes.std() / np.sqrt(len(sizes)))
