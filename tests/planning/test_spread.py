import numpy as np
import pytest

from cia_graph.network.paths import Paths
from cia_graph.planning.spread import FADE, Correlation, OnePathSums


def correlation_matrix(n, near, far):
    matrix = np.eye(n)
    for i in range(n):
        for j in range(n):
            if i != j:
                matrix[i, j] = far + (near * FADE[abs(i - j) - 1] if abs(i - j) <= len(FADE) else 0)
    return matrix


def test_variance_is_the_quadratic_form():
    rng = np.random.default_rng(0)
    lengths = [3, 0, 1, 20, 2, 9]
    scales = [rng.random(n) * (rng.random(n) < 0.7) for n in lengths]
    correlation = Correlation(0.3, 0.05)
    expected = [s @ correlation_matrix(len(s), 0.3, 0.05) @ s for s in scales]
    paths = Paths.from_lists([range(n) for n in lengths])
    assert correlation.variances(paths, np.concatenate(scales)) == pytest.approx(expected)


def test_one_path_gets_the_figures_of_a_batch_exactly():
    rng = np.random.default_rng(0)
    centre, scale = rng.random(50), rng.random(50) * (rng.random(50) < 0.7)
    paths = Paths.from_lists([rng.integers(50, size=n) for n in (3, 0, 1, 20, 2, 9)])
    correlation = Correlation(0.3, 0.05)
    variances = correlation.variances(paths, scale[paths.edges])
    sums = OnePathSums(correlation, scale, centre, scale > 0)
    expected = np.column_stack([variances, paths.sum(centre), paths.sum(scale > 0)])
    assert [sums(edges) for edges in paths] == expected.tolist()
    with pytest.raises(IndexError):
        sums(np.array([50]))


@pytest.mark.parametrize(("near", "far"), [(0.0, 0.0), (0.4, 0.1)])
def test_the_correlation_is_recovered_from_half_of_the_edges(near, far):
    rng, n_paths, length = np.random.default_rng(1), 4000, 20
    errors = rng.multivariate_normal(
        np.zeros(length), correlation_matrix(length, near, far), n_paths
    )
    held = (rng.random(errors.size) < 0.5).astype(float)
    paths = Paths.from_lists([range(length)] * n_paths)
    found = Correlation.fitted(paths, 3 * errors.ravel() * held, held, held.sum())
    # About 20,000 neighbouring pairs are seen, so a standard error is near 0.007.
    assert (found.near, found.far) == pytest.approx((near, far), abs=0.03)
