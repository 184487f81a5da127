"""Fitting on journeys, with some held out to calibrate."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cia_graph.arguments import check_choice
from cia_graph.arrays import Ints
from cia_graph.conformal.cia import HeldOutSums, SumCalibration
from cia_graph.conformal.days import LEAST_HALF_LIFE, MOST_SCORES
from cia_graph.conformal.scores import Scores
from cia_graph.conformal.selection import Wanted, calibrated
from cia_graph.errors import DataWarning, InputError, warn
from cia_graph.io.records.records import Journeys
from cia_graph.jobs import job, run_jobs, sparing_memory
from cia_graph.memory import release_memory
from cia_graph.models.journeys.costs import PERIODS, JourneyCosts
from cia_graph.models.journeys.learn import JourneyLearner
from cia_graph.models.periods import Calendar, days_of
from cia_graph.models.predict import ALL_AIDS
from cia_graph.network.network import Network
from cia_graph.network.routing import Router
from cia_graph.network.units import SECONDS
from cia_graph.planning.clock import Clock
from cia_graph.planning.error_fitting import fitted_to_sums, prior_error_model
from cia_graph.planning.error_model import ErrorModel, TripErrors
from cia_graph.planning.evidence.journeys import JourneyModel
from cia_graph.planning.evidence.labels.training import Training
from cia_graph.planning.evidence.timed import TimedEvidence
from cia_graph.planning.evidence.timed_sums import sum_calibration
from cia_graph.planning.evidence.trip_calibration import (
    HeldOutTrips,
    TripCalibration,
    TripKind,
)
from cia_graph.planning.table import CostTable, unit_by_speeds

MODELS = ("default", "gnn", "ridge", "constant")
MOST_TRAINED_A_FOLD = 300_000
# A split holds out this share of the journeys. A third of those choose the score.
SPLIT_SHARE = 0.4


class _Setting(NamedTuple):
    """What all the folds share."""

    learner: JourneyLearner
    clock: Clock
    prior: ErrorModel
    unit_seconds: float


def fit_journeys(
    network: Network, journeys: Journeys, calendar: Calendar, training: Training, seed: int
) -> TimedEvidence:
    """Learn the edges' costs, and calibrate on journeys that each model did not see."""
    if not isinstance(training.model, str) or training.model not in MODELS:
        raise InputError(f"with journeys, the model must be one of {', '.join(MODELS)}")
    if training.aids != ALL_AIDS:
        raise InputError("trend and kriging are for link times and readings, and not for journeys")
    check_choice("with journeys, method", training.method, ("folds", "split"))
    rng = np.random.default_rng(seed)
    clock = Clock.of(journeys.time, replace(PERIODS, calendar=calendar), journeys.timezone)
    learner = JourneyLearner.of(network, training.model, training.device)
    round_trips, journeys = _round_trips(journeys), _routable(learner, journeys)
    unit_seconds, is_split = _unit_seconds(learner, journeys), training.method == "split"
    fold = _split(len(journeys), rng) if is_split else _whole_days(journeys, training.n_folds, rng)
    n_folds, prior = max(fold.max() + 1, 1), prior_error_model(network)
    is_large = len(journeys) > MOST_TRAINED_A_FOLD

    def sample(rows: Ints, most: int) -> Journeys:
        if is_large:
            release_memory()  # That of the folds which are done.
        return journeys.take(np.sort(rng.permutation(rows)[:most]))

    def parts(held: Journeys) -> list[Journeys]:
        settles = rng.permutation(len(held)) < len(held) // 3 if is_split else None
        return [held] if settles is None else [held.take(settles), held.take(~settles)]

    jobs = (
        job(
            _one_fold,
            _Setting(learner, clock, prior, unit_seconds),
            sample(np.flatnonzero(fold != held), MOST_TRAINED_A_FOLD),
            parts(sample(np.flatnonzero(fold == held), MOST_SCORES // n_folds)),
            int(rng.integers(2**31)),
        )
        for held in range(n_folds)
    )
    with sparing_memory(is_large, training.n_jobs):
        done = run_jobs(
            jobs, training.n_jobs, description="Training", progress=training.progress, total=n_folds
        )
    models, scored = [fold[0] for fold in done], [part for fold in done for part in fold[1]]
    model = replace(models[0], round_trip_costs=round_trips)
    if not is_split:
        costs = JourneyCosts.blend([model.costs for model in models], [1 / n_folds] * n_folds)
        model = replace(model, costs=costs)
    # The theorem needs scores that nothing was fitted to, the error model included.
    settling, held = map(_joined, (scored[:1], scored[1:]) if is_split else (scored, scored))
    errors, calibrations = _trip_errors(prior, settling, has_paths=model.has_paths), {}
    # Every day was predicted from as many others, so the latest are hardly a better guide.
    half_life = math.inf if is_split else max(clock.n_days, LEAST_HALF_LIFE)
    for kind, trips in held.items():
        sums = trips.under(errors, timed=kind.timed).sums(half_life)
        if is_split:
            apart = settling[kind].under(errors, timed=kind.timed).sums(half_life)
            found = _split_calibration(apart, sums, training.wanted)
        else:
            found = calibrated(sums, training.wanted)
        calibrations[kind] = TripCalibration.of(found, sums.sizes)
    for kind, sums in model.weighted_sums(held, errors, rng).items():
        # A driver's own speed averages out of a total, so its error is no fixed multiple of its
        # spread.
        score = training.wanted.score or ("cqr" if kind.choice == "total" else None)
        calibrations[kind] = sum_calibration(sums, replace(training.wanted, score=score), half_life)
    named = training.method, seed, journeys.label, journeys.unit, training.wanted
    return TimedEvidence(network, clock, model, errors, calibrations, *named)


def _one_fold(
    setting: _Setting, shown: Journeys, held: list[Journeys], seed: int
) -> tuple[JourneyModel, list[dict[TripKind, HeldOutTrips]]]:
    learner, clock, prior, unit_seconds = setting
    costs = learner.learn(shown, seed, clock.periods, unit_seconds)
    model = JourneyModel(costs, shown.paths is not None, Scores.independent(np.empty(0)))
    model = replace(
        model, snap="node" if shown.spots is None else "road", has_points=shown.points is not None
    )
    table = CostTable(learner.network, clock, costs, shown.unit, TripErrors.alike(prior))
    return model, [model.scored(table, part) for part in held]


def _joined(parts: list[dict[TripKind, HeldOutTrips]]) -> dict[TripKind, HeldOutTrips]:
    return {kind: HeldOutTrips.concatenate([part[kind] for part in parts]) for kind in parts[0]}


def _trip_errors(
    prior: ErrorModel, held: dict[TripKind, HeldOutTrips], *, has_paths: bool
) -> TripErrors:
    """Fit one correlation for variation and persistent error, which totals cannot tell apart."""

    def fitted(trips: HeldOutTrips) -> ErrorModel:
        errors = trips.errors * trips.totals.typical
        return fitted_to_sums(prior, trips.paths, errors, np.hypot(*trips.scales))

    any_time, timed = (
        held[TripKind("given" if has_paths else "cheapest", timed)] for timed in (False, True)
    )
    errors = replace(TripErrors.alike(fitted(timed)), any_time=fitted(any_time))
    return replace(errors, holiday=timed.under(errors, timed=True).holiday_spread())


def _unit_seconds(learner: JourneyLearner, journeys: Journeys) -> float:
    """The seconds in a unit of cost, as ``CostTable.unit_seconds`` will find them."""
    unit = journeys.unit
    if unit is None:
        some, extent = journeys.take(slice(None, None, 1 + len(journeys) // 500)), learner.extent
        paths = some.paths or Router(learner.network, extent).shortest_paths(*some.ends)
        unit = unit_by_speeds(learner.network, extent * np.median(some.cost / paths.sum(extent)))
    return SECONDS.get(unit or "s", 0.0)


def _round_trips(journeys: Journeys) -> Scores:
    """The costs of the journeys that ended where they began."""
    costs = journeys.cost[np.equal(*journeys.ends)]
    return Scores.independent(np.sort(costs[:: 1 + len(costs) // MOST_SCORES]))


def _split_calibration(settling: HeldOutSums, sums: HeldOutSums, wanted: Wanted) -> SumCalibration:
    """Split conformal calibration: one set of sums chooses the score, and another is ranked."""
    chosen = calibrated(settling, wanted)
    return replace(SumCalibration.of(sums, chosen.scale, chosen.cuts), fallbacks=chosen.fallbacks)


def _split(n: int, rng: np.random.Generator) -> Ints:
    """Fold 0 for the journeys that are held out, and -1 for the rest."""
    return np.where(rng.permutation(n) < int(SPLIT_SHARE * n), 0, -1)


def _whole_days(journeys: Journeys, n_folds: int, rng: np.random.Generator) -> Ints:
    """Deal whole days into folds, since one day's journeys share its weather."""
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
    ends = ([end[rows] for end in journeys.ends] for rows in blocks)
    joined = np.concatenate([router.shortest_paths(*block).lengths > 0 for block in ends])
    if not joined.any():
        raise InputError(f"{journeys.name}: no route joins the two ends of any journey")
    if cut_off := np.count_nonzero(~joined & np.not_equal(*journeys.ends)):
        warn(
            f"{journeys.name}: {cut_off:,} of {len(journeys):,} journeys are set aside, since no"
            " route joins their ends",
            DataWarning,
        )
    return journeys.take(joined)
