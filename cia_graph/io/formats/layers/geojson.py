"""Lines in GeoJSON, which are read with no extra unless the file names a CRS."""

import gc
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cia_graph.errors import MissingExtraError
from cia_graph.io import limits
from cia_graph.io.build.source import Source
from cia_graph.io.formats import edge_table
from cia_graph.io.formats.format import Format, Request
from cia_graph.io.formats.layers import shapes
from cia_graph.io.formats.layers.roads import node_columns, with_lines
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import read_json, read_start
from cia_graph.network.geometry import WGS84

_LOOKED_AT = 1 << 20


@contextmanager
def _uncollected() -> Iterator[None]:
    """JSON has no cycles, and searching its millions of lists for them would double the time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@_uncollected()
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
        return edge_table.read(path, request)  # It is a list of rows, or that reader says why not.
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
