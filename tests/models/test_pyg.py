import numpy as np
import pandas as pd
import pytest
import torch
from torch_geometric.data import Data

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
