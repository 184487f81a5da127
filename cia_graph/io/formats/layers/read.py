"""The containers of layers: GDAL's files, GeoJSON, GeoParquet, and a column of any table."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cia_graph.errors import MissingExtraError
from cia_graph.io import limits
from cia_graph.io.build.source import Source
from cia_graph.io.formats import edge_table
from cia_graph.io.formats.format import Format, Request
from cia_graph.io.formats.layers import gdal, shapes
from cia_graph.io.formats.layers.roads import node_columns, with_lines
from cia_graph.io.tables.columns import letters
from cia_graph.io.tables.parquet import read_parquet
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import read_json, read_start
from cia_graph.network.geometry import WGS84

_GEOMETRY_NAMES = ("geometry", "geom", "wkt", "wkb", "thegeom", "wkbgeometry", "shape")
_LINE_TEXT = re.compile(r"(?i)\s*(multi)?linestring")
_LOOKED_AT = 1 << 20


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
    return _with_column(layer, values.array, request)


def _with_column(source: Source, values: Any, request: Request) -> Source:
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


def _read_gdal(path: Path, request: Request) -> Source:
    layer = gdal.read_layer(path, request.layer, request.encoding)
    source = Source(edges=layer.table, crs=layer.crs)
    if "fid" in layer.table.headers and not layer.table.role("id", request.named):
        source = replace(source, columns={"id": "fid"}, rewrite_labels=_by_feature_id)
    if layer.geometries is None:
        return source
    return with_lines(source, shapes.from_column(layer.geometries, layer.table), request)


def _by_feature_id(labels: Table) -> Table:
    if labels.role("id", {}) or not (column := labels.find("fid")):
        return labels
    return replace(labels, frame=labels.frame.rename(columns={column: "edge_id"}))


def _read_gdal_table(path: Path, request: Request) -> Table:
    """A layer's attributes, with its points' places if it is wanted for nodes."""
    layer = gdal.read_layer(path, request.layer, request.encoding, content=request.content)
    if request.content != "nodes" or layer.geometries is None:
        return layer.table
    x, y = shapes.places(layer.geometries).T
    return replace(layer.table, frame=layer.table.frame.assign(x=x, y=y))


def _read_geojson(path: Path, request: Request) -> Source:
    document = read_json(path, request.encoding)
    try:
        features = [document] if document.get("type") == "Feature" else document["features"]
        rows = [feature.get("properties") or {} for feature in features]
        for row, feature in zip(rows, features, strict=True):
            if "id" in feature:
                row.setdefault("id", feature["id"])
        limits.check_shape(path, len(rows), len(set().union(*(row.keys() for row in rows))))
    except (AttributeError, LookupError, TypeError):
        return edge_table.read(path, request)  # It is a list of rows, or that reader says why not.
    frame = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)
    table = Table(frame, str(path), row_word="feature")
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


def _read_geoparquet(path: Path, request: Request) -> Source:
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
        return _with_column(source, values, request)
    return with_lines(source, shapes.from_geoarrow(values, encoding, table), request)


def _geo_metadata(path: Path) -> Any:
    from pyarrow import parquet

    with path.open("rb") as file:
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
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _LOOKED_AT))
        return b'"primary_column"' in file.read()
    return False


GDAL = Format(suffixes=gdal.SUFFIXES, read=_read_gdal, table=_read_gdal_table, companions="named")
GEOJSON = Format(
    suffixes=(".geojson", ".json"),
    read=_read_geojson,
    recognises=lambda path: 'LineString"' in read_start(path, _LOOKED_AT),
    companions="named",
)
GEOPARQUET = Format(
    suffixes=(".parquet", ".pq", ".geoparquet"),
    read=_read_geoparquet,
    recognises=_is_geoparquet,
    table=lambda path, request: read_parquet(path),
    companions="named",
)
