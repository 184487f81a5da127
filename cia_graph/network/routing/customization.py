"""Customization: weighting a hierarchy's links under one set of costs."""

from dataclasses import dataclass

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.network.compiled import Indices, Numbers, compiled
from cia_graph.network.routing.contraction import Hierarchy

# In place of a shortcut's first half, this says that the second is one of the graph's own arcs.
OWN_ARC = -1


@dataclass(frozen=True, eq=False)
class Shortcuts:
    """For each link and direction, the cheapest way that passes only lower vertices.

    Of ``n`` links, link ``k`` is climbed by shortcut ``k`` and descended by shortcut ``n + k``.

    Attributes:
        weight: Each shortcut's cost; infinite if there is no such way.
        halves: The two shortcuts that it joins, in travel order, as a row.
    """

    weight: Floats
    halves: Numbers


def customize(hierarchy: Hierarchy, costs: Floats) -> Shortcuts:
    """The shortcuts under these costs, one for each of the graph's arcs."""
    n_shortcuts = 2 * len(hierarchy.upper)
    weight, halves = np.full(n_shortcuts, np.inf), np.empty((n_shortcuts, 2), np.int32)
    graph = hierarchy.tail, hierarchy.head, costs
    _place_arcs(hierarchy.first, hierarchy.upper, *graph, weight, halves)
    _relax_triangles(hierarchy.first, hierarchy.upper, weight, halves)
    return Shortcuts(weight, halves)


@compiled
def _place_arcs(
    first: Indices,
    upper: Indices,
    tail: Indices,
    head: Indices,
    costs: Floats,
    weight: Floats,
    halves: Numbers,
) -> None:
    """Start each shortcut as the cheapest arc along it."""
    for arc in range(len(costs)):
        shortcut = np.int64(first[min(tail[arc], head[arc])])
        while upper[shortcut] != max(tail[arc], head[arc]):
            shortcut += 1
        if tail[arc] > head[arc]:
            shortcut += len(upper)
        if costs[arc] < weight[shortcut]:
            weight[shortcut], halves[shortcut, 0], halves[shortcut, 1] = costs[arc], OWN_ARC, arc


@compiled
def _relax_triangles(first: Indices, upper: Indices, weight: Floats, halves: Numbers) -> None:
    """From the lowest vertex up, try the way through it between each two that it is linked to."""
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
