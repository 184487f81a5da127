"""Fitting on journeys, with some held out to calibrate."""

import math
from dataclasses import replace

import numpy as np

from cia_graph.arguments import check_choice
from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.daily_scores import MOST_SCORES
from cia_graph.errors import DataWarning, InputError, warn
from cia_graph.io.records.records import Journeys
from cia_graph.jobs import job, run_jobs
from cia_graph.models.journeys.costs import PERIODS, JourneyCosts
from cia_graph.models.journeys.learn import JourneyLearner
from cia_graph.models.periods import days_of
from cia_graph.network.network import Network
from cia_graph.network.routing import Router
from cia_graph.network.units import SECONDS
from cia_graph.planning.clock import Clock
from cia_graph.planning.evidence.journeys import JourneyModel
from cia_graph.planning.evidence.labels.training import Training
from cia_graph.planning.evidence.timed import TimedEvidence
from cia_graph.planning.evidence.trip_calibration import (
    Choice,
    HeldOutTrips,
    TripCalibration,
    TripKind,
)
from cia_graph.planning.table import CostTable, unit_by_speeds

MODELS = ("default", "gnn", "ridge", "constant")
# Scores lose half their weight over this many days.
HALF_LIFE = 60.0
MOST_TRAINED_A_FOLD = 300_000
# A split holds out this share of the journeys. A third of those fit the scale, and the rest score.
SPLIT_SHARE = 0.4
# With fewer round trips than these, a trip to where it starts is an empty route that costs nothing.
FEWEST_ROUND_TRIPS = 5


def fit_journeys(
    network: Network, journeys: Journeys, holidays: tuple[int, ...], training: Training, seed: int
) -> TimedEvidence:
    """Learn the edges' costs, and calibrate on journeys that each model did not see."""
    if not isinstance(training.model, str) or training.model not in MODELS:
        raise InputError(f"with journeys, the model must be one of {', '.join(MODELS)}")
    check_choice("with journeys, method", training.method, ("folds", "split"))
    rng = np.random.default_rng(seed)
    clock = Clock.of(journeys.time, replace(PERIODS, holidays=holidays), journeys.timezone)
    learner = JourneyLearner.of(network, training.model, training.device)
    round_trips, journeys = _round_trips(journeys), _routable(learner, journeys)
    pace, is_split = _pace(learner, journeys), training.method == "split"
    fold = _split(len(journeys), rng) if is_split else _whole_days(journeys, training.n_folds, rng)
    n_folds = max(fold.max() + 1, 1)

    def sample(rows: Ints, most: int) -> Journeys:
        return journeys.take(np.sort(rng.permutation(rows)[:most]))

    jobs = [
        job(
            _one_fold,
            learner,
            clock,
            pace,
            sample(np.flatnonzero(fold != held), MOST_TRAINED_A_FOLD),
            sample(np.flatnonzero(fold == held), MOST_SCORES // n_folds),
            int(rng.integers(2**31)),
        )
        for held in range(n_folds)
    ]
    done = run_jobs(jobs, training.n_jobs, description="Training", progress=training.progress)
    models, scored = zip(*done, strict=True)
    model = replace(models[0], round_trips=round_trips)
    if not is_split:
        costs = JourneyCosts.blend([own.costs for own in models], [1 / n_folds] * n_folds)
        model = replace(model, costs=costs)
    calibrations = {}
    choices: list[Choice] = ["cheapest", "given"] if model.has_paths else ["cheapest"]
    for choice in choices:
        for kind in (TripKind(choice, True), TripKind(choice, False)):
            trips = HeldOutTrips.concatenate([own[kind] for own in scored if kind in own])
            calibrations[kind] = _split_calibration(trips, rng) if is_split else _pooled(trips)
    named = training.method, seed, journeys.label, journeys.unit
    return TimedEvidence(network, clock, model, calibrations, *named)


def _one_fold(
    learner: JourneyLearner, clock: Clock, pace: float, shown: Journeys, held: Journeys, seed: int
) -> tuple[JourneyModel, dict[TripKind, HeldOutTrips]]:
    costs = learner.learn(shown, seed, clock.periods, pace)
    model = JourneyModel(costs, shown.paths is not None, np.empty(0))
    return model, model.scored(CostTable(learner.network, clock, costs, held.unit), held)


def _pace(learner: JourneyLearner, journeys: Journeys) -> float:
    """The seconds in a unit of cost, as ``CostTable.pace`` will find them."""
    unit = journeys.unit
    if unit is None:
        some, extent = journeys.take(slice(None, None, 1 + len(journeys) // 500)), learner.extent
        paths = some.paths or Router(learner.network, extent).shortest_paths(
            some.sources, some.targets
        )
        unit = unit_by_speeds(learner.network, extent * np.median(some.cost / paths.sum(extent)))
    return SECONDS.get(unit or "s", 0.0)


def _round_trips(journeys: Journeys) -> Floats:
    """The costs of the journeys that ended where they began, unless there are hardly any."""
    costs = journeys.cost[journeys.sources == journeys.targets]
    if len(costs) < FEWEST_ROUND_TRIPS:
        return np.empty(0)
    return np.sort(costs[:: 1 + len(costs) // MOST_SCORES])


def _pooled(trips: HeldOutTrips) -> TripCalibration:
    return TripCalibration.of(trips, trips.error_scale(HALF_LIFE), HALF_LIFE)


def _split_calibration(trips: HeldOutTrips, rng: np.random.Generator) -> TripCalibration:
    """The theorem needs scores that nothing was fitted to, the scale included."""
    for_scale, for_scores = np.split(rng.permutation(len(trips.days)), [len(trips.days) // 3])
    scale = trips.take(for_scale).error_scale(math.inf)
    return TripCalibration.of(trips.take(np.sort(for_scores)), scale, math.inf)


def _split(n: int, rng: np.random.Generator) -> Ints:
    """Fold 0 for the journeys that are held out, and -1 for the rest."""
    return np.where(rng.permutation(n) < int(SPLIT_SHARE * n), 0, -1)


def _whole_days(journeys: Journeys, n_folds: int, rng: np.random.Generator) -> Ints:
    """Deal the days into folds, since a trip tomorrow shares no rain with the journeys seen."""
    day = np.unique(days_of(journeys.time), return_inverse=True)[1]
    if not day.any():
        return _split(len(day), rng)
    # Were the count a multiple of 7, a fold would hold every Monday.
    return np.asarray((day + day // 7 * (n_folds % 7 == 0)) % n_folds)


def _routable(learner: JourneyLearner, journeys: Journeys) -> Journeys:
    """The journeys that have a path, or whose ends a route joins."""
    paths = journeys.paths
    if paths is not None:
        return journeys
    router = Router(learner.network, learner.extent)
    blocks = np.array_split(np.arange(len(journeys)), 1 + len(journeys) // 100_000)
    ends = ((journeys.sources[rows], journeys.targets[rows]) for rows in blocks)
    joined = np.concatenate([router.shortest_paths(*block).lengths > 0 for block in ends])
    if not joined.any():
        raise InputError(f"{journeys.name}: no route joins the two ends of any journey")
    if cut_off := np.count_nonzero(~joined & (journeys.sources != journeys.targets)):
        warn(
            f"{journeys.name}: {cut_off:,} of {len(journeys):,} journeys are set aside, since no"
            " route joins their ends",
            DataWarning,
        )
    return journeys.take(joined)
