"""A network in the TNTP format of the Transportation Networks collection."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph.errors import DataWarning, InputError
from cia_graph.io.files import file_kind
from cia_graph.io.formats.tntp_text import FLOW_COLUMNS, NET_COLUMNS, TntpText
from cia_graph.io.tables import cells
from cia_graph.io.tables.table import Table
from cia_graph.network.network import Network

_KIND_BY_NAME = {"labels": "flow", "nodes": "node", "trips": "trips"}


def read_links(path: Path, encoding: str | None) -> tuple[TntpText, Table]:
    """A net file, and its table of links."""
    text = TntpText.read(path, encoding)
    kind = text.kind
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
    return text, table


def no_flows() -> Table:
    """Stands in for a flow file that is absent, so that every TNTP target is simply unknown."""
    return Table(pd.DataFrame(columns=FLOW_COLUMNS, dtype=object), "a flow file", textual=True)


def mark_zones(network: Network, net: TntpText, trips: pd.DataFrame | None) -> Network:
    """The network with the zones that the net file's tags, or else its trips, imply."""
    numbers = cells.numbers(network.node_ids.to_series())[0]
    through = numbers >= (net.count("FIRST THRU NODE") or -np.inf)
    n_zones = net.count("NUMBER OF ZONES") or 0
    zone = (numbers <= n_zones) if n_zones else np.zeros(network.n_nodes, dtype=bool)
    if trips is not None:  # Where ids are sparse, the count says nothing of which they are.
        ends = network.node_positions(pd.unique(np.append(trips["source"], trips["target"])))
        zone[ends[ends >= 0]] = True
    return replace(network, zone=network.zone | zone | ~through, through=network.through & through)
