"""Time ``read_network`` on the larger public networks."""

import os
import timeit
from functools import partial
from pathlib import Path

from cia_graph.io.read import read_network
from scripts.benchmarks.harness import report

SOURCES = ("tntp/Sydney", "tntp/chicago-regional", "gmns/lima-dtalite", "osmnx/piedmont.graphml")


def main() -> None:
    lines = ["| Network | Edges | Seconds to read, best of 3 |", "| --- | ---: | ---: |"]
    for source in SOURCES:
        read = partial(read_network, Path(os.environ["CIA_GRAPH_DATA"], source))
        seconds = min(timeit.repeat(read, number=1, repeat=3))
        lines.append(f"| `{source}` | {read().n_edges:,} | {seconds:.2f} |")
    report("reading", lines)


if __name__ == "__main__":
    main()
