"""Setting unusable rows aside: a few are counted in a warning, and many are an error."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import EmptyTableError, InputError, warn
from cia_graph.io.networks.cost_column import cost_column, empty_cost_column
from cia_graph.io.networks.costs import (
    COST_NAMES,
    FASTEST_METRES_PER_SECOND,
    Costs,
    check_sizes,
    in_seconds,
    is_speed,
    parse_costs,
)
from cia_graph.io.networks.labels import label_kind
from cia_graph.io.records.records import RecordOptions, Times
from cia_graph.io.records.time_columns import TimeColumns
from cia_graph.io.records.times import NOT_A_TIME, Timestamps
from cia_graph.io.tables.table import Table
from cia_graph.network.network import Network
from cia_graph.network.outliers import MARKERS
from cia_graph.network.units import METRES_PER_SECOND

MAX_SET_ASIDE = 0.2
# However small a table is, this many rows are few.
_FEW_ROWS = 3
# Rows are strays if they lie this many days from the rest, and are fewer than this share of them.
_LONGEST_GAP_DAYS, _STRAY_SHARE = 400, 0.05
_HALF_A_DAY = 12 * 3600
# Rows are sparse if they come at under this share of the typical rate.
_SPARSE = 0.25


class Screening:
    """A count of the rows set aside for each reason, with the first of them named."""

    def __init__(self, table: Table, max_share: float | None, measured: str | None = None) -> None:
        self.name, self._row_word, self._max_share = table.name, table.row_word, max_share
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}
        self._remarks: dict[str, str] = {}
        self._n_faulty, self._measured = 0, measured
        self._files, self._last_number = [(0, table.name)], 0

    def where(self, number: int) -> str:
        """The place of the row that the user knows by this number, for a message."""
        before, file = self._files[max(bisect_left(self._files, (number, "")) - 1, 0)]
        return f"{file}, {self._row_word} {number - before}"

    def numbers(self, table: Table) -> Ints:
        """The number of each row, for ``where``. They run on through the files of a folder."""
        if table.name != self._files[-1][1]:
            self._files.append((self._last_number, table.name))
            self.name = str(Path(table.name).parent)
        numbers = table.frame.index.to_numpy() + self._files[-1][0]
        self._last_number = max(self._last_number, int(numbers.max(initial=0)))
        return np.asarray(numbers)

    def set_aside(
        self, kept: Mask, bad: Mask, reason: str, first: Callable[[int], str], *, fault: bool = True
    ) -> None:
        """Take the ``bad`` rows out of ``kept``, in place. A row counts under its first reason.

        Args:
            kept: The rows that have passed so far.
            bad: The rows that fail now.
            reason: Completes "rows set aside ...".
            first: Words the row at a position.
            fault: Whether many such rows would show that the table is misread.
        """
        if count := int(np.count_nonzero(bad := bad & kept)):
            if reason not in self._first:
                self._first[reason] = first(int(bad.argmax()))
            self._counts[reason] += count
            self._n_faulty += count * fault
            kept &= ~bad

    def remark(self, topic: str, message: str) -> None:
        """Warn of something once, however many blocks of rows show it."""
        self._remarks.setdefault(topic, message)

    @property
    def counts(self) -> dict[str, int]:
        """How many rows were set aside, for each reason."""
        return dict(self._counts)

    def check(self, n_kept: int) -> None:
        """Refuse the table if nothing is left of it, or if too much was faulty."""
        n_rows = n_kept + self._counts.total()
        if not n_rows:
            cause = f": {self._measured} is empty" if self._measured else ""
            raise EmptyTableError(f"{self.name} has no row with a measurement{cause}")
        allowed = max(_FEW_ROWS, MAX_SET_ASIDE * n_rows)
        if self._max_share is not None:
            allowed = self._max_share * n_rows
        if n_kept and self._n_faulty <= allowed:
            return
        reason, count = self._counts.most_common(1)[0]
        remedy = " Mend them, or go on without them by raising --max-set-aside" if n_kept else ""
        raise InputError(
            f"{self._first[reason]}. Of {n_rows:,} rows, {n_rows - n_kept:,} cannot be used,"
            f" {count:,} of them {reason}.{remedy}"
        )

    def report(self, n_kept: int) -> None:
        """Check, and then warn once for each reason."""
        self.check(n_kept)
        n_rows = n_kept + self._counts.total()
        messages = [
            f"{self._first[reason]}. Set aside {reason}: {count:,} of {n_rows:,} rows"
            for reason, count in self._counts.items()
        ]
        for message in (*messages, *self._remarks.values()):
            warn(message)


def cell_of(table: Table, column: str, problem: str = "") -> Callable[[int], str]:
    """How to word a cell of this column, given its row's position."""

    def describe(row: int) -> str:
        return f"{table.cell(row, column)}{problem and ', '}{problem}"

    return describe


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
    if column := column or rest.first_of(COST_NAMES) or empty_cost_column(rest, not_counts):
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


def ahead_of_the_rest(times: Times, step: int, most_share: float) -> Mask:
    """The few latest rows, if a long gap parts them from the rest and they are sparse.

    Such a row would be taken for the present, and all that came after it for the past. The gap is
    over ``step`` seconds, and twice any before it. A feed that resumes in full is not sparse.
    """
    seconds = times.astype("datetime64[s]").view(np.int64)
    bins = seconds // (width := max(step // 8, 1))
    if not len(bins) or np.ptp(seconds) <= step:
        return np.zeros(len(times), dtype=bool)
    counts = pd.Series(bins).value_counts(sort=False).sort_index()
    starts, sizes = counts.index.to_numpy(), counts.to_numpy()
    gaps, later = np.diff(starts) * width, len(bins) - sizes.cumsum()[:-1]
    is_long = gaps > np.maximum(step, 2 * np.maximum.accumulate(np.r_[0, gaps[:-1]]))
    for cut in np.flatnonzero(is_long & (later <= most_share * len(bins))) + 1:
        if later[cut - 1] == 1 or sizes[cut:].mean() <= _SPARSE * sizes[:cut].mean():
            return np.asarray(bins >= starts[cut])
    return np.zeros(len(times), dtype=bool)


def screen_dates_ahead(
    times: Times, screening: Screening, kept: Mask, where: Callable[[int], str]
) -> None:
    """Set aside the few rows that are dated half a day or more after all the others."""
    ahead = np.zeros(len(times), dtype=bool)
    ahead[kept] = ahead_of_the_rest(times if kept.all() else times[kept], _HALF_A_DAY, _STRAY_SHARE)
    screening.set_aside(
        kept,
        ahead,
        "as dated far ahead of the rest",
        lambda row: f"{where(row)} is dated {pd.Timestamp(times[row])}",
    )


def looks_like_marker(values: Floats) -> Mask:
    """Which values are of the kind that feeds write for a closed road or no data."""
    return np.isin(np.floor(values), [*MARKERS, *(10.0**power for power in range(4, 16))])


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
    if np.isnan(written.values).all():  # An empty column needs neither a unit nor lengths.
        return in_seconds(replace(chosen, unit="m/s"), chosen.values, name)
    metres = network.lengths_in_metres()
    return in_seconds(chosen, None if metres is None else along(metres), name)
