"""A network as OSRM's clients see one: in longitude and latitude, and in metres."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import InputError
from cia_graph.network.geometry import EdgeLines, to_degrees
from cia_graph.network.network import Network
from cia_graph.network.units import METRES

# Lengths with no stated unit are in the unit that makes the median link this many times as long
# as its line. The range is narrower than a mile is to a kilometre, so only one unit can fit.
_WINDING = (0.9, 1.4)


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
        straight = EdgeLines.straight(places[network.tail], places[network.head])
        self.network, self.places = network, places
        self.node_ids: list[Hashable] = network.node_ids.tolist()
        self.lines = straight if lines is None else lines.filled_from(straight)
        self.metres = _metres(network, self.lines.lengths(geographic=True))

    def edge_positions(self, edges: Iterable[Hashable], tails: Iterable[Hashable]) -> Ints:
        """The position of each edge, or -1. Its first node tells the two ways of a road apart."""
        order, keys = self._sorted_keys
        wanted = self._keys(edges, self.network.node_positions(tails))
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[found] == wanted, order[found], -1)

    def line(self, start: int, edges: Ints) -> Floats:
        """The points of a path from the node ``start``. A line has two, even if it goes nowhere."""
        points = self.lines.along(edges)
        return points if len(points) > 1 else self.places[[start, start]]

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
