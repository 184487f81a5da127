"""The order of contraction: nested dissection, with separators from maximum flows.

A cell of the graph is cut by a few vertices, which come last in its order, and each part is then
cut in turn. The cut is found as in Inertial Flow (Schild and Sommer 2015), between the two ends of
the cell along an axis. The axes here come from counting hops, so no coordinates are needed.
"""

import math

import numpy as np

from cia_graph.arrays import Ints, Mask
from cia_graph.network.compiled import Numbers, compiled
from cia_graph.network.paths import offsets_of

# The share of a cell, at each end of an axis, that a cut must keep apart.
END_SHARE = 0.3
# A search crosses about w² shortcuts in a separator of w vertices. With w above this many times
# the root of the number of arcs, it would gain little on Dijkstra's. A square grid has 0.5.
WIDEST_SEPARATOR = 2.0

UNSEEN = -1
NO_FLOW, FROM_SOURCE = -1, -2


def nested_dissection(n_vertices: int, tail: Numbers, head: Numbers) -> Ints:
    """The vertices, least important first; or none, if the graph has no small separators."""
    n = np.int64(n_vertices)
    links = np.sort(np.concatenate([tail * n + head, head * n + tail]))
    vertex, neighbours = np.divmod(links[np.diff(links, prepend=-1) > 0], n_vertices)
    first = offsets_of(np.bincount(vertex, minlength=n_vertices))
    del links, vertex
    order = np.arange(n_vertices)
    widest = math.ceil(WIDEST_SEPARATOR * math.sqrt(len(tail)))
    return order if _dissect(first, neighbours, order, widest) else order[:0]


@compiled
def _dissect(first: Ints, neighbours: Ints, order: Ints, widest: int) -> bool:
    """Rearrange ``order``, in which each cell is a run. False if a cell cannot be cut."""
    n = len(order)
    local, cells = np.empty(n, np.int64), np.empty(2 * n + 2, np.int64)
    local[:] = UNSEEN
    cells[0], cells[1], top = 0, n, 2
    whole = True
    while top:
        top -= 2
        start, size = cells[top], cells[top + 1]
        cell = order[start : start + size]
        cell_first, cell_neighbours = _subgraph(first, neighbours, cell, local)
        hops, queue = np.empty(size, np.int64), np.empty(size, np.int64)
        hops[:] = UNSEEN
        # The whole graph may be in pieces already, and is only sorted into them.
        if not whole:
            cut, last = _separator(cell_first, cell_neighbours, widest), size
            for vertex in range(size):
                if cut[vertex]:
                    last -= 1
                    hops[vertex], queue[last] = 0, vertex
            if last == size:
                return False
        whole, placed = False, 0
        for vertex in range(size):
            if hops[vertex] == UNSEEN:
                count = _count_hops(cell_first, cell_neighbours, vertex, hops, queue[placed:])
                if count > 2:
                    cells[top], cells[top + 1] = start + placed, count
                    top += 2
                placed += count
        for place in range(size):
            queue[place] = cell[queue[place]]
        for place in range(size):
            cell[place] = queue[place]
    return True


@compiled
def _subgraph(first: Ints, neighbours: Ints, cell: Ints, local: Ints) -> tuple[Ints, Ints]:
    """The links within a cell, its vertices numbered from 0. ``local`` is left as it was found."""
    most = 0
    for place in range(len(cell)):
        local[cell[place]] = place
        most += first[cell[place] + 1] - first[cell[place]]
    cell_first, cell_neighbours = np.empty(len(cell) + 1, np.int64), np.empty(most, np.int64)
    cell_first[0] = count = 0
    for place in range(len(cell)):
        for link in range(first[cell[place]], first[cell[place] + 1]):
            if local[neighbours[link]] != UNSEEN:
                cell_neighbours[count] = local[neighbours[link]]
                count += 1
        cell_first[place + 1] = count
    for vertex in cell:
        local[vertex] = UNSEEN
    return cell_first, cell_neighbours


@compiled
def _count_hops(first: Ints, neighbours: Ints, root: int, hops: Ints, queue: Ints) -> int:
    """Search the unseen vertices breadth first, and return how many were reached."""
    hops[root], queue[0] = 0, root
    done, count = 0, 1
    while done < count:
        vertex = queue[done]
        done += 1
        for link in range(first[vertex], first[vertex + 1]):
            other = neighbours[link]
            if hops[other] == UNSEEN:
                hops[other], queue[count] = hops[vertex] + 1, other
                count += 1
    return count


@compiled
def _separator(first: Ints, neighbours: Ints, widest: int) -> Mask:
    """The smallest cut across four axes of a connected cell; empty if all are too wide."""
    n = len(first) - 1
    # Four corners, each as far as can be from those before. A search lists the farthest last.
    hops, nearest = np.empty(4 * n, np.int64), np.empty(n, np.int64)
    hops[:], nearest[:] = UNSEEN, n
    position, corner = np.empty(n, np.int64), n - 1
    for row in range(0, 4 * n, n):
        _count_hops(first, neighbours, corner, hops[row : row + n], position)
        for vertex in range(n):
            nearest[vertex] = min(nearest[vertex], hops[row + vertex])
        for vertex in range(n):
            if nearest[vertex] > nearest[corner]:
                corner = vertex

    best = np.empty(n, np.bool_)
    best[:] = False
    for along, across in ((1, 0), (0, 1), (1, 1), (1, -1)):
        for vertex in range(n):
            x, y = hops[vertex] - hops[n + vertex], hops[2 * n + vertex] - hops[3 * n + vertex]
            position[vertex] = along * x + across * y
        width, cut = _minimum_cut(first, neighbours, _ranks(position), widest)
        if width <= widest:
            best, widest = cut, width - 1
    return best


@compiled
def _ranks(values: Ints) -> Ints:
    """The place of each value among the sorted ones, by counting."""
    low = high = values[0]
    for value in values:
        low, high = min(low, value), max(high, value)
    below, ranks = np.empty(high - low + 2, np.int64), np.empty(len(values), np.int64)
    below[:] = 0
    for value in values:
        below[value - low + 1] += 1
    for place in range(1, len(below)):
        below[place] += below[place - 1]
    for place in range(len(values)):
        ranks[place] = below[values[place] - low]
        below[values[place] - low] += 1
    return ranks


@compiled
def _minimum_cut(first: Ints, neighbours: Ints, rank: Ints, widest: int) -> tuple[int, Mask]:
    """The fewest vertices that part the lowest ranks from the highest, or stop above ``widest``.

    This is Ford and Fulkerson's method, with room for one unit of flow in each vertex. A search
    that enters a free vertex goes on from it. One that enters a full vertex takes that place, and
    goes on from where the displaced flow came.
    """
    n = len(rank)
    n_ends = max(1, int(END_SHARE * n))
    inflow, before = np.empty(n, np.int64), np.empty(n, np.int64)
    stack, seen, entered = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.bool_)
    for vertex in range(n):
        inflow[vertex], entered[vertex] = NO_FLOW, rank[vertex] < n_ends
    width = 0
    for source in range(n):
        if rank[source] >= n_ends:
            continue
        stack[0], top, n_seen, sink = source, 1, 0, UNSEEN
        while top:
            top -= 1
            vertex = stack[top]
            onward = vertex if inflow[vertex] == NO_FLOW else inflow[vertex]
            if rank[onward] >= n - n_ends:
                sink = vertex
                break
            bottom = top
            # The extra turn backs into ``onward`` itself, which would free it.
            for link in range(first[onward], first[onward + 1] + 1):
                other = neighbours[link] if link < first[onward + 1] else onward
                if not entered[other]:
                    entered[other], before[other] = True, vertex
                    seen[n_seen] = stack[top] = other
                    # The neighbour nearest the sinks is tried first.
                    if top > bottom and rank[stack[top - 1]] > rank[other]:
                        stack[top - 1], stack[top] = other, stack[top - 1]
                    top, n_seen = top + 1, n_seen + 1
        # What a failed search entered leads nowhere, now or later, so it stays marked.
        if sink == UNSEEN:
            continue
        width += 1
        if width > widest:
            break
        while sink != source:
            vertex = before[sink]
            onward = vertex if inflow[vertex] == NO_FLOW else inflow[vertex]
            inflow[sink], sink = NO_FLOW if onward == sink else onward, vertex
        inflow[source] = FROM_SOURCE
        for place in range(n_seen):
            entered[seen[place]] = False

    # The cut is the vertices that a search can enter, but not go on from.
    cut = np.empty(n, np.bool_)
    for vertex in range(n):
        cut[vertex] = entered[vertex] and inflow[vertex] != NO_FLOW
    for vertex in range(n):
        if entered[vertex] and inflow[vertex] >= 0:
            cut[inflow[vertex]] = False
    return width, cut
