"""Cheapest paths under one set of costs."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import InputError
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.network.routing.dijkstra import Digraph
from cia_graph.network.routing.threads import in_threads
from cia_graph.network.routing.topology import Topology
from cia_graph.network.trees import NO_ROUTE, PathTrees

if TYPE_CHECKING:
    from cia_graph.network.routing.search import HierarchySearch

# Customizing costs about as much as this many of Dijkstra's searches, which also need no Numba.
SEARCHES_BEFORE_HIERARCHY = 8
# Dijkstra's searches cross this many arcs in less than half the time that Numba takes to start.
ARCS_BEFORE_NUMBA = 4_000_000
# A thread takes this many pairs at a time, or trees with this many vertices in all.
BLOCK_PAIRS = 2_000
BLOCK_CELLS = 2_000_000
# With fewer targets, a search for each is quicker than a tree.
FEWEST_TARGETS_FOR_TREES = 8
# What an edge is charged to break ties, as a share of the median cost.
TIE_BREAK = 1e-10


class Router:
    """Finds cheapest paths under one set of edge costs. Nodes and edges are positions.

    A path may start or end at a node that is closed to through traffic, but never passes one. It
    takes no unusable edge and no banned turn. Costs below 0 count as 0, and an edge of infinite
    cost is closed. Ties go to the path of fewer edges, and a pair gets the same path whether it is
    asked alone or among others.
    """

    def __init__(self, network: Network, costs: ArrayLike) -> None:
        self._network, self._topology = network, Topology.of(network)
        self._weight = _weights(network, costs)
        self._n_searches = 0

    def shortest_paths(
        self, sources: ArrayLike, targets: ArrayLike, *, n_jobs: int | None = None
    ) -> Paths:
        """The cheapest path for each pair; not found if there is none, or an end is -1."""
        starts, ends = np.asarray(sources, dtype=np.int64), np.asarray(targets, dtype=np.int64)
        valid = (starts >= 0) & (ends >= 0)
        asked = valid & (starts != ends)
        vertices = self._topology.departure[starts[asked]], self._topology.arrival[ends[asked]]
        if not self._is_quick_job(vertices[0]) and (search := self._hierarchy_for(asked.sum())):
            cuts = np.arange(BLOCK_PAIRS, len(vertices[0]), BLOCK_PAIRS)
            searched = _in_blocks(search.paths, *vertices, cuts, n_jobs)
        else:
            searched = _by_dijkstra(self._graph, *vertices, n_jobs)
        offsets = searched.offsets[np.concatenate([[0], np.cumsum(asked)])]
        valid[asked] = searched.found
        return Paths(searched.edges, offsets, valid)

    def shortest_path(self, source: int, target: int) -> Ints | None:
        """The edges of the cheapest path, or None if there is none."""
        if source < 0 or target < 0:
            return None
        if source == target:
            return np.empty(0, dtype=np.int64)
        start, end = self._topology.departure[source, None], self._topology.arrival[target, None]
        search = self._hierarchy_for(1)
        edges = search.edges(start, end) if search else self._graph.paths(start, end).edges
        return edges if len(edges) else None

    def paths_to_all(self, sources: Ints, targets: Ints) -> Paths | PathTrees:
        """The cheapest paths from the first source to every target, then from the second, etc.

        Memory grows as the sources times the network's nodes, so ask for a few at a time.
        """
        if len(targets) < FEWEST_TARGETS_FOR_TREES or (search := self._hierarchy) is None:
            return self.shortest_paths(sources.repeat(len(targets)), np.tile(targets, len(sources)))
        trees = search.trees(self._topology.departure[sources], self._topology.arrival[targets])
        tips = trees.tips.reshape(len(sources), len(targets))
        # A node's twins are different vertices, but a trip to where it starts is empty.
        tips[np.equal.outer(sources, targets)] = 0
        tips[sources < 0] = tips[:, targets < 0] = NO_ROUTE
        return trees

    def edges_along(self, node_positions: ArrayLike) -> Ints:
        """The cheapest edge at each step of a walk through these nodes.

        The walk is taken as given, so it may pass a zone or make a banned turn. It takes an
        unusable edge only where there is no other.

        Raises:
            InputError: A step is no edge, or stays at the same node.
        """
        nodes = np.asarray(node_positions, dtype=np.int64)
        if (nodes < 0).any():
            raise InputError(f"node {np.argmax(nodes < 0) + 1} of the path is not in the network")
        arcs = self._steps.arcs_between(nodes[:-1], nodes[1:])
        stays = nodes[:-1] == nodes[1:]
        if (wrong := stays | (arcs < 0)).any():
            step = int(np.argmax(wrong))
            start, end = self._network.node_ids[nodes[step : step + 2]].tolist()
            cause = f"no edge leads from {start!r} to {end!r}"
            if stays[step]:
                cause = f"node {end!r} is repeated"
            raise InputError(f"step {step + 1} of the path: {cause}")
        return self._steps.edge[arcs].astype(np.int64)

    def _is_quick_job(self, sources: Ints) -> bool:
        """Whether a run that has just loaded a model can finish before Numba could be imported."""
        topology = self._topology
        if not topology.restored or "numba" in sys.modules:
            return False
        topology.arcs_searched += len(np.unique(sources)) * len(topology.edge)
        return topology.arcs_searched <= ARCS_BEFORE_NUMBA

    def _hierarchy_for(self, n_searches: int) -> HierarchySearch | None:
        """The hierarchy, if the graph has one and enough has been asked to repay customizing it."""
        self._n_searches += n_searches
        return self._hierarchy if self._n_searches > SEARCHES_BEFORE_HIERARCHY else None

    @cached_property
    def _hierarchy(self) -> HierarchySearch | None:
        if (hierarchy := self._topology.hierarchy) is None:
            return None
        from cia_graph.network.routing.search import HierarchySearch

        vars(self).pop("_graph", None)
        return HierarchySearch(hierarchy, self._weight[self._topology.edge], self._topology.edge)

    @cached_property
    def _graph(self) -> Digraph:
        topology = self._topology
        arcs = topology.tail, topology.head, self._weight[topology.edge], topology.edge
        return Digraph.of_lightest(topology.n_vertices, *arcs)

    @cached_property
    def _steps(self) -> Digraph:
        """The edge that a given walk takes between each two nodes."""
        network, preference = self._network, self._weight
        if network.usable is not None:
            dearest = preference.max(initial=0, where=np.isfinite(preference))
            preference = preference + dearest * ~network.usable
        tail, head, edges = network.tail, network.head, np.arange(network.n_edges)
        return Digraph.of_lightest(network.n_nodes, tail, head, preference, edges)


def _by_dijkstra(graph: Digraph, sources: Ints, targets: Ints, n_jobs: int | None) -> Paths:
    """Grow a tree from each source, or to each target if they are fewer, in bounded memory."""
    if len(np.unique(targets)) < len(np.unique(sources)):
        return _by_dijkstra(graph.reversed, targets, sources, n_jobs).backwards()
    order = np.argsort(sources, kind="stable")
    new_source = np.flatnonzero(np.diff(sources[order], prepend=-1))
    cuts = new_source[:: max(1, BLOCK_CELLS // graph.n_nodes)][1:]
    paths = _in_blocks(graph.paths, sources[order], targets[order], cuts, n_jobs)
    return paths.take(np.argsort(order))


def _in_blocks(
    search: Callable[[Ints, Ints], Paths],
    sources: Ints,
    targets: Ints,
    cuts: Ints,
    n_jobs: int | None,
) -> Paths:
    blocks = list(zip(np.split(sources, cuts), np.split(targets, cuts), strict=True))
    return Paths.concatenate(in_threads(lambda block: search(*block), blocks, n_jobs))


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
    # The routes of saved models depend on these very numbers.
    variation = np.random.default_rng(0).uniform(1.0, 1.25, network.n_edges)
    weight: Floats = floored + TIE_BREAK * typical * variation
    return weight
