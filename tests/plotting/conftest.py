import matplotlib
import pytest
from matplotlib import pyplot

from cia_graph.planning.planner import RoutePlanner

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def town(town, hide):
    """A small network with coordinates in km, and a third of its times unknown."""
    return hide(town, 1 / 3)


@pytest.fixture(scope="session")
def quick_fit():
    return lambda network: RoutePlanner(model="constant", random_state=0).fit(network)


@pytest.fixture(scope="session")
def planner(town, quick_fit):
    return quick_fit(town)


@pytest.fixture(scope="session")
def route(planner):
    """A route across the town, from a corner, that has an alternative."""
    options = (planner.alternatives(1, target) for target in planner.network.node_ids[::-1])
    return next(routes[0] for routes in options if len(routes) > 1)
