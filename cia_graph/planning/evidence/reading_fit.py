"""Fitting on readings, forward in time: each block of days is scored before it is learned from."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cia_graph.arrays import Ints
from cia_graph.conformal.cia import SumCalibration
from cia_graph.conformal.days import LEAST_HALF_LIFE
from cia_graph.conformal.error_scale import DEFAULT_ALPHA, ErrorScale
from cia_graph.conformal.selection import Wanted, calibrated, features_help
from cia_graph.errors import InputError
from cia_graph.io.records.records import Observations
from cia_graph.jobs import sparing_memory
from cia_graph.models.periods import Calendar
from cia_graph.models.predict import check_model
from cia_graph.models.readings.costs import (
    EdgePriors,
    ReadingCosts,
    average,
)
from cia_graph.models.readings.forecast_training import ForecastExamples
from cia_graph.models.readings.priors import labelled_with_means, peaks_and_variabilities
from cia_graph.models.readings.profiles import Profiles
from cia_graph.network.network import Network
from cia_graph.planning.clock import TICK, Clock, day_starts
from cia_graph.planning.error_fitting import prior_error_model
from cia_graph.planning.error_model import ErrorModel, TripErrors
from cia_graph.planning.evidence.labels.claims import failed_assumptions
from cia_graph.planning.evidence.labels.training import Training, fit_labels
from cia_graph.planning.evidence.readings import ReadingModel
from cia_graph.planning.evidence.replay import Replay, ReplayedRoutes, UnmeasuredErrors, choices_of
from cia_graph.planning.evidence.timed import TimedEvidence
from cia_graph.planning.evidence.timed_sums import NO_SUMS, ReplayedSums, sum_calibration
from cia_graph.planning.evidence.trip_calibration import (
    WAITING,
    HeldOutTrips,
    TripCalibration,
    TripKind,
)
from cia_graph.planning.evidence.waiting_tours import WaitingTours, as_sums
from cia_graph.planning.table import STALE_AGE, CostTable
from cia_graph.planning.trips import Trips
from cia_graph.planning.walk import AGE, CLOCK, CONGESTION
from cia_graph.planning.weighted_sums import SUM_KINDS
from cia_graph.progress import track

# The latest days are scored, up to this share and this number, in so many blocks. More days would
# be scored by profiles of fewer, which are worse than the user's.
SCORED_SHARE, MOST_SCORED_DAYS, N_BLOCKS = 0.7, 70, 7
# Routes are scored at about so many moments in all, and within these many a day. More take longer.
N_MOMENTS, MOMENTS_A_DAY = 700, (10, 48)
# A live moment needs a forecast and routers of its own, so there are fewer: at most so many, and on
# a large network at most so many edges in all.
N_LIVE_MOMENTS, LIVE_EDGES = 350, 6_000_000
# The forecaster is trained before these blocks, and at the end. Oftener would take longer.
RETRAINED_BEFORE = (1, 3, 5)
# A score loses half its weight over this share of the scored days. The latest were predicted from
# the most readings, as the days to come will be.
HALF_LIFE_SHARE = 0.2
N_PERSISTENT_SCORES = 500
READINGS_AT_ONCE = 2_000_000
# Whether a trip's time is known, and live readings too.
_KNOWN = ((False, False), (True, False), (True, True))


def fit_readings(
    network: Network,
    readings: Observations,
    trips: Trips,
    calendar: Calendar,
    training: Training,
    seed: int,
) -> TimedEvidence:
    """Build the profiles, predict the unmeasured edges, and calibrate on routes."""
    check_model(training.model)
    if training.method != "folds":
        raise InputError(f"readings are calibrated forward in time, and not by {training.method}")
    starts = day_starts(readings.time)
    n_days = len(starts) - 1
    n_scored = min(int(SCORED_SHARE * n_days), MOST_SCORED_DAYS)
    cuts = np.unique([0, *np.linspace(n_days - n_scored, n_days, N_BLOCKS + 1).round().astype(int)])
    first, *later = (slice(*starts[[start, end]]) for start, end in pairwise(cuts))
    empty = Profiles.suited_to(readings, calendar)
    # The first pass only tells the models what to predict. No reading is scored against it.
    whole = _adding(empty, readings, progress=training.progress)
    prior = prior_error_model(network)
    with sparing_memory(len(readings) > READINGS_AT_ONCE, training.n_jobs):
        priors, unmeasured = _unmeasured(network, whole, trips, training, prior, seed)
    errors = TripErrors(prior, prior, unmeasured.model)

    costs = ReadingCosts(_adding(empty, readings.take(first)), priors)
    clock = Clock.of(readings.time[first], empty.periods, readings.timezone)
    trips = trips.joined(network)
    moments_a_day = int(np.clip(N_MOMENTS / max(n_scored, 1), *MOMENTS_A_DAY))
    n_live = min(N_LIVE_MOMENTS, LIVE_EDGES / network.n_edges)
    live_a_day = int(np.clip(n_live / max(n_scored, 1), 2, MOMENTS_A_DAY[1]))
    rng, examples_rng, waiting_rng = np.random.default_rng(seed).spawn(3)
    examples, forecaster, routes = ForecastExamples(), None, defaultdict(list)
    sums, waiting = defaultdict(list), []
    examples.add(network, costs, readings.take(first), examples_rng, in_sample=True)
    blocks = enumerate(zip(later, np.diff(cuts[1:]), strict=True))
    for place, (rows, days) in track(blocks, "Replaying", total=len(later), show=training.progress):
        block = readings.take(rows)
        table = CostTable(network, clock, costs, readings.unit, errors)
        replay = Replay(table, trips, block, rng)
        replay.plan_ahead(days * moments_a_day)
        waiting += WaitingTours.replayed(replay, table, days * moments_a_day, waiting_rng)
        forecaster = examples.trained(seed) if place in RETRAINED_BEFORE else forecaster
        if forecaster is not None:
            replay.plan_live(forecaster, readings, days * live_a_day)
        for kind, of_kind in replay.routes().items():
            routes[kind].append(of_kind)
        for kind, others in replay.sums().items():
            sums[kind].append(others)
        examples.add(network, costs, block, examples_rng)
        costs = ReadingCosts(_adding(costs.profiles, block), priors)
        clock = clock.adding(block.time)

    model = ReadingModel(
        costs,
        trips,
        unmeasured,
        (),
        moments_a_day,
        np.ones(network.n_edges, dtype=bool),
        examples.trained(seed),
        live_a_day,
    )
    named = training.method, seed, readings.label, readings.unit, training.wanted
    joined = {
        (kind := TripKind(choice, *known)): ReplayedRoutes.concatenate(routes.pop(kind, []))
        for known in _KNOWN
        for choice in choices_of(trips)
    }
    fit = calibrated_on(joined, TimedEvidence(network, clock, model, errors, {}, *named))
    replayed = {kind: ReplayedSums.concatenate(parts) for kind, parts in sums.items()}
    held = model.weighted_sums(replayed, fit.errors, rng)
    # With no day to replay, there are still calibrations for ``update`` to add to.
    held = {TripKind(kind, *known): NO_SUMS for kind in SUM_KINDS for known in _KNOWN} | held
    weighted = {
        kind: sum_calibration(trips, training.wanted, _half_life(trips.blocks))
        for kind, trips in held.items()
    }
    after_waits = _after_waits(waiting, fit, unmeasured, waiting_rng)
    return replace(fit, calibrations={**fit.calibrations, **weighted, **after_waits})


def calibrated_on(routes: Mapping[TripKind, ReplayedRoutes], fit: TimedEvidence) -> TimedEvidence:
    """The fit with error models and calibrations estimated from these replayed routes."""
    model = fit.model
    assert isinstance(model, ReadingModel)
    completing = [
        routes[TripKind("cheapest", *known)].error_model(fit.errors.timed) for known in _KNOWN
    ]
    held = {
        # With the same draws, the choices differ by their routes alone.
        kind: replayed.completed(
            completing[kind.timed + kind.live], model.unmeasured, np.random.default_rng(fit.seed)
        )
        for kind, replayed in routes.items()
    }
    errors = replace(fit.errors, any_time=completing[0], timed=completing[1])
    errors = replace(
        errors,
        holiday=held[TripKind("cheapest", True)].under(errors, timed=True).holiday_spread(),
        fades_from=_oldest_live(held[TripKind("cheapest", True, True)]),
    )
    calibrations = _calibrations(
        {kind: trips.under(errors, timed=kind.timed) for kind, trips in held.items()}, fit.wanted
    )
    travelled = np.zeros(fit.network.n_edges, dtype=bool)
    for held_out in held.values():
        travelled[held_out.paths.edges] = True
    model = replace(model, completing=tuple(completing), travelled=travelled | ~travelled.any())
    return replace(fit, model=model, errors=errors, calibrations=calibrations)


def _calibrations(
    held: Mapping[TripKind, HeldOutTrips], wanted: Wanted
) -> dict[TripKind, TripCalibration]:
    """A calibration for each kind of trip. The others reuse choices made for cheapest routes."""
    calibrations: dict[TripKind, TripCalibration] = {}
    uses_clock: dict[TripKind, bool] = {}
    for kind, trips in held.items():
        half_life = _half_life(trips.days)
        # The profiles know how congested each hour is. They may also know how it varies, and then
        # a few bad afternoons would pass for a rule.
        sums, lead = trips.sums(half_life).without(CONGESTION), kind._replace(choice="cheapest")
        if kind == lead:
            uses_clock[lead] = wanted.score in (None, "cqr") and features_help(sums, CLOCK)
        sums = sums if uses_clock[lead] else sums.without(CLOCK)
        if kind.choice == "reliable":
            cheapest = calibrations[lead].sums
            found = calibrated(sums, Wanted.as_in(cheapest))
            found = replace(found, self_selected=cheapest.self_selected)
        else:
            found = calibrated(sums, wanted)
            chose_clock = kind == lead and kind.timed and found.scale.name == "cqr"
            found = replace(found, self_selected=found.self_selected or chose_clock)
        calibrations[kind] = TripCalibration.of(found, sums.sizes)
    return calibrations


def _after_waits(
    parts: list[WaitingTours],
    fit: TimedEvidence,
    unmeasured: UnmeasuredErrors,
    rng: np.random.Generator,
) -> dict[TripKind, TripCalibration]:
    """The calibration of arrivals that may or may not follow a wait, if enough were replayed."""
    routes, tours = (
        fit.calibrations[TripKind(choice, True)].sums for choice in ("cheapest", "tour")
    )
    found = [part.ranks(fit.errors, unmeasured, (routes, tours), rng) for part in parts]
    if not found:
        return {}
    ranks, days = map(np.concatenate, zip(*found, strict=True))
    sums = as_sums(ranks, days, _half_life(days))
    calibration = SumCalibration.of(sums, ErrorScale.fixed("plain", 0))
    is_enough = calibration.is_bounded(DEFAULT_ALPHA, "both")
    return {WAITING: TripCalibration.of(calibration, sums.sizes)} if is_enough else {}


def _half_life(days: Ints) -> float:
    return max(HALF_LIFE_SHARE * len(np.unique(days)), LEAST_HALF_LIFE)


def _oldest_live(trips: HeldOutTrips) -> float:
    """The greatest age of live readings that enough replayed trips had, to calibrate on."""
    ages = trips.totals.columns[:, AGE]
    fresh = ages[ages < STALE_AGE - TICK]
    return float(np.quantile(fresh, 1 - DEFAULT_ALPHA / 2)) if len(fresh) else 0.0


def _adding(profiles: Profiles, readings: Observations, *, progress: bool = False) -> Profiles:
    """The profiles with these readings added, a few whole days at a time to save memory."""
    starts = day_starts(readings.time)
    firsts = starts[np.unique(starts[:-1] // READINGS_AT_ONCE, return_index=True)[1]]
    parts = pairwise([*firsts, len(readings)])
    for start, end in track(parts, "Building profiles", total=len(firsts), show=progress):
        profiles = profiles.adding(readings.take(slice(start, end)))
    return profiles


def _unmeasured(
    network: Network,
    profiles: Profiles,
    trips: Trips,
    training: Training,
    prior: ErrorModel,
    seed: int,
) -> tuple[EdgePriors, UnmeasuredErrors]:
    """Predict the unmeasured edges, by a fit on labels in which each label is an edge's mean."""
    means = labelled_with_means(network, profiles)
    variability = np.full(network.n_edges, average(profiles, profiles.variability).mean())
    if means.known[slice(None) if network.usable is None else network.usable].all():
        level = np.where(means.known, means.label, np.nanmedian(means.label))
        priors = EdgePriors(level, level * ~means.known, np.ones(len(level)), variability)
        return priors, UnmeasuredErrors(prior, np.empty(0), np.inf)

    # These scores are drawn and multiplied by spreads, so they are the scaled ones.
    scaled = replace(training, symmetric=False, wanted=Wanted("scaled", False))
    evidence = fit_labels(means, trips, scaled, seed)
    table, calibration = evidence.fit.costs, evidence.cheapest_calibration
    scores, n_effective = calibration.sums.pooled.values, calibration.sums.pooled.n_effective
    peak, variability = peaks_and_variabilities(
        means, profiles, training.modelling, seed, training.n_jobs
    )
    level = np.maximum(table.centre + calibration.bias * table.scale, 0.5 * np.nanmin(means.label))
    if len(scores):
        scores = np.quantile(scores, (np.arange(N_PERSISTENT_SCORES) + 0.5) / N_PERSISTENT_SCORES)
    model, failed = replace(prior, shares=evidence.errors.shares), failed_assumptions(evidence.fit)
    persistent = UnmeasuredErrors(model, scores, n_effective, tuple(failed))
    return EdgePriors(level, table.scale, peak, variability), persistent
