"""Which column holds the cost, for labels, readings and journeys alike."""

import re
import shlex
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.errors import InputError, warn
from cia_graph.io.networks.costs import COST_NAMES, durations, names_a_measurement
from cia_graph.io.tables import cells
from cia_graph.io.tables.choosing import only_one
from cia_graph.io.tables.columns import (
    NOT_USED,
    ROLE_NAMES,
    all_words,
    letters,
    matching,
    names_a_speed,
    unit_in,
    words,
)
from cia_graph.io.tables.table import Table
from cia_graph.network.units import SECONDS

# What a column is if its header has such words. None is the cost unless the user says so.
_NOT_COSTS = {
    "a delay": r"delay\w*|lost|loss|excess|wait\w*|idle|dwell|queue\w*|late\w*",
    "without traffic": r"free|freeflow\w*|ff|fft+|(no|without) ?traffic|static|base|uncongested"
    r"|nominal|ideal|t0",
    "a limit or a reference": r"\w*limit|maxspeed|posted|reference|ref|baseline",
    "an average of history": r"hist|histor\w+|typical|usual|normal|expected",
    "a plan or a forecast": r"sched\w*|planned|predicted|forecast",
    "a spread or a rating": r"std|stddev|stdev|sd|var|variance|ratio|index|pti|tti|confidence",
}
_MEASURED_WORDS = {"traffic", "congested", "live", "current", "actual", "measured", "observed"}
_AVERAGE_WORDS = {"mean", "avg", "average"}
_OTHER_STATISTICS = re.compile(
    r"min|max|minimum|maximum|median|geometric|p?\d+(th)?|pct|percentile"
)
# One time in two units may be rounded in the coarser, as 95 seconds and "2 mins" are.
_ROUNDING = 0.02
_SAMPLE = 2000


def cost_column(table: Table, candidates: Sequence[str]) -> str | None:
    """The column among these that holds the measurement; None if none looks like one.

    A time comes before a speed, and a speed before any other number.

    Raises:
        InputError: Several could be it, or all are such things as delays.
    """
    numeric = [name for name in candidates if _holds_amounts(table.frame[name])]
    passed = {name: reason for name in numeric if (reason := why_not_the_cost(name, table.headers))}
    left = [name for name in numeric if name not in passed]
    times = [name for name in left if _names_a_time(name, table.headers)]
    if rivals := times or [name for name in left if names_a_speed(name)]:
        _warn_if_measured_is_empty(table, candidates, chosen := _chosen(table, rivals))
        return chosen
    if near := [name for name in passed if len(numeric) == 1 or names_a_measurement(name)]:
        name = near[0]
        raise InputError(
            f"{table.name} has no measured cost: by its name, {name} is {passed[name]}. To add it"
            f" up all the same, give --target {shlex.quote(name)}"
        )
    return left[0] if len(left) == 1 else None


def default_label(edges: Table) -> str | None:
    """The label of a table of edges. Most of its columns are not, so one must have a known name."""
    by_name = [name for name in map(edges.find, COST_NAMES) if name]
    if not (by_name := [name for name in by_name if cells.filled(edges.frame[name]).any()]):
        return None
    alike = [name for name in edges.headers if _speaks_of_travel(name)]
    alike = [name for name in alike if not why_not_the_cost(name, edges.headers)]
    rivals = [name for name in dict.fromkeys(by_name + alike) if _holds_amounts(edges.frame[name])]
    chosen = _chosen(edges, rivals) or by_name[0]
    _warn_if_measured_is_empty(edges, edges.headers, chosen)
    return chosen


def why_not_the_cost(header: str, beside: Sequence[str]) -> str | None:
    """What a column is, if its header shows that it is not what was measured.

    >>> why_not_the_cost("staticDuration", []), why_not_the_cost("average_speed", [])
    ('without traffic', None)
    """
    spelt = " ".join(all_words(header))
    for reason, pattern in _NOT_COSTS.items():
        if re.search(rf"\b({pattern})\b", spelt):
            return reason
    # In INRIX's files, and so in NPMRDS, this is the link's usual speed at that hour.
    is_inrix = all(matching(list(beside), name) for name in ("speed", "reference_speed"))
    return "an average of history" if is_inrix and matching([header], "average_speed") else None


def unused_role(header: str, cost: str | None, beside: Sequence[str]) -> str:
    """What to say of a column that has no role: why it lost, if it looks like a cost."""
    if cost is None or not (names_a_measurement(header) or _names_a_time(header, beside)):
        return NOT_USED
    return f"{NOT_USED}: {why_not_the_cost(header, beside) or f'{cost} is the cost'}"


def empty_cost_column(table: Table, candidates: Sequence[str]) -> str | None:
    """A column among these that would hold the measurement, but for having no values."""
    by_name = [name for name in candidates if len(candidates) == 1 or names_a_measurement(name)]
    return next((name for name in by_name if not cells.filled(table.frame[name]).any()), None)


def _warn_if_measured_is_empty(table: Table, candidates: Sequence[str], chosen: str | None) -> None:
    """Without a departure, Google leaves the time with traffic blank, and gives one without."""
    for name in candidates:
        if (
            _MEASURED_WORDS & {*all_words(name)}
            and _names_a_time(name, table.headers)
            and not why_not_the_cost(name, table.headers)
            and not cells.filled(table.frame[name]).any()
        ):
            warn(f"{table.name}: {name} is empty, so {chosen} is the cost; is it measured?")


def _chosen(table: Table, rivals: list[str]) -> str | None:
    """Known layouts mark the time with traffic, or give a mean beside other statistics."""
    if "travel_time_s" in rivals and "first_share" in table.headers:
        return "travel_time_s"  # As match writes it, beside the duration on part of the path.
    parts = {name: set(all_words(name)) for name in rivals}
    rivals = [name for name in rivals if parts[name] & _MEASURED_WORDS] or rivals
    if len(rivals) > 1:
        central = [
            name for name in rivals if not any(map(_OTHER_STATISTICS.fullmatch, words(name)))
        ]
        if len(central) == 1 and (parts[central[0]] & _AVERAGE_WORDS or names_a_speed(central[0])):
            return central[0]
    # Of one time in several units, the finest.
    rivals = sorted(rivals, key=lambda name: SECONDS.get(unit_in(name, table.headers) or "", 1.0))
    return only_one(table, rivals, "cost", _in_two_units)


def _names_a_time(header: str, beside: Sequence[str]) -> bool:
    if names_a_speed(header):
        return False
    is_named_so = any(matching([header], name) for name in (*COST_NAMES, *ROLE_NAMES["cost"]))
    return (
        is_named_so
        or _speaks_of_travel(header)
        or unit_in(header, beside) in SECONDS.keys() - {"h"}
    )


def _speaks_of_travel(header: str) -> bool:
    parts = set(words(header))
    is_measured = "time" in parts and parts & _MEASURED_WORDS
    return bool(parts & {"duration", "tt"} or "traveltime" in letters(header) or is_measured)


def _in_two_units(first: pd.Series, second: pd.Series) -> bool:
    ours, theirs = _amounts(first), _amounts(second)
    both = np.isfinite(ours) & np.isfinite(theirs)
    factors = {one / other for one in SECONDS.values() for other in SECONDS.values()}
    step = 0.5 * bool((theirs[both] % 1 == 0).all())

    def agree(factor: float) -> bool:
        slack = step * (factor < 1)
        return bool(
            np.allclose(
                factor * ours[both],
                theirs[both],
                rtol=_ROUNDING if factor != 1 else 1e-3,
                atol=slack,
            )
        )

    return bool(both.any() and (theirs[both] != 0).any() and any(map(agree, factors)))


def _amounts(column: pd.Series) -> Floats:
    if column.dtype.kind == "m":
        return np.asarray(column.dt.total_seconds())
    values, other = cells.numbers(column)
    codes, texts = cells.coded(column[other])
    values[other] = durations(texts, "s")[0][codes]
    return values


def _holds_amounts(column: pd.Series) -> bool:
    """Whether most of the filled cells are numbers or lengths of time, and so not free text."""
    if len(column) > _SAMPLE and cells.filled(some := column.iloc[:: len(column) // _SAMPLE]).any():
        column = some
    return bool(2 * (~np.isnan(_amounts(column))).sum() > cells.filled(column).sum())
