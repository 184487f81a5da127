"""Time the command line as a user runs it, and record the peak memory of all its processes.

The million edges take several minutes on two cores.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from _harness import DOCS, report, timed

from cia_graph import Network, read_network, write_network
from cia_graph.network.region import generate_region

PUBLIC = ["anaheim", "chengdu", "chicago-regional"]
SIZES = [10_000, 100_000, 1_000_000]
UNKNOWN_SHARE = 0.2
N_PAIRS = 1000


def write_case(truth: Network, folder: Path, *, seed: int = 0) -> tuple[Path, Path]:
    """Write the network with some labels hidden, and a file of random pairs."""
    rng, network, pairs = np.random.default_rng(seed), folder / "network", folder / "pairs.csv"
    folder.mkdir(exist_ok=True)
    write_network(truth.hide(rng.random(truth.n_edges) < UNKNOWN_SHARE), network)
    ends = rng.choice(truth.node_ids, size=(N_PAIRS, 2))
    np.savetxt(pairs, ends, fmt="%s", delimiter=",", header="source,target", comments="")
    return network, pairs


def measure(name: str, truth: Network) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        (folder, pairs), model = write_case(truth, Path(scratch)), Path(scratch, "m.cia")
        source, target = pairs.read_text(encoding="utf-8").splitlines()[1].split(",")
        fit = timed("fit", folder, "-o", model)
        batch = timed("route", model, "--pairs", pairs, "--format", "json", every=0.05)
        one = min(
            timed("route", model, "--from", source, "--to", target, every=0.02) for _ in range(3)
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
