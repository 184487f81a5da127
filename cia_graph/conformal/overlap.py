"""How much index sets overlap, by Luo and Zhou's two measures."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cia_graph.conformal.index_sets import as_matrix

# The most pairs of overlapping sets that are held at once.
BLOCK_PAIRS = 1_000_000


@dataclass(frozen=True)
class Overlap:
    """Both measures are 0 for disjoint sets.

    Attributes:
        delta: Theorem 5.2's δ, the largest share of all sets that any one set touches.
        jaccard: Appendix C's δ, the mean over pairs of sets of intersection over union.
    """

    delta: float
    jaccard: float


def measure_overlap(sets: Any) -> Overlap:
    """Measure the overlap of sets, given as a sparse matrix or as lists of positions.

    >>> measure_overlap([[0, 1], [1], [2], [3]])
    Overlap(delta=0.25, jaccard=0.08333333333333333)
    """
    member = as_matrix(sets)
    member.data[:] = 1
    n_sets = member.shape[0]
    uses = member.sum(axis=0)
    if uses.max(initial=0) <= 1:
        return Overlap(0.0, 0.0)

    sizes = np.diff(member.indptr)
    by_item = member.T.tocsr()
    block_of_set = np.cumsum(np.minimum(member @ uses, n_sets)) // BLOCK_PAIRS
    most_touched, total = 0, 0.0
    for rows in np.split(np.arange(n_sets), np.flatnonzero(np.diff(block_of_set)) + 1):
        shared = member[rows] @ by_item
        touched = np.diff(shared.indptr)
        union = np.repeat(sizes[rows], touched) + sizes[shared.indices] - shared.data
        # Each set that is not empty also meets itself, with a ratio of 1.
        total += float((shared.data / union).sum() - np.count_nonzero(touched))
        most_touched = max(most_touched, int(touched.max()) - 1)
    return Overlap(most_touched / n_sets, total / (n_sets * (n_sets - 1)))
