"""Replaying past days: choose routes as a user would have, and add up what was then read on them.

Seldom is every edge of a route read at once. As in CIA, the score of the edges that were read
stands for the whole route's. The lasting error on unmeasured edges is then added to it, drawn from
what held-out edges showed.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.io.records.records import Observations
from cia_graph.models.periods import Periods, days_of
from cia_graph.models.readings.costs import ReadingCosts
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.planning.choice import Chooser
from cia_graph.planning.spread import Correlation
from cia_graph.planning.timed.bounds import AVERSION
from cia_graph.planning.timed.calibration import Choice, HeldOutTrips, TripKind
from cia_graph.planning.timed.history import History
from cia_graph.planning.timed.totals import CORRELATION, PeriodTable, TripTotals
from cia_graph.planning.trips import Trips

TRIPS_A_MOMENT = 25
# A drawn error is not allowed to take away more than this share of a route's cost.
MOST_SAVED = 0.8


@dataclass(frozen=True, eq=False)
class LastingErrors:
    """The errors in the predicted levels of unmeasured edges, which are the same every day.

    Attributes:
        correlation: Their correlation along a route.
        scores: A route's error over its spread, on held-out edges.
        n_effective: How many independent edges those are worth.
        failed_assumptions: What is seen to be amiss with the pattern of gaps.
    """

    correlation: Correlation
    scores: Floats
    n_effective: float
    failed_assumptions: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class ReplayedRoutes:
    """Routes at past moments.

    Attributes:
        paths: The routes.
        totals: What was predicted of each.
        days: The day of each.
        steps: For each step of each route, four rows: its typical cost, its variation, its
            lasting error's scale, and its reading or NaN.
    """

    paths: Paths
    totals: TripTotals
    days: Ints
    steps: Floats

    @classmethod
    def concatenate(cls, parts: list[ReplayedRoutes]) -> ReplayedRoutes:
        """The routes of each part, one part after another."""
        return cls(
            Paths.concatenate([part.paths for part in parts]),
            TripTotals.concatenate([part.totals for part in parts]),
            np.concatenate([np.empty(0, int), *(part.days for part in parts)]),
            np.hstack([np.empty((4, 0)), *(part.steps for part in parts)]),
        )

    def correlation(self) -> Correlation:
        """How far the edges of a route are slow together."""
        typical, variation, _, reading = self.steps
        read = ~np.isnan(reading)
        if not read.any():
            return CORRELATION
        errors = np.where(read, np.log(reading / typical) * typical / variation, 0.0)
        weight = read * variation / np.sqrt(self.paths.sum_steps(variation**2))[self.paths.rows]
        return Correlation.fitted(self.paths, errors, weight, float(read.sum()))

    def completed(
        self, correlation: Correlation, lasting: LastingErrors, rng: np.random.Generator
    ) -> HeldOutTrips:
        """The error of each whole route. Routes with no reading borrow another's of that day."""
        paths, total = self.paths, self.totals.typical
        typical, variation, error, reading = self.steps
        read = ~np.isnan(reading)
        expected, seen = paths.sum_steps(typical * read), paths.sum_steps(np.nan_to_num(reading))
        own = np.flatnonzero(expected > 0)
        spread_read = np.sqrt(correlation.variances(paths, variation * read))[own] / expected[own]
        scores = np.full(len(paths), np.nan)
        scores[own] = np.log(seen[own] / expected[own]) / spread_read
        for day in np.unique(self.days[own]):
            lent, lacking = (
                scores[own][self.days[own] == day],
                np.isnan(scores) & (self.days == day),
            )
            scores[lacking] = rng.choice(lent, np.count_nonzero(lacking))

        errors = scores * np.sqrt(correlation.variances(paths, variation)) / total
        if len(lasting.scores):
            # An edge that was read has shown its own lasting error.
            spread = np.sqrt(lasting.correlation.variances(paths, error * ~read)) / total
            errors += np.log1p(
                np.maximum(rng.choice(lasting.scores, len(paths)) * spread, -MOST_SAVED)
            )
        return HeldOutTrips(self.totals, errors, self.days).take(np.flatnonzero(~np.isnan(errors)))


def replayed(
    network: Network,
    history: History,
    costs: ReadingCosts,
    trips: Trips,
    later: Observations,
    n_moments: int,
    rng: np.random.Generator,
) -> dict[TripKind, ReplayedRoutes]:
    """Some trips at each of some moments like those of the ``later`` readings."""
    moments = later.time[rng.integers(len(later), size=n_moments)]
    periods, any_time = history.periods_of(moments), history.periods.any_time
    trip = rng.integers(trips.sources.shape[1], size=(n_moments, TRIPS_A_MOMENT))
    # A period with no data is answered as any time is, with a warning.
    groups = [
        (int(p), np.flatnonzero(periods == p)) for p in np.unique(periods[periods != any_time])
    ]
    found = defaultdict(list)
    for period, own in [*groups, (any_time, np.arange(n_moments))]:
        table = PeriodTable.of(costs, period, history.counts)
        chosen = dict(_routes(network, table, trips, trip[own].ravel()))
        read = {choice: np.empty(len(paths.edges)) for choice, paths in chosen.items()}
        for place, moment in enumerate(moments[own]):
            readings = _read_at(later, moment, history.periods, network.n_edges)
            for choice, paths in chosen.items():
                steps = slice(
                    *paths.offsets[[place * TRIPS_A_MOMENT, (place + 1) * TRIPS_A_MOMENT]]
                )
                read[choice][steps] = readings[paths.edges[steps]]
        days = np.repeat(days_of(moments[own]), TRIPS_A_MOMENT)
        for choice, paths in chosen.items():
            kept, edges, each = paths.lengths > 0, paths.edges, table.costs
            # An edge that is read for the first time has a level that was made with hindsight.
            reading = np.where(costs.known[edges], read[choice], np.nan)
            columns = np.array(
                [each.typical[edges], each.variation[edges], each.error[edges], reading]
            )
            routes = paths.take(kept)
            found[TripKind(choice, period != any_time)].append(
                ReplayedRoutes(routes, table.totals(routes), days[kept], columns)
            )
    return {kind: ReplayedRoutes.concatenate(parts) for kind, parts in found.items()}


def _routes(
    network: Network, table: PeriodTable, trips: Trips, rows: Ints
) -> Iterator[tuple[Choice, Paths]]:
    chooser, ends = (
        Chooser(network, table.routing),
        (trips.sources[0, rows], trips.targets[0, rows]),
    )
    yield "cheapest", chooser.choose(*ends, None)
    yield "reliable", chooser.choose(*ends, AVERSION)
    if trips.paths is not None:
        yield "given", trips.paths.take(rows)


def _read_at(
    readings: Observations, moment: np.datetime64, periods: Periods, n_edges: int
) -> Floats:
    """Each edge's reading nearest to a moment, within that moment's period; NaN if it has none."""
    start = periods.start_of(np.asarray(moment))
    rows = slice(*np.searchsorted(readings.time, [start, start + periods.slot_seconds]))
    nearest_first = np.argsort(np.abs(readings.time[rows] - moment), kind="stable")
    edges, first = np.unique(readings.edge[rows][nearest_first], return_index=True)
    found = np.full(n_edges, np.nan)
    found[edges] = readings.cost[rows][nearest_first[first]]
    return found
