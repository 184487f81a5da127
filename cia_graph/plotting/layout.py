"""Where to draw each node and edge."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from cia_graph.arrays import Floats
from cia_graph.io.lines import edge_lines
from cia_graph.network.geometry import EdgeLines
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


def edge_curves(network: Network, places: Floats, *, aspect: float = 1.0) -> EdgeLines:
    """Each edge's line, moved a little to its right so that both directions of a road show.

    ``aspect`` is the length of a unit of y, in units of x.
    """
    lines = edge_lines(network, places)
    scale = np.array([1.0, aspect])
    points, owner = lines.points * scale, lines.owner
    along = np.diff(points, axis=0) * (owner[1:] == owner[:-1])[:, None]
    length = np.hypot(*along.T)
    right = _unit(along[:, ::-1] * [1, -1])
    # A bend moves along the mean of its two sides.
    right = _unit(np.pad(right, ((1, 0), (0, 0))) + np.pad(right, ((0, 1), (0, 0))))
    typical = np.median(np.bincount(owner[1:], length))
    gap = min(0.07 * typical, 0.006 * np.ptp(points, axis=0).max())
    return EdgeLines((points + gap * right) / scale, lines.offsets)


def _unit(vectors: Floats) -> Floats:
    length = np.hypot(*vectors.T)
    return np.asarray(vectors / np.where(length > 0, length, 1.0)[:, None])


def _schematic(links: csr_array) -> Floats:
    """Each connected piece laid out alone, with edges about 1 long, and the pieces set in rows."""
    piece = connected_components(links)[1]
    pieces = np.split(np.argsort(piece, kind="stable"), np.bincount(piece).cumsum()[:-1])
    places = np.zeros((len(piece), 2))
    row_width = 1.5 * np.sqrt(len(piece))
    x = y = row_height = 0.0
    for nodes in sorted(pieces, key=len, reverse=True):
        shape = _shape_of(links[nodes][:, nodes])
        width, height = np.ptp(shape, axis=0) + 1
        if x > row_width:
            x, y, row_height = 0.0, y + row_height, 0.0
        places[nodes] = shape - shape.min(axis=0) + [x, y]
        x, row_height = x + width, max(row_height, height)
    # Nodes with the same neighbours would otherwise hide each other.
    return places + np.random.default_rng(0).normal(scale=0.04, size=places.shape)


def _shape_of(links: csr_array) -> Floats:
    """Multidimensional scaling of the number of hops from a few far-flung nodes."""
    if links.shape[0] == 1:
        return np.zeros((1, 2))
    hops = [dijkstra(links, indices=0, unweighted=True)]
    while len(hops) < min(N_PIVOTS, links.shape[0]):
        hops.append(dijkstra(links, indices=np.min(hops, axis=0).argmax(), unweighted=True))
    squares = np.square(hops).T
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    directions, spreads, _ = np.linalg.svd(squares, full_matrices=False)
    shape = directions[:, :2] * np.sqrt(spreads[:2])
    tails, heads = links.nonzero()
    scaled: Floats = shape / np.hypot(*(shape[tails] - shape[heads]).T).mean()
    return scaled
