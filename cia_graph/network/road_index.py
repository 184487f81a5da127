"""A network's roads in search trees, which find the straight piece that is nearest to a point."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, get_args

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.choices import End
from cia_graph.errors import CiaGraphError, InputError
from cia_graph.network.compiled import compiled_on_demand
from cia_graph.network.geometry import EdgeLines, arc_of, on_sphere, to_degrees
from cia_graph.network.spots import lines_of, opposites, road_numbers
from cia_graph.once import once_for_each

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
# For a place along a road, one that trips can only leave or only reach counts as this much further.
# A point then mostly has one place for both ends, as in OSRM, but a long slip road keeps its own.
_STUB_METRES = 100.0
# About how many steps of Python one point's search takes.
_STEPS_A_POINT = 1000
# Sorting so few points would cost more than it saves.
_FEW_POINTS = 100

_ALL, _TRIP_ENDS = np.empty(0, bool), get_args(End)[:2]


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


@dataclass(frozen=True, eq=False)
class Pieces:
    """Straight pieces of roads, in the order of their tree. Some are there twice.

    Attributes:
        tree: Flattened: its boxes; and the pieces' ends, their roads' nodes and their handicaps;
            and the share of a handicap that is left at a node, and its rise a metre from there.
        edge: The edge whose line each is part of; -1 for a node that is on no line.
        ends: Each one's ends on the map, as (piece, end, axis).
        shares: How far along its edge those are.
        lengths: How long that edge is.
    """

    tree: tuple[Floats, Floats, Ints, Floats, Floats]
    edge: Ints
    ends: Floats
    shares: Floats
    lengths: Floats


class Nearest(NamedTuple):
    """Each point's piece and the nearer node of its road, or -1; how far along the piece it lies;
    and its distances from the road and from that node.
    """

    piece: Ints
    node: Ints
    along: Floats
    off_road: Floats
    off_node: Floats


class RoadIndex:
    """A network's roads in search trees, one for each kind of end."""

    def __init__(self, network: RoadMap) -> None:
        if (places := network.coordinates) is None:
            raise InputError(f"{network.name} has no coordinates, so give its nodes by id")
        low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
        self.corners = " and ".join(f"{x:.7g},{y:.7g}" for x, y in (low, high))
        self.crs: str | None = None
        lines, roads = _road_lines(network)
        self._roads, self._two_way = roads, opposites(network)[roads] >= 0
        self._ends = np.column_stack([network.tail[roads], network.head[roads]])
        if (crs := network.crs) and not network.geographic:
            with suppress(CiaGraphError):  # The network's own coordinates still serve.
                places, self.crs = to_degrees(places, crs), crs
                lines = replace(lines, points=to_degrees(lines.points, crs))
        self.on_earth = network.geographic or self.crs is not None
        self._space = np.ascontiguousarray(self._in_space(places))
        self._lines, self._places = lines, places
        self._near, self._reach = _reach(network, self._space, _NEAR_METRES * self.on_earth)
        # Where the unit is not known, the length of a typical edge stands in for it.
        self._metre = 1 if self.on_earth else self._near / _NEAR_METRES
        flags = np.zeros(len(roads)) if network.off_ground is None else network.off_ground[roads]
        self._off_ground = _OFF_GROUND_METRES * self._metre * flags
        self._main, self._eligible = _eligible(network, ~np.isnan(places.sum(axis=1)))
        self._pieces: dict[tuple[End | None, bool], Pieces] = {}

    def pieces(self, end: End | None, *, along: bool) -> Pieces:
        """The pieces that will do for this end of a trip, or for none; at a node, or ``along``."""
        if (end, along) not in self._pieces:
            # Where every road can be left and reached, one tree serves all ends.
            known = (built for built, is_along in list(self._pieces) if is_along == along)
            alike = [built for built in known if self._are_alike(built, end)]
            found = self._pieces[alike[0], along] if alike else self._cut(end, along)
            self._pieces[end, along] = found
        return self._pieces[end, along]

    def nearest(self, points: Floats, pieces: Pieces, allowed: Mask | None = None) -> Nearest:
        """Each point's nearest piece, among those ``allowed``. A CRS gives points two readings."""
        found = self._nearest(points, pieces, allowed)
        if self.crs is None:
            return found
        projected = self._nearest(to_degrees(points, self.crs), pieces, allowed)
        better = (projected.off_road < found.off_road) | (found.piece < 0)
        return Nearest(*(np.where(better, *pair) for pair in zip(projected, found, strict=True)))

    def is_near(self, found: Nearest) -> Mask:
        """Whether each point is near enough to its road to be meant for it."""
        return np.asarray(
            (found.off_road <= self._near) | (found.off_node <= self._reach[found.node])
        )

    def _nearest(self, points: Floats, pieces: Pieces, allowed: Mask | None) -> Nearest:
        x, y = np.abs(points).T
        placed = (x <= 360) & (y <= 90) if self.on_earth else np.maximum(x, y) <= 1e100
        valid = np.flatnonzero(placed)
        valid = valid[_neighbours_together(points[valid])] if len(valid) > _FEW_POINTS else valid
        found, figures = np.full((2, len(points)), -1), np.full((3, len(points)), np.nan)
        asked, tree = self._in_space(points[valid]).ravel(), pieces.tree
        allowed = _ALL if allowed is None else allowed
        found[:, valid], figures[:, valid] = _search(asked, *tree, allowed, self._space.ravel())
        if self.on_earth:
            figures[1:] = arc_of(figures[1:])
        return Nearest(found[0], found[1], figures[0], figures[1], figures[2])

    def _cut(self, end: End | None, along: bool) -> Pieces:
        """An end that is not eligible gives way to the other. A node on no line is a piece too."""
        eligible = self._eligible[end]
        fits = np.isin(self._ends, eligible)
        ends = np.where(fits, self._ends, self._ends[:, ::-1])
        kept = (fits[:, 0] | fits[:, 1]) & self._is_drivable(end if along else None)
        points = self._in_space(self._lines.points)
        owner = self._lines.owner
        offsets = self._lines.offsets
        starts = np.flatnonzero((owner[1:] == owner[:-1]) & kept[owner[1:]])
        pairs, road = np.column_stack([starts, starts + 1]), owner[starts]
        at_tip = (
            points[np.column_stack([offsets[:-1], offsets[1:] - 1])] == self._space[self._ends]
        ).all(axis=2)
        alone = np.setdiff1d(eligible, self._ends[kept if along else at_tip])[:, None].repeat(
            2, axis=1
        )
        steps = np.linalg.norm(np.diff(points, axis=0, prepend=points[:1]), axis=1)
        steps[offsets[:-1]] = 0.0
        so_far = np.nancumsum(steps)
        lengths = (so_far[offsets[1:] - 1] - so_far[offsets[:-1]])[road]
        shares = (so_far[pairs] - so_far[offsets[road], None]) / np.maximum(lengths, 1e-300)[
            :, None
        ]

        space = np.concatenate([points[pairs], self._space[alone]])
        placed = np.flatnonzero(np.isfinite(space).all(axis=(1, 2)))
        boxes, order = _search_tree(space[placed])

        def in_order(of_roads: np.ndarray, of_nodes: Any) -> np.ndarray:
            lone = np.broadcast_to(of_nodes, (len(alone), *of_roads.shape[1:]))
            return np.asarray(np.concatenate([of_roads, lone])[placed[order]])

        # A point that is right at such a road's node is likely to mean it, so the handicap eases.
        further, easing = self._off_ground, np.array([1 / _OFF_GROUND_METRES, 1])
        if along:
            further = _STUB_METRES * self._metre * ~self._is_drivable(end and "both")
            easing = np.array([0, _STUB_METRES])
        nodes = in_order(ends[road], alone).astype(np.int64).ravel()
        return Pieces(
            (boxes, space[placed[order]].ravel(), nodes, in_order(further[road], 0.0), easing),
            in_order(self._roads[road], -1),
            in_order(self._lines.points[pairs], self._places[alone]),
            in_order(shares, 0.0),
            in_order(lengths, 0.0),
        )

    def _are_alike(self, end: End | None, other: End | None) -> bool:
        same_roads = np.array_equal(self._is_drivable(end), self._is_drivable(other))
        return same_roads and np.array_equal(self._eligible[end], self._eligible[other])

    def _is_drivable(self, end: End | None) -> Mask:
        """For each road, whether a trip along it can go on to the main parts, or come from them."""
        leads_on, is_led_to = (
            np.isin(self._ends, self._eligible[trip_end]) | self._main[self._ends]
            for trip_end in _TRIP_ENDS
        )
        two_way, found = self._two_way, np.ones(len(self._ends), bool)
        if end in ("source", "both"):
            found &= leads_on[:, 1] | two_way & leads_on[:, 0]
        if end in ("target", "both"):
            found &= is_led_to[:, 0] | two_way & is_led_to[:, 1]
        return found

    def _in_space(self, points: Floats) -> Floats:
        return on_sphere(points) if self.on_earth else np.pad(points, [(0, 0), (0, 1)])


def _neighbours_together(points: Floats) -> Ints:
    """An order of the points in which each search is much like the last, and so quicker."""
    cell = np.zeros(len(points), np.uint16)
    for axis in points.T if len(points) > 1 else ():
        cell = 256 * cell + ((axis - axis.min()) * (255 / (np.ptp(axis) or 1))).astype(np.uint16)
    return np.argsort(cell, kind="stable")


def _road_lines(network: RoadMap) -> tuple[EdgeLines, Ints]:
    """The line of each usable road, once for its two directions; and the edge that it is."""
    lines = lines_of(network)
    ends = np.column_stack([network.tail, network.head])
    # A zone's connector is no road on the ground.
    kept = network.through[ends].all(axis=1) & (lines.sizes > 0)
    roads = np.flatnonzero(kept if network.usable is None else kept & network.usable)
    roads = roads[np.sort(np.unique(road_numbers(network, lines, roads), return_index=True)[1])]
    return lines.take(roads), roads


def _search_tree(pieces: Floats) -> tuple[Floats, Ints]:
    """A binary tree of boxes, in which box ``k`` holds ``2k`` and ``2k + 1``; and an order.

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
    return boxes.ravel(), order


def _search_loop(
    points: Floats,
    boxes: Floats,
    pieces: Floats,
    nodes: Ints,
    further: Floats,
    easing: Floats,
    allowed: Mask,
    places: Floats,
) -> tuple[Ints, Floats]:
    """The rows of ``Nearest``, with straight distances. If ``allowed`` is empty, all pieces are."""
    found, figures = np.full((2, len(points) // 3), -1), np.full((3, len(points) // 3), np.nan)
    n_leaves = len(boxes) // 12
    leaf_size = len(nodes) // 2 // n_leaves
    waiting, least = np.empty(64, np.int64), np.empty(64)
    for point in range(len(points) // 3):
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
                if gap >= best * best or (len(allowed) and not allowed[piece]):
                    continue
                for end in range(2):
                    at = 3 * nodes[2 * piece + end]
                    away = (x - places[at]) ** 2 + (y - places[at + 1]) ** 2
                    away += (z - places[at + 2]) ** 2
                    score = math.sqrt(gap) + _NODE_WEIGHT * math.sqrt(away)
                    eased = easing[0] * further[piece] + easing[1] * math.sqrt(away)
                    score += min(further[piece], eased)
                    if score < best:
                        found[0, point], found[1, point] = piece, nodes[2 * piece + end]
                        figures[0, point], figures[1, point] = along, math.sqrt(gap)
                        figures[2, point] = math.sqrt(away)
                    best = min(best, score)
    return found, figures


_search = compiled_on_demand(_search_loop, _STEPS_A_POINT // 3)


@once_for_each
def index_of(network: RoadMap) -> RoadIndex:
    """A network's index, which is made once."""
    return RoadIndex(network)


def _reach(network: RoadMap, space: Floats, at_least: float) -> tuple[float, Floats]:
    """How far a point may be from any road, and how far from each node."""
    spans = np.nan_to_num(np.linalg.norm(space[network.tail] - space[network.head], axis=1))
    typical = float(np.median(spans[spans > 0])) if spans.any() else 0.0
    reach = np.full(len(network.node_ids), near := max(at_least, _NEAR_EDGES * typical))
    np.maximum.at(reach, network.tail, spans)
    np.maximum.at(reach, network.head, spans)
    return near, reach


def _eligible(network: RoadMap, placed: Mask) -> tuple[Mask, dict[End | None, Ints]]:
    """The network's main parts; and the nodes that lead there, are led to, do both, or are any."""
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
    return main, {
        None: first_with_any(used),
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
