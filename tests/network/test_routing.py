import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cia_graph.errors import InputError
from cia_graph.network import hierarchy, one_pair, routing
from cia_graph.network.digraph import Digraph
from cia_graph.network.network import Network
from cia_graph.network.region import generate_region
from cia_graph.network.routing import Router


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


@given(multigraphs())
def test_paths_cost_what_networkx_says(network):
    sources, targets = all_pairs(network)
    paths = Router(network, network.label).shortest_paths(sources, targets)
    assert_cheapest(network, sources, targets, paths)


@given(multigraphs())
def test_every_way_of_searching_finds_the_same_paths(network):
    sources, targets = all_pairs(network)
    router = Router(network, network.label)
    expected = as_lists(router.shortest_paths(sources, targets))
    assert alone(router, sources, targets) == expected
    to_first = targets == 0
    backwards = router.shortest_paths(sources[to_first], targets[to_first])
    assert as_lists(backwards) == expected[:: network.n_nodes]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(one_pair, "FEWEST_NODES_TO_MEET", 0)
        patch.setattr(one_pair, "FEWEST_STEPS", 1_000)
        assert alone(Router(network, network.label), sources, targets) == expected
        patch.setattr(routing, "FEWEST_TREES_FOR_HIERARCHY", 0)
        patch.setattr(hierarchy, "SMALLEST_CORE", 2)
        assert as_lists(router.shortest_paths(sources, targets)) == expected


@pytest.fixture(scope="module")
def tied_region():
    """Large enough for a hierarchy, with one-way streets, zones, and ties everywhere."""
    region = generate_region(4_000)
    rng = np.random.default_rng(0)
    edges = np.column_stack([region.tail, region.head, rng.integers(-1, 3, region.n_edges)])
    one_way = rng.random(region.n_edges) < 0.1
    return network_of(region.n_nodes, edges[~one_way], rng.integers(region.n_nodes, size=60))


def test_a_large_batch_is_exact_and_equals_its_pairs_asked_alone(tied_region, monkeypatch):
    monkeypatch.setattr(one_pair, "FEWEST_NODES_TO_MEET", 0)
    sources, targets = np.random.default_rng(1).integers(tied_region.n_nodes, size=(2, 600))
    router = Router(tied_region, tied_region.label)
    paths = router.shortest_paths(sources, targets)
    assert 0.5 < paths.found.mean() < 1
    assert as_lists(paths) == alone(router, sources, targets)
    assert_cheapest(tied_region, sources[:40], targets[:40], paths.take(np.arange(40)))


@pytest.mark.parametrize("n_pairs", [100, 600])
def test_blocks_and_workers_change_nothing(tied_region, monkeypatch, n_pairs):
    sources, targets = np.random.default_rng(2).integers(tied_region.n_nodes, size=(2, n_pairs))
    router = Router(tied_region, tied_region.label)
    expected = as_lists(router.shortest_paths(sources, targets))
    monkeypatch.setattr(routing, "BLOCK_CELLS", 20_000)
    assert as_lists(router.shortest_paths(sources, targets)) == expected
    assert as_lists(router.shortest_paths(sources, targets, n_jobs=2)) == expected


def test_a_tree_is_grown_once_and_old_ones_are_forgotten(monkeypatch):
    line = router_of(500, [(node, node + 1, 1) for node in range(499)])
    monkeypatch.setattr(one_pair, "REMEMBERED_CELLS", 1_000)
    monkeypatch.setattr(one_pair, "FEWEST_NODES_TO_MEET", 0)
    grown, trees = [], Digraph.trees
    monkeypatch.setattr(Digraph, "trees", lambda *args: grown.extend(args[1]) or trees(*args))
    for source, target in [(0, 499), (0, 400), (7, 9), (1, 499), (2, 499), (1, 300), (0, 499)]:
        assert line.shortest_path(source, target).tolist() == list(range(source, target))
    assert grown == [0, 1, 2, 0]


def test_a_hub_of_many_spokes_needs_little_memory():
    spokes = np.arange(1, 3_000)
    edges = [(0, node, 1) for node in spokes] + [(node, 0, 1) for node in spokes]
    edges += [(node, node + 1, 1.5) for node in spokes[:-1]]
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
