"""Routes and their intervals as the rows of a DataFrame, for batches, matrices and tours."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cia_graph.arrays import Ints, Mask
from cia_graph.memory import collector_paused
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths, offsets_of
from cia_graph.network.spots import nearer_nodes, share_along
from cia_graph.planning.places import END_SHARES
from cia_graph.planning.query import RouteIntervals


def route_frame(
    network: Network,
    ids: tuple[NDArray[Any], NDArray[Any]],
    sources: Ints,
    paths: Paths,
    figures: RouteIntervals,
    *,
    timed: bool,
) -> pd.DataFrame:
    """One row for each path. Where none was found, the figures are missing.

    ``ids`` are the nodes' and the edges' ids as arrays, which for text are slow to make each time.
    """
    node_ids, edge_ids = ids
    moves, positions = paths.lengths > 0, sources
    sources = nearer_nodes(network, positions)
    firsts, lasts = paths.offsets[:-1][moves], paths.offsets[1:][moves] - 1
    sources[moves] = network.tail[paths.edges[firsts]]
    visited = np.insert(
        network.head[paths.edges], paths.offsets[:-1][paths.found], sources[paths.found]
    )
    with collector_paused():
        nodes = _lists(node_ids, visited, paths.lengths + paths.found)
        edges = _lists(edge_ids, paths.edges, paths.lengths)
    columns: dict[str, Any] = {
        "nodes": nodes,
        "edges": edges,
        **figure_columns(figures, paths.found, timed),
    }
    if paths.portions is not None:
        start, end = np.zeros(len(paths)), np.ones(len(paths))
        start[moves] = share_along(positions[moves], paths.edges[firsts], 0.0)
        end[moves] = paths.portions[lasts] + start[moves] * (firsts == lasts)
        columns |= dict(zip(END_SHARES, (start, end), strict=True))
    return with_missing(columns)


def figure_columns(figures: RouteIntervals, found: Mask, timed: bool) -> dict[str, NDArray[Any]]:
    """The columns for some routes' figures. Where no route was found, the costs are NaN."""
    columns = {
        "estimate": np.where(found, figures.estimate, np.nan),
        "lower": np.where(found, figures.lower, np.nan),
        "upper": np.where(found, figures.upper, np.nan),
        "unknown_edges": figures.unknown_edges,
        "unusual": figures.unusual & found,
    }
    if timed:
        return columns | {"lasting_share": np.where(found, figures.lasting_share, np.nan)}
    return columns | {"exact": figures.exact & found}


def with_missing(columns: dict[str, Any]) -> pd.DataFrame:
    """A frame around such columns, in which a count is missing wherever the estimate is."""
    counts = pd.arrays.IntegerArray(columns["unknown_edges"], np.isnan(columns["estimate"]))
    return pd.DataFrame(columns | {"unknown_edges": counts}, copy=False)


def _lists(ids: NDArray[Any], positions: Ints, lengths: Ints) -> pd.Series:
    """The ids at these positions, cut into lists."""
    # In a large batch, lists that share one object for each id are made in a third of the time.
    items = (ids.astype(object) if len(positions) > 4 * len(ids) else ids)[positions]
    cuts = offsets_of(lengths).tolist()
    lists = (items[start:end].tolist() for start, end in pairwise(cuts))
    return pd.Series(np.fromiter(lists, object, len(lengths)), dtype=object, copy=False)
