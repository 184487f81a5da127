"""Which ways each row of an edge table runs."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError, warn
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import all_words, letters, matching
from cia_graph.io.tables.table import Table, shorten
from cia_graph.network.ids import spelling

NEITHER, FORWARD, BACKWARD, BOTH = 0, 1, 2, 3
UNSTATED, UNREADABLE = -1, -2


def _meanings(forward: str, backward: str = "", both: str = "") -> dict[str, int]:
    groups = ((forward, FORWARD), (backward, BACKWARD), (both, BOTH))
    return {word: way for names, way in groups for word in names.split()}


_WORDS = _meanings(
    "1 ft ab forward forwards fwd oneway with positive indirection",
    "-1 tf ba r bwd backward backwards reverse reversed against negative inoppositedirection",
    "0 b both bothways bothdirections bidirectional twoway tw alternating reversible unknown",
) | {"closed": NEITHER, "nv": NEITHER}
_YES_OR_NO = _meanings("yes y true", both="no n false")
_FROM_OR_TO = _meanings("f", "t")
_TRUE_OR_FALSE = _meanings("t", both="f")
# Headers of yes and no beside a measurement, and the way that yes means.
_FLAG_NAMES = _meanings("forward isforward", "reverse reversed isreverse isreversed backward")
_COMPASS = {"nb", "sb", "eb", "wb", "northbound", "southbound", "eastbound", "westbound"}


def direction_column(table: Table, named: Mapping[str, str], ignored: set[str]) -> tuple[str, str]:
    """The role and the header of the column that gives directions; empty if there is none."""
    roles = sorted(("oneway", "two_way", "direction"), key=lambda role: role not in named)
    for role in roles:
        column = table.role(role, named)
        taken = column in (named.get(other) for other in named.keys() - {role})
        if column and column not in ignored and not taken and not table.blank(column).all():
            return role, column
    return "", ""


def stated_ways(table: Table, role: str, column: str, *, strict: bool) -> Ints | None:
    """Each row's way, or ``UNSTATED``. None if the column is about something else.

    A column named "direction" may hold compass points, so only a ``strict`` one must make sense.
    """
    if role == "two_way":
        flags = table.flags(column)
        return np.select([flags == 1, flags == 0], [BOTH, FORWARD], UNSTATED)
    codes, texts = cells.coded(table.frame[column])
    keys = [_key(text) for text in texts]
    meanings = _vocabulary(table, role, column, texts) | {
        "": BOTH if role == "oneway" else UNSTATED
    }
    ways = np.array([meanings.get(key, UNREADABLE) for key in keys])[codes]
    if strict:
        remedy = f"use yes, no or -1, or have it ignored with --exclude {column}"
        table.reject(ways == UNREADABLE, column, f"which is no direction of travel; {remedy}")
    elif role == "oneway":
        ways[ways == UNREADABLE] = UNSTATED
    elif (ways == UNREADABLE).any():
        if set(keys) <= {*_WORDS, *_FROM_OR_TO, "", "2", "3"} or (ways >= 0).mean() > 0.75:
            row = int((ways == UNREADABLE).argmax())
            warn(
                f"{table.where(row)}: {column} is {shorten(texts[codes[row]])}, which is no known"
                f" direction of travel, so the column is not obeyed; use 0 for both ways, 1 and -1,"
                f" or --exclude {column}"
            )
        return None
    return ways


def may_give_direction(column: str) -> bool:
    """Whether a header looks as if its column says which way traffic runs."""
    parts = {*all_words(column)}
    return bool(parts & {"direction", "dir", "oneway", "heading"}) or parts >= {"one", "way"}


def measured_direction(table: Table, named: Mapping[str, str]) -> str | None:
    """The column that says which way along its link each measurement is."""
    flags = (name for name in table.headers if letters(name) in _FLAG_NAMES)
    return table.role("direction", named) or (None if table.ends(named) else next(flags, None))


def holds_directions(column: pd.Series) -> bool:
    """Whether cells look like directions, whatever their header: F and T, or NB and SB."""
    keys = {text.casefold() for text in cells.coded(column)[1]} - {""}
    worded = all(key.isalpha() for key in keys) and {FORWARD, BACKWARD} == {
        *worded_ways(pd.Series([*keys], dtype=object))
    }
    return len(keys) > 1 and (keys <= _COMPASS or worded)


def worded_ways(column: pd.Series) -> Ints:
    """Which way along its link each measurement is: one of the ways, or else ``UNREADABLE``."""
    codes, texts = cells.coded(column)
    meanings = _WORDS | _FROM_OR_TO | _meanings("from", "to")
    if (if_true := _FLAG_NAMES.get(letters(str(column.name)))) is not None:
        meanings = dict.fromkeys(("1", "true", "t", "yes", "y"), if_true)
        meanings |= dict.fromkeys(("0", "false", "f", "no", "n"), BOTH - if_true)
    meanings[""] = UNSTATED
    keys = ({"+": "1", "-": "-1"}.get(text) or _key(text) for text in texts)
    return np.array([meanings.get(key, UNREADABLE) for key in keys], dtype=np.int64)[codes]


def has_reverse(tail: Ints, head: Ints, asked: Mask, among: Mask, mark: Floats | None) -> Mask:
    """For the rows ``asked`` about, whether one ``among`` the rest has the opposite ends.

    With ``mark``, the other row must also have the same one.
    """
    marks = np.zeros(len(tail), dtype=np.int64) if mark is None else pd.factorize(mark)[0]
    listed = pd.MultiIndex.from_arrays([tail[among], head[among], marks[among]])
    found = np.zeros(len(tail), dtype=bool)
    found[asked] = pd.MultiIndex.from_arrays([head[asked], tail[asked], marks[asked]]).isin(listed)
    return found


def without_doubles(
    ways: Ints, tail: Ints, head: Ints, mark: Callable[[], Floats | None], *, stated: bool
) -> Ints:
    """The ways, with a two-way row made one-way where another row is its other direction.

    Two roads may join the same nodes, so rows must agree in ``mark``, unless a column has
    ``stated`` them two-way and every one of them has its reverse.
    """
    two_way, forward = (ways == BOTH) & (tail != head), (ways & FORWARD) > 0
    listed = has_reverse(tail, head, two_way, forward, None)
    if listed.any() and not (stated and (listed == two_way).all()):
        listed = has_reverse(tail, head, listed, forward, mark())
    return np.where(listed, FORWARD, ways)


def _key(text: str) -> str:
    if text.casefold() in cells.MISSING:
        return ""
    if text in ("(1)", "1-", "−1", "–1"):  # As spreadsheets and word processors write it.
        return "-1"
    if cells.NUMBER.fullmatch(text):
        return spelling(float(text))
    # Streets that were merged have a list, and are one-way if any part is.
    return letters(max(cells.items(text))) or text


def _vocabulary(table: Table, role: str, column: str, texts: list[str]) -> dict[str, int]:
    """What each word means. "F", "T" and "N" depend on the company that they keep."""
    keys = set(map(_key, texts))
    closed = {"n": NEITHER} if keys & {"ft", "tf"} else {}
    if role == "direction":
        return _WORDS | _FROM_OR_TO | closed
    if keys & {"b", "r", "both"} or not keys & {"f", "t"}:
        return _WORDS | _YES_OR_NO | _FROM_OR_TO | closed
    if {"F", "T"}.intersection(texts):  # Databases write their truth values in lower case.
        raise InputError(
            f"{table.name}: in {column}, F and T could be false and true, or from and to; say"
            f" which with --column directed={column} or --column direction={column}"
        )
    return _WORDS | _YES_OR_NO | _TRUE_OR_FALSE


Sides = Mapping[str, tuple[str, str]]

# What marks the forward column of a pair, and what stands in its place in the backward one.
_MARKS = {
    "ab": ["ba"],
    "a_b": ["b_a"],
    "ft": ["tf"],
    "from_to": ["to_from"],
    "forward": ["backward", "reverse", "back"],
    "fwd": ["bwd", "rev", "back"],
    "fw": ["bw"],
}
# Where the forward column has no mark.
_REVERSED = ("reverse_{}", "{}_reverse", "rev_{}", "{}_rev", "backward_{}", "{}_backward")


def paired_columns(headers: Sequence[str]) -> Sides:
    """The forward and the backward column of each pair, under the name that they share.

    >>> paired_columns(["AB_Time", "BA_Time", "cost", "reverse_cost", "label"])
    {'Time': ('AB_Time', 'BA_Time'), 'cost': ('cost', 'reverse_cost')}
    """
    pairs: dict[str, tuple[str, str]] = {}
    taken: set[str] = set()
    for name, forward, backward in (*_marked(headers), *_unmarked(headers)):
        if name and name not in pairs and not taken & {forward, backward}:
            pairs[name] = forward, backward
            taken |= {forward, backward}
    return pairs


def one_side(table: Table, sides: Sides, backwards: Mask | bool = False) -> Table:
    """The table with each pair as one column, which holds the value for each row's direction.

    A column that has the pair's own name, as ``lanes`` beside ``lanes:forward``, fills its gaps.
    """
    if not sides:
        return table
    columns = dict(table.frame.items())
    for name, (forward, backward) in sides.items():
        values = _either(backwards, columns.pop(backward), columns.pop(forward))
        for general in [header for header in columns if letters(header) == letters(name)]:
            gaps = np.where(backwards, table.blank(backward), table.blank(forward))
            values = _either(gaps, columns.pop(general), values)
        columns[name] = values
    return replace(table, frame=pd.DataFrame(columns))


def shared_name(name: str, sides: Sides) -> str:
    """The name of the pair that a column is in, or else its own."""
    return next((shared for shared, pair in sides.items() if matching(list(pair), name)), name)


def _either(first: Mask | bool, chosen: pd.Series, other: pd.Series) -> pd.Series:
    kind = None if chosen.dtype == other.dtype else object
    values = np.where(first, chosen.to_numpy(dtype=kind), other.to_numpy(dtype=kind))
    return pd.Series(values, index=other.index, dtype=values.dtype)


def _marked(headers: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    by_case = {header.lower(): header for header in headers}
    for header in headers:
        for mark, opposites in _MARKS.items():
            for found in re.finditer(mark, header, re.IGNORECASE):
                before, after = header[: found.start()], header[found.end() :]
                name = re.sub(r"\(\)|\[\]", "", before.rstrip("_:.- ") + after).strip("_:.- ")
                for opposite in opposites:
                    if backward := by_case.get(f"{before}{opposite}{after}".lower()):
                        yield name, header, backward


def _unmarked(headers: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    if matching(list(headers), "r_tsysset"):  # VISUM's shapefiles, with both directions in a row.
        for header in headers:
            if (backward := f"R_{header}"[:10]) in headers or (
                backward := f"R_{header}"
            ) in headers:
                yield header, header, backward
    marked = [header for header in headers if re.search("(?i)rev|backward|rcost", header)]
    for header in headers if marked else ():
        for pattern in (*_REVERSED, "r{}") if letters(header) == "cost" else _REVERSED:
            wanted = pattern.format(header)
            for backward in matching(marked, wanted):
                # "reverse_cost_s" goes with "cost_s", and not with "cost".
                if backward != header and len(letters(backward)) <= len(letters(wanted)):
                    yield header, header, backward
