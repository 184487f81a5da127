import gc
import itertools
import threading
import tracemalloc
import weakref
from dataclasses import replace
from itertools import pairwise

import joblib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cia_graph.errors import InputError
from cia_graph.network.network import Network
from cia_graph.network.routing import Router, pack_order, restore_order
from cia_graph.network.routing import router as routing
from cia_graph.network.routing.router import in_threads
from cia_graph.network.routing.topology import Topology
from cia_graph.synthetic.region import generate_region


def network_of(n_nodes, edges, closed=()):
    tail, head, cost = np.array(edges, dtype=float).reshape(-1, 3).T
    zone = np.isin(np.arange(n_nodes), list(closed))
    return Network(
        node_ids=pd.Index([f"n{node}" for node in range(n_nodes)]),
        edge_ids=pd.RangeIndex(len(cost)),
        tail=tail.astype(np.int64),
        head=head.astype(np.int64),
        label=cost,
        target="cost",
        kind="signed",
        features=pd.DataFrame(index=range(len(cost))),
        zone=zone,
        through=~zone,
    )


def router_of(*args, **options):
    network = network_of(*args, **options)
    return Router(network, network.label)


@st.composite
def multigraphs(draw):
    n_nodes = draw(st.integers(1, 12))
    node = st.integers(0, n_nodes - 1)
    cost = st.sampled_from([-1, 0, 0, 0.5, 1, 1, 2, 7.25])
    edges = draw(st.lists(st.tuples(node, node, cost), min_size=n_nodes, max_size=50))
    return network_of(n_nodes, edges, draw(st.sets(node, max_size=3)))


def networkx_costs(network, source):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(network.n_nodes))
    for tail, head, cost in zip(network.tail, network.head, network.label, strict=True):
        if network.through[tail] or tail == source:
            graph.add_edge(tail, head, weight=max(cost, 0))
    return nx.single_source_dijkstra_path_length(graph, source)


def assert_cheapest(network, sources, targets, paths):
    expected = {source: networkx_costs(network, source) for source in set(sources)}
    for source, target, path, found in zip(sources, targets, paths, paths.found, strict=True):
        assert found == (target in expected[source])
        if not found:
            assert len(path) == 0
            continue
        assert [source, *network.head[path]] == [*network.tail[path], target]
        assert network.through[network.tail[path[1:]]].all()
        assert np.maximum(network.label[path], 0).sum() == pytest.approx(expected[source][target])


def as_lists(paths):
    return [
        path.tolist() if found else None for path, found in zip(paths, paths.found, strict=True)
    ]


def alone(router, sources, targets):
    paths = map(router.shortest_path, sources, targets)
    return [None if path is None else path.tolist() for path in paths]


def all_pairs(network):
    return np.divmod(np.arange(network.n_nodes**2), network.n_nodes)


@st.composite
def networks_with_rules(draw):
    network = draw(multigraphs())
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    turns = np.argwhere(network.head[:, None] == network.tail)
    # The last is seldom a turn at all.
    banned = [*turns[rng.random(len(turns)) < 0.4], rng.integers(network.n_edges, size=2)]
    usable = rng.random(network.n_edges) < 0.9
    return replace(network, usable=usable, banned_turns=np.array(banned))


def by_dijkstra(network):
    """A router on a copy of the network that has no hierarchy."""
    network = replace(network, tail=network.tail.copy())
    restore_order(network, np.empty(0, np.int64))
    return Router(network, network.label)


def by_hierarchy(network):
    router = Router(network, network.label)
    router._n_searches = routing.SEARCHES_BEFORE_HIERARCHY + 1
    assert Topology.of(network).hierarchy is not None
    return router


@given(multigraphs())
def test_paths_cost_what_networkx_says(network):
    sources, targets = all_pairs(network)
    assert_cheapest(
        network, sources, targets, by_hierarchy(network).shortest_paths(sources, targets)
    )


@given(networks_with_rules())
def test_unusable_edges_and_banned_turns_cost_what_the_line_graph_says(network):
    cost, edges = np.maximum(network.label, 0), np.flatnonzero(network.usable).tolist()
    banned = set(map(tuple, network.banned_turns.tolist()))
    turns = nx.DiGraph()
    turns.add_nodes_from(("from", node) for node in range(network.n_nodes))
    for edge in edges:
        turns.add_edge(("from", network.tail[edge]), edge, weight=cost[edge])
        turns.add_edge(edge, ("to", network.head[edge]), weight=0)
        for onward in edges:
            meet = network.head[edge] == network.tail[onward]
            if meet and network.through[network.head[edge]] and (edge, onward) not in banned:
                turns.add_edge(edge, onward, weight=cost[onward])
    expected = dict(nx.all_pairs_dijkstra_path_length(turns))

    sources, targets = all_pairs(network)
    paths = as_lists(by_hierarchy(network).shortest_paths(sources, targets))
    for source, target, path in zip(sources, targets, paths, strict=True):
        if source == target:
            assert path == []
        elif path is None:
            assert ("to", target) not in expected["from", source]
        else:
            assert nx.is_path(turns, [("from", source), *path, ("to", target)])
            assert cost[path].sum() == expected["from", source]["to", target]


def assert_trees_equal_paths(router, sources, targets, n_edges):
    trees = router.paths_to_all(sources, targets)
    paths = router.shortest_paths(sources.repeat(len(targets)), np.tile(targets, len(sources)))
    values = np.random.default_rng(0).integers(4, size=n_edges) / 7
    for figure in (
        lambda found: found.found,
        lambda found: found.lengths,
        lambda found: found.sum(values),
    ):
        np.testing.assert_array_equal(figure(trees), figure(paths))


@pytest.mark.slow
@given(multigraphs() | networks_with_rules())
def test_every_way_of_searching_finds_the_same_paths(network):
    sources, targets = all_pairs(network)
    router, plain = by_hierarchy(network), by_dijkstra(network)
    expected = as_lists(router.shortest_paths(sources, targets))
    assert alone(router, sources, targets) == expected
    assert as_lists(plain.shortest_paths(sources, targets)) == expected
    assert alone(plain, sources[:9], targets[:9]) == expected[:9]
    to_first = targets == 0
    backwards = plain.shortest_paths(sources[to_first], targets[to_first])
    assert as_lists(backwards) == expected[:: network.n_nodes]
    nodes = np.arange(network.n_nodes)
    assert_trees_equal_paths(router, nodes, np.tile(nodes, 8), network.n_edges)


@given(multigraphs(), st.randoms())
def test_any_saved_order_gives_the_right_paths(network, random):
    order = list(range(Topology.of(network).n_vertices))
    random.shuffle(order)
    restore_order(network, np.array(order))
    assert pack_order(network).tolist() == order
    sources, targets = all_pairs(network)
    assert_cheapest(
        network, sources, targets, by_hierarchy(network).shortest_paths(sources, targets)
    )


@pytest.mark.parametrize("order", [[0, 1], [0, 1, 1], [0, 1, 3], [-1, 0, 1], [0, 1, 2, 3]])
def test_a_saved_order_must_hold_each_vertex_once(order):
    with pytest.raises(ValueError, match="does not fit"):
        restore_order(network_of(3, [(0, 1, 1), (1, 2, 1)]), np.array(order))


def test_copies_share_a_topology_until_the_last_is_gone():
    network = network_of(3, [(0, 1, 1), (1, 2, 1)])
    topology = weakref.ref(Topology.of(network.hide(np.array([True, False]))))
    assert Topology.of(network) is topology()
    assert Topology.of(replace(network, usable=np.array([True, False]))) is not topology()
    del network
    gc.collect()
    assert topology() is None


@pytest.fixture(scope="module")
def tied_region():
    """Large enough for a hierarchy, with one-way streets, zones, and ties everywhere."""
    region = generate_region(4_000)
    rng = np.random.default_rng(0)
    edges = np.column_stack([region.tail, region.head, rng.integers(-1, 3, region.n_edges)])
    one_way = rng.random(region.n_edges) < 0.1
    return network_of(region.n_nodes, edges[~one_way], rng.integers(region.n_nodes, size=60))


@pytest.mark.slow
def test_a_large_batch_is_exact_and_equals_its_pairs_asked_alone(tied_region):
    sources, targets = np.random.default_rng(1).integers(tied_region.n_nodes, size=(2, 600))
    router = Router(tied_region, tied_region.label)
    paths = router.shortest_paths(sources, targets)
    assert 0.5 < paths.found.mean() < 1
    assert as_lists(paths) == alone(router, sources, targets)
    assert_cheapest(tied_region, sources[:40], targets[:40], paths.take(np.arange(40)))
    assert as_lists(paths) == as_lists(by_dijkstra(tied_region).shortest_paths(sources, targets))
    assert_trees_equal_paths(router, sources[:30], targets[:100], tied_region.n_edges)


@pytest.mark.parametrize("router_on", [by_hierarchy, by_dijkstra])
def test_blocks_and_workers_change_nothing(tied_region, monkeypatch, router_on):
    sources, targets = np.random.default_rng(2).integers(tied_region.n_nodes, size=(2, 300))
    router = router_on(tied_region)
    expected = as_lists(router.shortest_paths(sources, targets))
    monkeypatch.setattr(routing, "BLOCK_CELLS", 20_000)
    monkeypatch.setattr(routing, "BLOCK_PAIRS", 7)
    for n_jobs in (None, 3, -1):
        assert as_lists(router.shortest_paths(sources, targets, n_jobs=n_jobs)) == expected


def test_a_square_grid_gets_the_few_links_of_nested_dissection():
    side = 40
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))
    network = network_of(side**2, [(*ends, 1) for ends in grid.edges])
    # George's bound for the grid; taking the rows in turn gives side³, about twice that.
    assert len(Topology.of(network).hierarchy.upper) < 31 / 8 * side**2 * np.log2(side)


@pytest.mark.parametrize("saved_order", [False, True])
def test_an_expander_gets_no_hierarchy_and_right_paths(saved_order):
    rng = np.random.default_rng(0)
    edges = np.column_stack([rng.integers(3_000, size=(12_000, 2)), rng.random(12_000)])
    network = network_of(3_000, edges)
    if saved_order:
        restore_order(network, np.arange(3_000))
    sources, targets = np.repeat([0, 1], 10), np.arange(20)
    paths = Router(network, network.label).shortest_paths(sources, targets)
    assert Topology.of(network).hierarchy is None
    assert_cheapest(network, sources, targets, paths)


def test_a_path_of_many_edges():
    line = network_of(2_000, [(*ends, 1) for ends in pairwise(range(2_000))])
    assert by_hierarchy(line).shortest_path(3, 1_999).tolist() == list(range(3, 1_999))


def test_costs_that_swamp_the_tie_breaks_still_give_cheapest_paths(tied_region):
    costs = np.random.default_rng(3).choice([0, 0, 1, 1, 1, 1e12], tied_region.n_edges)
    network = replace(tied_region, label=costs)
    sources, targets = np.arange(4), np.arange(0, network.n_nodes, 9)
    pairs = sources.repeat(len(targets)), np.tile(targets, len(sources))
    paths = by_hierarchy(network).shortest_paths(*pairs)
    assert_cheapest(network, *pairs, paths)
    trees = by_hierarchy(network).paths_to_all(sources, targets)
    np.testing.assert_allclose(trees.sum(costs), paths.sum(costs))


def test_a_banned_turn_sends_a_route_round_the_block():
    network = network_of(5, [(0, 1, 1), (1, 2, 1), (1, 3, 1), (3, 4, 1), (4, 1, 1)])
    router = Router(replace(network, banned_turns=np.array([[0, 1]])), network.label)
    assert router.shortest_path(0, 2).tolist() == [0, 2, 3, 4, 1]
    assert router.shortest_path(0, 1).tolist() == [0]
    assert router.edges_along([0, 1, 2]).tolist() == [0, 1]


def test_a_given_walk_takes_an_unusable_edge_only_where_it_must():
    network = network_of(3, [(0, 1, 1), (0, 1, 5), (1, 2, 3), (1, 2, 2)])
    router = Router(replace(network, usable=np.array([False, True, False, False])), network.label)
    assert router.edges_along([0, 1, 2]).tolist() == [1, 3]
    assert router.shortest_path(0, 2) is None


def test_a_hub_of_many_spokes_needs_little_memory():
    spokes = np.arange(1, 3_000)
    edges = [(0, node, 1) for node in spokes] + [(node, 0, 1) for node in spokes]
    edges += [(node, node + 1, 1.5) for node in spokes[:-1]]
    by_hierarchy(network_of(2, [(0, 1, 1)])).shortest_path(0, 1)  # Compiling takes memory too.
    router = router_of(3_000, edges)
    tracemalloc.start()
    paths = router.shortest_paths(spokes[:200], spokes[-200:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(spokes) ** 2, "less than one number for each way through the hub"
    assert (paths.lengths == 2).all()


def test_a_zone_is_an_end_but_never_a_short_cut():
    router = router_of(3, [(0, 1, 1), (1, 2, 1), (0, 2, 9)], closed=[1])
    assert [path.tolist() for path in router.shortest_paths([0, 0, 1], [2, 1, 2])] == [
        [2],
        [0],
        [1],
    ]


def test_fewer_edges_win_among_equal_costs():
    router = router_of(4, [(0, 1, 0), (1, 2, -3), (2, 3, 0), (0, 2, 0), (3, 0, 5)])
    assert router.shortest_path(0, 3).tolist() == [3, 2]


def test_pairs_that_need_no_search():
    router = router_of(2, [(0, 1, 1), (1, 0, np.inf)], closed=[0])
    paths = router.shortest_paths([0, -1, 0, -1, 1], [0, 1, -1, -1, 0])
    assert paths.found.tolist() == [True, False, False, False, False]
    assert len(paths.edges) == 0
    assert len(router.shortest_paths([], [])) == 0
    assert router.shortest_path(0, 0).tolist() == []
    assert router.shortest_path(-1, 1) is None
    assert router.shortest_path(1, 0) is None


def test_edges_along_takes_the_cheapest_parallel_edge():
    router = router_of(3, [(0, 1, 5), (0, 1, 2), (1, 2, 1), (2, 1, 1), (1, 1, 0)], closed=[1])
    assert router.edges_along([0, 1, 2, 1, 2]).tolist() == [1, 2, 3, 2]
    assert router.edges_along([2]).tolist() == []


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ([0, 1, 0], "step 2 of the path: no edge leads from 'n1' to 'n0'"),
        ([0, 1, 1], "step 2 of the path: node 'n1' is repeated"),
        ([0, -1], "node 2 of the path is not in the network"),
    ],
)
def test_edges_along_names_the_wrong_step(nodes, message):
    with pytest.raises(InputError, match=message):
        router_of(2, [(0, 1, 1), (1, 1, 1)], closed=[1]).edges_along(nodes)


def test_every_edge_needs_a_cost():
    network = network_of(2, [(0, 1, 1), (1, 0, np.nan)])
    with pytest.raises(InputError, match="edge 1 has no cost"):
        Router(network, network.label)
    with pytest.raises(InputError, match="each of the 2 edges"):
        Router(network, [1.0])


@pytest.mark.parametrize(
    ("config", "n_jobs", "threaded"),
    [
        ({}, None, False),
        ({}, 2, True),
        ({"n_jobs": 2}, None, True),
        ({"n_jobs": 2}, 1, False),
        ({"backend": "sequential"}, 2, False),
    ],
)
def test_threads_obey_joblibs_configuration(config, n_jobs, threaded):
    with joblib.parallel_config(**config):
        threads = in_threads(lambda _: threading.get_ident(), range(4), n_jobs)
    assert (threading.get_ident() not in threads) == threaded


def residents_town(seed):
    """A grid of two-way streets, some of them only for trips that start or end among them."""
    rng = np.random.default_rng(seed)
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 6))
    streets = pd.DataFrame(list(grid.edges), columns=["source", "target"])
    streets["destination_only"] = rng.random(len(streets)) < 0.35
    network = Network.from_frames(streets, undirected=True)
    return network, rng.uniform(1, 10, network.n_edges)


@pytest.mark.parametrize("seed", range(4))
def test_streets_for_residents_are_taken_only_at_the_ends_of_a_trip(seed):
    network, costs = residents_town(seed)
    local, ends = network.destination_only, list(zip(network.tail, network.head, strict=True))
    public = nx.Graph(pair for pair, flag in zip(ends, local, strict=True) if not flag)
    main = max(nx.connected_components(public), key=len)
    stages = nx.DiGraph()
    for (tail, head), cost, flag in zip(ends, costs, local, strict=True):
        behind = flag or tail not in main
        for stage in [0, 2] * int(behind) + [1] * int(not flag):
            stages.add_edge((tail, stage), (head, stage), weight=cost)
    for node, stage in itertools.product(range(36), (0, 1)):
        stages.add_edge((node, stage), (node, stage + 1), weight=0)
    best = dict(nx.all_pairs_dijkstra_path_length(stages))

    sources, targets = np.divmod(np.arange(36 * 36), 36)
    expected = [best[source, 0][target, 2] for source, target in zip(sources, targets, strict=True)]
    np.testing.assert_allclose(
        Router(network, costs).shortest_paths(sources, targets).sum(costs), expected
    )
    unlimited = Router(replace(network, destination_only=None), costs)
    assert (unlimited.shortest_paths(sources, targets).sum(costs) < np.array(expected) - 1).any()


@pytest.mark.parametrize("seed", range(4))
def test_streets_for_residents_cut_no_one_off(seed):
    network, costs = residents_town(seed)
    rng = np.random.default_rng(seed)
    turns = np.argwhere(network.head[:, None] == network.tail)
    network = replace(
        network,
        usable=rng.random(network.n_edges) < 0.95,
        banned_turns=turns[rng.random(len(turns)) < 0.03],
    )
    pairs = np.divmod(np.arange(36 * 36), 36)
    found, before = (
        Router(roads, costs).shortest_paths(*pairs).found
        for roads in (network, replace(network, destination_only=None))
    )
    assert (found == before).all()
