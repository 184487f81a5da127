"""Prediction sets as unions of closed intervals, found exactly from their end points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class PredictionSets:
    """One set for each row. A set may be empty, unbounded, or in several pieces.

    ``sets[i]`` is row ``i``'s closed intervals from left to right, as a (pieces, 2) array.

    Attributes:
        pieces: The lower and upper end of every piece, row after row.
        offsets: Where each row's pieces start, and then their total number.

    Examples:
        >>> sets = PredictionSets(np.array([[0.0, 1.0], [3.0, 5.0]]), np.array([0, 2, 2]))
        >>> sets.size.tolist(), sets.contains([2.0, 2.0]).tolist(), sets.hull().tolist()
        ([3.0, 0.0], [False, False], [[0.0, 5.0], [nan, nan]])
    """

    pieces: Floats
    offsets: Ints

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, row: int) -> Floats:
        row = range(len(self))[row]
        return self.pieces[self.offsets[row] : self.offsets[row + 1]]

    def __iter__(self) -> Iterator[Floats]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        shown = [
            " ∪ ".join(f"[{lower:.4g}, {upper:.4g}]" for lower, upper in self[row]) or "empty"
            for row in range(min(len(self), 5))
        ]
        if len(self) > len(shown):
            shown.append(f"and {len(self) - len(shown)} more")
        return f"PredictionSets({'; '.join(shown)})"

    @property
    def n_pieces(self) -> Ints:
        """How many intervals each set has: 0 if it is empty."""
        return np.diff(self.offsets)

    @property
    def size(self) -> Floats:
        """The total length of each set, gaps left out."""
        lengths = self.pieces[:, 1] - self.pieces[:, 0]
        return np.bincount(piece_rows(self), lengths, len(self)).astype(np.float64)

    def contains(self, labels: ArrayLike) -> Mask:
        """Whether each row's set holds that row's label.

        Examples:
            >>> sets = PredictionSets(np.array([[0.0, 1.0], [3.0, 5.0]]), np.array([0, 2]))
            >>> sets.contains([2.0]), sets.contains([4.0])
            (array([False]), array([ True]))
        """
        values = np.asarray(labels, dtype=np.float64)
        if values.shape != (len(self),):
            raise InputError(f"{len(self)} sets need as many labels, not shape {values.shape}")
        rows = piece_rows(self)
        inside = (self.pieces[:, 0] <= values[rows]) & (values[rows] <= self.pieces[:, 1])
        return np.bincount(rows[inside], minlength=len(self)) > 0

    def hull(self) -> Floats:
        """The smallest interval around each set, as (rows, 2). An empty set gives two NaNs.

        Examples:
            >>> sets = PredictionSets(np.array([[0.0, 1.0], [3.0, 5.0]]), np.array([0, 2]))
            >>> sets.hull()
            array([[0., 5.]])
        """
        hull = np.full((len(self), 2), np.nan)
        filled = self.n_pieces > 0
        hull[filled, 0] = self.pieces[self.offsets[:-1][filled], 0]
        hull[filled, 1] = self.pieces[self.offsets[1:][filled] - 1, 1]
        return hull

    def to_frame(self) -> "pd.DataFrame":
        """A line for each piece: its ``row`` (by position), ``lower`` and ``upper``.

        Examples:
            >>> sets = PredictionSets(np.array([[0.0, 1.0], [3.0, 5.0]]), np.array([0, 2]))
            >>> sets.to_frame()
               row  lower  upper
            0    0    0.0    1.0
            1    0    3.0    5.0
        """
        import pandas as pd

        lower, upper = self.pieces.T
        return pd.DataFrame({"row": piece_rows(self), "lower": lower, "upper": upper})


def piece_rows(sets: PredictionSets) -> Ints:
    """The row that each piece belongs to."""
    return np.repeat(np.arange(len(sets)), sets.n_pieces)


def sets_from_pieces(rows: Ints, lower: Floats, upper: Floats, n_rows: int) -> PredictionSets:
    """Gather disjoint pieces by row, dropping those that hold no real number."""
    real = np.flatnonzero((lower <= upper) & (lower < np.inf) & (upper > -np.inf))
    order = real[np.lexsort((lower[real], rows[real]))]
    offsets = np.searchsorted(rows[order], np.arange(n_rows + 1))
    return PredictionSets(np.column_stack([lower[order], upper[order]]), offsets)


def sets_from_bounds(lower: Floats, upper: Floats) -> PredictionSets:
    """One interval for each row, or the empty set where the bounds cross."""
    return sets_from_pieces(np.arange(len(lower)), lower, upper, len(lower))


def concatenate_sets(parts: Sequence[PredictionSets]) -> PredictionSets:
    """The rows of all the parts, in order."""
    pieces = np.concatenate([np.empty((0, 2)), *(part.pieces for part in parts)])
    return PredictionSets(pieces, np.concatenate([[0], *(p.n_pieces for p in parts)]).cumsum())


def row_blocks(n_rows: int, cells_per_row: int, cells: int) -> Iterator[slice]:
    """Runs of rows that hold about ``cells`` numbers each, so that memory stays bounded."""
    step = max(1, cells // max(1, cells_per_row))
    return (slice(start, start + step) for start in range(0, n_rows, step))


def sweep(starts: Floats, ends: Floats, weights: Ints, needed: Ints) -> PredictionSets:
    """For each row, the points that lie in enough of that row's closed intervals.

    Args:
        starts: The intervals' lower ends, (rows, intervals).
        ends: Their upper ends. An interval that ends before it starts is empty.
        weights: What each interval counts for in each test, (tests, intervals).
        needed: The total that each test asks for, (rows, tests). A point must pass every test.
    """
    empty = starts > ends
    events = np.hstack([np.where(empty, np.inf, starts), np.where(empty, np.inf, ends)])
    # Stable, so that at a tie every start comes before any end: the intervals are closed.
    order = np.argsort(events, axis=1, kind="stable")
    inside = np.ones(events.shape, dtype=np.bool_)
    for weight, need in zip(weights, needed.T, strict=True):
        inside &= np.concatenate([weight, -weight])[order].cumsum(axis=1) >= need[:, None]

    everywhere = (needed <= 0).all(axis=1, keepdims=True)
    changes = np.diff(np.hstack([everywhere, inside]), axis=1, prepend=False, append=False)
    rows, columns = np.nonzero(changes)
    positions = np.pad(
        np.take_along_axis(events, order, axis=1),
        [(0, 0), (1, 1)],
        constant_values=(-np.inf, np.inf),
    )[rows, columns]
    return sets_from_pieces(rows[::2], positions[::2], positions[1::2], len(starts))
