from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cia_graph.errors import DataWarning, InputError
from cia_graph.io.networks.assembly import build_network
from cia_graph.io.networks.source import Source
from cia_graph.io.tables.table import Table
from cia_graph.network.network import Network

pytestmark = pytest.mark.filterwarnings("error")

EDGES = pd.DataFrame({"id": ["p", "q", "r", "s"], "u": [1, 1, 2, 2], "v": [2, 2, 1, 2]})


def test_parallel_edges_self_loops_and_zero_costs_are_kept():
    network = Network.from_frames(EDGES.assign(cost=[2, 1, 0, 5]))
    assert network.label.tolist() == [2, 1, 0, 5]
    assert network.edge_ids.tolist() == ["p", "q", "r", "s"]


@pytest.mark.parametrize(
    ("value", "problem"),
    [(-1, "negative"), (np.inf, "not finite"), ("70|100", "not one"), ("70_100", "not one")],
)
def test_a_bad_cost_names_the_row_and_the_edge(value, problem):
    with pytest.raises(InputError, match=f"row 2: cost of the edge 2 -> 1 is .* {problem}"):
        Network.from_frames(EDGES.assign(cost=[1, 2, value, 3]))


def test_a_log_label_may_be_negative():
    network = Network.from_frames(EDGES.assign(log_time=-1.5), target="log_time")
    assert (network.kind, network.label[0]) == ("signed", -1.5)


def test_many_zeros_draw_a_warning():
    with pytest.warns(DataWarning, match="exactly 0 on 3 of 4"):
        Network.from_frames(EDGES.assign(travel_time=[0, 0, 0, 4]))


def test_a_target_that_does_not_exist_lists_the_columns():
    with pytest.raises(InputError, match=r"no column 'minutes'.* id, u, v, cost"):
        Network.from_frames(EDGES.assign(cost=1), target="minutes")


def with_labels(edges=EDGES, **columns):
    return Network.from_frames(edges, labels=pd.DataFrame(columns)).label


def test_parallel_edges_take_their_rows_in_order():
    labels = with_labels(u=[1, 2, 1], v=[2, 1, 2], cost=[5, 6, 7])
    np.testing.assert_array_equal(labels, [5, 7, 6, np.nan])


def test_one_row_for_two_parallel_edges_labels_neither():
    with pytest.warns(DataWarning, match="row 0 fits several parallel edges"):
        labels = with_labels(u=[1, 2], v=[2, 1], cost=[5, 6])
    np.testing.assert_array_equal(labels, [np.nan, np.nan, 6, np.nan])


def test_rows_that_match_no_edge():
    with pytest.warns(DataWarning, match="row 1 matches no edge"):
        assert with_labels(id=["q", "z"], cost=[5, 6])[1] == 5
    with pytest.raises(InputError, match="nor does any other row"):
        with_labels(id=["z"], cost=[5])


def test_two_labels_for_one_edge():
    with pytest.raises(InputError, match="row 1: a second label for the edge 2 -> 1"):
        with_labels(id=["r", "r"], cost=[5, 6])


def test_a_two_way_road_shares_one_label_unless_each_way_has_its_own():
    roads = pd.DataFrame({"u": [1, 2], "v": [2, 3], "directed": False})
    labels = pd.DataFrame({"u": [2, 2, 3], "v": [1, 3, 2], "cost": [5, 6, 7]})
    network = Network.from_frames(roads, labels=labels)
    assert network.label.tolist() == [5, 5, 6, 7]
    assert network.group.tolist() == [0, 0, 1, 2]


@pytest.mark.parametrize(
    ("group", "codes"), [("probe", [0, 1, 0, 2]), ("both-directions", [0, 0, 0, 1])]
)
def test_groups(group, codes):
    network = Network.from_frames(EDGES.assign(probe=["x", None, "x", None]), group=group)
    assert network.group.tolist() == codes


def test_edges_that_a_format_labels_from_one_row_are_one_group():
    def by_edge(feed):
        return replace(feed, frame=feed.frame.iloc[[0, 0, 1]].assign(id=["p", "r", "s"]))

    source = Source(edges=Table.of(EDGES, "edges"), rewrite_labels=by_edge)
    feed = Table.of(pd.DataFrame({"id": ["way 1", "way 2"], "cost": [5, 6]}), "feed")
    assert build_network(source, feed, {}).group.tolist() == [0, 1, 0, 2]
