"""Time the paper's experiment as a whole process, and its calibration, and record peak memory.

Each run trains a model, routes 2,000 paths, and tries ten methods at ten α in 100 trials.
"""

import argparse
import time
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

from scripts.benchmarks.harness import DOCS, in_fresh_process, peak_megabytes, report


class Run(NamedTuple):
    calibration_seconds: float
    cpu_seconds: float
    peak_megabytes: float


def measure(name: str, model: str) -> Run:
    """Run the experiment, with a clock around its trials."""
    from cia_graph.conformal.methods import METHODS
    from cia_graph.experiments import trials
    from cia_graph.experiments.roads import evaluate
    from cia_graph.io.read import read_network

    run_trials, seconds = trials.run_trials, []

    def timed(*arguments: Any) -> Any:
        start = time.perf_counter()
        tally = run_trials(*arguments)
        seconds.append(time.perf_counter() - start)
        return tally

    methods = [method for method in METHODS if method != "cia-scaled"]
    with patch.object(trials, "run_trials", timed):
        evaluate(read_network(name), model=model, methods=methods)
    return Run(sum(seconds), time.process_time(), peak_megabytes())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="default")
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()

    lines = [
        "| Experiment | Seconds | Of which calibration | CPU seconds | Peak memory, MB |",
        "| --- | --- | --- | --- | --- |",
    ]
    for name in ("anaheim-paper", "chicago-paper"):
        start = time.perf_counter()
        run = in_fresh_process(measure, name, options.model)
        lines.append(
            f"| {name} | {time.perf_counter() - start:.1f} | {run.calibration_seconds:.2f} "
            f"| {run.cpu_seconds:.1f} | {run.peak_megabytes:,.0f} |"
        )
    lines += [
        "",
        f"A fresh process from start to exit: imports, reading, training the `{options.model}` "
        "model, 2,000 paths, and ten methods at ten α in 100 trials.",
    ]
    report("experiment", lines, options.docs)


if __name__ == "__main__":
    main()
