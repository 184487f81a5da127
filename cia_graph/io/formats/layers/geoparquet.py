"""GeoParquet: a Parquet file whose metadata names its column of geometries and their CRS."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from cia_graph.io.build.source import Source
from cia_graph.io.formats.format import Format, Request
from cia_graph.io.formats.layers import shapes
from cia_graph.io.formats.layers.column import with_geometries
from cia_graph.io.formats.layers.roads import with_lines
from cia_graph.io.tables.parquet import read_parquet
from cia_graph.network.geometry import WGS84

_LOOKED_AT = 1 << 20


def read(path: Path, request: Request) -> Source:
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


FORMAT = Format(
    suffixes=(".parquet", ".pq", ".geoparquet"),
    read=read,
    recognises=_is_geoparquet,
    table=lambda path, request: read_parquet(path),
    companions="named",
)
