"""From coordinates to the nearest nodes that routes can start or end at."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, Protocol, get_args
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import cKDTree

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import CiaGraphError, InputError
from cia_graph.network.geometry import EdgeLines, arc_of, on_sphere, to_degrees

End = Literal["source", "target", "both"]

# A point is near if it is within any of: this many metres, this many median edges, or the longest
# edge at its node, since a point on a motorway can be far from both junctions.
_NEAR_METRES = 1000.0
_NEAR_EDGES = 3.0
# A strongly connected part with this many nodes is a district, however large the rest is.
_LARGE_PART = 1000


@dataclass(frozen=True, eq=False, match_args=False)
class RoadMap(Protocol):
    """What is needed here of a ``Network``, whose own module imports this one."""

    name: str
    node_ids: pd.Index
    tail: Ints
    head: Ints
    through: Mask
    usable: Mask | None
    coordinates: Floats | None
    geometry: EdgeLines | None
    geographic: bool
    crs: str | None


def snap(network: RoadMap, x: ArrayLike, y: ArrayLike, *, end: End = "both") -> tuple[Ints, Floats]:
    """The position of the node nearest to each point, or -1 if it is too far; and the distance.

    Only nodes that routes can leave (``"source"``), reach (``"target"``) or both are taken.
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


class _NodeIndex:
    """A network's nodes in search trees, one for each kind of end."""

    def __init__(self, network: RoadMap) -> None:
        if (places := network.coordinates) is None:
            raise InputError(f"{network.name} has no coordinates, so give its nodes by id")
        low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
        self.corners = " and ".join(f"{x:.7g},{y:.7g}" for x, y in (low, high))
        self.crs: str | None = None
        if (crs := network.crs) and not network.geographic:
            with suppress(CiaGraphError):  # The network's own coordinates still serve.
                places, self.crs = to_degrees(places, crs), crs
        self.on_earth = network.geographic or self.crs is not None
        self._space = on_sphere(places) if self.on_earth else places
        self._reach = _reach(network, self._space, _NEAR_METRES if self.on_earth else 0.0)
        self._eligible = _eligible(network, ~np.isnan(places.sum(axis=1)))
        self._trees: dict[End, cKDTree] = {}

    def snap(self, points: Floats, end: End) -> tuple[Ints, Floats]:
        nodes, distances = self._nearest(points, end)
        if self.crs is not None:
            as_projected, other = self._nearest(to_degrees(points, self.crs), end)
            nodes = np.where((other < distances) | (nodes < 0), as_projected, nodes)
            distances = np.fmin(distances, other)
        return np.where(distances <= self._reach[nodes], nodes, -1), distances

    def _nearest(self, points: Floats, end: End) -> tuple[Ints, Floats]:
        eligible = self._eligible[end]
        if end not in self._trees:
            self._trees[end] = cKDTree(self._space[eligible])
        valid = (np.abs(points) <= ((360, 90) if self.on_earth else 1e100)).all(axis=1)
        asked = on_sphere(points[valid]) if self.on_earth else points[valid]
        apart, found = self._trees[end].query(asked)
        nodes, distances = np.full(len(points), -1), np.full(len(points), np.nan)
        nodes[valid], distances[valid] = eligible[found], arc_of(apart) if self.on_earth else apart
        return nodes, distances


_INDEXES: WeakKeyDictionary[RoadMap, _NodeIndex] = WeakKeyDictionary()


def _index(network: RoadMap) -> _NodeIndex:
    if network not in _INDEXES:
        _INDEXES[network] = _NodeIndex(network)
    return _INDEXES[network]


def _points(x: ArrayLike, y: ArrayLike) -> Floats:
    try:
        return np.column_stack([np.asarray(axis, dtype=float).ravel() for axis in (x, y)])
    except (TypeError, ValueError) as error:
        raise InputError("x and y must be numbers, and as many of one as of the other") from error


def _reach(network: RoadMap, space: Floats, at_least: float) -> Floats:
    """How far from each node a point may be."""
    spans = np.nan_to_num(np.linalg.norm(space[network.tail] - space[network.head], axis=1))
    typical = float(np.median(spans[spans > 0])) if spans.any() else 0.0
    reach = np.full(len(network.node_ids), max(at_least, _NEAR_EDGES * typical))
    np.maximum.at(reach, network.tail, spans)
    np.maximum.at(reach, network.head, spans)
    return reach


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
