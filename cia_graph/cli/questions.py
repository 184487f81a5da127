"""What a user asks about: places, files of them, times and deadlines."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from cia_graph.cli.options import optional
from cia_graph.errors import InputError

if TYPE_CHECKING:
    from cia_graph.cli.fitting import PlannerSource
    from cia_graph.cli.inputs import Reading
    from cia_graph.network.network import Network
    from cia_graph.planning.planner import RoutePlanner

DepartOption = Annotated[
    str | None, optional('When to leave, as in "2025-03-25 08:00". By default, any time.', "TIME")
]
ObjectiveOption = Annotated[
    Literal["cheapest", "reliable"], Option(help="reliable: the lowest upper bound.")
]
ConfidenceOption = Annotated[
    float | None, optional("Reach the level on this network with this chance.", "P")
]
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_POINT = re.compile(rf"[(\[]?\s*({_NUMBER})\s*,\s*({_NUMBER})\s*[)\]]?")
_QUANTITY = re.compile(rf"({_NUMBER})\s*([A-Za-z]+)\s*")


@dataclass(frozen=True)
class Questions:
    """The trips that ``route`` is asked about. Each field is an option."""

    source: Annotated[
        str | None, optional("A node, or X,Y with the longitude first.", "A", "--from")
    ] = None
    destination: Annotated[str | None, optional("The same, for the end.", "B", "--to")] = None
    pairs: Annotated[
        Path | None, optional("Many ends, as nodes or points; perhaps with depart.", "FILE")
    ] = None
    paths: Annotated[Path | None, optional("Paths of your own, as nodes or as edges.", "FILE")] = (
        None
    )
    depart: DepartOption = None
    arrive_by: Annotated[
        str | None, optional("Find the latest departure that is in time for this.", "TIME")
    ] = None

    @property
    def times(self) -> dict[str, str | None]:
        """The times as they were typed, under the planner's keywords."""
        return {"depart": self.depart, "arrive_by": self.arrive_by}

    def check(self, *, needed: bool) -> None:
        """Refuse more than one kind of question, or none where one is ``needed``."""
        n_kinds = sum(kind is not None for kind in (self.source, self.pairs, self.paths))
        if not needed <= n_kinds <= 1 or (self.source is None) != (self.destination is None):
            raise InputError("give --from and --to, or --pairs, or --paths")

    def read(self, planners: PlannerSource, reading: Reading, day_first: bool | None) -> Any:
        """The pairs or the paths, as the planner takes them; None if there are none."""
        check_times(self.times, timed=planners.timed, day_first=day_first)
        if self.source is not None and self.destination is not None:
            source = _place(planners.network, self.source, "source")
            return [(source, _place(planners.network, self.destination, "target"))]
        from cia_graph.io.records.pairs import read_pairs, read_path_table

        timed = planners.timed and self.depart is None and self.arrive_by is None
        how: dict[str, Any] = {"encoding": reading.encoding, "timed": timed, "day_first": day_first}
        if self.paths is not None:
            return read_path_table(self.paths, **how)
        return (
            None if self.pairs is None else read_pairs(self.pairs, decimal=reading.decimal, **how)
        )


def _place(network: Network, text: str, end: Literal["source", "target"]) -> Any:
    """The node of this name, or else the point ``X,Y``.

    A mistyped end is bad input here, where in a file of pairs it is one row's status.
    """
    if network.node_positions([text])[0] >= 0:
        return text
    if (point := _POINT.fullmatch(text.strip())) is None:
        raise InputError(f"node {text} is not in {network.name}")
    x, y = float(point[1]), float(point[2])
    network.nearest_nodes(x, y, end=end)
    return x, y


def check_times(texts: dict[str, str | None], *, timed: bool, day_first: bool | None) -> None:
    """Refuse times, given by their keywords, that no planner of this kind could use."""
    asked = {
        f"--{name.replace('_', '-')}": text for name, text in texts.items() if text is not None
    }
    if len(asked) > 1:
        raise InputError(f"give {' or '.join(asked)}, not both")
    for flag, text in asked.items():
        if not timed:
            raise InputError(
                f"{flag} needs a model fitted with --observations or --journeys: one label a link"
                " says nothing of the time of day"
            )
        _time(text, flag, "UTC", day_first)


def local_times(
    texts: dict[str, str | None], planner: RoutePlanner, day_first: bool | None
) -> dict[str, Any]:
    """The times that were given, on the planner's clock."""
    return {
        name: _time(
            text, f"--{name.replace('_', '-')}", planner.summary().get("timezone"), day_first
        )
        for name, text in texts.items()
        if text is not None
    }


def _time(text: str, flag: str, timezone: str | None, day_first: bool | None) -> Any:
    import numpy as np

    from cia_graph.io.records.times import NOT_A_TIME, parse_times

    (time,) = parse_times(text, timezone=timezone, day_first=day_first, name=flag)
    if np.isnat(time):
        raise InputError(f"{flag} is {text!r}, {NOT_A_TIME}")
    return time


def deadline_in(text: str, unit: str | None) -> float:
    """A deadline in the costs' own unit: a bare number, or a time such as ``1h 20min``.

    >>> deadline_in("23", None), deadline_in("1h 20min", "s"), deadline_in("90 s", "min")
    (23.0, 4800.0, 1.5)
    """
    from cia_graph.network.units import SECONDS, unit_named

    try:
        return float(text)
    except ValueError:
        parts = [(float(size), unit_named(name) or "") for size, name in _QUANTITY.findall(text)]
    if not parts or _QUANTITY.sub("", text) or any(name not in SECONDS for _, name in parts):
        raise InputError(f"--deadline is {text!r}; give a number, or a time such as 25min")
    if unit not in SECONDS:
        raise InputError(
            f"--deadline {text} needs costs that are known to be times: give a bare number in the"
            " costs' own unit, or name that with --unit when fitting"
        )
    return sum(size * SECONDS[name] for size, name in parts) / SECONDS[unit]
