"""Cheapest paths that start or end part of the way along a road.

An end can be left, or reached, in a few ways: along either direction of its road, and where turns
are banned, from several vertices of one junction. Every pairing of those is searched, and the
cheapest is kept with its two part edges.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.network.network import Network
from cia_graph.network.path_trees import NO_ROUTE, PathTrees
from cia_graph.network.paths import Paths, offsets_of, ranges
from cia_graph.network.routing.topology import Topology
from cia_graph.network.spots import FIRST_SPOT, cut_to, decoded, opposites

NO_EDGE = -1
# A closed edge stays closed, however little of it is driven.
_LEAST_PORTION = 1e-300


class Approaches(NamedTuple):
    """The ways to leave some ends, or to reach them.

    Attributes:
        firsts: End ``i`` has the ways from ``firsts[i]`` to ``firsts[i + 1]``, and at least one.
        edge: The edge that each drives a part of; ``NO_EDGE`` at a node.
        portion: That part.
        cost: Its cost; infinite for an end that is nowhere.
        node: The junction at which the search starts or stops.
        vertex: The vertex at which it does.
        turn: Ways at one junction meet if they have the same number here, or either is at a node.
    """

    firsts: Ints
    edge: Ints
    portion: Floats
    cost: Floats
    node: Ints
    vertex: Ints
    turn: Ints


class Approach(NamedTuple):
    """One of those."""

    edge: int
    portion: float
    cost: float
    node: int
    vertex: int
    turn: int


class SpotRouter:
    """Extends searches between vertices to positions that may be spots."""

    def __init__(self, network: Network, weight: Floats) -> None:
        self._network, self._topology, self._weight = network, Topology.of(network), weight
        self._opposite = opposites(network)

    def paths(self, sources: Ints, targets: Ints, search: Callable[[Ints, Ints], Paths]) -> Paths:
        """The cheapest path for each pair."""
        out, into = self._ways(sources, leaving=True), self._ways(targets, leaving=False)
        n_out, n_into = (ways.firsts[1:] - ways.firsts[:-1] for ways in (out, into))
        counts = n_out * n_into
        pair = np.arange(len(sources)).repeat(counts)
        firsts = offsets_of(counts)[:-1]
        a, b = np.divmod(np.arange(len(pair)) - firsts[pair], n_into[pair])
        a, b = a + out.firsts[pair], b + into.firsts[pair]
        middles = search(out.vertex[a], into.vertex[b])
        between = np.where(middles.found, middles.sum(self._weight), np.inf)
        cost, meets, within = self._joined(out, into, a, b, between)
        best = np.lexsort((cost, pair))[firsts]

        moves = np.isfinite(cost[best]) & (sources != targets)
        first, last = out.edge[a[best]], np.where(within[best], NO_EDGE, into.edge[b[best]])
        has_first, has_last = moves & (first >= 0), moves & (last >= 0)
        n_middle = middles.lengths[best] * (moves & ~meets[best] & ~within[best])
        offsets = offsets_of(n_middle + has_first + has_last)
        edges = np.empty(offsets[-1], np.int64)
        edges[offsets[:-1][has_first]] = first[has_first]
        edges[offsets[1:][has_last] - 1] = last[has_last]
        taken = middles.edges[ranges(middles.offsets[best], n_middle)]
        edges[ranges(offsets[:-1] + has_first, n_middle)] = taken
        found = moves | (sources == targets) & (sources >= 0)
        return cut_to(Paths(edges, offsets, found), sources, targets)

    def path(self, source: int, target: int, search: Callable[[Ints, Ints], Paths]) -> Ints | None:
        """The same for one pair of different positions, with little overhead; None for no route."""
        pairs = list(product(self._ways_of(source, True), self._ways_of(target, False)))
        middles = search(
            *np.array([[way.vertex for way in both] for both in zip(*pairs, strict=True)])
        )
        best, least = None, np.inf
        for (out, into), middle in zip(pairs, middles, strict=True):
            cost, driven = out.cost + into.cost, out.portion + into.portion - 1
            if out.edge == into.edge and driven >= 0 and cost < np.inf:
                cost, edges = driven * self._weight.item(out.edge), [out.edge]
            elif out.node == into.node and (out.turn == into.turn or min(out.turn, into.turn) < 0):
                edges = [out.edge, into.edge]
            else:
                cost += self._weight[middle].sum() if len(middle) else np.inf
                edges = [out.edge, *middle.tolist(), into.edge]
            if cost < least:
                best, least = edges, cost
        return None if best is None else np.array([edge for edge in best if edge >= 0], np.int64)

    def trees(
        self, sources: Ints, targets: Ints, grow: Callable[[Ints, Ints], PathTrees]
    ) -> PathTrees:
        """The cheapest paths from the first source to every target, then from the second, etc."""
        out, into = self._ways(sources, leaving=True), self._ways(targets, leaving=False)
        grown, n_out = grow(out.vertex, into.vertex), len(out.edge)
        a, b = np.indices((n_out, len(into.edge)))
        tips = grown.tips.reshape(a.shape)
        between = np.where(tips == NO_ROUTE, np.inf, grown.sum(self._weight).reshape(a.shape))
        cost, meets, within = self._joined(out, into, a, b, between)
        best_b = _least_in_runs(cost.T, into.firsts).T
        best_a = _least_in_runs(np.take_along_axis(cost, best_b, 1), out.firsts)
        a, b = best_a.ravel(), np.take_along_axis(best_b, best_a, 0).ravel()
        cost, meets, within, tips = cost[a, b], meets[a, b], within[a, b], tips[a, b]

        # The steps are each way out's part edge, then the grown ones, then each pair's last part.
        root = np.where(out.edge >= 0, np.arange(n_out) + 1, 0)
        # Trees are grown one after another, and each ends at one of its tips.
        ends = np.maximum.accumulate(grown.tips.reshape(n_out, -1).max(axis=1, initial=0))
        tree = np.searchsorted(ends, np.arange(len(grown.edges)), "right")
        before = np.where(grown.before > 0, grown.before + n_out, root[tree])
        tips = np.where(within, 0, np.where(meets | (tips <= 0), root[a], tips + n_out))
        last = np.flatnonzero(into.edge[b] >= 0)
        portion = into.portion[b] - within * (1 - out.portion[a])
        edges = np.concatenate([np.maximum(out.edge, 0), grown.edges, into.edge[b[last]]])
        portions = np.concatenate([out.portion, np.ones(len(grown.edges)), portion[last]])
        before = np.concatenate([np.zeros(n_out, np.int64), before, tips[last]])
        tips[last] = len(edges) - len(last) + 1 + np.arange(len(last))
        tips[np.isinf(cost)] = NO_ROUTE
        tips[(np.equal.outer(sources, targets) & (targets >= 0)).ravel()] = 0
        return PathTrees(edges, before, tips, portions)

    def _joined(
        self, out: Approaches, into: Approaches, a: Ints, b: Ints, between: Floats
    ) -> tuple[Floats, Mask, Mask]:
        """Each pairing's cost; whether its ways meet at a junction; and whether on one edge."""
        edge, first, second = out.edge[a], out.turn[a], into.turn[b]
        meets = (out.node[a] == into.node[b]) & ((first == second) | (first < 0) | (second < 0))
        driven = out.portion[a] + into.portion[b] - 1
        within = (edge == into.edge[b]) & (edge >= 0) & (driven >= 0)
        ends = out.cost[a] + into.cost[b]
        cost = ends + np.where(meets, 0.0, between)
        within &= np.isfinite(ends)
        cost[within] = driven[within] * self._weight[edge[within]]
        return cost, meets, within

    def _ways_of(self, position: int, leaving: bool) -> list[Approach]:
        network, topology = self._network, self._topology
        if position < FIRST_SPOT:
            vertex = (topology.departure if leaving else topology.arrival).item(position)
            return [Approach(NO_EDGE, 0.0, 0.0, position, vertex, -1)]
        on_edge, share, both_ways = decoded(position)
        roads = [(on_edge, share), (self._opposite.item(on_edge) if both_ways else -1, 1 - share)]
        ways = []
        for edge, share in roads[: 1 + (roads[1][0] >= 0)]:
            portion, first = 1 - share if leaving else share, topology.first_before.item(edge)
            cost = max(portion, _LEAST_PORTION) * self._weight.item(edge)
            node = (network.head if leaving else network.tail).item(edge)
            turns = topology.before[first : first + topology.n_before.item(edge)].tolist()
            stage = topology.first_stage if leaving else topology.last_stage
            for turn in [topology.after.item(edge)] if leaving else turns:
                ways.append(Approach(edge, portion, cost, node, stage.item(turn), turn))
        return ways

    def _ways(self, positions: Ints, *, leaving: bool) -> Approaches:
        network, topology = self._network, self._topology
        edge, share, both_ways = decoded(positions)
        on_road = positions >= FIRST_SPOT
        edge = np.where(on_road, edge, NO_EDGE)
        other = np.where(on_road & both_ways, self._opposite[edge], NO_EDGE)
        kept = np.column_stack([np.ones(len(edge), bool), other >= 0])
        end, edge = kept.nonzero()[0], np.column_stack([edge, other])[kept]
        portion = np.column_stack([1 - share, share] if leaving else [share, 1 - share])[kept]
        if leaving:
            turn, node, vertex = topology.after[edge], network.head[edge], topology.departure
        else:
            first = topology.first_before[edge]
            counts = np.where(edge < 0, 1, topology.n_before[edge])
            turn = topology.before[ranges(first, counts)]
            end, edge, portion = end.repeat(counts), edge.repeat(counts), portion.repeat(counts)
            node, vertex = network.tail[edge], topology.arrival
        at_node, position = edge < 0, positions[end]
        node = np.where(at_node, position, node)
        stage = topology.first_stage if leaving else topology.last_stage
        cost = np.maximum(portion, _LEAST_PORTION) * self._weight[edge]
        return Approaches(
            np.searchsorted(end, np.arange(len(positions) + 1)),
            edge,
            portion,
            np.where(at_node, np.where(position < 0, np.inf, 0.0), cost),
            node,
            np.where(at_node, vertex[node], stage[turn]),
            np.where(at_node, -1, turn),
        )


def _least_in_runs(values: Floats, firsts: Ints) -> Ints:
    """For each run of rows and each column, the row that holds the least value."""
    counts = np.diff(firsts)
    best = np.broadcast_to(firsts[:-1, None], (len(counts), values.shape[1])).copy()
    least = values[firsts[:-1]]
    for step in range(1, counts.max(initial=0)):
        rows = firsts[:-1] + np.minimum(step, counts - 1)
        better = values[rows] < least
        best, least = np.where(better, rows[:, None], best), np.where(better, values[rows], least)
    return best
