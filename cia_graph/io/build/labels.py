"""The label of each edge, from the edge table or from a separate one."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import DataWarning
from cia_graph.io.build.costs import read_costs, warn_of_zeros
from cia_graph.io.build.edges import Edges
from cia_graph.io.build.headers import names_a_speed, unit_in
from cia_graph.io.build.join import join_labels, key_columns
from cia_graph.io.build.label_columns import find_label
from cia_graph.io.build.options import NetworkOptions, listed
from cia_graph.io.build.periods import check_one_row_a_link, rows_of_period
from cia_graph.io.build.sides import one_side, paired_columns, shared_name
from cia_graph.io.build.source import Source
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import words
from cia_graph.io.tables.table import Table
from cia_graph.network.network import NON_NEGATIVE_KINDS, LabelKind
from cia_graph.network.units import unit_named

_VOLUME_WORDS = {"volume", "volumes", "vol", "flow", "flows", "count", "counts", "aadt"}


@dataclass(frozen=True, eq=False)
class Labels:
    """What was measured on each edge.

    Attributes:
        values: The label of each edge; NaN where it is unknown.
        target: The label's name.
        kind: What the label is.
        measurement: A code that edges share if one cell gave their labels; -1 if none did.
        has_log: False where the label would be the logarithm of zero.
        header: The column that gave the label, if any did.
        in_edge_table: Whether that is a column of the edge table.
        unit: The label's unit, if it is known.
        volume: The flow beside a cost.
    """

    values: Floats
    target: str
    kind: LabelKind
    measurement: Ints
    has_log: Mask
    header: str | None = None
    in_edge_table: bool = False
    unit: str | None = None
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


def read_labels(
    source: Source,
    edges: Edges,
    separate: Table | None,
    metres: Floats | None,
    options: NetworkOptions,
) -> Labels:
    """The labels of ``edges``, whose lengths in ``metres`` turn any speeds into seconds."""
    named, n_edges = options.get("columns") or {}, len(edges.tail)
    sides = {} if separate is None else paired_columns(separate.headers)
    target = options.get("target") and shared_name(
        options["target"] or "", {**edges.sides, **sides}
    )
    found = find_label(edges.table, separate and one_side(separate, sides), target, options)
    if found is None:
        unknown, kind = np.full(n_edges, np.nan), options.get("kind") or "cost"
        return Labels(unknown, "cost", kind, edges.row, np.ones(n_edges, dtype=bool))

    table, column, take_log = found
    own, rows, labelled = table is edges.table, edges.row, np.arange(n_edges)
    if separate is not None and not own:
        table = separate.take(rows_of_period(separate, options.get("period"), named))
        check_one_row_a_link(
            table, key_columns(table, named), [column, *listed(options, "exclude")]
        )
        rows, against = join_labels(edges, table, named, either_way=column in sides)
        labelled = np.flatnonzero(rows >= 0)
        table = one_side(table.take(rows[labelled]), sides, against[labelled])
        # A format may have made several rows of one, which keep its number.
        rows[labelled] = pd.factorize(table.frame.index)[0]
    target = target or (column.lower() if column.isalpha() else column)
    kind = options.get("kind") or label_kind(target)
    costs = read_costs(
        table,
        column,
        unit=_unit(source, table, column, options.get("unit"), own=own),
        missing=options.get("missing"),
        metres=None if metres is None else metres[labelled],
        signed=not take_log and kind not in NON_NEGATIVE_KINDS,
        owner=lambda row: f" of the edge {edges.describe(labelled[row])}",
    )
    if costs.name != column:
        target = f"log-{costs.name}" if take_log else costs.name
    if kind == "cost" and not take_log:
        warn_of_zeros(table, column, costs.values)

    def on_edges(values: Floats) -> Floats:
        spread = np.full(n_edges, np.nan)
        spread[labelled] = values
        return spread

    values, has_log, volume = on_edges(costs.values), np.ones(n_edges, dtype=bool), None
    if take_log:
        has_log = values != 0
        values = np.log(np.where(has_log, values, np.nan))
    if kind == "cost" and (beside := table.role("volume", named)) and beside != column:
        volume = on_edges(cells.numbers(table.frame[beside])[0])
        volume[np.isnan(values) | np.isinf(volume) | (volume < 0)] = np.nan
    if column in (edges.sides if own else sides):  # Equal sides are one measurement, copied.
        rows = np.where(rows < 0, -1, rows * (n_edges + 1) + pd.factorize(values)[0] + 1)
    unit = None if take_log else costs.unit
    return Labels(values, target, kind, rows, has_log, column, own, unit, volume)


def _unit(source: Source, table: Table, column: str, given: str | None, *, own: bool) -> str | None:
    """The unit that the user or the format gives the label. None leaves it to the header."""
    in_header = unit_in(column, table.headers)
    if given and in_header and unit_named(given) not in (None, in_header):
        message = f"{table.name}: {column} is taken to be in {given}, though its header says"
        warnings.warn(f"{message} {in_header}; nothing is converted", DataWarning, stacklevel=2)
    # A format speaks for the files of its own folder, and not for a feed from elsewhere.
    beside = source.path and Path(table.name).resolve().parent == source.path.resolve().parent
    if given or in_header or not (own or beside):
        return given
    if names_a_speed(column):
        return source.units.get(column, source.speed_unit)
    return source.units.get(column) if own else None
