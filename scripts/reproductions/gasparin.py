"""Tables 6 to 8 of Gasparin and Ramdas: the cross-conformal rules around a forest, on abalone."""

from functools import partial

import numpy as np
from sklearn.ensemble import RandomForestRegressor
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

METHODS = ("cross", "e-cross", "u-cross", "eu-cross")
ROWS = (*(f"`{method}`" for method in METHODS), "`split`", "`split` at 2α")
# By number of folds, for each of ROWS: coverage, mean size, and its deviation between trials.
PAPER = {
    5: [
        (0.911, 6.864, 0.074),
        (0.890, 6.372, 0.255),
        (0.873, 5.708, 0.040),
        (0.854, 5.477, 0.316),
        (0.903, 6.730, 0.155),
        (0.803, 4.617, 0.103),
    ],
    10: [
        (0.910, 6.869, 0.060),
        (0.886, 6.323, 0.225),
        (0.863, 5.695, 0.069),
        (0.843, 5.444, 0.258),
        (0.899, 6.816, 0.171),
        (0.798, 4.741, 0.110),
    ],
    20: [
        (0.909, 6.855, 0.062),
        (0.879, 6.210, 0.340),
        (0.862, 5.649, 0.063),
        (0.839, 5.379, 0.381),
        (0.899, 6.817, 0.190),
        (0.795, 4.717, 0.089),
    ],
}


def trial(features: Floats, rings: Floats, seed: int) -> Floats:
    """Coverage and size, by number of folds and method."""
    X, X_new, y, y_new = train_test_split(features, rings, train_size=4000, random_state=seed)
    forest = RandomForestRegressor(25, max_features=1 / 3, min_samples_leaf=3, random_state=seed)
    split = ConformalRegressor(forest, method="split", random_state=seed).fit(X, y)
    split_sets = [split.predict_set(X_new, alpha) for alpha in (0.1, 0.2)]
    results = []
    for n_folds in PAPER:
        model = ConformalRegressor(forest, method="cross", cv=n_folds, random_state=seed).fit(X, y)
        sets = [model.set_params(method=method).predict_set(X_new) for method in METHODS]
        results.append([coverage_and_size(each, y_new) for each in sets + split_sets])
    return np.array(results)


def main() -> None:
    options = parse_options(__doc__, trials=30)
    table = read_public_table("abalone.csv")
    rings = table.pop("Rings").to_numpy(float)
    # One column, so that there are the paper's eight. Infants come first, as the smallest.
    table["Sex"] = table["Sex"].map({"I": 0, "M": 1, "F": 2})
    results = run_trials(partial(trial, table.to_numpy(float), rings), options)

    means, spreads = results.mean(axis=0), results[..., 1].std(axis=0, ddof=1)
    ours, paper = np.dstack([means, spreads]), np.array(list(PAPER.values()))
    # The number of folds changes little, so the table is for the first, and the note is for all.
    rows = [
        [name, *(f"{a:.3f} ({b:.3f})" for a, b in zip(mine, theirs, strict=True))]
        for name, mine, theirs in zip(ROWS, ours[0], paper[0], strict=True)
    ]
    write_table(
        "gasparin",
        ["Method", "Coverage", "Mean size, rings", "Sd of size between trials"],
        rows,
        f"Ours over {options.trials} trials (the paper's over 100). The largest gap is "
        f"{abs(ours - paper)[..., 0].max():.3f} in coverage and "
        f"{abs(ours / paper - 1)[..., 1].max():.1%} in mean size. No coverage of ours has a "
        f"standard error above {standard_error(results[..., 0]).max():.3f}.",
        options.docs,
    )


if __name__ == "__main__":
    main()
