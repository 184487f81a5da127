"""What an experiment needs from its data, be that a network or a table."""

from typing import Protocol

import numpy as np
from scipy import sparse

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.predictions import Predictions
from cia_graph.errors import InputError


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
