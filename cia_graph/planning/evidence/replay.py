"""Replaying past days: choose routes as a user would have, and drive them through the readings.

Seldom is every edge of a route read as it is entered. As in CIA, the score of the edges that were
read stands for the whole route's. The error on unmeasured edges is then added to it, drawn from
what held-out edges showed.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.io.records.records import Observations
from cia_graph.models.periods import DAY, days_of, seconds_into_day
from cia_graph.models.readings.forecast import Forecaster
from cia_graph.network.paths import Paths, ranges
from cia_graph.planning.choice import RiskAversion, TripChooser, to_each_stop
from cia_graph.planning.clock import TICK, moments_of
from cia_graph.planning.drawn_sums import drawn_rivals, drawn_totals
from cia_graph.planning.error_fitting import fitted_to_links
from cia_graph.planning.error_model import ErrorModel
from cia_graph.planning.evidence.live import correction_at
from cia_graph.planning.evidence.timed_sums import ReplayedSums
from cia_graph.planning.evidence.trip_calibration import Choice, HeldOutTrips, TripKind
from cia_graph.planning.table import CostTable
from cia_graph.planning.trips import Trips
from cia_graph.planning.walk import Layer
from cia_graph.planning.weighted_sums import WeightedSums, as_paths

# Trips at one moment share its traffic, so more of them would add time and little else.
TRIPS_A_MOMENT, TOURS_A_MOMENT, TOTALS_A_MOMENT = 25, 4, 8
# Those totals are taken from so many, of up to so many links. More would take longer.
N_TOTALS, MOST_LINKS = 200, 1000
# Replayed tours have so many legs, and stay at each stop for one of these many seconds.
N_LEGS, SERVICE_TIMES = 6, (0, 300, 600, 1200)
# A tour ends early if so many draws find no stop that can be reached.
DRAWS_A_STOP = 8
# Half of the live trips leave at once, and the others one of these many ticks later.
LEADS = (1, 2, 4, 4, 8, 14)
# Readings are followed for so many ticks after the day on which a trip leaves.
TICKS_AFTER = 48
# A drawn error is not allowed to take away more than this share of a route's cost.
MOST_SAVED = 0.8


@dataclass(frozen=True, eq=False)
class UnmeasuredErrors:
    """The persistent errors of unmeasured edges: their correlation, and held-out scores.

    Attributes:
        model: How they go together.
        scores: A route's error over its spread, on held-out edges.
        n_effective: The effective sample size of those scores.
        failed_assumptions: What is seen to be amiss with the pattern of gaps.
    """

    model: ErrorModel
    scores: Floats
    n_effective: float
    failed_assumptions: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class ReplayedRoutes:
    """Routes at past moments.

    Attributes:
        trips: The routes, and what was predicted of each.
        steps: For each step, as it was entered, five rows: its typical cost, its variation, its
            persistent error's scale, its reading or NaN, and its centre.
    """

    trips: HeldOutTrips
    steps: Floats

    @classmethod
    def concatenate(cls, parts: list[ReplayedRoutes]) -> ReplayedRoutes:
        """The routes of each part, one part after another."""
        steps = np.hstack([np.empty((5, 0)), *(part.steps for part in parts)])
        return cls(HeldOutTrips.concatenate([part.trips for part in parts]), steps)

    def as_sums(self, n_edges: int) -> ReplayedSums:
        """The routes as sums of links, of which differences can be taken."""
        trips = self.trips
        sums = WeightedSums.of_paths(trips.paths, trips.totals.estimate, trips.scales, n_edges)
        return ReplayedSums.of(sums, trips.paths, self.steps, trips.days)

    def error_model(self, prior: ErrorModel) -> ErrorModel:
        """Fit the correlation of the edges' day-to-day residuals along a route."""
        (typical, variation, _, reading, _), paths = self.steps, self.trips.paths
        read = ~np.isnan(reading)
        errors = np.where(read, np.log(reading / typical) * typical / variation, 0.0)
        weight = read * variation / np.sqrt(paths.sum_steps(variation**2))[paths.rows]
        return fitted_to_links(prior, paths, errors, weight)

    def completed(
        self,
        model: ErrorModel,
        persistent: UnmeasuredErrors,
        rng: np.random.Generator,
        drawn: Floats | None = None,
    ) -> HeldOutTrips:
        """Each ``well_read`` route's log ratio. One with no reading borrows one of its day.

        Each takes one of the ``persistent`` scores: at random, unless they are ``drawn`` already.
        """
        typical, variation, error, reading, _ = self.steps
        paths, days = self.trips.paths, self.trips.days
        total = paths.sum_steps(typical)
        read = ~np.isnan(reading)
        expected, seen = paths.sum_steps(typical * read), paths.sum_steps(np.nan_to_num(reading))
        is_scored = self.well_read()
        scored = np.flatnonzero((expected > 0) & is_scored)
        spreads = np.full((2, len(paths)), np.nan)
        spreads[0, scored] = (
            np.sqrt(model.along(paths, variation * read))[scored] / expected[scored]
        )
        spreads[1], source = np.sqrt(model.along(paths, variation)) / total, np.arange(len(paths))
        for day in np.unique(days[scored]):
            lacking = (expected == 0) & (days == day)
            source[lacking] = rng.choice(scored[days[scored] == day], np.count_nonzero(lacking))
        ratios = np.divide(seen, expected, np.ones(len(paths)), where=expected > 0)[source]
        # A delay is scaled as a cost. Scaled as a logarithm, one on a calm link would be absurd.
        times = spreads[1] / spreads[0, source]
        errors = np.log1p(np.maximum(ratios - 1, 0) * times) + np.log(np.minimum(ratios, 1)) * times
        # A trip that ran late met other traffic than was predicted for it.
        errors += np.log(total / self.trips.totals.typical)
        if len(persistent.scores):
            # An edge that was read has shown its own persistent error.
            spread = np.sqrt(persistent.model.along(paths, error * ~read)) / total
            drawn = rng.choice(persistent.scores, len(paths)) if drawn is None else drawn
            errors += np.log1p(np.maximum(drawn * spread, -MOST_SAVED))
        return replace(self.trips, errors=np.where(is_scored, errors, np.nan))

    def well_read(self) -> Mask:
        """Whether each route was read as fully as the median one, on the edges that ever are.

        A small part stands badly for the whole, and would make the scores' tails too long.
        """
        (_, variation, _, reading, _), paths = self.steps, self.trips.paths
        read = ~np.isnan(reading)
        readable = variation * (np.bincount(paths.edges, read) > 0)[paths.edges]
        share = paths.sum_steps(readable * ~read) / np.maximum(paths.sum_steps(readable), 1e-300)
        return share <= np.median(share) if len(share) else np.zeros(0, bool)


class Replay:
    """Trips at past moments, planned on a table that has not seen the ``later`` readings."""

    def __init__(
        self, table: CostTable, trips: Trips, later: Observations, rng: np.random.Generator
    ) -> None:
        self._table, self._trips, self._later, self._rng = table, trips, later, rng
        self._chooser, self._clock = TripChooser(table), table.clock
        self._choices = choices_of(trips)
        self._found: dict[TripKind, list[ReplayedRoutes]] = defaultdict(list)
        # Each cheapest route has a rival, in the same row. Totals are snapshots of their links.
        self._rivals: dict[TripKind, list[ReplayedRoutes]] = defaultdict(list)
        self._snapshots: dict[TripKind, list[tuple[Ints, Floats, Ints]]] = defaultdict(list)
        self._sums_rng, router = rng.spawn(1)[0], self._chooser.within(None).cheapest
        ends, costs = (trips.sources[0], trips.targets[0]), table.any_time.centre
        self._rival_paths = drawn_rivals(table.network, costs, *ends, self._sums_rng)
        routes = router.shortest_paths(*ends)
        self._totals = drawn_totals(table.network, routes, N_TOTALS, MOST_LINKS, self._sums_rng)
        # The moments are taken in order, and one day's readings can fill much memory.
        self._record: Layer | None = None

    def routes(self) -> dict[TripKind, ReplayedRoutes]:
        """The routes that have been replayed."""
        return {kind: ReplayedRoutes.concatenate(parts) for kind, parts in self._found.items()}

    def sums(self) -> dict[TripKind, ReplayedSums]:
        """The differences and the totals that have been replayed."""
        found, n_edges = {}, self._table.network.n_edges
        for kind, rivals in self._rivals.items():
            chosen, others = map(ReplayedRoutes.concatenate, (self._found[kind], rivals))
            difference = chosen.as_sums(n_edges).less(others.as_sums(n_edges))
            found[kind._replace(choice="difference")] = difference
        for kind, snapshots in self._snapshots.items():
            rows, steps, days = (np.hstack(arrays) for arrays in zip(*snapshots, strict=True))
            weights = self._totals[rows]
            links, steps = as_paths(weights), steps * weights.data
            sums = WeightedSums.of_paths(links, links.sum_steps(steps[4]), steps[1:3], n_edges)
            found[kind] = ReplayedSums.of(replace(sums, weights=weights), links, steps, days)
        return found

    def plan_ahead(self, n_moments: int) -> None:
        """Replay trips that were planned on earlier days, with their departure and without."""
        ticks = self._ticks(n_moments, self._rng)
        # A period with no data is answered as any time is, with a warning.
        timed = ticks[~self._clock.lacks_data(moments_of(ticks))]
        self._replay(self._chooser, timed, self._choices, timed=True)
        self._replay(self._chooser, ticks, self._choices, timed=False)

    def plan_live(self, forecaster: Forecaster, known: Observations, n_moments: int) -> None:
        """Replay trips that were planned with those of the ``known`` readings that had ended."""
        stamps = np.sort(self._stamps(n_moments, self._rng))
        for turn, tick in enumerate((self._clock.moments(stamps) // TICK).astype(np.int64)):
            now = float(tick * TICK)
            first, last = self._clock.times(np.array([now - DAY, now - forecaster.step]))
            recent = known.take(slice(*known.time.searchsorted([first, last + 1])))
            correction = correction_at(self._table, forecaster, recent, now)
            ticks = tick + np.array([0, self._rng.choice(LEADS)])
            ticks = ticks[~self._clock.lacks_data(moments_of(ticks))]
            if correction.is_fresh:
                # Each moment needs routers of its own, so the dearer choices take turns.
                others = self._choices[1:]
                choices = [self._choices[0], others[turn % len(others)]]
                chooser = TripChooser(self._table.corrected(correction), self._chooser)
                self._replay(chooser, ticks, choices, timed=True)

    def whole_tours(self, n: int, rng: np.random.Generator) -> tuple[Ints, Floats, list[Paths]]:
        """Up to so many tours that reach all their stops: their ticks, service times and legs."""
        ticks = self._ticks(n, rng)
        ticks = ticks[~self._clock.lacks_data(moments_of(ticks))]
        if not len(ticks):
            return ticks, np.empty(0), []
        service, legs = self._tours(self._chooser, moments_of(ticks), rng)
        whole = np.all([leg.lengths > 0 for leg in legs], axis=0)
        return ticks[whole], service[whole], [leg.take(whole) for leg in legs]

    def driven(
        self, table: CostTable, paths: Paths, ticks: Ints, pauses: Floats | None, timed: bool
    ) -> tuple[Ints, ReplayedRoutes]:
        """The paths that have edges, day by day, as predicted and as driven; and their rows."""
        day, taken, parts = ticks // (DAY // TICK), [], []
        for date in np.unique(day).tolist():
            rows = np.flatnonzero((day == date) & paths.found & (paths.lengths > 0))
            days_paths, at, first = paths.take(rows), ticks[rows], date * DAY // TICK
            waits = (
                None if pauses is None else pauses[ranges(paths.offsets[rows], days_paths.lengths)]
            )
            days = days_of(self._clock.times(moments_of(at)))
            predicted = HeldOutTrips.predicted(
                table, days_paths, at if timed else None, days, waits
            )
            steps = table.drive(days_paths, at, timed, waits, self._record_from(first))
            parts.append(ReplayedRoutes(predicted, steps))
            taken.append(rows)
        return np.concatenate(taken), ReplayedRoutes.concatenate(parts)

    def _stamps(self, n: int, rng: np.random.Generator) -> NDArray[np.datetime64]:
        return self._later.time[rng.integers(len(self._later), size=n)]

    def _ticks(self, n: int, rng: np.random.Generator) -> Ints:
        """Rising ticks in the periods of random readings."""
        periods = self._clock.periods
        starts = self._clock.moments(periods.start_of(self._stamps(n, rng)))
        into = rng.integers(periods.slot_seconds // TICK, size=n)
        return np.sort((starts // TICK).astype(np.int64) + into)

    def _replay(
        self, chooser: TripChooser, ticks: Ints, choices: Sequence[Choice], *, timed: bool
    ) -> None:
        if not len(ticks):
            return
        table, is_live = chooser.table, chooser.table.correction is not None
        for choice, paths, leaving, pauses in self._planned(chooser, ticks, choices, timed):
            routes = self.driven(table, paths, leaving, pauses, timed)[1]
            if choice == "rival":
                self._rivals[TripKind("cheapest", timed, is_live)].append(routes)
            else:
                self._found[TripKind(choice, timed, is_live)].append(routes)
        self._snapshots[TripKind("total", timed, is_live)] += self._totals_at(table, ticks, timed)

    def _totals_at(
        self, table: CostTable, ticks: Ints, timed: bool
    ) -> Iterator[tuple[Ints, Floats, Ints]]:
        """At each tick, some totals; their links' rows of ``ReplayedRoutes.steps``; and the day."""
        links, days = as_paths(self._totals), days_of(self._clock.times(moments_of(ticks)))
        for tick, day in zip(ticks.tolist(), days.tolist(), strict=True):
            rows = self._sums_rng.integers(len(links), size=TOTALS_A_MOMENT)
            edges, record = links.take(rows).edges, self._record_from(tick - tick % (DAY // TICK))
            centre, *others = table.figures_at(tick * TICK if timed else np.nan)[:, edges]
            reading = record.values[tick - record.first, edges, 0]
            yield rows, np.array([*others, reading, centre], np.float32), np.full(len(rows), day)

    def _planned(
        self, chooser: TripChooser, ticks: Ints, choices: Sequence[Choice], timed: bool
    ) -> Iterator[tuple[Choice | Literal["rival"], Paths, Ints, Floats | None]]:
        """For each choice, some paths at each tick; when they leave; and any pauses."""
        trips, moments = self._trips, moments_of(ticks) if timed else np.full(len(ticks), np.nan)
        leaving = ticks.repeat(TRIPS_A_MOMENT)
        rows = self._rng.integers(trips.sources.shape[1], size=len(leaving))
        ends = trips.sources[0, rows], trips.targets[0, rows]
        for choice in choices:
            if choice == "given":
                assert trips.paths is not None
                yield choice, trips.paths.take(rows), leaving, None
            elif choice == "tour":
                starts = ticks.repeat(TOURS_A_MOMENT)
                service, legs = self._tours(chooser, moments.repeat(TOURS_A_MOMENT), self._rng)
                paths, pauses = to_each_stop(legs, service_before_legs(service))
                # The way to the first stop is a route like any other.
                paths.found[: len(starts)] = False
                yield choice, paths, np.tile(starts, N_LEGS), pauses
            else:
                aversion = RiskAversion.on(chooser.table) if choice == "reliable" else None
                paths = chooser.choose(*ends, moments.repeat(TRIPS_A_MOMENT), aversion)
                yield choice, paths, leaving, None
        yield "rival", self._rival_paths.take(rows), leaving, None

    def _tours(
        self, chooser: TripChooser, starts: Floats, rng: np.random.Generator
    ) -> tuple[Floats, list[Paths]]:
        """For a random tour at each moment, the seconds spent at each stop; and their legs."""
        service = rng.choice(SERVICE_TIMES, len(starts)).astype(float)
        stops = self._stops(len(starts), rng)
        return service, chooser.choose_legs(stops, starts, service_before_legs(service))

    def _stops(self, n_tours: int, rng: np.random.Generator) -> Ints:
        """A row for each tour: a trip's start, and then trips' ends that can be reached in turn."""
        router, trips = self._chooser.within(None).cheapest, self._trips
        stops = np.full((n_tours, N_LEGS + 1), -1)
        stops[:, 0] = rng.choice(trips.sources[0], n_tours)
        for leg in range(N_LEGS):
            for _ in range(DRAWS_A_STOP):
                if not len(rows := np.flatnonzero((stops[:, leg + 1] < 0) & (stops[:, leg] >= 0))):
                    break
                drawn = rng.choice(trips.targets[0], len(rows))
                reached = router.shortest_paths(stops[rows, leg], drawn).lengths > 0
                stops[rows[reached], leg + 1] = drawn[reached]
        return stops

    def _record_from(self, first: int) -> Layer:
        if self._record is None or self._record.first != first:
            self._record = Layer(first, self._by_tick_and_edge(first))
        return self._record

    def _by_tick_and_edge(self, first: int) -> NDArray[np.float32]:
        """The readings from a tick on. One stands for the ticks of its period that have none."""
        clock, n_ticks = self._clock, DAY // TICK + TICKS_AFTER
        slot = clock.periods.slot_seconds
        early = slot // TICK
        times = clock.times(moments_of(np.arange(first - early, first + n_ticks + 1)))
        later = self._later.take(slice(*self._later.time.searchsorted(times[[0, -1]])))
        # An edge that is read for the first time has a level that was made with hindsight.
        later = later.take(self._table.costs.known[later.edge])
        read = np.full((len(times) - 1, self._table.network.n_edges), np.nan, np.float32)
        ticks = (clock.moments(later.time) // TICK).astype(np.int64) - first + early
        read[ticks.clip(0, len(read) - 1), later.edge] = later.cost
        same_period = np.flatnonzero(seconds_into_day(times[1:-1]) % slot) + 1
        for tick in same_period:
            np.copyto(read[tick], read[tick - 1], where=np.isnan(read[tick]))
        for tick in same_period[::-1]:
            np.copyto(read[tick - 1], read[tick], where=np.isnan(read[tick - 1]))
        # Hours with no data take the nearest readings, as they take the nearest costs.
        return np.ascontiguousarray(read[clock.nearest_with_data(times[:-1])[early:], :, None])


def service_before_legs(service: Floats) -> Floats:
    """For each tour and leg, the seconds spent before it, given each tour's time at a stop."""
    return np.outer(service, np.arange(N_LEGS) > 0)


def choices_of(trips: Trips) -> list[Choice]:
    """The ways of choosing a path that are calibrated."""
    choices: list[Choice] = ["cheapest", "reliable", "tour"]
    return choices if trips.paths is None else [*choices, "given"]
