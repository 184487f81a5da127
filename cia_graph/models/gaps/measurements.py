"""Edges that share one measurement, and so are always hidden together."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cia_graph.arrays import Ints, Mask
from cia_graph.network.network import Network

# So few roads labelled one way only may be accidents, and show no pattern.
FEWEST_HALF_LABELLED = 5


def measurements(network: Network) -> Ints:
    """A code for each edge, shared by a declared group and by directions with the same number.

    If most roads that are labelled both ways have one number, so would the unknown roads. But where
    directions go missing one by one, unknown edges have labelled twins, and so must held-out ones.
    """
    declared, (edge, back) = _declared(network), opposite_edges(network)
    label, known = network.label, network.known
    if _go_missing_apart(known[edge], known[back]):
        return declared
    same = label[edge] == label[back]
    if network.volume is not None:
        same &= ~(np.abs(network.volume[edge] - network.volume[back]) > 0)
    if 2 * same.sum() > (known[edge] & known[back]).sum():
        same |= ~known[edge] & ~known[back]
    return joined(declared, edge[same], back[same]) if same.any() else declared


def whole_roads_or_declared(network: Network) -> Ints:
    """Measurements that chance equalities have no part in, as a theorem needs."""
    inferred, (edge, back) = measurements(network), opposite_edges(network)
    return inferred if (inferred[edge] == inferred[back]).all() else _declared(network)


def _go_missing_apart(there: Mask, back: Mask) -> bool:
    """Whether roads labelled one way only are over half as many as chance would make them."""
    share = (there.sum() + back.sum()) / max(2 * len(there), 1)
    return bool((there != back).sum() > max(share * (1 - share) * len(there), FEWEST_HALF_LABELLED))


def _declared(network: Network) -> Ints:
    return np.arange(network.n_edges) if network.group is None else network.group


def opposite_edges(network: Network) -> tuple[Ints, Ints]:
    """The pairs of edges that join two nodes in opposite directions. Parallel ones go in order."""
    low, high = np.minimum(network.tail, network.head), np.maximum(network.tail, network.head)
    road, upward = low.astype(np.int64) * network.n_nodes + high, network.tail < network.head
    repeat = pd.Series(road).groupby(2 * road + upward, sort=False).cumcount().to_numpy()
    order = np.lexsort((repeat, road))
    paired = (np.diff(road[order]) == 0) & (np.diff(repeat[order]) == 0)
    return order[:-1][paired], order[1:][paired]


def joined(codes: Ints, edge: Ints, other: Ints) -> Ints:
    """The codes, with those of each ``edge`` and its ``other`` made one."""
    size = int(codes.max()) + 1
    links = coo_array((np.ones(len(edge), bool), (codes[edge], codes[other])), shape=(size, size))
    merged: Ints = connected_components(links, directed=False)[1].astype(np.int64)
    return merged[codes]


def random_parts(group: Ints, among: Mask, n_parts: int, rng: np.random.Generator) -> Ints:
    """Deal these edges into equal parts, keeping each group together. Other edges get -1."""
    groups, member = np.unique(group[among], return_inverse=True)
    part = np.full(len(group), -1)
    part[among] = (rng.permutation(len(groups)) % n_parts)[member]
    return part
