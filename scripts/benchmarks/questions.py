"""Time a modeller's questions on a large network, against the work that each is compared with."""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from cia_graph import RoutePlanner, read_network
from cia_graph.planning.drawn_sums import drawn_rivals
from scripts.benchmarks.harness import DOCS, report

UNKNOWN_SHARE, N_DIFFERENCES, N_TO_MEASURE, N_CLOSED = 0.5, 10_000, 500, 10


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", default="chicago-regional")
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    truth, rng = read_network(options.network, target="cost"), np.random.default_rng(0)
    network = truth.hide(rng.random(truth.n_edges) < UNKNOWN_SHARE)
    planner = RoutePlanner(random_state=0, n_jobs=-1, progress=False)
    fit = seconds(lambda: planner.fit(network))

    routes = planner.routes(rng.choice(network.node_ids, (2 * N_DIFFERENCES, 2)))
    routes = routes[routes["edges"].map(len) > 0].head(N_DIFFERENCES)
    sources, targets = (network.node_positions(routes[end]) for end in ("source", "target"))
    rivals = drawn_rivals(network, planner.edges()["estimate"].to_numpy(), sources, targets, rng)
    paths = routes["nodes"].tolist()
    others = [
        network.node_ids[np.r_[network.tail[edges[0]], network.head[edges]]].tolist()
        for edges in rivals
    ]
    closed = routes["edges"].explode().value_counts().index[:N_CLOSED]
    with tempfile.TemporaryDirectory() as folder:
        planner.save(file := Path(folder, "model.cia"))
        planner = RoutePlanner.load(file, n_jobs=-1)

    intervals = min(seconds(lambda: planner.intervals(paths + others)) for _ in range(2))
    first, again = (seconds(lambda: planner.differences(paths, others)) for _ in range(2))
    pair = paths[0][0], paths[0][-1]
    changed = seconds(lambda: planner.with_changes(closed=closed).route(*pair))
    total = seconds(lambda: planner.totals(planner.edges()[["edge"]]))
    survey = seconds(lambda: planner.links_to_measure(N_TO_MEASURE))
    of_paths, of_fit = (f"`intervals` of their {2 * len(paths):,} paths", intervals), ("`fit`", fit)
    rows = [
        (f"{len(paths):,} differences, with their calibration", first, *of_paths),
        ("The same again", again, *of_paths),
        (f"Closing {N_CLOSED} links, and one route", changed, *of_fit),
        ("The total of all links, with its calibration", total, *of_fit),
        (f"{N_TO_MEASURE} links to measure", survey, *of_fit),
    ]
    lines = ["| Question | Seconds | Compared with | Seconds | Ratio |", "| --- " * 5 + "|"]
    lines += [
        f"| {a} | {seconds:.2f} | {b} | {other:.2f} | {seconds / other:.2g} |"
        for a, seconds, b, other in rows
    ]
    report("questions-speed", lines, options.docs)


if __name__ == "__main__":
    main()
