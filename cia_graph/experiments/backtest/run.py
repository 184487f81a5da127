"""The backtest, which is the same for readings and for journeys."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from cia_graph.arguments import check_choice, check_count
from cia_graph.choices import Side
from cia_graph.conformal.rank import exact_alpha
from cia_graph.errors import InputError
from cia_graph.experiments.backtest.result import Backtest
from cia_graph.experiments.backtest.trips import trips_from_journeys, trips_from_readings
from cia_graph.io.records.journeys import read_journeys
from cia_graph.io.records.observations import read_observations
from cia_graph.io.records.records import Journeys, Observations, Times
from cia_graph.network.network import Network
from cia_graph.planning.planner import RoutePlanner
from cia_graph.progress import track

FEWEST_PAST_DAYS, FEWEST_LATER_DAYS = 3, 2
FEWEST_TRIPS = 30


def backtest(
    network: Network,
    *,
    observations: str | Path | pd.DataFrame | Observations | None = None,
    journeys: str | Path | pd.DataFrame | Journeys | None = None,
    past: float = 0.7,
    update: bool = False,
    alphas: float | Sequence[float] = 0.1,
    side: Side = "both",
    paths: int = 2000,
    model: Any = "default",
    random_state: int = 0,
    device: str = "cpu",
    n_jobs: int | None = None,
    progress: bool = False,
) -> Backtest:
    """Fit on the earlier days of your records, and see how the intervals do on the later ones.

    With readings, random pairs of nodes are routed, and a route's true cost is the sum of what
    was then read on its links. With journeys, the later ones are asked for as they were recorded.
    The usual methods are judged on the same trips, and from the same days.

    Args:
        network: The network.
        observations: Readings, as for ``RoutePlanner.fit``.
        journeys: Journeys, likewise. If both are given, both are fitted and these are judged.
        past: The share of the days that the fit sees.
        update: Whether to take in each later day once it has been judged, as a service would.
        alphas: The miscoverage levels.
        side: ``"upper"`` judges upper bounds.
        paths: With readings, how many routes to ask for.
        model: As for ``RoutePlanner``.
        random_state: The seed.
        device: Where torch trains.
        n_jobs: The number of joblib workers. It does not change the result.
        progress: Whether to show progress bars.

    Raises:
        InputError: An option is wrong, or there are too few days or trips to judge by.
    """
    levels = list(dict.fromkeys(float(exact_alpha(alpha)) for alpha in np.atleast_1d(alphas)))
    check_count("the number of alphas", len(levels))
    check_choice("side", side, get_args(Side))
    check_count("paths", paths)
    records = _read(network, observations, journeys)
    evidence = "journeys" if "journeys" in records else "observations"
    days = np.unique(records[evidence].time.astype("datetime64[D]"))
    n_past = _past_days(len(days), past, records[evidence].name)
    cuts = np.r_[days[n_past:] if update else days[n_past], days[-1] + 1]

    planner = RoutePlanner(
        model=model, random_state=random_state, device=device, n_jobs=n_jobs, progress=progress
    )
    planner.fit(network, **_between(records, None, cuts[0]))
    rng, judged = np.random.default_rng([random_state, 2]), []
    for start, end in track(pairwise(cuts), "Judging", total=len(cuts) - 1, show=progress):
        seen, later = _between(records, None, start), _between(records, start, end)
        if evidence == "journeys":
            trips = trips_from_journeys(planner, seen[evidence], later[evidence])
        else:
            n = -(-paths // (len(cuts) - 1))
            trips = trips_from_readings(planner, seen[evidence], later[evidence], n, rng)
        if len(trips.truth):
            judged.append(pd.concat(trips.judge(planner, alpha, side) for alpha in levels))
        if end != cuts[-1]:
            planner.update(**{evidence: later[evidence]})

    _check_enough(judged, records[evidence].name)
    return Backtest(
        name=network.name,
        evidence=evidence,
        label=planner.label,
        unit=planner.unit,
        side=side,
        fitted_days=n_past,
        updated=update,
        trips=pd.concat(judged, ignore_index=True),
    )


def _read(network: Network, observations: Any, journeys: Any) -> dict[str, Any]:
    if not isinstance(network, Network):
        raise InputError(f"backtest needs a Network, not a {type(network).__name__}")
    records: dict[str, Any] = {}
    if observations is not None:
        records["observations"] = read_observations(observations, network)
    if journeys is not None:
        records["journeys"] = read_journeys(journeys, network)
    if not records:
        raise InputError("backtest needs observations or journeys; for labels, see `evaluate`")
    return records


def _past_days(n_days: int, past: float, name: str) -> int:
    if not 0 < past < 1:
        raise InputError(f"past is a share of the days, between 0 and 1, not {past}")
    n_past = int(round(past * n_days, 9))
    if n_past < FEWEST_PAST_DAYS or n_days - n_past < FEWEST_LATER_DAYS:
        raise InputError(
            f"{name}: a backtest needs at least {FEWEST_PAST_DAYS} days to fit on and"
            f" {FEWEST_LATER_DAYS} later days to judge, but of the {n_days} with records,"
            f" a past share of {past:g} gives {n_past} and {n_days - n_past}"
        )
    return n_past


def _between(records: Mapping[str, Any], start: Times | None, end: Times) -> dict[str, Any]:
    """The records of each kind that has any from ``start`` until ``end``."""
    found = {}
    for kind, rows in records.items():
        first = 0 if start is None else rows.time.searchsorted(start)
        if (last := rows.time.searchsorted(end)) > first:
            found[kind] = rows.take(slice(first, last))
    return found


def _check_enough(judged: list[pd.DataFrame], name: str) -> None:
    n_trips = sum(part.value_counts(["method", "alpha"]).iloc[0] for part in judged)
    if n_trips < FEWEST_TRIPS:
        raise InputError(
            f"{name}: only {n_trips} trips on the later days have a route and a true cost, and a"
            f" backtest needs at least {FEWEST_TRIPS}"
        )
