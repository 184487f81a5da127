"""What every record has, a time and a measured value, and the rows in which either is unusable."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.io.build.costs import (
    FASTEST_METRES_PER_SECOND,
    USUAL_COSTS,
    Costs,
    check_sizes,
    cost_column,
    in_seconds,
    is_speed,
    parse_costs,
)
from cia_graph.io.build.labels import label_kind
from cia_graph.io.evidence.options import RecordOptions
from cia_graph.io.evidence.records import Times
from cia_graph.io.evidence.screening import Screening, cell_of
from cia_graph.io.evidence.time_columns import TimeColumns
from cia_graph.io.evidence.times import NOT_A_TIME, Timestamps
from cia_graph.io.tables.table import Table
from cia_graph.network.network import Network
from cia_graph.network.outliers import MARKERS
from cia_graph.network.units import METRES_PER_SECOND

_LONGEST_GAP_DAYS, _STRAY_SHARE = 400, 0.05


def cost_name(options: RecordOptions) -> str | None:
    """What the user calls the measured column."""
    return options.get("target") or (options.get("columns") or {}).get("cost")


def named_cost(table: Table, options: RecordOptions) -> str | None:
    """The measured column, if the user named it."""
    return table.require(name) if (name := cost_name(options)) else None


def require_cost(rest: Table, options: RecordOptions, wanted: str) -> str:
    """The measured column, among those that have no other role."""
    not_counts = [name for name in rest.headers if label_kind(name) == "cost"]
    column = named_cost(rest, options) or cost_column(rest, not_counts)
    if column := column or rest.first_of(USUAL_COSTS):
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
    check_sizes(table, column, np.where(kept, costs.values, np.nan))
    if (
        too_fast := costs.values * METRES_PER_SECOND.get(costs.unit or "", 0)
        > FASTEST_METRES_PER_SECOND
    ).any():
        problem = f"too fast for a road in {costs.unit}; check --unit, or give it with --missing"
        screening.remark("speed", cell_of(table, column, problem)(int(too_fast.argmax())))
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


def screen_stray_dates(
    times: Times, screening: Screening, kept: Mask, where: Callable[[int], str]
) -> None:
    """Set aside the few rows that are dated years from all others, as by a clock that was reset."""
    days = times.astype("datetime64[D]").view(np.int64)
    days -= days.min()
    counts = np.bincount(days)
    dated = np.flatnonzero(counts)
    spell = np.cumsum(np.diff(dated, prepend=0) > _LONGEST_GAP_DAYS)
    sizes = np.bincount(spell, counts[dated])
    stray = np.zeros(len(counts), dtype=bool)
    stray[dated] = (sizes < _STRAY_SHARE * sizes.max())[spell]
    screening.set_aside(
        kept,
        stray[days],
        "as dated over a year from the rest",
        lambda row: f"{where(row)} is dated {times[row].astype('datetime64[D]')}",
    )


def looks_like_marker(values: Floats) -> Mask:
    """Which values are of the kind that feeds write for a closed road or no data."""
    return np.isin(np.floor(values), [*MARKERS, *(10.0**power for power in range(4, 16))])


def one_unit(units: Iterable[str | None], name: str) -> str | None:
    """The unit of a table's blocks, which differ only if just some of them hold clock times."""
    if len(distinct := set(units)) > 1:
        raise InputError(f"{name} mixes plain numbers with clock times; write all in one way")
    return distinct.pop()


def as_costs(
    written: Costs,
    rows: Ints,
    along: Callable[[Floats], Floats],
    network: Network,
    name: str,
) -> Costs:
    """The costs of these rows. ``along`` takes the edges' lengths to theirs, for speeds."""
    chosen = replace(written, values=written.values[rows])
    if not is_speed(written.name, written.unit):
        return chosen
    metres = network.lengths_in_metres()
    return in_seconds(chosen, None if metres is None else along(metres), name)
