import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cia_graph.errors import InputError
from cia_graph.io.read import read_network


@pytest.fixture
def streets(tmp_path):
    """As OSMnx saves a graph: every value is text."""
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_node(53017091, x="-122.24", y="37.82")
    graph.add_node(53018397, x="-122.25", y="37.83")
    there, back = (53017091, 53018397), (53018397, 53017091)
    graph.add_edge(*there, osmid="1", length="10.5", maxspeed="['40 mph', '35 mph']", highway="a")
    graph.add_edge(*there, osmid="[2, 3]", length="20", maxspeed="70|100", highway="['b', 'a']")
    graph.add_edge(*back, osmid="4", length="30", maxspeed="RO:urban", highway="b")
    nx.write_graphml(graph, tmp_path / "town.graphml")
    return tmp_path / "town.graphml"


def test_attributes_are_parsed_or_missing(streets):
    network = read_network(streets)
    np.testing.assert_allclose(network.features["speed"], [37.5 * 1.609344, 85, 50])
    assert network.features["length"].tolist() == [10.5, 20, 30]
    assert network.features["link_type"].tolist() == ["a", "a", "b"]
    assert network.set_aside == {"osmid": "an id"}
    assert network.node_ids.tolist() == [53017091, 53018397]
    assert network.geographic


def test_such_an_attribute_as_the_label_names_the_edge(streets):
    with pytest.raises(InputError, match="maxspeed of the edge 53017091 -> 53018397 is"):
        read_network(streets, target="maxspeed")


def test_labels_find_a_parallel_edge_by_its_key(streets):
    labels = pd.DataFrame({"u": [53017091], "v": [53018397], "key": [1], "seconds": [9.0]})
    network = read_network(streets, labels=labels)
    assert network.edge_ids[network.known].tolist() == ["53017091:53018397:1"]


def test_an_undirected_graph_with_a_default(write, labels_by_ends):
    text = """<graphml><key id="d0" for="edge" attr.name="cost"><default>2</default></key>
    <graph edgedefault="undirected"><edge source="a" target="b"/>
    <edge source="b" target="c" directed="true"><data key="d0">5</data></edge></graph></graphml>"""
    network = read_network(write("g.graphml", text))
    assert labels_by_ends(network) == {("a", "b"): 2, ("b", "a"): 2, ("b", "c"): 5}


def test_a_file_cut_short(streets):
    streets.write_bytes(streets.read_bytes()[:-40])
    with pytest.raises(InputError, match="not whole, valid XML"):
        read_network(streets)


@pytest.mark.parametrize("name", ["network.xml", "network.graphml"])
def test_other_xml_is_not_taken_for_graphml(write, name):
    text = '<?xml version="1.0"?><!-- <graphml> --><gexf><edge source="1" target="2"/></gexf>'
    with pytest.raises(InputError, match="starts with <gexf>"):
        read_network(write(name, text))


def test_graphml_under_any_xml_name(streets):
    assert read_network(streets.rename(streets.with_suffix(".xml"))).n_edges == 3
