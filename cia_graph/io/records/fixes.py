"""GPS fixes: reading them from a table or from GPX, and cutting them into trips."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.io.formats.xml import elements, root_tag, tag
from cia_graph.io.records import zones
from cia_graph.io.records.blocks import (
    Block,
    RecordSource,
    files_in_folder,
    read_blocks,
    table_blocks,
)
from cia_graph.io.records.fix_columns import (
    LINE_NAMES,
    STAMP_LIST_NAMES,
    TRACE_ROLES,
    FixColumns,
    numbers_in,
    one_fix_a_row,
)
from cia_graph.io.records.records import RecordOptions, Times, check_arguments
from cia_graph.io.records.screening import Screening, cell_of, screen_stray_dates, screened_times
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import NOT_USED, check_roles, named_in
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import suffix
from cia_graph.network.ids import parse_ids
from cia_graph.network.network import Network
from cia_graph.network.paths import ranges

# The seconds between the points of a list in the Porto taxi data, whose layout this is.
PORTO_STEP = 15.0
# A gap as long as a stop ends a trip too, if it is this many times the typical step between fixes.
GAP_STEPS = 3.0
# A trip that the file names is taken at its word through a gap this many times as long.
NAMED_TRIP_PATIENCE = 6.0
# A leap is this far and this fast, in metres a second. A trace shuttles if it has so many, and this
# share of its fixes, each with a return within a few fixes. A receiver's strays are far rarer.
LEAP_METRES, LEAP_SPEED, FEWEST_LEAPS, LEAP_SHARE, MOST_INTERLEAVED = 200.0, 25.0, 6, 0.4, 8
_BLOCK_ROWS = 500_000


class TraceOptions(RecordOptions, total=False):
    """How to read and match GPS traces, beside ``RecordOptions``. None is needed for a plain file.

    Attributes:
        stop: The seconds of standing still, or without a fix, that end a trip; by default 300.
        noise: The standard deviation of a fix's error, in metres; by default found from the fixes.
        step: In a table with a list of points a row, the seconds between them; by default 15.
    """

    stop: float | None
    noise: float | None
    step: float | None


@dataclass(frozen=True, eq=False)
class Fixes:
    """Where vehicles were and when, in order of trace and then of time.

    Attributes:
        trace: The number of each fix's trace, which is its row in ``names``.
        time: When it was taken, on the local clock.
        seconds: The same as a Unix time, which a change of the clocks does not upset.
        points: Its x and y, as written.
        row: The number by which the user knows its row.
        names: The ``vehicle``, the ``trip`` or both of each trace, as far as the file names them.
        timezone: The zone of the local clock, where it is known.
        screening: The count of the fixes set aside so far.
        column_roles: What each column of the file was taken for.
    """

    trace: Ints
    time: Times
    seconds: Floats
    points: Floats
    row: Ints
    names: pd.DataFrame
    timezone: str | None
    screening: Screening
    column_roles: Mapping[str, str]

    def __len__(self) -> int:
        return len(self.trace)

    def take(self, rows: Ints | Mask) -> Self:
        """The fixes at these positions, or under this mask."""
        arrays = ("trace", "time", "seconds", "points", "row")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    def stamps(self, rows: Ints) -> pd.DatetimeIndex:
        """The times of these fixes, with their zone where it is known."""
        if self.timezone is None:
            return pd.DatetimeIndex(self.time[rows])
        instants = pd.DatetimeIndex(self.seconds[rows].astype("datetime64[s]"), tz="UTC")
        return instants.tz_convert(zones.find_zone(self.timezone))

    def where(self, fix: int) -> str:
        """The place of a fix in its file, for a message."""
        return self.screening.where(self.row[fix])


def check_options(network: Network, options: TraceOptions) -> None:
    """Refuse what is no network, a keyword or a role that does not exist, and a bad number."""
    shared: dict[str, Any] = dict(options)
    for name in ("stop", "noise", "step"):
        value = shared.pop(name, None)
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < 1e9):
            raise InputError(f"{name} must be a number above 0, not {value!r}")
    check_roles(shared.pop("columns", None), TRACE_ROLES)
    check_arguments(network, cast(RecordOptions, shared))


def read_fixes(source: RecordSource, options: TraceOptions) -> Fixes:
    """The fixes that have a time and a place."""
    named = named_in("traces", options.get("columns"))
    tables = (one_fix_a_row(table, named) for table in _tables(source, options))
    first = next(tables)
    columns = FixColumns.find(first, named)
    by_file = "vehicle" not in columns.names and bool(files_in_folder(source))
    screening = Screening(first, options.get("max_set_aside"))
    read = partial(
        _read_block, columns=columns, options=options, screening=screening, by_file=by_file
    )
    found = read_blocks(chain([first], tables), read, screening)
    (trace, names), times = _numbered(found, columns, textual=first.textual), found.pop("time")
    local = times.settle(options.get("timezone"), first.name)
    instants = local.clock if local.instants is None else local.instants
    if local.instants is None and local.zone is not None:
        # An hour that the clock shows twice is taken as the first.
        zone, summer = zones.find_zone(local.zone), np.ones(len(trace), dtype=bool)
        zoned = pd.DatetimeIndex(local.clock).tz_localize(zone, summer, "shift_forward")
        instants = zoned.tz_convert(None).to_numpy()
    seconds = instants.astype("datetime64[s]").astype(float)
    later, points, row = map(found.pop, ("later", "points", "row"))
    time = local.clock + later.astype("timedelta64[s]")
    fixes = Fixes(
        trace,
        time,
        seconds + later,
        points,
        row,
        names,
        local.zone,
        screening,
        columns.roles(first),
    )
    # The place breaks ties, so that the order of the rows never matters.
    fixes = fixes.take(np.lexsort((points[:, 0], fixes.seconds, trace)))

    kept = np.ones(len(fixes), dtype=bool)
    screen_stray_dates(fixes.time, screening, kept, fixes.where)
    return fixes if kept.all() else fixes.take(kept)


def screen_shuttling(fixes: Fixes, placed: Floats, kept: Mask) -> None:
    """Set aside the traces that leap away and back again and again, as two vehicles' would."""
    rows = np.flatnonzero(kept)
    trace, (x, y, seconds) = fixes.trace[rows], placed[rows].T
    step = np.hypot(np.diff(x), np.diff(y))
    leaps = np.flatnonzero(
        (step > np.maximum(LEAP_METRES, LEAP_SPEED * np.diff(seconds))) & (np.diff(trace) == 0)
    )
    returns = np.zeros(len(leaps), dtype=bool)
    for ahead in range(2, MOST_INTERLEAVED + 1):
        later = np.minimum(leaps + ahead, len(rows) - 1)
        back = np.hypot(x[later] - x[leaps], y[later] - y[leaps]) < step[leaps] / 2
        returns |= back & (trace[later] == trace[leaps])
    sizes = np.bincount(fixes.trace, kept)
    counts = np.bincount(trace[leaps[returns]], minlength=len(sizes))
    unused = [name for name, role in fixes.column_roles.items() if role == NOT_USED][:20]
    among = f"; the columns not used are {', '.join(unused)}" if unused else ""
    fixes.screening.set_aside(
        kept,
        (counts >= np.maximum(FEWEST_LEAPS, LEAP_SHARE * sizes))[fixes.trace],
        "as several vehicles taken for one",
        lambda fix: (
            f"{fixes.where(fix)} starts a trace that jumps back and forth between places. If the"
            f" fixes are of several vehicles, add --column vehicle=NAME{among}"
        ),
    )


def screen_repeated_times(fixes: Fixes, kept: Mask) -> None:
    """Keep one of any fixes that share a trace and a second."""
    rows, again = np.flatnonzero(kept), np.zeros(len(fixes), dtype=bool)
    again[rows[1:]] = (np.diff(fixes.trace[rows]) == 0) & (np.diff(fixes.seconds[rows]) == 0)
    fixes.screening.set_aside(
        kept,
        again,
        "for a repeated time",
        lambda fix: f"{fixes.where(fix)} has the time of another fix of its trace",
        fault=False,
    )


def cut_into_trips(
    fixes: Fixes, placed: Floats, kept: Mask, radius: float, stop: float
) -> list[slice]:
    """The fixes of each trip. Those at a stop leave ``kept``.

    ``placed`` holds them on the matcher's plane. A stop lasts ``stop`` seconds within ``radius``.
    """
    from cia_graph.network.viterbi import standstills

    arrived, left = standstills(placed, fixes.trace, radius, stop).T
    steps, same = np.diff(fixes.seconds), np.diff(fixes.trace) == 0
    gap = stop * (NAMED_TRIP_PATIENCE if "trip" in fixes.names else 1)
    gap = max(gap, GAP_STEPS * np.median(steps[same])) if same.any() else gap
    moving = np.ones(len(steps), dtype=bool)
    moving[ranges(arrived, left - arrived)] = False
    if (silent := same & moving & (steps > gap)).any():
        fixes.screening.remark(
            "gap",
            f"{fixes.where(int(silent.argmax()))} is followed by no fix for over {gap / 60:.3g}"
            f" min, which ends a trip (see --stop). Trips cut at such a gap: {silent.sum():,}",
        )
    joined = np.r_[False, same & moving & ~silent, False]
    standing = np.zeros(len(fixes), dtype=bool)
    standing[ranges(arrived, left - arrived + 1)] = True
    fixes.screening.set_aside(
        kept,
        standing & ~joined[:-1] & ~joined[1:],
        "as standing at a stop",
        lambda fix: (
            f"{fixes.where(fix)}: the vehicle stays within {radius:.0f} m for {stop / 60:.3g} min"
            " or more, which ends a trip (see --stop)"
        ),
        fault=False,
    )
    firsts, lasts = np.flatnonzero(np.diff(joined)).reshape(-1, 2).T
    return list(map(slice, firsts.tolist(), (lasts + 1).tolist()))


def _read_block(
    table: Table, columns: FixColumns, options: TraceOptions, screening: Screening, by_file: bool
) -> Block:
    """The fixes in some rows. ``by_file`` says that the file's name is the vehicle's."""
    kept = np.ones(len(table), dtype=bool)
    time = screened_times(table, columns.time, options, screening, kept)
    names = pd.DataFrame(
        {role: table.frame[name] for role, name in columns.names.items()}, table.frame.index
    )
    if by_file:
        names.insert(0, "vehicle", Path(table.name.removesuffix(".gz")).stem)
    if columns.polyline:
        sizes, points = _listed_points(table, columns.polyline, screening, kept)
        rows = np.repeat(np.arange(len(table)), sizes)
        later = ranges(0 * sizes, sizes).astype(float) * _step(table, options, screening)
        trace, names = rows, names if "trip" in names else names.assign(trip=table.frame.index)
    else:
        points = np.column_stack([_axis_values(table, n, screening, kept) for n in columns.axes])
        rows = np.flatnonzero(kept)
        points, later = points[rows], np.zeros(len(rows))
        trace, names = _distinct(names.iloc[rows])
    # Each fix is ``later`` seconds after its row's time.
    fields = {"trace": trace, "names": names, "time": time.take(rows), "later": later}
    return Block(
        rows, len(rows), fields | {"points": points, "sizes": np.array([len(names), len(rows)])}
    )


def _axis_values(table: Table, column: str, screening: Screening, kept: Mask) -> Floats:
    """A column of coordinates. Rows that have none leave ``kept``."""
    values, unreadable = cells.numbers(table.frame[column])
    cell = cell_of(table, column, "which is not a coordinate")
    screening.set_aside(kept, unreadable | np.isinf(values), "for an unreadable place", cell)
    screening.set_aside(kept, np.isnan(values), "for having no place", cell, fault=False)
    return values


def _listed_points(
    table: Table, column: str, screening: Screening, kept: Mask
) -> tuple[Ints, Floats]:
    """How many points each row lists, as ``[[x, y], ...]`` or in WKT; and all the points."""
    lists = [numbers_in(cell) for cell in table.frame[column]]
    sizes = np.array([-1 if numbers is None else len(numbers) // 2 for numbers in lists])
    cell = cell_of(table, column, "which is not a list of points such as [[-8.61, 41.14], ...]")
    screening.set_aside(kept, sizes < 0, "for an unreadable place", cell)
    screening.set_aside(
        kept, sizes == 0, "for having no place", cell_of(table, column), fault=False
    )
    if flag := table.first_of(["missing_data"]):
        broken, cell = table.flags(flag) == 1, cell_of(table, flag, "so its times are unknown")
        screening.set_aside(kept, broken, "for missing points", cell, fault=False)
    whole = [numbers for numbers, keep in zip(lists, kept, strict=True) if keep]
    return sizes * kept, np.concatenate([np.empty(0), *whole]).reshape(-1, 2)


def _step(table: Table, options: TraceOptions, screening: Screening) -> float:
    if options.get("step") is None and not table.first_of(["missing_data", "call_type"]):
        screening.remark(
            "step",
            f"{table.name}: the points of a row are taken to be {PORTO_STEP:g} s apart;"
            " say how far they are with --step",
        )
    return options.get("step") or PORTO_STEP


def _distinct(names: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """A number for each row, shared by those that are alike; and one row for each number."""
    codes = np.zeros(len(names), np.int64)
    for column in names:
        in_column, distinct = pd.factorize(names[column], use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + in_column)[0]
    return codes, names.iloc[np.unique(codes, return_index=True)[1]].reset_index(drop=True)


def _numbered(
    found: dict[str, Any], columns: FixColumns, *, textual: bool
) -> tuple[Ints, pd.DataFrame]:
    """The trace of every fix, and the traces' names. A row that lists points is its own trace."""
    n_traces, n_fixes = found["sizes"].reshape(-1, 2).T
    trace = found.pop("trace") + np.repeat(n_traces.cumsum() - n_traces, n_fixes)
    names = found["names"]
    if textual:  # One block may have had only numbers, and another text.
        for role in columns.names:
            names[role] = parse_ids(names[role].astype(str).to_numpy(object))
    if columns.polyline:
        return trace, names
    codes, names = _distinct(names)
    return codes[trace], names


def _tables(source: RecordSource, options: TraceOptions) -> Iterator[Table]:
    if isinstance(source, str | Path):
        path = Path(source).expanduser()
        files = sorted(path.iterdir()) if path.is_dir() else [path]
        if tracks := [file for file in files if suffix(file) == ".gpx"]:
            return iter([_gpx_table(path, tracks, options.get("encoding"))])
    lists = [
        *LINE_NAMES,
        *STAMP_LIST_NAMES,
        (options.get("columns") or {}).get("polyline", "polyline"),
    ]
    return table_blocks(source, "the traces", options, n_rows=_BLOCK_ROWS, verbatim=lists)


def _gpx_table(source: Path, files: list[Path], encoding: str | None) -> Table:
    """The points of every track, in one file or a folder. A track may be a vehicle's whole day."""
    rows: list[tuple[str, str, str, str]] = []
    seen: set[str] = set()
    for path in files:
        if root_tag(path) != "gpx":
            raise InputError(f"{path} is not GPX")
        points = []
        for event, element in elements(path, encoding):
            if event == "end" and tag(element) == "trkpt":
                place = (element.get(axis, "").strip() for axis in ("lon", "lat"))
                points.append((element.findtext("{*}time", "").strip(), *place))
                element.clear()
            elif event == "end" and tag(element) == "trk":
                name = element.findtext("{*}name", "").strip() or path.name.partition(".")[0]
                seen.add(name := f"{name} ({len(seen) + 1})" if name in seen else name)
                rows += [(name, time, x, y) for time, x, y in points]
                points = []
    if not any(time for _, time, _, _ in rows):
        raise InputError(f"{source} has no track points with times; a planned route has none")
    frame = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1), ["vehicle", "time", "lon", "lat"])
    return Table(frame.astype(object), str(source), textual=True, row_word="point")
