from types import SimpleNamespace

import numpy as np
import pytest

from cia_graph.models.kriging.process import RootLearner
from cia_graph.models.learning.task import Task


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
