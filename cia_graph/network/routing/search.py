"""Searching a customized hierarchy, for pairs or from each source to many targets.

A search climbs from a vertex through its ancestors, and needs no priority queue. It keeps only
distances, which is twice as fast as noting where each came from: the path is worked out afterwards
from the sums that match.
"""

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.network.compiled import Indices, Numbers, compiled
from cia_graph.network.paths import NO_ROUTE, Paths, PathTrees
from cia_graph.network.routing.hierarchy import ROOT, Hierarchy, customize


class HierarchySearch:
    """A hierarchy under one set of costs. It keeps no state, so threads can share it."""

    def __init__(self, hierarchy: Hierarchy, costs: Floats, edge: Numbers) -> None:
        self._hierarchy, self._weighted = hierarchy, (*customize(hierarchy, costs), edge)
        # Numba takes in bare arrays much faster than a tuple of them, which tells on one route.
        tree = hierarchy.rank, hierarchy.parent, hierarchy.depth, hierarchy.height
        self._arrays = *tree, hierarchy.first, hierarchy.level, *self._weighted

    def paths(self, sources: Ints, targets: Ints) -> Paths:
        """The cheapest path between each pair of vertices."""
        ends = np.zeros(len(sources) + 1, np.int64)
        edges = _pair_paths(*self._arrays, sources, targets, ends[1:])
        return Paths(edges, ends, np.diff(ends) > 0)

    def edges(self, source: Ints, target: Ints) -> Ints:
        """The same for one pair, given as two arrays of one vertex. No edges if there is none."""
        return _pair_paths(*self._arrays, source, target, np.empty(1, np.int64))

    def trees(self, sources: Ints, targets: Ints) -> PathTrees:
        """The cheapest paths from each source to every target."""
        edges, before = np.empty((2, len(sources) * len(self._hierarchy.rank)), np.int64)
        tips = np.full(len(sources) * len(targets), NO_ROUTE)
        n_steps = _grow_trees(
            self._hierarchy, *self._weighted, sources, targets, edges, before, tips
        )
        return PathTrees(edges[:n_steps], before[:n_steps], tips)


@compiled
def _climb(
    parent: Ints, first: Indices, level: Indices, weight: Floats, vertex: int, depth: int
) -> tuple[Ints, Floats]:
    """A vertex's ancestors and itself by depth, and the cost of climbing to each."""
    chain, distance = np.empty(depth + 1, np.int64), np.empty(depth + 1)
    distance[:] = np.inf
    distance[depth] = 0.0
    for at in range(depth, -1, -1):
        chain[at], so_far = vertex, distance[at]
        if so_far < np.inf:
            for link in range(np.uint64(first[vertex]), np.uint64(first[vertex + 1])):
                distance[level[link]] = min(distance[level[link]], so_far + weight[link])
        vertex = parent[vertex]
    return chain, distance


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
    sources: Ints,
    targets: Ints,
    ends: Ints,
) -> Ints:
    """The edges of one path after another. ``ends`` is filled with where each stops."""
    n_links = len(level)
    up, down = weight[:n_links], weight[n_links:]
    edges, count = np.empty(128 * len(sources), np.int64), 0
    for pair in range(len(sources)):
        source, target = rank[sources[pair]], rank[targets[pair]]
        rising, ahead = _climb(parent, first, level, up, source, depth[source])
        falling, behind = _climb(parent, first, level, down, target, depth[target])
        best, summit = np.inf, 0
        for at in range(min(len(rising), len(falling))):
            if rising[at] == falling[at] and ahead[at] + behind[at] < best:
                best, summit = ahead[at] + behind[at], at

        # The shortcuts still to be travelled, the next on top.
        stack, top = np.empty(len(rising) + len(falling) + height, np.int64), 0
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
        ends[pair] = count
    return edges[:count]


@compiled
def _doubled(values: Ints) -> Ints:
    longer = np.empty(2 * len(values), np.int64)
    for place in range(len(values)):
        longer[place] = values[place]
    return longer


@compiled
def _grow_trees(
    hierarchy: Hierarchy,
    weight: Floats,
    via: Numbers,
    edge: Numbers,
    sources: Ints,
    targets: Ints,
    edges: Ints,
    before: Ints,
    tips: Ints,
) -> int:
    """Fill the arrays of ``PathTrees``, and return the number of steps."""
    first, level, tail = hierarchy.first, hierarchy.level, hierarchy.tail
    n, n_links = len(hierarchy.rank), len(level)
    up, down = weight[:n_links], weight[n_links:]
    wanted = _with_ancestors(hierarchy, targets)
    distance, stack = np.empty(n), np.empty(n + hierarchy.height, np.int64)
    # For each vertex, the shortcut that a path ends with, its last arc, and that arc's step.
    last, into, step = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    n_steps = 0
    for row in range(len(sources)):
        source = hierarchy.rank[sources[row]]
        chain, climbed = _climb(hierarchy.parent, first, level, up, source, hierarchy.depth[source])
        distance[:], step[:] = np.inf, NO_ROUTE
        step[source] = 0
        for at in range(len(chain)):
            distance[chain[at]] = climbed[at]
            if at < len(chain) - 1 and climbed[at] < np.inf:
                last[chain[at]] = _came_by(first, level, up, chain, climbed, at)[0]
        _descend(hierarchy, down, wanted, distance, last)

        for column in range(len(targets)):
            vertex = target = hierarchy.rank[targets[column]]
            if distance[target] == np.inf:
                continue
            # Go back from the target, an arc at a time, until the tree is met.
            top = 0
            while step[vertex] == NO_ROUTE:
                shortcut, top = (stack[top - 1], top - 1) if top else (last[vertex], 0)
                while via[shortcut] >= 0:
                    stack[top], shortcut = _halves(level, via, shortcut)
                    top += 1
                into[vertex], vertex = ~via[shortcut], np.int64(tail[~via[shortcut]])
            # Following ``into`` afresh leaves out any loop whose cost was lost in rounding.
            top, vertex = 0, target
            while step[vertex] == NO_ROUTE:
                stack[top], vertex, top = vertex, np.int64(tail[into[vertex]]), top + 1
            for place in range(top - 1, -1, -1):
                arc = into[stack[place]]
                edges[n_steps], before[n_steps] = edge[arc], step[tail[arc]]
                step[stack[place]] = n_steps = n_steps + 1
            tips[row * len(targets) + column] = step[target]
    return n_steps


@compiled
def _with_ancestors(hierarchy: Hierarchy, targets: Ints) -> Ints:
    """The targets and their ancestors, each after its parent."""
    marked, listed = np.empty(len(hierarchy.rank), np.bool_), np.empty_like(hierarchy.rank)
    marked[:], count = False, 0
    for target in targets:
        vertex = hierarchy.rank[target]
        while vertex != ROOT and not marked[vertex]:
            marked[vertex], vertex = True, hierarchy.parent[vertex]
    for vertex in range(len(marked) - 1, -1, -1):
        if marked[vertex]:
            listed[count], count = vertex, count + 1
    return listed[:count]


@compiled
def _descend(
    hierarchy: Hierarchy, down: Floats, wanted: Ints, distance: Floats, last: Ints
) -> None:
    """Carry a climb's distances down to the wanted vertices, noting the shortcuts in ``last``."""
    first, upper = hierarchy.first, hierarchy.upper
    for vertex in wanted:
        best, by = distance[vertex], last[vertex]
        for link in range(np.uint64(first[vertex]), np.uint64(first[vertex + 1])):
            through = distance[upper[link]] + down[link]
            by = len(upper) + np.int64(link) if through < best else by
            best = min(best, through)
        distance[vertex], last[vertex] = best, by
