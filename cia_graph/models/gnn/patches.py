"""Cutting a large network into patches that are trained on and predicted one at a time."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from cia_graph.arrays import Ints
from cia_graph.models.features.line_graph import LineGraph

HALO_HOPS = 2


@dataclass(frozen=True, eq=False)
class Patch:
    """``edges`` starts with the patch's ``n_own`` edges; the rest only send them messages."""

    edges: Ints
    n_own: int


def patches(graph: LineGraph, size: int) -> list[Patch]:
    """Compact patches of at most ``size`` own edges, which together hold every edge once."""
    touching = graph.touching()
    found = []
    for own in _halved(touching, np.arange(touching.shape[0]), size):
        reach = own
        for _ in range(HALO_HOPS):
            reach = np.union1d(reach, touching[reach].indices)
        found.append(Patch(np.concatenate([own, np.setdiff1d(reach, own)]), len(own)))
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
