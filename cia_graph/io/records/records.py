"""Timed records, as the readers hand them on: cleaned, by position, and sorted by time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.io.tables.columns import RECORD_ROLES, check_roles, named_in
from cia_graph.io.tables.table import Table, check_named
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths

Times: TypeAlias = NDArray[np.datetime64]


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """Readings of single edges.

    Attributes:
        edge: The position of each reading's edge.
        time: When it was taken, to the second, on the local clock.
        cost: What the edge cost then; above zero.
        label: The cost's name.
        unit: The cost's unit, where it is known: ``"s"`` for seconds.
        timezone: The zone of the local clock, where it is known.
        name: The file, or what else to call the readings.
        column_roles: What each column of the file was taken for.
        set_aside: How many of its rows were set aside, for each reason.
    """

    edge: Ints
    time: Times
    cost: Floats
    label: str = "cost"
    unit: str | None = None
    timezone: str | None = None
    name: str = "the observations"
    column_roles: Mapping[str, str] = field(default_factory=dict)
    set_aside: Mapping[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cost)

    def __repr__(self) -> str:
        return f"<Observations: {len(self):,} readings of {self.label}{_span(self.time)}>"

    def summary(self) -> dict[str, Any]:
        """How many there are, on how many edges, when, and of what size."""
        return _summary(self, self.edge)

    def take(self, rows: Ints | Mask | slice) -> Self:
        """The readings at these positions, or under this mask."""
        return replace(self, edge=self.edge[rows], time=self.time[rows], cost=self.cost[rows])


@dataclass(frozen=True, eq=False, repr=False)
class Journeys:
    """Whole trips, each with one total.

    Attributes:
        time: When each journey left, to the second, on the local clock.
        cost: Its total; above zero.
        sources: The position of its first node.
        targets: The position of its last node, which for a round trip is the first.
        paths: The edges that it took, which may repeat; None if only the ends are known.
        label: The cost's name.
        unit: The cost's unit, where it is known: ``"s"`` for seconds.
        timezone: The zone of the local clock, where it is known.
        name: The file, or what else to call the journeys.
        column_roles: What each column of the file was taken for.
        spots: If the ends were put on roads, a row with the positions of each journey's two.
            ``sources`` and ``targets`` are then the nearer nodes.
        points: If the ends were coordinates, a row with each journey's four.
        set_aside: How many of the file's rows were set aside, for each reason.
    """

    time: Times
    cost: Floats
    sources: Ints
    targets: Ints
    paths: Paths | None = None
    label: str = "cost"
    unit: str | None = None
    timezone: str | None = None
    name: str = "the journeys"
    column_roles: Mapping[str, str] = field(default_factory=dict)
    spots: Ints | None = None
    points: Floats | None = None
    set_aside: Mapping[str, int] = field(default_factory=dict)

    @property
    def ends(self) -> tuple[Ints, Ints]:
        """The positions that each journey is routed from and to."""
        return (
            (self.sources, self.targets)
            if self.spots is None
            else (self.spots[:, 0], self.spots[:, 1])
        )

    def __len__(self) -> int:
        return len(self.cost)

    def __repr__(self) -> str:
        return f"<Journeys: {len(self):,} totals of {self.label}{_span(self.time)}>"

    def summary(self) -> dict[str, Any]:
        """How many there are, over how many edges if that is known, when, and of what size."""
        return _summary(self, None if self.paths is None else self.paths.edges)

    def take(self, rows: Ints | Mask | slice) -> Self:
        """The journeys at these positions, or under this mask."""
        rows = np.arange(len(self))[rows]
        return replace(
            self,
            time=self.time[rows],
            cost=self.cost[rows],
            sources=self.sources[rows],
            targets=self.targets[rows],
            paths=None if self.paths is None else self.paths.take(rows),
            spots=None if self.spots is None else self.spots[rows],
            points=None if self.points is None else self.points[rows],
        )


def _summary(records: Observations | Journeys, edges: Ints | None) -> dict[str, Any]:
    first, last = (str(time).replace("T", " ") for time in (records.time.min(), records.time.max()))
    spread = np.quantile(records.cost, [0, 0.5, 1]).tolist()
    return {
        "count": len(records),
        "edges": None if edges is None else int(np.count_nonzero(np.bincount(edges))),
        "first": first,
        "last": last,
        "timezone": records.timezone,
        "label": records.label,
        "unit": records.unit,
        "set_aside": dict(records.set_aside),
    } | dict(zip(("min", "median", "max"), spread, strict=True))


def _span(times: Times) -> str:
    days = times.astype("datetime64[D]")
    return f", {days.min()} to {days.max()}" if len(days) else ""


class RecordOptions(TypedDict, total=False):
    """How to read a table of readings or journeys. None is needed for a plain file.

    Attributes:
        target: The column of the cost or the speed.
        unit: That column's unit, such as ``"min"`` or ``"km/h"``, if its header does not say.
        missing: Values that stand for no measurement, such as ``[-1, 9999]``.
        columns: Columns whose names are not recognised, by role, as ``{"time": "seen"}``.
        timezone: The zone of the local clock, such as ``"Europe/Lisbon"``. Unix times, and times
            with a zone of their own, are converted to it.
        day_first: Whether 03/04/2024 is in April, where no other date settles that.
        max_set_aside: The share of rows that may be set aside as unusable; by default 0.2.
        encoding: A text file's encoding.
        decimal: The decimal mark, where it is in doubt.
        sheet: The sheet of a workbook.
    """

    target: str | None
    unit: str | None
    missing: Sequence[str | float]
    columns: Mapping[str, str] | None
    timezone: str | None
    day_first: bool | None
    max_set_aside: float | None
    encoding: str | None
    decimal: str | None
    sheet: str | None


def check_arguments(network: object, options: RecordOptions) -> None:
    """Refuse what is no network, and a keyword or a role that does not exist."""
    if not isinstance(network, Network):
        raise InputError(f"the second argument must be a Network, not {type(network).__name__}")
    if unknown := options.keys() - RecordOptions.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    check_roles(options.get("columns"), RECORD_ROLES)
    if not 0 <= (share := options.get("max_set_aside") or 0) <= 1:
        raise InputError(f"max_set_aside is a share from 0 to 1, not {share}")


def options_for_file(table: Table, file: str, options: RecordOptions) -> RecordOptions:
    """The options with just the columns that are named for this file, each under its role."""
    check_named(options.get("columns"), {file: [table]})
    named = named_in(file, options.get("columns")).items()
    return options | {"columns": {role: name for role, name in named if table.find(name)}}
