"""The ends of trips, as nodes or as points: pairs to route, lists of places, and demand."""

from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.errors import InputError
from cia_graph.io.evidence.columns import POINT_ROLES, find_points
from cia_graph.io.evidence.time_columns import asked_times
from cia_graph.io.formats.tntp_text import TntpText, is_tntp
from cia_graph.io.tables import cells
from cia_graph.io.tables.load import load_table
from cia_graph.io.tables.table import Table
from cia_graph.network.ids import id_index, parse_id

_WEIGHT_NAMES = ("weight", "trips", "demand", "volume", "flow", "count")
_END_NAMES = ("source", "target", "origin", "destination", "sources", "targets", "nodes")


def read_pairs(
    path: str | Path,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    timed: bool = True,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Read a table of pairs of nodes or of points, or a TNTP trips file.

    The result has the ids in ``source`` and ``target``, or else the four coordinates from
    ``origin_x`` to ``destination_y``; ``weight`` if the file gives demand; and, unless ``timed`` is
    off, ``depart`` or ``arrive_by`` if it gives those.
    """
    path = Path(path).expanduser()
    if is_tntp(path):
        trips = TntpText.read(path, encoding).trips()
        return trips[trips["weight"] > 0].reset_index(drop=True)
    table = load_table(path, encoding=encoding, decimal=decimal, roles={})
    times = asked_times(table, day_first) if timed else {}
    if table.ends({}) is None and (points := find_points(table, {})):
        pairs = pd.DataFrame(dict(zip(POINT_ROLES, _coordinates(table, points), strict=True)))
        return _weighted(pairs, table).assign(**times)
    return pairs_in(table).assign(**times)


def read_places(
    path: str | Path, *, encoding: str | None = None, decimal: str | None = None
) -> list[object]:
    """Read a list of nodes' ids, or of points, each of which is an ``(x, y)``.

    The file has a column of ids, or columns ``x`` and ``y``; or one id or point a line.
    """
    table = load_table(Path(path).expanduser(), encoding=encoding, decimal=decimal, roles={})
    if not len(table):
        raise InputError(f"{table.name} names no node; put the header node above the ids")
    node = table.first_of(("node", "node_id", *_END_NAMES))
    axes = [column for role in ("x", "y") if (column := table.role(role, {}))]
    if table.headers == ["column 1", "column 2"]:
        axes = table.headers
    # Beside coordinates, a column called id or name is a depot's or a customer's own.
    if node is None and len(axes) == 2:
        return list(zip(*(axis.tolist() for axis in _coordinates(table, axes)), strict=True))
    node = node or table.role("node", {})
    if node is None and len(table.headers) > 1:
        raise InputError(f"{table.name} needs a column node, or x and y; it has {table.listing()}")
    if node is None and table.headers != ["column 1"]:
        raise InputError(f"{table.name}: is {table.listing()} a node? Put the header node above it")
    return list(_asked_ids(table.frame[node or "column 1"], textual=table.textual).tolist())


def pairs_in(table: Table) -> pd.DataFrame:
    """The pairs of nodes in a table, with any weights."""
    unnamed = table.headers[:2] == ["column 1", "column 2"] and len(table.headers) <= 3
    ends = ("column 1", "column 2") if unnamed else table.ends({})
    if ends is None:
        raise InputError(
            f"{table.name} needs the columns source and target, or {', '.join(POINT_ROLES)};"
            f" it has {table.listing()}"
        )
    if not len(table):
        raise InputError(f"{table.name} holds no pair")
    source, target = (_asked_ids(table.frame[end], textual=table.textual) for end in ends)
    if len(ends[0]) == 1 and all(isinstance(id_, str) and len(id_) == 1 for id_ in source):
        raise InputError(f"{table.name}: is {','.join(ends)} a pair? Put source,target above it")
    return _weighted(pd.DataFrame({"source": source, "target": target}), table)


def _coordinates(table: Table, columns: list[str]) -> list[Floats]:
    """A blank is left as NaN, so that it spoils only its own row."""
    if not len(table):
        raise InputError(f"{table.name} holds no pair")
    read = [cells.numbers(table.frame[column]) for column in columns]
    for column, (_, unreadable) in zip(columns, read, strict=True):
        table.reject(unreadable, column, "which is not a coordinate")
    return [values for values, _ in read]


def _weighted(pairs: pd.DataFrame, table: Table) -> pd.DataFrame:
    if (column := table.first_of((*_WEIGHT_NAMES, "column 3"))) and not table.blank(column).all():
        weights, unreadable = cells.numbers(table.frame[column])
        bad = unreadable | (weights < 0) | np.isinf(weights)
        table.reject(bad, column, "but a weight is a number from 0 up")
        pairs["weight"] = np.nan_to_num(weights)
    return pairs


def _asked_ids(column: pd.Series, *, textual: bool) -> pd.Index:
    """Each id is read on its own, so that a blank or mistyped one spoils only its own pair."""
    if column.dtype == np.int64:
        return pd.Index(column.to_numpy())
    codes, distinct = pd.factorize(column.astype(object).where(column.notna(), ""))
    return id_index(map(parse_id, distinct) if textual else distinct).take(codes)
