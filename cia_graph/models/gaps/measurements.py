"""Edges that share one measurement, and so are always hidden together."""

import numpy as np

from cia_graph.arrays import Ints, Mask
from cia_graph.network.network import Network


def measurements(network: Network) -> Ints:
    """A code for each edge: its group, or else a code of its own."""
    return np.arange(network.n_edges) if network.group is None else network.group


def random_parts(group: Ints, among: Mask, n_parts: int, rng: np.random.Generator) -> Ints:
    """Deal these edges into equal parts, keeping each group together. Other edges get -1."""
    groups, member = np.unique(group[among], return_inverse=True)
    part = np.full(len(group), -1)
    part[among] = (rng.permutation(len(groups)) % n_parts)[member]
    return part
