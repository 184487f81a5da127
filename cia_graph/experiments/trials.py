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
from cia_graph.conformal.predictions import Predictions
from cia_graph.conformal.rank import ROUNDING
from cia_graph.conformal.split import Band, Scoring, SetParts
from cia_graph.errors import InputError
from cia_graph.experiments.methods import HeldOut, Method, Trial, bounds_of, split_of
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


class Lengths:
    """The lengths of the sets that one trial judges, laid out to add figures up by them."""

    def __init__(self, lengths: Ints) -> None:
        self._order = np.argsort(lengths, kind="stable")
        counts = np.bincount(lengths)
        self.distinct = np.flatnonzero(counts)
        self.counts = counts[self.distinct]
        self._starts = np.cumsum(self.counts) - self.counts

    def sum(self, values: Floats | Mask) -> Floats:
        """For each row of values, its total over the sets of each length."""
        ordered = values.take(self._order, axis=1, mode="clip")  # Quicker than checking bounds.
        return np.asarray(np.add.reduceat(ordered, self._starts, axis=1, dtype=float))


class Tally:
    """What the methods did in one repeat.

    Attributes:
        trials: For each method and trial, the rows of ``_TOTALS`` with a column for each level.
        by_length: For each method, the same over all trials, with a last axis for the sets' length.
    """

    def __init__(self) -> None:
        self.trials: dict[str, dict[int, Floats]] = defaultdict(dict)
        self.by_length: dict[str, Floats] = {}

    def add(self, method: str, trial: int, bounds: Band, truth: Floats, lengths: Lengths) -> None:
        """Record one trial's intervals against the true sums."""
        slack = ROUNDING * np.abs(truth).max()
        covered = bounds.low <= truth + slack
        covered &= bounds.high >= truth - slack
        width = bounds.high - bounds.low
        totals = np.zeros((len(_TOTALS), len(width), lengths.distinct[-1] + 1))
        total_width = lengths.sum(width)
        if np.isinf(total_width).any():
            infinite = np.isinf(width)
            width[infinite] = 0
            total_width = lengths.sum(width)
            totals[3][:, lengths.distinct] = lengths.sum(infinite)
        for row, figures in enumerate((lengths.counts, lengths.sum(covered), total_width)):
            totals[row][:, lengths.distinct] = figures
        self.trials[method][trial] = totals.sum(axis=2)
        self.by_length[method] = _added(totals, self.by_length.get(method, totals[..., :0]))


_TOTALS = ["sums", "covered", "total_width", "infinite"]


def _added(some: Floats, others: Floats) -> Floats:
    """The sum of two arrays whose last axes may differ in length."""
    shorter, longer = sorted((some, others), key=lambda array: array.shape[-1])
    longer[..., : shorter.shape[-1]] += shorter
    return longer


def tabulated(
    tallies: Sequence[tuple[int, Tally]], methods: Iterable[str], alphas: Sequence[float]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The totals by trial, and by the sets' length, given each tally with its repeat."""
    by_trial: list[pd.DataFrame] = []
    by_length: list[pd.DataFrame] = []
    for method in methods:
        of_method = [(repeat, tally) for repeat, tally in tallies if method in tally.by_length]
        if not of_method:
            raise InputError("no set held a test item in any trial: use more sets or more labels")
        for repeat, tally in of_method:
            trials, lengths = tally.trials[method], tally.by_length[method]
            for tables, name, keys, totals in (
                (by_trial, "trial", list(trials), np.stack(list(trials.values()), axis=2)),
                (by_length, "length", np.arange(lengths.shape[2]), lengths),
            ):
                columns = {"repeat": repeat, name: np.repeat(keys, len(alphas)), "method": method}
                columns["alpha"] = np.tile(alphas, len(keys))
                figures = zip(_TOTALS, (figure.T.ravel() for figure in totals), strict=True)
                tables.append(pd.DataFrame(columns | dict(figures)))
    trials_table, lengths_table = (
        pd.concat(frames, ignore_index=True) for frames in (by_trial, by_length)
    )
    return trials_table, lengths_table[lengths_table["sums"] > 0]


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
    methods: Mapping[str, Method],
    alphas: tuple[float, ...],
    n_trials: int,
    repeat: int,
    seed: np.random.SeedSequence,
) -> Repeat:
    """Hold items out, train on the others, choose the sets, and run the trials."""
    rng = np.random.default_rng(seed)
    share = problem.held_out_share
    items, _ = deal(problem.unit, ~np.isnan(problem.label), [share, 1 - share], rng)
    predicted = problem.predict(items, draw_seed(rng))
    sets = problem.sets(items, predicted.centre, draw_seed(rng))
    held = Predictions(*(values[items] for values in vars(predicted).values()))
    scoring = Scoring(centre=held.centre, scale=held.scale, quantile=held.quantile, alphas=alphas)
    held_out = HeldOut(items, sets[:, np.flatnonzero(items)], scoring)

    def trials() -> Iterator[Trial]:
        for number in range(n_trials):
            calibration, test = deal(problem.unit, items, [0.5, 0.5], rng)
            yield Trial(
                sets=sets,
                calibration=calibration,
                test=test,
                label=np.where(test, np.nan, problem.label * problem.magnitude),
                seed=draw_seed(rng),
                repeat=repeat,
                number=number,
                _predicted=predicted,
                _held_out=held_out,
                _unit=problem.magnitude,
            )

    return Repeat(
        run_trials(trials(), methods, problem.label[items], _lengths_of(sets)),
        rmse=float(np.sqrt(np.mean((problem.label[items] - scoring.centre) ** 2))),
        overlap=measure_overlap(held_out.sets[:MOST_SETS_FOR_OVERLAP]),
    )


def run_trials(
    trials: Iterable[Trial], methods: Mapping[str, Method], label: Floats, lengths: Ints
) -> Tally:
    """Judge each method in each trial, by the true ``label`` of the held-out items."""
    tally = Tally()
    for trial in trials:
        tested = split_of(trial).unknown
        if len(truth := tested.sum(label)):
            tested_lengths = Lengths(lengths[tested.rows])
            for name, method in methods.items():
                tally.add(name, trial.number, bounds_of(name, method, trial), truth, tested_lengths)
    return tally


def _lengths_of(sets: sparse.csr_array) -> Ints:
    return np.asarray(sets.sum(axis=1), dtype=np.int64)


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
        self, done: Iterator[PairFit], methods: Mapping[str, str], alphas: Sequence[float]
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
            for name, rule in methods.items() if len(truth) else ():
                bounds = aggregate_sums(rule, folds, alphas, "both", self._rule_seed + number)
                tally.add(name, number, bounds, truth, Lengths(_lengths_of(sets)[unknown.rows]))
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
