"""The cheapest path of a single pair, in a time that follows the length of the trip.

scipy's Dijkstra pays for every node of the graph however near the target is. So in a large graph a
short search from both ends comes first, and only a long trip grows the source's whole tree, which
is kept.
"""

from __future__ import annotations

from heapq import heappop, heappush
from math import inf

import numpy as np

from cia_graph.arrays import Ints
from cia_graph.network.digraph import Digraph

# The search from both ends gives up when it has cost about half of what a whole tree would.
FEWEST_STEPS = 12
NODES_A_STEP = 25
# In a smaller graph a tree is so cheap that trying both ends first loses more than it gains.
FEWEST_NODES_TO_MEET = 2_000
REMEMBERED_CELLS = 16_000_000


class PairSearch:
    """Answers one pair at a time, and remembers the latest trees."""

    def __init__(self, graph: Digraph) -> None:
        self._graph = graph
        self._parents: dict[int, Ints] = {}

    def search(self, source: int, target: int) -> Ints | None:
        """The edges of the cheapest path between two different nodes, or None."""
        parent = self._parents.get(source)
        if parent is None and self._graph.n_nodes >= FEWEST_NODES_TO_MEET:
            steps = FEWEST_STEPS + self._graph.n_nodes // NODES_A_STEP
            edges = _meet(self._graph, source, target, steps)
            if edges is not None:
                return np.array(edges, dtype=np.int64) if edges else None
        if parent is None:
            parent = self._grow_tree(source)
        nodes = [target]
        while (before := parent.data[nodes[-1]]) >= 0:
            nodes.append(before)
        if len(nodes) == 1:
            return None
        walk = np.array(nodes[::-1], dtype=np.int64)
        return self._graph.edge[self._graph.arcs_between(walk[:-1], walk[1:])]

    def _grow_tree(self, source: int) -> Ints:
        if (len(self._parents) + 1) * self._graph.n_nodes > REMEMBERED_CELLS:
            self._parents.pop(next(iter(self._parents), source), None)
        parent: Ints = self._graph.trees(np.array([source]))[1][0]
        self._parents[source] = parent
        return parent


def _meet(graph: Digraph, source: int, target: int, steps: int) -> list[int] | None:
    """Dijkstra from both ends: the path's edges, no edges if it has none, or None on giving up."""
    graphs = graph, graph.reversed
    # Memory views give plain Python numbers, several times faster than indexing an array does.
    views = [(side.offsets.data, side.head.data, side.weight.data) for side in graphs]
    distances = {source: 0.0}, {target: 0.0}
    reached_by: tuple[dict[int, int], ...] = {}, {}
    forward, backward = queues = [(0.0, source)], [(0.0, target)]
    best, meeting = inf, -1
    while forward and backward and forward[0][0] + backward[0][0] < best:
        if not steps:
            return None
        steps -= 1
        side = steps & 1
        queue, here, there = queues[side], distances[side], distances[1 - side]
        distance, node = heappop(queue)
        if distance > here[node]:
            continue
        offsets, heads, weights = views[side]
        for arc in range(offsets[node], offsets[node + 1]):
            head, further = heads[arc], distance + weights[arc]
            if further < here.get(head, inf):
                here[head], reached_by[side][head] = further, arc
                heappush(queue, (further, head))
                if head in there and further + there[head] < best:
                    best, meeting = further + there[head], head
    return _trace(graph, reached_by[0], meeting)[::-1] + _trace(graphs[1], reached_by[1], meeting)


def _trace(graph: Digraph, reached_by: dict[int, int], node: int) -> list[int]:
    """The edges from a node back to where the search began."""
    edges = []
    while node in reached_by:
        edges.append(graph.edge.item(reached_by[node]))
        node = graph.tail.item(reached_by[node])
    return edges
