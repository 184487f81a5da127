"""Searching a customized hierarchy, for pairs or from each source to many targets.

A search climbs from a vertex through its ancestors, and needs no priority queue. It keeps only
distances, which is twice as fast as noting where each came from: the path is worked out afterwards
from the sums that match.
"""

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.network.compiled import Indices, Numbers, compiled
from cia_graph.network.paths import Paths
from cia_graph.network.routing.contraction import ROOT, Hierarchy
from cia_graph.network.routing.customization import OWN_ARC, customize
from cia_graph.network.trees import NO_ROUTE, PathTrees


class HierarchySearch:
    """A hierarchy under one set of costs. It keeps no state, so threads can share it."""

    def __init__(self, hierarchy: Hierarchy, costs: Floats, edge: Ints) -> None:
        shortcuts = customize(hierarchy, costs)
        self._hierarchy = hierarchy
        self._arrays = (
            *(hierarchy.rank, hierarchy.parent, hierarchy.depth, hierarchy.first, hierarchy.level),
            *(shortcuts.weight, shortcuts.halves, edge, int(hierarchy.depth.max()) + 1),
        )

    def paths(self, sources: Ints, targets: Ints) -> Paths:
        """The cheapest path between each pair of vertices."""
        edges, offsets = _pair_paths(sources, targets, *self._arrays)
        return Paths(edges, offsets, np.diff(offsets) > 0)

    def edges(self, source: Ints, target: Ints) -> Ints:
        """The same for one pair, given as two arrays of one vertex. No edges if there is none."""
        return _pair_paths(source, target, *self._arrays)[0]

    def trees(self, sources: Ints, targets: Ints) -> PathTrees:
        """The cheapest paths from each source to every target."""
        hierarchy = self._hierarchy
        edges, before = np.empty((2, len(sources) * len(hierarchy.rank)), np.int64)
        tips = np.empty(len(sources) * len(targets), np.int64)
        graph = hierarchy.upper, hierarchy.tail, hierarchy.head
        n_steps = _grow_trees(sources, targets, *self._arrays, *graph, edges, before, tips)
        return PathTrees(edges[:n_steps], before[:n_steps], tips)


@compiled
def _climb(
    start: int,
    parent: Ints,
    depth: Indices,
    first: Indices,
    level: Indices,
    weight: Floats,
) -> tuple[Ints, Floats]:
    """A vertex's ancestors and itself by depth, and the cost of climbing to each."""
    chain, distance = np.empty(depth[start] + 1, np.int64), np.empty(depth[start] + 1)
    distance[:] = np.inf
    distance[depth[start]], vertex = 0.0, start
    while vertex != ROOT:
        chain[depth[vertex]], so_far = vertex, distance[depth[vertex]]
        if so_far < np.inf:
            for link in range(np.uint64(first[vertex]), np.uint64(first[vertex + 1])):
                distance[level[link]] = min(distance[level[link]], so_far + weight[link])
        vertex = parent[vertex]
    return chain, distance


@compiled
def _came_by(
    reached: int, chain: Ints, distance: Floats, first: Indices, level: Indices, weight: Floats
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
            return link, below
        above, below = end - 1 - link, below + 1


@compiled
def _pair_paths(
    sources: Ints,
    targets: Ints,
    rank: Ints,
    parent: Ints,
    depth: Indices,
    first: Indices,
    level: Indices,
    weight: Floats,
    halves: Numbers,
    edge: Ints,
    height: int,
) -> tuple[Ints, Ints]:
    """The edges and offsets of ``Paths``."""
    n_links = len(level)
    up, down = weight[:n_links], weight[n_links:]
    edges, offsets = np.empty(128 * len(sources), np.int64), np.empty(len(sources) + 1, np.int64)
    offsets[0] = count = 0
    # The shortcuts still to be travelled, the next on top. Each half starts deeper than its whole.
    stack = np.empty(3 * height, np.int64)
    for pair in range(len(sources)):
        rising, ahead = _climb(rank[sources[pair]], parent, depth, first, level, up)
        falling, behind = _climb(rank[targets[pair]], parent, depth, first, level, down)
        best, summit = np.inf, 0
        for shared in range(min(len(rising), len(falling))):
            if rising[shared] == falling[shared] and ahead[shared] + behind[shared] < best:
                best, summit = ahead[shared] + behind[shared], shared

        top = 0
        if best < np.inf:
            at = summit
            while at < len(falling) - 1:
                link, at = _came_by(at, falling, behind, first, level, down)
                stack[top], top = n_links + link, top + 1
            for place in range(top // 2):
                stack[place], stack[top - 1 - place] = stack[top - 1 - place], stack[place]
            at = summit
            while at < len(rising) - 1:
                stack[top], at = _came_by(at, rising, ahead, first, level, up)
                top += 1
        while top:
            top -= 1
            shortcut = stack[top]
            while halves[shortcut, 0] != OWN_ARC:
                stack[top], shortcut, top = halves[shortcut, 1], halves[shortcut, 0], top + 1
            if count == len(edges):
                edges = _doubled(edges)
            edges[count], count = edge[halves[shortcut, 1]], count + 1
        offsets[pair + 1] = count
    return edges[:count], offsets


@compiled
def _doubled(values: Ints) -> Ints:
    longer = np.empty(2 * len(values), np.int64)
    for place in range(len(values)):
        longer[place] = values[place]
    return longer


@compiled
def _grow_trees(
    sources: Ints,
    targets: Ints,
    rank: Ints,
    parent: Ints,
    depth: Indices,
    first: Indices,
    level: Indices,
    weight: Floats,
    halves: Numbers,
    edge: Ints,
    height: int,
    upper: Indices,
    tail: Indices,
    head: Indices,
    edges: Ints,
    before: Ints,
    tips: Ints,
) -> int:
    """Fill the arrays of ``PathTrees``, and return the number of steps."""
    n, n_links = len(rank), len(level)
    up, down = weight[:n_links], weight[n_links:]
    wanted = _with_ancestors(targets, rank, parent)
    distance, stack = np.empty(n), np.empty(n + height, np.int64)
    # For each vertex, the arc into it and the step that takes that arc.
    into, step = np.empty(n, np.int64), np.empty(n, np.int64)
    n_steps = 0
    for row in range(len(sources)):
        chain, climbed = _climb(rank[sources[row]], parent, depth, first, level, up)
        _descend(chain, climbed, wanted, first, upper, down, distance)
        step[:] = NO_ROUTE
        step[chain[-1]] = 0
        for column in range(len(targets)):
            vertex = target = rank[targets[column]]
            if distance[target] == np.inf:
                tips[row * len(targets) + column] = NO_ROUTE
                continue
            # Go back from the target, an arc at a time, until the tree is met.
            top, climbing = 0, False
            while step[vertex] == NO_ROUTE:
                if top:
                    top -= 1
                    shortcut = stack[top]
                else:
                    at = np.int64(depth[vertex])
                    if at < len(chain) and chain[at] == vertex:
                        climbing = climbing or climbed[at] == distance[vertex]
                    if climbing:
                        shortcut = _came_by(at, chain, climbed, first, level, up)[0]
                    else:
                        link = np.int64(first[vertex])
                        while distance[upper[link]] + down[link] != distance[vertex]:
                            link += 1
                        shortcut = n_links + link
                while halves[shortcut, 0] != OWN_ARC:
                    stack[top], shortcut, top = halves[shortcut, 0], halves[shortcut, 1], top + 1
                into[vertex], vertex = halves[shortcut, 1], np.int64(tail[halves[shortcut, 1]])
            top, vertex = 0, target
            while step[vertex] == NO_ROUTE:
                stack[top], vertex, top = into[vertex], np.int64(tail[into[vertex]]), top + 1
            for place in range(top - 1, -1, -1):
                arc = stack[place]
                edges[n_steps], before[n_steps] = edge[arc], step[tail[arc]]
                step[head[arc]] = n_steps = n_steps + 1
            tips[row * len(targets) + column] = step[target]
    return n_steps


@compiled
def _with_ancestors(targets: Ints, rank: Ints, parent: Ints) -> Mask:
    marked = np.empty(len(rank), np.bool_)
    marked[:] = False
    for target in targets:
        vertex = rank[target]
        while vertex != ROOT and not marked[vertex]:
            marked[vertex], vertex = True, parent[vertex]
    return marked


@compiled
def _descend(
    chain: Ints,
    climbed: Floats,
    wanted: Mask,
    first: Indices,
    upper: Indices,
    down: Floats,
    distance: Floats,
) -> None:
    """Carry a climb's distances down to the wanted vertices, the highest first."""
    distance[:] = np.inf
    for at in range(len(chain)):
        distance[chain[at]] = climbed[at]
    for vertex in range(len(wanted) - 1, -1, -1):
        if wanted[vertex]:
            best = distance[vertex]
            for link in range(np.uint64(first[vertex]), np.uint64(first[vertex + 1])):
                best = min(best, distance[upper[link]] + down[link])
            distance[vertex] = best
