from dataclasses import replace

import numpy as np
import pytest
import torch
from torch_geometric.nn import GAT, GCN, MLP, GraphSAGE, Linear, SAGEConv

from cia_graph import InputError, RoutePlanner, evaluate, model_inputs
from cia_graph.models.gnn import training
from cia_graph.models.gnn.layers import Neighbours
from cia_graph.models.gnn.users_module import UsersModule
from cia_graph.models.predict import Aids, Modelling, shared_features

pytestmark = pytest.mark.slow

NO_TREND = Aids(trend=False)


@pytest.fixture(scope="module")
def partly(town, hide):
    return hide(town, 0.3)


@pytest.fixture(autouse=True)
def _short_training(monkeypatch):
    monkeypatch.setattr(training, "STEPS", 60)


class Zero(torch.nn.Module):
    def forward(self, x, edge_index):
        return torch.zeros(len(x))


def test_without_the_trend_a_module_of_zeros_is_the_constant_model(town):
    options = {"methods": "cia-split", "alphas": 0.1, "trials": 2, "paths": 100}
    constant, off, on = (
        evaluate(town, model=model, trend=trend, **options)
        for model, trend in (("constant", True), (Zero(), False), (Zero(), True))
    )
    assert off.rmse == pytest.approx(constant.rmse)
    assert on.rmse < 0.95 * constant.rmse
    assert ["linear trend" in repr(result) for result in (constant, off, on)] == [
        False,
        False,
        True,
    ]


def test_the_planner_states_its_models_parts_and_switches_them_off(partly, tmp_path):
    planner = RoutePlanner(model=Zero(), trend=False, n_folds=2, random_state=0).fit(partly)
    constant = RoutePlanner(model="constant", n_folds=2, random_state=0).fit(partly)
    np.testing.assert_allclose(planner.edges()["estimate"], constant.edges()["estimate"])
    RoutePlanner(kriging=False, n_folds=2).fit(partly).save(tmp_path / "model.cia")
    parts = RoutePlanner.load(tmp_path / "model.cia").summary()["model"]
    assert (parts["name"], parts["trend"], parts["kriging_share"]) == ("default", True, 0)
    assert shared_features(partly, "default", Aids(kriging=False)).kernels is None


@pytest.mark.parametrize("kind", [GCN, GraphSAGE, GAT])
def test_a_stock_model_learns_and_is_left_as_it_was(kind, town, partly):
    def error(model):
        found = Modelling(model, aids=NO_TREND).predict(partly, 0)
        return np.mean((found.centre - town.label) ** 2)

    module = kind(model_inputs(partly).num_features, 16, 2, out_channels=1)
    before = {name: values.clone() for name, values in module.state_dict().items()}
    assert error(module) < 0.9 * error("constant")
    assert all(torch.equal(before[name], weights) for name, weights in module.state_dict().items())
    assert module.training


@pytest.mark.parametrize(
    ("forward", "given"),
    [
        (lambda x: [x], ["x"]),
        (lambda x, batch=None: [x, batch], ["x", None]),
        (lambda data: [data.x, data.edge_type], ["x", [0, 1]]),
        (lambda x, edge_index: [x, edge_index], ["x", [[0], [1]]]),
        (lambda x, edge_index, edge_weight=None: [x, edge_weight], ["x", None]),
        (lambda x, edge_index, edge_weight: [x, edge_weight], ["x", [1]]),
        (lambda x, edge_index, edge_attr: [x, edge_attr[:, :2]], ["x", [[1, 0], [0, 1]]]),
        (lambda x, edge_index, kind=None: [x, kind], ["x", [0, 1]]),
        (lambda *every: every[::2], ["x", [0, 1]]),
    ],
)
def test_forward_gets_the_arguments_that_it_names(forward, given):
    module, x = torch.nn.Module(), torch.ones(2, 3)
    module.forward = forward
    # Two edges that are neighbours in two ways.
    graph = Neighbours(torch.tensor([[0, 0], [1, 1]]), torch.tensor([0, 1]), 2)
    found = forward(*UsersModule(module)._arguments(x, graph))
    assert [
        "x" if argument is x else argument if argument is None else argument.tolist()
        for argument in found
    ] == given


class Heads(torch.nn.Module):
    def __init__(self, quantiles=None):
        super().__init__()
        self.quantiles, self.ends = (
            quantiles,
            torch.nn.Parameter(torch.zeros(len(quantiles or "abc"))),
        )

    def forward(self, x):
        return 10 * self.ends.expand(len(x), -1)


@pytest.mark.parametrize("quantiles", [None, (0.05, 0.95)])
def test_quantile_heads_find_the_quantiles_of_skewed_labels(town, hide, quantiles, monkeypatch):
    monkeypatch.setattr(training, "STEPS", 150)
    labels = np.random.default_rng(0).exponential(1, town.n_edges)
    network = hide(replace(town, label=labels, kind="signed"), 0.1)
    found = Modelling(Heads(quantiles), aids=NO_TREND).predict(network, 0)
    low, high = (found.quantile(level)[~network.known][0] for level in (0.05, 0.95))
    assert [np.mean(labels < low), np.mean(labels > high)] == pytest.approx([0.05] * 2, abs=0.03)


def test_the_data_is_what_a_module_is_given(partly):
    class Spy(torch.nn.Module):
        def forward(self, x, edge_index, edge_type):
            seen.append((x, edge_index))
            return torch.zeros(len(x))

    seen, data = [], model_inputs(partly)
    found = Modelling(Spy()).predict(partly, 0)
    assert torch.equal(seen[-1][0], data.x)
    assert torch.equal(seen[-1][1], data.edge_index)
    in_unit = (data.offset + data.unit * data.y.nan_to_num()).numpy()
    np.testing.assert_allclose(in_unit, found.centre, rtol=1e-4)


class Two(torch.nn.Module):
    def __init__(self, n_inputs=-1, n_outputs=1):
        super().__init__()
        self.layer, self.head = SAGEConv(n_inputs, 4), Linear(-1, n_outputs)

    def forward(self, x, edge_index):
        return self.head(self.layer(x, edge_index))


def test_a_module_of_the_wrong_size_is_told_the_right_one(partly):
    channels = model_inputs(partly).num_features
    for module, message in (
        (Two(n_inputs=5), f"Two failed on x with {channels} channels.* in_channels={channels}"),
        (Two(n_outputs=32), r"shape \(600, 32\).* out_channels of 1"),
        (MLP([5, 4, 1]), f"in_channels={channels}"),
        (Heads((0.9, 0.1)), "two or more rising levels"),
    ):
        with pytest.raises(InputError, match=message):
            Modelling(module).predict(partly, 0)
