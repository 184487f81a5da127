"""Timed records, as the readers hand them on: cleaned, by position, and sorted by time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cia_graph.arrays import Floats, Ints, Mask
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
    """

    edge: Ints
    time: Times
    cost: Floats
    label: str = "cost"
    unit: str | None = None
    timezone: str | None = None
    name: str = "the observations"

    def __len__(self) -> int:
        return len(self.cost)

    def __repr__(self) -> str:
        return f"<Observations: {len(self):,} readings of {self.label}{_span(self.time)}>"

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

    def __len__(self) -> int:
        return len(self.cost)

    def __repr__(self) -> str:
        return f"<Journeys: {len(self):,} totals of {self.label}{_span(self.time)}>"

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
        )


def _span(times: Times) -> str:
    days = times.astype("datetime64[D]")
    return f", {days.min()} to {days.max()}" if len(days) else ""
