"""Dijkstra's search, by scipy: for a few routes, and for graphs that no hierarchy suits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from cia_graph.arrays import Floats, Ints
from cia_graph.network.compiled import Numbers
from cia_graph.network.paths import Paths, offsets_of

Positions: TypeAlias = Ints | Numbers


@dataclass(frozen=True, eq=False)
class Digraph:
    """Arcs sorted by their ends, with no loops and no two alike. ``edge`` says what each is."""

    n_nodes: int
    tail: Numbers
    head: Numbers
    weight: Floats
    edge: Numbers

    @classmethod
    def of_lightest(
        cls, n_nodes: int, tail: Positions, head: Positions, weight: Floats, edge: Positions
    ) -> Digraph:
        """The graph of the lightest arc between each two nodes, if it is finite."""
        kept = _lightest(tail * np.int64(n_nodes) + head, weight)
        kept = kept[(tail != head)[kept] & np.isfinite(weight)[kept]]
        tails, heads, edges = (column[kept].astype(np.int32) for column in (tail, head, edge))
        return cls(n_nodes, tails, heads, weight[kept], edges)

    @cached_property
    def reversed(self) -> Digraph:
        """The graph with every arc turned round."""
        return Digraph.of_lightest(self.n_nodes, self.head, self.tail, self.weight, self.edge)

    def paths(self, sources: Ints, targets: Ints) -> Paths:
        """The cheapest path of each pair, from one tree for each source."""
        from scipy.sparse.csgraph import dijkstra

        roots, trees = np.unique(sources, return_inverse=True)
        parent = dijkstra(self._weights, indices=roots, return_predecessors=True)[1]
        return self._branches(parent, trees, targets)

    def arcs_between(self, tails: Ints, heads: Ints) -> Ints:
        """The position of the arc from each tail to each head, or -1."""
        if not len(self.tail):
            return np.full(len(tails), -1)
        keys = tails * self.n_nodes + heads
        arcs = np.minimum(np.searchsorted(self._keys, keys), len(self.tail) - 1)
        return np.where(self._keys[arcs] == keys, arcs, -1)

    @cached_property
    def _weights(self) -> csr_array:
        offsets = offsets_of(np.bincount(self.tail, minlength=self.n_nodes))
        # csgraph would otherwise convert the indices on every call.
        structure = self.head, offsets.astype(np.int32)
        return csr_array((self.weight, *structure), shape=(self.n_nodes, self.n_nodes))

    @cached_property
    def _keys(self) -> Ints:
        keys: Ints = self.tail * np.int64(self.n_nodes) + self.head
        return keys

    def _branches(self, parent: Ints, trees: Ints, tips: Ints) -> Paths:
        """The edges from the root of each of ``trees`` (rows of ``parent``) out to its tip."""
        lengths = np.zeros(len(tips), dtype=np.int64)
        rows, nodes = np.arange(len(tips)), tips
        steps: list[tuple[Ints, Ints, Ints]] = []
        # All the branches are walked together, one step a turn, from their tips.
        while len(rows):
            before = parent[trees[rows], nodes]
            going = before >= 0
            rows, heads, nodes = rows[going], nodes[going], before[going]
            steps.append((rows, nodes, heads))
            lengths[rows] = len(steps)
        offsets = offsets_of(lengths)
        tails, heads = np.empty((2, offsets[-1]), dtype=np.int64)
        for back, (rows, step_tails, step_heads) in enumerate(steps, start=1):
            slots = offsets[rows + 1] - back
            tails[slots], heads[slots] = step_tails, step_heads
        return Paths(
            self.edge[self.arcs_between(tails, heads)].astype(np.int64), offsets, lengths > 0
        )


def _lightest(keys: Ints, weight: Floats) -> Ints:
    """The position of the lightest entry of each key, in order of key. The first wins a tie."""
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    repeats = np.flatnonzero(keys[1:] == keys[:-1]) + 1
    rivals = np.union1d(repeats - 1, repeats)
    order[rivals] = order[rivals[np.lexsort((weight[order[rivals]], keys[rivals]))]]
    return np.delete(order, repeats)
