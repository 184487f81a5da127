"""Time routes with intervals against RoutingKit's and pandana's paths alone, on one core.

It needs the extra `benchmark`. Most of its two minutes are pandana's.
"""

import argparse
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from _harness import DOCS, in_fresh_process, peak_megabytes, report
from _routers import CiaGraph, Pandana, Roads, RoutingKit

from cia_graph import RoutePlanner, read_network
from cia_graph.arrays import Floats, Ints
from cia_graph.network.routing import Router

NETWORKS = ["chicago-sketch", "chicago-regional"]
LIBRARIES = [CiaGraph, RoutingKit, Pandana]
UNKNOWN_SHARE = 0.2
BATCHES = [2_000, 100_000]
N_SINGLE_PAIRS = 500
MATRIX_SIDE = 1_000
# RoutingKit's costs are rounded edge by edge.
TOLERANCE = 0.02


class Questions(NamedTuple):
    """Pairs of different nodes, by position. A route joins each of ``singles``."""

    batches: list[Ints]
    singles: Ints
    sources: Ints
    targets: Ints


class Run(NamedTuple):
    figures: dict[str, float]
    costs: list[Floats | None]
    megabytes: float


def prepare(name: str, model_file: Path) -> tuple[Roads, Questions]:
    """Fit the quickest model, since routing takes as long with any, and draw the questions."""
    rng = np.random.default_rng(0)
    truth = read_network(name)
    network = truth.hide(rng.random(truth.n_edges) < UNKNOWN_SHARE)
    RoutePlanner(model="constant", random_state=0, progress=False).fit(network).save(model_file)

    def pairs(count: int) -> Ints:
        sources = rng.integers(network.n_nodes, size=count)
        steps = rng.integers(1, network.n_nodes, size=count)
        return np.column_stack([sources, (sources + steps) % network.n_nodes])

    singles = pairs(N_SINGLE_PAIRS)
    singles = singles[Router(truth, truth.label).shortest_paths(*singles.T).found]
    # No node is on both sides, as the libraries differ on a trip from a zone to itself.
    sides = np.array_split(rng.permutation(network.n_nodes), 2)
    sources, targets = (np.resize(side, MATRIX_SIDE) for side in sides)
    return Roads.of(model_file), Questions(list(map(pairs, BATCHES)), singles, sources, targets)


def timed(work: Callable[..., Any], *arguments: object) -> tuple[float, Any]:
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def measure(library: Any, roads: Roads, asked: Questions) -> Run:
    """Each piece of work starts from nothing but the imports, and pays for its own set-up."""
    warnings.simplefilter("ignore")  # pandana warns of every pair that has no route.
    # pandana does all its preparing at once, which takes too long to repeat.
    setup, kept = timed(library, roads)
    if library is not Pandana:
        kept.routes(asked.singles)
        kept.matrix(asked.sources[:10], asked.targets[:10])

    def afresh(method: str, *arguments: object) -> tuple[float, Floats | None]:
        spent, router = (setup, kept) if library is Pandana else timed(library, roads)
        seconds, costs = timed(getattr(router, method), *arguments)
        return spent + seconds, costs

    # The matrix comes first, so that the peak of memory is its own.
    side = f"{MATRIX_SIDE:,}"
    work = {f"{side} × {side} matrix, s": afresh("matrix", asked.sources, asked.targets)}
    megabytes = peak_megabytes()
    work |= {f"{len(pairs):,} routes, s": afresh("routes", pairs) for pairs in asked.batches}
    figures = {name: seconds for name, (seconds, _) in work.items()}
    singles = []
    for pair in asked.singles.tolist():
        # The CPU clock takes too long to read for these, and a median ignores interruptions.
        start = time.perf_counter()
        kept.route(*pair)
        singles.append(time.perf_counter() - start)
    figures["One route, median ms"] = 1000 * float(np.median(singles))
    return Run(figures, [costs for _, costs in work.values()], megabytes)


def compare(name: str) -> list[str]:
    """The table's rows for one network."""
    with tempfile.TemporaryDirectory() as folder:
        roads, asked = in_fresh_process(prepare, name, Path(folder, "model.cia"))
        runs = [in_fresh_process(measure, library, roads, asked) for library in LIBRARIES]
    for own, theirs in zip(runs[0].costs, runs[1].costs, strict=True):
        assert own is not None
        assert theirs is not None
        np.testing.assert_allclose(own, theirs, atol=TOLERANCE, err_msg="the costs differ")

    rows = []
    for work in runs[0].figures:
        ours, *rivals = (run.figures[work] for run in runs)
        cells = [f"{figure:#.3g}" for figure in (ours, *rivals)]
        rows.append([name, work, *cells, f"{min(rivals) / ours:.2f}×"])
    rows.insert(1, [name, "Its peak memory, MB", *(f"{run.megabytes:.0f}" for run in runs), ""])
    return [f"| {' | '.join(row)} |" for row in rows]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", nargs="+", default=NETWORKS)
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()

    os.environ["OMP_NUM_THREADS"] = "1"
    lines = [
        "| Network | Work | cia-graph, with intervals | RoutingKit | pandana | Best rival ÷ ours |",
        "| --- | --- | ---: | ---: | ---: | ---: |",
        *(line for name in options.networks for line in compare(name)),
    ]
    report("routing", lines, options.docs)


if __name__ == "__main__":
    main()
