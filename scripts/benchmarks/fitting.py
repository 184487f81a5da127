"""Time the command line as a user runs it, and record the peak memory of all its processes.

The million edges take several minutes on two cores.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from _harness import DOCS, report

from cia_graph import Network, read_network, write_network
from cia_graph.network.region import generate_region

PUBLIC = ["anaheim", "chengdu", "chicago-regional"]
SIZES = [10_000, 100_000, 1_000_000]
UNKNOWN_SHARE = 0.2
N_PAIRS = 1000


def timed(*words: object, every: float = 0.25) -> tuple[float, float]:
    """A command's seconds, and the peak of its processes' summed resident memory, in MB."""
    start, peak = time.perf_counter(), 0
    command = [str(Path(sys.executable).with_name("cia-graph")), *map(str, words)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(every)
    if process.returncode:
        raise SystemExit(f"cia-graph {words[0]} failed")
    return time.perf_counter() - start, peak / 1e6


def measure(name: str, truth: Network) -> str:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        folder, model, pairs = (Path(scratch, part) for part in ("network", "m.cia", "pairs.csv"))
        write_network(truth.hide(rng.random(truth.n_edges) < UNKNOWN_SHARE), folder)
        ends = rng.choice(truth.node_ids, size=(N_PAIRS, 2))
        np.savetxt(pairs, ends, fmt="%s", delimiter=",", header="source,target", comments="")
        fit = timed("fit", folder, "-o", model)
        batch = timed("route", model, "--pairs", pairs, "--format", "json", every=0.05)
        one = min(
            timed("route", model, "--from", ends[0, 0], "--to", ends[0, 1], every=0.02)
            for _ in range(3)
        )
    return (
        f"| {name} | {truth.n_edges:,} | {fit[0]:.0f} | {fit[1]:,.0f} | {batch[0]:.1f}"
        f" | {batch[1]:,.0f} | {one[0]:.2f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", nargs="*", default=PUBLIC)
    parser.add_argument("--sizes", nargs="*", type=int, default=SIZES)
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()
    parts = {
        "fitting": ((name, read_network(name, target="cost")) for name in options.networks),
        "scaling": (("generated", generate_region(size)) for size in options.sizes),
    }
    for table, networks in parts.items():
        lines = [
            f"| Network | Edges | `fit`, s | MB | {N_PAIRS:,} routes, s | MB | One route, s |",
            "| --- | --- | --- | --- | --- | --- | --- |",
        ]
        for name, network in networks:
            lines.append(measure(name, network))
            print(lines[-1], flush=True)
        if len(lines) > 2:
            report(table, lines, options.docs)


if __name__ == "__main__":
    main()
