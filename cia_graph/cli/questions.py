"""What the commands that answer share: places, times, deadlines, and live readings."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from cia_graph.cli.inputs import Reading, Records
from cia_graph.cli.options import gathers, optional
from cia_graph.errors import EmptyTableError, InputError

if TYPE_CHECKING:
    from cia_graph.network.network import Network
    from cia_graph.planning.planner import RoutePlanner

FromOption = Annotated[
    str, Option("--from", metavar="A", help="A node, or X,Y with the longitude first.")
]
ToOption = Annotated[str, Option("--to", metavar="B", help="The same, for the end.")]
DepartOption = Annotated[
    str | None,
    optional('When to leave, as in "2025-03-25 08:00". By default, any time, or now.', "TIME"),
]
ObjectiveOption = Annotated[
    Literal["cheapest", "reliable"], Option(help="reliable: the lowest upper bound.")
]
ConfidenceOption = Annotated[
    float | None, optional("Reach the level on this network with this chance.", "P")
]
NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_POINT = re.compile(rf"[(\[]?\s*({NUMBER})\s*,\s*({NUMBER})\s*[)\]]?")
_QUANTITY = re.compile(rf"({NUMBER})\s*([A-Za-z]+)\s*")


@dataclass(frozen=True)
class Feed:
    """What the roads are doing. Each field is an option of every command that ``takes_feed``."""

    live: Annotated[
        Path | None, optional("The latest readings, in any form that fit takes.", "FILE")
    ] = None
    now: Annotated[
        str | None, optional("The time. By default, the end of the last reading.", "TIME")
    ] = None

    def check(self, *, timed: bool, day_first: bool | None) -> None:
        """Refuse what could not work, before any long fit."""
        if self.live is None:
            if self.now is not None:
                raise InputError("--now goes with --live; for the usual traffic, give --depart")
            return
        if not timed:
            raise InputError(
                "--live needs a model fitted with --observations: one label a link says nothing of"
                " how traffic changes"
            )
        if not self.live.expanduser().exists():
            raise InputError(f"there is no file {self.live}")
        check_times({"now": self.now}, timed=True, day_first=day_first)

    def applied_to(
        self, planner: RoutePlanner, reading: Reading, day_first: bool | None
    ) -> RoutePlanner:
        """The planner with these readings, if there are any."""
        if self.live is None:
            return planner
        import pandas as pd

        records = Records(self.live, timezone=planner.summary()["timezone"], day_first=day_first)
        try:
            readings = records.of(planner.network, reading)["observations"]
        except EmptyTableError:  # A feed may fall silent.
            if self.now is None:
                raise InputError(
                    f"{self.live} has no readings to tell the time by: add --now"
                ) from None
            readings = pd.DataFrame()
        return planner.live(readings, **local_times({"now": self.now}, planner, day_first))


takes_feed = gathers("feed", Feed)


def place_in(network: Network, text: str, end: Literal["source", "target"]) -> Any:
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
