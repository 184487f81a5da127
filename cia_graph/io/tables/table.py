"""A user's table, which can find its own columns and say where a bad cell is."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import (
    AXIS_NAMES,
    END_NAMES,
    POINT_ROLES,
    ROLE_NAMES,
    file_and_role,
    matching,
)
from cia_graph.network.ids import id_index, parse_ids

_ROUNDED_BY_A_SPREADSHEET = re.compile(r"\d[.,]\d+E\+\d\d")
_LARGEST_EXACT_FLOAT = 2.0**53


def shorten(value: object, limit: int = 60) -> str:
    """A cell, quoted and cut to fit in a message."""
    text = str(value)
    return repr(text if len(text) <= limit else f"{text[:limit]}…")


@dataclass(frozen=True, eq=False)
class Table:
    """Cells under distinct headers.

    Attributes:
        frame: The cells. The index holds the number by which the user knows each row.
        name: The file, or what else to call the table in a message.
        textual: Whether every cell is trimmed text from a file, whose type is yet to be found.
        row_word: What a row is called in a message.
    """

    frame: pd.DataFrame
    name: str
    textual: bool = False
    row_word: str = "row"

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str) -> Table:
        """A table of a user's frame. Named index levels, as OSMnx has, become columns."""
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{name} must be a pandas DataFrame, not {type(frame).__name__}")
        levels = [level for level in frame.index.names if level and level not in frame.columns]
        frame = pd.DataFrame(frame.reset_index(levels) if levels else frame)
        frame = frame.reset_index(drop=True).rename(columns=str)
        if frame.columns.has_duplicates:
            twice = frame.columns[frame.columns.duplicated()][0]
            raise InputError(f"{name} has two columns named {shorten(twice)}")
        return cls(frame, name)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def headers(self) -> list[str]:
        """The names of the columns."""
        return list(self.frame.columns)

    def take(self, rows: Ints | Mask) -> Table:
        """These rows, by position."""
        return replace(self, frame=self.frame.iloc[rows])

    def without(self, columns: Iterable[str | None]) -> Table:
        """The table without the columns that already have a role."""
        taken = set(columns)
        return replace(self, frame=self.frame[[name for name in self.headers if name not in taken]])

    def where(self, row: int) -> str:
        """The place of the row at this position, for a message."""
        return f"{self.name}, {self.row_word} {self.frame.index[row]}"

    def cell(self, row: int, column: str) -> str:
        """The place and the content of a cell, for a message."""
        return f"{self.where(row)}: {column} is {shorten(self.frame[column].iloc[row])}"

    def reject(self, bad: Mask, column: str, problem: str) -> None:
        """Raise an error that names the first bad cell, if there is one."""
        if bad.any():
            raise InputError(f"{self.cell(int(bad.argmax()), column)}, {problem}")

    def listing(self) -> str:
        """The headers, for a message."""
        shown = ", ".join(shorten(header, 40)[1:-1] for header in self.headers[:60])
        return shown + (", …" if len(self.headers) > 60 else "")

    def find(self, name: str) -> str | None:
        """The column that the user means by ``name``, if there is one."""
        found = matching(self.headers, name)
        if len(found) > 1:
            raise InputError(f"{self.name}: {name!r} could be any of {', '.join(found)}")
        return found[0] if found else None

    def require(self, name: str) -> str:
        """The column that the user means by ``name``."""
        if (column := self.find(name)) is None:
            raise InputError(f"{self.name} has no column {name!r}; it has {self.listing()}")
        return column

    def first_of(self, names: Sequence[str]) -> str | None:
        """The column with the earliest of these names."""
        return next((found[0] for name in names if (found := matching(self.headers, name))), None)

    def role(self, role: str, named: Mapping[str, str]) -> str | None:
        """The column that plays a role: the one that the user named, or one with a known name."""
        return (role in named and self.find(named[role])) or self.first_of(ROLE_NAMES[role])

    def flags(self, column: str) -> Floats:
        """A column of truth values, as 1, 0 and NaN for a blank."""
        values, unreadable = cells.truths(self.frame[column])
        self.reject(unreadable, column, "which is neither true nor false")
        return values

    def ends(self, named: Mapping[str, str]) -> tuple[str, str] | None:
        """The columns of the first and the last node."""
        given = [self.find(named[role]) if role in named else None for role in ("from", "to")]
        for tail_name, head_name in END_NAMES:
            tail, head = given[0] or self.find(tail_name), given[1] or self.find(head_name)
            if tail and head and tail != head:
                return tail, head
        return None

    def points(self, named: Mapping[str, str]) -> list[str] | None:
        """The columns of the origin's x and y and the destination's, as in ``pickup_lon``."""
        if len(given := [*filter(None, (self.find(named.get(r, "")) for r in POINT_ROLES))]) == 4:
            return given
        for ends in [*END_NAMES, ("begin", "end"), ("1", "2")]:
            for axes in AXIS_NAMES:
                spellings = [(f"{end}_{axis}", f"{axis}_{end}") for end in ends for axis in axes]
                if self.first_of(spellings[0]):
                    found = [column for names in spellings if (column := self.first_of(names))]
                    if len(found) == len(POINT_ROLES):
                        return found
        return None

    def ids(self, *columns: str) -> pd.Index:
        """The ids in these columns, one column after another, read as one family."""
        for column in columns:
            self._check_ids(column)
        parts = [self.frame[column] for column in columns]
        if all(part.dtype == np.int64 for part in parts):
            return pd.Index(np.concatenate(parts))
        values = np.concatenate([part.to_numpy(dtype=object) for part in parts])
        return parse_ids(values) if self.textual else id_index(values)

    def blank(self, column: str) -> Mask:
        """Which cells are empty. "NA" is not, as it can be a name."""
        values = self.frame[column]
        if pd.api.types.is_numeric_dtype(values):
            return np.asarray(values.isna())
        if self.textual:
            return np.asarray(values == "")
        codes, texts = cells.coded(values)
        return np.array([not text for text in texts], dtype=bool)[codes]

    def _check_ids(self, column: str) -> None:
        values = self.frame[column]
        if (blank := self.blank(column)).any():
            raise InputError(f"{self.where(int(blank.argmax()))}: {column} is blank")
        if pd.api.types.is_float_dtype(values):
            rounded = np.asarray(values.abs() > _LARGEST_EXACT_FLOAT)
            self.reject(rounded, column, "too long for a float; keep ids as integers or text")
        elif self.textual and values.dtype != np.int64 and "E+" in "".join(values.to_numpy()):
            rounded = np.asarray(values.str.fullmatch(_ROUNDED_BY_A_SPREADSHEET), dtype=bool)
            self.reject(rounded, column, "an id that a spreadsheet has rounded; save ids as text")


def check_named(columns: Mapping[str, str] | None, tables: Mapping[str, Sequence[Table]]) -> None:
    """Refuse a name that is in none of the tables that it is given for. These go by their file."""
    for key, name in (columns or {}).items():
        file, role = file_and_role(key)
        meant = [table for kind in tables if file in (None, kind) for table in tables[kind]]
        if meant and not any(table.find(name) for table in meant):
            have = "; ".join(f"{table.name} has {table.listing()}" for table in meant)
            raise InputError(f"no column {name!r} to use as {role}: {have}")


def naming(role: str, column: str) -> str:
    """The option that gives a column this role, as it is typed in a shell.

    >>> naming("hour", "Count Time")
    "--column 'hour=Count Time'"
    """
    return f"--column {shlex.quote(f'{role}={column}')}"
