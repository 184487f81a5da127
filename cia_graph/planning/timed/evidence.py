"""Readings or journeys, as the planner sees them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal, Protocol, Self

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Mask
from cia_graph.errors import DataWarning, InputError, warn
from cia_graph.models.periods import WeeklyCosts
from cia_graph.network.network import Network
from cia_graph.network.units import SECONDS
from cia_graph.planning.query import Query
from cia_graph.planning.table import EdgeTable
from cia_graph.planning.timed.bounds import TripBounds
from cia_graph.planning.timed.calibration import HeldOutTrips, TripCalibration, TripKind
from cia_graph.planning.timed.history import History, Records, day_starts
from cia_graph.planning.timed.totals import PeriodTable
from cia_graph.progress import track

# Tables are quick to make again, and a large network cannot keep one for every period.
MOST_CACHED_EDGES = 10_000_000


class RecordModel(Protocol):
    """All that differs between readings and journeys."""

    @property
    def name(self) -> Literal["observations", "journeys"]:
        """The argument that gave the records."""

    @property
    def costs(self) -> WeeklyCosts:
        """The edges' costs through the week."""

    @property
    def familiar(self) -> Mask:
        """For each edge, whether the trips that were calibrated on went there."""

    def held_out(
        self, network: Network, history: History, records: Any
    ) -> Mapping[TripKind, HeldOutTrips]:
        """Trips on a day that the model has not seen."""

    def adding(self, network: Network, history: History, records: Any) -> Self:
        """The model with that day in it."""

    def kinds(self, query: Query, timed: bool) -> list[TripKind]:
        """The trips that answer a query. The interval is to hold for each kind."""

    def subject(self, query: Query) -> str:
        """What the guarantee is about, in words."""

    def failed_assumptions(self, query: Query) -> list[str]:
        """Each assumption that the records or the query are seen to break."""

    def n_effective_edges(self) -> float:
        """How many independent edges show the error on an unknown edge."""

    def pack(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What goes in a saved model's manifest, and the arrays."""


@dataclass(frozen=True, eq=False)
class TimedEvidence:
    """A model of costs through the week, and how far held-out trips fell from it."""

    network: Network
    history: History
    model: RecordModel
    calibrations: Mapping[TripKind, TripCalibration]
    method: str
    seed: int
    _tables: dict[int, PeriodTable] = field(default_factory=dict, init=False, repr=False)

    def period_table(self, period: int) -> PeriodTable:
        """The costs in one period."""
        if period not in self._tables:
            if len(self._tables) * self.network.n_edges > MOST_CACHED_EDGES:
                self._tables.clear()
            self._tables[period] = PeriodTable.of(self.model.costs, period, self.history.counts)
        return self._tables[period]

    @property
    def unit(self) -> str | None:
        """The unit of the records, if it is known."""
        return self.history.unit

    def table(self, period: int) -> EdgeTable:
        """The table on which routes are chosen."""
        return self.period_table(period).routing

    def bounds(self, query: Query, period: int) -> TripBounds:
        """Bounds that were calibrated on routes chosen as this query's will be."""
        return TripBounds(self, query, period)

    def edges(self, alpha: float, period: int) -> pd.DataFrame:
        """One row for each edge, with the interval that a route of that edge alone would get."""
        return self.bounds(Query(alpha, "both", "cheapest", None, given_paths=True), period).edges()

    def summary(self) -> dict[str, Any]:
        """The records and how they were cut up, as JSON-ready values."""
        history = self.history
        return {
            "evidence": self.model.name,
            "label": history.label,
            "unit": history.unit,
            "measured": int(self.model.costs.known.sum()),
            "records": int(history.counts.sum()),
            "days": history.n_days,
            "first": str(history.first),
            "last": str(history.last),
            "timezone": history.timezone,
            "period_minutes": history.periods.slot_seconds // 60,
        }

    def updated(self, records: Records, *, progress: bool) -> TimedEvidence:
        """With later records taken in. Each day is scored first, and only then learned from."""
        records, evidence = self._new_among(records), self
        days = [slice(*ends) for ends in pairwise(day_starts(records.time))]
        for rows in track(days, "Updating", total=len(days), show=progress):
            day, known = records.take(rows), (evidence.network, evidence.history)
            trips = evidence.model.held_out(*known, day)
            evidence = replace(
                evidence,
                history=evidence.history.adding(day.time),
                model=evidence.model.adding(*known, day),
                calibrations={
                    kind: calibration.adding(trips[kind]) if kind in trips else calibration
                    for kind, calibration in evidence.calibrations.items()
                },
                # What a symmetric split proved was about the model as it was.
                method="folds",
            )
        return evidence

    def _new_among(self, records: Records) -> Records:
        """The records after the last one taken in, in the model's unit."""
        history, cost = self.history, records.cost
        if records.unit in SECONDS and history.unit in SECONDS:
            cost = cost * SECONDS[records.unit] / SECONDS[history.unit]
        elif None not in (records.unit, history.unit) and records.unit != history.unit:
            raise InputError(f"{records.name}: costs in {records.unit}, not in {history.unit}")
        new = records.time > history.last
        last = pd.Timestamp(history.last)
        if not new.any():
            raise InputError(
                f"{records.name}: nothing is later than {last}, which the model already has;"
                " to add earlier days, fit again"
            )
        if not new.all():
            warn(
                f"{records.name}: {(~new).sum():,} of {len(new):,} rows are left out, since the"
                f" model already has the days up to {last}",
                DataWarning,
            )
        return replace(records, cost=cost).take(new)


def check_same_scale(name: str, errors: Floats) -> None:
    """Refuse new records that look to be in another unit, by the logarithms of their errors."""
    if len(errors) and not 0.1 < (ratio := float(np.exp(np.median(errors)))) < 10:
        raise InputError(
            f"{name}: the costs are typically {ratio:.3g} times what the model expects."
            " If they are in another unit, name it; if traffic has changed so much, fit again"
        )
