import networkx as nx
import osmnx as ox
import pandas as pd
import pytest

from cia_graph.errors import DataWarning
from cia_graph.io.formats.schemas import permits
from cia_graph.io.read import read_network
from cia_graph.network.network import Network

pytestmark = pytest.mark.filterwarnings("error::cia_graph.errors.DataWarning")


def ends(network):
    return sorted(zip(network.node_ids[network.tail], network.node_ids[network.head], strict=True))


@pytest.mark.parametrize(
    ("tags", "uses"),
    [
        ({"highway": "motorway"}, {"car", "bus"}),
        ({"highway": "footway", "access": "yes"}, {"walk"}),
        ({"highway": "footway", "bicycle": "designated"}, {"walk", "bike"}),
        ({"highway": "service", "access": "private"}, set()),
        ({"highway": "primary", "motor_vehicle": "no", "psv": "yes"}, {"bus", "bike", "walk"}),
    ],
)
def test_the_most_particular_tag_decides(tags, uses):
    assert {use for use in ("car", "bus", "bike", "walk") if permits(tags, use)} == uses


def test_motorways_and_roundabouts_are_one_way_unless_they_say():
    ways = {"highway": ["motorway", "primary", "primary"], "junction": [None, "roundabout", None]}
    edges = pd.DataFrame({"u": [1, 2, 3], "v": [2, 3, 4], "oneway": None} | ways)
    assert ends(Network.from_frames(edges)) == [(1, 2), (2, 3), (3, 4), (4, 3)]


@pytest.fixture
def graph(real_data):
    return ox.load_graphml(real_data / "osmnx" / "piedmont.graphml")


def test_every_form_that_osmnx_gives_has_the_same_edges(graph, tmp_path):
    _, edges = ox.graph_to_gdfs(graph)
    edges.to_csv(tmp_path / "streets.csv")
    wanted = sorted((u, v) for u, v in graph.edges() if u != v)
    for network in (
        Network.from_networkx(graph),
        Network.from_networkx(ox.convert.to_undirected(graph)),
        Network.from_frames(edges),
        read_network(tmp_path / "streets.csv"),
    ):
        assert [(u, v) for u, v in ends(network) if u != v] == wanted
        assert network.length_unit == "m"


def test_the_times_that_osmnx_adds_are_not_measured(graph):
    graph = ox.add_edge_travel_times(ox.add_edge_speeds(graph))
    with pytest.warns(DataWarning, match="travel_time is just length over speed_kph. It"):
        assert Network.from_networkx(graph).unit == "s"


def test_a_feed_of_speeds_needs_no_unit_of_length():
    graph = nx.MultiDiGraph([(1, 2, {"osmid": 5, "length": 100.0})])
    feed = pd.DataFrame({"osm_start_node_id": [1], "osm_end_node_id": [2], "speed_kph": [36]})
    assert Network.from_networkx(graph, labels=feed).label.tolist() == [10]
