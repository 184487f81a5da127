"""Time routes with intervals against networkx's paths alone, each in a fresh process.

Both route on the same costs, on one core. networkx needs about a minute on Chicago Regional.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from _harness import DOCS, in_fresh_process, peak_megabytes, report

from cia_graph import RoutePlanner, read_network
from cia_graph.arrays import Floats
from cia_graph.errors import NoRouteError

NETWORKS = ["chicago-sketch", "chicago-regional"]
UNKNOWN_SHARE = 0.2
N_SINGLE_PAIRS = 200

Pairs = list[tuple[Any, Any]]


class Run(NamedTuple):
    costs: Floats
    setup_seconds: float
    batch_seconds: float
    single_seconds: Floats
    peak_megabytes: float


def prepare(name: str, n_pairs: int, model_file: Path) -> Pairs:
    """Fit the quickest model, since routing takes as long with any, and draw the pairs."""
    rng = np.random.default_rng(0)
    network = read_network(name)
    network = network.hide(rng.random(network.n_edges) < UNKNOWN_SHARE)
    RoutePlanner(model="constant", random_state=0, progress=False).fit(network).save(model_file)
    ends = [rng.choice(network.n_nodes, 2, replace=False) for _ in range(n_pairs)]
    return [tuple(network.node_ids[pair].tolist()) for pair in ends]


def measure_planner(model_file: Path, pairs: Pairs, clock: Callable[[], float]) -> Run:
    """Time the first calls on a model just loaded, so that no preprocessing goes uncounted."""
    start = clock()
    planner = RoutePlanner.load(model_file)
    loaded = clock()
    costs = planner.routes(pairs)["estimate"].to_numpy(dtype=float, na_value=np.nan)
    batch_seconds = clock() - loaded

    planner, seconds = RoutePlanner.load(model_file), []
    for source, target in pairs[:N_SINGLE_PAIRS]:
        asked = clock()
        with suppress(NoRouteError):
            planner.route(source, target)
        seconds.append(clock() - asked)
    return Run(costs, loaded - start, batch_seconds, np.array(seconds), peak_megabytes())


def measure_networkx(model_file: Path, pairs: Pairs, clock: Callable[[], float]) -> Run:
    """Time bidirectional Dijkstra on each pair. Building the graph is its set-up."""
    import networkx as nx

    planner = RoutePlanner.load(model_file)
    network, edges = planner.network, planner.edges().sort_values("estimate", ascending=False)
    # Routes leave a zone from a twin of it, so that none passes through.
    twin = {zone: (zone, "out") for zone in network.node_ids[~network.through].tolist()}
    start = clock()
    graph = nx.DiGraph()
    graph.add_nodes_from([*network.node_ids.tolist(), *twin.values()])
    for source, target, cost in edges[["source", "target", "estimate"]].itertuples(index=False):
        graph.add_edge(twin.get(source, source), target, weight=cost)
    setup_seconds = clock() - start

    costs, seconds = np.full(len(pairs), np.nan), np.zeros(len(pairs))
    for row, (source, target) in enumerate(pairs):
        asked = clock()
        with suppress(nx.NetworkXNoPath):
            costs[row] = nx.bidirectional_dijkstra(graph, twin.get(source, source), target)[0]
        seconds[row] = clock() - asked
    return Run(costs, setup_seconds, seconds.sum(), seconds[:N_SINGLE_PAIRS], peak_megabytes())


def compare(name: str, n_pairs: int, clock: Callable[[], float]) -> list[str]:
    """The table's rows for one network."""
    with tempfile.TemporaryDirectory() as folder:
        model_file = Path(folder, "model.cia")
        pairs = in_fresh_process(prepare, name, n_pairs, model_file)
        ours = in_fresh_process(measure_planner, model_file, pairs, clock)
        theirs = in_fresh_process(measure_networkx, model_file, pairs, clock)
    np.testing.assert_allclose(ours.costs, theirs.costs, atol=1e-6, err_msg="the costs differ")

    def row(work: str, own: float, rival: float, form: str, *, ratio: bool = True) -> str:
        times = f"{rival / own:.1f}×" if ratio else ""
        return f"| {name} | {work} | {own:{form}} | {rival:{form}} | {times} |"

    medians = [1000 * float(np.median(run.single_seconds)) for run in (ours, theirs)]
    won = np.mean(ours.single_seconds < theirs.single_seconds)
    return [
        row(f"{n_pairs:,} routes, s", ours.batch_seconds, theirs.batch_seconds, ".2f"),
        row("One route, median ms", medians[0], medians[1], ".2f"),
        f"| {name} | Single pairs on which it is the faster | {won:.1%} | {1 - won:.1%} | |",
        row("Set-up, s", ours.setup_seconds, theirs.setup_seconds, ".2f", ratio=False),
        row("Peak memory, MB", ours.peak_megabytes, theirs.peak_megabytes, ".0f", ratio=False),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", nargs="+", default=NETWORKS)
    parser.add_argument("--pairs", type=int, default=2_000)
    parser.add_argument("--cpu-time", action="store_true", help="steadier on a busy machine")
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()

    clock = time.process_time if options.cpu_time else time.perf_counter
    lines = [
        "| Network | Work | cia-graph, with intervals | networkx, paths alone | Ratio |",
        "| --- | --- | --- | --- | --- |",
        *(line for name in options.networks for line in compare(name, options.pairs, clock)),
        "",
        f"{'CPU' if options.cpu_time else 'Wall-clock'} time on one core, for pairs drawn "
        f"uniformly, with {UNKNOWN_SHARE:.0%} of the edges unknown. Both libraries find the same "
        "costs. The batch is the first call on a loaded model, and includes building the "
        f"contraction hierarchy. The single routes are the first {N_SINGLE_PAIRS} calls on "
        "another. Set-up is loading the model, or building networkx's graph; fitting is not "
        "counted. Memory is the whole process's, and both processes hold the model.",
    ]
    report("routing", lines, options.docs)


if __name__ == "__main__":
    main()
