"""Contraction: taking the vertices out in order, and linking the neighbours that each leaves."""

from typing import NamedTuple

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.network.compiled import Indices, Numbers, compiled
from cia_graph.network.paths import offsets_of

# For each arc of the graph. Beyond these, a hierarchy takes too much memory, or too long to weight.
MOST_LINKS = 40
MOST_TRIANGLES = 5_000
# Each link has two arcs, which are numbered in 32 bits.
MOST_LINKS_IN_ALL = 2**30 - 1
ROOT = -1
# A way beats a shortcut if it is cheaper by this share, which no rounding could account for.
CLEARLY_CHEAPER = 1e-11


class Hierarchy(NamedTuple):
    """A contracted graph, whose vertices are named by their ranks in the order.

    A link joins a vertex to a higher one. The lowest of those is its parent, and the rest are
    among its ancestors. Every cheapest path has a counterpart that climbs links and then descends.

    Attributes:
        rank: The rank of each of the graph's vertices.
        first: The links of vertex ``v`` are those from ``first[v]`` up to ``first[v + 1]``.
        upper: The higher vertex of each link, in rising order for each lower one.
        level: That vertex's depth, which tells it from the other ancestors.
        parent: Each vertex's parent, or ``ROOT``.
        depth: How many ancestors it has.
        tail: The vertex that each of the graph's arcs leaves.
        head: The vertex that it reaches.
        height: The greatest depth, which is also how deeply shortcuts can be nested.
    """

    rank: Ints
    first: Indices
    upper: Indices
    level: Indices
    parent: Ints
    depth: Indices
    tail: Indices
    head: Indices
    height: int


def contract(order: Ints, tails: Numbers, heads: Numbers) -> Hierarchy | None:
    """The hierarchy of a graph under this order; None if it would be too large to be of use."""
    n = len(order)
    rank = np.empty(n, np.int64)
    rank[order] = np.arange(n)
    tail, head = (rank.astype(np.uint32)[ends] for ends in (tails, heads))
    by_higher = np.argsort(np.maximum(tail, head), kind="stable")
    lower, higher = np.minimum(tail, head)[by_higher], np.maximum(tail, head)[by_higher]

    # One pass counts each vertex's links, and a second writes them down.
    parent, counts = np.full(n, ROOT), np.zeros(n, np.int64)
    most = min(MOST_LINKS * len(tail), MOST_LINKS_IN_ALL)
    n_links = _link(lower, higher, parent, counts, np.empty(0, np.uint32), most)
    if n_links > most or (counts * (counts - 1.0)).sum() / 2 > MOST_TRIANGLES * len(tail):
        return None
    first, upper = offsets_of(counts), np.empty(n_links, np.uint32)
    _link(lower, higher, parent, first.copy(), upper, most)
    depth = _depths(parent)
    links = first.astype(np.uint32), upper, depth[upper]
    return Hierarchy(rank, *links, parent, depth, tail, head, int(depth.max()))


@compiled
def _link(
    lower: Indices, higher: Indices, parent: Ints, place: Ints, upper: Indices, most: int
) -> int:
    """Link each arc's higher end to its lower end, and to that end's ancestors on the way up."""
    latest = np.empty(len(parent), np.int64)
    latest[:] = ROOT
    n_links = 0
    for arc in range(len(lower)):
        vertex, top = np.int64(lower[arc]), np.int64(higher[arc])
        while vertex != top and latest[vertex] != top:
            latest[vertex] = top
            if len(upper):
                upper[place[vertex]] = top
            place[vertex] += 1
            n_links += 1
            if parent[vertex] == ROOT:
                parent[vertex] = top
            vertex = parent[vertex]
        if n_links > most:
            break
    return n_links


@compiled
def _depths(parent: Ints) -> Indices:
    depth = np.empty(len(parent), np.uint32)
    for vertex in range(len(parent) - 1, -1, -1):
        depth[vertex] = 0 if parent[vertex] == ROOT else depth[parent[vertex]] + 1
    return depth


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


class Needed(NamedTuple):
    """The shortcuts that some cheapest path may take, which are about two thirds of all.

    Of ``n`` vertices, those that climb from vertex ``v`` are the entries from ``first[v]`` up to
    ``first[v + 1]``, and those that descend to it start at ``first[n + v]``. ``upper`` and
    ``level`` are as in ``Hierarchy``.
    """

    first: Indices
    upper: Indices
    level: Indices
    weight: Floats


def needed_shortcuts(hierarchy: Hierarchy, weight: Floats) -> Needed:
    """Leave out each shortcut that a way through higher vertices beats."""
    cheapest = weight.copy()
    _relax_from_above(hierarchy, weight, cheapest)
    is_kept = weight * (1 - CLEARLY_CHEAPER) < cheapest
    up, down = (np.flatnonzero(kept) for kept in is_kept.reshape(2, -1))
    counts = (np.diff(np.searchsorted(arcs, hierarchy.first)) for arcs in (up, down))
    first, links = offsets_of(np.concatenate(list(counts))), np.r_[up, down]
    ends = hierarchy.upper[links], hierarchy.level[links]
    return Needed(first.astype(np.uint32), *ends, weight.compress(is_kept))


@compiled
def _relax_from_above(hierarchy: Hierarchy, weight: Floats, cheapest: Floats) -> None:
    """From the highest vertex down, try the way to each of its neighbours through each other."""
    first, upper = hierarchy.first, hierarchy.upper
    n, one = np.uint64(len(upper)), np.uint64(1)
    for vertex in range(len(first) - 2, -1, -1):
        end = np.uint64(first[vertex + 1])
        for near in range(np.uint64(first[vertex]), end):
            link = np.uint64(first[upper[near]])
            to_near, from_near = cheapest[near], cheapest[n + near]
            least_to, least_from = to_near, from_near
            for far in range(near + one, end):
                while upper[link] != upper[far]:
                    link += one
                up, down = cheapest[link], cheapest[n + link]
                least_to = min(least_to, weight[far] + down)
                least_from = min(least_from, up + weight[n + far])
                cheapest[far] = np.fmin(cheapest[far], to_near + up)
                cheapest[n + far] = np.fmin(cheapest[n + far], down + from_near)
                link += one
            cheapest[near], cheapest[n + near] = least_to, least_from


@compiled
def climb(
    parent: Ints,
    first: Indices,
    level: Indices,
    weight: Floats,
    vertex: int,
    chain: Ints,
    distance: Floats,
) -> None:
    """Fill in a vertex's ancestors and itself by depth, and the cost of climbing to each.

    ``chain`` and ``distance`` have an entry for each of them, and the shortcuts are the ``Needed``.
    """
    distance[:] = np.inf
    distance[-1] = 0.0
    for at in range(len(chain) - 1, -1, -1):
        chain[at], so_far = vertex, distance[at]
        if so_far < np.inf:
            for link in range(np.uint64(first[vertex]), np.uint64(first[vertex + 1])):
                distance[level[link]] = min(distance[level[link]], so_far + weight[link])
        vertex = parent[vertex]
