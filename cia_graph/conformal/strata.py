"""Strata of sums, cut from their sizes and never from their scores."""

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.rank import scores_needed

# More strata suit each size better, and leave each fewer scores.
MOST_STRATA = 6
# Rounding the rank up adds at most α/5 to the coverage of a stratum with this many spare scores.
SPARE_SCORES = 5


def least_stratum(n_sizes: int, alpha: float) -> int:
    """The fewest sizes in a stratum. About half belong to calibration parts, and give scores."""
    return max(n_sizes // MOST_STRATA, 2 * SPARE_SCORES * scores_needed(alpha))


def stratum_of_size(sizes: Ints, least: int, weights: Floats | None = None) -> Ints:
    """The stratum of each size from 0 to the largest: runs that hold at least ``least`` sizes.

    Equal sizes stay together, and a last run that is too small joins the one before it.
    With ``weights``, each size counts for its weight.

    >>> stratum_of_size(np.array([1, 1, 1, 2, 3, 4]), least=2)
    array([0, 0, 1, 1, 1])
    """
    counts = np.bincount(sizes, weights, minlength=1)
    starts_stratum = np.zeros(len(counts), dtype=np.int64)
    held, left = 0, counts.sum()
    for size, count in enumerate(counts.tolist()):
        if count and held >= least and left >= least:
            starts_stratum[size], held = 1, 0
        held += count
        left -= count
    return np.cumsum(starts_stratum)
