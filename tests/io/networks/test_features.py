import numpy as np
import pandas as pd
import pytest

from cia_graph.errors import InputError
from cia_graph.network.network import Network

rng = np.random.default_rng(0)
LENGTH, COST, NOISE = rng.uniform(1, 9, (3, 30))
HIDDEN = np.arange(30) < 5
EDGES = pd.DataFrame({"u": range(30), "v": range(1, 31), "length": LENGTH})
EDGES["cost"] = np.where(HIDDEN, np.nan, COST)


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("osm_way_id", NOISE, "an id"),
        ("n", np.arange(30), "a row number"),
        ("street name", "High St", "free text"),
        ("code", [f"x{n}" for n in range(30)], "too many different values"),
        ("Observed Delay", NOISE, "an outcome, by its name"),
        ("volume", NOISE, "an outcome, by its name"),
        ("secs", 60 * COST, "a multiple of the label"),
        ("speed", LENGTH / COST, "length over it gives the label"),
        ("samples", np.where(HIDDEN, np.nan, NOISE), "known only where the label is"),
        ("grade", np.nan, "empty"),
    ],
)
def test_ids_and_outcomes_never_become_features(name, values, reason):
    network = Network.from_frames(EDGES.assign(**{name: values}))
    assert list(network.features) == ["length"]
    assert reason in network.set_aside[name]


def test_usual_names_are_recognised_and_other_columns_kept():
    columns = {"FFTT (min)": NOISE, "Speed Limit": NOISE, "slope": NOISE, "lit": HIDDEN}
    features = Network.from_frames(EDGES.assign(**columns)).features
    assert list(features) == ["length", "free_flow_time", "speed", "slope", "lit"]
    assert list(features["lit"].cat.categories) == ["false", "true"]


def test_the_user_has_the_last_word():
    edges = EDGES.assign(night_time=NOISE, district=np.arange(30) % 3)
    network = Network.from_frames(
        edges, exclude=["length"], include=["night_time"], categorical=["district"]
    )
    assert network.features.dtypes.astype(str).to_dict() == {
        "night_time": "float64",
        "district": "category",
    }
    with pytest.raises(InputError, match="cost is the label"):
        Network.from_frames(edges, include=["cost"])
