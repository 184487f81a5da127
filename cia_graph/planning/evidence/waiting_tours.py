"""Replayed tours that wait, which calibrate the arrivals that may or may not follow a wait.

Every stretch of such a tour is predicted and driven as a replayed tour is. Its true arrivals are
then ranked among the draws that a user would have got.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.special import ndtr

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.cia import HeldOutSums, SumCalibration
from cia_graph.models.periods import days_of
from cia_graph.network.paths import Paths
from cia_graph.planning.arrivals import LEVELS, Arrivals, LegErrors, leg_covariance
from cia_graph.planning.choice import to_each_stop
from cia_graph.planning.clock import LONGEST_TRIP, TICK, moments_of
from cia_graph.planning.error_model import TripErrors
from cia_graph.planning.evidence.replay import (
    N_LEGS,
    Replay,
    ReplayedRoutes,
    UnmeasuredErrors,
    service_before_legs,
)
from cia_graph.planning.evidence.trip_calibration import HeldOutTrips
from cia_graph.planning.table import CostTable

# So large a share of the stops open within about a spread of the expected arrival, where a wait is
# most in doubt. The others are always open.
OPENING_SHARE = 0.5
# Draws for each replayed tour. Its ranks are pooled with many others, so they may be coarse.
N_DRAWS = 250


@dataclass(frozen=True, eq=False)
class WaitingTours:
    """Tours of ``N_LEGS`` legs at past moments. Times are in the costs' unit, from the departure.

    Attributes:
        opens: For each tour and leg, when the stop at its end opens, or NaN.
        legs: Every tour's legs in turn, as they were predicted.
        stretches: The way from the start, or from a stop that opens, to each later stop.
        places: For each of those, three rows: its tour, the stop it starts from, and its last leg.
        idle: For each of those, the time before its arrival that is not spent driving it.
    """

    opens: Floats
    legs: HeldOutTrips
    stretches: ReplayedRoutes
    places: Ints
    idle: Floats

    @classmethod
    def replayed(
        cls, replay: Replay, table: CostTable, n_tours: int, rng: np.random.Generator
    ) -> list[Self]:
        """Some tours in the days of a replay; none if the costs are not times."""
        ticks, service, legs = replay.whole_tours(n_tours, rng)
        if not len(ticks) or not table.unit_seconds:
            return []
        pauses = service_before_legs(service)
        opens, predicted = _openings(table, legs, ticks, service, rng)
        leaves = np.column_stack([np.zeros(len(ticks)), opens[:, :-1] + service[:, None]])
        paths, waits, places, idle = [], [], [], []
        for origin in range(N_LEGS):
            tours = np.flatnonzero(~np.isnan(leaves[:, origin]))
            before = np.column_stack([leaves[tours, origin], pauses[tours, origin + 1 :]])
            to_stops, stop_waits = to_each_stop([leg.take(tours) for leg in legs[origin:]], before)
            last, tour = np.meshgrid(np.arange(origin, N_LEGS), tours, indexing="ij")
            paths.append(to_stops)
            waits.append(stop_waits)
            places.append([tour.ravel(), np.full(tour.size, origin), last.ravel()])
            idle.append(before.cumsum(axis=1).T.ravel())
        joined, where = Paths.concatenate(paths), np.hstack(places)
        rows, driven = replay.driven(table, joined, ticks[where[0]], np.concatenate(waits), True)
        times = np.concatenate(idle)[rows] / table.unit_seconds
        return [cls(opens / table.unit_seconds, predicted, driven, where[:, rows], times)]

    def ranks(
        self,
        errors: TripErrors,
        unmeasured: UnmeasuredErrors,
        calibrations: tuple[SumCalibration, SumCalibration],
        rng: np.random.Generator,
    ) -> tuple[Floats, Ints]:
        """The ``Arrivals.ranks`` of the mixtures that were read well enough, and the day of each.

        ``calibrations`` are those of routes and of tours.
        """
        tours, origins, lasts = self.places
        covariances = self._covariances(errors)
        # The error on unmeasured links is drawn, and one draw must serve all of a tour's stretches.
        drawn = None
        if len(unmeasured.scores):
            each = [LegErrors(covariance, 1, rng) for covariance in covariances]
            normal = [each[t].normal_scores(np.array([o]), k + 1) for t, o, k in self.places.T]
            drawn = np.quantile(unmeasured.scores, ndtr(np.ravel(normal)))
        trips = self.stretches.completed(errors.timed, unmeasured, rng, drawn)
        trips = trips.under(errors, timed=True)
        totals, shape = trips.totals, (len(self.opens), N_LEGS, N_LEGS)
        described = totals.spread, totals.features, totals.lengths.astype(np.int64)
        of_routes, of_tours = (
            calibration.errors_at(calibration.quantiles(LEVELS), *described)
            for calibration in calibrations
        )
        costs = totals.typical * np.exp(np.where(origins == lasts, of_routes, of_tours))
        quantiles, truth = np.zeros((*shape, len(LEVELS))), np.full(shape, np.nan)
        quantiles[tours, origins, lasts] = (costs + self.idle).T
        truth[tours, origins, lasts] = totals.typical * np.exp(trips.errors) + self.idle
        ranks = np.full(self.opens.shape, np.nan)
        for tour, opens in enumerate(self.opens):
            arrived = _arrived(truth[tour], opens)
            if np.isnan(opens[:-1] + arrived[1:]).all():
                continue
            draws = LegErrors(covariances[tour], N_DRAWS, rng)
            found = Arrivals.drawn(partial(_rows_from, quantiles[tour]), opens, draws)
            scored = (found.mixing == 1) & ~np.isnan(arrived)
            ranks[tour, scored] = found.ranks(arrived)[scored]
        scored = ~np.isnan(ranks.ravel())
        return ranks.ravel()[scored], self.legs.days[scored]

    def _covariances(self, errors: TripErrors) -> Floats:
        """For each tour, how its legs' errors go together."""
        n = len(self.opens)
        found = leg_covariance(errors, True, self.legs.paths, self.legs.scales.astype(float))
        return np.asarray(found.reshape(n, N_LEGS, n, N_LEGS)[np.arange(n), :, np.arange(n)])


def as_sums(ranks: Floats, days: Ints, half_life: float) -> HeldOutSums:
    """Ranks as held-out sums, whose plain score is the rank itself."""
    order, ones = np.argsort(days, kind="stable"), np.ones(len(ranks))
    sums = HeldOutSums(ranks[order], ones, np.empty((len(ranks), 0)), ones.astype(int), days[order])
    return replace(sums, half_life=half_life)


def _openings(
    table: CostTable, legs: list[Paths], ticks: Ints, service: Floats, rng: np.random.Generator
) -> tuple[Floats, HeldOutTrips]:
    """When each stop opens, in seconds, by the predictions alone; and the legs, tour by tour."""
    n = len(ticks)
    opens, leaves, variance = np.full((n, N_LEGS), np.nan), np.zeros(n), np.zeros(n)
    days, predicted = days_of(table.clock.times(moments_of(ticks))), []
    for place, leg in enumerate(legs):
        later = np.minimum(leaves, LONGEST_TRIP) // TICK
        predicted.append(HeldOutTrips.predicted(table, leg, ticks + later.astype(np.int64), days))
        totals = predicted[-1].totals
        arrives = leaves + totals.estimate * table.unit_seconds
        variance += (totals.spread * totals.typical * table.unit_seconds) ** 2
        near = np.maximum(arrives + np.sqrt(variance) * rng.standard_normal(n), leaves)
        opens[:, place] = np.where(rng.random(n) < OPENING_SHARE, near, np.nan)
        leaves = np.fmax(arrives, opens[:, place]) + service
    by_tour = np.arange(N_LEGS * n).reshape(N_LEGS, n).T.ravel()
    return opens, HeldOutTrips.concatenate(predicted).take(by_tour)


def _rows_from(quantiles: Floats, stop: int) -> Floats:
    return quantiles[stop, stop:]


def _arrived(stretches: Floats, opens: Floats) -> Floats:
    """A tour's true arrivals, from those of its stretches, while it is known where it waited."""
    arrivals, origin = np.full(len(opens), np.nan), 0
    for leg, opening in enumerate(opens.tolist()):
        arrivals[leg] = stretches[origin, leg]
        if np.isnan(arrivals[leg]) and not np.isnan(opening):
            break
        origin = leg + 1 if arrivals[leg] < opening else origin
    return arrivals
