"""Writing edges and routes as GeoJSON, which is always in longitude and latitude."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.errors import InputError
from cia_graph.io.frames import edge_frame
from cia_graph.io.lines import edge_lines, in_degrees, route_lines
from cia_graph.io.strict_json import plain, to_json
from cia_graph.network.network import Network


def edges_geojson(network: Network, edge_values: pd.DataFrame | None = None) -> str:
    """A line for each edge, with its label, features and any ``edge_values``."""
    return _collection(edge_lines(*on_earth(network)), edge_frame(network, edge_values), {})


def routes_geojson(
    network: Network, routes: pd.DataFrame, about: Mapping[str, object] | None = None
) -> str:
    """A line along each row's route. The collection also gets the keys of ``about``."""
    network, places = on_earth(network)
    return _collection(route_lines(network, routes, places), routes, about or {})


def on_earth(network: Network) -> tuple[Network, Floats]:
    """The network in longitude and latitude, and its nodes' places; or why it cannot be."""
    network = in_degrees(network)
    if network.coordinates is None:
        raise InputError(f"GeoJSON needs coordinates, and {network.name} has none; use CSV or JSON")
    if not network.geographic:
        raise InputError(
            f"GeoJSON holds longitude and latitude only, and the coordinates of {network.name} are"
            " projected, in no known CRS; use CSV, JSON or a GeoPackage, or read the network with"
            " --geographic if they are degrees"
        )
    return network, network.coordinates


def _collection(lines: Iterable[Floats], rows: pd.DataFrame, about: Mapping[str, object]) -> str:
    features = [
        {"type": "Feature", "geometry": _line(points), "properties": row}
        for points, row in zip(lines, plain(rows), strict=True)
    ]
    return to_json({"type": "FeatureCollection", **about, "features": features})


def _line(points: Floats) -> dict[str, Any] | None:
    return {"type": "LineString", "coordinates": points.tolist()} if len(points) else None
