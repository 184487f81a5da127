"""Whether labelled edges are of other kinds than the unknown ones, and how to weight them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.models.features.edges import Matrix
from cia_graph.models.gaps.measurements import random_parts

PARTS = 3
MOST_TRAINING_ROWS = 20_000
FEWEST_OF_EACH = 15
RIDGE = 30.0
# The trees must beat chance by this many standard errors, and by enough to matter.
SURPRISING = 4.0
LEAST_AUC = 0.56
# Beyond this many times the mean odds, a few labels would stand for the whole network.
MOST_RELATIVE_ODDS = 8.0


@dataclass(frozen=True, eq=False)
class Missingness:
    """How the unknown edges' features differ from the labelled ones'.

    Attributes:
        odds: For each labelled edge, how many unknown edges it stands for.
        unmatched: The unknown edges of a kind that has too few labels to stand for them.
        auc: How well the features tell the two apart; None if no better than chance.
    """

    odds: Floats
    unmatched: Mask
    auc: float | None = None

    @classmethod
    def at_random(cls, known: Mask) -> "Missingness":
        """Every label stands for as many unknown edges as any other."""
        return cls(known * (~known).sum() / max(known.sum(), 1), np.zeros_like(known))

    @classmethod
    def of(
        cls, known: Mask, features: Matrix, blocks: Ints, rng: np.random.Generator
    ) -> "Missingness":
        """Test the labels with a classifier, cross-validated by block. No label's value enters."""
        sizes = np.array([len(np.unique(blocks[edges])) for edges in (known, ~known)])
        if sizes.min() < FEWEST_OF_EACH:
            return cls.at_random(known)
        standard_error = np.sqrt((sizes.sum() + 1) / (12.0 * sizes.prod()))
        margin = max(SURPRISING * standard_error, LEAST_AUC - 0.5)
        part = random_parts(blocks, np.ones_like(known), PARTS, rng)
        # Trees take a second to import, so a ridge regression first looks for half the margin.
        for learner, needed in ((_ridge, margin / 2), (partial(_trees, rng), margin)):
            chance = _cross_validated(learner, features, ~known, part, rng)
            if (auc := _auc(chance, ~known)) < 0.5 + needed:
                return cls.at_random(known)
        odds = np.maximum(chance, 0.01) / np.maximum(1 - chance, 0.01)
        most = MOST_RELATIVE_ODDS * odds[known].mean()
        capped = known * np.minimum(odds, most)
        return cls(capped * (~known).sum() / capped.sum(), ~known & (odds > most), auc)


def _cross_validated(
    learner: Callable[[Matrix, Mask, Matrix], Floats],
    features: Matrix,
    unknown: Mask,
    part: Ints,
    rng: np.random.Generator,
) -> Floats:
    chance = np.zeros(len(unknown))
    for blind in range(PARTS):
        rows = rng.permutation(np.flatnonzero(part != blind))[:MOST_TRAINING_ROWS]
        chance[part == blind] = learner(features[rows], unknown[rows], features[part == blind])
    return chance


def _ridge(features: Matrix, unknown: Mask, asked: Matrix) -> Floats:
    terms = np.hstack([features, np.abs(features)]).astype(float)
    mean = terms.mean(axis=0)
    terms -= mean
    slopes = np.linalg.solve(terms.T @ terms + RIDGE * np.eye(len(mean)), terms.T @ unknown)
    linear, bent = np.split(slopes.astype(np.float32), 2)
    return np.asarray(asked @ linear + np.abs(asked) @ bent - mean @ slopes + unknown.mean())


def _trees(rng: np.random.Generator, features: Matrix, unknown: Mask, asked: Matrix) -> Floats:
    from sklearn.ensemble import ExtraTreesRegressor

    trees = ExtraTreesRegressor(
        30, min_samples_leaf=8, max_features=0.33, n_jobs=1, random_state=rng.integers(2**31)
    )
    return np.asarray(trees.fit(features, unknown).predict(asked))


def _auc(chance: Floats, unknown: Mask) -> float:
    """The chance that an unknown edge is ranked above a labelled one."""
    mean_rank = pd.Series(chance).rank().to_numpy()[unknown].mean()
    return float((mean_rank - (unknown.sum() + 1) / 2) / (~unknown).sum())
