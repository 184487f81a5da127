"""The backtest, which is the same for readings and for journeys."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from cia_graph.arguments import check_choice, check_count
from cia_graph.choices import Side
from cia_graph.conformal.rank import exact_alpha
from cia_graph.errors import InputError, as_arguments_of
from cia_graph.experiments.backtest.result import Backtest
from cia_graph.experiments.backtest.trips import (
    TRIPS_A_MOMENT,
    Roads,
    judge_live,
    trips_from_journeys,
    trips_from_readings,
)
from cia_graph.experiments.methods import Method, Methods, named_methods
from cia_graph.experiments.reporting import versions
from cia_graph.io.records.journeys import read_journeys
from cia_graph.io.records.observations import read_observations
from cia_graph.io.records.records import Journeys, Observations, Times
from cia_graph.network.network import Network
from cia_graph.planning.evidence.baselines import BASELINE_METHODS, MOST_KEPT, baseline_methods
from cia_graph.planning.planner import RoutePlanner, engine_of
from cia_graph.progress import track

FEWEST_PAST_DAYS, FEWEST_LATER_DAYS = 3, 2
FEWEST_TRIPS = 30
# In minutes. Live readings have long stopped mattering by then.
LONGEST_HORIZON = 720
# Nothing is saved here, so on a large network the baseline methods may keep a finer history.
BASELINES_KEPT = 50 * MOST_KEPT


def backtest(
    network: Network,
    *,
    observations: str | Path | pd.DataFrame | Observations | None = None,
    journeys: str | Path | pd.DataFrame | Journeys | None = None,
    traces: Any = None,
    holidays: Any = None,
    horizon: float | str | None = None,
    past: float = 0.7,
    update: bool = False,
    alphas: float | Sequence[float] = 0.1,
    side: Side = "both",
    paths: int = 2000,
    methods: Methods | None = None,
    model: Any = "default",
    trend: bool = True,
    kriging: bool = True,
    random_state: int = 0,
    device: str = "cpu",
    n_jobs: int | None = None,
    progress: bool = False,
) -> Backtest:
    """Fit on the earlier days of your records, and see how the intervals do on the later ones.

    With readings, random pairs of nodes are routed, and each route is driven: a link costs what
    was read when the trip entered it. With journeys, the later ones are asked for as they were
    recorded. The baseline methods are judged on the same trips, and from the same days.

    Args:
        network: The network.
        observations: Readings, as for ``RoutePlanner.fit``.
        journeys: Journeys, likewise. If both are given, both are fitted and these are judged.
        traces: In place of ``journeys``, GPS fixes, which are matched to the network first.
        holidays: As for ``RoutePlanner``.
        horizon: With readings, adds the method ``cia-live``, which is given the readings that had
            ended so long before each trip leaves: minutes, or a time such as ``"1h"``.
        past: The share of the days that the fit sees.
        update: Whether to take in each later day once it has been judged, as a service would.
        alphas: The miscoverage levels.
        side: ``"upper"`` judges upper bounds.
        paths: With readings, how many routes to ask for.
        methods: The planner's rivals: names of the baseline methods, which by default all are; and
            functions ``mine(trial, alpha)`` of your own, as ``BacktestTrial`` describes.
        model: As for ``RoutePlanner``, and so are ``trend`` and ``kriging``.
        random_state: The seed.
        device: Where torch trains.
        n_jobs: The number of joblib workers. It does not change the result.
        progress: Whether to show progress bars.

    Raises:
        InputError: An option is wrong, or there are too few days or trips to judge by.

    Examples:
        >>> from cia_graph import generate_readings
        >>> from cia_graph.synthetic.region import generate_region
        >>> town = generate_region(100)
        >>> readings = generate_readings(town, days=14, every=240)
        >>> result = backtest(town, observations=readings, model="constant", paths=200)
        >>> result.to_frame()["method"].tolist()
        ['cia', 'independent-normal', 'bonferroni', 'historical']
    """
    levels = list(dict.fromkeys(float(exact_alpha(alpha)) for alpha in np.atleast_1d(alphas)))
    check_count("the number of alphas", len(levels))
    check_choice("side", side, get_args(Side))
    check_count("paths", paths)
    lead = None if horizon is None else _horizon(horizon)
    if lead is not None and (journeys is not None or traces is not None):
        raise InputError("a horizon is for a feed of readings: journeys say nothing of the moment")
    records = _read(network, observations, journeys, traces, n_jobs, progress)
    evidence = "journeys" if "journeys" in records else "observations"
    rivals = _rivals(BASELINE_METHODS[evidence] if methods is None else methods, evidence)
    days = np.unique(records[evidence].time.astype("datetime64[D]"))
    n_past = _past_days(len(days), past, records[evidence].name)
    cuts = np.r_[days[n_past:] if update else days[n_past], days[-1] + 1]

    planner = RoutePlanner(
        model=model,
        random_state=random_state,
        device=device,
        n_jobs=n_jobs,
        progress=progress,
        holidays=holidays,
        trend=trend,
        kriging=kriging,
    )
    planner.fit(network, **(seen := _between(records, None, cuts[0])))
    calendar = engine_of(planner).clock.periods.calendar
    baselines = baseline_methods(seen[evidence], network, calendar, most=BASELINES_KEPT)
    rng, judged = np.random.default_rng([random_state, 2]), []
    for start, end in track(pairwise(cuts), "Judging", total=len(cuts) - 1, show=progress):
        later = _between(records, start, end)[evidence]
        if evidence == "journeys":
            trips = trips_from_journeys(planner, later)
        else:
            # A trip may run past midnight, and live readings go back a day.
            roads = Roads.of(planner, _between(records, start - 1, end + 1)[evidence])
            depart = _departures(later.time, math.ceil(paths / (len(cuts) - 1)), lead, rng)
            trips = trips_from_readings(planner, roads, depart, rng)
        if len(trips.truth):
            # Only a user's function is given the records, so they are not copied for the others.
            is_wanted = any(map(callable, rivals.values()))
            earlier = _between(records, None, start)[evidence] if is_wanted else None
            rows = pd.concat(
                trips.judge(planner, baselines, rivals, earlier, alpha, side) for alpha in levels
            )
            if lead is not None:
                live = pd.concat(judge_live(planner, trips, roads, lead, levels, side))
                rows = _with_live(rows, live)
            if len(rows):
                judged.append(rows)
        if end != cuts[-1]:
            planner.update(**{evidence: later})
            baselines = baselines.adding(later)

    _check_enough(judged, records[evidence].name)
    settings: dict[str, Any] = {"model": model if isinstance(model, str) else type(model).__name__}
    settings |= {"trend": bool(trend), "kriging": bool(kriging), "past": float(past)}
    settings |= {"paths": int(paths), "alphas": levels, "holidays": planner.summary()["holidays"]}
    return Backtest(
        name=network.name,
        evidence=evidence,
        label=planner.label,
        unit=planner.unit,
        side=side,
        fitted_days=n_past,
        updated=update,
        horizon=None if lead is None else float(lead / np.timedelta64(1, "m")),
        trips=pd.concat(judged, ignore_index=True),
        settings=settings | {"random_state": int(random_state), "versions": versions()},
    )


def _rivals(methods: Methods, evidence: str) -> dict[str, Method]:
    named = named_methods(methods, ("cia", *BASELINE_METHODS[evidence]))
    for name in ("cia", "cia-live"):
        if named.pop(name, name) != name:
            raise InputError(f"{name} is the planner's own name: call your method something else")
    return {name: method for name, method in named.items() if method != "cia"}


def _horizon(horizon: float | str) -> np.timedelta64:
    """A number of minutes, or a length of time."""
    try:
        minutes = float(horizon)
    except (TypeError, ValueError):
        try:
            minutes = pd.Timedelta(horizon) / pd.Timedelta(minutes=1)
        except (ValueError, OverflowError):
            minutes = math.nan
    if not 0 <= minutes <= LONGEST_HORIZON:
        raise InputError(
            f"the horizon is {horizon!r}, but must be from 0 to {LONGEST_HORIZON} minutes, as in 60"
            " or 60min"
        )
    return np.timedelta64(round(60 * minutes), "s")


def _departures(
    times: Times, n: int, lead: np.timedelta64 | None, rng: np.random.Generator
) -> Times:
    """The times of random readings. Live trips are not planned before the planner was fitted."""
    if lead is None:
        return rng.choice(times, n)
    first = min(times.searchsorted(times[0].astype("datetime64[D]") + lead), len(times) - 1)
    return rng.choice(times[first:], math.ceil(n / TRIPS_A_MOMENT)).repeat(TRIPS_A_MOMENT)[:n]


def _with_live(rows: pd.DataFrame, live: pd.DataFrame) -> pd.DataFrame:
    """With the live rows after the planner's own, on the trips that both can be judged on."""
    about, ours = live[~live.index.duplicated()], rows["method"] == "cia"
    rows = pd.concat([rows[ours], live.sort_index(kind="stable"), rows[~ours]])
    rows["slowness"] = about["slowness"].loc[rows.index].to_numpy()
    return rows[about["truth"].notna().loc[rows.index].to_numpy()]


def _read(
    network: Network,
    observations: Any,
    journeys: Any,
    traces: Any,
    n_jobs: int | None,
    progress: bool,
) -> dict[str, Any]:
    if not isinstance(network, Network):
        raise InputError(f"backtest needs a Network, not a {type(network).__name__}")
    records: dict[str, Any] = {}
    if observations is not None:
        with as_arguments_of("read_observations"):
            records["observations"] = read_observations(observations, network)
    if traces is not None:
        from cia_graph.io.records.traces import journeys_of_traces

        if journeys is not None:
            raise InputError("give journeys or traces, not both")
        journeys = journeys_of_traces(traces, network, n_jobs=n_jobs, progress=progress)
    if journeys is not None:
        with as_arguments_of("read_journeys"):
            records["journeys"] = read_journeys(journeys, network)
    if not records:
        raise InputError(
            "backtest needs observations or journeys, or traces; for labels, see evaluate"
        )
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
