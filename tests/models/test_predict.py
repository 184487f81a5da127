from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from joblib import parallel_config
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch_geometric.nn import SAGEConv

from cia_graph import InputError, read_network
from cia_graph.models import kriging
from cia_graph.models.gnn import training
from cia_graph.models.predict import Modelling, workers

pytestmark = pytest.mark.slow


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
    found, unknown = Modelling(model).predict(network, 0), ~network.known
    assert rmse(found, town, unknown) < rmse(
        Modelling("constant").predict(network, 0), town, unknown
    )
    errors = (found.centre - town.label)[unknown]
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(len(errors))
    assert (np.diff(found.quantiles, axis=1) >= 0).all()
    np.testing.assert_array_equal(found.scale > 0, unknown)
    np.testing.assert_array_equal(found.centre[~unknown], town.label[~unknown])


@pytest.mark.parametrize("model", ["gcn", "sage", "gat"])
def test_torch_geometrics_own_layers_beat_a_constant_speed(town, hide, model, monkeypatch):
    monkeypatch.setattr(training, "STEPS", 20)
    network = hide(town, 0.3)
    ours, constant = (Modelling(each).predict(network, 0) for each in (model, "constant"))
    assert rmse(ours, town, ~network.known) < rmse(constant, town, ~network.known)


def test_the_gnn_learns_from_neighbours_alone(town, hide):
    """With no attributes and no coordinates, only the opposite direction's label tells."""
    road = np.minimum(town.tail, town.head) * town.n_nodes + np.maximum(town.tail, town.head)
    label = np.random.default_rng(0).normal(size=road.max() + 1)[road]
    bare = replace(town, label=label, kind="signed", coordinates=None, features=town.features[[]])
    network = hide(bare, 0.2)
    paired = ~network.known & np.isin(road, road[network.known])
    assert rmse(Modelling("gnn").predict(network, 0), bare, paired) < 0.4


def test_the_seed_decides_and_the_callers_torch_state_is_kept(town, hide, monkeypatch):
    monkeypatch.setattr(training, "STEPS", 30)
    state = torch.get_rng_state()
    first, again, other = (
        Modelling("gnn").predict(hide(town, 0.3), seed).centre for seed in (0, 0, 1)
    )
    np.testing.assert_array_equal(first, again)
    assert (first != other).any()
    assert torch.equal(state, torch.get_rng_state())


def test_patches_lose_little(town, hide, monkeypatch):
    network = hide(town, 0.3)
    whole = rmse(Modelling().predict(network, 0), town, ~network.known)
    monkeypatch.setattr(training, "PATCH_EDGES", 200)
    monkeypatch.setattr(kriging, "PATCH_EDGES", 200)
    assert rmse(Modelling().predict(network, 0), town, ~network.known) < 1.15 * whole


@pytest.mark.parametrize("value", [0.0, 3.0])
def test_equal_labels_are_predicted_as_they_are(town, hide, value):
    network = hide(replace(town, label=np.full(town.n_edges, value), kind="signed"), 0.3)
    assert Modelling().predict(network, 0).centre == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("model", ["kriging", "constant"])
def test_one_wild_label_is_kept_and_moves_no_other_prediction(town, hide, model):
    network = hide(town, 0.3)
    closed = np.arange(town.n_edges) == network.known.argmax()
    wild = replace(network, label=np.where(closed, 1e6, network.label))
    found, without = (Modelling(model).predict(each, 0) for each in (wild, network.hide(closed)))
    np.testing.assert_array_equal(found.centre, np.where(closed, 1e6, without.centre))
    np.testing.assert_array_equal(found.scale, np.where(closed, 0, without.scale))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", ["cost", "volume", "signed"])
def test_the_labels_unit_changes_nothing(town, hide, kind):
    network = hide(replace(town, kind=kind), 0.3)
    baseline = Modelling().predict(network, 0)
    for unit in (2.0**-96, 2.0**88):
        found = Modelling().predict(replace(network, label=network.label * unit), 0)
        np.testing.assert_allclose(found.centre / unit, baseline.centre, rtol=0.01)
        np.testing.assert_allclose(found.scale / unit, baseline.scale, rtol=0.01)


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_labels_beyond_the_range_of_arithmetic_are_refused(town, hide, unit):
    with pytest.raises(InputError, match="use another unit"):
        Modelling().predict(hide(replace(town, label=town.label * unit), 0.3), 0)


class TwoColumns(Ridge):
    def predict(self, X):
        return np.ones((len(X), 2))


class Blank(Ridge):
    def predict(self, X):
        return np.full(len(X), np.nan)


@pytest.mark.parametrize(
    ("model", "message"),
    [(TwoColumns(), "TwoColumns.predict .* must give one column"), (Blank(), "Blank.* not finite")],
)
def test_an_estimators_bad_predictions_are_named(town, hide, model, message):
    with pytest.raises(InputError, match=message):
        Modelling(model).predict(hide(town, 0.3), 0)


def test_workers_are_spared_only_where_the_choice_is_ours(town):
    assert workers(town, "default", -1) == 1
    assert workers(town, "default", 2) == 2
    assert workers(town, Ridge(), -1) == -1
    with parallel_config(backend="threading"):
        assert workers(town, "default", -1) == -1


def test_own_predictions_are_matched_by_their_ends(town, hide):
    network, ids = hide(town, 0.3), town.node_ids
    table = pd.DataFrame(
        {"source": ids[town.tail], "target": ids[town.head], "estimate": town.label}
    )
    np.testing.assert_array_equal(Modelling(table[::-1]).predict(network, 0).centre, town.label)
    with pytest.raises(InputError, match="no row for the edge"):
        Modelling(table[1:]).predict(network, 0)
    with pytest.raises(InputError, match="row 1: scale is -1"):
        Modelling(table.assign(scale=-1)).predict(network, 0)


def test_a_missing_device_is_named(town, hide):
    with pytest.raises(InputError, match="the device 'abacus' cannot be used"):
        Modelling("gnn", device="abacus").predict(hide(town, 0.3), 0)


def test_anaheim_is_learned(real_data, hide):
    anaheim = read_network("anaheim-paper")
    network = hide(anaheim, 0.4)
    assert rmse(Modelling().predict(network, 0), anaheim, ~network.known) < anaheim.label.std() / 2
