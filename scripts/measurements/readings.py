"""Intervals from timed readings, on days that the planner has not seen."""

import argparse
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from cia_graph import RoutePlanner, backtest, read_observations
from cia_graph.experiments.backtest.trips import Roads
from cia_graph.network.paths import Paths
from scripts.manual.reporting import parse_options, write_table
from scripts.measurements.later_trips import HEADER, coverage, figures, first_later_day, read_case

N_TRIPS = 20_000
# The data, the share of links that are never read, and how later days are taken in.
CASES = [
    ("aarhus", 0.0, "one fit"),
    ("aarhus", 0.5, "one fit"),
    ("aarhus", 0.0, "daily update"),
    ("england-days", 0.0, "one fit"),
    ("england-days", 0.0, "five fits"),
    ("england-days", 0.0, "daily update"),
]
QUERIES: dict[str, dict[str, Any]] = {
    "90%": {},
    "80%": {"alpha": 0.2},
    "95%": {"alpha": 0.05},
    "upper": {"side": "upper"},
    "reliable": {"side": "upper", "objective": "reliable"},
    "any time": {"depart": None},
}


def planners(
    name: str, unknown: float, upkeep: str, seed: int, jobs: int
) -> Iterator[tuple[RoutePlanner, pd.DataFrame]]:
    """Each planner, with the readings of the days that it answers for."""
    network, readings = read_case(name, "observations")
    measured = network.edge_ids[np.random.default_rng(seed).random(network.n_edges) >= unknown]
    shown = readings[readings["edge"].isin(measured)]
    first, end = first_later_day(readings), readings.index.max() + 1
    steps = {"one fit": 1, "five fits": 5, "daily update": end - first}[upkeep]
    planner = RoutePlanner(random_state=seed, n_jobs=jobs, progress=False)
    for start, stop in pairwise(np.linspace(first, end, steps + 1).astype(int)):
        if upkeep == "daily update" and start > first:
            planner.update(observations=shown[shown.index == start - 1])
        else:
            planner.fit(network, observations=shown[shown.index < start])
        yield planner, readings[(readings.index >= start) & (readings.index < stop)]


def judged(planner: RoutePlanner, later: pd.DataFrame, n: int, **query: Any) -> pd.DataFrame:
    """Random trips, each with what it cost when driven through the readings, or NaN."""
    network, rng = planner.network, np.random.default_rng(later.index[0])
    readings = read_observations(later.reset_index(drop=True), network)
    pairs, depart = rng.choice(network.node_ids, (n, 2)), rng.choice(np.unique(readings.time), n)
    asked: dict[str, Any] = {"depart": depart} | query
    trips = planner.routes(pairs, **asked)
    paths = Paths.from_lists([network.edge_positions(edges) for edges in trips["edges"]])
    truth = Roads.of(planner, readings).drive(paths, depart)
    return trips.assign(truth=truth, size=paths.lengths, depart=depart)


def measured(
    name: str, unknown: float, upkeep: str, options: argparse.Namespace
) -> dict[str, pd.DataFrame]:
    """The trips of each query. Which links are unknown changes from trial to trial."""
    found: dict[str, list[pd.DataFrame]] = {query: [] for query in QUERIES}
    seeds = range(options.trials if unknown else 1)
    readings = read_case(name, "observations")[1]
    n_later = (readings.index >= first_later_day(readings)).sum() * len(seeds)
    for seed in seeds:
        for planner, later in planners(name, unknown, upkeep, seed, options.jobs):
            for query, asked in QUERIES.items():
                found[query].append(
                    judged(planner, later, N_TRIPS * len(later) // n_later, **asked)
                )
    return {query: pd.concat(parts, ignore_index=True) for query, parts in found.items()}


def reliable_gain(cheapest: pd.DataFrame, reliable: pd.DataFrame) -> list[str]:
    """How often the reliable route differs; and there, its bound, mean and 90th percentile."""
    differs = cheapest["edges"] != reliable["edges"]
    both = differs & cheapest["truth"].notna() & reliable["truth"].notna()
    old, new = cheapest[both], reliable[both]
    slow = [(answers["truth"] / old["estimate"]).quantile(0.9) for answers in (new, old)]
    ratios = [new[name].mean() / old[name].mean() for name in ("upper", "truth")]
    return [f"{differs.mean():.1%}", *(f"{r - 1:+.1%}" for r in (*ratios, slow[0] / slow[1]))]


def main() -> None:
    options = parse_options(__doc__, trials=4)
    main_rows, level_rows, reliable_rows = [], [], []
    for name, unknown, upkeep in CASES:
        found = measured(name, unknown, upkeep, options)
        whole = {query: trips.dropna(subset="truth") for query, trips in found.items()}
        case = [name + f", {unknown:.0%} of links unread" * bool(unknown), upkeep]
        main_rows.append([*case, *figures(whole.pop("90%"))])
        level_rows.append([*case, *(f"{coverage(trips).mean():.3f}" for trips in whole.values())])
        if upkeep == "one fit":
            reliable_rows.append([case[0], *reliable_gain(found["upper"], found["reliable"])])
    note = f"{N_TRIPS:,} random trips a row; unread links are drawn {options.trials} times."
    write_table("readings", ["Data", "Upkeep", *HEADER], main_rows, note, options.docs)
    write_table(
        "readings-levels", ["Data", "Upkeep", *list(QUERIES)[1:]], level_rows, "", options.docs
    )
    header = ["Data", "Route differs", "Upper bound", "Mean true cost", "90th percentile"]
    write_table("readings-reliable", header, reliable_rows, "", options.docs)

    rows = []
    for name in ("aarhus", "england-days"):
        network, readings = read_case(name, "observations")
        result = backtest(network, observations=readings, paths=6000, n_jobs=options.jobs)
        for row in result.to_frame().itertuples():
            numbers = (row.coverage, row.worst, row.width, row.score)
            rows.append([name, row.method, *(f"{number:.3f}" for number in numbers)])
    write_table("readings-rivals", ["Data", "Method", *HEADER[:4]], rows, "", options.docs)


if __name__ == "__main__":
    main()
