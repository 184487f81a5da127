"""Trials of the aggregation rules, which need a model for each fold.

The labelled items are cut into parts as large as the paper's test set, and a model is trained
without each pair of parts. Each part in turn is the test set, and the others are its folds. Every
model then has as many labels, and every fold as many items, as in the paper's single split.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from cia_graph.arrays import Floats, Mask
from cia_graph.conformal.fold_sums import FoldSums, aggregate_sums
from cia_graph.conformal.predictions import Predictions
from cia_graph.conformal.split import Scoring, SetParts
from cia_graph.experiments.problem import Problem, deal, draw_seed
from cia_graph.experiments.tally import Tally
from cia_graph.jobs import job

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
