"""A network as OSRM's clients see one: in longitude and latitude, and in metres."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import InputError
from cia_graph.network.geometry import EdgeLines, metres_between, to_degrees
from cia_graph.network.network import Network
from cia_graph.network.paths import offsets_of, ranges
from cia_graph.network.spots import lines_of
from cia_graph.network.units import METRES

# Lengths with no stated unit are in the unit that makes the median link this many times as long
# as its line. The range is narrower than a mile is to a kilometre, so only one unit can fit.
_WINDING = (0.9, 1.4)
# A cut within so many metres of a line's point is at that point.
_ROUNDING = 1e-4


class Way(NamedTuple):
    """A path that may start and end between junctions. It may have no length.

    Attributes:
        edges: The positions of its edges, of which there is at least one.
        start: The share of its first edge's line, by drawn length, that lies before it.
        end: The share of its last edge's line at which it ends.

    Examples:
        >>> Way(np.array([4, 7, 2]), 0.25, 0.5).portions().tolist()
        [0.75, 1.0, 0.5]
    """

    edges: Ints
    start: float
    end: float

    def portions(self) -> Floats:
        """The share of each edge that is driven."""
        shares = np.ones(len(self.edges))
        shares[-1] = self.end
        shares[0] = max(shares[0] - self.start, 0.0)
        return shares


class Roads:
    """Where a network's nodes and edges lie on the Earth.

    Attributes:
        network: The network, in longitude and latitude.
        places: The longitude and latitude of each node.
        lines: The line of each edge, in the same.
        metres: The length of each edge.

    Raises:
        InputError: The network's place on the Earth is not known.

    Examples:
        >>> from cia_graph import generate_city
        >>> int(Roads(generate_city()).metres[0])
        364
    """

    def __init__(self, network: Network) -> None:
        places, lines = network.coordinates, network.geometry
        if places is None:
            raise InputError("its network has no coordinates; fit it with a file of nodes")
        if not network.geographic:
            if network.crs is None:
                raise InputError(
                    "its coordinates are not longitude and latitude, and it has no CRS to convert"
                    " them by; fit it from a file that declares one"
                )
            places = to_degrees(places, network.crs)
            if lines is not None:
                lines = replace(lines, points=to_degrees(lines.points, network.crs))
            # Snapping to the projected network would try each point in its CRS too.
            network = replace(
                network, coordinates=places, geometry=lines, geographic=True, crs=None
            )
        self.network, self.places = network, places
        self.node_ids: list[Hashable] = network.node_ids.tolist()
        self.lines = lines_of(network)
        self.metres = _metres(network, self.lines.lengths(geographic=True))

    def edge_positions(self, edges: Iterable[Hashable], tails: Iterable[Hashable]) -> Ints:
        """The position of each edge, or -1. Its first node tells the two ways of a road apart."""
        order, keys = self._sorted_keys
        wanted = self._keys(edges, self.network.node_positions(tails))
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[found] == wanted, order[found], -1)

    def lines_of(self, way: Way) -> EdgeLines:
        """A line of two points or more for each edge of a way, cut to the part that is driven.

        A cut end has the id of the map's point just beyond it, as in OSRM's ``nodes``.
        """
        lines, offsets = self.lines, self.lines.offsets
        first, last = offsets[way.edges], offsets[way.edges + 1] - 1
        start = end = None
        if way.start > 0 and last[0] > first[0]:
            start = self._cut(first[0], last[0], way.start, _ROUNDING)
        if way.end < 1 and last[-1] > first[-1]:
            end = self._cut(first[-1], last[-1], way.end, -_ROUNDING)
        if start:
            first[0] = start[0]
        if end:
            last[-1] = max(end[0], first[-1]) + 1
        if (unplaced := last < first).any():
            # An edge to a node with no coordinates is drawn as a dot, where the line breaks off.
            before = np.maximum.accumulate(np.where(unplaced, -1, np.arange(len(first))))
            dots = np.where(before < 0, first[unplaced.argmin()], last[before])
            first[unplaced] = last[unplaced] = dots[unplaced].clip(max=len(lines.points) - 1)
        sizes = np.maximum(last - first + 1, 2)
        chosen = np.minimum(ranges(first, sizes), np.repeat(last, sizes))
        points = lines.points[chosen]
        if start:
            points[0] = start[1]
        if end:
            points[-1] = end[1]
        ids = None if lines.point_ids is None else lines.point_ids[chosen]
        return EdgeLines(points, offsets_of(sizes), ids)

    @cached_property
    def names(self) -> NDArray[np.object_]:
        """The name of each edge's street; empty where it has none."""
        named = self.network.street_names
        if named is None:
            return np.full(self.network.n_edges, "", dtype=object)
        words = np.array([*map(str, named.categories), ""], dtype=object)
        return np.asarray(words[named.codes])

    @cached_property
    def chainage(self) -> Floats:
        """The metres to each point of ``lines``, were they all laid end to end."""
        steps = metres_between(self.lines.points[:-1], self.lines.points[1:])
        steps[np.diff(self.lines.owner) != 0] = 0
        return np.append(0.0, np.nan_to_num(steps).cumsum())

    @cached_property
    def drawing(self) -> bytes:
        """The usable roads for the map: longitudes and latitudes as float32, with NaN between."""
        usable = self.network.usable
        lines = self.lines if usable is None else self.lines.take(usable)
        return np.insert(lines.points, lines.offsets[1:], np.nan, axis=0).astype("<f4").tobytes()

    @cached_property
    def _sorted_keys(self) -> tuple[Ints, Ints]:
        keys = self._keys(self.network.edge_ids, self.network.tail)
        order = np.argsort(keys, kind="stable")
        return order, keys[order]

    def _cut(self, first: int, last: int, share: float, lean: float) -> tuple[int, Floats]:
        """Where a share of a line ends: the point that starts its segment, and its place.

        On a point, it takes the segment after if ``lean`` is above 0, and else the one before.
        """
        chainage = self.chainage[first : last + 1]
        at = chainage[0] + share * (chainage[-1] - chainage[0])
        segment = int(chainage[1:-1].searchsorted(at + lean))
        behind, ahead = at - chainage[segment], chainage[segment + 1] - at
        here, there = self.lines.points[first + segment : first + segment + 2]
        if min(behind, ahead) <= _ROUNDING:
            return first + segment, here if behind <= ahead else there
        reach = there - here
        reach[0] -= 360 * round(reach[0] / 360)  # A segment may cross the 180th meridian.
        place = here + reach * (behind / (behind + ahead))
        place[0] -= 360 * round(place[0] / 360)
        return first + segment, place

    def _keys(self, edges: Iterable[Hashable], tails: Ints) -> Ints:
        return np.where(
            tails < 0, -1, self.network.edge_positions(edges) * len(self.places) + tails
        )


def _metres(network: Network, drawn: Floats) -> Floats:
    """Each edge's stated length, or else that of its line."""
    stated = network.lengths_in_metres() if network.length_unit else None
    if stated is None and "length" in network.features:
        lengths = network.features["length"].to_numpy(float)
        if (both := (lengths > 0) & (drawn > 0)).any():
            ratio, (least, most) = np.median(lengths[both] / drawn[both]), _WINDING
            sizes = (METRES[unit] for unit in ("m", "km", "mi", "ft"))
            stated = next((lengths * size for size in sizes if least < ratio * size < most), None)
    return np.nan_to_num(drawn if stated is None else np.where(stated >= 0, stated, drawn))
