"""The matcher, on a grid of 200 m blocks whose answers can be worked out on paper."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cia_graph import Network
from cia_graph.network import matching
from cia_graph.network.matching import Matcher, jumps
from cia_graph.network.viterbi import standstills


@pytest.fixture(scope="module")
def grid():
    """Node 12 is at x = 200 and y = 400."""
    pairs = nx.grid_2d_graph(5, 5).to_directed().edges
    edges = pd.DataFrame([(10 * a + b, 10 * c + d) for (a, b), (c, d) in pairs], columns=["u", "v"])
    ids = np.unique(edges)
    nodes = pd.DataFrame({"id": ids, "x": ids // 10 * 200.0, "y": ids % 10 * 200.0})
    return Network.from_frames(edges, nodes)


def edge(network, first, last):
    tail, head = network.node_positions([first, last])
    return int(np.flatnonzero((network.tail == tail) & (network.head == head))[0])


def driven(network, *fixes, noise=5.0):
    """The nodes of each piece."""
    pieces = Matcher(network).match(np.array(fixes, float), [slice(0, len(fixes))], noise)
    walks = ([network.tail[piece.edges[0]], *network.head[piece.edges]] for piece in pieces)
    return [network.node_ids[walk].tolist() for walk in walks]


def test_the_path_is_the_best_of_all_by_the_stated_score(grid):
    """Every choice of an edge for each fix is tried, with networkx's distances between them."""
    rng, matcher = np.random.default_rng(0), Matcher(grid)
    start, end = grid.coordinates[grid.tail], grid.coordinates[grid.head]
    way, turns = (end - start) / 200, nx.DiGraph()
    for a, b in zip(*np.nonzero(grid.head[:, None] == grid.tail), strict=True):
        bend = 1 - way[a] @ way[b]
        turns.add_edge(a, b, weight=200 + (matching.U_TURN if bend == 2 else matching.TURN * bend))
    apart = dict(nx.all_pairs_dijkstra_path_length(turns))
    for _ in range(20):
        points = np.array([[60, 200], [400, 290], [510, 600]]) + rng.normal(0, 25, (3, 2))
        fixes = np.column_stack([points, [0, 100, 200]])
        odds = matching._odds(20.0, np.hypot(*np.diff(points, axis=0).T).max())
        along = np.clip(((points[:, None] - start) * way).sum(axis=2), 0, 200)
        away = np.linalg.norm(points[:, None] - start - along[..., None] * way, axis=2)
        off = (odds.freedom + 1) / 2 * np.log1p((away / odds.noise) ** 2 / odds.freedom)

        def score(edges, along=along, off=off, odds=odds):
            metres = apart[edges[0]][edges[1]] + apart[edges[1]][edges[2]]
            metres += along[2, edges[2]] - along[0, edges[0]]
            return metres / odds.detour + off[[0, 1, 2], edges].sum()

        best = min(
            itertools.product(*(np.flatnonzero(row <= odds.radius) for row in away)), key=score
        )
        (piece,) = matcher.match(fixes, [slice(0, 3)], 20.0)
        assert piece.errors == pytest.approx(away[[0, 1, 2], best])


def test_a_closed_or_one_way_road_is_driven_around(grid):
    fixes = [(100, 200, 0), (500, 200, 60), (700, 200, 80)]
    assert driven(grid, *fixes) == [[1, 11, 21, 31, 41]]
    closed = replace(grid, usable=np.arange(grid.n_edges) != edge(grid, 11, 21))
    (nodes,) = driven(closed, *fixes)
    assert nodes in ([1, 11, 10, 20, 21, 31, 41], [1, 11, 12, 22, 21, 31, 41])
    assert driven(closed, (500, 200, 0), (100, 200, 60)) == [[31, 21, 11, 1]]


def test_a_banned_turn_is_not_taken(grid):
    fixes, turn = [(100, 200, 0), (200, 300, 90)], [edge(grid, 1, 11), edge(grid, 11, 12)]
    assert driven(grid, *fixes) == [[1, 11, 12]]
    (nodes,) = driven(replace(grid, banned_turns=np.array([turn])), *fixes)
    assert (1, 11, 12) not in zip(nodes, nodes[1:], nodes[2:], strict=False)


def test_no_path_passes_through_a_zone(grid):
    zoned = replace(grid, through=np.asarray(grid.node_ids != 21))
    (nodes,) = driven(zoned, (100, 200, 0), (700, 200, 90))
    assert 21 not in nodes


def test_jitter_at_a_standstill_makes_no_loop(grid):
    waiting = [(300 + 15 * (-1) ** second, 200, second) for second in range(20, 80)]
    assert driven(grid, (100, 200, 0), *waiting, (500, 200, 99)) == [[1, 11, 21, 31]]


def test_one_stray_fix_is_passed_over(grid):
    fixes = [(x, 600 if x == 350 else 200, x / 10) for x in range(50, 800, 100)]
    assert driven(grid, *fixes) == [[1, 11, 21, 31, 41]]


def test_the_path_breaks_where_no_vehicle_could_follow(grid):
    here, there = ([(x, y, x / 10 + y / 16) for x in range(20, 500, 20)] for y in (0, 800))
    fast = [(x, y, seconds / 10) for x, y, seconds in here + there]
    assert len(driven(grid, *here, *[(x, y, t + 200) for x, y, t in there])) == 1
    assert driven(grid, *fast) == [[0, 10, 20, 30], [4, 14, 24, 34]]


def test_a_road_across_the_antimeridian():
    nodes = pd.DataFrame({"id": [1, 2, 3], "lon": [179.99, -179.995, -179.98], "lat": -16.8})
    road = Network.from_frames(pd.DataFrame({"u": [1, 2], "v": [2, 3]}), nodes, geographic=True)
    matcher = Matcher(road)
    points = matcher.plane.place(np.array([[179.9975, -16.8], [-179.9875, -16.8]]))
    (piece,) = matcher.match(np.column_stack([points, [0, 100]]), [slice(0, 2)], 5.0)
    assert piece.places == pytest.approx([0.5, 1.5], abs=1e-3)


def test_jumps_are_the_short_runs_that_come_back():
    x = np.array([0, 10, 20, 9000, 40, 50, 60, 9000, 9000, 90, 100, 110, 9000, 9010, 9020])
    fixes = np.column_stack([x, 0 * x, np.arange(len(x))]).astype(float)
    assert np.flatnonzero(jumps(fixes, np.zeros(len(x), int))).tolist() == [3, 7, 8]


def test_a_stop_is_found_and_a_creeping_queue_is_not():
    seconds = np.arange(0.0, 1200, 10)
    creeping, parked = seconds / 2, np.interp(seconds, [0, 100, 700, 1200], [0, 1000, 1000, 6000])
    parked[40] += 300
    fixes = np.column_stack([np.r_[creeping, parked], np.zeros(240), np.r_[seconds, seconds]])
    assert standstills(fixes, np.repeat([0, 1], 120), 50.0, 300.0).tolist() == [[130, 190]]
