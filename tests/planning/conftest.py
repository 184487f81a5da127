import numpy as np
import pytest

from cia_graph import RoutePlanner


@pytest.fixture(scope="session")
def planner(town, hide):
    return RoutePlanner(model="constant", random_state=0).fit(hide(town, 0.3))


@pytest.fixture(scope="session")
def pairs(town):
    return np.random.default_rng(5).choice(town.node_ids, size=(300, 2))
