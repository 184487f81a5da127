"""The columns of a table of GPS fixes: whose each is, when it was taken, and where."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.errors import InputError
from cia_graph.io.records.time_columns import TimeColumns, require_time
from cia_graph.io.tables import cells
from cia_graph.io.tables.choosing import RivalColumnsError, group_alike, only_one
from cia_graph.io.tables.columns import NOT_USED, ROLE_NAMES, all_words, words
from cia_graph.io.tables.table import Table

LINE_NAMES = ("polyline", "points", "coordinates", "geom", "geometry", "wkt")
STAMP_LIST_NAMES = ("timestamps", "times", "coord_times")
TRACE_ROLES = ("trip", "vehicle", "polyline", "x", "y", "time", "hour")

# An id is headed by what it is of, and perhaps by a word for an id.
_OWNERS = {
    "vehicle": "vehicle|veh|taxi|cab|car|truck|van|bus|device|unit|asset|tracker"
    "|driver|courier|user",
    "trip": "trip|trace|track|trajectory|traj|journey|ride|order",
}
_ID = "id|ref|no|nr|num|number|code|name|label|key"
_HEADERS = {role: rf"(?:{owners}) ?(?:{_ID})?" for role, owners in _OWNERS.items()}
_HEADERS["vehicle"] += "|imei|vin|(?:licen[cs]e |number )?plate|registration|uid|tid"
# Without a word for an id, these are as often a unit of measure, or a heading in degrees.
_VAGUE = {"unit", "asset", "order", "user"}
_ID_HEADER = re.compile(r"(vehicle|trip)( ?(id|ref))?$")
# A time with one of these words is the trip's or the feed's, and not the fix's.
_NOT_OF_THE_FIX = {"start", "started", "begin", "depart", "departure", "origin", "aimed", "valid"}
_NOT_OF_THE_FIX |= {
    "expected",
    "scheduled",
    "end",
    "arrival",
    "header",
    "feed",
    "response",
    "frame",
}
_NOT_OF_THE_FIX |= {"server", "received", "created"}
_BRACKETS = re.compile(r"[\[\](),]|^\s*LINESTRING", re.IGNORECASE)


@dataclass(frozen=True)
class FixColumns:
    """The columns of a table of fixes. It has ``axes`` or a ``polyline``."""

    names: Mapping[str, str]
    time: TimeColumns
    axes: tuple[str, ...]
    polyline: str | None

    @classmethod
    def find(cls, table: Table, named: Mapping[str, str]) -> Self:
        """The columns of a table, beside those that the user ``named``."""
        axes, polyline = _place(table, named)
        if len(axes) < 2 and not polyline:
            raise InputError(_lacks_places(table))
        rest = table.without([*axes, *(table.find(name) for name in named.values())])
        found = {
            role: table.require(named[role]) if role in named else _owner(rest, role, not polyline)
            for role in ("vehicle", "trip")
        }
        names = {role: column for role, column in found.items() if column}
        # A bare id is a vehicle's if it repeats, and else the row's own.
        if not names and (bare := table.first_of(["id"])) and table.frame[bare].duplicated().any():
            names = {"vehicle": bare}
        time = require_time(table, named, None) if polyline else _time_of_fix(table, named)
        time.check_whole(table, [])
        return cls(names, time, axes, polyline)

    def roles(self, table: Table) -> dict[str, str]:
        """What each of the table's columns is taken for."""
        used = dict.fromkeys(self.time.names, "time") | dict(zip(self.axes, "xy", strict=False))
        used |= {self.polyline or "": "points"} | {name: role for role, name in self.names.items()}
        return {name: used.get(name, NOT_USED) for name in table.headers}


def one_fix_a_row(table: Table, named: Mapping[str, str]) -> Table:
    """A table with a line and a list of stamps in each row, in long form. Any other as it is."""
    line = _place(table, named)[1]
    names = [named["time"]] if "time" in named else [*STAMP_LIST_NAMES, "timestamp", "time"]
    if line is None or (column := table.first_of(names)) is None:
        return table
    stamps = [_stamps_in(cell) for cell in table.frame[column]]
    points = [numbers_in(cell) for cell in table.frame[line]]
    sizes = np.array([0 if line is None else len(line) // 2 for line in points])
    fits = sizes == list(map(len, stamps))
    if column not in STAMP_LIST_NAMES and not (fits & (sizes > 1)).any():
        return table
    table.reject(~fits, column, f"which has not one time for each point of {line}")
    rows = table.without([line]).take(np.repeat(np.arange(len(table)), sizes)).frame
    x, y = np.concatenate([line for line in points if line is not None]).reshape(-1, 2).T
    made = {column: [stamp for of_line in stamps for stamp in of_line], "x": x, "y": y}
    if "trip" not in named and _owner(table, "trip", False) is None:
        made["trip_id"] = rows[bare] if (bare := table.first_of(["id"])) else rows.index
    return replace(table, frame=rows.assign(**made))


def numbers_in(cell: Any) -> Floats | None:
    """The x and y of each point in a cell, one after another; None if it holds anything else."""
    try:
        if pd.api.types.is_list_like(cell):
            pairs = np.array([(x, y) for x, y in cell], dtype=float)
            return pairs.ravel() if np.isfinite(pairs).all() else None
        text = "" if pd.isna(cell) else str(cell)
        numbers = np.array(_BRACKETS.sub(" ", text).split(), dtype=float)
    except (TypeError, ValueError):
        return None
    # A list that is cut short, or has heights, has other than two numbers a point.
    n_points = text.count("]") - 1 if "[" in text else text.count(",") + bool(len(numbers))
    return numbers if len(numbers) == 2 * n_points and np.isfinite(numbers).all() else None


def _stamps_in(cell: Any) -> list[Any]:
    if pd.api.types.is_list_like(cell):
        return list(cell)
    text = "" if pd.isna(cell) else str(cell).strip("[](){} ")
    parts = text.split() if re.fullmatch(r"[\d. ]+", text) else re.split(r"[,;|]", text)
    return [part.strip(" '\"") for part in parts if part.strip()]


def _place(table: Table, named: Mapping[str, str]) -> tuple[tuple[str, ...], str | None]:
    """The columns of x and y, or else that of a list of points."""
    if "polyline" in named and (line := table.find(named["polyline"])):
        return (), line
    axes = tuple(filter(None, (_axis(table, axis, named) for axis in "xy")))
    return axes, table.first_of(LINE_NAMES) if len(axes) < 2 else None


def _axis(table: Table, axis: str, named: Mapping[str, str]) -> str | None:
    """The column of x or y: as named, by a known name, or the only one like ``gps_lat``."""
    if axis in named:
        return table.require(named[axis])
    telling = set(ROLE_NAMES[axis]) - {axis}
    like = [header for header in table.headers if telling & set(words(header))]
    return table.first_of(ROLE_NAMES[axis]) or (like[0] if len(like) == 1 else None)


def _lacks_places(table: Table) -> str:
    if table.headers[0] == "column 1":
        first = ", ".join(map(str, table.frame.iloc[0]))[:200]
        return (
            f"{table.name} has no header, and starts {first!r}. Name its columns by their places,"
            " as in --column vehicle=1 --column time=2 --column x=3 --column y=4, where x is the"
            " longitude"
        )
    return (
        f"{table.name} needs each fix's longitude and latitude, or a list of points; it has"
        f" {table.listing()}. Name them with --column x=NAME --column y=NAME"
    )


def _owner(table: Table, role: str, by_fix: bool) -> str | None:
    """The column of the vehicle's or the trip's id. ``by_fix`` says that a row is one fix."""
    spelt = {name: " ".join(all_words(name)) for name in table.headers}
    # A feed that was flattened has a path before the name, as in vehicle.trip.trip_id.
    nested = rf"(?:.* )?(?:{_OWNERS[role]}) ?(?:{_ID})"
    rivals = [
        name
        for name, text in spelt.items()
        if text not in _VAGUE and re.fullmatch(f"{_HEADERS[role]}|{nested}", text)
        if not table.blank(name).all()
    ]
    if role == "trip" and by_fix:
        rivals = [name for name in rivals if not _is_a_reading(table, name)]
    ids = [name for name in rivals if _ID_HEADER.search(spelt[name])]
    if ids:  # In GTFS-Realtime, vehicle.id may be the message's, and vehicle.vehicle.id is not.
        deepest = max(spelt[name].split().count(role) for name in ids)
        rivals = [name for name in ids if spelt[name].split().count(role) == deepest]
    return only_one(table, rivals, role, group_alike)


def _is_a_reading(table: Table, column: str) -> bool:
    """Whether a column "trip" is an odometer, as in OwnTracks, or "track" a heading."""
    values, text = cells.numbers(table.frame[column])
    if len(words(column)) > 1 or text.any():
        return False
    changes = len(table) > 3 and 2 * len(np.unique(values)) > len(table) + 1
    return bool(changes or (values % 1 > 0).any() or table.first_of(["tst"]))


def _time_of_fix(table: Table, named: Mapping[str, str]) -> TimeColumns:
    others = [name for name in table.headers if _NOT_OF_THE_FIX.intersection(all_words(name))]
    if others and "time" not in named:
        try:
            return require_time(table.without(others), named, None)
        except RivalColumnsError:
            raise
        except InputError:
            pass  # There is no other time, so one of those is the fix's after all.
    return require_time(table, named, None)
