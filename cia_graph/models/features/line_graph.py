"""The line graph, whose nodes are the network's edges: relations, labels nearby, and patches."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from cia_graph.arrays import Floats, Ints, Mask, Matrix
from cia_graph.network.network import Network

RELATIONS = ("reverse", "before", "after", "straight before", "straight after", "fork", "merge")
# A hub with thousands of edges would otherwise make millions of pairs.
MOST_NEIGHBOURS = 12


@dataclass(frozen=True, eq=False)
class LineGraph:
    """For each of ``RELATIONS``, a 0/1 matrix whose row e marks edge e's neighbours."""

    relations: dict[str, sparse.csr_array]

    @classmethod
    def of(cls, network: Network) -> "LineGraph":
        """Relate the edges of a network."""
        tail, head, n = network.tail, network.head, network.n_edges

        def matrix(pairs: tuple[Ints, Ints], keep: Mask) -> sparse.csr_array:
            ones = np.ones(keep.sum(), dtype=np.float32)
            cells = tuple(end[keep].astype(np.int32) for end in pairs)  # For half the memory.
            return sparse.csr_array((ones, cells), shape=(n, n))

        after, before = _meeting(head, tail), _meeting(tail, head)
        fork, merge = _meeting(tail, tail), _meeting(head, head)
        reverse = _meeting(head * network.n_nodes + tail, tail * network.n_nodes + head)
        onward = (head[after[1]] != tail[after[0]]) & network.through[head[after[0]]]
        backward = (tail[before[1]] != head[before[0]]) & network.through[tail[before[0]]]
        matrices = (
            matrix(reverse, reverse[0] != reverse[1]),
            matrix(before, backward),
            matrix(after, onward),
            matrix(before, _straightest(network, before, backward)),
            matrix(after, _straightest(network, after, onward)),
            matrix(fork, fork[0] != fork[1]),
            matrix(merge, merge[0] != merge[1]),
        )
        return cls(dict(zip(RELATIONS, matrices, strict=True)))

    def restrict(self, edges: Ints) -> "LineGraph":
        """The relations among these edges alone."""
        return LineGraph({name: m[edges][:, edges] for name, m in self.relations.items()})

    def touching(self) -> sparse.csr_array:
        """All relations as one matrix."""
        return sum(self.relations.values()).sign()  # type: ignore[union-attr]


def _meeting(nodes: Ints, other: Ints) -> tuple[Ints, Ints]:
    """The pairs (e, f) with ``nodes[e] == other[f]``, sorted by e."""
    order = np.argsort(other, kind="stable")
    first = np.searchsorted(other[order], nodes)
    count = np.minimum(np.searchsorted(other[order], nodes, side="right") - first, MOST_NEIGHBOURS)
    edge = np.repeat(np.arange(len(nodes)), count)
    within = np.arange(len(edge)) - np.repeat(np.cumsum(count) - count, count)
    return edge, order[first[edge] + within]


def _straightest(network: Network, pairs: tuple[Ints, Ints], allowed: Mask) -> Mask:
    """For each edge, the one pair that best continues its road: same heading, same class."""
    edge, other = pairs
    heading = headings(network)
    likeness = (heading[edge] * heading[other]).sum(axis=1)
    for name in ("capacity", "speed", "link_type", "lanes"):
        if name in network.features:
            codes = network.features[name].factorize()[0]
            likeness += 0.15 * (codes[edge] == codes[other])
    order = np.lexsort((-likeness, ~allowed, edge))
    best = np.zeros(len(edge), dtype=bool)
    best[order[np.diff(edge[order], prepend=-1) > 0]] = True
    return best & allowed


def plane_coordinates(network: Network) -> Floats:
    """Node positions with both axes in one unit; NaN where there are none."""
    if network.coordinates is None or np.isnan(network.coordinates).any(axis=1).all():
        return np.full((network.n_nodes, 2), np.nan)
    if not network.geographic:
        return network.coordinates
    latitude = np.radians(np.nanmean(network.coordinates[:, 1]))
    place: Floats = network.coordinates * np.array([np.cos(latitude), 1.0])
    return place


def headings(network: Network) -> Floats:
    """A unit vector along each edge; zero where it has no direction."""
    place = plane_coordinates(network)
    step = np.nan_to_num(place[network.head] - place[network.tail])
    unit: Floats = step / np.maximum(np.hypot(*step.T), 1e-300)[:, None]
    return unit


# How many edges away labels are looked for, along the road and over the area. Further finds more
# labels, which say less.
ROAD_HOPS = 4
AREA_HOPS = (2, 6)


class NeighbourLabels:
    """Summaries of the shown labels around each edge. A label not shown enters none of them."""

    def __init__(self, graph: LineGraph, use: Floats) -> None:
        self._relations = graph.relations
        self._log_use = np.log(use + 0.02).astype(np.float32)
        touching = graph.touching()
        share = 1 / np.maximum(touching.sum(axis=1), 1)
        self._diffusion = (sparse.diags_array(share) @ touching).astype(np.float32)

    def __call__(self, values: Floats, shown: Mask) -> Matrix:
        """One row an edge. ``values`` are standardised labels."""
        # A weighted sum of these columns, over its last one, is a mean of the shown edges.
        evidence = np.zeros((len(values), 3), dtype=np.float32)
        evidence[shown, 0] = np.clip(values[shown], -6, 6)
        evidence[shown, 1] = self._log_use[shown]
        evidence[shown, 2] = 1
        summaries = np.empty((len(values), len(RELATIONS) + 1 + len(AREA_HOPS), 3), np.float32)
        for place, total in enumerate(self._sums(evidence)):
            weight = total[:, 2]
            inverse = 1 / (weight + np.float32(1e-3))
            busier = (self._log_use * weight - total[:, 1]) * inverse
            summaries[:, place].T[:] = total[:, 0] * inverse, busier / 2, np.sqrt(weight)
        return summaries.reshape(len(values), -1)

    def _sums(self, evidence: Matrix) -> Iterator[Matrix]:
        """Over each relation, the opposite road, and each area. One at a time, to save memory."""
        road = np.zeros_like(evidence)
        for name, matrix in self._relations.items():
            if name.startswith("straight"):
                road += (nearest := self._nearest_along(matrix, evidence))
                yield nearest
            else:
                yield matrix @ evidence
        yield self._relations["reverse"] @ road
        spread = evidence
        for hop in range(1, AREA_HOPS[-1] + 1):
            spread = self._diffusion @ spread
            if hop in AREA_HOPS:
                yield spread

    @staticmethod
    def _nearest_along(step: sparse.csr_array, evidence: Matrix) -> Matrix:
        """The first shown edge along the road, weighted down by its distance."""
        found: Matrix = step @ evidence
        fade = (1 - evidence[:, 2:]) / 2
        for _ in range(ROAD_HOPS - 1):
            found = step @ (evidence + fade * found)
        return found


# A patch gets messages from edges this far outside it, which is as far as the GNN's layers reach.
HALO_HOPS = 2


@dataclass(frozen=True, eq=False)
class Patch:
    """``edges`` starts with the patch's ``n_core`` edges; the rest only send them messages."""

    edges: Ints
    n_core: int


def patches(graph: LineGraph, size: int) -> list[Patch]:
    """Compact patches of at most ``size`` core edges, which together hold every edge once."""
    touching = graph.touching()
    found = []
    for core in _halved(touching, np.arange(touching.shape[0]), size):
        reach = core
        for _ in range(HALO_HOPS):
            reach = np.union1d(reach, touching[reach].indices)
        found.append(Patch(np.concatenate([core, np.setdiff1d(reach, core)]), len(core)))
    return found


def _halved(touching: sparse.csr_array, edges: Ints, size: int) -> list[Ints]:
    """Cut in two across the long axis, again and again."""
    if len(edges) <= size:
        return [edges]
    component = connected_components(touching, directed=False)[1]
    largest = component == np.bincount(component).argmax()
    order = np.flatnonzero(largest)[-1:]
    # The second sweep starts where the first ended: at a far end of the component.
    for _ in range(2):
        order = breadth_first_order(touching, order[-1], directed=False, return_predecessors=False)
    rest = np.flatnonzero(~largest)
    order = np.concatenate([order, rest[np.argsort(component[rest], kind="stable")]])
    return [
        piece
        for half in np.array_split(order, 2)
        for piece in _halved(touching[half][:, half], edges[half], size)
    ]
