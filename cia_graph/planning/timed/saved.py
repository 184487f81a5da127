"""Readings or journeys in a saved model: summaries as plain values and arrays, never records."""

import math
from typing import Any

import numpy as np

from cia_graph.conformal.daily_scores import TAILS, DailyScores
from cia_graph.conformal.error_scale import ErrorScale
from cia_graph.io.archive import Parts
from cia_graph.models.periods import Periods
from cia_graph.network.network import Network
from cia_graph.planning.query import Query
from cia_graph.planning.timed.calibration import TripCalibration, TripKind
from cia_graph.planning.timed.evidence import TimedEvidence
from cia_graph.planning.timed.history import History
from cia_graph.planning.timed.journeys import JourneyModel
from cia_graph.planning.timed.readings import ReadingModel
from cia_graph.planning.timed.totals import N_FEATURES

_MODELS: dict[str, type[ReadingModel | JourneyModel]] = {
    "observations": ReadingModel,
    "journeys": JourneyModel,
}


def pack_timed(evidence: TimedEvidence) -> tuple[dict[str, Any], dict[str, Any]]:
    """What goes in the manifest, and the arrays."""
    history, calibrations = evidence.history, []
    about, arrays = evidence.model.pack()
    for place, (kind, own) in enumerate(evidence.calibrations.items()):
        half_life = own.scores.half_life if math.isfinite(own.scores.half_life) else None
        calibrations.append(kind._asdict() | {"half_life": half_life})
        named = vars(own.scale) | {"lengths": np.array(own.lengths)}
        named |= {name: getattr(own.scores, name) for name in ("scores", "days", "margins")}
        arrays |= {f"calibrations/{place}/{name}": values for name, values in named.items()}
    manifest = {
        "evidence": evidence.model.name,
        "method": evidence.method,
        "seed": evidence.seed,
        "periods": vars(history.periods),
        "history": {
            name: getattr(history, name) for name in ("n_days", "label", "unit", "timezone")
        }
        | {"first": str(history.first), "last": str(history.last)},
        "model": about,
        "calibrations": calibrations,
    }
    return manifest, arrays | {"counts": history.counts}


def unpack_timed(network: Network, manifest: dict[str, Any], parts: Parts) -> TimedEvidence:
    """The evidence that ``pack_timed`` described."""
    periods, past = Periods(**manifest["periods"]), manifest["history"]
    history = History(
        periods,
        parts.take("counts", "f", len(periods)),
        np.datetime64(past["first"], "s"),
        np.datetime64(past["last"], "s"),
        int(past["n_days"]),
        str(past["label"]),
        past["unit"] and str(past["unit"]),
        past["timezone"] and str(past["timezone"]),
    )
    model = _MODELS[manifest["evidence"]].unpack(network, history, manifest["model"], parts)
    calibrations = {
        TripKind(own["choice"], own["timed"]): _calibration(parts, place, own["half_life"])
        for place, own in enumerate(manifest["calibrations"])
    }
    queries = [Query(0.1, "both", "reliable", None), Query(0.1, "both", "cheapest", None, True)]
    needed = {
        kind for query in queries for timed in (False, True) for kind in model.kinds(query, timed)
    }
    if not needed <= calibrations.keys() or not history.counts.any():
        raise ValueError("its calibration is incomplete")
    method, seed = str(manifest["method"]), int(manifest["seed"])
    return TimedEvidence(network, history, model, calibrations, method, seed)


def _calibration(parts: Parts, place: int, half_life: float | None) -> TripCalibration:
    def take(name: str, *shape: int, kind: str = "f") -> Any:
        return parts.take(f"calibrations/{place}/{name}", kind).reshape(shape)

    scores, (fewest, most) = take("scores", -1), take("lengths", 2)
    return TripCalibration(
        ErrorScale(take("coefficients", 3, N_FEATURES + 1), take("limits", 2, N_FEATURES)),
        DailyScores(
            scores,
            take("days", len(scores), kind="i"),
            math.inf if half_life is None else float(half_life),
            take("margins", 2, len(TAILS)),
        ),
        (float(fewest), float(most)),
    )
