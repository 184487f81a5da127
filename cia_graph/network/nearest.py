"""From coordinates to the nearest road that can be used: to its nearer node, or onto the road."""

from typing import NamedTuple, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cia_graph.arguments import check_choice
from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.choices import End, Snap
from cia_graph.errors import InputError
from cia_graph.network.road_index import Pieces, RoadMap, index_of
from cia_graph.network.spots import opposites, spots_at

# A place so many metres from a node is that node. Six decimals of a degree are finer than this.
AT_NODE_METRES = 0.2


class OnRoads(NamedTuple):
    """The places on roads that are nearest to some points.

    Attributes:
        position: Each one's spot, or its node if it is right at one; -1 if there is none.
        edge: Its road, along which ``share`` is measured; -1 for a node on no road, as a zone is.
        share: How far along that edge it is.
        node: The road's nearer node.
        location: Where it is: in degrees if the network's place on the Earth is known.
        distance: How far the point is from there.
        is_near: Whether that is near enough for the point to be meant for this network.
        piece: Which of the ``Pieces`` it is on.
    """

    position: Ints
    edge: Ints
    share: Floats
    node: Ints
    location: Floats
    distance: Floats
    is_near: Mask
    piece: Ints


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
    index = index_of(network)
    found = index.nearest(_points(x, y), index.pieces(end, along=False))
    return np.where(index.is_near(found), found.node, -1), found.off_node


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
    index = index_of(network)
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


def onto_roads(
    network: RoadMap, points: Floats, pieces: Pieces, allowed: Mask | None = None
) -> OnRoads:
    """Each point's nearest place on these pieces, or on those of them that are ``allowed``."""
    index = index_of(network)
    found = index.nearest(points, pieces, allowed)
    piece, along = found.piece, np.where(found.piece < 0, 0.0, found.along)
    edge, (start, end), (first, last) = (
        pieces.edge[piece],
        pieces.shares[piece].T,
        pieces.ends[piece].swapaxes(0, 1),
    )
    share, step = start + along * (end - start), last - first
    if index.on_earth:
        step[:, 0] = (step[:, 0] + 180) % 360 - 180  # A road may cross the antimeridian.
    at_node = (
        np.minimum(share, 1 - share) * pieces.lengths[piece] <= AT_NODE_METRES * index.on_earth
    )
    node = np.where(
        edge < 0, found.node, np.where(share > 0.5, network.head[edge], network.tail[edge])
    )
    position = np.where(at_node, node, spots_at(edge, share, opposites(network)[edge] >= 0))
    position[piece < 0] = -1
    location = first + along[:, None] * step
    return OnRoads(
        position, edge, share, node, location, found.off_road, index.is_near(found), piece
    )


def positions_of(
    network: RoadMap, x: ArrayLike, y: ArrayLike, end: End, to: Snap, closed: Mask | None = None
) -> tuple[Ints, Floats]:
    """As ``snap``; or ``to`` the road, the spots that are nearest on roads that are not closed."""
    check_choice("snap", to, get_args(Snap))
    if to == "node":
        return snap(network, x, y, end=end)
    pieces = index_of(network).pieces(end, along=True)
    allowed = None if closed is None else open_pieces(network, pieces, closed)
    found = onto_roads(network, _points(x, y), pieces, allowed)
    return np.where(found.is_near, found.position, -1), found.distance


def open_pieces(network: RoadMap, pieces: Pieces, closed: Mask) -> Mask:
    """Which pieces can be driven in at least one direction."""
    is_open = np.append(~closed, False)
    return np.asarray(
        is_open[pieces.edge] | is_open[opposites(network)[pieces.edge]] | (pieces.edge < 0)
    )


def _points(x: ArrayLike, y: ArrayLike) -> Floats:
    try:
        return np.column_stack([np.asarray(axis, dtype=float).ravel() for axis in (x, y)])
    except (TypeError, ValueError) as error:
        raise InputError("x and y must be numbers, and as many of one as of the other") from error
