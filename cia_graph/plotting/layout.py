"""Where to draw each node and edge."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from cia_graph.arrays import Floats
from cia_graph.network.network import Network

N_PIVOTS = 30


def has_coordinates(network: Network) -> bool:
    """Whether any node has a place of its own."""
    return network.coordinates is not None and bool(np.isfinite(network.coordinates).all(1).any())


def node_places(network: Network) -> Floats:
    """x and y of every node. One without coordinates is put among its neighbours.

    A network with no coordinates at all is laid out from its connections.
    """
    ends = np.r_[network.tail, network.head], np.r_[network.head, network.tail]
    links = csr_array((np.ones(len(ends[0])), ends), shape=(network.n_nodes,) * 2)
    if network.coordinates is None or not has_coordinates(network):
        return _schematic(links)
    placed = np.asarray(np.isfinite(network.coordinates).all(axis=1))
    places = np.where(placed[:, None], network.coordinates, 0.0)
    while (reached := ~placed & (links @ placed > 0)).any():
        places[reached] = (links @ places)[reached] / (links @ placed)[reached, None]
        placed = placed | reached
    places[~placed] = places[placed].mean(axis=0)
    return places


def edge_lanes(network: Network, places: Floats, *, aspect: float = 1.0) -> Floats:
    """Each edge's two ends, moved a little to its right so that both directions of a road show.

    ``aspect`` is the length of a unit of y, in units of x.
    """
    scale = np.array([1.0, aspect])
    ends = places[np.column_stack([network.tail, network.head])] * scale
    along = ends[:, 1] - ends[:, 0]
    length = np.hypot(*along.T)
    right = along[:, ::-1] * [1, -1] / np.where(length > 0, length, 1.0)[:, None]
    gap = min(0.07 * np.median(length), 0.006 * np.ptp(ends, axis=(0, 1)).max())
    lanes: Floats = (ends + gap * right[:, None]) / scale
    return lanes


def _schematic(links: csr_array) -> Floats:
    """Multidimensional scaling of the number of hops from a few far-flung nodes."""
    hops = [dijkstra(links, indices=0, unweighted=True)]
    for _ in range(N_PIVOTS):
        hops.append(dijkstra(links, indices=np.min(hops, axis=0).argmax(), unweighted=True))
    squares = np.square(hops).T
    squares[np.isinf(squares)] = squares[np.isfinite(squares)].max() + 1
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    directions, spreads, _ = np.linalg.svd(squares, full_matrices=False)
    places = np.zeros((len(squares), 2))
    places[:, : len(spreads)] = directions[:, :2] * np.sqrt(spreads[:2])
    return places
