"""Intervals for trips in one period, under one query."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.conformal.rank import scores_needed
from cia_graph.errors import InputError
from cia_graph.network.paths import Paths, PathTrees
from cia_graph.planning.choice import RiskAversion
from cia_graph.planning.evidence import RouteIntervals
from cia_graph.planning.query import Query
from cia_graph.planning.route import with_guarantee
from cia_graph.planning.timed.claims import guarantee
from cia_graph.planning.timed.totals import CORRELATION, TripTotals

if TYPE_CHECKING:
    from cia_graph.planning.timed.evidence import TimedEvidence

# The records are not kept, so reliable routes are calibrated once, and chosen alike at every α.
AVERSION = RiskAversion(1.5, CORRELATION)


class TripBounds:
    """Gives paths their intervals. All that does not depend on the path is done once, here."""

    def __init__(self, evidence: TimedEvidence, query: Query, period: int) -> None:
        if query.confidence is not None:
            raise InputError(f"confidence is for one label a link, not for {evidence.model.name}")
        self._evidence, self.query, self._period = evidence, query, period
        self.aversion = AVERSION if query.objective == "reliable" else None
        model, timed = evidence.model, period != evidence.history.periods.any_time
        self._calibrations = [evidence.calibrations[kind] for kind in model.kinds(query, timed)]
        self._unknown = ~model.costs.known
        tail = query.alpha / 2 if query.side == "both" else query.alpha
        self._reaches = [
            (own.scores.lower(tail) if query.side == "both" else -math.inf, own.scores.upper(tail))
            for own in self._calibrations
        ]
        self._bounds_unknown = model.n_effective_edges() >= scores_needed(tail)
        fewest = min((own.scores for own in self._calibrations), key=lambda s: s.n_effective)
        self.guarantee = guarantee(evidence, query, timed, fewest, tail)

    def intervals(self, paths: Paths | PathTrees) -> RouteIntervals:
        """The figures of each path."""
        totals, unknown = self._totals(paths), paths.sum(self._unknown).astype(np.int64)
        estimate, lower, upper = self._ends(totals, unknown)
        strange = 2 * paths.sum(self._evidence.model.familiar) < totals.lengths
        unusual = strange | self._calibrations[0].is_unusual(totals.lengths)
        return RouteIntervals(estimate, lower, upper, unknown, unusual & (totals.lengths > 0))

    def interval(self, edges: Ints) -> tuple[float, float, float, int, bool]:
        """The same for one path."""
        estimate, lower, upper, unknown, unusual = self.intervals(Paths.from_lists([edges]))
        return estimate.item(), lower.item(), upper.item(), unknown.item(), unusual.item()

    def chance_within(self, paths: Paths, deadline: Floats) -> Floats:
        """The chance that a path costs at most a deadline."""
        totals = self._totals(paths)
        chance = np.min([own.chance_within(totals, deadline) for own in self._calibrations], axis=0)
        chance *= self._bounds_unknown | (paths.sum(self._unknown) == 0)
        return np.where(np.isnan(deadline), np.nan, chance)

    def edges(self) -> pd.DataFrame:
        """One row for each edge. The ends are those of a trip along it, less any overhead."""
        network, table = self._evidence.network, self._evidence.period_table(self._period)
        n, centre = network.n_edges, table.costs.centre
        totals = table.totals(Paths(np.arange(n), np.arange(n + 1), np.ones(n, dtype=bool)))
        estimate, *ends = self._ends(totals, self._unknown.astype(np.int64))
        lower, upper = (end / estimate * centre for end in ends)
        frame = pd.DataFrame(
            {
                "edge": network.edge_ids,
                "source": network.node_ids[network.tail],
                "target": network.node_ids[network.head],
                "known": ~self._unknown,
                "estimate": centre,
                "scale": table.routing.scale,
                "lower": lower,
                "upper": upper,
            }
        )
        claim = "These intervals are a guide: routes were calibrated on, and single edges were not"
        return with_guarantee(
            frame, Guarantee(self.guarantee.method, self.query.level, "none", claim)
        )

    def _totals(self, paths: Paths | PathTrees) -> TripTotals:
        return self._evidence.period_table(self._period).totals(paths)

    def _ends(self, totals: TripTotals, unknown: Ints) -> tuple[Floats, Floats, Floats]:
        """The estimate, and the ends of an interval that holds it and every kind of trip."""
        ends = np.array(
            [
                [own.cost_at(totals, score) for score in reach]
                for own, reach in zip(self._calibrations, self._reaches, strict=True)
            ]
        )
        estimate, lower, upper = totals.estimate, ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)
        if self._evidence.model.name == "journeys":
            # Drivers' detours and stops are no edge's cost, so the estimate is calibrated too.
            estimate = self._calibrations[0].cost_at(totals, 0.0)
        if self.query.side == "both":
            lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
        if not self._bounds_unknown:
            lower, upper = np.where(unknown, 0.0, lower), np.where(unknown, np.inf, upper)
        return estimate, lower, upper
