"""The options that give readings over time, or whole journeys."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from cia_graph.cli.options import gathers, given, named_columns, optional, split_names
from cia_graph.cli.reading import Reading
from cia_graph.errors import InputError

if TYPE_CHECKING:
    from cia_graph.io.evidence.options import RecordOptions
    from cia_graph.network.network import Network

DayFirstOption = Annotated[
    bool | None, optional("Which comes first in 03/04/2024.", "", "--day-first/--month-first")
]


@dataclass(frozen=True)
class Records:
    """Where the timed records are, and how to read their times. Each field is an option.

    With records, ``--target`` and ``--unit`` describe their measured column and not a label of the
    network's. ``--column`` and ``--missing`` apply to both.
    """

    observations: Annotated[
        Path | None, optional("Readings: an edge, a time, and a cost or a speed.", "FILE")
    ] = None
    journeys: Annotated[
        Path | None, optional("Trips: a time, a total, and a path or both ends.", "FILE")
    ] = None
    timezone: Annotated[
        str | None, optional("The local clock's zone, such as Europe/Lisbon.", "NAME")
    ] = None
    day_first: DayFirstOption = None
    max_set_aside: Annotated[
        float | None,
        Option(min=0, max=1, metavar="SHARE", help="How many rows may be bad. By default 0.2."),
    ] = None

    def __bool__(self) -> bool:
        return self.observations is not None or self.journeys is not None

    def read(self, source: str | Path, reading: Reading) -> tuple[Network, dict[str, Any]]:
        """The network, and its records as the keyword arguments of ``RoutePlanner.fit``."""
        network = self.network(source, reading)
        return network, self.of(network, reading)

    def network(self, source: str | Path, reading: Reading) -> Network:
        """The network, read without the options that describe the records."""
        from cia_graph.io.tables.columns import ROLES

        if not self:
            if idle := [flag for flag in given(self) if flag != "--day-first"]:
                raise InputError(f"{idle[0]} goes with --observations or --journeys")
            return reading.read(source)
        for path in filter(None, (self.observations, self.journeys)):
            if not path.expanduser().exists():
                raise InputError(f"there is no file {path}")
        named = named_columns(reading.column).items()
        own = [f"{role}={name}" for role, name in named if role in ROLES]
        return replace(reading, target=None, unit=None, column=own).read(source)

    def of(self, network: Network, reading: Reading) -> dict[str, Any]:
        """The records of a network that is at hand, under the names that ``fit`` gives them."""
        if not self:
            return {}
        from cia_graph.io.evidence.journeys import read_journeys
        from cia_graph.io.evidence.observations import read_observations

        options, records = self._options(reading), dict[str, Any]()
        if self.observations is not None:
            records["observations"] = read_observations(self.observations, network, **options)
        if self.journeys is not None:
            records["journeys"] = read_journeys(self.journeys, network, **options)
        return records

    def _options(self, reading: Reading) -> RecordOptions:
        from cia_graph.io.evidence.columns import RECORD_ROLES
        from cia_graph.io.tables.columns import ROLES

        networks_alone = set(ROLES) - set(RECORD_ROLES)
        named = named_columns(reading.column).items()
        return {
            "target": reading.target,
            "unit": reading.unit,
            "missing": split_names(reading.missing),
            "columns": {role: name for role, name in named if role not in networks_alone},
            "timezone": self.timezone,
            "day_first": self.day_first,
            "max_set_aside": self.max_set_aside,
            "encoding": reading.encoding,
            "decimal": reading.decimal,
            "sheet": reading.sheet,
        }


reads_records = gathers("records", Records)
