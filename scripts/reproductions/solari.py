"""Table 2 of Solari and Djordjilović: multi-split around ridge, on Communities and Crime."""

from functools import partial
from typing import Any, Self

import numpy as np
from scipy import linalg
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.model_selection import train_test_split

from cia_graph.arrays import Floats
from cia_graph.regression.regressor import ConformalRegressor
from scripts.manual.reporting import (
    coverage_and_size,
    parse_options,
    read_public_table,
    run_trials,
    standard_error,
    write_table,
)

VOTES: list[dict[str, Any]] = [
    {"left_skewed": True},
    {"left_skewed": False, "tau": 0.1},
    {"left_skewed": False, "tau": 0.5},
    {"left_skewed": False, "tau": 0.9},
]
# Mean coverage, mean width, and the first and third quartiles of width between trials.
PAPER = {
    "`split`": (0.90, 0.51, 0.44, 0.55),
    "`multi-split`, left-skewed": (0.91, 0.50, 0.46, 0.53),
    "`multi-split`, τ = 0.1": (0.94, 0.66, 0.61, 0.70),
    "`multi-split`, τ = 0.5": (0.95, 0.72, 0.66, 0.78),
    "`multi-split`, τ = 0.9": (0.98, 0.96, 0.91, 1.02),
    "`jackknife+` at α/2": (0.95, 0.74, 0.69, 0.78),
}


class SpectralRidge(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Ridge with the penalty ``share`` × c², for c the largest singular value of its own rows."""

    def __init__(self, share: float = 0.001) -> None:
        self.share = share

    def fit(self, X: Floats, y: Floats) -> Self:
        gram, mean, last = X.T @ X, X.mean(axis=0), X.shape[1] - 1
        [c_squared] = linalg.eigvalsh(gram, subset_by_index=[last, last])
        centred = gram - len(X) * np.outer(mean, mean)
        penalty = self.share * c_squared * np.eye(len(gram))
        self.coef_ = np.linalg.solve(centred + penalty, X.T @ (y - y.mean()))
        self.intercept_ = y.mean() - mean @ self.coef_
        return self

    def predict(self, X: Floats) -> Floats:
        return np.asarray(X @ self.coef_ + self.intercept_)


def communities() -> tuple[Floats, Floats]:
    """The 99 features that are numbers with no gaps, and the rate of violent crime."""
    table = read_public_table("communities.csv")
    crime = table.pop("ViolentCrimesPerPop").to_numpy(float)
    return table.iloc[:, 5:].dropna(axis="columns").to_numpy(float), crime


def trial(features: Floats, crime: Floats, seed: int) -> Floats:
    """Coverage and width, by method."""
    X, X_new, y, y_new = train_test_split(features, crime, train_size=200, random_state=seed)
    model = ConformalRegressor(SpectralRidge(), cv=51, calibration_size=99, random_state=seed)
    sets = [model.set_params(method="split").fit(X, y).predict_set(X_new)]
    model.set_params(method="multi-split").fit(X, y)
    sets += [model.set_params(**vote).predict_set(X_new) for vote in VOTES]
    sets.append(model.set_params(method="jackknife+").fit(X, y).predict_set(X_new, proven=True))
    return np.array([coverage_and_size(each, y_new) for each in sets])


def main() -> None:
    options = parse_options(__doc__, trials=100)
    results = run_trials(partial(trial, *communities()), options)

    quartiles = np.quantile(results[..., 1], [0.25, 0.75], axis=0).T
    ours, paper = np.hstack([results.mean(axis=0), quartiles]), np.array(list(PAPER.values()))
    rows = [
        [
            name,
            f"{mine[0]:.3f} ({theirs[0]:.2f})",
            f"{mine[1]:.3f} ({theirs[1]:.2f})",
            f"{mine[1] / theirs[1] - 1:+.0%}",
            f"{mine[2]:.2f} to {mine[3]:.2f} ({theirs[2]:.2f} to {theirs[3]:.2f})",
        ]
        for name, mine, theirs in zip(PAPER, ours, paper, strict=True)
    ]
    write_table(
        "solari",
        ["Method", "Coverage", "Mean width", "Gap in width", "Quartiles of width between trials"],
        rows,
        f"Ours over {options.trials} trials (the paper's over 1,000). The largest gap in coverage "
        f"is {abs(ours - paper)[:, 0].max():.3f}. No coverage of ours has a standard error above "
        f"{standard_error(results[..., 0]).max():.3f}.",
        options.docs,
    )


if __name__ == "__main__":
    main()
