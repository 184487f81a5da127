"""From a column to costs that can be added up, for labels, readings and journeys alike."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Mask
from cia_graph.errors import InputError, warn
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import all_words, letters, matching, names_a_speed, unit_in
from cia_graph.io.tables.table import Table, shorten
from cia_graph.network.ids import spelling
from cia_graph.network.network import Missing
from cia_graph.network.outliers import LARGEST, SMALLEST, outliers
from cia_graph.network.units import METRES_PER_SECOND, SECONDS, unit_named

_AMOUNT = r"\d{1,15}(?:[.,]\d+)?"
_CLOCK = re.compile(r"(?:(\d{1,9}) days?,? )?(\d{1,9}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?")
_ISO = re.compile(rf"P(?:({_AMOUNT})D)?T(?=\d)(?:({_AMOUNT})H)?(?:({_AMOUNT})M)?(?:({_AMOUNT})S)?")
_IN_WORDS = re.compile(rf"({_AMOUNT}) ?([a-z]+) ?")
_DAY = 86_400.0
COST_NAMES = ("cost", "travel_time", "time", "duration", "label", "weight")
FASTEST_METRES_PER_SECOND = 70.0
_SUSPICIOUS_ZERO_SHARE, _SUSPICIOUS_ZERO_COUNT = 0.05, 3
_ROWS_NAMED = 5
_BARE_STATISTICS = {"mean", "median", "avg", "average"}
# No network's typical speed is lower, in metres a second, even on foot.
SLOWEST_METRES_PER_SECOND = 0.6


@dataclass(frozen=True, eq=False)
class Costs:
    """A value for each row (NaN where it is unknown), their unit if known, and their name."""

    values: Floats
    unit: str | None
    name: str


def is_speed(column: str, unit: str | None = None) -> bool:
    """Whether a column holds speeds, going by its header and by any unit given for it."""
    return names_a_speed(column) or unit_named(unit or "") in METRES_PER_SECOND


def names_a_measurement(header: str) -> bool:
    """Whether a header is that of a cost, a time or a speed."""
    is_named_so = any(matching([header], name) for name in COST_NAMES)
    return is_named_so or names_a_speed(header) or unit_in(header) in SECONDS


def unit_column(table: Table, column: str) -> str | None:
    """The column that gives the unit of a measured column's values, if one does."""
    return _unit_column(table, column, _possible_units(column))[0]


def unit_in_column(table: Table, column: str, units: Collection[str]) -> str | None:
    """The one of these units that another column gives for this one's values."""
    return _unit_column(table, column, units)[1]


def _possible_units(column: str) -> Collection[str]:
    if names_a_speed(column):
        return METRES_PER_SECOND
    return SECONDS if names_a_measurement(column) else SECONDS | METRES_PER_SECOND


def _unit_column(
    table: Table, column: str, units: Collection[str]
) -> tuple[str | None, str | None]:
    owners = (f"{column}_", *(f"{word}_" for word in all_words(column)), "")
    names = [f"{owner}{word}" for owner in owners for word in ("unit", "units", "uom")]
    for name in filter(None, (table.first_of([name]) for name in names)):
        written = {unit_named(text) for text in cells.coded(table.frame[name])[1] if text}
        if written and all(unit in units for unit in written):
            if len(written) > 1:
                mixed = " and ".join(sorted(map(str, written)))
                raise InputError(f"{table.name}: {name} mixes {mixed}; write {column} in one unit")
            return name, written.pop()
    return None, None


def read_costs(
    table: Table,
    column: str,
    *,
    unit: str | None = None,
    missing: Missing = None,
    metres: Floats | None = None,
    signed: bool = False,
    owner: Callable[[int], str] = lambda row: "",
) -> Costs:
    """A column as costs, refusing the first cell that cannot be one.

    Args:
        table: The rows.
        column: The header.
        unit: The column's unit, where its header gives none.
        missing: Values that mean "unknown".
        metres: The length of each row's link, to turn speeds into seconds; None if not known.
        signed: Whether a value may be negative.
        owner: Says what a row's value belongs to, for a message: " of the edge 1 -> 2".
    """
    costs, unreadable = parse_costs(table, column, unit=unit, missing=missing)
    remedy = "if it means unknown, leave it blank or give it with --missing"
    problems = {
        f"which is not one number; {remedy}": unreadable,
        f"which is not finite; {remedy}": np.isinf(costs.values),
        f"which is negative; {remedy}, and otherwise use --kind signed": (costs.values < 0)
        & (not signed or is_speed(column, unit)),
    }
    for problem, bad in problems.items():
        if bad.any():
            row = int(bad.argmax())
            value = shorten(table.frame[column].iloc[row])
            raise InputError(f"{table.where(row)}: {column}{owner(row)} is {value}, {problem}")
    written, costs = costs, in_seconds(costs, metres, table.name)
    if costs is not written:
        _warn_of_speeds(table, column, written, costs)
    _check_not_huge(table, column, costs.values)
    warn_of_outliers(table, column, costs.values)
    return costs


def parse_costs(
    table: Table, column: str, *, unit: str | None = None, missing: Missing = None
) -> tuple[Costs, Mask]:
    """A column's values as written, but with clock times in seconds; and its unreadable cells."""
    in_header = clock_unit(column) or unit_in(column, table.headers)
    if not (unit or in_header):
        unit = unit_in_column(table, column, _possible_units(column))
    unit = (unit_named(unit) or clock_unit(unit) or unit) if unit else in_header
    if pd.api.types.is_timedelta64_dtype(table.frame[column]):
        seconds = table.frame[column].dt.total_seconds()
        table, unit = replace(table, frame=seconds.to_frame(column)), "s"
    values, unreadable = cells.numbers(table.frame[column])
    unknown = is_marker(table.frame[column], values, missing)
    values[unknown], unreadable = np.nan, unreadable & ~unknown
    if unit is None and letters(column) in _BARE_STATISTICS:
        _ask_for_unit(table, column)
    if not unreadable.any() or is_speed(column, unit):
        return Costs(values, unit, column), unreadable

    codes, texts = cells.coded(table.frame[column][unreadable])
    timed, in_doubt = np.full(len(table), np.nan), np.zeros(len(table), dtype=bool)
    timed[unreadable], in_doubt[unreadable] = (part[codes] for part in durations(texts, unit))
    if np.isnan(timed).all():
        return Costs(values, unit, column), unreadable
    doubt = "which could be minutes or hours; say which with --unit mm:ss or --unit h:mm"
    table.reject(in_doubt, column, doubt)
    if unit not in SECONDS:
        table.reject(np.abs(values) > 0, column, "among clock times; give its unit with --unit")
    seconds = np.where(unreadable, timed, values * SECONDS.get(unit or "", 1.0))
    return Costs(seconds, "s", column), unreadable & np.isnan(timed)


def in_seconds(costs: Costs, metres: Floats | None, place: str) -> Costs:
    """Speeds as the seconds that they take over ``metres``. Other costs are left as they are."""
    if not is_speed(costs.name, costs.unit):
        return costs
    asks = []
    if costs.unit not in METRES_PER_SECOND:
        asks.append("its unit with --unit (km/h, mph or m/s)")
    if metres is None:
        asks.append("the edges a length column, with its unit in the header or with --length-unit")
    if asks or metres is None:
        raise InputError(
            f"{place}: {costs.name} is a speed, which cannot be added up along a route. To turn it"
            f" into seconds, give {', and '.join(asks)}"
        )
    speeds = np.where(costs.values > 0, costs.values, np.nan) * METRES_PER_SECOND[costs.unit or ""]
    with np.errstate(over="ignore", divide="ignore"):
        seconds = np.where(metres >= 0, metres, np.nan) / speeds
    return Costs(seconds, "s", f"travel_time (from {' '.join(_unbracketed(costs.name))})")


def is_marker(column: pd.Series, values: Floats, missing: Missing) -> Mask:
    """Which cells hold one of the ``missing`` values, as a number or as text."""
    given = pd.Series([] if missing is None else np.ravel(np.array(missing, dtype=object)))
    numbers, is_text = cells.numbers(given.astype(object))
    found = np.isin(values, numbers)
    if is_text.any():
        codes, texts = cells.coded(column)
        wanted = {text.casefold() for text in cells.texts(given[is_text])}
        found |= np.array([text.casefold() in wanted for text in texts], dtype=bool)[codes]
    return found


def check_sizes(table: Table, column: str, values: Floats) -> None:
    """Refuse values too large or too small for their squares to be worked with."""
    _check_not_huge(table, column, values)
    sizes = np.nan_to_num(np.abs(values))
    if (sizes < SMALLEST).all():
        table.reject(sizes > 0, column, "too small to work with, as are the rest; use another unit")


def warn_of_outliers(table: Table, column: str, values: Floats) -> None:
    """Name the rows whose values look like markers, such as 9999."""
    _warn_of_rows(
        table,
        column,
        outliers(values),
        "far beyond all the rest. It is kept, but no model learns from it. If it means unknown,"
        " give it with --missing",
    )


def warn_of_zeros(table: Table, column: str, values: Floats) -> None:
    """Some feeds write 0 for what they did not measure."""
    zeros, known = int((values == 0).sum()), int((~np.isnan(values)).sum())
    if zeros >= max(_SUSPICIOUS_ZERO_COUNT, _SUSPICIOUS_ZERO_SHARE * known):
        warn(
            f"{table.name}: {column} is exactly 0 on {zeros} of {known} labelled edges;"
            " if 0 means unmeasured, give --missing 0"
        )


def impossible_speed(costs: Costs, metres: Floats | None) -> str | None:
    """What is wrong, if times over these lengths imply a typical speed that no road has."""
    if metres is None or costs.unit not in SECONDS:
        return None
    some = slice(None, None, 1 + len(metres) // 100_000)
    times, metres = costs.values[some] * SECONDS[costs.unit], metres[some]
    if not (both := (times > 0) & (metres > 0)).any():
        return None
    speed = float(np.median(metres[both] / times[both]))
    if SLOWEST_METRES_PER_SECOND <= speed <= FASTEST_METRES_PER_SECOND:
        return None
    # Town traffic makes about ten metres a second.
    likely = min(
        SECONDS, key=lambda u: abs(np.log(speed * SECONDS[costs.unit or ""] / SECONDS[u] / 10))
    )
    cause = "" if likely == costs.unit else f"If the times are in {likely}, give --unit {likely}. "
    return (
        f"{costs.name}, in {costs.unit}, implies a typical speed of {3.6 * speed:.3g} km/h. {cause}"
        "If the lengths are in another unit, give --length-unit"
    )


def _ask_for_unit(table: Table, column: str) -> None:
    """In HERE's files, MEAN is a speed. Elsewhere such a header may be that of a time."""
    doubt = f"{table.name}: {column} could be a speed or a time"
    remedy = "say which, as in --unit km/h or --unit s"
    if column.isupper() or table.first_of(("link_dir", "freeflow", "spdlimit", "stddev")):
        raise InputError(f"{doubt}; {remedy}")
    warn(f"{doubt}, and is added up as a time; {remedy}")


def _check_not_huge(table: Table, column: str, values: Floats) -> None:
    remedy = "use another unit, or if it means unknown give it with --missing"
    table.reject(np.abs(values) > LARGEST, column, f"too large to work with; {remedy}")


def _warn_of_speeds(table: Table, column: str, speeds: Costs, times: Costs) -> None:
    too_fast = speeds.values * METRES_PER_SECOND[speeds.unit or ""] > FASTEST_METRES_PER_SECOND
    no_length = (speeds.values > 0) & np.isnan(times.values)
    for rows, problem in (
        (speeds.values == 0, "which gives no time, so the label is unknown"),
        (no_length, "but the edge has no length, so the label is unknown"),
        (
            too_fast,
            f"too fast for a road in {speeds.unit}; check --unit, or give it with --missing",
        ),
    ):
        _warn_of_rows(table, column, rows, problem)


def _warn_of_rows(table: Table, column: str, marked: Mask, problem: str) -> None:
    if not marked.any():
        return
    rows = table.frame.index[marked].unique()
    values = [spelling(value) for value in table.frame[column][marked].unique()[:_ROWS_NAMED]]
    places = ", ".join(map(str, rows[:_ROWS_NAMED]))
    if len(rows) > _ROWS_NAMED:
        places += f" and {len(rows) - _ROWS_NAMED:,} more"
    where = f"{table.name}, {table.row_word}{'s' if len(rows) > 1 else ''} {places}"
    message = f"{where}: {column} is {' or '.join(values)}, {problem}"
    warn(message)


def _unbracketed(name: str) -> list[str]:
    return name.translate(str.maketrans("()[]", "    ")).split()


def clock_unit(text: str) -> str | None:
    """The unit of the first part in a pattern such as "mm:ss" or "duration (h:mm)", if any."""
    if re.search(r"(?i)(?<![a-z])(?:h{1,2}[:_]?mm|h[a-z]*:m)", text):
        return "h"
    return "min" if re.search(r"(?i)(?<![a-z])(?:m{1,2}[:_]?ss|m[a-z]*:s)", text) else None


def durations(texts: Sequence[str], unit: str | None) -> tuple[Floats, Mask]:
    """The seconds in each text or NaN, and which texts could be minutes or hours.

    "1:30" is hours and minutes if ``unit`` is hours. It is minutes and seconds if ``unit`` is a
    smaller one, or if other texts show it, by a third part or by a fraction.

    >>> durations(["0:01:30", "1 days 00:00:01", "PT2M5S", "1h 2min", "2:05"], None)[0].tolist()
    [90.0, 86401.0, 125.0, 3720.0, 125.0]
    """
    clocks = [_CLOCK.fullmatch(text) for text in texts]
    if unit not in SECONDS and any(clock and (clock[4] or clock[5]) for clock in clocks):
        unit = "min"
    two_parts = np.array([bool(clock and not clock[4]) for clock in clocks], dtype=np.bool_)
    pairs = zip(clocks, texts, strict=True)
    seconds = [_on_a_clock(clock, unit) if clock else _spelt_out(text) for clock, text in pairs]
    return np.array(seconds, dtype=float), two_parts & (unit not in SECONDS)


def _on_a_clock(clock: re.Match[str], unit: str | None) -> float:
    days, first, second, third, fraction = map(_number, clock.groups())
    if clock[4]:
        return days * _DAY + first * 3600 + second * 60 + third + fraction
    return days * _DAY + (first * 60 + second + fraction) * (60 if unit == "h" else 1)


def _spelt_out(text: str) -> float:
    if iso := _ISO.fullmatch(text):
        return float(np.dot([*map(_number, iso.groups())], [_DAY, 3600, 60, 1]))
    parts = _IN_WORDS.findall(text.casefold())
    if not parts or _IN_WORDS.sub("", text.casefold()):
        return np.nan
    # Alone, "5 m" is metres.
    units = ("min" if name == "m" and len(parts) > 1 else unit_named(name) for _, name in parts)
    sizes = [SECONDS.get(unit or "", np.nan) for unit in units]
    return float(np.dot([_number(amount) for amount, _ in parts], sizes))


def _number(text: str | None) -> float:
    return float(text.replace(",", ".")) if text else 0.0
