"""Where the ends of lines meet."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from cia_graph.arrays import Floats, Ints, Mask


def junctions(points: Floats, tolerance: float) -> Ints:
    """A code for each point, from 0 in order of appearance, shared within the tolerance."""
    # Thinning on a fine grid first bounds the number of close pairs, however the points crowd.
    cells = np.round(points / (tolerance / 8 or 1.0)) + 0.0
    cell = pd.DataFrame(cells).groupby(list(range(cells.shape[1])), sort=False).ngroup().to_numpy()
    places = np.empty((cell.max() + 1, points.shape[1]))
    places[cell] = points
    close = cKDTree(places, balanced_tree=False).query_pairs(tolerance, output_type="ndarray")
    joined = pieces(close[:, 0], close[:, 1], len(places))
    return np.asarray(pd.factorize(joined[cell])[0], dtype=np.int64)


def pieces(tail: Ints, head: Ints, n_nodes: int) -> Ints:
    """The connected piece of each node, whichever way the links run."""
    links = coo_array((np.ones(len(tail), dtype=bool), (tail, head)), shape=(n_nodes, n_nodes))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int64)


def drawn_backwards(nodes: Ints, meetings: Ints) -> Mask:
    """Which lines run from their second node to their first, going by the lines that they meet.

    Both arguments have a row for each line: its two nodes, and the junctions of its two ends.
    """
    # A node lies at the junction that all its lines touch.
    keys = nodes[:, :, None] * (meetings.max() + 1) + meetings[:, None, :]
    code = pd.factorize(keys.ravel())[0]
    votes = np.bincount(code)[code].reshape(-1, 2, 2)
    return np.asarray(votes[:, 0, 1] + votes[:, 1, 0] > votes[:, 0, 0] + votes[:, 1, 1])
