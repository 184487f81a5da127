import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from cia_graph import RoutePlanner
from cia_graph.models.readings.forecast_training import ForecastExamples
from cia_graph.synthetic.region import generate_region

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.register_profile(
    "fuzz", max_examples=1000, derandomize=False, deadline=None, print_blob=True
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))

# A test that uses one of these is slow, without being marked so.
SLOW_FIXTURES = {"real_data", "on_readings", "on_journeys", "on_motorways", "timed"}


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets. Without it a test is skipped, which in CI is a failure."""
    folder = os.environ.get("CIA_GRAPH_DATA")
    if not folder or not Path(folder, "tntp").is_dir():
        pytest.skip("needs the public data: set CIA_GRAPH_DATA (see data/README.md)")
    return Path(folder)


@pytest.fixture(scope="session")
def town():
    """A small generated network with every cost known."""
    return generate_region(600)


@pytest.fixture(scope="session")
def hide():
    """Hides a random share of a network's labels."""

    def hidden(network, share, seed=0):
        return network.hide(np.random.default_rng(seed).random(network.n_edges) < share)

    return hidden


@pytest.fixture
def no_forecaster(monkeypatch):
    """For tests that fit readings and never go live: the live part is most of a small fit."""
    monkeypatch.setattr(ForecastExamples, "add", lambda *_, **__: None)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Fill Numba's cache before the workers start, or each would compile the same code."""
    network = generate_region(600)
    planner = RoutePlanner(model="constant", random_state=0).fit(
        network.hide(network.tail % 5 == 0)
    )
    planner.matrix(network.node_ids)


def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES.intersection(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CIA_GRAPH_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nA test was skipped, and CIA_GRAPH_NO_SKIPS is set.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
