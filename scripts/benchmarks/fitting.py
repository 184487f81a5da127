"""Time the command line as a user runs it, and record the peak memory of all its processes."""

import argparse
import tempfile
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from cia_graph import Network, read_network, write_network
from cia_graph.synthetic.region import generate_region
from scripts.benchmarks.harness import DOCS, report, timed

PUBLIC = ["anaheim", "chengdu", "chicago-regional"]
SIZES = [10_000, 100_000, 1_000_000]
UNKNOWN_SHARE = 0.2
N_PAIRS = 1000
# Each figure's name, and its format.
FIGURES = {
    "`fit`, s": ".1f",
    "`fit`, MB": ",.0f",
    f"{N_PAIRS:,} routes, s": ".1f",
    f"{N_PAIRS:,} routes, MB": ",.0f",
    "One route, s": ".2f",
}


def write_case(truth: Network, folder: Path) -> tuple[Path, Path]:
    """Write the network with some labels hidden, and a file of random pairs."""
    rng, network, pairs = np.random.default_rng(0), folder / "network", folder / "pairs.csv"
    write_network(truth.hide(rng.random(truth.n_edges) < UNKNOWN_SHARE), network)
    ends = rng.choice(truth.node_ids, size=(N_PAIRS, 2))
    np.savetxt(pairs, ends, fmt="%s", delimiter=",", header="source,target", comments="")
    return network, pairs


def measure(truth: Network) -> list[float]:
    """The ``FIGURES`` for this network."""
    with tempfile.TemporaryDirectory() as scratch:
        (folder, pairs), model = write_case(truth, Path(scratch)), Path(scratch, "m.cia")
        start, end = pairs.read_text(encoding="utf-8").splitlines()[1].split(",")
        fit = timed("fit", folder, "-o", model, every=0.1)
        route = partial(timed, "route", model)
        batch = route("--pairs", pairs, "--format", "json", every=0.05)
        one, _ = min(route("--from", start, "--to", end, every=0.02) for _ in range(5))
    return [*fit, *batch, one]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", nargs="*", default=PUBLIC)
    parser.add_argument("--sizes", nargs="*", type=int, default=SIZES)
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()
    networks = chain(
        ((name, read_network(name, target="cost")) for name in options.networks),
        (("generated", generate_region(size)) for size in options.sizes),
    )
    lines = [f"| Network | Edges | {' | '.join(FIGURES)} |", "| --- " * (2 + len(FIGURES)) + "|"]
    for name, network in networks:
        cells = map(format, measure(network), FIGURES.values())
        lines.append(f"| {name} | {network.n_edges:,} | {' | '.join(cells)} |")
        print(lines[-1], flush=True)
    report("fitting", lines, options.docs)


if __name__ == "__main__":
    main()
