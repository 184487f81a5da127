"""What the engine needs of each kind of evidence: labels, readings or journeys."""

from __future__ import annotations

from typing import Any, Protocol

import pandas as pd

from cia_graph.conformal.guarantee import Guarantee
from cia_graph.network.network import Network
from cia_graph.planning.changes import NO_CHANGES, Changes
from cia_graph.planning.query import Bounds, Query
from cia_graph.planning.table import CostTable
from cia_graph.planning.trips import Trips
from cia_graph.planning.weighted_sums import SumKind, WeightedBounds


class Evidence(Protocol):
    """A network's fitted costs, with the calibration from held-out trips."""

    @property
    def network(self) -> Network:
        """The network that was fitted."""

    @property
    def table(self) -> CostTable:
        """Every edge's cost in every period."""

    @property
    def costing(self) -> CostTable:
        """The table that sums are costed on. Routes may be chosen on one that knows less."""

    @property
    def trips(self) -> Trips | None:
        """The trips that were calibrated on, if they were kept."""

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of the planner that was fitted, as far as they are kept."""

    def bounds(self, query: Query, timed: bool, changes: Changes = NO_CHANGES) -> Bounds:
        """Bounds that were calibrated on trips like this query's, with a departure or without."""

    def weighted_bounds(
        self, kind: SumKind, alpha: float, *, timed: bool, live: bool
    ) -> WeightedBounds | None:
        """Bounds that were calibrated on this kind of sums; None if the saved model has none."""

    def edges(self, alpha: float, start: float, changes: Changes) -> tuple[pd.DataFrame, Guarantee]:
        """One row for each edge, with its own interval, if it is entered at this moment."""

    def summary(self) -> dict[str, Any]:
        """What was fitted on, as JSON-ready values."""

    def updated(self, observations: Any, journeys: Any, *, progress: bool) -> Evidence:
        """The evidence with later records in it."""

    def live(self, readings: Any, now: Any) -> Evidence:
        """The evidence with its table corrected by the latest readings."""
