"""Time routes with intervals on one core: against the last release, and against the paths alone
of RoutingKit and pandana.

It needs the extra `benchmark`, and takes about five minutes.
"""

import argparse
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cia_graph import RoutePlanner, read_network
from cia_graph.arrays import Floats, Ints
from scripts.benchmarks.harness import DOCS, ROOT, in_fresh_process, peak_megabytes, report
from scripts.benchmarks.release import Figures, add_options, against_release, checked_out, in_turns
from scripts.benchmarks.routers import CiaGraph, Pandana, Roads, RoutingKit

NETWORKS = ["chicago-sketch", "chicago-regional"]
UNKNOWN_SHARE = 0.2
BATCHES = [2_000, 100_000]
N_SINGLE_PAIRS = 500
MATRIX_SIDE = 1_000
# RoutingKit's costs are rounded edge by edge.
TOLERANCE = 0.02
MEMORY = "Its peak memory, MB"


class Questions(NamedTuple):
    """Pairs of different nodes, by position. A route joins each of ``singles``."""

    batches: list[Ints]
    singles: Ints
    sources: Ints
    targets: Ints


def fit(name: str, model_file: Path) -> None:
    """Save the quickest model, since routing takes as long with any."""
    truth = read_network(name)
    network = truth.hide(np.random.default_rng(0).random(truth.n_edges) < UNKNOWN_SHARE)
    RoutePlanner(model="constant", random_state=0, progress=False).fit(network).save(model_file)


def draw_questions(roads: Roads) -> Questions:
    rng, n_nodes = np.random.default_rng(1), len(roads.node_ids)

    def pairs(count: int) -> Ints:
        sources = rng.integers(n_nodes, size=count)
        steps = rng.integers(1, n_nodes, size=count)
        return np.column_stack([sources, (sources + steps) % n_nodes])

    singles = pairs(N_SINGLE_PAIRS)
    singles = singles[np.isfinite(CiaGraph(roads).routes(singles))]
    # No node is on both sides, as the libraries differ on a trip from a zone to itself.
    sides = np.array_split(rng.permutation(n_nodes), 2)
    sources, targets = (np.resize(side, MATRIX_SIDE) for side in sides)
    return Questions(list(map(pairs, BATCHES)), singles, sources, targets)


def timed(work: Callable[..., Any], *arguments: object) -> tuple[float, Any]:
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def measure(library: Any, roads: Roads, asked: Questions) -> tuple[Figures, list[Floats | None]]:
    """Each batch starts from nothing but the imports, and pays for its own set-up."""
    warnings.simplefilter("ignore")  # pandana warns of every pair that has no route.
    # pandana does all its preparing at once, which takes too long to repeat.
    setup, kept = timed(library, roads)
    if library is not Pandana:
        kept.routes(asked.singles)
        kept.matrix(asked.sources[:10], asked.targets[:100])

    def afresh(method: str, *arguments: object) -> tuple[float, Floats | None]:
        spent, router = (setup, kept) if library is Pandana else timed(library, roads)
        seconds, costs = timed(getattr(router, method), *arguments)
        return spent + seconds, costs

    # The matrix comes first, so that the peak of memory is its own.
    sides = asked.sources, asked.targets
    first, matrix = afresh("matrix", *sides)
    figures = {f"{MATRIX_SIDE:,} × {MATRIX_SIDE:,} matrix, s": first, MEMORY: peak_megabytes()}
    if library is not Pandana:
        figures["The same again, s"] = afresh("matrix", *sides)[0]
        # We work out a node that is listed twice only once, which flatters us on a small network.
        if len(nodes := np.arange(len(roads.node_ids))) < 2 * MATRIX_SIDE:
            figures[f"Matrix of all {len(nodes):,} nodes, s"] = afresh("matrix", nodes, nodes)[0]
    batches = {f"{len(pairs):,} routes, s": afresh("routes", pairs) for pairs in asked.batches}
    figures |= {name: seconds for name, (seconds, _) in batches.items()}
    singles = []
    for pair in asked.singles.tolist():
        # The CPU clock takes too long to read for these, and a median ignores interruptions.
        start = time.perf_counter()
        kept.route(*pair)
        singles.append(time.perf_counter() - start)
    figures["One route, median ms"] = 1000 * float(np.median(singles))
    return figures, [matrix, *(costs for _, costs in batches.values())]


def compare(name: str, release: Path, rounds: int) -> list[str]:
    """The table's rows for one network. pandana is so slow that it gets one turn."""
    costs: dict[tuple[Any, Path], list[Any]] = {}

    def run(library: Any, network: Roads, tree: Path = ROOT) -> Figures:
        figures, costs[library, tree] = in_fresh_process(
            measure, library, network, asked, tree=tree
        )
        return figures

    with tempfile.TemporaryDirectory() as folder:
        new, old = Path(folder, "new.cia"), Path(folder, "old.cia")
        in_fresh_process(fit, name, new)
        in_fresh_process(fit, name, old, tree=release)
        roads = in_fresh_process(Roads.of, new)
        asked = in_fresh_process(draw_questions, roads)
        turns = {
            "ours": partial(run, CiaGraph, roads),
            "released": partial(run, CiaGraph, roads._replace(model_file=old), release),
            "RoutingKit": partial(run, RoutingKit, roads),
        }
        found = [*in_turns(turns, rounds).values(), run(Pandana, roads)]
    for mine, theirs in zip(costs[CiaGraph, ROOT], costs[RoutingKit, ROOT], strict=True):
        np.testing.assert_allclose(mine, theirs, atol=TOLERANCE, err_msg="the costs differ")

    rows = []
    for work in found[0]:
        ours, released, *rivals = figures = [figures[work] for figures in found if work in figures]
        cells = [format(figure, ".0f" if work == MEMORY else "#.3g") for figure in figures]
        cells += [""] * (len(found) - len(cells))
        ratios = against_release(ours, released), f"{min(rivals) / ours:.2f}×"
        rows.append(f"| {' | '.join([name, work, *cells, *ratios])} |")
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", nargs="+", default=NETWORKS)
    parser.add_argument("--docs", type=Path, default=DOCS)
    add_options(parser)
    options = parser.parse_args()

    os.environ["OMP_NUM_THREADS"] = "1"
    lines = [
        "| Network | Work | cia-graph | Last release | RoutingKit | pandana | Release ÷ ours"
        " | Best rival ÷ ours |",
        "| --- | --- " + "| ---: " * 6 + "|",
    ]
    with checked_out(options.release) as release:
        lines += [
            row for name in options.networks for row in compare(name, release, options.rounds)
        ]
    report("routing", lines, options.docs)


if __name__ == "__main__":
    main()
