"""Time CV+ prediction against MAPIE's, each in a fresh process, and record peak memory.

At the default size MAPIE needs about 7 GB.
"""

import argparse
import time
from pathlib import Path
from typing import NamedTuple

from cia_graph.arrays import Floats
from scripts.benchmarks.harness import DOCS, in_fresh_process, peak_megabytes, report


class Run(NamedTuple):
    intervals: Floats
    seconds: float
    cpu_seconds: float
    peak_megabytes: float


def measure(library: str, n_train: int, n_test: int, n_folds: int) -> Run:
    """Fit ridge on generated rows and time the 90% intervals. Memory is the whole process's."""
    from sklearn.datasets import make_regression
    from sklearn.linear_model import Ridge
    from sklearn.model_selection import KFold

    X, y = make_regression(n_train + n_test, 10, noise=10, random_state=0)
    folds = KFold(n_folds, shuffle=True, random_state=0)
    if library == "MAPIE":
        from mapie.regression import CrossConformalRegressor

        model = CrossConformalRegressor(Ridge(), confidence_level=0.9, method="plus", cv=folds)
        model.fit_conformalize(X[:n_train], y[:n_train])
    else:
        from cia_graph.regression.regressor import ConformalRegressor

        model = ConformalRegressor(Ridge(), method="cv+", cv=folds).fit(X[:n_train], y[:n_train])

    start, cpu_start = time.perf_counter(), time.process_time()
    result = model.predict_interval(X[n_train:])
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    intervals = result[1][:, :, 0] if library == "MAPIE" else result
    return Run(intervals, seconds, cpu_seconds, peak_megabytes())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--train", type=int, default=20_000)
    parser.add_argument("--test", type=int, default=10_000)
    parser.add_argument("--folds", type=int, default=10)
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()

    sizes = options.train, options.test, options.folds
    runs = {name: in_fresh_process(measure, name, *sizes) for name in ("cia-graph", "MAPIE")}
    ours, theirs = runs.values()
    ratios = [f"{rival / mine:.0f}×" for mine, rival in zip(ours[1:], theirs[1:], strict=True)]
    lines = [
        "| CV+ prediction | Seconds | CPU seconds | Peak memory of the process, MB |",
        "| --- | --- | --- | --- |",
        *(
            f"| {name} | {run.seconds:.2f} | {run.cpu_seconds:.2f} | {run.peak_megabytes:,.0f} |"
            for name, run in runs.items()
        ),
        f"| Ratio | {' | '.join(ratios)} |",
        "",
        f"{options.train:,} generated training rows, {options.test:,} test rows and "
        f"{options.folds} folds. The largest difference between the two libraries' bounds is "
        f"{abs(ours.intervals - theirs.intervals).max():.1e}.",
    ]
    report("cv-plus", lines, options.docs)


if __name__ == "__main__":
    main()
