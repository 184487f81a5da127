"""Journeys as evidence: each is a calibration set as it stands, once its day is hidden."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NoReturn, Self

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.choices import Snap
from cia_graph.conformal.cia import HeldOutSums
from cia_graph.conformal.scores import Scores
from cia_graph.errors import InputError
from cia_graph.io.archive import Parts
from cia_graph.io.records.records import Journeys, Observations
from cia_graph.models.journeys.costs import PERIODS, JourneyCosts
from cia_graph.models.journeys.stretches import Stretches
from cia_graph.models.periods import Periods, days_of
from cia_graph.network.network import Network
from cia_graph.network.routing import Router
from cia_graph.planning.choice import TripChooser
from cia_graph.planning.clock import nearest_ticks
from cia_graph.planning.error_model import TripErrors
from cia_graph.planning.evidence.timed_sums import of_journeys
from cia_graph.planning.evidence.trip_calibration import (
    Choice,
    HeldOutTrips,
    TripKind,
    check_same_scale,
)
from cia_graph.planning.query import Query
from cia_graph.planning.saved_calibration import pack_scores, unpack_scores
from cia_graph.planning.table import CostTable
from cia_graph.planning.weighted_sums import SumKind

# A day's journeys share its traffic, so scoring more would only crowd out earlier days.
MOST_SCORED_A_DAY = 1500


@dataclass(frozen=True, eq=False)
class JourneyModel:
    """Costs learned from journeys.

    Attributes:
        costs: The edges' costs through the week.
        has_paths: Whether the journeys' paths were known, or only their ends.
        round_trip_costs: The costs of some journeys that ended where they began.
        snap: Where their ends were put, as those of later journeys then are.
        has_points: Whether those were coordinates. If so, they were scored with the other snap too.
    """

    costs: JourneyCosts
    has_paths: bool
    round_trip_costs: Scores
    name: Literal["journeys"] = "journeys"
    snap: Snap = "node"
    has_points: bool = False

    @property
    def travelled(self) -> Mask:
        """For each edge, whether a journey took it."""
        return self.costs.known

    def held_out(
        self, table: CostTable, records: Journeys, share: float
    ) -> dict[TripKind, HeldOutSums]:
        """Each journey's residual, against its recorded path and against the planner's route."""
        rng = np.random.default_rng(table.clock.n_days)
        sample = np.sort(rng.permutation(len(records))[: math.ceil(share * MOST_SCORED_A_DAY)])
        found = self.scored(table, records.take(sample))
        check_same_scale(records.name, found[TripKind("cheapest", True)].errors)
        sums = {kind: trips.sums() for kind, trips in found.items()}
        return sums | self.weighted_sums(found, table.errors, rng)

    def weighted_sums(
        self, trips: Mapping[TripKind, HeldOutTrips], errors: TripErrors, rng: np.random.Generator
    ) -> dict[TripKind, HeldOutSums]:
        """Differences and totals of held-out journeys.

        Paths are compared as they were driven, if that is known. A demand is routed by the planner.
        """
        choices: dict[SumKind, Choice] = {
            "difference": "given" if self.has_paths else "cheapest",
            "total": "cheapest",
        }
        return {
            TripKind(kind, timed): of_journeys(
                trips[TripKind(choice, timed)], kind, errors, timed, rng
            )
            for kind, choice in choices.items()
            for timed in (True, False)
        }

    def scored(self, table: CostTable, journeys: Journeys) -> dict[TripKind, HeldOutTrips]:
        """The residuals of all these journeys, predicted with their departure and without."""
        chooser, found = TripChooser(table), {}
        moments = table.clock.with_data(table.clock.moments(journeys.time))
        for timed in (True, False):
            rows = np.flatnonzero(~np.isnan(moments)) if timed else np.arange(len(journeys))
            sampled = journeys.take(rows)
            starts = moments[rows] if timed else np.full(len(rows), np.nan)
            paths = {TripKind("cheapest", timed): chooser.choose(*sampled.ends, starts, None)}
            if self.has_points and sampled.points is not None:
                # A route from the road is longer on average, since it cannot choose its first link.
                ends = _ends_at(
                    table.network, sampled.points, "road" if self.snap == "node" else "node"
                )
                paths[TripKind("other snap", timed)] = chooser.choose(*ends, starts, None)
            if self.has_paths and sampled.paths is not None:
                paths[TripKind("given", timed)] = sampled.paths.stored_as(np.int64)
            for kind, driven in paths.items():
                # A journey that ends where it began has an empty route, and so no score.
                kept = driven.lengths > 0
                ticks = nearest_ticks(starts[kept]) if timed else None
                days = days_of(sampled.time[kept])
                trips = HeldOutTrips.predicted(table, driven.take(kept), ticks, days)
                found[kind] = replace(
                    trips, errors=np.log(sampled.cost[kept] / trips.totals.typical)
                )
        return found

    def adding(self, table: CostTable, records: Journeys) -> Self:
        """The model with its link costs moved towards a new day's journeys."""
        paths, level = records.paths, np.exp(self.costs.level)
        if paths is None:
            paths = Router(table.network, level).shortest_paths(*records.ends)
        if not (kept := paths.lengths > 0).any():
            return self
        records, periods = records.take(kept), table.clock.periods
        stretches = Stretches.of(records, paths.take(kept), level, periods, table.unit_seconds)
        return replace(self, costs=self.costs.adding(stretches, records.cost))

    def correction(self, table: CostTable, readings: Observations, now: float | None) -> NoReturn:
        """Refuse live readings: journeys do not show how a link's delay persists."""
        raise InputError(
            "this planner was fitted on journeys, so it cannot use live readings: fit on"
            " observations, from which it learns how today's traffic carries on"
        )

    def round_trips(self, query: Query) -> Scores | None:
        """The recorded costs of round trips, which no route explains, so they bound each other.

        With too few for the level, such a trip is an empty route, and the guarantee leaves it out.
        """
        is_journey = query.whole_trip and not query.given_paths
        is_enough = math.isfinite(self.round_trip_costs.upper(query.alpha))
        return self.round_trip_costs if is_journey and is_enough else None

    def kinds(self, query: Query, timed: bool) -> list[TripKind]:
        """The calibrations that a query needs: by recorded paths, by ends, or both."""
        given, chosen = TripKind("given", timed), TripKind("cheapest", timed)
        if self.has_points and query.snap != self.snap:
            return [TripKind("other snap", timed)]
        if not self.has_paths:
            return [chosen]
        # A chosen route favours the edges that were underestimated, and drivers' paths do not.
        return [given] if query.given_paths else [given, chosen]

    def subject(self, query: Query) -> str:
        """What the guarantee is about, in words."""
        if query.given_paths and self.has_paths:
            return "journeys like those recorded, along the paths that their drivers chose"
        ends = "ends" if self.round_trips(query) else "two different ends"
        return f"journeys between {ends} like those recorded, by whichever way their drivers go"

    def sums_subject(self, kind: SumKind) -> str:
        """What the guarantee of differences or totals is about, in words."""
        if kind == "total":
            return "totals of journeys like those recorded, which leave at about one time"
        return "differences between two drivers' journeys, which leave at about one time"

    def failed_assumptions(self, query: Query) -> list[str]:
        """Each assumption that the query is seen to break."""
        if query.given_paths and not self.has_paths:
            return ["no journey's path was recorded, so these paths could not be calibrated on"]
        if query.snap == "road" and not (self.has_paths or self.has_points):
            return ["the journeys are known only by their nodes, and this trip starts on a road"]
        if query.objective == "reliable":
            return ["no driver is known to have taken the reliable route"]
        return []

    def n_effective_edges(self) -> float:
        """Infinite, since held-out journeys already include edges that were never driven."""
        return np.inf

    def pack(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What goes in a saved model's manifest, and the arrays."""
        costs = self.costs
        names = ("level", "patterns", "loadings", "overhead", "variability", "driven")
        arrays = {name: getattr(costs, name) for name in names}
        round_trips = pack_scores(self.round_trip_costs, arrays, "round_trips/")
        return {
            "has_paths": self.has_paths,
            "round_trips": round_trips,
            "snap": self.snap,
            "has_points": self.has_points,
        }, arrays

    @classmethod
    def unpack(
        cls, network: Network, periods: Periods, about: dict[str, Any], parts: Parts, factors: Ints
    ) -> Self:
        """The model that ``pack`` described."""
        n = network.n_edges
        if periods != PERIODS:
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
        if (
            not (np.abs(costs.level) < np.log(np.finfo(float).max)).all()
            or not (costs.driven >= 0).all()
        ):
            raise ValueError("its levels are out of range")
        round_trips = unpack_scores(about["round_trips"], parts, "round_trips/")
        snap: Snap = "road" if about.get("snap") == "road" else "node"
        has_paths, has_points = bool(about["has_paths"]), bool(about.get("has_points"))
        return cls(costs, has_paths, round_trips, snap=snap, has_points=has_points)


def _ends_at(network: Network, points: Floats, snap: Snap) -> tuple[Ints, Ints]:
    """The positions of some journeys' ends."""
    from cia_graph.network.nearest import positions_of

    sources = positions_of(network, points[:, 0], points[:, 1], "source", snap)[0]
    return sources, positions_of(network, points[:, 2], points[:, 3], "target", snap)[0]
