"""Customization: weighting a hierarchy's links under one set of costs."""

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.network.compiled import Numbers, compiled
from cia_graph.network.routing.contraction import Hierarchy

# In place of a shortcut's first half, this says that the second is one of the graph's own arcs.
OWN_ARC = -1


def customize(hierarchy: Hierarchy, costs: Floats) -> tuple[Floats, Numbers]:
    """The shortcuts: for each link and direction, the cheapest way through lower vertices.

    Of ``n`` links, link ``k`` is climbed by shortcut ``k`` and descended by shortcut ``n + k``.

    Returns:
        Each shortcut's weight under the arcs' ``costs``, infinite if there is no such way; and as
        a row, the two halves that it joins, in travel order.
    """
    n_shortcuts = 2 * len(hierarchy.upper)
    weight, halves = np.full(n_shortcuts, np.inf), np.empty((n_shortcuts, 2), np.int32)
    _place_arcs(hierarchy, costs, weight, halves)
    _relax_triangles(hierarchy, weight, halves)
    return weight, halves


@compiled
def _place_arcs(hierarchy: Hierarchy, costs: Floats, weight: Floats, halves: Numbers) -> None:
    """Start each shortcut as the cheapest arc along it."""
    for arc in range(len(costs)):
        tail, head = hierarchy.tail[arc], hierarchy.head[arc]
        shortcut = np.int64(hierarchy.first[min(tail, head)])
        while hierarchy.upper[shortcut] != max(tail, head):
            shortcut += 1
        if tail > head:
            shortcut += len(hierarchy.upper)
        if costs[arc] < weight[shortcut]:
            weight[shortcut], halves[shortcut, 0], halves[shortcut, 1] = costs[arc], OWN_ARC, arc


@compiled
def _relax_triangles(hierarchy: Hierarchy, weight: Floats, halves: Numbers) -> None:
    """From the lowest vertex up, try the way through it between each two that it is linked to."""
    first, upper = hierarchy.first, hierarchy.upper
    n, one = np.uint64(len(upper)), np.uint64(1)
    for vertex in range(len(first) - 1):
        end = np.uint64(first[vertex + 1])
        for near in range(np.uint64(first[vertex]), end):
            link = np.uint64(first[upper[near]])
            to_near, from_near = weight[near], weight[n + near]
            for far in range(near + one, end):
                while upper[link] != upper[far]:
                    link += one
                up, down = from_near + weight[far], weight[n + far] + to_near
                if up < weight[link]:
                    weight[link], halves[link, 0], halves[link, 1] = up, n + near, far
                if down < weight[n + link]:
                    weight[n + link], halves[n + link, 0], halves[n + link, 1] = down, n + far, near
                link += one
