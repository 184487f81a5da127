"""A contraction hierarchy: shortcuts that let a search skip most of a road network.

Nodes with few arcs are taken out, many at a time, and each way through one is replaced by a
shortcut. What is left in the end is the core. Every cheapest path then climbs from its source to
nodes taken out later and later, may cross the core, and descends to its target. So a search from
each end that only ever climbs finds it, exactly.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.network.digraph import Digraph
from cia_graph.network.paths import Paths, offsets_of, ranges

# A node with more ways through it than this stays in the core.
MOST_WAYS_THROUGH = 200
# Contraction ends when a round would take out less than this share of the nodes left.
LEAST_PROGRESS = 0.03
SMALLEST_CORE = 200
# Ways round are not sought through a node with more arcs out than this, which bounds memory.
BUSIEST_WAY_ROUND = 40


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The two graphs that are searched, and what their shortcuts stand for.

    Attributes:
        forward: The arcs that climb, and the core.
        backward: The arcs that descend, reversed.
        halves: For each arc's ``edge`` number, the two that it joins; -1 for a real edge.
        size: For each such number, how many real edges it stands for.
    """

    forward: Digraph
    backward: Digraph
    halves: Ints
    size: Ints

    @classmethod
    def of(cls, graph: Digraph) -> Hierarchy:
        """Contract a graph."""
        size = np.ones(graph.edge.max(initial=-1) + 1, dtype=np.int64)
        halves = [np.full((len(size), 2), -1)]
        no_arcs = graph.select(np.zeros(len(graph.tail), dtype=bool))
        climbing, descending = [no_arcs], [no_arcs]
        luck = np.random.default_rng(0).random(graph.n_nodes)
        while (out := _next_out(graph, luck)).any():
            climbing.append(graph.select(out[graph.tail]))
            descending.append(graph.select(out[graph.head]))
            graph, joined = _bypass(graph, out, len(size))
            halves.append(joined)
            size = np.concatenate([size, size[joined].sum(axis=1)])
        forward = Digraph.union([*climbing, graph])
        return cls(forward, Digraph.union(descending).reversed, np.concatenate(halves), size)

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return self.forward.n_nodes

    def search(self, sources: Ints, targets: Ints) -> Paths:
        """The cheapest path of each pair."""
        starts, start_rows = np.unique(sources, return_inverse=True)
        ends, end_rows = np.unique(targets, return_inverse=True)
        from_start, before = self.forward.trees(starts)
        to_end, after = self.backward.trees(ends)
        totals = from_start[start_rows]
        totals += to_end[end_rows]
        summits = totals.argmin(axis=1)
        found = np.isfinite(totals[np.arange(len(summits)), summits])
        summits = summits[found]
        up = self.forward.branches(before, start_rows[found], summits)
        down = self.backward.branches(after, end_rows[found], summits).backwards()
        order = np.argsort(np.concatenate([up.rows, down.rows]), kind="stable")
        arcs = np.concatenate([up.edges, down.edges])[order]
        lengths = np.zeros(len(found), dtype=np.int64)
        lengths[found] = up.lengths + down.lengths
        return self._unpack(Paths(arcs, offsets_of(lengths), found))

    def _unpack(self, paths: Paths) -> Paths:
        """The same paths with each shortcut replaced by its real edges."""
        starts = offsets_of(self.size[paths.edges])
        edges = np.empty(starts[-1], dtype=np.int64)
        arcs, slots = paths.edges, starts[:-1]
        while len(arcs):
            edges[slots] = arcs
            shortcut = self.size[arcs] > 1
            (first, second), slots = self.halves[arcs[shortcut]].T, slots[shortcut]
            arcs = np.concatenate([first, second])
            slots = np.concatenate([slots, slots + self.size[first]])
        return Paths(edges, starts[paths.offsets], paths.found)


def _next_out(graph: Digraph, luck: Floats) -> Mask:
    """Nodes that are cheaper to take out than all their neighbours, so that no two touch."""
    leaving = np.diff(graph.offsets)
    arriving = np.bincount(graph.head, minlength=graph.n_nodes)
    present = leaving + arriving > 0
    growth = leaving * arriving - leaving - arriving + luck
    out: Mask = present & (leaving * arriving <= MOST_WAYS_THROUGH)
    out[np.where(growth[graph.tail] > growth[graph.head], graph.tail, graph.head)] = False
    if present.sum() <= SMALLEST_CORE or out.sum() < LEAST_PROGRESS * present.sum():
        out[:] = False
    return out


def _two_steps(graph: Digraph, arcs: Ints) -> tuple[Ints, Ints]:
    """Each of these arcs, beside each arc that can follow it."""
    starts = graph.offsets[graph.head[arcs]]
    counts = graph.offsets[graph.head[arcs] + 1] - starts
    return np.repeat(arcs, counts), ranges(starts, counts)


def _bypass(graph: Digraph, out: Mask, next_number: int) -> tuple[Digraph, Ints]:
    """The graph with shortcuts in place of these nodes, and the halves of each new shortcut."""
    first, second = _two_steps(graph, np.flatnonzero(out[graph.head]))
    rest = graph.select(~(out[graph.tail] | out[graph.head]))
    merged = Digraph.of_lightest(
        graph.n_nodes,
        np.concatenate([rest.tail, graph.tail[first]]),
        np.concatenate([rest.head, graph.head[second]]),
        np.concatenate([rest.weight, graph.weight[first] + graph.weight[second]]),
        np.concatenate([rest.edge, next_number + np.arange(len(first))]),
    )
    merged = _without_detours(merged, suspects=merged.edge >= next_number)
    new = merged.edge >= next_number
    kept = merged.edge[new] - next_number
    merged.edge[new] = next_number + np.arange(len(kept))
    return merged, np.column_stack([graph.edge[first[kept]], graph.edge[second[kept]]])


def _without_detours(graph: Digraph, suspects: Mask) -> Digraph:
    """The graph without those suspect arcs, at least, that a way of two arcs beats."""
    to_beat = np.zeros(graph.n_nodes)
    np.maximum.at(to_beat, graph.tail[suspects], graph.weight[suspects])
    quiet = np.diff(graph.offsets) <= BUSIEST_WAY_ROUND
    promising = (graph.weight < to_beat[graph.tail]) & quiet[graph.head]
    first, second = _two_steps(graph, np.flatnonzero(promising))
    tail, weight = graph.tail[first], graph.weight[first] + graph.weight[second]
    short = np.flatnonzero(weight < to_beat[tail])
    direct = graph.arcs_between(tail[short], graph.head[second[short]])
    needed = np.ones(len(graph.tail), dtype=bool)
    needed[direct[(direct >= 0) & (weight[short] < graph.weight[direct])]] = False
    return graph.select(needed)
