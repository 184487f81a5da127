"""Cheapest paths through a network."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import InputError
from cia_graph.network.digraph import Digraph
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths

# A block of searches holds at most this many distances at once.
BLOCK_CELLS = 2_000_000
# What an edge is charged to break ties, as a share of the median cost.
TIE_BREAK = 1e-10


class Router:
    """Finds cheapest paths under one set of edge costs. Nodes and edges are positions.

    A path may start or end at a node that is closed to through traffic, but never passes one.
    Costs below 0 count as 0, and an edge of infinite cost is closed.
    """

    def __init__(self, network: Network, costs: ArrayLike) -> None:
        weight = _weights(network, costs)
        self._node_ids = network.node_ids
        # A node closed to through traffic is split: edges arrive at it, and leave from a twin.
        closed = np.flatnonzero(~network.through)
        self._departure = np.arange(network.n_nodes)
        self._departure[closed] = network.n_nodes + np.arange(len(closed))
        edges = np.flatnonzero(np.isfinite(weight))
        self._graph = Digraph.of_lightest(
            network.n_nodes + len(closed),
            self._departure[network.tail[edges]],
            network.head[edges].astype(np.int64),
            weight[edges],
            edges,
        )

    def shortest_paths(
        self, sources: ArrayLike, targets: ArrayLike, *, n_jobs: int | None = None
    ) -> Paths:
        """The cheapest path for each pair; not found if there is none, or an end is -1."""
        starts, ends = np.asarray(sources, dtype=np.int64), np.asarray(targets, dtype=np.int64)
        valid = (starts >= 0) & (ends >= 0)
        asked = np.flatnonzero(valid & (starts != ends))
        asked = asked[np.argsort(starts[asked], kind="stable")]
        roots, tips = self._departure[starts[asked]], ends[asked]
        firsts = np.flatnonzero(np.diff(roots, prepend=-1))
        cuts = firsts[:: max(1, BLOCK_CELLS // self._graph.n_nodes)][1:]
        blocks = list(zip(np.split(roots, cuts), np.split(tips, cuts), strict=True))
        if len(blocks) > 1:
            from joblib import Parallel, delayed

            parts = Parallel(n_jobs)(delayed(_search)(self._graph, *block) for block in blocks)
        else:
            parts = [_search(self._graph, *blocks[0])]
        # The first two rows answer every pair that needed no search.
        answers = Paths.concatenate([Paths.from_lists([None, []]), *parts])
        rows = valid.astype(np.int64)
        rows[asked] = 2 + np.arange(len(asked))
        return answers.take(rows)

    def shortest_path(self, source: int, target: int) -> Ints | None:
        """The edges of the cheapest path, or None if there is none."""
        paths = self.shortest_paths([source], [target])
        return paths[0] if paths.found[0] else None

    def edges_along(self, node_positions: ArrayLike) -> Ints:
        """The cheapest edge at each step of a walk through these nodes.

        Raises:
            InputError: A step is no edge, or stays at the same node.
        """
        nodes = np.asarray(node_positions, dtype=np.int64)
        if (nodes < 0).any():
            raise InputError(f"node {np.argmax(nodes < 0) + 1} of the path is not in the network")
        arcs = self._graph.arcs_between(self._departure[nodes[:-1]], nodes[1:])
        stays = nodes[:-1] == nodes[1:]
        if (wrong := stays | (arcs < 0)).any():
            step = int(np.argmax(wrong))
            start, end = self._node_ids[nodes[step : step + 2]].tolist()
            cause = f"no edge leads from {start!r} to {end!r}"
            if stays[step]:
                cause = f"node {end!r} is repeated"
            raise InputError(f"step {step + 1} of the path: {cause}")
        return self._graph.edge[arcs]


def _search(graph: Digraph, sources: Ints, targets: Ints) -> Paths:
    roots, trees = np.unique(sources, return_inverse=True)
    return graph.branches(graph.trees(roots)[1], trees, targets)


def _weights(network: Network, costs: ArrayLike) -> Floats:
    """Costs made positive, under which one path alone is the cheapest.

    Each edge gains a minute charge, so that fewer edges win among equal costs. The charge varies a
    little from edge to edge, so that every way of searching settles other ties alike.
    """
    floored = np.maximum(np.asarray(costs, dtype=np.float64), 0.0)
    if floored.shape != (network.n_edges,):
        raise InputError(f"routing needs one cost for each of the {network.n_edges} edges")
    if np.isnan(floored).any():
        edge = network.edge_ids[np.isnan(floored)].tolist()[0]
        raise InputError(f"edge {edge!r} has no cost to route by")
    positive = floored[(floored > 0) & np.isfinite(floored)]
    typical = np.median(positive) if len(positive) else 1.0
    variation = np.random.default_rng(0).uniform(1.0, 1.25, network.n_edges)
    weight: Floats = floored + TIE_BREAK * typical * variation
    return weight
