"""Which edges share one measurement, and so must be held out together."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cia_graph.arrays import Ints
from cia_graph.io.build.edges import Edges
from cia_graph.io.build.labels import Labels
from cia_graph.io.build.options import BOTH_DIRECTIONS
from cia_graph.io.tables import cells


def measurement_groups(
    edges: Edges, labels: Labels, group: str | None
) -> tuple[Ints | None, str | None]:
    """Codes for the edges that share a measurement, and the column that says so."""
    n_edges, column = len(edges.tail), None
    # The edges of one row share its label without being told to.
    own = np.where(labels.measurement >= 0, labels.measurement, -1 - edges.row)
    keys = [own] if edges.two_way.any() or pd.Index(own).has_duplicates else []
    if group == BOTH_DIRECTIONS:
        low, high = np.minimum(edges.tail, edges.head), np.maximum(edges.tail, edges.head)
        keys.append(low * len(edges.node_ids) + high)
    elif group is not None:
        column = edges.table.require(group)
        values = edges.table.frame[column]
        alone = -1 - np.arange(n_edges)
        keys.append(np.where(cells.filled(values), pd.factorize(cells.texts(values))[0], alone))
    if not keys:
        return None, None
    return _merge(keys), column


def _merge(keys: list[Ints]) -> Ints:
    """Codes from 0 that are equal wherever a chain of equal keys joins two edges."""
    n_edges = len(keys[0])
    firsts = []
    for key in keys:
        _, first, code = np.unique(key, return_index=True, return_inverse=True)
        firsts.append(first[code])
    pairs = np.tile(np.arange(n_edges), len(keys)), np.concatenate(firsts)
    links = sparse.coo_array((np.ones(len(pairs[0])), pairs), shape=(n_edges, n_edges))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int64)
