from types import SimpleNamespace

import numpy as np
import pytest

from cia_graph.models.kriging import RootLearner
from cia_graph.models.learning.task import Task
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


def test_the_answer_has_the_moments_of_a_normal_variables_square():
    """Roots of 1 and 3 have mean 2 and deviation 1, so the learner says the root is N(3, 0.5²)."""
    seen = []

    def train(task):
        seen.append(task.values)
        return SimpleNamespace(errors=None, predict=lambda _: (np.ones(3), np.full(3, 0.5)))

    task = Task(None, np.array([0.0, 8.0, np.nan]), np.ones(3), np.arange(3), floor=-1.0)
    centre, scale = RootLearner(train, task).predict(task)
    np.testing.assert_allclose(seen[0], [-1, 1, np.nan])
    assert centre[2] == pytest.approx(-1 + 9.25)
    assert scale[2] ** 2 == pytest.approx(81 + 6 * 9 * 0.25 + 3 * 0.0625 - 9.25**2)
