"""From coordinates to the nearest road that can be used, and the node at its nearer end."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, Protocol, get_args
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import CiaGraphError, InputError
from cia_graph.network.compiled import compiled_on_demand
from cia_graph.network.geometry import EdgeLines, arc_of, on_sphere, to_degrees

End = Literal["source", "target", "both"]

# A point is near if it is within this many metres or this many median edges of its road; or within
# the longest edge at its node, since a straight line may be a poor sketch of a long road.
_NEAR_METRES = 1000.0
_NEAR_EDGES = 3.0
# A strongly connected part with this many nodes is a district, however large the rest is.
_LARGE_PART = 1000
# Fewer segments in a leaf of the search tree make it deeper, and more make each leaf slower.
_LEAF_SEGMENTS = 8
# Between roads that are as good as equally near, this share of the way to the node decides.
_NODE_WEIGHT = 1e-3
# A tunnel or a bridge counts as this much further off, in metres, since a point is seldom on one.
# More would move points that are on a bridge to the road beside it.
_OFF_GROUND_METRES = 25.0
# About how many steps of Python one point's search takes.
_STEPS_A_POINT = 1000


@dataclass(frozen=True, eq=False, match_args=False)
class RoadMap(Protocol):
    """What is needed here of a ``Network``, whose own module imports this one."""

    name: str
    node_ids: pd.Index
    tail: Ints
    head: Ints
    through: Mask
    usable: Mask | None
    off_ground: Mask | None
    coordinates: Floats | None
    geometry: EdgeLines | None
    geographic: bool
    crs: str | None


def snap(network: RoadMap, x: ArrayLike, y: ArrayLike, *, end: End = "both") -> tuple[Ints, Floats]:
    """For each point, the nearer end of its nearest road, or -1 if far; and the distance to it.

    A node of a tunnel or a viaduct may be nearer than that, and is passed over. Only usable
    roads are taken, and nodes that routes can leave (``"source"``), reach (``"target"``) or both.
    Distances are metres if the network's place on the Earth is known, and otherwise in the
    coordinates' own unit. A network with a CRS takes points in that CRS, or in degrees.

    Raises:
        InputError: If the network has no coordinates.
    """
    if end not in get_args(End):
        raise InputError(f"end must be one of {', '.join(get_args(End))}, not {end!r}")
    return _index(network).snap(_points(x, y), end)


def nearest_nodes(
    network: RoadMap, x: ArrayLike, y: ArrayLike, *, end: End = "both"
) -> tuple[pd.Index, Floats]:
    """See ``Network.nearest_nodes``."""
    positions, distances = snap(network, x, y, end=end)
    if (positions < 0).any():
        raise InputError(why_far(network, *_points(x, y)[positions.argmin()], end=end))
    return network.node_ids[positions], distances


def why_far(network: RoadMap, x: float, y: float, *, end: End = "both") -> str:
    """Why ``snap`` found no node for this point, for a message."""
    point = f"the point {x:.10g},{y:.10g}"
    if not np.isfinite([x, y]).all():
        return f"{point} is not two finite numbers"
    index = _index(network)
    (_, swapped), (distance, _) = snap(network, [x, y], [y, x], end=end)
    if np.isnan(distance):
        problem = f"{point} is not a longitude and a latitude"
    else:
        away = f"{distance / 1000:,.1f} km" if index.on_earth else f"{distance:,.6g}"
        problem = f"{point} is {away} from the nearest usable node of {network.name}"
    if swapped >= 0:
        degrees = index.on_earth and max(abs(x), abs(y)) <= 180
        names = "latitude and longitude" if degrees else "x and y"
        return f"{problem}; {names} look swapped, so try {y:.10g},{x:.10g}"
    return f"{problem}; the network lies between {index.corners}"


class _RoadIndex:
    """A network's roads in search trees, one for each kind of end."""

    def __init__(self, network: RoadMap) -> None:
        if (places := network.coordinates) is None:
            raise InputError(f"{network.name} has no coordinates, so give its nodes by id")
        low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
        self.corners = " and ".join(f"{x:.7g},{y:.7g}" for x, y in (low, high))
        self.crs: str | None = None
        lines, roads = _road_lines(network, places)
        self._ends = np.column_stack([network.tail[roads], network.head[roads]])
        if (crs := network.crs) and not network.geographic:
            with suppress(CiaGraphError):  # The network's own coordinates still serve.
                places, self.crs = to_degrees(places, crs), crs
                lines = replace(lines, points=to_degrees(lines.points, crs))
        self.on_earth = network.geographic or self.crs is not None
        self._space = np.ascontiguousarray(self._in_space(places))
        self._lines = replace(lines, points=self._in_space(lines.points))
        self._near, self._reach = _reach(network, self._space, _NEAR_METRES * self.on_earth)
        # Where the unit is not known, the length of a typical edge stands in for it.
        further = _OFF_GROUND_METRES * (1 if self.on_earth else self._near / _NEAR_METRES)
        flags = np.zeros(len(roads)) if network.off_ground is None else network.off_ground[roads]
        self._further = further * flags
        self._eligible = _eligible(network, ~np.isnan(places.sum(axis=1)))
        self._trees: dict[End, tuple[Floats, Floats, Ints, Floats]] = {}

    def snap(self, points: Floats, end: End) -> tuple[Ints, Floats]:
        nodes, distances, off_road = self._nearest(points, end)
        if self.crs is not None:
            as_projected = self._nearest(to_degrees(points, self.crs), end)
            better = (as_projected[2] < off_road) | (nodes < 0)
            nodes, distances, off_road = (
                np.where(better, *pair)
                for pair in zip(as_projected, (nodes, distances, off_road), strict=True)
            )
        near = (off_road <= self._near) | (distances <= self._reach[nodes])
        return np.where(near, nodes, -1), distances

    def _nearest(self, points: Floats, end: End) -> tuple[Ints, Floats, Floats]:
        """Each point's node, its distance from that node, and its distance from the road."""
        if end not in self._trees:
            self._trees[end] = _search_tree(*self._segments(self._eligible[end]))
        x, y = np.abs(points).T
        placed = (x <= 360) & (y <= 90) if self.on_earth else np.maximum(x, y) <= 1e100
        valid = np.flatnonzero(placed)
        valid = valid[_neighbours_together(points[valid])]
        asked = self._in_space(points[valid])
        found, gaps = _search(asked.ravel(), *self._trees[end], self._space.ravel())
        apart = np.linalg.norm(asked - self._space[found], axis=1)
        nodes, (distances, off_road) = np.full(len(points), -1), np.full((2, len(points)), np.nan)
        nodes[valid], off_road[valid] = found, gaps
        distances[valid] = arc_of(apart) if self.on_earth else apart
        return nodes, distances, off_road

    def _segments(self, eligible: Ints) -> tuple[Floats, Ints, Floats]:
        """Roads' straight pieces, as (piece, end, axis); their roads' nodes; and their handicaps.

        An end that is not eligible gives way to the other. A node on no line is a piece itself.
        """
        fits = np.isin(self._ends, eligible)
        ends = np.where(fits, self._ends, self._ends[:, ::-1])
        points, owner = self._lines.points, self._lines.owner
        starts = np.flatnonzero((owner[1:] == owner[:-1]) & (fits[:, 0] | fits[:, 1])[owner[1:]])
        tips = points[np.column_stack([self._lines.offsets[:-1], self._lines.offsets[1:] - 1])]
        alone = np.setdiff1d(eligible, self._ends[(tips == self._space[self._ends]).all(axis=2)])
        pieces = np.concatenate(
            [points[np.column_stack([starts, starts + 1])], self._space[alone, None][:, [0, 0]]]
        )
        nodes = np.concatenate([ends[owner[starts]], np.column_stack([alone, alone])])
        placed = np.isfinite(pieces).all(axis=(1, 2))
        further = np.append(self._further[owner[starts]], np.zeros(len(alone)))
        return pieces[placed], nodes[placed], further[placed]

    def _in_space(self, points: Floats) -> Floats:
        return on_sphere(points) if self.on_earth else np.pad(points, [(0, 0), (0, 1)])


def _neighbours_together(points: Floats) -> Ints:
    """An order of the points in which each search is much like the last, and so quicker."""
    cell = np.zeros(len(points), np.uint16)
    for axis in points.T if len(points) > 1 else ():
        cell = 256 * cell + ((axis - axis.min()) * (255 / (np.ptp(axis) or 1))).astype(np.uint16)
    return np.argsort(cell, kind="stable")


def _road_lines(network: RoadMap, places: Floats) -> tuple[EdgeLines, Ints]:
    """The line of each usable road, once for its two directions; and the edge that it is."""
    lines = EdgeLines.straight(places[network.tail], places[network.head])
    lines = lines if network.geometry is None else network.geometry.filled_from(lines)
    ends = np.column_stack([network.tail, network.head])
    # A zone's connector is no road on the ground.
    kept = network.through[ends].all(axis=1) & (lines.sizes > 0)
    roads = np.flatnonzero(kept if network.usable is None else kept & network.usable)
    middle = lines.offsets[:-1] + (lines.sizes - 1) // 2, lines.offsets[:-1] + lines.sizes // 2
    shape = lines.points[middle[0][roads]] + lines.points[middle[1][roads]]
    roads = roads[~pd.DataFrame(np.hstack([np.sort(ends[roads]), shape])).duplicated().to_numpy()]
    return lines.take(roads), roads


def _search_tree(
    pieces: Floats, nodes: Ints, further: Floats
) -> tuple[Floats, Floats, Ints, Floats]:
    """A binary tree of boxes, in which box ``k`` holds ``2k`` and ``2k + 1``; and its pieces.

    Each box is halved across its longest side. The leaves all hold as many pieces, some twice.
    """
    depth = max(0, int(np.ceil(np.log2(len(pieces) / _LEAF_SEGMENTS))))
    order = np.resize(np.arange(len(pieces)), -(-len(pieces) // 2**depth) * 2**depth)
    middles = pieces.mean(axis=1)[order].T
    for level in range(depth):
        boxed = middles.reshape(3, 2**level, -1)
        along = boxed[np.ptp(boxed, axis=2).argmax(axis=0), np.arange(2**level)]
        size = along.shape[1]
        halved = (np.argpartition(along, size // 2) + size * np.arange(2**level)[:, None]).ravel()
        order, middles = order[halved], middles.take(halved, axis=1)
    pieces, boxes = pieces[order], np.zeros((2 ** (depth + 1), 2, 3))
    leaves = pieces.reshape(2**depth, -1, 3)
    boxes[2**depth :, 0], boxes[2**depth :, 1] = leaves.min(axis=1), leaves.max(axis=1)
    for first in 2 ** np.arange(depth)[::-1]:
        halves = boxes[2 * first : 4 * first].reshape(first, 4, 3)
        boxes[first : 2 * first, 0], boxes[first : 2 * first, 1] = halves.min(1), halves.max(1)
    return boxes.ravel(), pieces.ravel(), nodes[order].astype(np.int64).ravel(), further[order]


def _search_loop(
    points: Floats, boxes: Floats, pieces: Floats, nodes: Ints, further: Floats, places: Floats
) -> tuple[Ints, Floats]:
    """Each point's node, and its distance from that node's road. All the arrays are flattened."""
    found, gaps = np.zeros(len(points) // 3, np.int64), np.zeros(len(points) // 3)
    n_leaves = len(boxes) // 12
    leaf_size = len(nodes) // 2 // n_leaves
    waiting, least = np.empty(64, np.int64), np.empty(64)
    for point in range(len(found)):
        x, y, z = points[3 * point], points[3 * point + 1], points[3 * point + 2]
        best = np.inf
        waiting[0], least[0], top = 1, 0.0, 1
        while top:
            top -= 1
            box = waiting[top]
            if least[top] >= best * best:
                continue
            if box < n_leaves:
                for half in range(2):
                    at = 6 * (2 * box + half)
                    dx = max(boxes[at] - x, x - boxes[at + 3], 0.0)
                    dy = max(boxes[at + 1] - y, y - boxes[at + 4], 0.0)
                    dz = max(boxes[at + 2] - z, z - boxes[at + 5], 0.0)
                    waiting[top + half], least[top + half] = (
                        2 * box + half,
                        dx * dx + dy * dy + dz * dz,
                    )
                if least[top] < least[top + 1]:  # The nearer half is searched first.
                    waiting[top], waiting[top + 1] = waiting[top + 1], waiting[top]
                    least[top], least[top + 1] = least[top + 1], least[top]
                top += 2
                continue
            for piece in range((box - n_leaves) * leaf_size, (box - n_leaves + 1) * leaf_size):
                at = 6 * piece
                dx, dy, dz = x - pieces[at], y - pieces[at + 1], z - pieces[at + 2]
                ex, ey = pieces[at + 3] - pieces[at], pieces[at + 4] - pieces[at + 1]
                ez = pieces[at + 5] - pieces[at + 2]
                span = ex * ex + ey * ey + ez * ez
                along = min(max(dx * ex + dy * ey + dz * ez, 0.0), span) / span if span else 0.0
                gap = (dx - along * ex) ** 2 + (dy - along * ey) ** 2 + (dz - along * ez) ** 2
                if gap >= best * best:
                    continue
                for end in range(2):
                    at = 3 * nodes[2 * piece + end]
                    away = (x - places[at]) ** 2 + (y - places[at + 1]) ** 2
                    away += (z - places[at + 2]) ** 2
                    score = math.sqrt(gap) + _NODE_WEIGHT * math.sqrt(away)
                    # A point that is right at such a road's node is likely to mean it.
                    score += min(
                        further[piece], further[piece] / _OFF_GROUND_METRES + math.sqrt(away)
                    )
                    if score < best:
                        found[point], gaps[point] = nodes[2 * piece + end], math.sqrt(gap)
                    best = min(best, score)
    return found, gaps


_search = compiled_on_demand(_search_loop, _STEPS_A_POINT // 3)


_INDEXES: WeakKeyDictionary[RoadMap, _RoadIndex] = WeakKeyDictionary()


def _index(network: RoadMap) -> _RoadIndex:
    if network not in _INDEXES:
        _INDEXES[network] = _RoadIndex(network)
    return _INDEXES[network]


def _points(x: ArrayLike, y: ArrayLike) -> Floats:
    try:
        return np.column_stack([np.asarray(axis, dtype=float).ravel() for axis in (x, y)])
    except (TypeError, ValueError) as error:
        raise InputError("x and y must be numbers, and as many of one as of the other") from error


def _reach(network: RoadMap, space: Floats, at_least: float) -> tuple[float, Floats]:
    """How far a point may be from any road, and how far from each node."""
    spans = np.nan_to_num(np.linalg.norm(space[network.tail] - space[network.head], axis=1))
    typical = float(np.median(spans[spans > 0])) if spans.any() else 0.0
    reach = np.full(len(network.node_ids), near := max(at_least, _NEAR_EDGES * typical))
    np.maximum.at(reach, network.tail, spans)
    np.maximum.at(reach, network.head, spans)
    return near, reach


def _eligible(network: RoadMap, placed: Mask) -> dict[End, Ints]:
    """The nodes that lead into the network's main parts, those that they lead to, and both."""
    kept = network.tail != network.head
    if network.usable is not None:
        kept &= network.usable
    tail, head, through = network.tail[kept], network.head[kept], network.through
    used = np.bincount(np.concatenate([tail, head]), minlength=len(network.node_ids)) > 0
    main = _main_parts(tail, head, through, used)
    source, target = _led_to(main, head, tail, through), _led_to(main, tail, head, through)

    def first_with_any(*choices: Mask) -> Ints:
        return np.flatnonzero(next((c & placed for c in choices if (c & placed).any()), placed))

    # With no main part there is no round trip to ask for, and any node on a road will do.
    both = used if main.all() else source & target
    return {
        "source": first_with_any(source, used),
        "target": first_with_any(target, used),
        "both": first_with_any(both, used),
    }


def _main_parts(tail: Ints, head: Ints, through: Mask, used: Mask) -> Mask:
    """The nodes of the large strongly connected parts; every node, if those hold under half."""
    passable = through[tail] & through[head]
    graph = _graph(tail[passable], head[passable], len(through))
    part = connected_components(graph, connection="strong")[1]
    size = np.bincount(part)[part]
    main: Mask = (size > 1) & (size >= min(_LARGE_PART, size.max() / 4))
    return main if 2 * main.sum() > (used & through).sum() else np.ones_like(main)


def _led_to(main: Mask, tail: Ints, head: Ints, through: Mask) -> Mask:
    """The nodes that a route of at least one edge leads to from a main node."""
    onward = through[tail] | main[tail]
    graph = _graph(tail[onward], head[onward], len(main))
    reached = np.isfinite(dijkstra(graph, indices=np.flatnonzero(main), min_only=True))
    return np.bincount(head[onward & reached[tail]], minlength=len(main)) > 0


def _graph(tail: Ints, head: Ints, n_nodes: int) -> coo_array:
    ends = tail.astype(np.int32), head.astype(np.int32)
    return coo_array((np.ones(len(tail)), ends), shape=(n_nodes, n_nodes))
