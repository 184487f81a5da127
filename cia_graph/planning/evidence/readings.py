"""Readings as evidence: a score is one route at one moment, predicted from earlier days alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, Literal, Self

import numpy as np

from cia_graph.arrays import Ints, Mask
from cia_graph.conformal.cia import HeldOutSums
from cia_graph.errors import InputError
from cia_graph.io.archive import Parts
from cia_graph.io.records.records import Observations
from cia_graph.models.periods import Periods
from cia_graph.models.readings.costs import ReadingCosts
from cia_graph.models.readings.forecast import Forecaster
from cia_graph.network.network import Network
from cia_graph.planning.error_model import ErrorModel, TripErrors
from cia_graph.planning.evidence.live import checked_correction
from cia_graph.planning.evidence.replay import Replay, UnmeasuredErrors
from cia_graph.planning.evidence.timed_sums import ReplayedSums
from cia_graph.planning.evidence.trip_calibration import TripKind, check_same_scale
from cia_graph.planning.query import Query
from cia_graph.planning.saved_calibration import pack_errors, unpack_errors
from cia_graph.planning.table import Correction, CostTable
from cia_graph.planning.trips import DESCRIPTIONS, Trips
from cia_graph.planning.weighted_sums import SUBJECTS, SumKind


@dataclass(frozen=True, eq=False)
class ReadingModel:
    """Costs learned from readings, and what is needed to score more days.

    Attributes:
        costs: The edges' costs through the week.
        trips: The trips to calibrate on.
        unmeasured: How wrong the predictions of unmeasured edges are.
        completing: The error models by which the part of a route that was read stands for all of
            it: with the time unknown, with it known, and with live readings.
        moments_a_day: At how many moments of a day routes are scored.
        travelled: For each edge, whether a calibration route took it.
        forecaster: What turns live readings into a forecast, if the feed allows one.
        live_moments_a_day: At how many moments routes with live readings are scored. It is 0 in a
            file from before there were forecasters.
    """

    costs: ReadingCosts
    trips: Trips
    unmeasured: UnmeasuredErrors
    completing: tuple[ErrorModel, ...]
    moments_a_day: int
    travelled: Mask
    forecaster: Forecaster | None
    live_moments_a_day: int
    name: Literal["observations"] = "observations"

    def held_out(
        self, table: CostTable, records: Observations, share: float
    ) -> dict[TripKind, HeldOutSums]:
        """Routes and other sums at some moments of a day that the profiles have not seen."""
        sample = records.take(slice(None, None, 1 + len(records) // 10_000))
        levels = self.costs.priors.level[sample.edge]
        check_same_scale(records.name, np.log(sample.cost / levels))
        rng = np.random.default_rng(table.clock.n_days)
        replay = Replay(table, self.trips, records, rng)
        replay.plan_ahead(ceil(share * self.moments_a_day))
        if self.forecaster is not None:
            replay.plan_live(self.forecaster, records, ceil(share * self.live_moments_a_day))
        trips = {
            kind: replayed.completed(self.completing[kind.timed + kind.live], self.unmeasured, rng)
            for kind, replayed in replay.routes().items()
        }
        sums = {kind: held_out.sums() for kind, held_out in trips.items()}
        return sums | self.weighted_sums(replay.sums(), table.errors, rng)

    def weighted_sums(
        self, sums: Mapping[TripKind, ReplayedSums], errors: TripErrors, rng: np.random.Generator
    ) -> dict[TripKind, HeldOutSums]:
        """Replayed differences and totals, with the error of their unmeasured links added."""
        unmeasured = self.costs.known, self.unmeasured.scores
        return {
            kind: replayed.completed(errors, kind.timed, *unmeasured, rng)
            for kind, replayed in sums.items()
        }

    def adding(self, table: CostTable, records: Observations) -> Self:
        """The profiles with a new day in them."""
        profiles = self.costs.profiles.adding(records)
        return replace(self, costs=ReadingCosts(profiles, self.costs.priors))

    def correction(self, table: CostTable, readings: Observations, now: float | None) -> Correction:
        """Factors on the baseline profiles for the next hours, from the latest readings."""
        if self.forecaster is not None:
            return checked_correction(table, self.forecaster, readings, now)
        cause = "it was saved by an earlier release, and has no forecaster: fit it again"
        if self.live_moments_a_day:
            cause = (
                "its readings were too few or too far apart, or said nothing of the next ones: fit"
                " it on several days of a feed that reads each link at least every hour"
            )
        raise InputError(f"this planner cannot use live readings, since {cause}")

    def kinds(self, query: Query, timed: bool) -> list[TripKind]:
        """The calibration whose routes were chosen as this query's are."""
        if query.tour:
            return [TripKind("tour", timed)]
        given = query.given_paths and self.trips.paths is not None
        return [TripKind("given" if given else query.objective, timed)]

    def subject(self, query: Query) -> str:
        """What the guarantee is about, in words."""
        chosen_for_paths = self.trips.kind == "paths" and not query.given_paths
        return f"trips on {DESCRIPTIONS['pairs' if chosen_for_paths else self.trips.kind]}"

    def sums_subject(self, kind: SumKind) -> str:
        """What the guarantee of differences or totals is about, in words."""
        return SUBJECTS[kind]

    def failed_assumptions(self, query: Query) -> list[str]:
        """Each assumption that the readings or the query are seen to break."""
        failed = [] if self.costs.known.all() else list(self.unmeasured.failed_assumptions)
        if query.given_paths and self.trips.paths is None:
            failed.append("these paths were not chosen as those routes were")
        return failed

    def n_effective_edges(self) -> float:
        """The effective sample size behind the persistent error of unmeasured edges."""
        return self.unmeasured.n_effective

    def round_trips(self, query: Query) -> None:
        """None: a trip that ends where it starts drives no edge, and so needs no bound."""

    def pack(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What goes in a saved model's manifest, and the arrays."""
        (about, arrays), unmeasured = self.costs.pack(), self.unmeasured
        about |= {
            "trips": self.trips.kind,
            "errors": [pack_errors(model) for model in (unmeasured.model, *self.completing)],
            "moments_a_day": self.moments_a_day,
            "live_moments_a_day": self.live_moments_a_day,
            "n_effective_edges": min(unmeasured.n_effective, 1e300),
            "failed_assumptions": unmeasured.failed_assumptions,
        }
        if self.forecaster is not None:
            about["forecaster"], weights = self.forecaster.pack()
            arrays |= weights
        arrays |= self.trips.pack()
        return about, arrays | {"lasting_scores": unmeasured.scores, "familiar": self.travelled}

    @classmethod
    def unpack(
        cls, network: Network, periods: Periods, about: dict[str, Any], parts: Parts, factors: Ints
    ) -> Self:
        """The model that ``pack`` described."""
        of_levels, *completing = (unpack_errors(saved, factors) for saved in about["errors"])
        unmeasured = UnmeasuredErrors(
            of_levels,
            parts.take("lasting_scores", "f"),
            float(about["n_effective_edges"]),
            tuple(map(str, about["failed_assumptions"])),
        )
        return cls(
            ReadingCosts.unpack(network, periods, about, parts),
            Trips.unpack(network, about["trips"], 1, parts),
            unmeasured,
            tuple(completing),
            int(about["moments_a_day"]),
            parts.take("familiar", "b", network.n_edges),
            Forecaster.unpack(about["forecaster"], parts) if "forecaster" in about else None,
            int(about["live_moments_a_day"]),
        )
