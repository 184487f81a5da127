"""Differences and totals like those that users ask for, drawn at random to calibrate on."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from cia_graph.arrays import Floats, Ints
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.network.routing import Router

# A rival is the route of a driver who misjudges each link by a factor with one of these standard
# deviations in its logarithm: from a near tie to a long way round.
MISJUDGEMENTS = (0.15, 0.3, 0.6, 1.2)
# Districts and cordons lie around so many nodes. Each costs a search of the network.
N_CENTRES = 40


def drawn_rivals(
    network: Network, costs: Floats, sources: Ints, targets: Ints, rng: np.random.Generator
) -> Paths:
    """Another way between each pair of ends. It may turn out to be the cheapest."""
    turns, found = np.arange(len(sources)) % len(MISJUDGEMENTS), []
    for turn, deviation in enumerate(MISJUDGEMENTS):
        router = Router(network, costs * rng.lognormal(0, deviation, len(costs)))
        found.append(router.shortest_paths(sources[turns == turn], targets[turns == turn]))
    return Paths.concatenate(found).take(np.argsort(np.argsort(turns, kind="stable")))


def drawn_totals(
    network: Network, routes: Paths, n: int, most_links: int, rng: np.random.Generator
) -> sparse.csr_array:
    """Rows of weights, of five shapes in turn, and with sizes spread evenly in their logarithm.

    The shapes are a district weighted by the traffic of ``routes``, a district with equal weights,
    a cordon, a set of trips, and one trip less another.
    """
    n_edges, trips = network.n_edges, routes.matrix(network.n_edges)
    usable = np.arange(n_edges) if network.usable is None else np.flatnonzero(network.usable)
    traffic, (tail, head) = 1 + trips.sum(axis=0), (network.tail[usable], network.head[usable])
    graph = sparse.csr_array((np.ones(len(tail)), (tail, head)), (network.n_nodes,) * 2)
    hops = dijkstra(graph, False, rng.choice(tail, min(N_CENTRES, n)), unweighted=True)
    nearest = np.argsort(hops[:, tail] + hops[:, head], kind="stable")[:, :most_links]
    rows: list[tuple[Ints, Floats]] = []
    for place, size in enumerate(np.rint(nearest.shape[1] ** rng.random(n)).astype(int)):
        centre, shape = rng.integers(len(hops)), place % (5 if len(routes) else 3)
        near = nearest[centre, :size]
        edges, weights = usable[near], np.ones(size)
        if shape == 0:
            weights = traffic[edges]
        elif shape == 2:
            # What crosses into the district; and for half of the cordons, less what crosses out.
            inside = 1.0 * (hops[centre] <= hops[centre, tail[near[-1]]])
            inward = inside[head] - inside[tail]
            inward = inward if place % 2 else np.abs(inward)
            edges, weights = usable[inward != 0][:most_links], inward[inward != 0][:most_links]
        elif shape > 2:
            signs = np.ones(1 + size // 4) if shape == 3 else np.array([1.0, -1.0])
            weights = signs @ trips[rng.integers(len(routes), size=len(signs))]
            edges = np.argsort(-np.abs(weights), kind="stable")[:most_links]
            weights = weights[edges]
        rows.append((edges[weights != 0], weights[weights != 0]))
    links, weights_of_rows = zip(*rows, strict=True)
    return Paths.from_lists(links).matrix(n_edges, np.concatenate(weights_of_rows))
