from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch_geometric.nn import SAGEConv

from cia_graph import InputError, read_network
from cia_graph.models.gnn import training
from cia_graph.models.kriging import process as kriging
from cia_graph.models.predict import predict_edges


class OwnModule(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = SAGEConv(-1, 1)

    def forward(self, x, edge_index, edge_type):
        return self.layer(x, edge_index)


def rmse(predictions, truth, edges):
    return np.sqrt(np.mean((predictions.centre - truth.label)[edges] ** 2))


@pytest.mark.parametrize(
    "model",
    ["default", "gnn", "kriging", "trees", make_pipeline(StandardScaler(), Ridge(30)), OwnModule()],
    ids=["default", "gnn", "kriging", "trees", "pipeline", "module"],
)
def test_each_model_beats_a_constant_speed_without_bias(town, hide, model):
    network = hide(town, 0.3)
    found, unknown = predict_edges(network, model=model), ~network.known
    assert rmse(found, town, unknown) < rmse(
        predict_edges(network, model="constant"), town, unknown
    )
    errors = (found.centre - town.label)[unknown]
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(len(errors))
    assert (np.diff(found.quantiles, axis=1) >= 0).all()
    np.testing.assert_array_equal(found.scale > 0, unknown)
    np.testing.assert_array_equal(found.centre[~unknown], town.label[~unknown])


def test_the_gnn_learns_from_neighbours_alone(town, hide):
    """With no attributes and no coordinates, only the opposite direction's label tells."""
    road = np.minimum(town.tail, town.head) * town.n_nodes + np.maximum(town.tail, town.head)
    label = np.random.default_rng(0).normal(size=road.max() + 1)[road]
    bare = replace(town, label=label, kind="signed", coordinates=None, features=town.features[[]])
    network = hide(bare, 0.2)
    paired = ~network.known & np.isin(road, road[network.known])
    assert rmse(predict_edges(network, model="gnn"), bare, paired) < 0.4


def test_the_seed_decides_and_the_callers_torch_state_is_kept(town, hide, monkeypatch):
    monkeypatch.setattr(training, "STEPS", 30)
    state = torch.get_rng_state()
    first, again, other = (
        predict_edges(hide(town, 0.3), model="gnn", random_state=seed).centre for seed in (0, 0, 1)
    )
    np.testing.assert_array_equal(first, again)
    assert (first != other).any()
    assert torch.equal(state, torch.get_rng_state())


def test_patches_lose_little(town, hide, monkeypatch):
    network = hide(town, 0.3)
    whole = rmse(predict_edges(network), town, ~network.known)
    monkeypatch.setattr(training, "PATCH_EDGES", 200)
    monkeypatch.setattr(kriging, "PATCH_EDGES", 200)
    assert rmse(predict_edges(network), town, ~network.known) < 1.15 * whole


@pytest.mark.parametrize("value", [0.0, 3.0])
def test_equal_labels_are_predicted_as_they_are(town, hide, value):
    network = hide(replace(town, label=np.full(town.n_edges, value), kind="signed"), 0.3)
    assert predict_edges(network).centre == pytest.approx(value, abs=1e-6)


def test_own_predictions_are_matched_by_their_ends(town, hide):
    network, ids = hide(town, 0.3), town.node_ids
    table = pd.DataFrame(
        {"source": ids[town.tail], "target": ids[town.head], "estimate": town.label}
    )
    np.testing.assert_array_equal(predict_edges(network, model=table[::-1]).centre, town.label)
    with pytest.raises(InputError, match="no row for the edge"):
        predict_edges(network, model=table[1:])
    with pytest.raises(InputError, match="row 1: scale is -1"):
        predict_edges(network, model=table.assign(scale=-1))


def test_a_missing_device_is_named(town, hide):
    with pytest.raises(InputError, match="the device 'abacus' cannot be used"):
        predict_edges(hide(town, 0.3), model="gnn", device="abacus")


def test_anaheim_is_learned(real_data, hide):
    anaheim = read_network("anaheim-paper")
    network = hide(anaheim, 0.4)
    assert rmse(predict_edges(network), anaheim, ~network.known) < anaheim.label.std() / 2
