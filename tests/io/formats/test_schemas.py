import json

import networkx as nx
import numpy as np
import osmnx as ox
import pandas as pd
import pytest

from cia_graph.errors import DataWarning, InputError
from cia_graph.io.networks.access import way_access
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
    assert {use for use in ("car", "bus", "bike", "walk") if way_access(tags, use)} == uses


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


def segments(rules, kind="primary"):
    """Overture's table: a segment from 1 to 2 with these rules, and a plain one after it."""
    columns = {"class": [kind, "primary"], "access_restrictions": [rules, None]}
    return pd.DataFrame({"source": [1, 2], "target": [2, 3], "subtype": "road"} | columns)


def rule(access_type, **when):
    return {"access_type": access_type, "when": when or None}


def first_segment(network):
    """Each direction of the first segment that may be taken, with a * if not as a way through."""
    usable = np.ones(network.n_edges, bool) if network.usable is None else network.usable
    local = ~usable if network.destination_only is None else network.destination_only
    edges = np.flatnonzero((network.tail + network.head == 1) & usable)
    return " ".join("FB"[network.tail[edge]] + "*" * int(local[edge]) for edge in edges)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rules", "kind", "car", "walk"),
    [
        ([], "footway", "", "F B"),
        ([rule("denied", heading="backward")], "primary", "F", "F B"),
        ([rule("denied", heading="forward", mode=["motor_vehicle"])], "primary", "B", "F B"),
        ([rule("denied"), rule("allowed", mode=["foot"])], "primary", "", "F B"),
        ([rule("allowed", using=["at_destination"])], "residential", "F* B*", "F B"),
        ([rule("allowed", recognized=["as_private"])], "service", "", ""),
        ([rule("designated", mode=["car"])], "pedestrian", "F B", "F B"),
        ([rule("denied", mode=["car"]) | {"between": [0.2, 0.3]}], "primary", "", "F B"),
    ],
)
@pytest.mark.parametrize("written", [list, json.dumps, repr])
def test_overtures_rules(rules, kind, car, walk, written):
    frame = segments(written(rules), kind)
    found = [first_segment(Network.from_frames(frame, use=use)) for use in ("car", "walk")]
    assert found == [car, walk]


def test_overtures_rules_as_parquet_pads_them(tmp_path):
    rules = [rule("denied", heading="backward"), rule("denied", mode=["bicycle", "foot"])]
    segments(rules).to_parquet(tmp_path / "segments.parquet")
    assert first_segment(read_network(tmp_path / "segments.parquet")) == "F"


def test_overtures_rules_that_cannot_be_obeyed():
    with pytest.warns(DataWarning, match="row 0: .* depends on the time"):
        network = Network.from_frames(segments([rule("denied", during="Mo-Fr 07:00-09:00")]))
    assert first_segment(network) == "F B"
    with pytest.raises(InputError, match=r"row 0: access_restrictions .* --exclude access_restr"):
        Network.from_frames(segments("no lorries"))
    assert Network.from_frames(segments("no lorries"), exclude="access_restrictions").n_edges == 2
