"""Many paths in two flat arrays, so that work on them needs no Python loop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.network.compiled import compiled_on_demand

_FOUND = np.ones(1, dtype=bool)


class Summable(ABC):
    """Paths, as far as sums along them go."""

    edges: Ints
    portions: Floats | None

    @abstractmethod
    def sum_steps(self, values: Floats) -> Floats:
        """Each path's total, given a value for each entry of ``edges``."""

    def sum(self, values: ArrayLike) -> Floats:
        """Each path's total of ``values``, which holds one number for each edge of the network."""
        return self.sum_steps(self.of_steps(np.asarray(values).take(self.edges)))

    def count(self, edges: Mask) -> Ints:
        """How many of these edges each path takes, whole or in part."""
        return self.sum_steps(edges.take(self.edges).astype(float)).astype(np.int64)

    @abstractmethod
    def only(self, edges: Mask) -> Self:
        """The same paths with just their steps along these edges, which need not join up."""

    def of_steps(self, whole: Floats) -> Floats:
        """Given a value for each step's whole edge, that of the portion which is driven."""
        return whole if self.portions is None else whole * self.portions


@dataclass(frozen=True, eq=False)
class Paths(Summable):
    """A sequence of paths, each a run of edge positions.

    Attributes:
        edges: The edges of every path in travel order, one path after another.
        offsets: Path ``i`` is ``edges[offsets[i]:offsets[i + 1]]``.
        found: False where there is no route; such a path is empty. A trip that ends where it
            starts is empty too, but found.
        portions: For each entry of ``edges``, the share that is driven; None if all are whole.

    Examples:
        >>> paths = Paths.from_lists([[0, 2], None, [1]])
        >>> paths.sum([1.5, 4.0, 2.0]).tolist(), paths.found.tolist()
        ([3.5, 0.0, 4.0], [True, False, True])
    """

    edges: Ints
    offsets: Ints
    found: Mask
    portions: Floats | None = None

    @classmethod
    def from_lists(cls, paths: Sequence[ArrayLike | None]) -> Paths:
        """Gather lists of edge positions. ``None`` stands for no route."""
        runs = [np.asarray([] if path is None else path, dtype=np.int64) for path in paths]
        return cls(
            np.concatenate([np.empty(0, np.int64), *runs]),
            offsets_of(np.array([len(run) for run in runs], dtype=np.int64)),
            np.array([path is not None for path in paths], dtype=bool),
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Paths]) -> Paths:
        """The paths of each part, one part after another."""
        parts = parts or [cls.from_lists([])]
        portions = None
        if any(part.portions is not None for part in parts):
            portions = np.concatenate([part.of_steps(np.ones(len(part.edges))) for part in parts])
        return cls(
            np.concatenate([part.edges for part in parts]),
            offsets_of(np.concatenate([part.lengths for part in parts])),
            np.concatenate([part.found for part in parts]),
            portions,
        )

    def __len__(self) -> int:
        return len(self.found)

    def __getitem__(self, row: int) -> Ints:
        row = range(len(self))[row]
        return self.edges[self.offsets[row] : self.offsets[row + 1]]

    def __iter__(self) -> Iterator[Ints]:
        return (self[row] for row in range(len(self)))

    @property
    def lengths(self) -> Ints:
        """The number of edges in each path."""
        return np.asarray(self.offsets[1:] - self.offsets[:-1])

    @property
    def rows(self) -> Ints:
        """For each entry of ``edges``, the path that it belongs to."""
        return np.repeat(np.arange(len(self)), self.lengths)

    def sum_steps(self, values: Floats) -> Floats:
        """Each path's total, given a value for each entry of ``edges``."""
        return _totals(one_a_step(values, self.edges), self._offsets)

    @property
    def _offsets(self) -> Ints:
        return np.ascontiguousarray(self.offsets, dtype=np.int64)

    def matrix(self, n_edges: int, values: Floats | None = None) -> csr_array:
        """How often each path (a row) travels each edge (a column), or its steps' ``values``."""
        values = self.of_steps(np.ones(len(self.edges))) if values is None else values
        counts = csr_array(
            (values, self.edges, self.offsets),
            shape=(len(self), n_edges),
            copy=True,
        )
        counts.sum_duplicates()
        return counts

    def take(self, rows: ArrayLike) -> Paths:
        """The paths at these positions, or under this mask."""
        chosen = np.asarray(rows)
        if chosen.dtype != bool:
            chosen = chosen.astype(np.int64)
        lengths = self.lengths[chosen]
        entries = ranges(self.offsets[:-1][chosen], lengths)
        return self._of_entries(entries, offsets_of(lengths), self.found[chosen])

    def without(self, rows: Mask) -> Paths:
        """The same paths, but that those under this mask are not found."""
        lengths = self.lengths * ~rows
        return self._of_entries(~rows[self.rows], offsets_of(lengths), self.found & ~rows)

    def only(self, edges: Mask) -> Paths:
        """The same paths with just their steps along these edges, which need not join up."""
        kept = np.flatnonzero(edges.take(self.edges))
        return self._of_entries(kept, np.searchsorted(kept, self.offsets), self.found)

    def stored_as(self, kind: type[np.integer[Any]]) -> Paths:
        """The same paths in other integers. 32 bits halve the memory; compiled loops need 64."""
        return replace(self, edges=self.edges.astype(kind, copy=False))

    def backwards(self) -> Paths:
        """The same paths, each with its edges in the opposite order."""
        mirrors = np.repeat(self.offsets[:-1] + self.offsets[1:] - 1, self.lengths)
        return self._of_entries(mirrors - np.arange(len(mirrors)), self.offsets, self.found)

    def _of_entries(self, entries: Ints | Mask, offsets: Ints, found: Mask) -> Paths:
        portions = None if self.portions is None else self.portions[entries]
        return Paths(self.edges[entries], offsets, found, portions)


def offsets_of(lengths: Ints) -> Ints:
    """Where each of these runs starts when they are laid end to end, and where the last ends."""
    return np.concatenate([[0], np.cumsum(lengths)])


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Every ``range(start, start + length)``, laid end to end."""
    offsets = offsets_of(lengths)
    return np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])


def one_a_step(values: Floats, edges: Ints) -> Floats:
    """The values as a compiled loop needs them, which would read past the end of too few."""
    if values.shape != edges.shape:
        raise ValueError(f"{len(edges)} steps need as many values, not {values.shape}")
    return np.ascontiguousarray(values, dtype=np.float64)


@compiled_on_demand
def _totals(values: Floats, offsets: Ints) -> Floats:
    totals = np.empty(len(offsets) - 1)
    for path in range(len(totals)):
        total = 0.0
        for value in values[offsets[path] : offsets[path + 1]]:
            total += value
        totals[path] = total
    return totals


def one_path(edges: Ints, portions: Floats | None = None) -> Paths:
    """``Paths.from_lists([edges])``, in a tenth of the time."""
    return Paths(edges, np.array([0, len(edges)]), _FOUND, portions)
