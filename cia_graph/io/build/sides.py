"""Pairs of columns that hold one value for each direction, such as time_ab and time_ba."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cia_graph.arrays import Mask
from cia_graph.io.tables.columns import letters, matching
from cia_graph.io.tables.table import Table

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
    marked = [header for header in headers if re.search("(?i)rev|backward|rcost", header)]
    for header in headers if marked else ():
        for pattern in (*_REVERSED, "r{}") if letters(header) == "cost" else _REVERSED:
            wanted = pattern.format(header)
            for backward in matching(marked, wanted):
                # "reverse_cost_s" goes with "cost_s", and not with "cost".
                if backward != header and len(letters(backward)) <= len(letters(wanted)):
                    yield header, header, backward
