import json

import numpy as np
import pandas as pd
import pytest

from cia_graph.errors import DataWarning, InputError
from cia_graph.io.read import read_network

pytestmark = pytest.mark.filterwarnings("error")

TAGS = "<NUMBER OF ZONES> 2\n<FIRST THRU NODE> 3\n<NUMBER OF LINKS> 4\n<END OF METADATA>\n\n"
NAMES = "init_node term_node capacity length free_flow_time b power speed toll link_type"
HEADER = "~\t" + NAMES.replace(" ", "\t") + "\t;\n"
ROWS = (
    "\t1\t3\t1500000\t2.5\t3\t0.15\t4\t50\t0\t1\t;\n"
    "\t3\t4\t900\t1.25\t2\t0.15\t4\t30\t0\t2\t;\n"
    "\t4\t2\t800\t4\t6\t0.15\t4\t40\t5\t2\t;\n"
    "\t2\t3\t700\t8\t9\t0.15\t4\t60\t0\t1\t;\n"
)
NET = TAGS + HEADER + ROWS
FLOW = "From \tTo \tVolume \tCost \n1\t3\t10\t3.5\n3\t4\t20\t2.5\n4\t2\t0\t6\n2\t3\t40\t9.5\n"
NODES = "1\t10\t100\t;\n2\t20\t200\t;\n3\t30\t300\t;\n4\t40\t400\t;\n"
TRIPS = "<TOTAL OD FLOW> 12\n<END OF METADATA>\nOrigin 1\n1 : 0.0; 2 : 5.0;\nOrigin 2\n1 : 7;\n"


@pytest.mark.parametrize(
    "text",
    [
        NET,
        NET.replace("\t;", ""),
        NET.replace("\t;", ";"),
        NET.replace("\t", "  "),
        NET.replace("\n", "\r\n"),
        NET.replace("1500000", "1.5e+006"),
        TAGS + ROWS,
        TAGS + "\x1b[1;31m" + HEADER.replace("\n", "\x1b[0m\n") + ROWS,
        NET.replace("toll\tlink_type", "Toll  Type"),
        TAGS + HEADER + ROWS.replace(";\n", ";\n\n~ a remark\n"),
        NET.replace("METADATA>", "METADATA> by the city\nMade in 1992."),
        '<SCENARIO> "Build"\n' + NET,
        NET.replace("LINKS> 4", "LINKS> -1"),
        TAGS
        + "~ Init node Term node Capacity Length Free Flow Time B Power Speed limit ;\n"
        + ROWS,
        TAGS + HEADER.replace("\tlink_type", "\t") + ROWS,
    ],
)
def test_dialects_read_alike(write, text):
    network = read_network(write("a_net.tntp", text))
    assert network.node_ids[network.tail].tolist() == [1, 3, 4, 2]
    assert network.node_ids[network.head].tolist() == [3, 4, 2, 3]
    assert network.features.iloc[0].tolist() == [1.5e6, 2.5, 3, 0.15, 4, 50, 0, "1"]
    assert network.features["toll"].tolist() == [0, 0, 5, 0]


def test_columns_go_by_their_names(write):
    header = HEADER.replace("toll\tlink_type", "critical_speed\tlanes")
    header = header.replace("capacity\tlength", "length\tcapacity")
    features = read_network(write("a_net.tntp", TAGS + header + ROWS)).features
    assert features["capacity"].tolist() == [2.5, 1.25, 4, 8]
    assert features["lanes"].tolist() == [1, 2, 2, 1]
    assert "toll" not in features


def test_a_count_that_disagrees_is_reported(write):
    with pytest.warns(DataWarning, match="declares 9 links but holds 4"):
        read_network(write("a_net.tntp", NET.replace("LINKS> 4", "LINKS> 9")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NET[:-12], "line 10: 6 values where other rows have 10"),
        (NET.replace("900", "lots"), "line 8: capacity is 'lots'"),
        (NET.replace("\t4\t2\t", "\t4\t2.5\t"), "line 9: term_node is '2.5'"),
        (NET.replace(";\n\t3", "; 3"), "line 7: there is more after"),
        (TAGS + HEADER, "has no edges"),
    ],
)
def test_a_damaged_row_is_named(write, text, message):
    with pytest.raises(InputError, match=message):
        read_network(write("a_net.tntp", text))


def test_an_empty_field_and_inf_are_missing_and_shift_nothing(write):
    text = NET.replace("1.25\t2\t", "1.25\t\t").replace("4\t6\t", "4\tinf\t")
    path = write("a_net.tntp", text)
    features = read_network(path).features
    np.testing.assert_array_equal(features["free_flow_time"], [3, np.nan, np.nan, 9])
    assert features["speed"].tolist() == [50, 30, 40, 60]
    with pytest.raises(InputError, match=r"line 9: .* not finite"):
        read_network(path, target="free_flow_time")


def test_a_field_that_is_empty_in_every_row_shifts_nothing(write):
    features = read_network(write("a_net.tntp", NET.replace("0.15", ""))).features
    assert features["power"].tolist() == [4] * 4


POINTS = [
    {"properties": {"id": n}, "geometry": {"type": "Point", "coordinates": [10 * n, 100 * n]}}
    for n in (4, 3, 2, 1)
]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("Town_node.tntp", NODES),
        ("town_Nodes.TNTP", "Node\tX\tY\t;\n" + NODES),
        ("Town_node_v2.tntp", "NodeID Xcoord Ycoord\n" + NODES),
        ("town_nodes.geojson", json.dumps({"features": POINTS})),
    ],
)
def test_node_files_are_found(write, name, text):
    write(name, text)
    network = read_network(write("Town_Net.tntp", NET).parent)
    assert network.coordinates.tolist() == [[10, 100], [20, 200], [30, 300], [40, 400]]
    assert not network.geographic


def test_a_net_file_alone_has_no_labels_and_no_coordinates(write):
    network = read_network(write("a_net.tntp", NET), target="volume")
    assert not network.known.any()
    assert network.coordinates is None


@pytest.mark.parametrize(("kind", "text"), [("trips", TRIPS), ("flow", FLOW), ("node", NODES)])
def test_another_kind_of_file_is_named(write, kind, text):
    with pytest.raises(InputError, match=f"is a TNTP {kind} file"):
        read_network(write(f"a_{kind}.tntp", text))


def test_flows_are_matched_by_ends(write, labels_by_ends):
    write("a_flow.tntp", "From\tTo\tVolume\tCost\n2\t3\t40\t9.5\n1\t3\t10\t3.5\n")
    network = read_network(write("a_net.tntp", NET))
    assert labels_by_ends(network) == {(1, 3): 3.5, (2, 3): 9.5}
    np.testing.assert_array_equal(network.volume, [10, np.nan, np.nan, 40])


def test_the_three_targets(write):
    write("a_flow.tntp", FLOW)
    folder = write("a_net.tntp", NET).parent
    assert read_network(folder).target == "cost"
    assert read_network(folder, target="volume").label.tolist() == [10, 20, 0, 40]
    with pytest.warns(DataWarning, match="edges left out: 1"):
        logs = read_network(folder, target="log-volume")
    np.testing.assert_allclose(logs.label, np.log([10, 20, 40]))
    assert logs.kind == "log-volume"
    with pytest.raises(InputError, match=r"no column 'delay'.*Volume, Cost"):
        read_network(folder, target="delay")


def test_zones_and_trips(write):
    write("a_trips.tntp", TRIPS)
    network = read_network(write("a_net.tntp", NET))
    assert network.zone.tolist() == [True, True, False, False]
    assert network.through.tolist() == [False, False, True, True]
    assert network.trips.to_numpy().tolist() == [[0, 1, 5], [1, 0, 7]]


def test_without_a_first_thru_node_every_node_is_passed_through(write):
    network = read_network(write("a_net.tntp", NET.replace("<FIRST THRU NODE> 3\n", "")))
    assert network.through.all()


def test_a_link_type_with_decimals_is_a_category(write):
    network = read_network(write("a_net.tntp", NET.replace("\t1\t;", "\t0.00000\t;")))
    assert isinstance(network.features["link_type"].dtype, pd.CategoricalDtype)
    assert network.features["link_type"].tolist() == ["0", "2", "2", "0"]


@pytest.mark.parametrize(("written", "read"), [(str(2**53 + 1), 2**53 + 1), ("004", "004")])
def test_ids_are_returned_as_given(write, written, read):
    text = NET.replace("\t3\t4\t", f"\t3\t{written}\t").replace("\t4\t2\t", f"\t{written}\t2\t")
    assert read in read_network(write("a_net.tntp", text)).node_ids.tolist()
