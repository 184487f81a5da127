"""How each edge relates to the edges that it touches."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cia_graph.arrays import Floats, Ints, Mask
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
            return sparse.csr_array((ones, (pairs[0][keep], pairs[1][keep])), shape=(n, n))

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


def _meeting(own: Ints, other: Ints) -> tuple[Ints, Ints]:
    """The pairs (e, f) with ``own[e] == other[f]``, sorted by e."""
    order = np.argsort(other, kind="stable")
    first = np.searchsorted(other[order], own)
    count = np.minimum(np.searchsorted(other[order], own, side="right") - first, MOST_NEIGHBOURS)
    edge = np.repeat(np.arange(len(own)), count)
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
