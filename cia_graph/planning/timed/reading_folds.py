"""Fitting on readings, forward in time: each block of days is scored before it is learned from."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from cia_graph.errors import InputError
from cia_graph.io.records.records import Observations
from cia_graph.models.predict import check_model
from cia_graph.models.readings.costs import (
    EdgePriors,
    ReadingCosts,
    average,
)
from cia_graph.models.readings.priors import labelled_with_means, peaks_and_variabilities
from cia_graph.models.readings.profiles import Profiles
from cia_graph.network.network import Network
from cia_graph.planning.labels.claims import failed_assumptions
from cia_graph.planning.labels.training import Training, fit_labels
from cia_graph.planning.spread import Correlation
from cia_graph.planning.timed.calibration import Choice, TripCalibration, TripKind
from cia_graph.planning.timed.evidence import TimedEvidence
from cia_graph.planning.timed.history import History, day_starts
from cia_graph.planning.timed.readings import ReadingModel
from cia_graph.planning.timed.replay import LastingErrors, ReplayedRoutes, replayed
from cia_graph.planning.trips import Trips
from cia_graph.progress import track

# The latest days are scored, up to this share and this number, in so many blocks.
SCORED_SHARE, MOST_SCORED_DAYS, N_BLOCKS = 0.7, 70, 7
# Routes are scored at about so many moments in all, and within these many a day.
N_MOMENTS, MOMENTS_A_DAY = 700, (10, 48)
# Scores lose half their weight over this share of the days, but within these many.
HALF_LIFE_SHARE, HALF_LIVES = 0.2, (7.0, 30.0)
N_LASTING_SCORES = 500
READINGS_AT_ONCE = 2_000_000


def fit_readings(
    network: Network, readings: Observations, trips: Trips, training: Training, seed: int
) -> TimedEvidence:
    """Build the profiles, predict the unmeasured edges, and calibrate on routes."""
    check_model(training.model)
    if training.method != "folds":
        raise InputError(f"readings are calibrated forward in time, and not by {training.method}")
    rng, starts = np.random.default_rng(seed), day_starts(readings.time)
    n_days = len(starts) - 1
    n_scored = min(int(SCORED_SHARE * n_days), MOST_SCORED_DAYS)
    cuts = np.unique([0, *np.linspace(n_days - n_scored, n_days, N_BLOCKS + 1).round().astype(int)])
    blocks = [slice(*starts[[start, end]]) for start, end in pairwise(cuts)]
    empty = Profiles.suited_to(readings)
    # The first pass only tells the models what to predict. No reading is scored against it.
    whole = _adding(empty, readings, progress=training.progress)
    priors, lasting = _unmeasured(network, whole, trips, training, seed)
    first, *later = (readings.take(rows) for rows in blocks)

    trips = trips.first_fold()
    moments_a_day = int(np.clip(N_MOMENTS / max(n_scored, 1), *MOMENTS_A_DAY))
    profiles, history = _adding(empty, first), History.of(first, empty.periods)
    routes = defaultdict(list)
    steps = zip(later, np.diff(cuts[1:]) * moments_a_day, strict=True)
    for block, n in track(steps, "Replaying days", total=len(later), show=training.progress):
        costs = ReadingCosts(profiles, priors)
        for kind, own in replayed(network, history, costs, trips, block, n, rng).items():
            routes[kind].append(own)
        profiles, history = _adding(profiles, block), history.adding(block.time)

    half_life = float(np.clip(HALF_LIFE_SHARE * n_days, *HALF_LIVES))
    choices: list[Choice] = ["cheapest", "reliable"]
    if trips.paths is not None:
        choices.append("given")
    calibrations, correlations = {}, []
    familiar = np.zeros(network.n_edges, dtype=bool)
    for timed in (False, True):
        joined = {c: ReplayedRoutes.concatenate(routes[TripKind(c, timed)]) for c in choices}
        correlations.append(joined["cheapest"].correlation())
        for choice, own in joined.items():
            # With the same draws and one scale, the choices differ by their routes alone.
            held = own.completed(correlations[-1], lasting, np.random.default_rng(seed))
            if choice != "reliable":
                scale = held.error_scale(half_life)
            calibrations[TripKind(choice, timed)] = TripCalibration.of(held, scale, half_life)
            familiar[own.paths.edges] = True
    model = ReadingModel(
        ReadingCosts(profiles, priors),
        trips,
        lasting,
        (correlations[0], correlations[1]),
        moments_a_day,
        familiar if familiar.any() else ~familiar,
    )
    return TimedEvidence(network, history, model, calibrations, training.method, seed)


def _adding(profiles: Profiles, readings: Observations, *, progress: bool = False) -> Profiles:
    """Take in whole days at a time, few enough to keep memory low."""
    starts = day_starts(readings.time)
    firsts = starts[np.unique(starts[:-1] // READINGS_AT_ONCE, return_index=True)[1]]
    parts = pairwise([*firsts, len(readings)])
    for start, end in track(parts, "Building profiles", total=len(firsts), show=progress):
        profiles = profiles.adding(readings.take(slice(start, end)))
    return profiles


def _unmeasured(
    network: Network, profiles: Profiles, trips: Trips, training: Training, seed: int
) -> tuple[EdgePriors, LastingErrors]:
    """With each edge's mean as its label, this is the problem of one label a link."""
    means = labelled_with_means(network, profiles)
    variability = np.full(network.n_edges, average(profiles, profiles.variability).mean())
    if means.known[slice(None) if network.usable is None else network.usable].all():
        level = np.where(means.known, means.label, np.nanmedian(means.label))
        priors = EdgePriors(level, level * ~means.known, np.ones(len(level)), variability)
        return priors, LastingErrors(Correlation(), np.empty(0), np.inf)

    evidence = fit_labels(means, trips, training, seed)
    table, correlation, scores, n_effective = evidence.errors()
    peak, variability = peaks_and_variabilities(
        means, profiles, training.model, seed=seed, device=training.device, n_jobs=training.n_jobs
    )
    level = np.maximum(table.centre, 0.5 * np.nanmin(means.label))
    if len(scores):
        scores = np.quantile(scores, (np.arange(N_LASTING_SCORES) + 0.5) / N_LASTING_SCORES)
    lasting = LastingErrors(
        correlation, scores, n_effective, tuple(failed_assumptions(evidence.fit))
    )
    return EdgePriors(level, table.scale, peak, variability), lasting
