import gzip
import sys

import numpy as np
import pytest
import sumolib
from hypothesis import given, settings
from hypothesis import strategies as st

from cia_graph.errors import InputError, MissingExtraError
from cia_graph.io import limits
from cia_graph.io.frames import in_degrees
from cia_graph.io.read import read_network
from cia_graph.io.records.observations import read_observations
from cia_graph.network.routing import Router

pytestmark = pytest.mark.filterwarnings("error::cia_graph.errors.DataWarning")

JUNCTIONS = {"A": (0, 0), "B": (100, 0), "C": (200, 0), "D": (100, 100)}
# Each edge's lanes. Only the bus lane of AB leads on to BC.
LANES = {
    "AB": ['allow="bus"', ""],
    "BC": [""],
    "BD": [""],
    "DC": [""],
    "CA": ['allow="pedestrian"'],
}
CONNECTIONS = [("AB", "BC", 0), ("AB", "BD", 1), ("BD", "DC", 0)]


def net_xml(projection="!"):
    lines = [
        f'<net version="1.20"><location netOffset="-683000,-4928000" convBoundary="0,0,200,100"'
        f' origBoundary="0,0,1,1" projParameter="{projection}"/>'
        '<edge id=":B_0" function="internal">'
        '<lane id=":B_0_0" index="0" speed="9" length="5" shape="98,0 102,0"/></edge>'
    ]
    for edge, lanes in LANES.items():
        lines.append(f'<edge id="{edge}" from="{edge[0]}" to="{edge[1]}">')
        lines += [f'<lane speed="10" length="100" shape="0,0 1,1" {rule}/>' for rule in lanes]
        lines.append("</edge>")
    for name, (x, y) in JUNCTIONS.items():
        lines.append(f'<junction id="{name}" type="priority" x="{x}" y="{y}" incLanes=""/>')
    for a, b, lane in CONNECTIONS:
        lines.append(
            f'<connection from="{a}" to="{b}" fromLane="{lane}" toLane="0" dir="s" state="M"/>'
        )
    return "\n".join([*lines, "</net>"])


def edge_data(intervals):
    parts = (f'<interval begin="{begin}">{edges}</interval>' for begin, edges in intervals.items())
    return f"<meandata>{''.join(parts)}</meandata>"


def route(network, source, target):
    ends = network.node_positions([source]), network.node_positions([target])
    paths = Router(network, network.lengths_in_metres()).shortest_paths(*ends)
    return network.edge_ids[paths.edges].tolist()


@pytest.fixture
def net(write):
    return write("town.net.xml", net_xml())


@pytest.mark.parametrize(
    ("use", "expected"),
    [("car", "AB BD DC"), ("taxi", "AB BD DC"), ("bus", "AB BC"), ("walk", "CA")],
)
def test_lanes_and_their_connections_decide_the_route(net, use, expected):
    assert route(read_network(net, use=use), "A", "C") == expected.split()


def test_a_packed_file_and_its_features(write):
    network = read_network(write("town.net.xml.gz", gzip.compress(net_xml().encode())))
    assert network.edge_ids.tolist() == list(LANES)
    assert network.usable.tolist() == [True] * 4 + [False]
    assert network.features.loc[0, ["length", "speed", "lanes"]].tolist() == [100, 10, 1]
    assert not network.known.any()
    assert (network.crs, network.geographic) == (None, False)


@pytest.mark.parametrize("kind", ["utm +zone=32", "utm +zone=23 +south", "tmerc +lon_0=3 +x_0=9"])
def test_places_are_where_sumolib_puts_them(write, kind):
    path = write("town.net.xml", net_xml(f"+proj={kind} +datum=WGS84 +units=m +no_defs"))
    network, net = read_network(path), sumolib.net.readNet(str(path))
    assert network.coordinates.tolist() == [list(place) for place in JUNCTIONS.values()]
    expected = [net.convertXY2LonLat(*place) for place in JUNCTIONS.values()]
    np.testing.assert_allclose(in_degrees(network).coordinates, expected, atol=1e-7, rtol=0)


def test_edge_data_as_labels_leaves_out_what_sumo_filled_in(net, write):
    edges = """<edge id="AB" sampledSeconds="80" traveltime="12.5" speed="8" entered="6"/>
        <edge id="BC" sampledSeconds="0.00" traveltime="10" speed="10" entered="0"/>
        <edge id="BD" sampledSeconds="60" traveltime="100000" speed="0.00" entered="1"/>
        <edge id=":B_0" sampledSeconds="3" traveltime="1" speed="5" entered="6"/>"""
    labels = write("out.xml", edge_data({0: edges}))
    for target in (None, "traveltime", "speed"):
        network = read_network(net, labels=labels, target=target)
        np.testing.assert_array_equal(network.label, [12.5] + [np.nan] * 4)
        assert network.unit == "s"
    assert read_network(net, labels=labels, target="entered").label[:3].tolist() == [6, 0, 1]
    with pytest.raises(InputError, match="has no noise; choose with --target"):
        read_network(net, labels=labels, target="noise")


def test_several_intervals_are_periods_or_readings(net, write):
    times = {"0.00": 11, "3600.00": 22, "1:08:00:00": 33}
    path = write(
        "out.xml", edge_data({t: f'<edge id="BC" traveltime="{s}"/>' for t, s in times.items()})
    )
    with pytest.raises(InputError, match="periods 0, 3600, 115200"):
        read_network(net, labels=path)
    assert read_network(net, labels=path, period="3600").label[1] == 22
    readings = read_observations(path, read_network(net))
    assert (readings.edge.tolist(), readings.cost.tolist()) == ([1] * 3, [11, 22, 33])
    assert (str(readings.time[2]), readings.unit) == ("2024-01-02T08:00:00", "s")


@pytest.mark.slow
@settings(max_examples=30)
@given(st.text("0123456789.:-e", max_size=12))
def test_any_begin_is_read_as_sumolib_reads_it_or_refused(tmp_path_factory, begin):
    folder = tmp_path_factory.getbasetemp()
    (folder / "a.net.xml").write_text(net_xml())
    (folder / "a.xml").write_text(edge_data({begin: '<edge id="AB" traveltime="7"/>'}))
    try:
        read_network(folder / "a.net.xml", labels=folder / "a.xml")
    except InputError as error:
        assert "which is not a time" in str(error)  # noqa: PT017
    else:
        period = f"{sumolib.miscutils.parseTime(begin):.10g}"
        assert (
            read_network(folder / "a.net.xml", labels=folder / "a.xml", period=period).label[0] == 7
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (net_xml()[:-40], "not whole, valid XML"),
        (net_xml().replace('length="100"', 'length="far"'), "cannot read the lane"),
        (net_xml().replace('to="DC"', 'to="XY"'), "the connection 'BD': 'XY' is missing"),
        (
            net_xml().replace('junction id="D"', 'junction id="E"'),
            "'BD' lacks a lane or a junction",
        ),
        (net_xml().replace("</net>", "<a>" * 60), "nested deeper"),
        ('<!DOCTYPE net [<!ENTITY a "b">]>' + net_xml(), "entities"),
        (edge_data({}), "give the .net.xml"),
        ("<routes/>", "starts with <routes>"),
    ],
    ids=lambda value: value[:25],
)
def test_a_broken_file_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_network(write("town.net.xml", text))


def test_the_size_limit_and_the_extra(net, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(limits, "MAX_BYTES", 100)
        with pytest.raises(InputError, match="limit"):
            read_network(net)
    monkeypatch.setitem(sys.modules, "sumolib", None)
    with pytest.raises(MissingExtraError, match="pip install sumolib"):
        read_network(net)


@pytest.mark.parametrize(("use", "vehicle"), [("car", "passenger"), ("bus", "bus")])
def test_routes_in_bologna_are_as_long_as_sumolibs(real_data, use, vehicle):
    path = real_data / "layers" / "bologna.net.xml"
    network, net = read_network(path, use=use), sumolib.net.readNet(str(path), maxcache=0)
    pairs = np.random.default_rng(0).integers(network.n_nodes, size=(300, 2))
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    paths = Router(network, network.lengths_in_metres()).shortest_paths(*pairs.T)

    def shortest(source, target):
        firsts = [edge for edge in net.getNode(source).getOutgoing() if edge.allows(vehicle)]
        lasts = net.getNode(target).getIncoming()
        found = (net.getShortestPath(a, b, vClass=vehicle)[1] for a in firsts for b in lasts)
        return min(found, default=np.inf)

    expected = [shortest(*network.node_ids[pair]) for pair in pairs]
    assert np.isfinite(expected).sum() > 100
    ours = np.where(paths.found, paths.sum(network.lengths_in_metres()), np.inf)
    np.testing.assert_allclose(ours, expected)


def test_intervals_for_each_kind_of_vehicle_are_not_pooled(net, write):
    intervals = (
        f'<interval id="{kind}" begin="0" end="900"><edge id="AB" traveltime="{time}"/></interval>'
        for kind, time in (("cars", 10), ("trucks", 30))
    )
    feed, network = (
        write("out.xml", f"<meandata>{''.join(intervals)}</meandata>"),
        read_network(net),
    )
    with pytest.raises(InputError, match=r"'cars, trucks'.* --target cars\.traveltime"):
        read_observations(feed, network)
    readings = read_observations(feed, network, target="cars.traveltime")
    assert (readings.cost.tolist(), readings.unit) == ([10], "s")
    labelled = read_network(net, labels=feed, target="trucks.traveltime")
    assert (labelled.label[labelled.known].tolist(), labelled.unit) == ([30], "s")


def test_street_names(write):
    text = net_xml().replace('<edge id="BC"', '<edge id="BC" name="007"')
    network = read_network(write("named.net.xml", text), use="taxi")
    assert network.edge_ids[network.street_names == "007"].tolist() == ["BC"]
    assert (network.street_names.isna().sum(), network.use) == (4, "taxi")
