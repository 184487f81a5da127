"""What every record has, a time and a measured value, and the rows in which either is unusable."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.io.evidence.options import RecordOptions
from cia_graph.io.evidence.plain_costs import Costs, cost_column, in_seconds, is_speed, parse_costs
from cia_graph.io.evidence.screening import Screening, cell_of
from cia_graph.io.evidence.time_columns import TimeColumns
from cia_graph.io.evidence.times import NOT_A_TIME, Timestamps
from cia_graph.io.tables.table import Table
from cia_graph.network.network import Network


def named_cost(table: Table, options: RecordOptions) -> str | None:
    """The measured column, if the user named it."""
    name = options.get("target") or (options.get("columns") or {}).get("cost")
    return table.require(name) if name else None


def require_cost(rest: Table, options: RecordOptions, wanted: str) -> str:
    """The measured column, among those that have no other role."""
    if column := named_cost(rest, options) or cost_column(rest, rest.headers):
        return column
    have = f" among {rest.listing()}; name it with --target" if rest.headers else ""
    raise InputError(f"{rest.name}: cannot tell which column holds {wanted}{have}")


def screened_costs(
    table: Table, column: str, options: RecordOptions, screening: Screening
) -> tuple[Costs, Mask]:
    """The column's values as they are written, and the rows that hold a measurement.

    A blank, or a value declared ``missing``, is no record at all, and is not counted.
    """
    missing = options.get("missing") or ()
    costs, unreadable = parse_costs(table, column, unit=options.get("unit"), missing=missing)
    kept = unreadable | ~np.isnan(costs.values)
    not_number = unreadable | np.isinf(costs.values)
    screening.set_aside(kept, not_number, "as not a finite number", cell_of(table, column))
    hint = cell_of(table, column, "which is not above 0; if it means no data, give it as --missing")
    screening.set_aside(kept, costs.values <= 0, "as zero or negative", hint)
    return costs, kept


def screened_times(
    table: Table, columns: TimeColumns, options: RecordOptions, screening: Screening, kept: Mask
) -> Timestamps:
    """Each row's time. Rows that have none leave ``kept``."""
    times = columns.read(table, options.get("day_first"))
    screening.set_aside(
        kept,
        np.isnat(times.clock),
        "for an unreadable time",
        lambda row: f"{columns.describe(table, row)}, {NOT_A_TIME}",
    )
    return times


def as_costs(
    written: Costs,
    rows: Ints,
    along: Callable[[Floats], Floats],
    network: Network,
    table: Table,
    column: str,
) -> Costs:
    """The costs of these rows. ``along`` takes the edges' lengths to theirs, for speeds."""
    chosen = replace(written, values=written.values[rows])
    if not is_speed(column, written.unit):
        return chosen
    metres = network.lengths_in_metres()
    return in_seconds(chosen, None if metres is None else along(metres), f"{table.name}: {column}")
