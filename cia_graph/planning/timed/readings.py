"""Readings as evidence: a score is one route at one moment, predicted from earlier days alone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from cia_graph.arrays import Mask
from cia_graph.io.archive import Parts
from cia_graph.io.records.records import Observations
from cia_graph.models.readings.costs import EdgePriors, ReadingCosts
from cia_graph.models.readings.profiles import Profiles
from cia_graph.network.network import Network
from cia_graph.planning.query import Query
from cia_graph.planning.spread import Correlation
from cia_graph.planning.timed.calibration import HeldOutTrips, TripKind
from cia_graph.planning.timed.evidence import check_same_scale
from cia_graph.planning.timed.history import History
from cia_graph.planning.timed.replay import LastingErrors, replayed
from cia_graph.planning.trips import DESCRIPTIONS, Trips

_SUMS = ("weight", "log_cost", "deviation", "ratio")


@dataclass(frozen=True, eq=False)
class ReadingModel:
    """Costs learned from readings, and what is needed to score more days.

    Attributes:
        costs: The edges' costs through the week.
        trips: The trips to calibrate on.
        lasting: How wrong the predictions of unmeasured edges are.
        correlations: Of the day's errors along a route, with the time unknown and with it known.
        moments_a_day: At how many moments of a day routes are scored.
        familiar: For each edge, whether a calibration route took it.
    """

    costs: ReadingCosts
    trips: Trips
    lasting: LastingErrors
    correlations: tuple[Correlation, Correlation]
    moments_a_day: int
    familiar: Mask
    name: Literal["observations"] = "observations"

    def held_out(
        self, network: Network, history: History, records: Observations
    ) -> dict[TripKind, HeldOutTrips]:
        """Routes at some moments of a day that the profiles have not seen."""
        sample = records.take(slice(None, None, 1 + len(records) // 10_000))
        levels = self.costs.priors.level[sample.edge]
        check_same_scale(records.name, np.log(sample.cost / levels))
        rng = np.random.default_rng(history.n_days)
        routes = replayed(
            network, history, self.costs, self.trips, records, self.moments_a_day, rng
        )
        return {
            kind: own.completed(self.correlations[kind.timed], self.lasting, rng)
            for kind, own in routes.items()
        }

    def adding(self, network: Network, history: History, records: Observations) -> Self:
        """The profiles with a new day in them."""
        profiles = self.costs.profiles.adding(records)
        return replace(self, costs=ReadingCosts(profiles, self.costs.priors))

    def kinds(self, query: Query, timed: bool) -> list[TripKind]:
        """Routes chosen as this query's are."""
        given = query.given_paths and self.trips.paths is not None
        return [TripKind("given" if given else query.objective, timed)]

    def subject(self, query: Query) -> str:
        """What the guarantee is about, in words."""
        chosen_for_paths = self.trips.kind == "paths" and not query.given_paths
        return f"trips on {DESCRIPTIONS['pairs' if chosen_for_paths else self.trips.kind]}"

    def failed_assumptions(self, query: Query) -> list[str]:
        """Each assumption that the readings or the query are seen to break."""
        failed = [] if self.costs.known.all() else list(self.lasting.failed_assumptions)
        if query.given_paths and self.trips.paths is None:
            failed.append("these paths were not chosen as those routes were")
        return failed

    def n_effective_edges(self) -> float:
        """How many independent edges show the error on an unmeasured edge."""
        return self.lasting.n_effective

    def pack(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What goes in a saved model's manifest, and the arrays."""
        profiles, lasting, trips = self.costs.profiles, self.lasting, self.trips
        about = {
            "trips": trips.kind,
            "correlations": [vars(own) for own in (*self.correlations, lasting.correlation)],
            "moments_a_day": self.moments_a_day,
            "n_effective_edges": min(lasting.n_effective, 1e300),
            "failed_assumptions": lasting.failed_assumptions,
        }
        arrays = {
            f"profiles/{name}": getattr(profiles, name) for name in ("edges", "counts", *_SUMS)
        }
        arrays |= {f"priors/{name}": values for name, values in vars(self.costs.priors).items()}
        arrays |= trips.pack()
        return about, arrays | {"lasting_scores": lasting.scores, "familiar": self.familiar}

    @classmethod
    def unpack(
        cls, network: Network, history: History, about: dict[str, Any], parts: Parts
    ) -> Self:
        """The model that ``pack`` described."""
        n, periods = network.n_edges, history.periods
        edges = parts.take("profiles/edges", "i", below=n)
        shape = (periods.n_kinds, periods.n_slots, len(edges))
        profiles = Profiles(
            periods,
            edges,
            parts.take("profiles/counts", "f", len(edges)),
            *(parts.take(f"profiles/{name}", "f").reshape(shape) for name in _SUMS),
        )
        names = ("level", "error", "peak", "variability")
        priors = EdgePriors(*(parts.take(f"priors/{name}", "f", n) for name in names))
        untimed, timed, of_levels = (
            Correlation(float(own["near"]), float(own["far"])) for own in about["correlations"]
        )
        lasting = LastingErrors(
            of_levels,
            parts.take("lasting_scores", "f"),
            float(about["n_effective_edges"]),
            tuple(map(str, about["failed_assumptions"])),
        )
        return cls(
            ReadingCosts(profiles, priors),
            Trips.unpack(network, about["trips"], 1, parts),
            lasting,
            (untimed, timed),
            int(about["moments_a_day"]),
            parts.take("familiar", "b", n),
        )
