"""What a departure time and live readings cost on one core, beside the last release."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from cia_graph import Network, RoutePlanner, generate_readings
from cia_graph.synthetic.region import generate_region
from scripts.benchmarks.harness import DOCS, ROOT, in_fresh_process, report
from scripts.benchmarks.release import Figures, add_options, against_release, checked_out, in_turns

DAYS, N_PAIRS, N_SINGLES, MATRIX_SIDE = 7, 50_000, 500, 1000
START = pd.Timestamp("2025-03-03")
NOW = START + pd.Timedelta(days=DAYS, hours=8)
PLAIN = "plain: "


def seconds(work: Callable[[], object]) -> float:
    """The second of two runs, since the first may compile."""
    work()
    start = time.process_time()
    work()
    return time.process_time() - start


def generated(n_links: int) -> tuple[Network, pd.DataFrame]:
    region = generate_region(n_links)
    return region, generate_readings(region, days=DAYS + 1, start=str(START.date()))


def fit(n_links: int, folder: Path) -> None:
    """Save a planner of hourly readings, and one of labels on the same network."""
    warnings.simplefilter("ignore")
    (region, readings), rng = generated(n_links), np.random.default_rng(0)
    planner = partial(RoutePlanner, model="constant", random_state=0, n_jobs=1, progress=False)
    planner().fit(region.hide(rng.random(region.n_edges) < 0.2)).save(folder / "plain.cia")
    past = readings[readings["time"] < NOW.normalize()]
    planner().fit(region.hide(region.known), observations=past).save(folder / "timed.cia")


def measure(n_links: int, folder: Path) -> Figures:
    """The seconds of each question with a departure, and under ``PLAIN`` without."""
    warnings.simplefilter("ignore")
    (region, readings), rng = generated(n_links), np.random.default_rng(0)
    plain, timed = (RoutePlanner.load(folder / f"{name}.cia") for name in ("plain", "timed"))
    pairs = rng.choice(region.node_ids, (N_PAIRS, 2))
    places = region.node_ids[:: max(region.n_nodes // MATRIX_SIDE, 1)][:MATRIX_SIDE]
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
    figures = {}
    for work, ask in questions.items():
        figures[work] = seconds(partial(ask, timed, True))
        figures[PLAIN + work] = seconds(partial(ask, plain, False))
    recent = readings[readings["time"].between(NOW - pd.Timedelta(days=1), NOW, inclusive="left")]
    live = seconds(lambda: timed.live(recent).route(*few[0]))
    return figures | {f"`live` on {len(recent):,} readings, and a route": live}


def generated_rows(n_links: int, release: Path, rounds: int) -> list[str]:
    with TemporaryDirectory() as new, TemporaryDirectory() as old:
        turns = {}
        for tree, folder in ((ROOT, new), (release, old)):
            in_fresh_process(fit, n_links, Path(folder), tree=tree)
            turns[folder] = partial(in_fresh_process, measure, n_links, Path(folder), tree=tree)
        ours, released = in_turns(turns, rounds).values()
    rows = []
    for work in (work for work in ours if not work.startswith(PLAIN)):
        plain = ours.get(PLAIN + work)
        cells = [f"generated, {n_links:,} links", work, f"{ours[work]:.3f}"]
        cells += [f"{plain:.3f}", f"{ours[work] / plain:.1f}"] if plain else ["", ""]
        cells += [f"{released[work]:.3f}", against_release(ours[work], released[work])]
        rows.append(f"| {' | '.join(cells)} |")
    return rows


def public_rows(name: str) -> list[str]:
    """The fit on 70% of the days, and ``live`` on the next day's readings."""
    from scripts.measurements.later_trips import first_later_day, read_case

    network, readings = read_case(name, "observations")
    first, start = first_later_day(readings), time.process_time()
    planner = RoutePlanner(random_state=0, n_jobs=1, progress=False)
    planner.fit(network, observations=readings[readings.index < first])
    fitting, day = time.process_time() - start, readings[readings.index == first]
    live = seconds(lambda: planner.live(day))
    return [
        f"| {name} | `fit` | {fitting:.1f} | | | | |",
        f"| {name} | `live` on {len(day):,} readings | {live:.3f} | | | | |",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=40_000)
    parser.add_argument("--public", nargs="*", default=["taiwan"])
    parser.add_argument("--docs", type=Path, default=DOCS)
    add_options(parser)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    lines = [
        "| Network | Work | Seconds | With one label a link | Ratio | Last release"
        " | Release ÷ ours |",
        "| --- | --- " + "| ---: " * 5 + "|",
    ]
    with checked_out(options.release) as release:
        lines += generated_rows(options.links, release, options.rounds)
    lines += [row for name in options.public for row in public_rows(name)]
    report("through-time", lines, options.docs)


if __name__ == "__main__":
    main()
