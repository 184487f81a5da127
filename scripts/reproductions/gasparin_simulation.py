"""Section 5.1 of Gasparin and Ramdas: five folds around least squares, on Barber et al.'s data."""

import numpy as np

from cia_graph import ConformalRegressor
from cia_graph.arrays import Floats
from scripts.manual.reporting import (
    coverage_and_size,
    parse_options,
    run_trials,
    standard_error,
    write_table,
)
from scripts.reproductions.barber import LeastSquares, draw, generated

# The paper takes every fifth dimension. A fold's model trains on 80 rows, and a split's on 50.
DIMENSIONS = (5, 25, 40, 50, 60, 70, 80, 90, 100, 150, 200)
TABULATED = (5, 50, 80, 200)
# The peaks in mean size, at d = 80, from the caption of its figure 1.
PAPER = {
    "cross": 307,
    "mod-cross": 404,
    "e-mod-cross": 102,
    "u-mod-cross": 286,
    "eu-mod-cross": 100,
}
ROWS = (*PAPER, "split", "split at 2α")


def trial(seed: int) -> Floats:
    """Coverage and size, by dimension and method."""
    results = []
    for dimension in DIMENSIONS:
        X, y, X_new, y_new = generated(seed, dimension)
        model = ConformalRegressor(LeastSquares(), method="cross", cv=5, random_state=seed).fit(
            X, y
        )
        sets = [model.set_params(method=method).predict_set(X_new) for method in PAPER]
        model.set_params(method="split").fit(X, y)
        sets += [model.predict_set(X_new, alpha) for alpha in (0.1, 0.2)]
        results.append([coverage_and_size(each, y_new) for each in sets])
    return np.array(results)


def main() -> None:
    options = parse_options(__doc__, trials=100)
    results = run_trials(trial, options)
    shown = results[:, [DIMENSIONS.index(dimension) for dimension in TABULATED]]
    rows = [
        [
            f"`{name}`".replace(" at 2α`", "` at 2α"),
            *(f"{coverage:.3f} ({size:.1f})" for coverage, size in shown[:, :, row].mean(axis=0)),
            str(PAPER.get(name, "")),
        ]
        for row, name in enumerate(ROWS)
    ]
    write_table(
        "gasparin-simulation",
        ["Method", *(f"d = {d}" for d in TABULATED), "Paper's size at d = 80"],
        rows,
        f"Coverage (mean size) over {options.trials} trials of 100 new rows; the paper has 1,000 of"
        f" one. No coverage has a standard error above {standard_error(shown[..., 0]).max():.3f}.",
        options.docs,
    )
    draw(results, DIMENSIONS, ROWS, options.docs / "figures" / "gasparin.png")


if __name__ == "__main__":
    main()
