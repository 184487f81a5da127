"""What a departure time and live readings cost, in CPU time on one core."""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from _harness import DOCS, SCRIPTS, report

from cia_graph import RoutePlanner, generate_readings
from cia_graph.synthetic.region import generate_region

DAYS, N_PAIRS, N_SINGLES, MATRIX_SIDE = 7, 50_000, 500, 1000
START = pd.Timestamp("2025-03-03")
NOW = START + pd.Timedelta(days=DAYS, hours=8)


def seconds(work: Callable[[], object]) -> float:
    """The best of three runs."""
    spent = []
    for _ in range(3):
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return min(spent)


def generated_rows(n_links: int) -> list[str]:
    """A planner of hourly readings, against one of labels on the same network."""
    region, rng = generate_region(n_links), np.random.default_rng(0)
    readings = generate_readings(region, days=DAYS + 1, start=str(START.date()))
    past = readings[readings["time"] < NOW.normalize()]
    recent = readings[readings["time"].between(NOW - pd.Timedelta(days=1), NOW, inclusive="left")]
    plain, timed = (
        RoutePlanner(model="constant", random_state=0, n_jobs=1, progress=False) for _ in range(2)
    )
    plain.fit(region.hide(rng.random(region.n_edges) < 0.2))
    timed.fit(region.hide(region.known), observations=past)

    pairs, places = (
        rng.choice(region.node_ids, (N_PAIRS, 2)),
        region.node_ids[:: max(region.n_nodes // MATRIX_SIDE, 1)][:MATRIX_SIDE],
    )
    day = NOW.normalize() + pd.to_timedelta(rng.integers(86_400, size=N_PAIRS), "s")
    few, at = pairs[:N_SINGLES].tolist(), "2025-03-10 08:40"
    questions: dict[str, Callable[[RoutePlanner, bool], object]] = {
        f"{N_SINGLES} routes, one at a time": lambda planner, leaves: [
            planner.route(*pair, depart=at if leaves else None) for pair in few
        ],
        f"{N_PAIRS:,} routes across a day": lambda planner, leaves: planner.routes(
            pairs, depart=day if leaves else None
        ),
        f"{len(places):,} × {len(places):,} matrix": lambda planner, leaves: planner.matrix(
            places, depart=at if leaves else None
        ),
    }
    name, rows = f"generated, {region.n_edges:,} links", []
    for work, ask in questions.items():
        ours, without = seconds(partial(ask, timed, True)), seconds(partial(ask, plain, False))
        rows.append(f"| {name} | {work} | {ours:.3f} | {without:.3f} | {ours / without:.1f} |")
    live = seconds(lambda: timed.live(recent).route(*few[0]))
    return [*rows, f"| {name} | `live` on {len(recent):,} readings, and a route | {live:.3f} | | |"]


def public_rows(name: str) -> list[str]:
    """The fit on 70% of the days, and ``live`` on the next day's readings."""
    sys.path.append(str(SCRIPTS))
    from later_trips import first_later_day, read_case

    network, readings = read_case(name, "observations")
    first, start = first_later_day(readings), time.process_time()
    planner = RoutePlanner(random_state=0, n_jobs=1, progress=False)
    planner.fit(network, observations=readings[readings.index < first])
    fit, day = time.process_time() - start, readings[readings.index == first]
    live = seconds(lambda: planner.live(day))
    return [
        f"| {name} | `fit` | {fit:.1f} | | |",
        f"| {name} | `live` on {len(day):,} readings | {live:.3f} | | |",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=40_000)
    parser.add_argument("--public", nargs="*", default=["taiwan"])
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    lines = [
        "| Network | Work | Seconds | With one label a link | Ratio |",
        "| --- | --- | ---: | ---: | ---: |",
        *generated_rows(options.links),
        *(row for name in options.public for row in public_rows(name)),
    ]
    report("through-time", lines, options.docs)


if __name__ == "__main__":
    main()
