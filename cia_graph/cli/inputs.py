"""The options that say how to read a network, and its readings, journeys or traces."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from cia_graph.choices import Snap
from cia_graph.cli.options import (
    DecimalOption,
    EncodingOption,
    SheetOption,
    gathers,
    given,
    named_columns,
    optional,
    split_names,
)
from cia_graph.cli.output import tell
from cia_graph.errors import InputError, warn

if TYPE_CHECKING:
    from cia_graph.io.records.records import RecordOptions
    from cia_graph.io.tables.table import Table
    from cia_graph.network.network import Network

_MOST_NAMED = 8


@dataclass(frozen=True)
class Reading:
    """How to read a network. Each field is an option of every command that ``reads_network``."""

    target: Annotated[
        str | None,
        optional(
            "The column of labels or of records' costs; for TNTP cost, volume or log-volume.",
            "NAME",
        ),
    ] = None
    labels: Annotated[Path | None, optional("Labels, by edge id or by ends.", "FILE")] = None
    nodes: Annotated[Path | None, optional("A table of nodes.", "FILE")] = None
    column: Annotated[
        list[str] | None,
        optional(
            "Name a column, as in from=A, or in one file, as in labels.id=A. May be repeated.",
            "ROLE=NAME",
        ),
    ] = None
    kind: Annotated[
        str | None, optional("What the label is: cost, volume, log-volume or signed.", "KIND")
    ] = None
    unit: Annotated[
        str | None, optional("The label's unit, such as s, min, km/h or mph.", "UNIT")
    ] = None
    length_unit: Annotated[
        str | None, optional("The unit of lengths: m, km, mi or ft.", "UNIT")
    ] = None
    missing: Annotated[
        list[str] | None,
        optional("A value that means unknown, such as -1. May be repeated.", "VALUE"),
    ] = None
    use: Annotated[
        str | None,
        optional("Whose roads to take: car (default), truck, bus, bike, walk or all.", "USE"),
    ] = None
    period: Annotated[str | None, optional("The time period of the labels.", "NAME")] = None
    group: Annotated[
        str | None,
        optional("A column shared by edges with one measurement, or both-directions.", "NAME"),
    ] = None
    undirected: Annotated[bool, Option("--undirected", help="Every row runs both ways.")] = False
    exclude: Annotated[list[str] | None, optional("Columns that are not features.", "A,B")] = None
    include: Annotated[list[str] | None, optional("Columns to use though set aside.", "A,B")] = None
    categorical: Annotated[list[str] | None, optional("Columns of codes.", "A,B")] = None
    geographic: Annotated[
        bool | None,
        optional("Whether x and y are longitude and latitude.", "", "--geographic/--projected"),
    ] = None
    encoding: EncodingOption = None
    decimal: DecimalOption = None
    sheet: SheetOption = None
    layer: Annotated[str | None, optional("The layer of a file that has several.", "NAME")] = None

    def read(self, source: str | Path) -> Network:
        """The network in a file or a folder, or with a public name."""
        from cia_graph.io.read import read_network

        options = vars(self).copy()
        options["columns"] = named_columns(options.pop("column"))
        for name in ("exclude", "include", "categorical", "missing"):
            options[name] = split_names(options[name])
        return read_network(source, **options)

    def table(self, file: str) -> Table:
        """A table about some links, such as their weights."""
        from cia_graph.io.records.link_values import table_of

        return table_of(file, file, encoding=self.encoding, decimal=self.decimal, sheet=self.sheet)


reads_network = gathers("reading", Reading)


DayFirstOption = Annotated[
    bool | None, optional("Which comes first in 03/04/2024.", "", "--day-first/--month-first")
]
StopOption = Annotated[
    float | None, optional("Standing still so long ends a trip. By default 300.", "SECONDS")
]
NoiseOption = Annotated[
    float | None, optional("The fixes' error. By default it is found from them.", "METRES")
]
StepOption = Annotated[
    float | None, optional("The time between a POLYLINE's points. By default 15.", "SECONDS")
]


@dataclass(frozen=True)
class Records:
    """Where the timed records are, and how to read their times. Each field is an option.

    With records, ``--target`` and ``--unit`` describe their measured column and not a label of the
    network's. ``--missing`` applies to both, and ``--column`` to each file that has the column.
    """

    observations: Annotated[
        Path | None, optional("Readings: an edge, a time, and a cost or a speed.", "FILE")
    ] = None
    journeys: Annotated[
        Path | None, optional("Trips: a time, a total, and a path or both ends.", "FILE")
    ] = None
    traces: Annotated[
        Path | None, optional("GPS fixes: a trip or a vehicle, a time, x and y. Or GPX.", "FILE")
    ] = None
    stop: StopOption = None
    noise: NoiseOption = None
    step: StepOption = None
    timezone: Annotated[
        str | None, optional("The local clock's zone, such as Europe/Lisbon.", "NAME")
    ] = None
    day_first: DayFirstOption = None
    max_set_aside: Annotated[
        float | None,
        Option(min=0, max=1, metavar="SHARE", help="How many rows may be bad. By default 0.2."),
    ] = None

    def __bool__(self) -> bool:
        return any(file is not None for file in (self.observations, self.journeys, self.traces))

    def read(
        self, source: str | Path, reading: Reading, jobs: int, snap: Snap = "node"
    ) -> tuple[Network, dict[str, Any]]:
        """The network, and its records as the keyword arguments of ``RoutePlanner.fit``."""
        network = self.network(source, reading)
        return network, self.of(network, reading, jobs, snap)

    def network(self, source: str | Path, reading: Reading) -> Network:
        """The network, read without the options that describe the records."""
        from cia_graph.io.tables.columns import RECORD_ROLES, ROLES, file_and_role
        from cia_graph.network.summary import empty_label

        if not self:
            if idle := [flag for flag in given(self) if flag != "--day-first"]:
                raise InputError(f"{idle[0]} goes with --observations or --journeys")
            if cause := empty_label(network := reading.read(source)):
                warn(cause)
            return network
        reading = self._split(reading)[0]
        for path in filter(None, (self.observations, self.journeys, self.traces)):
            if not path.expanduser().exists():
                raise InputError(f"there is no file {path}")
        for_network = []
        for key, name in named_columns(reading.column).items():
            file, role = file_and_role(key)
            if file in ("network", "labels") or (role in ROLES and role not in RECORD_ROLES):
                for_network.append(f"{key}={name}")
            elif role in ROLES and file in (None, "any"):  # It may be only in the records.
                for_network.append(f"any.{role}={name}")
        return replace(reading, target=None, unit=None, column=for_network).read(source)

    def of(
        self, network: Network, reading: Reading, jobs: int = -1, snap: Snap = "node"
    ) -> dict[str, Any]:
        """The records of a network that is at hand, under the names that ``fit`` gives them."""
        if not self:
            return {}
        from cia_graph.io.records.journeys import read_journeys
        from cia_graph.io.records.observations import read_observations

        reading, columns = self._split(reading)
        options, records = self._options(network, reading), dict[str, Any]()
        if self.observations is not None:
            records["observations"] = read_observations(self.observations, network, **options)
        if self.journeys is not None:
            records["journeys"] = read_journeys(self.journeys, network, snap=snap, **options)
        if self.traces is not None:
            from cia_graph.io.records.traces import journeys_of_traces

            records["journeys"] = journeys_of_traces(
                self.traces,
                network,
                n_jobs=jobs,
                progress=True,
                columns=columns,
                stop=self.stop,
                noise=self.noise,
                step=self.step,
                timezone=self.timezone,
                day_first=self.day_first,
                max_set_aside=self.max_set_aside,
                encoding=reading.encoding,
                decimal=reading.decimal,
                sheet=reading.sheet,
            )
        return records

    def _split(self, reading: Reading) -> tuple[Reading, dict[str, str]]:
        """How to read the other files, and the columns that are named for the traces."""
        if self.traces is None:
            if idle := [flag for flag in given(self) if flag in ("--stop", "--noise", "--step")]:
                raise InputError(f"{idle[0]} goes with --traces")
            return reading, {}
        if self.journeys is not None:
            raise InputError("give --journeys or --traces, not both")
        return split_trace_columns(reading)

    def _options(self, network: Network, reading: Reading) -> RecordOptions:
        from cia_graph.io.tables.columns import RECORD_ROLES, ROLES, file_and_role, matching

        columns = {}
        in_network = [name for roles in network.column_roles.values() for name in roles]
        for key, name in named_columns(reading.column).items():
            file, role = file_and_role(key)
            if file is None and role in ROLES and matching(in_network, name):
                key = f"any.{role}"  # The records need not have what the network has.
            if role in RECORD_ROLES or role not in ROLES:
                columns[key] = name
        return {
            "target": reading.target,
            "unit": reading.unit,
            "missing": split_names(reading.missing),
            "columns": columns,
            "timezone": self.timezone,
            "day_first": self.day_first,
            "max_set_aside": self.max_set_aside,
            "encoding": reading.encoding,
            "decimal": reading.decimal,
            "sheet": reading.sheet,
        }


reads_records = gathers("records", Records)


def role_with_unit(column: str, role: str, unit: str | None) -> str:
    """A column's role and unit. For speeds, ``unit`` is that of the times made of them."""
    from cia_graph.io.tables.columns import names_a_speed, unit_in

    if role in ("cost", "label") and names_a_speed(column):
        return f"{role}, as a speed" + (
            f" in {speed_unit}" if (speed_unit := unit_in(column)) else ""
        )
    return f"{role}, in {unit}" if unit else role


def tell_what_was_read(network: Network, records: Mapping[str, Any]) -> None:
    """The short form of ``info``: what gave each file's costs and times, and what was left."""
    files = [(read.name, read.column_roles, read.unit) for read in records.values()]
    files += [] if records else [(*file, network.unit) for file in network.column_roles.items()]
    for name, roles, unit in files:
        units = {"cost": unit, "label": unit}
        used = [
            f"{column} is the {role_with_unit(column, role, units.get(role))}"
            for column, role in roles.items()
            if role in ("cost", "label", "time", "arrival", "vehicle", "trip")
        ]
        unused = [column for column, role in roles.items() if role.startswith("not used")]
        if used and unused:
            more = f" and {len(unused) - _MOST_NAMED:,} more" if unused[_MOST_NAMED:] else ""
            left = ", ".join(unused[:_MOST_NAMED]) + more
            tell(f"{name}: {'; '.join(used)}. Not used: {left}; cia-graph info says why.")


def split_trace_columns(reading: Reading) -> tuple[Reading, dict[str, str]]:
    """How to read the other files, and the columns that are named for the traces."""
    from cia_graph.io.records.fix_columns import TRACE_ROLES

    named = named_columns(reading.column)
    keys = [key for key in named if key.removeprefix("traces.") in TRACE_ROLES]
    for_traces = {key: named.pop(key) for key in keys}
    return replace(reading, column=list(map("=".join, named.items()))), for_traces
