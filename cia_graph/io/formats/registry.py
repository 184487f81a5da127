"""The formats that are read. To add one, write its module and name it here."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io.formats import (
    gmns,
    graphml,
    saved_folder,
    schemas,
    sumo,
    tntp,
)
from cia_graph.io.formats.format import EDGE_TABLE, Format, Request, Schema, read_other_table
from cia_graph.io.formats.layers import gdal, geojson, geoparquet, roads
from cia_graph.io.formats.osm import read as osm
from cia_graph.io.formats.xml import root_tag
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import suffix

# The first that holds a file reads it. A file that none holds is read as a table.
FORMATS: tuple[Format, ...] = (
    tntp.FORMAT,
    graphml.FORMAT,
    saved_folder.FORMAT,
    gdal.FORMAT,
    geojson.FORMAT,
    geoparquet.FORMAT,
    osm.FORMAT,
    sumo.FORMAT,
)
# Each is applied to every source, in this order.
SCHEMAS: tuple[Schema, ...] = (
    geoparquet.describe,
    roads.describe_end_points,
    gmns.describe,
    schemas.describe_packed_tags,
    schemas.describe_osm_tags,
    schemas.describe_overture,
    schemas.describe_pgrouting,
)


def format_of(path: Path) -> Format:
    """The format of a file."""
    found = next((format_ for format_ in FORMATS if format_.holds(path)), EDGE_TABLE)
    if found is EDGE_TABLE and suffix(path) == ".xml" and path.is_file():
        root = root_tag(path)
        content = f"XML that starts with <{root}>" if root else "not XML"
        raise InputError(
            f"{path} is {content}, and so is neither GraphML nor a file of SUMO or OSM"
        )
    return found


def open_table(source: str | Path | pd.DataFrame, name: str, request: Request) -> Table:
    """The table of nodes, labels or whatever else ``name`` says, in a frame or a file."""
    if not isinstance(source, str | Path):
        return Table.of(source, name)
    path = Path(source).expanduser()
    read = format_of(path).table or read_other_table
    return read(path, replace(request, content=name))
