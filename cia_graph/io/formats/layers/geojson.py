"""Lines in GeoJSON, which are read with no extra unless the file names a CRS."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.errors import InputError, MissingExtraError
from cia_graph.io import limits
from cia_graph.io.formats.format import Format, Request, read_edge_table
from cia_graph.io.formats.layers import shapes
from cia_graph.io.formats.layers.roads import node_columns, with_lines
from cia_graph.io.frames import edge_frame, edge_lines, in_degrees, route_lines
from cia_graph.io.networks.source import Source
from cia_graph.io.strict_json import plain, to_json
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import read_json, read_start
from cia_graph.memory import collector_paused
from cia_graph.network.geometry import WGS84
from cia_graph.network.network import Network

_LOOKED_AT = 1 << 20


@collector_paused()
def read(path: Path, request: Request) -> Source:
    document = read_json(path, request.encoding)
    try:
        features = [document] if document.get("type") == "Feature" else document["features"]
        rows = [feature.get("properties") or {} for feature in features]
        for row, feature in zip(rows, features, strict=True):
            if "id" in feature:
                row.setdefault("id", feature["id"])
        limits.check_shape(path, len(rows), len(set().union(*(row.keys() for row in rows))))
    except (AttributeError, LookupError, TypeError):
        return read_edge_table(path, request)  # It is a list of rows, or that reader says why not.
    frame = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)
    table = Table(frame.apply(_as_numbers), str(path), row_word="feature")
    parts = shapes.from_geojson([feature.get("geometry") for feature in features], table)
    source = Source(edges=table, crs=_geojson_crs(document))
    if source.crs is None:  # The standard says degrees, but programs write what they are given.
        source = replace(source, geographic=bool((abs(parts.lines.points) <= (180, 90)).all()))
    elif node_columns(table, request):
        with suppress(MissingExtraError):
            return with_lines(source, parts, request)
        source = replace(source, crs=None, geographic=False)
    return with_lines(source, parts, request)


def _geojson_crs(document: Any) -> str | None:
    """The CRS that the format's first version let a file name."""
    match document.get("crs"):
        case {"properties": {"name": str(name)}}:
            return WGS84 if re.search(r"(?i)crs84$|epsg:+4326$", name) else name
        case {"properties": {"code": code}}:
            return f"EPSG:{code}"
    return None


def _as_numbers(column: pd.Series) -> pd.Series:
    """A column of numbers in a type that is quick to read. Long ids must not become floats."""
    with suppress(OverflowError, TypeError):
        match pd.api.types.infer_dtype(column):
            case "floating" | "mixed-integer-float":
                return column.astype(float)
            case "integer" if column.notna().all():
                return column.astype("int64")
    return column


FORMAT = Format(
    suffixes=(".geojson", ".json"),
    read=read,
    recognises=lambda path: 'LineString"' in read_start(path, _LOOKED_AT),
    companions="named",
)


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
