"""Searching a customized hierarchy, for pairs or from each source to many targets.

A search climbs from a vertex through its ancestors, and needs no priority queue. It keeps only
distances, which is twice as fast as noting where each came from: the path is worked out afterwards
from the sums that match.
"""

from functools import cached_property
from typing import Any

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.network.compiled import Indices, Numbers, compiled
from cia_graph.network.path_trees import PathTrees
from cia_graph.network.paths import Paths
from cia_graph.network.routing.hierarchy import Hierarchy, climb, customize, needed_shortcuts
from cia_graph.network.routing.trees import Incoming, grow_trees


class HierarchySearch:
    """A hierarchy under one set of costs. It keeps no state, so threads can share it."""

    def __init__(self, hierarchy: Hierarchy, costs: Floats, edge: Numbers) -> None:
        self._hierarchy, self._costs, self._edge = hierarchy, costs, edge
        weight, via = customize(hierarchy, costs)
        self._needed = needed = needed_shortcuts(hierarchy, weight)
        # Numba takes in bare arrays much faster than a tuple of them, which tells on one route.
        tree = hierarchy.rank, hierarchy.parent, hierarchy.depth, hierarchy.height
        shortcuts = hierarchy.first, hierarchy.level, weight, via, edge
        self._arrays = *tree, *shortcuts, needed.first, needed.level, needed.weight

    def paths(self, sources: Ints, targets: Ints) -> Paths:
        """The cheapest path between each pair of vertices."""
        edges, ends = _pair_paths(*self._arrays, sources, targets)
        return Paths(edges, ends, np.diff(ends) > 0)

    def edges(self, source: int, target: int) -> Ints:
        """The same for one pair. No edges if there is none."""
        return _one_path(*self._arrays, source, target)

    def trees(self, sources: Ints, targets: Ints) -> PathTrees:
        """The cheapest paths from each source to every target."""
        trees = grow_trees(self._hierarchy, self._needed, self._incoming, sources, targets)
        if trees is not None:
            return trees
        pairs = sources.repeat(len(targets)), np.tile(targets, len(sources))
        return PathTrees.of(self.paths(*pairs))

    @cached_property
    def _incoming(self) -> Incoming:
        return Incoming.of(self._hierarchy, self._costs, self._edge)


@compiled
def _came_by(
    first: Indices, level: Indices, weight: Floats, chain: Ints, distance: Floats, reached: int
) -> tuple[int, int]:
    """The link by which a climb reached this depth, and the depth that it came from."""
    # Each vertex further down has no more links that lead above ``reached`` than the last had.
    above, below = reached, reached + 1
    while True:
        end = np.int64(first[chain[below] + 1])
        link = max(end - 1 - above, np.int64(first[chain[below]]))
        while level[link] > reached:
            link += 1
        if distance[below] + weight[link] == distance[reached]:
            return int(link), below
        above, below = int(end - 1 - link), below + 1


@compiled
def _halves(level: Indices, via: Numbers, shortcut: int) -> tuple[int, int]:
    """The two shortcuts that this one joins, in travel order."""
    n_links, descends = len(level), shortcut >= len(level)
    near = far = np.int64(via[shortcut]).item()
    while level[far] != level[shortcut - n_links * descends]:
        far += 1
    return (n_links + far, near) if descends else (n_links + near, far)


@compiled
def _pair_paths(
    rank: Ints,
    parent: Ints,
    depth: Indices,
    height: int,
    first: Indices,
    level: Indices,
    weight: Floats,
    via: Numbers,
    edge: Numbers,
    first_needed: Indices,
    level_needed: Indices,
    weight_needed: Floats,
    sources: Ints,
    targets: Ints,
) -> tuple[Ints, Ints]:
    """The edges of one path after another, and their offsets."""
    n_links = len(level)
    up, down = weight[:n_links], weight[n_links:]
    edges, count = np.empty(128 * len(sources), np.int64), 0
    ends, first_down = np.zeros(len(sources) + 1, np.int64), first_needed[len(rank) :]
    chains, distances = np.empty((2, height + 1), np.int64), np.empty((2, height + 1))
    # The shortcuts still to be travelled, the next on top.
    stack = np.empty(3 * height + 2, np.int64)
    for pair in range(len(sources)):
        source, target = rank[sources[pair]], rank[targets[pair]]
        rising, ahead = chains[0, : depth[source] + 1], distances[0, : depth[source] + 1]
        falling, behind = chains[1, : depth[target] + 1], distances[1, : depth[target] + 1]
        climb(parent, first_needed, level_needed, weight_needed, source, rising, ahead)
        climb(parent, first_down, level_needed, weight_needed, target, falling, behind)
        best, summit = np.inf, 0
        for at in range(min(len(rising), len(falling))):
            if rising[at] == falling[at] and ahead[at] + behind[at] < best:
                best, summit = ahead[at] + behind[at], at

        top = 0
        if best < np.inf:
            at = summit
            while at < len(falling) - 1:
                link, at = _came_by(first, level, down, falling, behind, at)
                stack[top], top = n_links + link, top + 1
            for place in range(top // 2):
                stack[place], stack[top - 1 - place] = stack[top - 1 - place], stack[place]
            at = summit
            while at < len(rising) - 1:
                stack[top], at = _came_by(first, level, up, rising, ahead, at)
                top += 1
        while top:
            top -= 1
            shortcut = stack[top]
            while via[shortcut] >= 0:
                shortcut, stack[top] = _halves(level, via, shortcut)
                top += 1
            if count == len(edges):
                edges = _doubled(edges)
            edges[count], count = edge[~via[shortcut]], count + 1
        ends[pair + 1] = count
    return edges[:count], ends


@compiled
def _one_path(*arguments: Any) -> Ints:
    """The same, for a source and a target that are numbers and not arrays."""
    sources, targets = np.full(1, arguments[-2]), np.full(1, arguments[-1])
    edges: Ints = _pair_paths(*arguments[:-2], sources, targets)[0]  # type: ignore[call-arg]
    return edges


@compiled
def _doubled(values: Ints) -> Ints:
    longer = np.empty(2 * len(values), np.int64)
    for place in range(len(values)):
        longer[place] = values[place]
    return longer
