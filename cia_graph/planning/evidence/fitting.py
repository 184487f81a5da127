"""Fitting: sends labels, readings or journeys to the training that suits them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cia_graph.choices import Snap
from cia_graph.errors import CoverageWarning, DataWarning, InputError, as_arguments_of, warn
from cia_graph.io.records.journeys import read_journeys
from cia_graph.io.records.observations import read_observations
from cia_graph.io.records.records import Journeys
from cia_graph.network.network import Network
from cia_graph.planning.evidence.baselines import baseline_methods
from cia_graph.planning.evidence.journey_fit import fit_journeys
from cia_graph.planning.evidence.labels.claims import failed_assumptions
from cia_graph.planning.evidence.labels.training import Training, fit_labels
from cia_graph.planning.evidence.protocol import Evidence
from cia_graph.planning.evidence.reading_fit import fit_readings
from cia_graph.planning.evidence.timed import Records, TimedEvidence
from cia_graph.planning.holidays import calendar_of, is_country
from cia_graph.planning.query import Query
from cia_graph.planning.table import unit_by_speeds
from cia_graph.planning.trips import Pairs, Trips


class GivenRecords(NamedTuple):
    """The timed records that ``fit`` was given, and their holidays. Each may be None."""

    observations: Any
    journeys: Any
    holidays: Any


def fit_evidence(
    network: Network,
    records: GivenRecords,
    training: Training,
    seed: int,
    *,
    trips: str | Pairs,
    paths: Iterable[Iterable[Hashable]] | None,
) -> Evidence:
    """Train and calibrate, and warn of each assumption that is seen to fail."""
    observations, journeys, holidays = records
    any_trips = isinstance(trips, str) and trips == "uniform"
    if paths is not None and not any_trips:
        raise InputError("calibrate on trips or on paths, not on both")
    if journeys is not None:
        if paths is not None or not any_trips:
            raise InputError("journeys are calibrated on themselves, so give no trips or paths")
        edges_evidence = _with_mean_readings(network, observations)
        with as_arguments_of("read_journeys"):
            driven = read_journeys(journeys, network)
        days = calendar_of(holidays, driven.time)
        timed = fit_journeys(edges_evidence, driven, days, training, seed)
        return _finished(timed, network, driven, holidays)

    if paths is None:
        drawn = Trips.draw(network, trips, training.n_folds, np.random.default_rng([seed, 1]))
    else:
        drawn = Trips.along(network, paths, training.n_folds)
    if observations is not None:
        with as_arguments_of("read_observations"):
            readings = read_observations(observations, network)
        days = calendar_of(holidays, readings.time)
        timed = fit_readings(network, readings, drawn, days, training, seed)
        return _finished(timed, network, readings, holidays)
    if holidays is not None:
        raise InputError("holidays need observations or journeys: one label a link has no days")
    evidence = fit_labels(network, drawn, training, seed)
    _warn_of(failed_assumptions(evidence.fit))
    return evidence


def _with_mean_readings(network: Network, observations: Any) -> Network:
    """The network with mean readings as labels, for a fit on journeys. Labels become a feature."""
    if observations is None:
        return network
    with as_arguments_of("read_observations"):
        readings = read_observations(observations, network)
    counts = np.bincount(readings.edge, minlength=network.n_edges)
    means = np.bincount(readings.edge, readings.cost, len(counts)) / np.where(
        counts, counts, np.nan
    )
    features = (
        network.features.assign(label=network.label) if network.known.any() else network.features
    )
    return replace(network, label=means, kind="cost", features=features)


def _finished(
    evidence: TimedEvidence, network: Network, records: Records, holidays: Any
) -> TimedEvidence:
    """Restore the user's network, settle the unit, keep the baselines, and warn as needed."""
    unit = evidence.unit
    if unit is None:
        shown = unit_by_speeds(network, evidence.table.any_time.centre)
        unit = shown if shown == network.unit else None
        if shown is None:
            warn(
                f"the unit of {evidence.label} is unknown, so trips are walked through the day as"
                " if it were seconds: name it with --unit",
                DataWarning,
            )
    # The labels are no longer what is added up, so how they were made does not matter.
    network = replace(network, computed_from=None)
    records = replace(records, unit=evidence.table.time_unit)
    baselines = baseline_methods(records, network, evidence.clock.periods.calendar)
    country = holidays if is_country(holidays) else None
    evidence = replace(evidence, network=network, unit=unit, country=country, baselines=baselines)
    guarantee = evidence.bounds(Query(0.1, "both", "cheapest", None), timed=False).guarantee
    if guarantee.basis == "none":
        warn(str(guarantee), CoverageWarning)
    else:
        _warn_of(guarantee.failed_assumptions)
    return evidence


def _warn_of(failures: Iterable[str]) -> None:
    for failure in failures:
        warn(f"coverage may fall short: {failure}", CoverageWarning)


def journeys_on_roads(journeys: Any, network: Network, snap: Snap) -> Journeys:
    """The journeys that ``fit`` was given, with their ends put where ``snap`` says."""
    if journeys is None:
        raise InputError("in fit, --snap is for the ends of journeys; give it to route instead")
    if isinstance(journeys, Journeys) and journeys.spots is None and journeys.paths is None:
        raise InputError("these journeys have been moved to nodes: give snap to read_journeys")
    return read_journeys(journeys, network, snap=snap)
