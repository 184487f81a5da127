import numpy as np
import pytest

from cia_graph.network.outliers import outliers

COSTS = [31.0, 28, 44, 39, 52, 22, 41, 0, np.nan]


@pytest.mark.parametrize(
    "wild", [[999], [9999.9], [1e4], [-9999], [65535], [123456], [9999, 9999, 1e6], [1e300]]
)
def test_markers_and_slips(wild):
    found = outliers(np.array(COSTS + wild))
    assert found.tolist() == [False] * len(COSTS) + [True] * len(wild)


@pytest.mark.parametrize(
    "values", [[], [np.nan], [1, 1, 1000], [*COSTS, 1000], [800, 900, 999], [0, 0, 0, 0, 0, 0, 7]]
)
def test_ordinary_values(values):
    assert not outliers(np.array(values, dtype=float)).any()


def test_a_heavy_tail_is_left_alone():
    samples = np.random.default_rng(0).lognormal(3, 1.5, (200, 300))
    assert sum(outliers(sample).any() for sample in samples) <= 2
