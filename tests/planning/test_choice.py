"""Choosing routes, on costs that stand still and through time."""

import heapq

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cia_graph import Network
from cia_graph.network.paths import Paths
from cia_graph.planning.choice import Chooser, TripChooser, to_each_stop
from cia_graph.planning.table import EdgeTable

TUESDAY = pd.Timestamp("2025-03-25")
MINUTE = pd.Timedelta("1min")
FIGURES = ["estimate", "lower", "upper"]


def test_the_chosen_route_is_near_a_time_dependent_dijkstras(on_motorways, motorways, trips):
    network, ticks = motorways.network, pd.date_range(TUESDAY, periods=96, freq="15min")
    costs = np.array([on_motorways.edges(depart=tick)["estimate"] for tick in ticks])

    def dijkstra(source, target, start):
        queue, settled = [(start, source)], set()
        while (reached := heapq.heappop(queue))[1] != target:
            time, node = reached
            if node not in settled and (node == source or network.through[node]):
                settled.add(node)
                for edge in np.flatnonzero(network.tail == node):
                    cost = np.interp(time, 450 + 900 * np.arange(96), costs[:, edge])
                    heapq.heappush(queue, (time + cost, network.head[edge]))
        return reached[0] - start

    ratios = []
    for (source, target), tick in zip(trips[:150], np.resize(np.arange(22, 38), 150), strict=True):
        found = on_motorways.route(source, target, depart=ticks[tick]).estimate
        ratios.append(found / dijkstra(*network.node_positions([source, target]), 900.0 * tick))
    assert np.median(ratios) == pytest.approx(1, abs=1e-5)
    assert np.mean(ratios) < 1.005


@pytest.mark.parametrize("options", [{}, {"objective": "reliable"}])
@pytest.mark.parametrize("live", [False, True])
def test_a_matrix_a_batch_and_one_route_agree(on_motorways, motorways, options, live):
    planner, depart = on_motorways, TUESDAY + pd.Timedelta("06:22:10")
    if live:
        planner = planner.live(motorways.between(TUESDAY, TUESDAY + 360 * MINUTE))
    matrix = planner.matrix(motorways.network.node_ids[::3], depart=depart, **options)
    rows = planner.routes(matrix[["source", "target"]], depart=depart, **options)
    pd.testing.assert_frame_equal(matrix, rows[matrix.columns], rtol=1e-9)
    for row in rows[::7].itertuples():
        route = planner.route(row.source, row.target, depart=depart, **options)
        assert route.edges == row.edges
        assert [getattr(route, figure) for figure in FIGURES] == pytest.approx(
            [getattr(row, figure) for figure in FIGURES]
        )


HOUR = 3600.0
# Edge 0 leads to a fork. From there edge 1 is direct, and edges 2 and 3 go round.
FORK = [(0, 1), (1, 2), (1, 3), (3, 2)]
DIRECT, ROUND = [0, 1], [0, 2, 3]


def listed(paths):
    return [
        edges.tolist() if found else None for edges, found in zip(paths, paths.found, strict=True)
    ]


@pytest.fixture
def chooser(table_of):
    """The direct edge is jammed from 08:00 to 09:00."""
    return TripChooser(table_of(FORK, [1800, 300, 300, 300], {8: [1800, 1500, 300, 300]}))


def test_the_cheapest_routes_are_those_of_networkx():
    graph = nx.gnm_random_graph(20, 45, seed=0, directed=True)
    network = Network.from_frames(pd.DataFrame(graph.edges, columns=["source", "target"]))
    costs = np.random.default_rng(0).uniform(1, 10, network.n_edges)
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(zip(network.tail, network.head, costs, strict=True))
    expected = dict(nx.all_pairs_dijkstra_path(graph))
    # The scales must not count.
    chooser = Chooser(network, EdgeTable(costs, 100 / costs))
    sources, targets = np.indices((network.n_nodes, network.n_nodes)).reshape(2, -1)
    routes = listed(chooser.choose(sources, targets, None))
    assert None in routes
    for source, target, edges in zip(sources.tolist(), targets.tolist(), routes, strict=True):
        nodes = None if edges is None else [source, *network.head[edges]]
        assert nodes == expected[source].get(target)
        one = chooser.choose_one(source, target, None)
        assert (None if one is None else one.tolist()) == edges


@pytest.mark.parametrize(
    ("hour", "expected"), [(6, DIRECT), (7.75, ROUND), (8, ROUND), (8.75, DIRECT), (np.nan, DIRECT)]
)
def test_a_jam_is_avoided_only_if_it_will_be_there_on_arrival(chooser, hour, expected):
    start = hour * HOUR
    assert chooser.choose_one(0, 2, start, None).tolist() == expected
    batch = chooser.choose(np.array([0, 2]), np.array([2, 0]), np.full(2, start), None)
    assert listed(batch) == [expected, None]


def test_each_leg_is_chosen_for_when_it_starts(chooser):
    stops, pauses = np.array([[0, 1, 2]] * 2), np.array([[0, 0], [0, 1.5 * HOUR]])
    legs = chooser.choose_legs(stops, np.full(2, 6 * HOUR), pauses)
    assert [listed(leg) for leg in legs] == [[[0], [0]], [[1], [2, 3]]]


def test_the_way_to_each_stop_joins_the_legs_and_places_their_pauses():
    legs = [Paths.from_lists(leg) for leg in ([[0, 1], [5]], [[2], [6, 7]])]
    paths, pauses = to_each_stop(legs, np.array([[0.0, 60], [0, 90]]))
    assert listed(paths) == [[0, 1], [5], [0, 1, 2], [5, 6, 7]]
    assert pauses.tolist() == [0, -1, 0, 0, -1, 60, 0, 90, -1]


def test_an_empty_leg_hands_on_its_pause_and_a_missing_one_ends_the_tour():
    legs = [Paths.from_lists([leg]) for leg in ([0], [], [1], None, [2])]
    paths, pauses = to_each_stop(legs, np.array([[0.0, 10, 20, 40, 80]]))
    assert listed(paths) == [[0], [0], [0, 1], None, None]
    assert pauses[:4].tolist() == [0, 0, 0, 30]
