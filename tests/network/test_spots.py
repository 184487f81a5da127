"""Routes between places along roads, against a search over every edge that a trip could be on."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cia_graph import Network
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.nearest import positions_of
from cia_graph.network.routing import Router
from cia_graph.network.spots import FIRST_SPOT, decoded, opposites, spots_at
from cia_graph.synthetic.region import generate_region


def with_rules(seed):
    """A town with one-way streets and many banned turns, U-turns among them."""
    town, rng = generate_region(160), np.random.default_rng(seed)
    town = replace(
        town, through=np.ones(town.n_nodes, bool), usable=rng.random(town.n_edges) > 0.15
    )
    turns = np.argwhere(town.head[:, None] == town.tail)
    return replace(town, banned_turns=turns[rng.random(len(turns)) < 0.2])


def cheapest(town, costs, source, target):
    banned, graph = set(map(tuple, town.banned_turns.tolist())), nx.DiGraph()
    usable = np.flatnonzero(town.usable & np.isfinite(costs)).tolist()
    graph.add_nodes_from(["start", "end"])

    def ways(position, ends, whole):
        if position < FIRST_SPOT:
            return [(edge, whole) for edge in usable if ends[edge] == position]
        edge, share, both = decoded(position)
        found = [(edge, share), *[(opposites(town)[edge], 1 - share)] * both]
        return [way for way in found if way[0] in usable]

    # A vertex stands for having reached the end of an edge.
    first, last = ways(source, town.tail, 0.0), ways(target, town.head, 1.0)
    graph.add_weighted_edges_from(("start", edge, (1 - at) * costs[edge]) for edge, at in first)
    direct = [(b - a) * costs[e] for e, a in first for f, b in last if e == f and b >= a]
    for edge in usable:
        onward = [f for f in usable if town.tail[f] == town.head[edge] and (edge, f) not in banned]
        graph.add_weighted_edges_from((edge, following, costs[following]) for following in onward)
        if ends := [at * costs[final] for final, at in last if final in onward]:
            graph.add_edge(edge, "end", weight=min(ends))
    lengths = nx.single_source_dijkstra_path_length(graph, "start")
    return 0.0 if source == target else min([lengths.get("end", np.inf), *direct])


@pytest.mark.parametrize("seed", range(3))
def test_paths_and_trees_are_the_cheapest_that_obey_the_rules(seed):
    town, rng = with_rules(seed), np.random.default_rng(seed)
    costs = np.where(rng.random(town.n_edges) < 0.03, np.inf, rng.uniform(1, 9, town.n_edges))
    # The spots lie close together, so that many share a road or a junction.
    near = np.argsort(np.abs(town.coordinates[town.tail] - town.coordinates[20]).sum(axis=1))
    edges = rng.choice(near[town.usable[near]][:14], 9)
    spots = spots_at(edges, rng.random(9), (opposites(town)[edges] >= 0) & (rng.random(9) < 0.7))
    places = np.r_[spots, town.tail[edges[0]], town.head[edges[1]], 3]
    pairs = places.repeat(len(places)), np.tile(places, len(places))
    expected = [
        cheapest(town, costs, *pair) for pair in zip(*map(np.ndarray.tolist, pairs), strict=True)
    ]

    router, finite = Router(town, costs), np.nan_to_num(costs, posinf=1e9)
    paths, trees = router.shortest_paths(*pairs), router.paths_to_all(places, places)
    for found in (paths, trees):
        assert np.where(found.found, found.sum(finite), np.inf) == pytest.approx(expected)
    banned = set(map(tuple, town.banned_turns.tolist()))
    for path in paths:
        assert (town.head[path[:-1]] == town.tail[path[1:]]).all()
        assert not banned & set(zip(path[:-1].tolist(), path[1:].tolist(), strict=True))
    # A new router starts without its hierarchy.
    fresh = Router(town, costs)
    for row, pair in enumerate(np.transpose(pairs).tolist()):
        alone = fresh.shortest_path(*pair)
        assert alone.tolist() == paths[row].tolist() if paths.found[row] else alone is None


def test_an_end_that_is_nowhere_has_no_route():
    town = generate_region(160)
    spot = spots_at(np.array([5]), np.array([0.5]), np.array([True]))
    router, places = Router(town, town.label), np.r_[spot, -1, np.arange(8)]
    assert not router.shortest_paths([spot[0], -1, -1], [-1, spot[0], -1]).found.any()
    found = router.paths_to_all(places, places).found.reshape(10, 10)
    assert found[0, 2]
    assert not (found[1] | found[:, 1]).any()


def street(rows, **changes):
    roads = pd.DataFrame(rows, columns=["from", "to"]).assign(cost=10.0)
    nodes = pd.DataFrame({"id": range(5), "x": [0, 100, 200, 300, 400], "y": [0, 0, 0, 0, 0]})
    return replace(Network.from_frames(roads, nodes, undirected=True), **changes)


def test_a_street_for_residents_is_open_to_a_trip_that_starts_or_ends_on_it():
    town = street([(0, 1), (1, 2), (2, 3), (3, 4)])
    town = replace(town, destination_only=np.maximum(town.tail, town.head) >= 3)
    inside, outside = positions_of(town, [350, 50], [1, 1], "both", "road")[0]
    paths = Router(town, town.label).shortest_paths([inside, outside], [outside, inside])
    assert paths.sum(town.label) == pytest.approx([30, 30])


def test_a_share_is_measured_along_the_line_and_not_between_the_nodes():
    town = street([(0, 1)])
    bend = np.array([[0, 0], [0, 300], [100, 300], [100, 0]], float)
    town = replace(
        town, geometry=EdgeLines.of([bend if tail == 0 else bend[::-1] for tail in town.tail])
    )
    (spot,), (distance,) = positions_of(town, [30], [304], "both", "road")
    path = Router(town, town.label).shortest_paths([0], [spot])
    assert (path.sum(town.label)[0], distance) == pytest.approx((10 * 330 / 700, 4))


def test_a_point_beside_a_short_stub_has_one_place_for_both_ends():
    town = street([(0, 1), (1, 2), (2, 3), (3, 4)])
    town = replace(
        town, usable=town.tail != 4, coordinates=town.coordinates * 1e-5, geographic=True
    )
    near, at_its_end = positions_of(town, [0.0035, 0.004], [0, 0], "target", "road")[0]
    assert (near, at_its_end) == (3, 4)


def test_a_point_does_not_start_on_a_one_way_dead_end():
    town = street([(0, 1), (1, 2), (2, 3), (3, 4)])
    town = replace(town, usable=town.tail != 4)
    (source,), (target,) = (
        positions_of(town, [350], [0], end, "road")[0] for end in ("source", "target")
    )
    assert source == 3
    assert decoded(target)[1:] == (0.5, False)
