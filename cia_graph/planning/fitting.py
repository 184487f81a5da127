"""From a network and a user's evidence, of whichever kind, to what the planner answers from."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from cia_graph.errors import CoverageWarning, InputError, warn
from cia_graph.io.records.journeys import read_journeys
from cia_graph.io.records.observations import read_observations
from cia_graph.network.network import Network
from cia_graph.planning.labels.claims import failed_assumptions
from cia_graph.planning.labels.evidence import LabelEvidence
from cia_graph.planning.labels.training import Training, fit_labels
from cia_graph.planning.query import Query
from cia_graph.planning.timed.departures import unit_by_speeds
from cia_graph.planning.timed.evidence import TimedEvidence
from cia_graph.planning.timed.journey_folds import fit_journeys
from cia_graph.planning.timed.reading_folds import fit_readings
from cia_graph.planning.trips import Pairs, Trips


def fit_evidence(
    network: Network,
    training: Training,
    seed: int,
    *,
    trips: str | Pairs,
    paths: Iterable[Iterable[Hashable]] | None,
    observations: Any,
    journeys: Any,
) -> LabelEvidence | TimedEvidence:
    """Train and calibrate, and warn of each assumption that is seen to fail."""
    any_trips = isinstance(trips, str) and trips == "uniform"
    if paths is not None and not any_trips:
        raise InputError("calibrate on trips or on paths, not on both")
    if journeys is not None:
        if paths is not None or not any_trips:
            raise InputError("journeys are calibrated on themselves, so give no trips or paths")
        edges_evidence = _with_mean_readings(network, observations)
        timed = fit_journeys(edges_evidence, read_journeys(journeys, network), training, seed)
        return _finished(timed, network)

    if paths is None:
        drawn = Trips.draw(network, trips, training.n_folds, np.random.default_rng([seed, 1]))
    else:
        drawn = Trips.along(network, paths, training.n_folds)
    if observations is not None:
        readings = read_observations(observations, network)
        return _finished(fit_readings(network, readings, drawn, training, seed), network)
    evidence = fit_labels(network, drawn, training, seed)
    _warn_of(failed_assumptions(evidence.fit))
    return evidence


def _with_mean_readings(network: Network, observations: Any) -> Network:
    """Beside journeys, readings say how dear each edge is. Any labels become a feature."""
    if observations is None:
        return network
    readings = read_observations(observations, network)
    counts = np.bincount(readings.edge, minlength=network.n_edges)
    means = np.bincount(readings.edge, readings.cost, len(counts)) / np.where(
        counts, counts, np.nan
    )
    features = (
        network.features.assign(label=network.label) if network.known.any() else network.features
    )
    return replace(network, label=means, kind="cost", features=features)


def _finished(evidence: TimedEvidence, network: Network) -> TimedEvidence:
    """With the user's own network, and its unit if the records name none and speeds bear it out."""
    history, any_time = evidence.history, evidence.history.periods.any_time
    if history.unit is None and network.unit is not None:
        shown = unit_by_speeds(network, evidence.table(any_time).centre)
        history = replace(history, unit=network.unit if shown == network.unit else None)
    # The labels are no longer what is added up, so how they were made does not matter.
    evidence = replace(evidence, network=replace(network, computed_from=None), history=history)
    guarantee = evidence.bounds(Query(0.1, "both", "cheapest", None), any_time).guarantee
    if guarantee.basis == "none":
        warn(str(guarantee), CoverageWarning)
    else:
        _warn_of(guarantee.failed_assumptions)
    return evidence


def _warn_of(failures: Iterable[str]) -> None:
    for failure in failures:
        warn(f"coverage may fall short: {failure}", CoverageWarning)
