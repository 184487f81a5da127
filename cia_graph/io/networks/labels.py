"""The label of each edge, from the edge table or from a separate one."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import DataWarning, InputError
from cia_graph.io.networks.costs import (
    USUAL_COSTS,
    cost_column,
    is_speed,
    read_costs,
    warn_of_zeros,
)
from cia_graph.io.networks.directions import one_side, paired_columns, shared_name
from cia_graph.io.networks.edges import Edges
from cia_graph.io.networks.features import names_an_id
from cia_graph.io.networks.headers import names_a_speed, unit_in
from cia_graph.io.networks.join import join_labels, key_columns
from cia_graph.io.networks.periods import check_one_row_a_link, rows_of_period, time_columns
from cia_graph.io.networks.source import Source, listed
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import words
from cia_graph.io.tables.table import Table
from cia_graph.network.network import NON_NEGATIVE_KINDS, LabelKind, NetworkOptions
from cia_graph.network.units import unit_named


def label_table(source: Source, given: Table | None, options: NetworkOptions) -> Table | None:
    """The separate table of labels: the user's, or the one that came with edges that have none."""
    table = source.labels if given is None else given
    if table is None:
        return None
    if given is None and len(table) and (own := _own_label(source.edges, options)):
        target = options.get("target")
        if target is None or table.find(target):
            warnings.warn(
                f"{source.edges.name} has its own label, {own}, so {table.name} is not used; give"
                " it with --labels to use it instead",
                DataWarning,
                stacklevel=2,
            )
        return None
    table = _with_headers(table, options)
    return table if source.rewrite_labels is None else source.rewrite_labels(table)


def measured_columns(labels: Table, named: Mapping[str, str]) -> list[str]:
    """The columns of a table of labels, but for those that say which edge and which period."""
    keys = {*key_columns(labels, named).values(), labels.role("period", named)}
    return [name for name in labels.headers if name not in keys]


def find_label(
    edges: Table, separate: Table | None, target: str | None, options: NetworkOptions
) -> tuple[Table, str, bool] | None:
    """The label's table and column, and whether to take its logarithm. None if there is none."""
    if target is not None:
        tables = [edges] if separate is None else [separate, edges]
        for name in (target, _without_log(target)):
            for table in tables:
                if column := table.find(name):
                    return table, column, name != target
        have = "; ".join(f"{table.name} has {table.listing()}" for table in tables)
        raise InputError(f"no column {target!r} to use as the target: {have}")
    if separate is None:
        speeds = [name for name in edges.headers if names_a_speed(name)]
        # A unit of speed is meant for the one column of speeds.
        by_unit = len(speeds) == 1 and is_speed("", options.get("unit"))
        column = speeds[0] if by_unit else _usual_label(edges)
        return (edges, column, False) if column else None
    measured = measured_columns(separate, options.get("columns") or {})
    if len(measured) == 1:
        return separate, measured[0], False
    when = time_columns(separate, measured)
    candidates = [name for name in measured if name not in when and not names_an_id(name)]
    if column := cost_column(separate, candidates):
        return separate, column, False
    if len(separate) and not separate.first_of(USUAL_COSTS):
        raise InputError(f"{separate.name} has {separate.listing()}; choose one with --target")
    return None


def _usual_label(table: Table) -> str | None:
    columns = filter(None, map(table.find, USUAL_COSTS))
    return next((name for name in columns if cells.filled(table.frame[name]).any()), None)


def _own_label(table: Table, options: NetworkOptions) -> str | None:
    """The edge table's column for the label, if it holds anything but zeros."""
    if options.get("period") and not table.role("period", options.get("columns") or {}):
        return None
    sides = paired_columns(table.headers)
    table, target = one_side(table, sides), options.get("target")
    column = table.find(shared_name(_without_log(target), sides)) if target else _usual_label(table)
    if column is None:
        return None
    values, other = cells.numbers(table.frame[column])
    return column if other.any() or np.nan_to_num(values).any() else None


def _without_log(target: str) -> str:
    return re.sub(r"(?i)^log[-_]", "", target)


def _with_headers(table: Table, options: NetworkOptions) -> Table:
    """A table with no header is an id or two ends, then the label, as in routers' traffic files."""
    unnamed = [f"column {place + 1}" for place in range(len(table.headers))]
    named = options.get("columns") or {}
    if table.headers != unnamed or len(unnamed) < 2 or key_columns(table, named):
        return table
    if not any(map(options.get, ("unit", "kind", "target"))):
        raise InputError(
            f"{table.name} has no header, so its values could be speeds or times; say which with"
            " --unit, as in --unit km/h or --unit s"
        )
    keys = ["edge_id"] if len(unnamed) == 2 else ["from", "to"]
    frame = table.frame.set_axis(keys + unnamed[len(keys) :], axis="columns")
    return replace(table, frame=frame if options.get("target") else frame.iloc[:, : len(keys) + 1])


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
