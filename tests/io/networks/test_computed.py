import numpy as np
import pandas as pd
import pytest

from cia_graph.errors import DataWarning
from cia_graph.network.network import Network

pytestmark = pytest.mark.filterwarnings("error")

rng = np.random.default_rng(0)
LENGTH, LIMIT = rng.uniform(20, 900, 40), rng.choice([30, 50, 70], 40)
FREE_FLOW, TRAFFIC = 3.6 * LENGTH / LIMIT, rng.uniform(1.05, 2, 40)


def network(labels=None, **columns):
    edges = pd.DataFrame({"u": range(40), "v": range(1, 41), "length": LENGTH} | columns)
    return Network.from_frames(edges, labels=labels)


@pytest.mark.parametrize(
    ("name", "speeds", "times"),
    [
        ("speed_kph", LIMIT, FREE_FLOW.round(1)),
        ("maxspeed", [f"{limit} mph" for limit in LIMIT], FREE_FLOW / 1.609344),
        ("free_speed", LIMIT * TRAFFIC, FREE_FLOW / TRAFFIC / 60),
        ("Speed Limit", LIMIT, 1.3 * FREE_FLOW),
    ],
)
def test_length_over_the_limit_was_never_measured(name, speeds, times):
    with pytest.warns(DataWarning, match=f"just length over {name}. It was computed"):
        assert network(**{name: speeds, "travel_time": times}).computed_from


def test_a_few_measurements_among_computed_times_are_counted():
    times = np.where(np.arange(40) < 10, FREE_FLOW * TRAFFIC, FREE_FLOW)
    with pytest.warns(DataWarning, match="on 30 of 40 labelled edges"):
        network(maxspeed=LIMIT, travel_time=times)


def test_the_limit_itself_as_the_label():
    edges = pd.DataFrame({"u": [1], "v": [2], "length_m": [100], "speed_limit_kph": [36]})
    with pytest.warns(DataWarning, match="computed and not measured"):
        assert Network.from_frames(edges, target="speed_limit_kph").label.tolist() == [10]


@pytest.mark.parametrize(
    "columns",
    [
        {"maxspeed": LIMIT, "travel_time": FREE_FLOW * TRAFFIC},
        {"speed": LIMIT / TRAFFIC, "travel_time": FREE_FLOW * TRAFFIC},
        {"avg_speed": LIMIT, "travel_time": FREE_FLOW},
    ],
)
def test_measured_times_are_quiet(columns):
    assert network(**columns).computed_from is None
