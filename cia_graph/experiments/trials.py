"""One repeat of the comparison: train once, then halve the held-out items again and again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cia_graph.arrays import Mask
from cia_graph.conformal.methods import METHODS
from cia_graph.conformal.overlap import Overlap, measure_overlap
from cia_graph.conformal.split import Scoring, Split
from cia_graph.experiments.problem import Problem, deal, draw_seed
from cia_graph.experiments.tally import Tally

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
