"""Pairs of nodes, perhaps with weights: the trips to route, and tables of demand."""

from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io.files import is_tntp
from cia_graph.io.formats.tntp_text import TntpText
from cia_graph.io.tables import cells
from cia_graph.io.tables.load import load_table
from cia_graph.io.tables.table import Table
from cia_graph.network.ids import IdFinder, id_index, parse_id

_WEIGHT_NAMES = ("weight", "trips", "demand", "volume", "flow", "count")


def read_pairs(
    path: str | Path, *, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Read a table of node pairs, or a TNTP trips file.

    The result has the ids in ``source`` and ``target``, and ``weight`` if the file gives demand.
    """
    path = Path(path).expanduser()
    if is_tntp(path):
        trips = TntpText.read(path, encoding).trips()
        return trips[trips["weight"] > 0].reset_index(drop=True)
    return _pairs(load_table(path, encoding=encoding, decimal=decimal, roles={}))


def demand_between_nodes(table: Table, nodes: Table | None) -> pd.DataFrame:
    """The pairs in a table of demand. GMNS gives it between zones, each of which is a node."""
    pairs = _pairs(table)
    if nodes is None or not (table.find("o_zone_id") and (column := nodes.find("zone_id"))):
        return pairs
    zones = nodes.take(~nodes.blank(column) & (cells.numbers(nodes.frame[column])[0] != 0))
    zone_ids, node_ids = zones.ids(column), zones.ids(nodes.require("node_id"))
    if zone_ids.has_duplicates:
        raise InputError(f"{table.name} is between zones, but a zone has several nodes")
    source, target = (IdFinder(zone_ids).positions(pairs[end]) for end in ("source", "target"))
    found = (source >= 0) & (target >= 0)
    return pairs[found].assign(source=node_ids[source[found]], target=node_ids[target[found]])


def _pairs(table: Table) -> pd.DataFrame:
    unnamed = table.headers[:2] == ["column 1", "column 2"] and len(table.headers) <= 3
    ends = ("column 1", "column 2") if unnamed else table.ends({})
    if ends is None:
        raise InputError(
            f"{table.name} needs the columns source and target; it has {table.listing()}"
        )
    if not len(table):
        raise InputError(f"{table.name} holds no pair")
    source, target = (_asked_ids(table.frame[end], textual=table.textual) for end in ends)
    if len(ends[0]) == 1 and all(isinstance(id_, str) and len(id_) == 1 for id_ in source):
        raise InputError(f"{table.name}: is {','.join(ends)} a pair? Put source,target above it")
    pairs = pd.DataFrame({"source": source, "target": target})
    if (column := table.first_of((*_WEIGHT_NAMES, "column 3"))) and not table.blank(column).all():
        weights, unreadable = cells.numbers(table.frame[column])
        bad = unreadable | (weights < 0) | np.isinf(weights)
        table.reject(bad, column, "but a weight is a number from 0 up")
        pairs["weight"] = np.nan_to_num(weights)
    return pairs


def _asked_ids(column: pd.Series, *, textual: bool) -> pd.Index:
    """Each id is read on its own, so that a blank or mistyped one spoils only its own pair."""
    codes, distinct = pd.factorize(column.astype(object).where(column.notna(), ""))
    return id_index(map(parse_id, distinct) if textual else distinct).take(codes)
