"""A column of geometries in any table, such as a GeoDataFrame."""

import re
from dataclasses import replace
from typing import Any

from cia_graph.errors import MissingExtraError
from cia_graph.io.build.source import Source
from cia_graph.io.formats.format import Request
from cia_graph.io.formats.layers import shapes
from cia_graph.io.formats.layers.roads import node_columns, with_lines
from cia_graph.io.tables.columns import letters
from cia_graph.io.tables.table import Table

_GEOMETRY_NAMES = ("geometry", "geom", "wkt", "wkb", "thegeom", "wkbgeometry", "shape")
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
