"""Finding the label's column, and checking its values."""

import re
import warnings
from dataclasses import dataclass

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import DataWarning, InputError
from cia_graph.io.build.edges import Edges
from cia_graph.io.build.join import choose_period, join_labels, measured_columns
from cia_graph.io.build.options import NetworkOptions
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import words
from cia_graph.io.tables.table import Table, shorten
from cia_graph.network.network import LabelKind

_USUAL_TARGETS = ("cost", "travel_time", "time", "duration", "label", "weight")
_VOLUME_WORDS = {"volume", "volumes", "vol", "flow", "flows", "count", "counts", "aadt"}
_UNSIGNED = ("cost", "volume")
_SUSPICIOUS_ZERO_SHARE, _SUSPICIOUS_ZERO_COUNT = 0.05, 3


@dataclass(frozen=True, eq=False)
class Labels:
    """What was measured on each edge.

    Attributes:
        values: The label of each edge; NaN where it is unknown.
        target: The label's name.
        kind: What the label is.
        column: The label's column, if it is in the edge table.
        row: Each edge's row in the table that holds the label, or -1.
        usable: False where the label would be the logarithm of zero.
        volume: The flow beside a cost.
    """

    values: Floats
    target: str
    kind: LabelKind
    column: str | None
    row: Ints
    usable: Mask
    volume: Floats | None = None


def label_kind(target: str) -> LabelKind:
    """What a label is, going by its name.

    >>> [label_kind(name) for name in ("free_flow_time", "Flow", "log-volume", "log_time")]
    ['cost', 'volume', 'log-volume', 'signed']
    """
    parts = set(words(target))
    is_volume = bool(parts & _VOLUME_WORDS) and not parts & {"time", "cost", "free", "speed"}
    if parts & {"log", "ln"}:
        return "log-volume" if is_volume else "signed"
    return "volume" if is_volume else "cost"


def read_labels(edges: Edges, separate: Table | None, options: NetworkOptions) -> Labels:
    """The labels of ``edges``, from their own table or from a ``separate`` one."""
    named, n_edges = options.get("columns") or {}, len(edges.tail)
    tables = [edges.table] if separate is None else [separate, edges.table]
    target = options.get("target")
    if target is None and separate and len(measured := measured_columns(separate, named)) == 1:
        found: tuple[Table, str, bool] | None = separate, measured[0], False
    else:
        found = _find_target(tables, target)
    if found is None:
        if separate is not None and len(separate) and not separate.first_of(_USUAL_TARGETS):
            raise InputError(f"{separate.name} has {separate.listing()}; choose one with --target")
        unknown, usable = np.full(n_edges, np.nan), np.ones(n_edges, dtype=bool)
        return Labels(unknown, "cost", options.get("kind") or "cost", None, edges.row, usable)

    table, column, take_log = found
    own_column = column if table is edges.table else None
    if own_column:
        rows = np.arange(n_edges)
    else:
        table = choose_period(table, options.get("period"), named)
        rows = join_labels(edges, table, named)
    target = target or (column.lower() if column.isalpha() else column)
    kind = options.get("kind") or label_kind(target)
    values = _checked(table, column, rows, edges, signed=not take_log and kind not in _UNSIGNED)
    usable = values != 0 if take_log else np.ones(n_edges, dtype=bool)
    if take_log:
        values = np.log(np.where(usable, values, np.nan))
    elif kind == "cost":
        _warn_of_zeros(values, f"{table.name}: {column}")

    volume = None
    if kind == "cost" and (beside := table.role("volume", named)) and beside != column:
        volume = np.append(cells.numbers(table.frame[beside])[0], np.nan)[rows]
        volume[np.isnan(values) | np.isinf(volume) | (volume < 0)] = np.nan
    return Labels(
        values, target, kind, own_column, edges.row if own_column else rows, usable, volume
    )


def _find_target(tables: list[Table], target: str | None) -> tuple[Table, str, bool] | None:
    """The label's table and column, and whether to take its logarithm."""
    if target is None:
        for name in _USUAL_TARGETS:
            column = tables[0].find(name)
            if column and cells.filled(tables[0].frame[column]).any():
                return tables[0], column, False
        return None
    for name in (target, re.sub(r"(?i)^log[-_]", "", target)):
        for table in tables:
            if column := table.find(name):
                return table, column, name != target
    have = "; ".join(f"{table.name} has {table.listing()}" for table in tables)
    raise InputError(f"no column {target!r} to use as the target: {have}")


def _checked(table: Table, column: str, rows: Ints, edges: Edges, *, signed: bool) -> Floats:
    values, unreadable = cells.numbers(table.frame[column])
    problems = {
        "which is not one number; leave an unknown label blank": unreadable,
        "which is not finite; leave an unknown label blank": np.isinf(values),
        "which is negative; leave it blank if unknown, or use --kind signed": (values < 0)
        & (not signed),
    }
    for problem, bad_rows in problems.items():
        if (bad := np.append(bad_rows, False)[rows]).any():
            edge = int(bad.argmax())
            row = int(rows[edge])
            raise InputError(
                f"{table.where(row)}: {column} of the edge {edges.describe(edge)} is"
                f" {shorten(table.frame[column].iloc[row])}, {problem}"
            )
    return np.append(values, np.nan)[rows]


def _warn_of_zeros(values: Floats, place: str) -> None:
    zeros, known = int((values == 0).sum()), int((~np.isnan(values)).sum())
    if zeros >= max(_SUSPICIOUS_ZERO_COUNT, _SUSPICIOUS_ZERO_SHARE * known):
        warnings.warn(
            f"{place} is exactly 0 on {zeros} of {known} labelled edges;"
            " if 0 means unmeasured, leave those cells blank",
            DataWarning,
            stacklevel=2,
        )
