"""Journeys as evidence: each is a calibration set as it stands, once its day is hidden."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.io.archive import Parts
from cia_graph.io.records.records import Journeys
from cia_graph.models.journeys.costs import PERIODS, JourneyCosts
from cia_graph.models.periods import days_of
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.network.routing import Router
from cia_graph.planning.query import Query
from cia_graph.planning.timed.calibration import HeldOutTrips, TripKind
from cia_graph.planning.timed.evidence import check_same_scale
from cia_graph.planning.timed.history import History
from cia_graph.planning.timed.totals import PeriodTable

MOST_SCORED_A_DAY = 1500


@dataclass(frozen=True, eq=False)
class JourneyModel:
    """Costs learned from journeys.

    Attributes:
        costs: The edges' costs through the week.
        has_paths: Whether the journeys' paths were known, or only their ends.
    """

    costs: JourneyCosts
    has_paths: bool
    name: Literal["journeys"] = "journeys"

    @property
    def familiar(self) -> Mask:
        """For each edge, whether a journey took it."""
        return self.costs.known

    def held_out(
        self, network: Network, history: History, records: Journeys
    ) -> dict[TripKind, HeldOutTrips]:
        """Each journey against the planner's route between its ends, and against its own path."""
        rng = np.random.default_rng(history.n_days)
        sample = np.sort(rng.permutation(len(records))[:MOST_SCORED_A_DAY])
        found = self.scored(network, history, records.take(sample))
        if (trips := found.get(TripKind("cheapest", True))) is not None:
            check_same_scale(records.name, trips.errors)
        return found

    def scored(
        self, network: Network, history: History, journeys: Journeys
    ) -> dict[TripKind, HeldOutTrips]:
        """The same for every one of these journeys, with its time known and with it unknown."""
        periods, days = history.periods_of(journeys.time), days_of(journeys.time)
        groups = [(True, int(period), periods == period) for period in np.unique(periods)]
        found = defaultdict(list)
        for timed, period, rows in [*groups, (False, PERIODS.any_time, periods >= 0)]:
            table = PeriodTable.of(self.costs, period, history.counts)
            router = Router(network, table.costs.centre)
            ends = journeys.sources[rows], journeys.targets[rows]
            paths = {TripKind("cheapest", timed): router.shortest_paths(*ends)}
            if self.has_paths and journeys.paths is not None:
                paths[TripKind("given", timed)] = journeys.paths.take(rows)
            for kind, own in paths.items():
                found[kind].append(_compared(table, own, journeys.cost[rows], days[rows]))
        return {kind: HeldOutTrips.concatenate(parts) for kind, parts in found.items()}

    def adding(self, network: Network, history: History, records: Journeys) -> Self:
        """The costs, moved towards a new day's journeys."""
        paths = records.paths
        if paths is None:
            router = Router(network, np.exp(self.costs.level))
            paths = router.shortest_paths(records.sources, records.targets)
        if not (kept := paths.lengths > 0).any():
            return self
        travelled, period = paths.take(kept).matrix(network.n_edges), PERIODS.of(records.time[kept])
        return replace(self, costs=self.costs.adding(travelled, period, records.cost[kept]))

    def kinds(self, query: Query, timed: bool) -> list[TripKind]:
        """Drivers' own paths, if those are known; and unless a path is given, drivers' ends."""
        given, chosen = TripKind("given", timed), TripKind("cheapest", timed)
        if not self.has_paths:
            return [chosen]
        # A chosen route favours the edges that were underestimated, and drivers' paths do not.
        return [given] if query.given_paths else [given, chosen]

    def subject(self, query: Query) -> str:
        """What the guarantee is about, in words."""
        if query.given_paths and self.has_paths:
            return "journeys like those recorded, along the paths that their drivers chose"
        return "journeys between ends like those recorded, by whichever way their drivers go"

    def failed_assumptions(self, query: Query) -> list[str]:
        """Each assumption that the query is seen to break."""
        if query.given_paths and not self.has_paths:
            return ["no journey's path was recorded, so these paths could not be calibrated on"]
        if query.objective == "reliable":
            return ["no driver is known to have taken the reliable route"]
        return []

    def n_effective_edges(self) -> float:
        """Held-out journeys take edges that were never driven, so those need no other sample."""
        return np.inf

    def pack(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What goes in a saved model's manifest, and the arrays."""
        costs = self.costs
        names = ("level", "patterns", "loadings", "overhead", "variability", "driven")
        return {"has_paths": self.has_paths}, {name: getattr(costs, name) for name in names}

    @classmethod
    def unpack(
        cls, network: Network, history: History, about: dict[str, Any], parts: Parts
    ) -> Self:
        """The model that ``pack`` described."""
        n = network.n_edges
        if history.periods != PERIODS:
            raise ValueError("its periods do not fit the rest")
        patterns = parts.take("patterns", "f").reshape(len(PERIODS), -1)
        costs = JourneyCosts(
            parts.take("level", "f", n),
            patterns,
            parts.take("loadings", "f").reshape(n, patterns.shape[1]),
            parts.take("overhead", "f", len(PERIODS)),
            parts.take("variability", "f", n),
            parts.take("driven", "f", n),
        )
        return cls(costs, bool(about["has_paths"]))


def _compared(table: PeriodTable, paths: Paths, cost: Floats, days: Ints) -> HeldOutTrips:
    """A journey that ends where it began has an empty route, and so no score."""
    kept = paths.lengths > 0
    totals = table.totals(paths.take(kept))
    return HeldOutTrips(totals, np.log(cost[kept] / totals.typical), days[kept])
