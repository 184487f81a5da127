"""Index sets as the rows of a sparse matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cia_graph.arrays import Ints
from cia_graph.errors import InputError


def as_matrix(sets: Any, n_items: int | None = None) -> sparse.csr_array:
    """One row a set, counting how often it holds each item.

    Args:
        sets: A sparse matrix, a two-dimensional boolean array, or a list of lists of positions.
        n_items: The number of items. If left out, it is one more than the largest position.

    >>> as_matrix([[0, 2, 2], []], 3).toarray()
    array([[1., 0., 2.],
           [0., 0., 0.]])
    """
    if not (sparse.issparse(sets) or (isinstance(sets, np.ndarray) and sets.dtype == bool)):
        return _from_lists(sets, n_items)
    if sets.ndim != 2 or n_items not in (None, sets.shape[1]):
        raise InputError(
            f"sets has shape {sets.shape}, but needs one row a set and one column an item"
            + ("" if n_items is None else f" ({n_items} columns)")
        )
    matrix = sparse.csr_array(sets, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    counts = matrix.data
    if not np.all(np.isfinite(counts) & (counts > 0) & (counts == np.round(counts))):
        raise InputError("sets must count how often each set holds each item: 0, 1, 2 and so on")
    return matrix


def from_codes(codes: Ints, n_sets: int) -> sparse.csr_array:
    """Disjoint sets, from the number of the set that each item is in."""
    n_items = len(codes)
    return sparse.csr_array((np.ones(n_items), (codes, np.arange(n_items))), (n_sets, n_items))


def _from_lists(sets: Any, n_items: int | None) -> sparse.csr_array:
    if not np.iterable(sets):
        raise InputError("sets must be a sparse matrix or a list of lists of item positions")
    members = [_positions(one, number, n_items) for number, one in enumerate(sets)]
    items = np.concatenate([np.empty(0, np.int64), *members])
    if (
        isinstance(sets, np.ndarray)
        and sets.shape[1:] == (n_items,)
        and np.isin(items, (0, 1)).all()
    ):
        raise InputError(
            "sets could be a 0/1 matrix or rows of positions: pass a boolean array for the first,"
            " or lists for the second"
        )
    rows = np.repeat(np.arange(len(members)), [len(one) for one in members])
    shape = len(members), int(items.max(initial=-1)) + 1 if n_items is None else n_items
    return sparse.csr_array((np.ones(len(items)), (rows, items)), shape)


def _positions(members: Any, number: int, n_items: int | None) -> Ints:
    positions = np.asarray(sorted(members) if isinstance(members, set | frozenset) else members)
    if positions.ndim != 1 or (positions.size and positions.dtype.kind not in "iu"):
        raise InputError(f"set {number} must be a list of item positions, as integers")
    outside = (positions < 0) | (positions >= (np.inf if n_items is None else n_items))
    if outside.any():
        limit = "" if n_items is None else f" and end at {n_items - 1}"
        raise InputError(
            f"set {number} holds item {positions[outside][0]}, but positions start at 0{limit}"
        )
    return positions.astype(np.int64)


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
