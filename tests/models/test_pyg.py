from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from torch_geometric.data import Data
from torch_geometric.transforms import RandomLinkSplit

from cia_graph.errors import InputError
from cia_graph.models.pyg import to_pyg
from cia_graph.network.network import Network


def test_a_users_data():
    data = Data(
        edge_index=torch.tensor([[0, 2, 2], [2, 0, 3]]),
        edge_attr=torch.tensor([[1.0, 9], [2, 3], [4, 5]], requires_grad=True),
        y=torch.tensor([[1.5], [torch.nan], [3]]),
        pos=torch.arange(8.0).reshape(4, 2),
    )
    network = Network.from_pyg(data)
    assert network.node_ids.tolist() == [0, 2, 3]
    np.testing.assert_array_equal(network.label, [1.5, np.nan, 3])
    assert network.features.to_dict("list") == {"edge_attr_0": [1, 2, 4], "edge_attr_1": [9, 3, 5]}
    assert network.coordinates.tolist() == [[0, 1], [4, 5], [6, 7]]


def test_an_edge_to_a_node_that_is_not_there():
    with pytest.raises(InputError, match="positions below 2"):
        Network.from_pyg(Data(edge_index=torch.tensor([[0], [2]]), num_nodes=2))


def test_there_and_back_with_intervals():
    roads = {"u": ["a", "b"], "v": ["b", "007"], "cost": [1, None], "length": [5, 6]}
    network = Network.from_frames(pd.DataFrame(roads | {"highway": ["x", "y"]}))
    data = to_pyg(network, pd.DataFrame({"source": ["a", "b"], "upper": [1, 4.5]}))
    assert data.validate()
    assert data.upper.tolist() == [1, 4.5]
    assert data.edge_attr.tolist() == [[5, 1, 0], [6, 0, 1]]
    back = Network.from_pyg(data)
    assert back.node_ids[back.head].tolist() == ["b", "007"]
    assert list(back.features) == ["length", "link_type=x", "link_type=y"]
    np.testing.assert_array_equal(back.label, network.label)


@pytest.mark.parametrize(
    ("target", "kind", "unit"),
    [("minutes", "cost", "min"), ("log-volume", "log-volume", None), ("rise", "signed", "m")],
)
def test_the_label_keeps_its_meaning(town, target, kind, unit):
    label = town.label if kind == "cost" else -town.label
    network = replace(town, label=label, target=target, kind=kind, unit=unit)
    network = replace(network, usable=town.tail != 0)
    network = replace(network, banned_turns=np.array([[0, (town.tail == town.head[0]).argmax()]]))
    back = Network.from_pyg(to_pyg(network))
    assert (back.target, back.kind, back.unit) == (target, kind, unit)
    for name in ("label", "usable", "banned_turns"):
        np.testing.assert_array_equal(getattr(back, name), getattr(network, name))
    assert Network.from_pyg(to_pyg(network), target="edge_label").kind == kind


def ring(**attributes):
    nodes = torch.arange(20)
    return Data(edge_index=torch.stack([nodes, (nodes + 1) % 20]), num_nodes=20, **attributes)


@pytest.mark.parametrize(("part", "n_edges", "n_labels"), [(0, 10, 10), (1, 15, 5), (2, 20, 5)])
def test_labels_go_to_the_edges_of_their_own_index(part, n_edges, n_labels):
    data = ring(edge_label=torch.arange(20.0) + 100, edge_attr=torch.arange(20.0) ** 2)
    network = Network.from_pyg(RandomLinkSplit(5, 5, neg_sampling_ratio=0)(data)[part])
    tails = network.node_ids[network.tail].to_numpy()
    assert (network.n_edges, network.known.sum()) == (n_edges, n_labels)
    np.testing.assert_array_equal(network.label[network.known], tails[network.known] + 100)


def test_negative_samples_are_no_edges():
    test = RandomLinkSplit(5, 5)(ring(edge_weight=torch.arange(20.0) + 100))[2]
    network = Network.from_pyg(test)
    assert (network.n_edges, network.known.sum(), network.target) == (20, 15, "edge_weight")
    with pytest.raises(InputError, match="neg_sampling_ratio=0"):
        Network.from_pyg(RandomLinkSplit(5, 5)(ring(edge_label=torch.arange(20)))[2])


def test_our_own_data_can_be_split(town):
    test = RandomLinkSplit(0, 50, neg_sampling_ratio=0)(to_pyg(town))[2]
    network = Network.from_pyg(test)
    assert (network.n_edges, network.known.sum()) == (town.n_edges, 50)
