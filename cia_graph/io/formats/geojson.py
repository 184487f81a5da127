"""GeoJSON, in and out."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.errors import InputError
from cia_graph.io import limits
from cia_graph.io.frames import edge_frame
from cia_graph.io.strict_json import plain, to_json
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import read_json
from cia_graph.network.network import Network


def read_features(path: Path, encoding: str | None = None) -> Table:
    """A row for each feature, with its properties and its place; or for each object in a list."""
    document = read_json(path, encoding)
    try:
        if isinstance(document, list):
            rows = [dict(row) for row in document]
        else:
            rows = [_row(feature) for feature in document["features"]]
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is neither a GeoJSON FeatureCollection nor a list of rows"
        ) from error
    limits.check_shape(path, len(rows), len(set().union(*rows)))
    frame = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)
    return Table(frame, str(path), row_word="feature")


def edges_geojson(network: Network, edge_values: pd.DataFrame | None = None) -> str:
    """A straight line for each edge, with its label, features and any ``edge_values``."""
    places = _degrees(network)
    lines = np.stack([places[network.tail], places[network.head]], axis=1)
    return _collection(lines, edge_frame(network, edge_values), {})


def routes_geojson(
    network: Network, routes: pd.DataFrame, about: Mapping[str, object] | None = None
) -> str:
    """A line through the ``nodes`` of each row. The collection also gets the keys of ``about``."""
    places = _degrees(network)
    paths = (nodes if pd.api.types.is_list_like(nodes) else () for nodes in routes["nodes"])
    positions = (network.node_positions(nodes) for nodes in paths)
    return _collection((places[found[found >= 0]] for found in positions), routes, about or {})


def _degrees(network: Network) -> Floats:
    if network.coordinates is None:
        raise InputError(f"GeoJSON needs coordinates, and {network.name} has none; use CSV or JSON")
    if not network.geographic:
        raise InputError(
            f"GeoJSON holds longitude and latitude only, and the coordinates of {network.name} are"
            " projected; use CSV or JSON, or read the network with --geographic if they are degrees"
        )
    return network.coordinates


def _collection(lines: Iterable[Floats], rows: pd.DataFrame, about: Mapping[str, object]) -> str:
    features = [
        {"type": "Feature", "geometry": _line(points), "properties": row}
        for points, row in zip(lines, plain(rows), strict=True)
    ]
    return to_json({"type": "FeatureCollection", **about, "features": features})


def _line(points: Floats) -> dict[str, Any] | None:
    placed = points[~np.isnan(points[:, 0])].tolist()
    if not placed:
        return None
    # A line needs two points, even for a route that stays where it is.
    return {"type": "LineString", "coordinates": placed if len(placed) > 1 else placed * 2}


def _row(feature: Any) -> dict[str, Any]:
    row = dict(feature.get("properties") or {})
    if "id" in feature:
        row.setdefault("id", feature["id"])
    geometry = feature.get("geometry") or {}
    kind, points = geometry.get("type"), geometry.get("coordinates")
    if kind in ("Point", "MultiPoint") and points:
        row["x"], row["y"] = (points if kind == "Point" else points[0])[:2]
    elif kind in ("LineString", "MultiLineString") and points:
        first, last = (points, points) if kind == "LineString" else (points[0], points[-1])
        row["geometry"] = f"LINESTRING ({first[0][0]} {first[0][1]}, {last[-1][0]} {last[-1][1]})"
    return row
