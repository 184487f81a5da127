import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cia_graph.errors import InputError
from cia_graph.network.network import Network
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


def all_pairs(network):
    return np.divmod(np.arange(network.n_nodes**2), network.n_nodes)


@given(multigraphs())
def test_paths_cost_what_networkx_says(network):
    sources, targets = all_pairs(network)
    paths = Router(network, network.label).shortest_paths(sources, targets)
    assert_cheapest(network, sources, targets, paths)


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
