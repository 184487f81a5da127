"""Folds that imitate the gaps: labels held out as the unknown ones went missing."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask, Matrix
from cia_graph.models.features.edges import EdgeFeatures
from cia_graph.models.gaps.measurements import random_parts
from cia_graph.models.gaps.shapes import (
    block_parts,
    depths,
    gap_blocks,
    is_driven,
    response,
    undriven,
)
from cia_graph.network.network import Network

# The classifier's folds and rows. More of either detect a smaller difference, and take longer.
PARTS = 3
MOST_TRAINING_ROWS = 20_000
# With fewer labelled or unknown blocks than this, a test would find only noise.
FEWEST_OF_EACH = 15
# A larger penalty steadies the first look, and hides weak differences from it.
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


GapShape: TypeAlias = Literal["scattered", "clustered", "undriven"]

# The folds reach as deep into a hole as this share of their edges lie.
REACHED_SHARE = 0.95
# Edges that no fold resembles matter once they carry this share of the gaps' traffic.
MOST_UNRESEMBLED = 0.2
# The same where drivers left the gaps, whose folds already hold the rarer kinds of edge.
MOST_UNDRIVEN_UNMATCHED = 0.5


@dataclass(frozen=True, eq=False)
class Gaps:
    """The pattern of missing labels, and the folds that imitate it.

    Attributes:
        shape: Whether labels are missing one by one, in clusters, or where nobody drove.
        held: Each fold's labelled edges.
        blocks: A code shared by edges that are held out together.
        odds: For each labelled edge, how many unknown edges it stands for.
        auc: How well features tell labelled edges from unknown ones, if the odds allow for it.
        steering: For undriven gaps, the chance that drivers steered by the labels.
        too_deep: The unknown edges that lie deeper in a hole than the folds' edges.
        unmatched: The unknown edges of a kind that has next to no labels.
        use: How much shortest paths use each edge.
    """

    shape: GapShape
    held: list[Mask]
    blocks: Ints
    odds: Floats
    auc: float | None
    steering: float
    too_deep: Mask
    unmatched: Mask
    use: Floats

    @classmethod
    def of(
        cls,
        network: Network,
        features: EdgeFeatures,
        group: Ints,
        n_folds: int,
        rng: np.random.Generator,
    ) -> "Gaps":
        """Study a network's gaps. Edges that routes cannot take are neither gaps nor held out."""
        usable = network.usable
        if usable is None or usable.all():
            return cls._of_usable(network, features, group, n_folds, rng)
        edges = np.flatnonzero(usable)
        usable_features = EdgeFeatures(
            features.values[edges], features.graph.restrict(edges), features.use[edges]
        )
        gaps = cls._of_usable(
            network.subnetwork(usable), usable_features, group[edges], n_folds, rng
        )
        place = np.cumsum(usable) - 1
        arrays = {
            name: values[place] * usable
            for name, values in vars(gaps).items()
            if isinstance(values, np.ndarray)
        }
        return replace(gaps, held=[held[place] & usable for held in gaps.held], **arrays)

    @classmethod
    def _of_usable(
        cls,
        network: Network,
        features: EdgeFeatures,
        group: Ints,
        n_folds: int,
        rng: np.random.Generator,
    ) -> "Gaps":
        known, use = network.known, features.use + 1e-9
        dealing, studying = rng.spawn(2)
        blocks = None
        if len(np.unique(group[known])) >= FEWEST_OF_EACH:
            blocks = gap_blocks(network, features.graph, group, known.sum() / n_folds, studying)
        missing = Missingness.of(
            known, features.values, group if blocks is None else blocks, studying
        )
        unmatched = _if_it_matters(missing.unmatched, use * ~known, MOST_UNRESEMBLED)
        shape: GapShape = "scattered" if blocks is None else "clustered"
        steering = 0.0
        if blocks is not None and is_driven(network, features):
            shape, steering = "undriven", response(network, features, studying)
            held = [undriven(network, group, steering, dealing) for _ in range(n_folds)]
            # These folds already hold the kinds of edge that are unknown.
            missing, blocks = Missingness.at_random(known), group
            unmatched = _if_it_matters(unmatched, use * ~known, MOST_UNDRIVEN_UNMATCHED)
        else:
            if blocks is None:
                blocks, part = group, random_parts(group, known, n_folds, dealing)
            else:
                part = block_parts(blocks, known, n_folds, dealing)
            held = [part == fold for fold in range(n_folds)]
        held = [edges for edges in held if edges.any() and (known & ~edges).any()]
        too_deep = np.zeros_like(known)
        if held and shape != "scattered":
            reached = np.concatenate([depths(network, known & ~edges)[edges] for edges in held])
            deepest = np.quantile(reached, REACHED_SHARE, method="lower")
            too_deep = depths(network, known) > deepest
            too_deep = _if_it_matters(too_deep, use * ~known, MOST_UNRESEMBLED)
        odds, auc = missing.odds, missing.auc
        return cls(shape, held, blocks, odds, auc, steering, too_deep, unmatched & ~too_deep, use)


def _if_it_matters(edges: Mask, traffic: Floats, share: float) -> Mask:
    return edges & bool(traffic[edges].sum() > share * traffic.sum())
