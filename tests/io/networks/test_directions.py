import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cia_graph.errors import DataWarning, InputError
from cia_graph.network.network import Network

pytestmark = pytest.mark.filterwarnings("error")

FORWARD, BOTH, BACKWARD = {(1, 2): 10}, {(2, 3): 20, (3, 2): 20}, {(4, 3): 30}


def roads(header, *ways):
    rows = (f"{n},{n + 1},{way},{10 * n}\n" for n, way in enumerate(ways, 1))
    return f"source,target,{header},cost\n" + "".join(rows)


@pytest.mark.parametrize(
    ("header", "ways"),
    [
        ("oneway", ["yes", "no", "-1"]),
        ("OneWay", ["True", "", "reverse"]),
        ("ONE_WAY", ["1.0", "0.0", "-1.0"]),
        ("oneway", ["F", "B", "T"]),
        ("oneway", ["FT", "", "TF", "N"]),
        ("DIR_TRAVEL", ["F", "B", "T"]),
        ("oneway", ["yes", "no", "−1"]),
        ("Dir", ["1", "0", "(1)"]),
        ("Dir", ["1", "0", "-1"]),
        ("direction", ["forward", "Both ways", "backward"]),
    ],
)
def test_a_direction_column_is_obeyed(read, labels_by_ends, header, ways):
    network = read(roads(header, *ways))
    assert labels_by_ends(network) == FORWARD | BOTH | BACKWARD
    assert (network.n_nodes, network.group.tolist()) == (4, [0, 1, 1, 2])


@pytest.mark.parametrize(
    ("header", "ways"), [("oneway", "tf"), ("is_oneway", "YN"), ("two_way", "01")]
)
def test_truth_values(read, labels_by_ends, header, ways):
    assert labels_by_ends(read(roads(header, *ways))) == FORWARD | BOTH


def test_f_and_t_alone_must_be_explained(read, labels_by_ends):
    text = roads("oneway", "T", "F")
    with pytest.raises(InputError, match="directed=oneway or --column direction=oneway"):
        read(text)
    assert labels_by_ends(read(text, columns={"directed": "oneway"})) == FORWARD | BOTH
    assert labels_by_ends(read(text, columns={"direction": "oneway"})) == {(2, 1): 10, (2, 3): 20}


def test_a_column_that_is_not_understood(read):
    with pytest.raises(InputError, match=r"row 3: oneway is 'maybe'.*--exclude oneway"):
        read(roads("oneway", "no", "maybe"))
    assert read(roads("oneway", "no", "maybe"), exclude=["oneway"]).n_edges == 2
    with pytest.warns(DataWarning, match="direction is '2'.*not obeyed"):
        assert read(roads("direction", 0, 2)).n_edges == 2


@pytest.mark.parametrize("ways", [["N", "SW"], ["NB", "SB"], [0, 270], ["inbound", "outbound"]])
def test_a_bearing_is_only_a_feature(read, ways):
    network = read(roads("direction", *ways))
    assert (network.n_edges, list(network.features)) == (2, ["direction"])


@pytest.mark.parametrize(
    "rows",
    ["u,v,oneway,cost\n1,2,False,10\n2,1,False,12\n", "u,v,dir,cost\n1,2,AB,10\n2,1,BA,12\n"],
)
def test_a_reverse_that_is_listed_is_not_added_again(read, labels_by_ends, rows):
    network = read(rows)
    assert (network.n_edges, labels_by_ends(network)) == (2, {(1, 2): 10, (2, 1): 12})


def test_two_roads_between_the_same_nodes_are_each_two_way(read):
    assert read("u,v,oneway,length\n1,2,no,100\n2,1,no,250\n2,3,no,80\n").n_edges == 6
    assert read("u,v,oneway,length\n1,2,no,100\n2,1,no,100\n2,3,no,80\n").n_edges == 4


def test_a_turned_edge_has_its_line_turned(read):
    network = read('u,v,oneway,geometry\n1,2,-1,"LINESTRING (0 0, 1 5, 2 0)"\n')
    assert network.geometry[0].tolist() == [[2, 0], [1, 5], [0, 0]]
    assert network.coordinates.tolist() == [[0, 0], [2, 0]]


def test_an_undirected_graph_cannot_be_one_way():
    graph = nx.Graph([(1, 2, {"oneway": True})])
    with pytest.warns(DataWarning, match="undirected, so oneway cannot be obeyed on 1"):
        assert Network.from_networkx(graph).n_edges == 2


@pytest.mark.parametrize(
    "pair",
    ["{}_ab,{}_ba", "AB_{},BA_{}", "AB{},BA{}", "FT_{},TF_{}", "{}_fwd,{}_bwd", "{},reverse_{}"],
)
def test_a_column_for_each_direction(read, labels_by_ends, pair):
    header = ",".join(pair.format(name, name) for name in ("Time", "lanes"))
    network = read(f"a_node,b_node,dir,{header}\n1,2,0,10,14,1,2\n3,2,-1,,25,,3\n3,1,1,40,,4,\n")
    assert labels_by_ends(network) == {(1, 2): 10, (2, 1): 14, (2, 3): 25, (3, 1): 40}
    assert network.features["lanes"].tolist() == [1, 2, 3, 4]
    assert len(set(network.group)) == 4


@pytest.mark.parametrize("target", ["minutes", "minutes_ab", "MINUTES_BA"])
def test_either_column_names_the_pair(read, target):
    network = read("a,b,minutes_ab,minutes_ba\n1,2,3,4\n2,3,5,5\n", target=target)
    assert (network.label.tolist(), network.unit) == ([3, 4, 5, 5], "min")
    assert network.group.tolist() == [0, 1, 2, 2]


def test_a_side_with_nothing_may_not_exist(read):
    with pytest.warns(DataWarning, match="one direction has no values on 1 of 2 rows"):
        assert read("a,b,time_ab,time_ba\n1,2,3,4\n2,3,5,\n").n_edges == 4


@pytest.mark.parametrize(
    "feed",
    [
        "link_id,time_ab,time_ba\n8,0,25\n7,10,14\n",
        "a_node,b_node,time_ab,time_ba\n2,1,14,10\n3,2,,25\n",
        "link_id,direction,time\n7,BA,14\n8,BA,25\n7,AB,10\n",
    ],
)
def test_labels_for_each_direction_in_their_own_file(read, labels_by_ends, feed):
    network = read("link_id,a_node,b_node,direction\n7,1,2,0\n8,3,2,-1\n", feed)
    assert labels_by_ends(network) == {(1, 2): 10, (2, 1): 14, (2, 3): 25}


@pytest.mark.parametrize("reverse", ["reverse_cost", "reverse_co", "rcost", "REV_COST"])
def test_a_negative_cost_in_pgrouting_is_no_edge(read, labels_by_ends, reverse):
    network = read(f"source,target,cost,{reverse}\n1,2,10,-1\n2,3,20,20\n3,4,-1,30\n4,5,-1,-1\n")
    assert labels_by_ends(network) == FORWARD | BOTH | BACKWARD
    assert network.n_nodes == 4


def test_the_tables_of_osm2pgrouting(read):
    header = "source,target,length,length_m,cost,reverse_cost,cost_s,reverse_cost_s,one_way"
    text = f"{header}\n1,2,0.1,90,0.1,-0.1,7,-7,1\n2,3,0.2,180,0.2,0.2,8,9,2\n"
    network = read(text, target="cost_s")
    assert (network.label.tolist(), network.unit) == ([7, 8, 9], "s")
    assert network.lengths_in_metres().tolist() == [90, 180, 180]


@pytest.mark.slow
@settings(max_examples=30)
@given(st.lists(st.sampled_from([-1, 0, 1]), min_size=1, max_size=6))
def test_three_ways_to_write_one_network_agree(ways):
    ways, nodes = np.array(ways), np.arange(len(ways))
    ends, there, back = {"u": nodes, "v": nodes + 1}, 10.0 + nodes, 20.0 + nodes
    wanted = {(n, n + 1): there[n] for n in nodes[ways >= 0]}
    wanted |= {(n + 1, n): back[n] for n in nodes[ways <= 0]}
    for columns in (
        {"direction": ways, "cost_ab": there, "cost_ba": back},
        {"oneway": np.array(["no", "yes", "-1"])[ways], "cost": there, "reverse_cost": back},
        {"cost": np.where(ways < 0, -1, there), "reverse_cost": np.where(ways > 0, -1, back)},
    ):
        network = Network.from_frames(pd.DataFrame(ends | columns))
        found = zip(network.node_ids[network.tail], network.node_ids[network.head], strict=True)
        assert dict(zip(found, network.label, strict=True)) == wanted
        assert network.n_edges == len(wanted)
