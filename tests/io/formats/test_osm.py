import bz2
import gzip
import sys
from dataclasses import replace
from itertools import pairwise

import networkx as nx
import numpy as np
import osmium
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cia_graph.errors import DataWarning, InputError, MissingExtraError
from cia_graph.io import limits
from cia_graph.io.archive import Parts
from cia_graph.io.formats.saved_folder import write_network
from cia_graph.io.read import read_network
from cia_graph.io.records.observations import read_observations
from cia_graph.io.saved_network import pack_network, unpack_network
from cia_graph.network.road_classes import road_classes
from cia_graph.network.routing import Router

pytestmark = pytest.mark.filterwarnings("error::cia_graph.errors.DataWarning")

# Node n lies on the equator, n steps east of Greenwich. A step is a thousandth of a degree.
STEP = 111.195
# Way 10 is the edges 1-2-4 and 4-5, since way 20 joins it at node 4.
FORK = {10: ([1, 2, 4, 5], ""), 20: ([4, 6], "")}
CROSS = {way: ([way // 10, 5], "") for way in (10, 20, 30)}


def tags(text):
    return "".join('<tag k="{}" v="{}"/>'.format(*tag.split("=")) for tag in text.split())


def osm_xml(ways, *, relations=(), nodes=None):
    nodes = dict.fromkeys(range(1, 10), "") | (nodes or {})
    lines = []
    for way, (refs, text) in ways.items():  # Before their nodes, as Overpass writes them.
        text += "" if "highway=" in text else " highway=residential"
        refs = "".join(f'<nd ref="{ref}"/>' for ref in refs)
        lines.append(f'<way id="{way}">{refs}{tags(text)}</way>')
    for node, text in nodes.items():
        lines.append(f'<node id="{node}" lat="0" lon="{node / 1000}">{tags(text)}</node>')
    for id_, (first, via, second, text) in enumerate(relations, start=70):
        via = ("way" if via >= 10 else "node", via, "via")
        members = [("way", first, "from"), via, ("way", second, "to")]
        members = "".join('<member type="{}" ref="{}" role="{}"/>'.format(*m) for m in members)
        lines.append(f'<relation id="{id_}">{members}{tags(f"type=restriction {text}")}</relation>')
    return "\n".join(['<osm version="0.6">', *lines, "</osm>"])


@pytest.fixture
def read(write):
    def read(ways, *, relations=(), nodes=None, **options):
        path = write("town.osm", osm_xml(ways, relations=relations, nodes=nodes))
        return read_network(path, **options)

    return read


def usable_ends(network):
    edges = slice(None) if network.usable is None else network.usable
    ids = network.node_ids
    return list(zip(ids[network.tail[edges]], ids[network.head[edges]], strict=True))


def banned(network):
    ids, turns = network.node_ids, () if network.banned_turns is None else network.banned_turns
    return {(ids[network.tail[first]], ids[network.head[second]]) for first, second in turns}


def labels(network):
    return dict(zip(network.edge_ids[network.known], network.label[network.known], strict=True))


@pytest.mark.parametrize("name", ["a.osm", "a.xml", "a.osm.gz", "a.osm.bz2", "a.osm.pbf"])
def test_ways_are_cut_at_junctions(write, name):
    pack = {"gz": gzip.compress, "bz2": bz2.compress}.get(name.rpartition(".")[2], bytes)
    path = write(name, pack(osm_xml(FORK).encode()))
    if name.endswith("pbf"):
        with osmium.SimpleWriter(path, overwrite=True) as writer:
            for found in osmium.FileProcessor(write("plain.osm", osm_xml(FORK))):
                writer.add(found)
    network = read_network(path)
    assert network.edge_ids.tolist() == ["10#0", "10#0r", "10#1", "10#1r", "20#0", "20#0r"]
    assert usable_ends(network) == [(1, 4), (4, 1), (4, 5), (5, 4), (4, 6), (6, 4)]
    assert network.lengths_in_metres() / STEP == pytest.approx([3, 3, 1, 1, 2, 2])
    assert network.geographic
    assert not network.known.any()


@pytest.mark.parametrize(
    ("text", "use", "expected"),
    [
        ("oneway=yes", "car", "→"),
        ("oneway=-1", "car", "←"),
        ("junction=roundabout", "car", "→"),
        ("highway=motorway", "car", "→"),
        ("highway=motorway oneway=no", "car", "→←"),
        ("oneway=reversible", "car", ""),
        ("oneway=yes", "walk", "→←"),
        ("oneway=yes", "bike", "→"),
        ("oneway=yes oneway:bicycle=no", "bike", "→←"),
        ("oneway=yes cycleway:left=opposite_lane", "bike", "→←"),
        ("oneway=yes oneway:psv=no", "bus", "→←"),
        ("oneway=yes oneway:psv=no", "car", "→"),
        ("motor_vehicle:forward=no", "car", "←"),
        ("highway=footway", "car", ""),
        ("highway=footway", "walk", "→←"),
        ("access=no bus=yes", "car", ""),
        ("access=no bus=yes", "bus", "→←"),
        ("highway=pedestrian area=yes", "walk", ""),
        ("highway=construction", "all", ""),
    ],
)
def test_who_may_go_which_way(read, text, use, expected):
    found = usable_ends(read({10: ([1, 2], text), 20: ([8, 9], "")}, use=use))
    assert "→" * ((1, 2) in found) + "←" * ((2, 1) in found) == expected


def test_limits_and_lanes_are_by_direction(read):
    ways = {10: ([1, 2], "maxspeed=30mph maxspeed:backward=40 lanes=4"), 20: ([2, 3], "")}
    features = read(ways).features
    np.testing.assert_allclose(features["speed"], [48.28032, 40, np.nan, np.nan])
    np.testing.assert_array_equal(features["lanes"], [2, 2, np.nan, np.nan])


def test_an_editors_new_nodes_have_places(read):
    network = read({-5: ([-1, 2], "oneway=yes")}, nodes={-1: ""})
    assert network.lengths_in_metres() == pytest.approx([3 * STEP])


@pytest.mark.parametrize(
    ("second", "text", "use", "expected"),
    [
        (20, "restriction=no_left_turn", "car", {(1, 2)}),
        (20, "restriction=only_straight_on", "car", {(1, 1), (1, 3)}),
        (10, "restriction=no_u_turn", "car", {(1, 1)}),
        (20, "restriction=no_left_turn", "walk", set()),
        (20, "restriction=no_left_turn except=bicycle;psv", "bus", set()),
        (20, "restriction:hgv=no_left_turn", "car", set()),
        (20, "restriction:hgv=no_left_turn", "truck", {(1, 2)}),
        (20, "restriction=no_right_turn_on_red", "car", set()),
    ],
)
def test_turn_restrictions(read, second, text, use, expected):
    assert banned(read(CROSS, relations=[(10, 5, second, text)], use=use)) == expected


def test_restrictions_that_cannot_be_obeyed_are_counted(read):
    rules = [(10, 20, 30), (20, 10, 30), (10, 5, 99), (99, 5, 10)]
    rules = [(*rule, "restriction=only_straight_on") for rule in rules]
    rules.append((30, 5, 10, "restriction:conditional=no_left_turn@(07:00-09:00)"))
    counts = (
        r"of 5 turn restrictions, 2 cannot .* a way \(first: relation 70\); 1 cannot .*; 1 hold"
    )
    with pytest.warns(DataWarning, match=counts):
        assert banned(read(CROSS, relations=rules)) == {(3, 1)}


def test_a_bollard_stops_cars_and_not_bicycles(read):
    ways, nodes = {10: ([1, 2, 3], "")}, {2: "barrier=bollard"}
    assert banned(read(ways, nodes=nodes)) == {(1, 3), (3, 1)}
    assert banned(read(ways, nodes=nodes, use="bike")) == set()


@pytest.mark.slow
@settings(max_examples=40)
@given(st.lists(st.lists(st.integers(1, 11), max_size=7), max_size=4))
def test_every_step_between_known_nodes_is_in_one_edge(tmp_path_factory, ways):
    ways = [[1, 2], *ways]  # Nodes 10 and 11 are beyond the extract's border.
    path = tmp_path_factory.getbasetemp() / "any.osm"
    path.write_text(osm_xml({way: (refs, "oneway=yes") for way, refs in enumerate(ways, 1)}))
    network = read_network(path)
    lines = np.split(network.geometry.point_ids, network.geometry.offsets[1:-1])
    steps = [(a, b) for refs in ways for a, b in pairwise(refs) if a != b and max(a, b) < 10]
    assert [step for line in lines for step in pairwise(line)] == steps
    inner = [node for line in lines for node in line[1:-1]]
    assert len(inner) == len(set(inner) - set(network.node_ids))


def test_osrm_speeds_are_combined_by_the_time_that_they_take(read, write):
    feed = write("feed.csv", "1,2,18\n2,4,72\n5,4,36\n")
    network = read(FORK, labels=feed, unit="km/h")
    assert labels(network) == pytest.approx({"10#0": STEP / 5 + 2 * STEP / 20, "10#1r": STEP / 10})
    assert network.unit == "s"


@pytest.mark.parametrize(
    ("feed", "expected"),
    [
        ("way_id,seconds\n10,40", {"10#0": 30, "10#0r": 30, "10#1": 10, "10#1r": 10}),
        ("osmid,speed_mps\n20,2", {"20#0": STEP, "20#0r": STEP}),
        ("way_id,direction,seconds\n10,backward,40", {"10#0r": 30, "10#1r": 10}),
        ("way_id,direction,volume\n10,forward,900", {"10#0": 900, "10#1": 900}),
        ("u,v,seconds\n5,1,40", {"10#0r": 30, "10#1r": 10}),
        ("u,v,duration\n5,1,0:00:40", {"10#0r": 30, "10#1r": 10}),
        ("u,v,seconds\n2,4,20\n1,2,", {"10#0": 30}),
        ("edge_id,seconds\n10#1,7", {"10#1": 7}),
    ],
)
def test_feeds_by_way_or_by_nodes(read, write, feed, expected):
    assert labels(read(FORK, labels=write("feed.csv", feed))) == pytest.approx(expected)


def test_edges_that_share_a_measurement_are_held_out_together(read):
    group = read(FORK, labels=pd.DataFrame({"way_id": [10, 20], "seconds": [40, 9]})).group
    assert pd.factorize(group)[0].tolist() == [0, 0, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,2,30", "row 3 covers under half"),
        ("1,9,30", "row 3 matches no edge"),
        ("1,2,0\n2,4,50", "row 3: speed_kph is 0"),
    ],
)
def test_rows_that_give_no_label_are_named(read, write, row, message):
    with pytest.warns(DataWarning, match=message):
        network = read(FORK, labels=write("feed.csv", f"from,to,speed_kph\n4,5,36\n{row}"))
    assert list(labels(network)) == ["10#1"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,2,9,3\n2,4,fast,3\n4,5,8,3\n4,6,8,3", "row 3: seconds .* is 'fast'"),
        ("1,4,9,3\n1,4,8,3", "a second label"),
        ("1,4,9,3\n1,4,8,17", "a row for each link and hour"),
    ],
)
def test_bad_feeds_are_refused(read, write, rows, message):
    with pytest.raises(InputError, match=message):
        read(FORK, labels=write("feed.csv", f"from,to,seconds,hour\n{rows}"))


def test_readings_by_node_pairs(read):
    rows = [("2024-03-04 08:00", 10, 1, 2, 5), ("2024-03-04 08:00", 10, 2, 4, 20)]
    rows.append(("2024-03-04 09:00", 10, 1, 5, 10))
    names = ["time", "osm_way_id", "osm_start_node_id", "osm_end_node_id", "speed_mps"]
    feed = pd.DataFrame(rows, columns=names)
    readings = read_observations(feed, read(FORK))
    assert readings.edge.tolist() == [0, 0, 2]
    assert readings.cost / STEP == pytest.approx([0.3, 0.3, 0.1])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.osm", osm_xml(FORK)[:-30], "not a whole OpenStreetMap file"),
        ("a.osm.pbf", osm_xml(FORK), "not a whole OpenStreetMap file"),
        ("a.osm.bz2", osm_xml(FORK), "cannot read"),
        ("a.osm", osm_xml({}), "has no roads"),
        ("a.osm", osm_xml(FORK).replace('lat="0"', 'lat="north"'), "north"),
        ("a.osm", '<!DOCTYPE osm [<!ENTITY a "b">]>' + osm_xml(FORK), "entities"),
        ("a.osm", osm_xml(FORK).replace("</osm>", "<a>" * 60 + "</a>" * 60 + "</osm>"), "a.osm"),
    ],
    ids=lambda value: value[:20],
)
def test_a_broken_file_is_refused(write, name, text, message):
    with pytest.raises(InputError, match=message):
        read_network(write(name, text))


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS"])
def test_the_limits_hold(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 10)
    with pytest.raises(InputError, match="limit"):
        read(FORK)


def test_without_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "osmium", None)
    with pytest.raises(MissingExtraError, match="pip install osmium"):
        read(FORK)


def test_helsinki_is_as_osmnx_reads_it(real_data, tmp_path):
    import osmnx

    path = real_data / "layers" / "Helsinki.osm.pbf"
    # OSMnx reads only XML, takes every way for a road, and needs all of each way's nodes.
    roads = osmium.FileProcessor(path).with_locations()
    with osmium.SimpleWriter(tmp_path / "roads.osm") as writer:
        for found in roads:
            if found.is_node():
                writer.add(found.replace(tags={}))
            elif found.is_way() and "highway" in found.tags and "area" not in found.tags:
                whole = all(node.location.valid() for node in found.nodes)
                if whole and found.tags["highway"] not in ("platform", "construction"):
                    writer.add(found)
    graph = osmnx.graph_from_xml(tmp_path / "roads.osm", simplify=False, retain_all=True)
    with pytest.warns(DataWarning, match="of 45 turn restrictions, 2 hold only at some times"):
        network = read_network(path, use="all")
    theirs = {(data["osmid"], u, v) for u, v, data in graph.edges(data=True)}
    ways = np.array([int(id_.partition("#")[0]) for id_ in network.edge_ids])
    network = replace(network, banned_turns=None)
    network = network.subnetwork(np.isin(ways, [way for way, _, _ in theirs]))
    lines = np.split(network.geometry.point_ids, network.geometry.offsets[1:-1])
    assert theirs == {
        (int(id_.partition("#")[0]), *step)
        for id_, line in zip(network.edge_ids, lines, strict=True)
        for step in pairwise(line)
    }

    sources, targets = np.random.default_rng(0).integers(network.n_nodes, size=(2, 200))
    paths = Router(network, network.lengths_in_metres()).shortest_paths(sources, targets)
    expected = [
        nx.shortest_path_length(graph, a, b, weight="length")
        if nx.has_path(graph, a, b)
        else np.inf
        for a, b in zip(network.node_ids[sources], network.node_ids[targets], strict=True)
    ]
    assert np.isfinite(expected).sum() > 150
    ours = np.where(paths.found, paths.sum(network.lengths_in_metres()), np.inf)
    np.testing.assert_allclose(ours, expected, rtol=1e-6)


def nodes_between(network, source, target):
    router = Router(network, network.lengths_in_metres())
    edges = router.shortest_path(*network.node_positions([source, target]))
    return None if edges is None else network.node_ids[network.head[edges]].tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("node", "stopped"),
    [
        ("barrier=gate", ""),
        ("barrier=gate locked=yes", "car bus bike"),
        ("barrier=gate locked=yes bicycle=yes", "car bus"),
        ("barrier=lift_gate access=private", "car bus bike"),
        ("barrier=gate motor_vehicle=no psv=yes", "car"),
        ("barrier=bus_trap", "car"),
        ("barrier=log", "car bus"),
        ("barrier=kerb kerb=lowered", ""),
        ("barrier=bollard motorcar=yes", "bus"),
        ("barrier=wall", "car bus bike"),
        ("motor_vehicle=no", "car bus"),
    ],
)
def test_whom_a_node_stops(read, node, stopped):
    uses = ("car", "bus", "bike")
    networks = {use: read({10: ([1, 2, 3], "")}, nodes={2: node}, use=use) for use in uses}
    assert [use for use in uses if nodes_between(networks[use], 1, 3) is None] == stopped.split()


@pytest.mark.parametrize(
    ("way", "open_to"),
    [
        ("highway=trunk motorroad=yes", "car bus"),
        ("access=psv", "bus"),
        ("highway=ladder", ""),
        ("highway=service service=emergency_access", "bike"),
        ("impassable=yes", ""),
        ("hov=designated", "bus"),
    ],
)
def test_who_may_take_a_way(read, way, open_to):
    uses = ("car", "bus", "bike")
    networks = {use: read({10: ([1, 2], way), 20: ([2, 3], "")}, use=use) for use in uses}
    assert [use for use in uses if nodes_between(networks[use], 1, 2)] == open_to.split()


@pytest.mark.parametrize(
    ("way", "node"),
    [
        ("access=destination", ""),
        ("motorcar=customers", ""),
        ("", "barrier=gate vehicle=destination"),
    ],
)
def test_a_street_for_residents_is_no_way_through(read, way, node, tmp_path):
    ways = {10: ([1, 2], ""), 11: ([2, 3], way), 12: ([3, 4], way), 13: ([2, 9, 4], "")}
    ways |= {14: ([4, 5], "")}
    network = read(ways, nodes={3: node})
    write_network(network, tmp_path / "saved")
    about, arrays = pack_network(network)
    flat = {name: values.ravel() for name, values in arrays.items() if values is not None}
    for copy in (network, read_network(tmp_path / "saved"), unpack_network(about, Parts(flat))):
        assert nodes_between(copy, 1, 5) == [2, 4, 5]
        assert (nodes_between(copy, 1, 3), nodes_between(copy, 3, 5)) == ([2, 3], [4, 5])
    assert nodes_between(read(ways, nodes={3: node}, use="bike"), 1, 5) == [2, 3, 4, 5]


def test_access_that_depends_on_the_hour_or_the_weight_is_reported(read):
    ways = {10: ([1, 2], "maxweight=3.5"), 20: ([2, 3], "motor_vehicle:conditional=no@Su")}
    with pytest.warns(DataWarning, match="way 20: motor_vehicle:conditional .* ways like it: 1"):
        read(ways)
    with pytest.warns(DataWarning, match="way 10: maxweight .* ways like it: 2"):
        read(ways, use="truck")


def test_a_road_is_joined_across_the_antimeridian(write):
    text = osm_xml({10: ([1, 2], ""), 11: ([3, 4], "")})
    for node, longitude in enumerate((179.999, 180, -180, -179.999), 1):
        text = text.replace(f'lon="{node / 1000}"', f'lon="{longitude}"')
    network = read_network(write("fiji.osm", text))
    assert nodes_between(network, 1, 4) == [2, 4]
    np.testing.assert_allclose(network.lengths_in_metres(), STEP, rtol=1e-4)
    assert network.geometry[2][:, 0].tolist() == [-180, -179.999]


@pytest.mark.slow
@pytest.mark.parametrize("tag", ["tunnel=yes", "bridge=viaduct", "layer=-1"])
def test_a_point_is_on_the_street_and_not_on_what_crosses_it(read, tag):
    ways = {10: ([1, 6], ""), 11: ([1, 3], tag), 12: ([3, 6], tag)}
    ids, _ = read(ways).nearest_nodes([0.0029, 0.003], [0, 0])
    assert ids.tolist() == [1, 1]


def test_names_and_tolls_are_kept_and_are_no_features(read, tmp_path):
    ways = {
        10: ([1, 2], "highway=motorway name=007 ref=A1 toll=yes"),
        20: ([2, 3], "oneway=yes ref=1.50 toll:hgv=yes"),
        30: ([3, 4], "oneway=yes"),
    }
    write_network(network := read(ways), tmp_path / "saved")
    for copy in (network, read_network(tmp_path / "saved")):
        assert copy.street_names.add_categories("").fillna("").tolist() == ["007", "1.50", ""]
        assert road_classes(copy)["toll"].tolist() == [True, False, False]
        assert road_classes(copy)["motorway"].tolist() == [True, False, False]
        assert not {"name", "toll"} & {*copy.features}
    assert read(ways, use="truck").tolled.tolist() == [True, True, False]
