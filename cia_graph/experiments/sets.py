"""A user's own sets of edges, to compare methods on."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cia_graph.conformal.index_sets import as_matrix
from cia_graph.errors import InputError
from cia_graph.io.records.link_values import links_in, links_table
from cia_graph.io.records.links import EdgeFinder, walks_by_edges
from cia_graph.io.tables.cells import split_ids
from cia_graph.io.tables.table import Table
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.planning.trips import Trips


def sets_of(network: Network, given: Any) -> sparse.csr_array:
    """How often each set holds each edge, from any form that ``evaluate`` takes but a function."""
    if sparse.issparse(given):
        return as_matrix(given, network.n_edges)
    column = None
    if isinstance(given, pd.DataFrame | Mapping):
        if (column := next((name for name in ("edges", "nodes") if name in given), None)) is None:
            raise InputError("a table of sets needs a column edges or nodes")
        given = map(split_ids, given[column])
    elif not pd.api.types.is_list_like(given):
        raise InputError(f"sets must be paths, lists of edges or a function, not {given!r}")
    if not (
        sets := [list(links) if pd.api.types.is_list_like(links) else links for links in given]
    ):
        raise InputError("there are no sets to compare the methods on")

    if column == "edges" or (column is None and _are_pairs(network, sets)):
        return _of_edges(network, sets, by_id=column is not None)
    try:
        paths = Trips.along(network, sets, 1).paths
    except InputError as error:
        hint = "" if column else "; give lists of edge ids as {'edges': lists}"
        raise type(error)(f"sets: {error}{hint}") from error
    assert paths is not None
    return paths.matrix(network.n_edges)


def _are_pairs(network: Network, sets: list[Any]) -> bool:
    """Whether the sets list edges by their ends. A node's id may be a pair too, as in a grid."""
    first = next((links[0] for links in sets if isinstance(links, list) and links), None)
    if not isinstance(first, tuple | list | np.ndarray) or len(first) != 2:
        return False
    return not isinstance(first, tuple) or network.node_positions([first])[0] < 0


def _of_edges(network: Network, sets: list[Any], *, by_id: bool) -> sparse.csr_array:
    """They need not join up. Where they do, a two-way road's id is the direction that is driven."""
    owner = np.repeat(np.arange(len(sets)), [len(links) for links in sets])
    links = links_table([link for links in sets for link in links], "sets").frame
    rows, edges = links_in(Table(links.set_axis(owner + 1), "sets", row_word="set"), network)
    owner = owner[rows]
    if by_id and not network.edge_ids.is_unique:
        walks: Paths = walks_by_edges(EdgeFinder(network), sets).paths
        kept, walked = ~walks.found[owner], walks.found[walks.rows]
        owner = np.r_[owner[kept], walks.rows[walked]]
        edges = np.r_[edges[kept], walks.edges[walked]]
    return sparse.csr_array((np.ones(len(edges)), (owner, edges)), (len(sets), network.n_edges))
