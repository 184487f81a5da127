"""Tables that give some links a number: a weight in a total, a factor, or a cost of measuring."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import InputError
from cia_graph.io.networks.join import EdgeFinder, LinkColumns
from cia_graph.io.tables import cells
from cia_graph.io.tables.load import load_table
from cia_graph.io.tables.table import Table
from cia_graph.network.network import Network


class Links(NamedTuple):
    """The edges that a table names, and the row of each. A two-way road's id names two."""

    rows: Ints
    edges: Ints


def table_of(given: Any, name: str, **how: Any) -> Table:
    """A file or a DataFrame, with its rows counted from 1. ``how`` is as in ``load_table``."""
    if isinstance(given, Table):
        return given
    if isinstance(given, str | Path):
        table = load_table(Path(given).expanduser(), roles={}, **how)
        if not len(table):
            raise InputError(f"{table.name} has a header, and no rows")
        return table
    frame = Table.of(given, name).frame
    return Table(frame.set_axis(range(1, len(frame) + 1)), name)


def links_table(given: Any, name: str, value: str | None = None) -> Table:
    """The same; or from a list of links, or a mapping of each to its ``value``.

    There a link is an edge's id, or a pair of node ids.
    """
    is_table = isinstance(given, Table | pd.DataFrame | Path)
    if is_table or (value and isinstance(given, str)):
        return table_of(given, name)
    if value and not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{name} must map each link to its {value}, as in {{17: 1.5}}")
    links = list(given.keys() if value else given if pd.api.types.is_list_like(given) else [given])
    if any(isinstance(link, bool | np.bool_) for link in links):
        raise InputError(f"{name} must name links, and not be a mask: give edge_ids[mask]")
    are_pairs = [isinstance(link, tuple | list | np.ndarray) and len(link) == 2 for link in links]
    if any(are_pairs) != all(are_pairs) and links:
        raise InputError(f"{name} has both ids and pairs of nodes: name all its links in one way")
    frame = pd.DataFrame({"edge": pd.Series(links, dtype=object)})
    if any(are_pairs):
        frame = pd.DataFrame(map(tuple, links), columns=["source", "target"], dtype=object)
    if value:
        frame[value] = [number for _, number in given.items()]
    return table_of(frame, name)


def links_in(table: Table, network: Network) -> Links:
    """The links of a table with a column of edge ids, or with two of their ends."""
    finder = EdgeFinder(network)
    if not len(table):
        return Links(*np.empty((2, 0), np.int64))
    columns = LinkColumns.find(table, finder, {}, numbered=True)
    if columns.id is None and columns.ends is None:
        raise InputError(
            f"{table.name} needs a column edge, or source and target; it has {table.listing()}"
        )
    found = columns.match(table, finder).edges
    if not found.found.all():
        raise InputError(
            f"{columns.describe(table, int(found.found.argmin()))} is not in {network.name}"
        )
    return Links(found.rows, found.edges)


def numbers_in(table: Table, names: Sequence[str], *, positive: bool) -> Floats:
    """The finite numbers under one of these names. The first is what they are called."""
    column = table.first_of(names) or table.require(names[0])
    values = cells.numbers(table.frame[column])[0]
    bad = ~np.isfinite(values) | (positive & (values <= 0))
    table.reject(bad, column, f"but a {names[0]} must be a finite number{' above 0' * positive}")
    return values
