"""GeoParquet: a Parquet file whose metadata names its column of geometries and their CRS."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from cia_graph.errors import MissingExtraError
from cia_graph.io.formats.format import Format, Request
from cia_graph.io.formats.layers import shapes
from cia_graph.io.formats.layers.roads import node_columns, with_lines
from cia_graph.io.networks.source import Source
from cia_graph.io.tables.columns import letters
from cia_graph.io.tables.load import dataset_parts, read_parquet
from cia_graph.io.tables.table import Table
from cia_graph.network.geometry import WGS84

_GEOMETRY_NAMES = ("geometry", "geom", "wkt", "wkb", "thegeom", "wkbgeometry", "shape")
_LOOKED_AT = 1 << 20
_LINE_TEXT = re.compile(r"(?i)\s*(multi)?linestring")


def describe(source: Source, request: Request) -> Source:
    """Use a column of geometries, as in a GeoDataFrame; or of text, if there are no node ids."""
    table = source.edges
    if source.geometry is not None or source.directions == "listed":
        return source
    if (column := _geometry_column(table, request)) is None:
        return source
    values = table.frame[column]
    declared = getattr(values.array, "crs", None)
    layer = replace(
        source,
        edges=replace(table, frame=table.frame.drop(columns=column)),
        crs=declared.to_string() if declared else source.crs,
    )
    return with_geometries(layer, values.array, request)


def with_geometries(source: Source, values: Any, request: Request) -> Source:
    """The source with the lines among these geometries, one for each of its rows."""
    try:
        return with_lines(source, shapes.from_column(values, source.edges), request)
    except MissingExtraError:
        if node_columns(source.edges, request) is None:
            raise
        return source  # With node ids it is a whole network without its lines.


def _geometry_column(table: Table, request: Request) -> str | None:
    named = [name for name in table.headers if letters(name) in _GEOMETRY_NAMES]
    typed = [name for name, kind in table.frame.dtypes.items() if kind.name == "geometry"]
    for name in sorted({*named, *typed}, key=lambda name: (name != "geometry", name)):
        sample = table.frame[name].iloc[:100].dropna().tolist()
        if any(isinstance(value, bytes) or hasattr(value, "geom_type") for value in sample):
            return name
        is_text = any(_LINE_TEXT.match(value) for value in sample if isinstance(value, str))
        if is_text and node_columns(table, request) is None:
            return name
    return None


def read(path: Path, request: Request) -> Source:
    """The rows, with the lines in the column that the metadata names."""
    table = read_parquet(path)
    try:
        about = _geo_metadata(path)
        name = about["primary_column"]
        column, values = about["columns"][name], table.frame[name]
        crs, encoding = column.get("crs", WGS84), column["encoding"]
    except (AttributeError, LookupError, TypeError, ValueError):
        return Source(edges=table)
    frame = table.frame.drop(columns=[*about["columns"], "bbox"], errors="ignore")
    source = Source(edges=replace(table, frame=frame), crs=_projjson_crs(crs))
    if encoding == "WKB":
        return with_geometries(source, values, request)
    return with_lines(source, shapes.from_geoarrow(values, encoding, table), request)


def _geo_metadata(path: Path) -> Any:
    from pyarrow import parquet

    with [*dataset_parts(path), path][0].open("rb") as file:
        return json.loads(parquet.read_metadata(file).metadata[b"geo"])


def _projjson_crs(crs: object) -> str | None:
    match crs:
        case {"id": {"authority": "OGC", "code": "CRS84"}}:
            return WGS84
        case {"id": {"authority": authority, "code": code}}:
            return f"{authority}:{code}"
        case dict():
            return json.dumps(crs)
    return None if crs is None else str(crs)


def _is_geoparquet(path: Path) -> bool:
    """Its metadata is at its end, and looking there needs no library."""
    path = [*dataset_parts(path), path][0]
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _LOOKED_AT))
        return b'"primary_column"' in file.read()
    return False


FORMAT = Format(
    suffixes=(".parquet", ".pq", ".geoparquet"),
    read=read,
    recognises=_is_geoparquet,
    table=lambda path, request: read_parquet(path),
    companions="named",
)
