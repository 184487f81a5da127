"""Section 7.2 of Barber et al.: six methods around three models, on Communities and Crime."""

import warnings
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPRegressor

from cia_graph import ConformalRegressor
from cia_graph.arrays import Floats
from scripts.manual.reporting import (
    coverage_and_size,
    parse_options,
    run_trials,
    standard_error,
    write_table,
)
from scripts.reproductions.barber import METHODS
from scripts.reproductions.solari import SpectralRidge, communities

# Each model, and what the number of trials is divided by: the jackknife fits it 200 times.
MODELS = {
    # The paper halves the squared error, which doubles its penalty of 0.001c².
    "Ridge": (SpectralRidge(0.002), 1),
    "Forest": (RandomForestRegressor(20, criterion="absolute_error", random_state=0), 10),
    "Neural network": (MLPRegressor(solver="lbfgs", activation="logistic", random_state=0), 10),
}
# The paper draws bars, so these are the words of its section 7.2.3.
PAPER = {
    "naive": "under, in some settings",
    "split": "well calibrated",
    "jackknife": "very close to 0.9",
    "jackknife+": "the same, or slightly more",
    "jackknife-minmax": "over",
    "cv+": "well calibrated",
}


def trial(estimator: Any, features: Floats, crime: Floats, seed: int) -> Floats:
    """Coverage and width, by method."""
    X, X_new, y, y_new = train_test_split(features, crime, train_size=200, random_state=seed)
    sets = []
    for methods in METHODS:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model = ConformalRegressor(estimator, method=methods[0], random_state=seed).fit(X, y)
        sets += [model.set_params(method=method).predict_set(X_new) for method in methods]
    return np.array([coverage_and_size(each, y_new) for each in sets])


def main() -> None:
    options = parse_options(__doc__, trials=20)
    columns, notes = [], []
    for name, (estimator, divisor) in MODELS.items():
        fewer = copy(options)
        fewer.trials = max(2, options.trials // divisor)
        results = run_trials(partial(trial, estimator, *communities()), fewer)
        columns.append([f"{share:.3f} ({width:.2f})" for share, width in results.mean(axis=0)])
        error = standard_error(results[..., 0]).max()
        notes.append(f"{name.lower()}, {fewer.trials} ({error:.3f})")
    write_table(
        "barber-crime",
        ["Method", "Paper's coverage", *MODELS],
        zip((f"`{method}`" for method in PAPER), PAPER.values(), *columns, strict=True),
        "Coverage (mean width). The paper has 20 trials of each model. Ours, with the largest"
        f" standard error of a coverage: {'; '.join(notes)}.",
        options.docs,
    )


if __name__ == "__main__":
    main()
