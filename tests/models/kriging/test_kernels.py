import numpy as np
import pytest

from cia_graph.models.predict import shared_features


@pytest.fixture(scope="module")
def kernels(town):
    return shared_features(town, "kriging").kernels[0]


def each_in_full(kernels):
    return [kernels.combined(one, kernels.dense()) for one in np.eye(len(kernels), dtype="f")]


def test_every_kernel_is_a_covariance(kernels):
    for kernel in each_in_full(kernels.among(np.arange(len(kernels.values)) < 150)):
        np.testing.assert_allclose(kernel, kernel.T, atol=1e-5)
        assert kernel.any()
        assert np.linalg.eigvalsh(kernel).min() > -1e-3


def test_a_subset_and_inner_products_agree_with_the_full_matrices(kernels):
    rng = np.random.default_rng(0)
    chosen = rng.random(len(kernels.values)) < 0.3
    wanted = np.array([kernel[chosen][:, chosen] for kernel in each_in_full(kernels)])
    fewer, matrix = kernels.among(chosen), rng.random(wanted.shape[1:], dtype=np.float32)
    np.testing.assert_allclose(each_in_full(fewer), wanted, atol=1e-5)
    found = fewer.inner_products(matrix, fewer.dense())
    np.testing.assert_allclose(found, (wanted * matrix).sum(axis=(1, 2)), rtol=1e-4, atol=0.01)
