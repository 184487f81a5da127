import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cia_graph.errors import InputError
from cia_graph.network.network import Network


@pytest.mark.parametrize(
    ("kind", "labels"),
    [
        (nx.Graph, [2, 2, 0]),
        (nx.DiGraph, [2, 0]),
        (nx.MultiGraph, [1, 1, 2, 2, 0]),
        (nx.MultiDiGraph, [1, 2, 0]),
    ],
)
def test_every_networkx_class(kind, labels):
    graph = kind()
    graph.add_weighted_edges_from([("a", "b", 1), ("a", "b", 2), ("b", "b", 0)])
    graph.add_node("alone")
    network = Network.from_networkx(graph)
    assert network.label.tolist() == labels
    assert network.node_ids.tolist() == ["a", "b"]


def test_nodes_that_are_tuples_with_a_pos():
    graph = nx.grid_2d_graph(2, 2)
    nx.set_node_attributes(graph, {node: node for node in graph}, "pos")
    network = Network.from_networkx(graph)
    assert network.n_edges == 8
    assert network.coordinates[network.node_positions([(1, 0)])].tolist() == [[1, 0]]
    assert not network.known.any()


def test_a_projected_crs_is_believed():
    graph = nx.DiGraph([(1, 2)], crs="EPSG:32610")
    graph.add_nodes_from([(1, {"x": 50.5, "y": 50.1}), (2, {"x": 50.6, "y": 50.2})])
    assert not Network.from_networkx(graph).geographic


def test_frames_go_by_position_and_are_left_untouched():
    edges = pd.DataFrame({"u": [1, 2, 3], "v": [2, 3, 1], "cost": [5, None, 7]}, index=[9, 9, 0])
    before = edges.copy()
    np.testing.assert_array_equal(Network.from_frames(edges).label, [5, np.nan, 7])
    pd.testing.assert_frame_equal(edges, before)


def test_frames_indexed_as_osmnx_indexes_them():
    edges = pd.DataFrame({"u": [1], "v": [2], "key": [0], "lanes": [["2", "3"]]})
    nodes = pd.DataFrame({"osmid": [2, 1], "x": [3, 1], "y": [4, 2]})
    network = Network.from_frames(edges.set_index(["u", "v", "key"]), nodes.set_index("osmid"))
    assert network.features["lanes"].tolist() == [2.5]
    assert network.coordinates.tolist() == [[1, 2], [3, 4]]


def test_the_wrong_kind_of_object():
    for make in (Network.from_frames, Network.from_networkx, Network.from_pyg):
        with pytest.raises(InputError, match=r"expected|must be"):
            make([(1, 2)])
    with pytest.raises(TypeError, match="'taget'"):
        Network.from_frames(pd.DataFrame({"u": [1], "v": [2]}), taget="cost")
