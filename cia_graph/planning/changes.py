"""Links that a user has closed or slowed, as an overlay on a fitted table."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.io.archive import Parts
from cia_graph.models.periods import DAY
from cia_graph.network.network import Network
from cia_graph.planning.clock import Clock


@dataclass(frozen=True, eq=False)
class Change:
    """Factors on some edges' costs, from one moment until another. An infinite one closes."""

    edges: Ints
    factors: Floats
    start: float = -math.inf
    end: float = math.inf

    @classmethod
    def read(
        cls, network: Network, clock: Clock, closed: Any, factors: Any, start: Any, end: Any
    ) -> Change:
        """From the arguments of ``RoutePlanner.with_changes``."""
        from cia_graph.io.records.link_values import links_in, links_table, numbers_in

        shut = links_in(links_table(() if closed is None else closed, "closed"), network).edges
        table = links_table({} if factors is None else factors, "factors", "factor")
        rows, slowed = links_in(table, network)
        values = numbers_in(table, ["factor"], positive=True)[rows]
        order = np.argsort(slowed, kind="stable")
        if len(again := order[1:][np.diff(slowed[order]) == 0]):
            raise InputError(f"{table.where(rows[again.min()])}: this link already has a factor")

        first, last = clock.read_one(start, "start"), clock.read_one(end, "end")
        if first >= last:
            raise InputError(f"the change would end at {clock.timestamp(last)}, before it starts")
        times = -math.inf if math.isnan(first) else first, math.inf if math.isnan(last) else last
        shut = np.unique(shut)
        return cls(np.r_[shut, slowed], np.r_[np.full(len(shut), np.inf), values], *times)

    @property
    def is_dated(self) -> bool:
        """Whether it starts or ends at some time."""
        return math.isfinite(self.start) or math.isfinite(self.end)


@dataclass(frozen=True, eq=False)
class Changes:
    """Every change that a planner has. Where they overlap, their factors multiply."""

    each: tuple[Change, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.each)

    def adding(self, change: Change) -> Changes:
        """These changes and one more."""
        return Changes((*self.each, change)) if len(change.edges) else self

    @cached_property
    def dated(self) -> tuple[Change, ...]:
        """The changes that have a start or an end."""
        return tuple(change for change in self.each if change.is_dated)

    def at(self, moment: float) -> list[Change]:
        """The dated changes that are in force at a moment. At any time, which is NaN, none is."""
        return [change for change in self.dated if change.start <= moment < change.end]

    def bear_on(self, moments: Floats) -> Mask:
        """Whether a dated change is in force within a day of each of these departures."""
        bears = np.zeros(len(moments), dtype=bool)
        for change in self.dated:
            bears |= (change.start < moments + DAY) & (moments < change.end)
        return bears

    def factors(self, n_edges: int, dated: Collection[Change] = ()) -> tuple[Floats, Mask]:
        """Each edge's factor and whether it is closed: for good, or by one of these ``dated``."""
        factors, closed = np.ones(n_edges), np.zeros(n_edges, dtype=bool)
        for change in self.each:
            if not change.is_dated or change in dated:
                shut = np.isinf(change.factors)
                closed[change.edges[shut]] = True
                factors[change.edges[~shut]] *= change.factors[~shut]
        return factors, closed

    def slowdowns(self, n_edges: int) -> tuple[Ints, Floats]:
        """For the walk: where each edge's rows begin, and rows of a factor, a start and an end."""
        rows = np.vstack(
            [
                np.column_stack(
                    np.broadcast_arrays(change.edges, change.factors, change.start, change.end)
                )
                for change in self.each
            ]
        )
        rows = rows[np.isfinite(rows[:, 1])]
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        return np.searchsorted(rows[:, 0], np.arange(n_edges + 1)), rows[:, 1:].copy()

    def summary(self, clock: Clock) -> list[dict[str, Any]]:
        """How many links each change closes and slows, and when, as JSON-ready values."""

        def time(moment: float) -> str | None:
            return str(clock.times(np.array([moment]))[0]) if math.isfinite(moment) else None

        return [
            {
                "closed": int(np.isinf(change.factors).sum()),
                "slowed": int(np.isfinite(change.factors).sum()),
            }
            | {"start": time(change.start), "end": time(change.end)}
            for change in self.each
        ]

    def pack(self) -> dict[str, Any]:
        """The arrays of a saved model."""
        return {
            f"changes/{place}/{name}": values
            for place, change in enumerate(self.each)
            for name, values in zip(
                _SAVED,
                (change.edges, change.factors, np.array([change.start, change.end])),
                strict=True,
            )
        }

    @classmethod
    def unpack(cls, n_changes: int, n_edges: int, parts: Parts) -> Changes:
        """The changes that ``pack`` gave."""
        each = []
        for place in range(n_changes):
            of_edges, of_factors, of_times = (f"changes/{place}/{name}" for name in _SAVED)
            edges = parts.take(of_edges, "i", below=n_edges)
            factors = parts.take(of_factors, "f", len(edges))
            start, end = parts.take(of_times, "f", 2).tolist()
            if not ((factors > 0).all() and start < end):
                raise ValueError("its changes are out of range")
            each.append(Change(edges, factors, start, end))
        return cls(tuple(each))


_SAVED = ("edges", "factors", "times")
NO_CHANGES = Changes()
