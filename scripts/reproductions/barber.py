"""Section 7.1 of Barber et al.: least squares on 100 generated rows, as the dimension grows."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
from matplotlib.figure import Figure
from scipy import linalg
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LinearRegression

from cia_graph.arrays import Floats
from cia_graph.errors import CoverageWarning
from cia_graph.regression.regressor import ConformalRegressor
from scripts.manual.reporting import (
    coverage_and_size,
    parse_options,
    run_trials,
    save_figure,
    standard_error,
    write_table,
)

N_ROWS = 100
# The paper takes every fifth dimension. These are closest together where the curves bend.
DIMENSIONS = (5, 25, 50, 75, 90, 95, 100, 105, 110, 125, 150, 200)
TABULATED = (25, 100, 200)

# Each group of methods shares its fits.
METHODS = (("naive",), ("split",), ("jackknife", "jackknife+", "jackknife-minmax"), ("cv+",))
# The paper draws curves, so these are the words of its sections 4 and 7.1.2.
PAPER = {
    "naive": "0",
    "split": "0.9",
    "jackknife": "around 0.5",
    "jackknife+": "0.9",
    "jackknife-minmax": "above 0.9",
    "cv+": "0.9 or above",
    "full": "about 0.9, and 1 beyond",
}
COLOURS = ("#999999", "#009E73", "#D55E00", "#0072B2", "#CC79A7", "#56B4E9", "#E69F00")


class LeastSquares(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """The solution of least norm. It is several times as fast as ``LinearRegression`` here."""

    def fit(self, X: Floats, y: Floats) -> Self:
        self.coef_ = linalg.lstsq(X, y, check_finite=False, lapack_driver="gelsy")[0]
        return self

    def predict(self, X: Floats) -> Floats:
        return np.asarray(X @ self.coef_)


def trial(seed: int) -> Floats:
    """Coverage and width, by dimension and method."""
    return np.array([one_dimension(seed, dimension) for dimension in DIMENSIONS])


def generated(seed: int, dimension: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Training features and labels, and as many new ones."""
    rng = np.random.default_rng([seed, dimension])
    direction = rng.normal(size=dimension)
    features = rng.normal(size=(2, N_ROWS, dimension))
    signal = features @ direction * np.sqrt(10) / np.linalg.norm(direction)
    (X, X_new), (y, y_new) = features, signal + rng.normal(size=signal.shape)
    return X, y, X_new, y_new


def one_dimension(seed: int, dimension: int) -> list[tuple[float, float]]:
    X, y, X_new, y_new = generated(seed, dimension)
    sets = []
    for methods in METHODS:
        model = ConformalRegressor(LeastSquares(), method=methods[0], random_state=seed).fit(X, y)
        sets += [model.set_params(method=method).predict_set(X_new) for method in methods]
    full = ConformalRegressor(LinearRegression(fit_intercept=False), method="full").fit(X, y)
    with warnings.catch_warnings(action="ignore", category=CoverageWarning):
        sets.append(full.predict_set(X_new))  # The whole line, once least squares interpolates.
    return [coverage_and_size(each, y_new) for each in sets]


def draw(results: Floats, dimensions: Sequence[int], methods: Sequence[str], path: Path) -> None:
    """Coverage and width against the dimension, from trials by dimension and method."""
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    coverage, width = figure.subplots(1, 2)
    finite = np.where(np.isfinite(results), results, np.nan)
    means, errors = finite.mean(axis=0), standard_error(finite)
    for column, ax in enumerate((coverage, width)):
        for row, (method, colour) in enumerate(zip(methods, COLOURS, strict=True)):
            mean, error = means[:, row, column], errors[:, row, column]
            ax.plot(dimensions, mean, color=colour, marker="xs^ovDP"[row], ms=4, label=method)
            ax.fill_between(dimensions, mean - error, mean + error, color=colour, alpha=0.2, lw=0)
        ax.set_xlabel(f"Dimension d (n = {N_ROWS} training rows)")
    coverage.axhline(0.9, color="black", linestyle=":", linewidth=1)
    coverage.set_ylabel("Coverage (dotted: the 0.9 asked for)")
    width.set(ylabel="Mean width, in noise standard deviations", yscale="log", ylim=(1, 2000))
    figure.legend(*coverage.get_legend_handles_labels(), loc="outside upper center", ncols=7)
    save_figure(figure, path)


def main() -> None:
    options = parse_options(__doc__, trials=50)
    results = run_trials(trial, options)
    shown = results[:, [DIMENSIONS.index(dimension) for dimension in TABULATED]]
    coverage, width = shown.mean(axis=0).T
    rows = [
        [
            f"`{method}`",
            PAPER[method],
            *(
                f"{share:.3f} ({size:.1f})".replace("inf", "∞")
                for share, size in zip(coverage[row], width[row], strict=True)
            ),
        ]
        for row, method in enumerate(PAPER)
    ]
    write_table(
        "barber",
        ["Method", "Paper's coverage at d = 100", *(f"Ours at d = {d}" for d in TABULATED)],
        rows,
        f"Coverage (mean width) over {options.trials} trials. No coverage has a standard error "
        f"above {standard_error(shown[..., 0]).max():.3f}.",
        options.docs,
    )
    draw(results, DIMENSIONS, list(PAPER), options.docs / "figures" / "barber.png")


if __name__ == "__main__":
    main()
