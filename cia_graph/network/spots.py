"""Spots: places part of the way along a road, at which a trip may start or end.

A trip's end is one integer, its *position*: a node's own, -1 for nowhere, or the code of a spot.
So everything that chooses routes passes spots on as it does nodes, and only the router reads them.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.paths import Paths
from cia_graph.once import once_for_each

# From the lowest bit, a code has the share, whether the road may be driven both ways, and the edge.
FIRST_SPOT, _BOTH_WAYS, _WHOLE = 2**62, 2**31, 2**30


@dataclass(frozen=True, eq=False, match_args=False)
class Links(Protocol):
    """What is needed here of a ``Network``."""

    tail: Ints
    head: Ints
    usable: Mask | None
    coordinates: Floats | None
    geometry: EdgeLines | None


@dataclass(frozen=True)
class Spot:
    """A position that has been found already, where a user's node or point would stand."""

    position: int


def spots_at(edges: Ints, shares: Floats, both_ways: Mask) -> Ints:
    """The positions that lie these shares of the way along some edges.

    A trip may pass one along that edge, and if ``both_ways``, along its opposite too.
    """
    whole = np.rint(shares * _WHOLE).astype(np.int64)
    return np.asarray(FIRST_SPOT + edges * (2 * _BOTH_WAYS) + both_ways * _BOTH_WAYS + whole)


def decoded(position: int | Ints) -> tuple[Any, Any, Any]:
    """The edge, share and ways that ``spots_at`` got. Each is an array if the position is.

    >>> decoded(int(spots_at(np.array([7]), np.array([0.25]), np.array([True]))[0]))
    (7, 0.25, True)
    """
    code = position - FIRST_SPOT
    return code >> 32, code % _BOTH_WAYS / _WHOLE, code // _BOTH_WAYS % 2 == 1


def share_along(positions: Ints, edges: Ints, otherwise: float) -> Floats:
    """How far along each edge, which may be its road's opposite, a spot lies."""
    drawn_on, shares, _ = decoded(positions)
    return np.where(
        positions < FIRST_SPOT, otherwise, np.where(drawn_on == edges, shares, 1 - shares)
    )


def nearer_nodes(network: Links, positions: Ints) -> Ints:
    """The positions, with each spot moved to the nearer end of its road."""
    nodes, rows = positions.copy(), np.flatnonzero(positions >= FIRST_SPOT)
    edges, shares, _ = decoded(positions[rows])
    nodes[rows] = np.where(shares > 0.5, network.head[edges], network.tail[edges])
    return nodes


def cut_to(paths: Paths, sources: Ints, targets: Ints) -> Paths:
    """Paths between these positions, with the portions of their first and last edges."""
    if max(sources.max(initial=0), targets.max(initial=0)) < FIRST_SPOT:
        return paths
    rows = np.flatnonzero(paths.lengths)
    first, last = paths.offsets[rows], paths.offsets[rows + 1] - 1
    portions = np.ones(len(paths.edges))
    portions[last] = share_along(targets[rows], paths.edges[last], 1.0)
    portions[first] -= share_along(sources[rows], paths.edges[first], 0.0)
    return replace(paths, portions=portions)


def portions_between(edges: Ints, source: int, target: int) -> Floats | None:
    """The same for one path, with little overhead."""
    if (source < FIRST_SPOT and target < FIRST_SPOT) or not len(edges):
        return None
    portions = np.ones(len(edges))
    start, portions[-1] = end_shares(edges, source, target)
    portions[0] -= start
    return portions


def end_shares(edges: Ints, source: int, target: int) -> list[float]:
    """How far along its first edge a path starts, and how far along its last it ends."""
    shares = [0.0, 1.0]
    for end, position in ((0, source), (-1, target)):
        if position >= FIRST_SPOT:
            edge, share, _ = decoded(position)
            shares[end] = share if edge == edges[end] else 1 - share
    return shares


def road_numbers(network: Links, lines: EdgeLines, edges: Ints) -> Ints:
    """A number for each of some edges, which is the same if they join two nodes by one line."""
    ends = np.sort(np.column_stack([network.tail[edges], network.head[edges]]))
    first, sizes = lines.offsets[edges], lines.sizes[edges]
    middle = lines.points[first + (sizes - 1) // 2] + lines.points[first + sizes // 2]
    keys = pd.DataFrame(np.hstack([ends, middle]))
    return np.asarray(keys.groupby(list(keys), sort=False, dropna=False).ngroup(), np.int64)


def lines_of(network: Links) -> EdgeLines:
    """Each edge's own line, or else the straight one between its nodes."""
    assert network.coordinates is not None
    lines = EdgeLines.straight(network.coordinates[network.tail], network.coordinates[network.head])
    return lines if network.geometry is None else network.geometry.filled_from(lines)


@once_for_each
def opposites(network: Links) -> Ints:
    """For each usable edge, the one that runs the other way along its line; or -1."""
    lines, tail, head = lines_of(network), network.tail, network.head
    usable = lines.sizes > 0 if network.usable is None else (lines.sizes > 0) & network.usable
    edges = np.flatnonzero(usable)
    # A loop's two ways differ in which of its neighbours its first point has.
    after, before = (
        lines.points[vertices]
        for vertices in (lines.offsets[edges] + 1, lines.offsets[edges + 1] - 2)
    )
    turns = np.where(
        after[:, 0] == before[:, 0], after[:, 1] > before[:, 1], after[:, 0] > before[:, 0]
    )
    way = np.where(tail[edges] == head[edges], turns, tail[edges] > head[edges]).astype(int)
    road, by_way = road_numbers(network, lines, edges), np.full((len(edges), 2), -1)
    by_way[road[::-1], way[::-1]] = edges[::-1]
    found = np.full(len(tail), -1)
    found[edges] = by_way[road, 1 - way]
    return found
