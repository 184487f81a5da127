"""A tour's stops as they were written: places, service times and time windows."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arrays import Mask
from cia_graph.errors import InputError, warn
from cia_graph.io.records.pairs import places_in
from cia_graph.io.records.times import Timestamps
from cia_graph.io.tables.columns import all_words
from cia_graph.io.tables.load import load_table
from cia_graph.io.tables.table import Table, shorten
from cia_graph.network.units import SECONDS, unit_named

ENDS = ("opens", "closes")
# A header's words, run together, without any unit and without the words that say nothing.
_NAMES = {
    "service": "service serviceduration dwell",
    "opens": "opens open opening ready earliest notbefore windowstart windowopens twstart twearly",
    "closes": "closes close closing due duedate deadline latest notafter windowend windowcloses"
    " twend twlate",
}
_IDLE_WORDS = ("time", "at", "in")
_TIME_OF_DAY = re.compile(r"(\d\d?)(:\d\d.*| ?[ap]\.?m\.?)", re.IGNORECASE)
_ANY_DAY = np.datetime64(0, "D")


@dataclass(frozen=True, eq=False)
class StopTable:
    """The stops in order. Blank cells are None.

    Attributes:
        places: Ids or points, as ``RouteEnds.listed`` takes them.
        columns: The cells of ``service``, ``opens`` and ``closes``, as far as there are any.
        file: The table, if it came from a file.
        day_first: Whether 03/04/2024 is in April, where no other date settles that.
    """

    places: Any
    columns: dict[str, list[Any]]
    file: Table | None = None
    day_first: bool | None = None

    @classmethod
    def of(cls, stops: Any) -> StopTable:
        """From a list of places, a DataFrame or a file's name."""
        if isinstance(stops, StopTable):
            return stops
        if isinstance(stops, str | Path) and Path(stops).suffix:
            return cls.read(Path(stops))
        if not isinstance(stops, pd.DataFrame):
            return cls(list(stops) if isinstance(stops, Iterator) else stops, {})
        columns, rest = _columns(Table.of(stops.reset_index(drop=True), "the table of stops"))
        has_points = {"x", "y"} <= set(rest.headers)
        if has_points and ("node" not in rest.headers or not rest.blank("x").any()):
            return cls(rest.frame, columns)
        return cls(rest.frame if len(rest.headers) == 1 else _places(rest), columns)

    @classmethod
    def read(cls, path: Path, *, day_first: bool | None = None, **spelling: Any) -> StopTable:
        """From a file, whose ``encoding`` and ``decimal`` may be given."""
        table = load_table(path.expanduser(), roles={}, **spelling)
        columns, rest = _columns(table)
        if len(places := _places(rest)) < 2:
            raise InputError(f"{table.name}: a tour needs at least two stops")
        return cls(places, columns, table, day_first)

    @property
    def has_windows(self) -> bool:
        """Whether there is a column for them, though it may be blank."""
        return any(end in self.columns for end in ENDS)

    def error(self, row: int, problem: str) -> InputError:
        """An error that names the stop in a row. ``problem`` has ``{stop}`` where it belongs."""
        where = "" if self.file is None else f"{self.file.where(row)}: "
        return InputError(where + problem.replace("{stop}", f"stop {row + 1}", 1))

    def window_error(self, row: int, problem: str) -> InputError:
        """The same, for what is wrong with a stop's window."""
        cells = zip(ENDS, self.window_cells()[row], strict=True)
        written = " and ".join(f"{end} {shorten(cell)}" for end, cell in cells if cell is not None)
        place = self.listed_places()[row]
        place = f"at {place}" if isinstance(place, tuple) else f"node {shorten(place)[1:-1]}"
        return self.error(row, f"{{stop}} ({place}) {written}, {problem}")

    def listed_places(self) -> list[Any]:
        """The places as a list."""
        if not isinstance(frame := self.places, pd.DataFrame):
            return list(frame)
        if {"x", "y"} <= set(frame.columns):
            return list(zip(frame["x"].tolist(), frame["y"].tolist(), strict=True))
        return list(frame.iloc[:, 0])

    def window_cells(self) -> np.ndarray:
        """A row for each stop, with when it opens and when it closes."""
        cells = np.full((len(self.places), 2), None, object)
        for place, end in enumerate(ENDS):
            if end in self.columns:
                cells[:, place] = self.columns[end]
        return cells

    def clock_times(self, wanted: Mask, today: np.datetime64) -> tuple[Timestamps, Mask]:
        """Some of the ``window_cells`` as times; and which had no date, and got ``today``."""
        rows, cells = np.nonzero(wanted)[0], self.window_cells()[wanted].tolist()
        dated = [_on_day(cell, today) for cell in cells]
        undated = np.array([text is not None for text in dated], dtype=bool)
        values = pd.Series([text or cell for text, cell in zip(dated, cells, strict=True)])

        def describe(cell: int) -> str:
            return str(self.error(rows[cell], f"a time of {{stop}} is {shorten(cells[cell])}"))

        stamps = Timestamps.read(values, describe, self.day_first)
        if (unread := np.isnat(stamps.clock)).any():
            raise self.window_error(
                rows[unread.argmax()],
                "but a window's end is a time such as 09:30 or 2025-03-25 09:30, or a length of"
                " time after the departure, such as 90min",
            )
        as_shown = replace(stamps, offset=np.full(len(cells), np.nan), zone=None)
        return replace(stamps, clock=as_shown.settle(None, "the stops").clock), undated


def is_blank(cell: Any) -> bool:
    """Whether a cell holds nothing."""
    return cell is None or pd.isna(cell) is True or (isinstance(cell, str) and not cell.strip())


def is_number(cell: Any) -> bool:
    """Whether a cell is a bare number, though it may be written as text."""
    if isinstance(cell, str):
        return not math.isnan(pd.to_numeric(cell, errors="coerce"))
    return isinstance(cell, Real) and not isinstance(cell, np.timedelta64)


def is_length(cell: Any) -> bool:
    """Whether a window's end is counted from the departure, as 90min is, and not on the clock."""
    if isinstance(cell, str):
        return bool(re.fullmatch(r"(?:[\d.]+ ?(?![ap]\.?m)[a-z]+ ?)+", cell.strip().lower()))
    return isinstance(cell, np.timedelta64 | dt.timedelta)


def _on_day(cell: Any, day: np.datetime64) -> str | None:
    """A time of day with a date before it. As in timetables, 25:30 is on the next day."""
    is_text = isinstance(cell, str | dt.time)
    if not is_text or (found := _TIME_OF_DAY.fullmatch(str(cell).strip())) is None:
        return None
    days, hour = divmod(int(found[1]), 24)
    return f"{day + days} {hour:02}{found[2]}" if days < 2 else None


def _columns(table: Table) -> tuple[dict[str, list[Any]], Table]:
    """The cells of each role, and the rest of the table. ``service_min`` gives its unit."""
    columns: dict[str, list[Any]] = {}
    taken: dict[str, str] = {}
    for header in table.headers:
        words = [word for word in all_words(header) if word not in _IDLE_WORDS]
        unit = unit_named(words[-1]) if len(words) > 1 else None
        name = "".join(words[: -1 if unit in SECONDS else None])
        role = next((role for role, names in _NAMES.items() if name in names.split()), None)
        cells = [None if is_blank(cell) else cell for cell in table.frame[header].tolist()]
        if role in taken or (role is None and name.startswith("service") and table.textual):
            meaning = "the time at each stop" if role in (None, "service") else f"when it {role}"
            raise InputError(
                f"{table.name}: is {header} {meaning}? Call one column {role or 'service'}"
            )
        if role is not None:
            taken[role] = header
            columns[role] = [
                f"{cell}{unit}" if unit and is_number(cell) else cell for cell in cells
            ]
        elif any(isinstance(cell, dt.time | dt.date) or _on_day(cell, _ANY_DAY) for cell in cells):
            warn(
                f"{table.name}: the times in {shorten(header)} are not used; for time windows, call"
                " the columns opens and closes"
            )
    return columns, table.without(taken.values())


def _places(table: Table) -> list[Any]:
    """Each stop's node, or where that is blank, its coordinates."""
    places, node = places_in(table), table.first_of(("node", "node_id"))
    if node is None or not all(table.role(axis, {}) for axis in "xy"):
        return places
    points = places_in(table.without([node]))
    return [point if place == "" else place for place, point in zip(places, points, strict=True)]
