from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cia_graph import Network, RoutePlanner


@pytest.fixture(scope="session")
def diamond():
    """From s to t by a (2 + 3) or by b (4 + 4), and then on to u (1). Every cost is known."""
    roads = pd.DataFrame(
        [("sa", 2.0), ("at", 3.0), ("sb", 4.0), ("bt", 4.0), ("tu", 1.0)], columns=["id", "cost"]
    )
    roads = roads.assign(source=roads["id"].str[0], target=roads["id"].str[1])
    return RoutePlanner(model="constant").fit(Network.from_frames(roads))


@pytest.fixture(scope="session")
def world(town, hide):
    """Gives true costs and a planner of half of them. ``spoil`` makes the predictions."""

    def make(seed, spoil):
        rng = np.random.default_rng([seed, 9])
        truth, prediction, scale = spoil(town.label, rng)
        given = pd.DataFrame({"prediction": prediction, "scale": scale})
        network = hide(replace(town, label=truth), 0.5, seed)
        return truth, RoutePlanner(model=given, random_state=seed).fit(network)

    return make


@pytest.fixture(scope="session")
def near():
    """Whether the mean of some figures is within three standard errors of a level."""

    def is_near(figures, level):
        return abs(np.mean(figures) - level) <= 3 * np.std(figures, ddof=1) / np.sqrt(len(figures))

    return is_near
