import networkx as nx
import pytest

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
