"""A plain table of edges: CSV and its relatives, a workbook, Parquet or JSON."""

from pathlib import Path

from cia_graph.io.formats.format import Format, Request
from cia_graph.io.networks.source import Source
from cia_graph.io.tables.excel import has_sheet
from cia_graph.io.tables.load import TABLE_SUFFIXES
from cia_graph.io.tables.table import Table


def read(path: Path, request: Request) -> Source:
    """The edges, and the nodes on a sheet of that name."""
    nodes = request.load(path, "nodes") if has_sheet(path, "nodes") else None
    return Source(edges=request.load(path, request.sheet), nodes=nodes)


def read_table(path: Path, request: Request) -> Table:
    """A table of anything else. In a workbook, a sheet named after its content is preferred."""
    own_sheet = request.content if has_sheet(path, request.content) else None
    return request.load(path, request.sheet or own_sheet)


FORMAT = Format(suffixes=TABLE_SUFFIXES, read=read, table=read_table, companions="named")
