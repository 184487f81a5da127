"""Evidence from readings or journeys, as a saved model's manifest and arrays."""

from typing import Any

import numpy as np

from cia_graph.conformal.selection import Wanted
from cia_graph.io.archive import Parts
from cia_graph.io.records.records import Observations
from cia_graph.models.periods import Calendar, Periods
from cia_graph.network.network import Network
from cia_graph.planning.clock import Clock
from cia_graph.planning.error_model import TripErrors
from cia_graph.planning.evidence.baselines import unpack_baseline_methods
from cia_graph.planning.evidence.journeys import JourneyModel
from cia_graph.planning.evidence.readings import ReadingModel
from cia_graph.planning.evidence.timed import TimedEvidence
from cia_graph.planning.evidence.timed_sums import N_SUM_FEATURES
from cia_graph.planning.evidence.trip_calibration import WAITING, TripCalibration, TripKind
from cia_graph.planning.query import Query
from cia_graph.planning.saved_calibration import (
    pack_errors,
    pack_factors,
    pack_sums,
    unpack_errors,
    unpack_factors,
    unpack_sums,
)
from cia_graph.planning.table import STALE_AGE
from cia_graph.planning.walk import N_FEATURES
from cia_graph.planning.weighted_sums import SUM_KINDS

# The fields of ``TripErrors``, by their keys in the file.
_MODELS = {"any_time": "any_time", "timed": "timed", "lasting": "persistent"}
_NUMBERS = ("holiday", "caution", "fades_from")
_N_FEATURES: dict[str, int] = dict.fromkeys(SUM_KINDS, N_SUM_FEATURES) | {WAITING.choice: 0}


def pack_timed(evidence: TimedEvidence) -> tuple[dict[str, Any], dict[str, Any]]:
    """What goes in the manifest, and the arrays. Live readings are left out."""
    clock, errors, calibrations = evidence.clock, vars(evidence.errors), []
    about, arrays = evidence.model.pack()
    for place, (kind, calibration) in enumerate(evidence.calibrations.items()):
        prefix = f"calibrations/{place}/"
        calibrations.append(kind._asdict() | pack_sums(calibration.sums, arrays, prefix))
        arrays[prefix + "lengths"] = np.array(calibration.lengths)
    if evidence.baselines is not None:
        arrays |= evidence.baselines.pack()
    if (waiting := evidence.waiting) is not None:
        arrays |= {"waiting/edge": waiting.edge, "waiting/cost": waiting.cost}
        arrays["waiting/time"] = waiting.time.astype("datetime64[s]").astype(np.int64)
    history = {"n_days": clock.n_days, "first": str(clock.first), "last": str(clock.last)}
    history |= {"label": evidence.label, "unit": evidence.unit, "timezone": clock.timezone}
    manifest = {
        "evidence": evidence.model.name,
        "method": evidence.method,
        "seed": evidence.seed,
        "wanted": vars(evidence.wanted),
        "periods": {"n_kinds": clock.periods.n_kinds, "n_slots": clock.periods.n_slots}
        | vars(clock.periods.calendar),
        "country": evidence.country,
        "history": history,
        "model": about,
        "errors": {key: pack_errors(errors[name]) for key, name in _MODELS.items()}
        | {name: errors[name] for name in _NUMBERS},
        "calibrations": calibrations,
    }
    return manifest, arrays | pack_factors(evidence.errors.timed.factors) | {"counts": clock.counts}


def unpack_timed(network: Network, manifest: dict[str, Any], parts: Parts) -> TimedEvidence:
    """The evidence that ``pack_timed`` described."""
    week, past = manifest["periods"], manifest["history"]
    days = {name: tuple(map(int, week[name])) for name in vars(Calendar()) if name in week}
    periods = Periods(week["n_kinds"], week["n_slots"], Calendar(**days))
    first, last = (np.datetime64(past[end], "s") for end in ("first", "last"))
    if not first <= last:
        raise ValueError("its first and last times are out of order")
    unit, timezone, country = (
        None if name is None else str(name)
        for name in (past["unit"], past["timezone"], manifest["country"])
    )
    counts, factors = parts.take("counts", "f", len(periods)), unpack_factors(network, parts)
    clock = Clock(periods, counts, first, last, int(past["n_days"]), timezone)
    kinds: dict[str, type[ReadingModel | JourneyModel]] = {
        "observations": ReadingModel,
        "journeys": JourneyModel,
    }
    model = kinds[manifest["evidence"]].unpack(network, periods, manifest["model"], parts, factors)
    errors = TripErrors(
        **{name: unpack_errors(manifest["errors"][key], factors) for key, name in _MODELS.items()}
        | {name: float(manifest["errors"][name]) for name in _NUMBERS}  # type: ignore[arg-type]
    )
    if not (errors.holiday > 0 and 0 <= errors.fades_from < STALE_AGE):
        raise ValueError("its error model is out of range")
    calibrations = {}
    for place, saved in enumerate(manifest["calibrations"]):
        prefix = f"calibrations/{place}/"
        fewest, most = parts.take(prefix + "lengths", "f", 2).tolist()
        n_features = _N_FEATURES.get(saved["choice"], N_FEATURES)
        calibrations[TripKind(saved["choice"], saved["timed"], saved["live"])] = TripCalibration(
            unpack_sums(saved, parts, prefix, n_features), (fewest, most)
        )
    queries = [Query(0.1, "both", "reliable", None), Query(0.1, "both", "cheapest", None, True)]
    needed = {
        kind for query in queries for timed in (False, True) for kind in model.kinds(query, timed)
    }
    if not needed <= calibrations.keys() or not 0 < counts.sum() < np.inf:
        raise ValueError("its calibration is incomplete")
    baselines, waiting = unpack_baseline_methods(network, periods.calendar, parts), None
    if "waiting/edge" in parts:
        edge = parts.take("waiting/edge", "i", below=network.n_edges)
        time = parts.take("waiting/time", "i", len(edge)).astype("datetime64[s]")
        waiting = Observations(edge, time, parts.take("waiting/cost", "f", len(edge)))
    named = str(manifest["method"]), int(manifest["seed"]), str(past["label"]), unit
    rest = Wanted(**manifest["wanted"]), country, baselines, waiting
    return TimedEvidence(network, clock, model, errors, calibrations, *named, *rest)
