"""One repeat of the comparison: train once, then halve the held-out items again and again."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.aggregate import FoldSums, aggregate_sums
from cia_graph.conformal.index_sets import Overlap, measure_overlap
from cia_graph.conformal.methods import METHODS
from cia_graph.conformal.predictions import Predictions
from cia_graph.conformal.rank import ROUNDING
from cia_graph.conformal.split import Band, Scoring, SetParts, Split
from cia_graph.errors import InputError
from cia_graph.jobs import job


class Problem(Protocol):
    """Items with labels, a model of them, and sets to sum over.

    Attributes:
        label: The true value of each item; NaN where nobody knows it.
        magnitude: What the labels and predictions were divided by, if they were extreme.
        unit: A code for each item. Items with the same code stay together in every split.
        held_out_share: The share of labelled units kept from the model, to calibrate and test.
    """

    label: Floats
    magnitude: float
    unit: Ints
    held_out_share: float

    def predict(self, hidden: Mask, seed: int) -> Predictions:
        """Predictions from a model that never sees the labels of ``hidden``."""

    def sets(self, hidden: Mask, centre: Floats, seed: int) -> sparse.csr_array:
        """The index sets, chosen without the labels of ``hidden``."""


def deal(unit: Ints, among: Mask, shares: list[float], rng: np.random.Generator) -> list[Mask]:
    """Disjoint random shares of the items in ``among``, whole units at a time."""
    units = rng.permutation(np.flatnonzero(np.bincount(unit[among])))
    ends = np.round(np.cumsum(shares) * len(units)).astype(np.int64)
    if not np.diff(ends, prepend=0).all():
        raise InputError("too few separate labels to split into training, calibration and test")
    hand = np.full(unit.max() + 1, -1)
    hand[units] = np.searchsorted(ends, np.arange(len(units)), side="right")
    return [among & (hand[unit] == number) for number in range(len(shares))]


def draw_seed(rng: np.random.Generator) -> int:
    """A seed that numpy, scikit-learn and torch all take."""
    return int(rng.integers(2**31 - 1))


class Tally:
    """For each method, a record of each trial: one column a level."""

    def __init__(self) -> None:
        self.trials: dict[str, list[Floats]] = defaultdict(list)

    def add(self, method: str, bounds: Band, truth: Floats) -> None:
        """Record one trial's intervals against the true sums."""
        slack = ROUNDING * np.abs(truth).max()
        covered = bounds.low <= truth + slack
        covered &= bounds.high >= truth - slack
        width = bounds.high - bounds.low
        total = width.sum(axis=1)
        infinite = np.zeros(len(total))
        for level in np.flatnonzero(np.isinf(total)):
            finite = width[level][np.isfinite(width[level])]
            total[level], infinite[level] = finite.sum(), len(truth) - len(finite)
        self.trials[method].append(np.array([covered.sum(axis=1), infinite, total]) / len(truth))


def summarise(
    tallies: Iterable[Tally], methods: Sequence[str], alphas: Sequence[float]
) -> pd.DataFrame:
    """One row for each method and level, over the trials of every tally."""
    tallies = list(tallies)
    tables = []
    for method in methods:
        trials = np.array([trial for tally in tallies for trial in tally.trials[method]])
        if not len(trials):
            raise InputError("no set held a test item in any trial: use more sets or more labels")
        coverage, infinite, width = (pd.DataFrame(trials[:, measure]) for measure in range(3))
        finite = 1 - infinite
        columns = {
            "method": method,
            "alpha": alphas,
            "coverage": coverage.mean(),
            "coverage_sd": coverage.std(ddof=0),
            "width": width.sum() / finite.sum(),
            "width_sd": (width / finite).std(ddof=0),
            "infinite_share": infinite.mean(),
            "trials": len(trials),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


# Overlap takes time in the square of the number of sets, so it is measured on at most this many.
MOST_SETS_FOR_OVERLAP = 5_000


@dataclass(frozen=True)
class Repeat:
    """What one trained model gave."""

    tally: Tally
    rmse: float
    overlap: Overlap


def run_repeat(
    problem: Problem,
    methods: Sequence[str],
    alphas: tuple[float, ...],
    n_trials: int,
    seed: np.random.SeedSequence,
) -> Repeat:
    """Hold items out, train on the others, choose the sets, and run the trials."""
    rng = np.random.default_rng(seed)
    share = problem.held_out_share
    held_out, _ = deal(problem.unit, ~np.isnan(problem.label), [share, 1 - share], rng)
    predicted = problem.predict(held_out, draw_seed(rng))
    items = np.flatnonzero(held_out)
    sets = problem.sets(held_out, predicted.centre, draw_seed(rng))[:, items]
    scoring = Scoring(
        centre=predicted.centre[items],
        scale=predicted.scale[items],
        quantile=lambda level: predicted.quantile(level)[items],
        alphas=alphas,
    )
    return Repeat(
        run_trials(problem, held_out, scoring, sets, methods, n_trials, rng),
        rmse=float(np.sqrt(np.mean((problem.label[items] - scoring.centre) ** 2))),
        overlap=measure_overlap(sets[:MOST_SETS_FOR_OVERLAP]),
    )


def run_trials(
    problem: Problem,
    held_out: Mask,
    scoring: Scoring,
    sets: sparse.csr_array,
    methods: Sequence[str],
    n_trials: int,
    rng: np.random.Generator,
) -> Tally:
    """Score each method on random halves. ``scoring`` and ``sets`` hold only ``held_out``."""
    label, unit = problem.label[held_out], problem.unit[held_out]
    tally = Tally()
    for _ in range(n_trials):
        calibration, test = deal(unit, np.ones(len(unit), dtype=bool), [0.5, 0.5], rng)
        split = Split(
            scoring, sets, label, calibration=calibration, unknown=test, seed=draw_seed(rng)
        )
        truth = split.unknown.sum(label)
        if len(truth):
            for method in methods:
                tally.add(method, METHODS[method](split), truth)
    return tally


# The labelled items are cut into parts as large as the paper's test set, and a model is trained
# without each pair of parts. Each part in turn is the test set, and the others are its folds. Every
# model then has as many labels, and every fold as many items, as in the paper's single split.


# A model's centres and scales, and the scores of each of the two parts that it did not see.
PairFit = tuple[Floats, Floats, dict[int, Floats]]


class Rotation:
    """One cut of the labelled items into parts."""

    def __init__(self, problem: Problem, seed: np.random.SeedSequence) -> None:
        rng = np.random.default_rng(seed)
        share = problem.held_out_share / 2
        self._problem = problem
        self._parts = deal(problem.unit, ~np.isnan(problem.label), [share] * int(1 / share), rng)
        self._pairs = list(combinations(range(len(self._parts)), 2))
        self._model_seeds = [draw_seed(rng) for _ in self._pairs]
        self._sets_seed, self._rule_seed = draw_seed(rng), draw_seed(rng)

    def jobs(self) -> Iterator[Any]:
        """A joblib job for each pair of parts."""
        for pair, seed in zip(self._pairs, self._model_seeds, strict=True):
            parts = {number: self._parts[number] for number in pair}
            yield job(_fit_without, self._problem, parts, seed, self._sets_seed)

    def tally(
        self, done: Iterator[PairFit], methods: Sequence[str], alphas: Sequence[float]
    ) -> Tally:
        """Take the results of ``jobs`` from ``done``, and test on each part in turn."""
        fits = [next(done) for _ in self._pairs]
        tally = Tally()
        for number, test in enumerate(self._parts):
            blind = [fit for fit in fits if number in fit[2]]
            mean = np.mean([centre for centre, _, _ in blind], axis=0)
            sets = self._problem.sets(test, mean, self._sets_seed)
            folds = []
            for centre, scale, scores in blind:
                unknown = SetParts(sets, test, _scoring(centre, scale))
                (other,) = scores.keys() - {number}
                folds.append(FoldSums(unknown.centre[0], unknown.spread, scores[other]))
            truth = unknown.sum(self._problem.label)
            for method in methods if len(truth) else ():
                bounds = aggregate_sums(method, folds, alphas, "both", self._rule_seed + number)
                tally.add(method, bounds, truth)
        return tally


def _fit_without(
    problem: Problem, parts: Mapping[int, Mask], model_seed: int, sets_seed: int
) -> PairFit:
    hidden = np.logical_or.reduce(list(parts.values()))
    predicted = problem.predict(hidden, model_seed)
    sets = problem.sets(hidden, predicted.centre, sets_seed)
    # Items with no label keep their centres: routes are chosen on them.
    centre = np.where(hidden | np.isnan(problem.label), predicted.centre, 0)
    scale = np.where(hidden, predicted.scale, 0)
    scores = {}
    for number, items in parts.items():
        scored = SetParts(sets, items, _scoring(centre, scale))
        scores[number] = np.abs(scored.sum(problem.label) - scored.centre[0]) / scored.spread
    return centre, scale, scores


def _scoring(centre: Floats, scale: Floats) -> Scoring:
    quantile = Predictions.normal(centre, scale).quantile
    return Scoring(centre=centre, scale=scale, quantile=quantile, alphas=())
