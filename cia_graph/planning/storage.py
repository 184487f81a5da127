"""The saved model: a network and what was learned of it, as plain data."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from cia_graph.errors import InputError
from cia_graph.io.archive import Parts, read_archive, write_archive
from cia_graph.io.records.records import Observations
from cia_graph.io.saved_network import pack_network, unpack_network
from cia_graph.models.periods import Periods
from cia_graph.network.network import Network
from cia_graph.network.routing import pack_order, restore_order
from cia_graph.planning.clock import Clock
from cia_graph.planning.evidence.labels.evidence import unpack_labels
from cia_graph.planning.evidence.protocol import Evidence
from cia_graph.planning.query import Query

FORMAT = "cia-graph model"
VERSION = 3


def write_model(path: Path, evidence: Evidence) -> None:
    """Save a fit."""
    network, arrays = pack_network(evidence.network)
    arrays["order"] = pack_order(evidence.network)
    manifest, own_arrays = evidence.pack()
    write_archive(
        path,
        {"format": FORMAT, "version": VERSION, "network": network} | manifest,
        {name: values for name, values in (arrays | own_arrays).items() if values is not None},
    )


def read_model(path: Path, n_jobs: int | None) -> Evidence:
    """Load a fit, checking that its parts agree."""
    manifest, arrays = read_archive(path, FORMAT, VERSION)
    try:
        parts = Parts(arrays)
        network = unpack_network(manifest["network"], parts)
        if "order" in parts:
            restore_order(network, parts.take("order", "i"))
        if "evidence" not in manifest:
            return unpack_labels(network, manifest, parts, n_jobs)
        return _unpack_timed(network, manifest, parts)
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path} is corrupt: {cause}") from error


def _unpack_timed(network: Network, manifest: dict[str, Any], parts: Parts) -> Evidence:
    """Readings or journeys. They need Numba, which a model of labels does not wait for."""
    from cia_graph.planning.evidence.baselines import unpack_usual_methods
    from cia_graph.planning.evidence.journeys import JourneyModel
    from cia_graph.planning.evidence.readings import ReadingModel
    from cia_graph.planning.evidence.timed import TimedEvidence
    from cia_graph.planning.evidence.trip_calibration import TripCalibration, TripKind

    week, past = manifest["periods"], manifest["history"]
    periods = Periods(week["n_kinds"], week["n_slots"], tuple(map(int, week.get("holidays", ()))))
    first, last = (np.datetime64(past[end], "s") for end in ("first", "last"))
    unit, timezone, country = (
        name and str(name) for name in (past["unit"], past["timezone"], manifest.get("country"))
    )
    counts = parts.take("counts", "f", len(periods))
    clock = Clock(periods, counts, first, last, int(past["n_days"]), timezone)
    kinds: dict[str, type[ReadingModel | JourneyModel]] = {
        "observations": ReadingModel,
        "journeys": JourneyModel,
    }
    model = kinds[manifest["evidence"]].unpack(network, periods, manifest["model"], parts)
    calibrations = {
        TripKind(own["choice"], own["timed"], own.get("live", False)): TripCalibration.unpack(
            own, parts, f"calibrations/{place}/"
        )
        for place, own in enumerate(manifest["calibrations"])
    }
    queries = [Query(0.1, "both", "reliable", None), Query(0.1, "both", "cheapest", None, True)]
    needed = {
        kind for own in queries for timed in (False, True) for kind in model.kinds(own, timed)
    }
    if not needed <= calibrations.keys() or not counts.any():
        raise ValueError("its calibration is incomplete")
    usual, waiting = unpack_usual_methods(network, parts), None
    if "waiting/edge" in parts:
        edge = parts.take("waiting/edge", "i", below=network.n_edges)
        time = parts.take("waiting/time", "i", len(edge)).astype("datetime64[s]")
        waiting = Observations(edge, time, parts.take("waiting/cost", "f", len(edge)))
    named = str(manifest["method"]), int(manifest["seed"]), str(past["label"]), unit, country
    return TimedEvidence(network, clock, model, calibrations, *named, usual, waiting)
