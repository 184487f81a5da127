"""The cheapest paths from some sources to many targets, as one tree for each source.

Distances are carried down the hierarchy for all the sources at once, as in PHAST (Delling,
Goldberg, Nowatzyk and Werneck 2013), so that the processor does several in one instruction. They
are worked out only for the vertices that a tree comes near. No shortcut is unpacked: a path
reaches each vertex by the arc that gives it the least distance.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cia_graph.arrays import Floats, Ints
from cia_graph.network.compiled import Indices, Numbers, compiled
from cia_graph.network.path_trees import NO_ROUTE, PathTrees
from cia_graph.network.paths import offsets_of
from cia_graph.network.routing.hierarchy import ROOT, Hierarchy, Needed, climb

# What is known of a vertex, for all the sources: nothing; the cost of climbing to it; its
# distance; or that, and the arc by which it is reached.
_NOTHING, _CLIMB, _DISTANCE, _ARC = range(4)
_NO_TREE = -1


class Incoming(NamedTuple):
    """The arcs that reach vertex ``v`` are those from ``first[v]`` up to ``first[v + 1]``."""

    first: Indices
    tail: Indices
    cost: Floats
    edge: Numbers

    @classmethod
    def of(cls, hierarchy: Hierarchy, costs: Floats, edge: Numbers) -> Self:
        """Sort the graph's arcs, which have these costs and travel these edges."""
        first = offsets_of(np.bincount(hierarchy.head, minlength=len(hierarchy.rank)))
        order = np.argsort(hierarchy.head, kind="stable")
        return cls(first.astype(np.uint32), hierarchy.tail[order], costs[order], edge[order])


def grow_trees(
    hierarchy: Hierarchy, needed: Needed, incoming: Incoming, sources: Ints, targets: Ints
) -> PathTrees | None:
    """The trees; None if the cost of some loop is lost in rounding, so that it leads nowhere."""
    edges, before = np.empty((2, len(sources) * len(hierarchy.rank)), np.int64)
    tips = np.empty((len(sources), len(targets)), np.int64)
    ends = hierarchy.rank[sources], hierarchy.rank[targets]
    n_steps = _grow(hierarchy, needed, incoming, *ends, edges, before, tips)
    if n_steps == _NO_TREE:
        return None
    return PathTrees(edges[:n_steps], before[:n_steps], tips.ravel())


@compiled
def _grow(
    hierarchy: Hierarchy,
    needed: Needed,
    incoming: Incoming,
    sources: Ints,
    targets: Ints,
    edges: Ints,
    before: Ints,
    tips: Ints,
) -> int:
    """Fill the arrays of ``PathTrees``, and return the number of steps."""
    parent, depth, height = hierarchy.parent, hierarchy.depth, hierarchy.height
    n, (first_arc, tail, cost, edge) = len(parent), incoming
    first, upper, down = needed.first[n:], needed.upper, needed.weight
    distance, into = np.empty((n, len(sources))), np.empty((len(sources), n), np.uint32)
    known = np.zeros(n, np.uint8)
    least, best = np.empty(len(sources)), np.empty(len(sources), np.int64)
    for row, source in enumerate(sources):
        chain, climbed = np.empty(depth[source] + 1, np.int64), np.empty(depth[source] + 1)
        climb(parent, needed.first, needed.level, needed.weight, source, chain, climbed)
        for at, vertex in enumerate(chain):
            if known[vertex] == _NOTHING:
                distance[vertex], known[vertex] = np.inf, _CLIMB
            distance[vertex, row] = climbed[at]
    ancestors = np.empty(height + 1, np.int64)
    for target in targets:
        _descend_to(target, first, upper, parent, down, distance, known, ancestors)

    # The step that reaches each vertex. One from an earlier tree has too low a number to count.
    step, branch, n_steps = np.zeros(n, np.int64), np.empty((n, 2), np.uint32), 0
    for row, source in enumerate(sources):
        earlier = n_steps
        for column, target in enumerate(targets):
            if distance[target, row] == np.inf:
                tips[row, column] = NO_ROUTE
                continue
            # Go back from the target, an arc at a time, until the tree is met.
            vertex, length = np.uint64(target), 0
            while step[vertex] <= earlier and vertex != np.uint64(source):
                if length == n:
                    return _NO_TREE
                if known[vertex] != _ARC:
                    least[:], best[:], known[vertex] = np.inf, 0, _ARC
                    for arc in range(first_arc[vertex], first_arc[vertex + np.uint64(1)]):
                        near = np.int64(tail[arc]).item()
                        if known[near] < _DISTANCE:
                            _descend_to(
                                near, first, upper, parent, down, distance, known, ancestors
                            )
                        _try_arc(arc, cost[arc], distance[near], least, best)
                    into[:, vertex] = best
                last = into[row, vertex]
                branch[length, 0], branch[length, 1] = vertex, last
                vertex, length = np.uint64(tail[last]), length + 1
            tip = 0 if vertex == np.uint64(source) else step[vertex]
            for place in range(length - 1, -1, -1):
                edges[n_steps], before[n_steps] = edge[branch[place, 1]], tip
                step[branch[place, 0]] = tip = n_steps = n_steps + 1
            tips[row, column] = tip
    return n_steps


@compiled
def _try_arc(arc: int, cost: float, from_tail: Floats, least: Floats, best: Ints) -> None:
    """For each source, note the arc in ``best`` if it gives the ``least`` distance so far."""
    for row in range(len(least)):
        through = from_tail[row] + cost
        best[row] = max(best[row], np.int64(arc) * (through < least[row]))
        least[row] = np.fmin(least[row], through)


@compiled
def _descend_to(
    vertex: int,
    first: Indices,
    upper: Indices,
    parent: Ints,
    down: Floats,
    distance: Floats,
    known: NDArray[np.uint8],
    ancestors: Ints,
) -> None:
    """Work out the distances to a vertex, after any of its ancestors' that are not yet known."""
    count = 0
    while vertex != ROOT and known[vertex] < _DISTANCE:
        ancestors[count], vertex, count = vertex, parent[vertex], count + 1
    for place in range(count - 1, -1, -1):
        lower = np.uint64(ancestors[place])
        if known[lower] == _NOTHING:
            distance[lower] = np.inf
        known[lower] = _DISTANCE
        for link in range(np.uint64(first[lower]), np.uint64(first[lower + np.uint64(1)])):
            higher, cost = upper[link], down[link]
            for row in range(distance.shape[1]):
                # With min, the compiler would store only what changes, which is twice as slow.
                distance[lower, row] = np.fmin(distance[lower, row], distance[higher, row] + cost)
