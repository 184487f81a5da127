"""Cheapest paths through a network."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import InputError
from cia_graph.jobs import job
from cia_graph.network.digraph import Digraph
from cia_graph.network.hierarchy import Hierarchy
from cia_graph.network.network import Network
from cia_graph.network.one_pair import PairSearch
from cia_graph.network.paths import Paths

# A block of searches holds at most this many distances at once.
BLOCK_CELLS = 2_000_000
# Building the hierarchy costs about as much as a hundred trees, and each pair then costs a little.
FEWEST_TREES_FOR_HIERARCHY = 200
MOST_PAIRS_A_TREE_FOR_HIERARCHY = 12
# What an edge is charged to break ties, as a share of the median cost.
TIE_BREAK = 1e-10


class Router:
    """Finds cheapest paths under one set of edge costs. Nodes and edges are positions.

    A path may start or end at a node that is closed to through traffic, but never passes one.
    Costs below 0 count as 0, and an edge of infinite cost is closed. Ties go to the path of
    fewer edges, and a pair gets the same path whether it is asked alone or among others.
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
        self._one_pair = PairSearch(self._graph)

    @cached_property
    def _hierarchy(self) -> Hierarchy:
        return Hierarchy.of(self._graph)

    def shortest_paths(
        self, sources: ArrayLike, targets: ArrayLike, *, n_jobs: int | None = None
    ) -> Paths:
        """The cheapest path for each pair; not found if there is none, or an end is -1."""
        starts, ends = np.asarray(sources, dtype=np.int64), np.asarray(targets, dtype=np.int64)
        valid = (starts >= 0) & (ends >= 0)
        asked = np.flatnonzero(valid & (starts != ends))
        searched = self._search(self._departure[starts[asked]], ends[asked], n_jobs)
        # The first two rows answer every pair that needed no search.
        answers = Paths.concatenate([Paths.from_lists([None, []]), searched])
        rows = valid.astype(np.int64)
        rows[asked] = 2 + np.arange(len(asked))
        return answers.take(rows)

    def _search(self, sources: Ints, targets: Ints, n_jobs: int | None) -> Paths:
        """Search in whichever way is least work. All of them find the same paths."""
        n_sources, n_targets = len(np.unique(sources)), len(np.unique(targets))
        n_trees = min(n_sources, n_targets)
        few_pairs_a_tree = len(sources) <= MOST_PAIRS_A_TREE_FOR_HIERARCHY * n_trees
        if n_trees >= FEWEST_TREES_FOR_HIERARCHY and few_pairs_a_tree:
            return _search_in_blocks(self._hierarchy, sources, targets, n_jobs)
        if n_targets < n_sources:
            return _search_in_blocks(self._graph.reversed, targets, sources, n_jobs).backwards()
        return _search_in_blocks(self._graph, sources, targets, n_jobs)

    def shortest_path(self, source: int, target: int) -> Ints | None:
        """The edges of the cheapest path, or None if there is none."""
        if source < 0 or target < 0:
            return None
        if source == target:
            return np.empty(0, dtype=np.int64)
        return self._one_pair.search(int(self._departure[source]), int(target))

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


def _search_in_blocks(
    graph: Digraph | Hierarchy, sources: Ints, targets: Ints, n_jobs: int | None
) -> Paths:
    """Search in blocks of bounded memory, each of which holds neighbouring sources."""
    order = np.argsort(sources, kind="stable")
    # A hierarchy holds a row of distances for each pair; a plain graph, one for each source.
    row_starts = np.arange(len(order))
    if isinstance(graph, Digraph):
        row_starts = np.flatnonzero(np.diff(sources[order], prepend=-1))
    cuts = row_starts[:: max(1, BLOCK_CELLS // graph.n_nodes)][1:]
    blocks = [(sources[pairs], targets[pairs]) for pairs in np.split(order, cuts)]
    if len(blocks) == 1:
        return graph.search(sources, targets)

    from joblib import Parallel, effective_n_jobs

    # One task a worker, so that the graph is sent to each only once.
    share = -(-len(blocks) // effective_n_jobs(n_jobs))
    tasks = (blocks[first : first + share] for first in range(0, len(blocks), share))
    parts = Parallel(n_jobs)(job(_search_each, graph, task) for task in tasks)
    return Paths.concatenate(parts).take(np.argsort(order))


def _search_each(graph: Digraph | Hierarchy, blocks: list[tuple[Ints, Ints]]) -> Paths:
    return Paths.concatenate([graph.search(*block) for block in blocks])


def _weights(network: Network, costs: ArrayLike) -> Floats:
    """Costs made positive, under which one path alone is the cheapest.

    Each edge gains a minute charge, so that fewer edges win among equal costs. The charge varies a
    little from edge to edge, so that every way of searching settles other ties alike. It
    outweighs only differences in cost below ``TIE_BREAK`` of the median, for each edge travelled.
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
