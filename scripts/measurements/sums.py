"""Coverage at several levels, on generated data, wherever sums rest on measurement."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from cia_graph import CoverageWarning, SumCalibrator, group_intervals
from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.choices import Side
from scripts.manual.reporting import parse_options, run_trials, standard_error, write_table

ALPHAS = (0.2, 0.1, 0.05, 0.01)
SIDES: tuple[Side, ...] = ("both", "upper")
CIA = ("cia-scaled", "cia-split", "cia-cqr", "cia-split-stratified", "cia-cqr-stratified")
OTHERS = (*CIA, "cross", "mod-cross", "multi-split")
N_GROUPS = 500


def generated(rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Groups of 1 to 19 items, whose errors are skewed and partly shared."""
    group = np.repeat(np.arange(N_GROUPS), rng.integers(1, 20, N_GROUPS))
    noise = rng.lognormal(0, 0.7, len(group))
    return group, 0.5 * rng.normal(size=N_GROUPS)[group] + noise - noise.mean()


def judged(bounds: Floats, truth: Floats, asked: Mask) -> tuple[float, float]:
    """The shares of the asked sums that are covered, and that are unbounded."""
    lower, upper = bounds[asked].T
    return np.mean((lower <= truth[asked]) & (truth[asked] <= upper)), np.isinf(upper).mean()


def calibrator(method: str, seed: int, *, share: float, overlap: bool = False) -> Floats:
    rng = np.random.default_rng([seed, 1])
    group, y = generated(rng)
    sets = np.split(np.arange(len(y)), np.flatnonzero(np.diff(group)) + 1)
    if overlap:
        starts, lengths = rng.integers(len(y) - 40, size=1000), rng.integers(1, 41, 1000)
        sets = list(map(np.arange, starts, starts + lengths))
    unknown, ones = rng.random(len(y)) < share, np.ones(len(y))
    fitted = SumCalibrator(method=method).fit(
        sets, np.where(unknown, np.nan, y), 0 * ones, scale=ones
    )
    truth, asked = (np.array([values[items].sum() for items in sets]) for values in (y, unknown))
    return at_each_level(lambda a, side: fitted.predict_interval(alpha=a, side=side), truth, asked)


def table(method: str, seed: int, *, share: float, whole: float = 0) -> Floats:
    rng = np.random.default_rng([seed, 2])
    group, y = generated(rng)
    unknown = (rng.random(len(y)) < share) | (rng.random(N_GROUPS) < whole)[group]
    frame = pd.DataFrame({"group": group, "y": np.where(unknown, np.nan, y)})
    find = partial(group_intervals, frame, target="y", by="group", model="constant", method=method)

    def bounds(alpha: float, side: Side) -> Floats:
        found = find(alpha=alpha, side=side, random_state=seed).to_frame()
        return np.asarray(found[["lower", "upper"]])

    totals, n_unknown = (np.bincount(group, values).astype(float) for values in (y, unknown))
    return at_each_level(bounds, totals, n_unknown)


def at_each_level(bounds: Callable[[float, Side], Floats], truth: Floats, asked: Floats) -> Floats:
    with warnings.catch_warnings(action="ignore", category=CoverageWarning):
        return np.array(
            [[judged(bounds(a, side), truth, asked > 0) for side in SIDES] for a in ALPHAS]
        )


def cases() -> Iterator[tuple[str, Sequence[str], Callable[..., Floats]]]:
    yield "Calibrator, overlapping sets", CIA, partial(calibrator, share=0.5, overlap=True)
    for share in (0.47, 0.62, 0.8):
        yield f"Calibrator, {share:.0%} unknown", CIA, partial(calibrator, share=share)
    for share in (0.2, 0.8):
        yield f"Groups, {share:.0%} unknown, `auto`", ["auto"], partial(table, share=share)
        yield f"Groups, {share:.0%} unknown, other methods", OTHERS, partial(table, share=share)
    yield "Whole groups, rules", ("cv+", "cross", "mod-cross"), partial(table, share=0, whole=0.2)
    yield "Whole groups and 1% of rows, `auto`", ["auto"], partial(table, share=0.01, whole=0.2)


def main() -> None:
    options = parse_options(__doc__, trials=12)
    rows, errors = [], []
    for name, methods, trial in cases():
        results = np.stack([run_trials(partial(trial, method), options) for method in methods], 1)
        errors.append(standard_error(results[..., 0]).max())
        coverage, unbounded = np.moveaxis(results.mean(axis=0), -1, 0)
        lowest, starred = coverage.min(axis=0), unbounded.max(axis=(0, 2)) > 0.01
        cells = [
            f"{a:.3f}, {b:.3f}{'*' * star}"
            for (a, b), star in zip(lowest, starred.tolist(), strict=True)
        ]
        rows.append([name, *cells])
    write_table(
        "sums-levels",
        ["Case", *(f"α = {alpha}" for alpha in ALPHAS)],
        rows,
        f"Coverage of intervals, then of upper bounds, over {options.trials} generated data sets."
        " Where a row has several methods, it gives the lowest. A star means that one of them left"
        f" over 1% of the sums unbounded. No standard error is above {max(errors):.3f}.",
        options.docs,
    )


if __name__ == "__main__":
    main()
