"""Which table, and which column of it, holds the label."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cia_graph.errors import DataWarning, InputError
from cia_graph.io.build.costs import USUAL_COSTS, cost_column, is_speed
from cia_graph.io.build.features import names_an_id
from cia_graph.io.build.headers import names_a_speed
from cia_graph.io.build.join import key_columns
from cia_graph.io.build.options import NetworkOptions
from cia_graph.io.build.periods import time_columns
from cia_graph.io.build.sides import one_side, paired_columns, shared_name
from cia_graph.io.build.source import Source
from cia_graph.io.tables import cells
from cia_graph.io.tables.table import Table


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
