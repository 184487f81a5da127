"""Cheapest paths under one set of costs."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import InputError
from cia_graph.network.compiled import Numbers
from cia_graph.network.network import Network
from cia_graph.network.path_trees import NO_ROUTE, PathTrees
from cia_graph.network.paths import Paths, offsets_of
from cia_graph.network.routing.between_spots import SpotRouter
from cia_graph.network.routing.topology import Topology
from cia_graph.network.spots import FIRST_SPOT

if TYPE_CHECKING:
    from cia_graph.network.routing.search import HierarchySearch


Positions: TypeAlias = Ints | Numbers
Block = TypeVar("Block")
Result = TypeVar("Result")

# Customizing costs about as much as this many of Dijkstra's searches, which also need no Numba.
SEARCHES_BEFORE_HIERARCHY = 8
# On a graph this small that is already contracted, it costs less than one call to scipy does.
FEW_ARCS = 5_000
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

    A source or a target may also be one of the ``spots``, along a road.

    A path may start or end at a node that is closed to through traffic, but never passes one. It
    takes no unusable edge and no banned turn, and takes streets that are ``destination_only`` just
    at its start or its end. Costs below 0 count as 0, and an edge of infinite cost is closed. Ties
    go to the path of fewer edges, and a pair gets the same path whether it is asked alone or among
    others.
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
        if max(starts.max(initial=0), ends.max(initial=0)) >= FIRST_SPOT:
            return self._spots.paths(starts, ends, partial(self._search, n_jobs=n_jobs))
        valid = (starts >= 0) & (ends >= 0)
        asked = valid & (starts != ends)
        vertices = self._topology.departure[starts[asked]], self._topology.arrival[ends[asked]]
        searched = self._search(*vertices, n_jobs)
        offsets = searched.offsets[np.concatenate([[0], np.cumsum(asked)])]
        valid[asked] = searched.found
        return Paths(searched.edges, offsets, valid)

    def shortest_path(self, source: int, target: int) -> Ints | None:
        """The edges of the cheapest path, or None if there is none."""
        if source < 0 or target < 0:
            return None
        if source == target:
            return np.empty(0, dtype=np.int64)
        if source >= FIRST_SPOT or target >= FIRST_SPOT:
            return self._spots.path(source, target, partial(self._search, n_jobs=None))
        start, end = self._topology.departure.item(source), self._topology.arrival.item(target)
        if search := self._hierarchy_for(1):
            edges = search.edges(start, end)
        else:
            edges = self._graph.paths(np.array([start]), np.array([end])).edges
        return edges if len(edges) else None

    def paths_to_all(self, sources: Ints, targets: Ints) -> Paths | PathTrees:
        """The cheapest paths from the first source to every target, then from the second, etc.

        Memory grows as the sources times the network's nodes, so ask for a few at a time.
        """
        if self.grows_trees(len(targets)):
            return self.trees(sources, targets)
        return self.shortest_paths(sources.repeat(len(targets)), np.tile(targets, len(sources)))

    def grows_trees(self, n_targets: int) -> bool:
        """Whether ``trees`` can be asked, and is the quicker way to so many targets."""
        return n_targets >= FEWEST_TARGETS_FOR_TREES and self._hierarchy is not None

    def trees(self, sources: Ints, targets: Ints) -> PathTrees:
        """Those paths as trees."""
        search = self._hierarchy
        assert search is not None
        if max(sources.max(initial=0), targets.max()) >= FIRST_SPOT:
            return self._spots.trees(sources, targets, search.trees)
        trees = search.trees(self._topology.departure[sources], self._topology.arrival[targets])
        tips = trees.tips.reshape(len(sources), len(targets))
        # A node's twins are different vertices, but a trip to where it starts is empty.
        tips[np.equal.outer(sources, targets)] = 0
        tips[sources < 0] = tips[:, targets < 0] = NO_ROUTE
        return trees

    def edges_along(self, node_positions: ArrayLike) -> Ints:
        """The cheapest edge at each step of a walk through these nodes.

        The walk is taken as given, so it may pass a zone or make a banned turn. It takes an
        unusable or a closed edge only where there is no other.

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

    def _search(self, sources: Ints, targets: Ints, n_jobs: int | None) -> Paths:
        """The cheapest path between each pair of vertices."""
        if self._is_quick_job(sources) or not (search := self._hierarchy_for(len(sources))):
            return _by_dijkstra(self._graph, sources, targets, n_jobs)
        if len(sources) <= BLOCK_PAIRS:
            return search.paths(sources, targets)
        cuts = np.arange(BLOCK_PAIRS, len(sources), BLOCK_PAIRS)
        return _in_blocks(search.paths, sources, targets, cuts, n_jobs)

    @cached_property
    def _spots(self) -> SpotRouter:
        return SpotRouter(self._network, self._weight)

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
        if self._n_searches > SEARCHES_BEFORE_HIERARCHY:
            return self._hierarchy
        is_small = len(self._topology.edge) <= FEW_ARCS
        return self._hierarchy if is_small and "hierarchy" in vars(self._topology) else None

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
        network, is_open = self._network, np.isfinite(self._weight)
        dearest = self._weight.max(initial=1, where=is_open)
        preference = np.where(is_open, self._weight, 3 * dearest)
        if network.usable is not None:
            preference = preference + dearest * ~network.usable
        tail, head, edges = network.tail, network.head, np.arange(network.n_edges)
        return Digraph.of_lightest(network.n_nodes, tail, head, preference, edges)


@dataclass(frozen=True, eq=False)
class Digraph:
    """Arcs sorted by their ends, with no loops and no two alike. ``edge`` says what each is."""

    n_nodes: int
    tail: Numbers
    head: Numbers
    weight: Floats
    edge: Numbers

    @classmethod
    def of_lightest(
        cls, n_nodes: int, tail: Positions, head: Positions, weight: Floats, edge: Positions
    ) -> Digraph:
        """The graph of the lightest arc between each two nodes, if it is finite."""
        kept = _lightest(tail * np.int64(n_nodes) + head, weight)
        kept = kept[(tail != head)[kept] & np.isfinite(weight)[kept]]
        tails, heads, edges = (column[kept].astype(np.int32) for column in (tail, head, edge))
        return cls(n_nodes, tails, heads, weight[kept], edges)

    @cached_property
    def reversed(self) -> Digraph:
        """The graph with every arc turned round."""
        return Digraph.of_lightest(self.n_nodes, self.head, self.tail, self.weight, self.edge)

    def paths(self, sources: Ints, targets: Ints) -> Paths:
        """The cheapest path of each pair, from one tree for each source."""
        from scipy.sparse.csgraph import dijkstra

        roots, trees = np.unique(sources, return_inverse=True)
        parent = dijkstra(self._weights, indices=roots, return_predecessors=True)[1]
        return self._branches(parent, trees, targets)

    def arcs_between(self, tails: Ints, heads: Ints) -> Ints:
        """The position of the arc from each tail to each head, or -1."""
        if not len(self.tail):
            return np.full(len(tails), -1)
        keys = tails * self.n_nodes + heads
        arcs = np.minimum(np.searchsorted(self._keys, keys), len(self.tail) - 1)
        return np.where(self._keys[arcs] == keys, arcs, -1)

    @cached_property
    def _weights(self) -> csr_array:
        offsets = offsets_of(np.bincount(self.tail, minlength=self.n_nodes))
        # csgraph would otherwise convert the indices on every call.
        structure = self.head, offsets.astype(np.int32)
        return csr_array((self.weight, *structure), shape=(self.n_nodes, self.n_nodes))

    @cached_property
    def _keys(self) -> Ints:
        keys: Ints = self.tail * np.int64(self.n_nodes) + self.head
        return keys

    def _branches(self, parent: Ints, trees: Ints, tips: Ints) -> Paths:
        """The edges from the root of each of ``trees`` (rows of ``parent``) out to its tip."""
        lengths = np.zeros(len(tips), dtype=np.int64)
        rows, nodes = np.arange(len(tips)), tips
        steps: list[tuple[Ints, Ints, Ints]] = []
        # All the branches are walked together, one step a turn, from their tips.
        while len(rows):
            before = parent[trees[rows], nodes]
            going = before >= 0
            rows, heads, nodes = rows[going], nodes[going], before[going]
            steps.append((rows, nodes, heads))
            lengths[rows] = len(steps)
        offsets = offsets_of(lengths)
        tails, heads = np.empty((2, offsets[-1]), dtype=np.int64)
        for back, (rows, step_tails, step_heads) in enumerate(steps, start=1):
            slots = offsets[rows + 1] - back
            tails[slots], heads[slots] = step_tails, step_heads
        return Paths(
            self.edge[self.arcs_between(tails, heads)].astype(np.int64), offsets, lengths > 0
        )


def _lightest(keys: Ints, weight: Floats) -> Ints:
    """The position of the lightest entry of each key, in order of key. The first wins a tie."""
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    repeats = np.flatnonzero(keys[1:] == keys[:-1]) + 1
    rivals = np.union1d(repeats - 1, repeats)
    order[rivals] = order[rivals[np.lexsort((weight[order[rivals]], keys[rivals]))]]
    return np.delete(order, repeats)


def in_threads(
    work: Callable[[Block], Result], blocks: Sequence[Block], n_jobs: int | None
) -> list[Result]:
    """Each block's result, in order, from as many threads as ``n_jobs`` asks for."""
    if len(blocks) < 2 or (n_threads := _n_threads(n_jobs)) == 1:
        return [work(block) for block in blocks]
    with ThreadPoolExecutor(n_threads) as pool:
        return list(pool.map(work, blocks))


def _n_threads(n_jobs: int | None) -> int:
    """``n_jobs`` as joblib reads it under any ``parallel_config``, but for this machine's cores."""
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):
        return 1
    from joblib.parallel import SequentialBackend, cpu_count, get_active_backend

    backend, configured = get_active_backend()
    if isinstance(backend, SequentialBackend):
        return 1
    wanted: int = n_jobs or configured or 1
    return wanted if wanted > 0 else max(int(cpu_count()) + 1 + wanted, 1)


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
