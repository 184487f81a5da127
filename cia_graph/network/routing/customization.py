"""Customization: weighting a hierarchy's links under one set of costs."""

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.network.compiled import Numbers, compiled
from cia_graph.network.routing.contraction import Hierarchy


def customize(hierarchy: Hierarchy, costs: Floats) -> tuple[Floats, Numbers]:
    """The shortcuts: for each link and direction, the cheapest way through lower vertices.

    Of ``n`` links, link ``k`` is climbed by shortcut ``k`` and descended by shortcut ``n + k``.

    Returns:
        Each shortcut's weight under the arcs' ``costs``, infinite if there is no such way. And what
        it goes by: the link to its lower end from the highest vertex that it passes, or ``~arc``
        if it is one of the graph's own arcs.
    """
    n_shortcuts = 2 * len(hierarchy.upper)
    weight, via = np.full(n_shortcuts, np.inf), np.empty(n_shortcuts, np.int32)
    _place_arcs(hierarchy, costs, weight, via)
    _relax_triangles(hierarchy, weight, via)
    return weight, via


@compiled
def _place_arcs(hierarchy: Hierarchy, costs: Floats, weight: Floats, via: Numbers) -> None:
    """Start each shortcut as the cheapest arc along it."""
    for arc in range(len(costs)):
        tail, head = hierarchy.tail[arc], hierarchy.head[arc]
        shortcut = np.int64(hierarchy.first[min(tail, head)])
        while hierarchy.upper[shortcut] != max(tail, head):
            shortcut += 1
        if tail > head:
            shortcut += len(hierarchy.upper)
        if costs[arc] < weight[shortcut]:
            weight[shortcut], via[shortcut] = costs[arc], ~arc


@compiled
def _relax_triangles(hierarchy: Hierarchy, weight: Floats, via: Numbers) -> None:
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
                    weight[link], via[link] = up, near
                if down < weight[n + link]:
                    weight[n + link], via[n + link] = down, near
                link += one
