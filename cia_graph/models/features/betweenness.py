"""How much each edge is used by shortest paths, from a sample of sources."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.network.network import Network

ROUNDS = 8
MOST_TREES = 320
MOST_TREE_NODES = 3_000_000
# Drivers do not all see the same costs; the noise spreads them over near-equal routes.
COST_NOISE = 0.2
# Trips of any length, then ever more local ones, as rates of decay over the median distance.
DECAYS = (0.0, 3.0, 8.0)


def betweenness(network: Network, cost: Floats, ends: Mask, rng: np.random.Generator) -> Floats:
    """For each edge and each of ``DECAYS``, the use by trips between the nodes in ``ends``."""
    n = network.n_nodes
    # A node that cannot be passed through is left by a copy of itself.
    exit_of = np.where(network.through, np.arange(n), n + np.cumsum(~network.through) - 1)
    size = n + int((~network.through).sum())
    keys, first, link = np.unique(
        exit_of[network.tail] * size + network.head, return_index=True, return_inverse=True
    )
    tails, heads = np.divmod(keys, size)
    attraction = np.zeros(size)
    attraction[:n] = ends
    trees = int(np.clip(MOST_TREE_NODES // size, ROUNDS, MOST_TREES))
    sources = np.resize(rng.permutation(exit_of[ends]), trees)

    use = np.zeros((len(keys), len(DECAYS)))
    for block in np.array_split(sources, ROUNDS):
        noisy = cost[first] * rng.lognormal(0, COST_NOISE, len(keys))
        graph = sparse.csr_array((noisy, (tails, heads)), shape=(size, size))
        distance, parent = dijkstra(graph, indices=block, return_predecessors=True)
        reached = parent >= 0
        if not reached.any():
            continue
        relative = np.where(reached, distance, 0) / np.median(distance[reached])
        on_tree = parent[:, heads] == tails
        for column, decay in enumerate(DECAYS):
            trips = reached * attraction * np.exp(-decay * relative)
            trips /= np.maximum(trips.sum(axis=1, keepdims=True), 1e-300)
            use[:, column] += (_subtree_sums(parent, trips)[:, heads] * on_tree).sum(axis=0)
    return use[link]


def _subtree_sums(parent: Ints, weight: Floats) -> Floats:
    """Each node's weight plus its descendants', for one tree a row, by pointer doubling."""
    beyond = parent.size
    flat = parent + np.arange(len(parent))[:, None] * parent.shape[1]
    ancestor = np.append(np.where(parent >= 0, flat, beyond), beyond)
    total = np.append(weight, 0.0)
    while (ancestor < beyond).any():
        total += np.bincount(ancestor, total, minlength=beyond + 1)
        ancestor = ancestor[ancestor]
    return total[:-1].reshape(weight.shape)
