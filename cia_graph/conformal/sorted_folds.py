"""Searches across K sorted folds of scores, without listing every row's every end point.

For one row, score s of fold k gives the end point ``centre[k] + scale[k] × s``. Those of a fold
are already in order, so a binary search counts how many reach a value. End points are only ever
computed in that one way, and never solved for s, so ties survive rounding.
"""

from collections.abc import Sequence

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.aggregate_rules import Rule


class SortedFolds:
    """The scores of all folds in one array, fold k sorted in ``scores[starts[k]:stops[k]]``."""

    def __init__(self, folds: Sequence[Floats]) -> None:
        self.scores: Floats = np.concatenate([np.sort(fold) for fold in folds])
        self.sizes = np.array([len(fold) for fold in folds], dtype=np.int64)
        self.stops: Ints = self.sizes.cumsum()
        self.starts = self.stops - self.sizes

    def count_reaching(self, centres: Floats, scales: Floats, values: Floats) -> Ints:
        """For each row and fold, how many end points are at least the row's value."""
        low, high = self._whole_windows(len(centres))
        return self.stops - self._first_reaching(centres, scales, values, low, high)

    def upper_bound(self, centres: Floats, scales: Floats, rule: Rule) -> Floats:
        """For each row, the largest value that enough end points reach for ``rule`` to keep it.

        Each fold has a window of end points that may still be the answer. A step halves the
        range of values in the windows, until one value is left.
        """
        if (self.sizes == 1).all() and len(rule.weights) == 1 and (rule.weights == 1).all():
            return _nth_largest(centres + scales * self.scores, rule.needed[:, 0])
        low, high = self._whole_windows(len(centres))
        unbounded = rule.keeps(np.zeros_like(low))
        bounds = np.where(unbounded, np.inf, -np.inf)
        rows = np.flatnonzero(~unbounded & rule.keeps(high - low))
        centres, scales, low, high = centres[rows], scales[rows], low[rows], high[rows]
        while len(rows):
            filled = low < high
            least = np.where(filled, self._ends(centres, scales, low), np.inf).min(axis=1)
            most = np.where(filled, self._ends(centres, scales, high - 1), -np.inf).max(axis=1)
            bounds[rows] = most
            if not (unsettled := least < most).all():
                rows, centres, scales, low, high, least, most = (
                    array[unsettled] for array in (rows, centres, scales, low, high, least, most)
                )
            with np.errstate(invalid="ignore"):
                middle = least / 2 + most / 2
            pivot = np.where(middle > least, middle, most)
            first = self._first_reaching(centres, scales, pivot, low, high)
            kept = rule.take(rows).keeps(self.stops - first)[:, None]
            low, high = np.where(kept, first, low), np.where(kept, high, first)
        return bounds

    def _whole_windows(self, n_rows: int) -> tuple[Ints, Ints]:
        return np.tile(self.starts, (n_rows, 1)), np.tile(self.stops, (n_rows, 1))

    def _ends(self, centres: Floats, scales: Floats, positions: Ints) -> Floats:
        # A position past the array belongs to an empty window, whose end point is never used.
        return centres + scales * self.scores.take(positions, mode="clip")

    def _first_reaching(
        self, centres: Floats, scales: Floats, values: Floats, low: Ints, high: Ints
    ) -> Ints:
        """The first position in each window whose end point is at least the row's value."""
        first = low.copy()
        for power in reversed(range(int((high - low).max(initial=0)).bit_length())):
            probe = first + (2**power - 1)
            short = (probe < high) & (self._ends(centres, scales, probe) < values[:, None])
            first += short * 2**power
        return first


def _nth_largest(ends: Floats, ranks: Ints) -> Floats:
    """With one score in each fold, as in the jackknife, sorting is quicker than searching."""
    padded = np.pad(np.sort(ends, axis=1), [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
    last = padded.shape[1] - 1
    return np.asarray(padded[np.arange(len(ends)), np.clip(last - ranks, 0, last)])
