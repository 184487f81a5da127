"""A network in the TNTP format of the Transportation Networks collection."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph.errors import DataWarning, InputError
from cia_graph.io.build.source import Source
from cia_graph.io.formats.file_names import file_kind
from cia_graph.io.formats.format import Format, Request
from cia_graph.io.formats.tntp_text import (
    FLOW_COLUMNS,
    NET_COLUMNS,
    NODE_COLUMNS,
    TntpText,
    is_tntp,
)
from cia_graph.io.tables import cells
from cia_graph.io.tables.table import Table

_KIND_BY_NAME = {"labels": "flow", "nodes": "node", "trips": "trips"}


def read(path: Path, request: Request) -> Source:
    """The links of a net file, and the zones that its tags imply."""
    text = TntpText.read(path, request.encoding)
    links = _links(text)
    ends = links.ends(request.named)
    nodes = links.ids(*ends).unique() if ends else pd.Index([])
    numbers = cells.numbers(nodes.to_series())[0]
    ends_only = numbers < (text.count("FIRST THRU NODE") or -np.inf)
    # With no flow file, every usual target is simply unknown.
    no_flows = Table(pd.DataFrame(columns=FLOW_COLUMNS, dtype=object), "a flow file", textual=True)
    return Source(
        edges=links,
        labels=None if links.find(request.options.get("target") or "cost") else no_flows,
        directions="listed",
        zones=nodes[ends_only | (numbers <= (text.count("NUMBER OF ZONES") or -np.inf))],
        ends_only=nodes[ends_only],
        trips_mark_zones=True,  # Where ids are sparse, the count says nothing of which they are.
    )


def read_table(path: Path, request: Request) -> Table:
    """The rows of a node, flow or trips file."""
    text = TntpText.read(path, request.encoding)
    if request.content == "trips":
        return Table(text.trips(), str(path))
    return text.table(NODE_COLUMNS if request.content == "nodes" else FLOW_COLUMNS)


def _links(text: TntpText) -> Table:
    kind, path = text.kind, text.path
    if kind == "net" and text.count("NUMBER OF LINKS") is None:
        kind = _KIND_BY_NAME.get(file_kind(path) or "", kind)
    if kind != "net":
        raise InputError(
            f"{path} is a TNTP {kind} file, not a network; give the *_net.tntp file or its folder"
        )
    table = text.table(NET_COLUMNS)
    for name in table.headers:
        if any(table.find(usual) == name for usual in NET_COLUMNS[2:-1]):
            table.reject(cells.numbers(table.frame[name])[1], name, "which is not a number")
    declared = text.count("NUMBER OF LINKS")
    if len(table) and declared not in (None, len(table)):
        warnings.warn(
            f"{path} declares {declared} links but holds {len(table)}; is it cut short?",
            DataWarning,
            stacklevel=2,
        )
    return table


FORMAT = Format(
    suffixes=(".tntp", ".txt", ".dat", ""),
    recognises=is_tntp,
    read=read,
    table=read_table,
    companions="any",
)
