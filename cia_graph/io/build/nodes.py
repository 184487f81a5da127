"""Where nodes are, which are zones, and which may be passed through."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import DataWarning, InputError
from cia_graph.io.build.edges import Edges
from cia_graph.io.build.places import drawn_lines
from cia_graph.io.build.source import Source
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import letters
from cia_graph.io.tables.table import Table
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.ids import IdFinder


@dataclass(frozen=True, eq=False)
class Nodes:
    """One entry for each node. ``in_degrees`` says that the headers are longitude and latitude."""

    coordinates: Floats
    zone: Mask
    through: Mask
    in_degrees: bool = False


def read_nodes(
    source: Source, edges: Edges, lines: EdgeLines | None, named: Mapping[str, str]
) -> Nodes:
    """The nodes of ``edges``. Where no table places them, the ends of the edges' ``lines`` do."""
    n_nodes, table, finder = len(edges.node_ids), source.nodes, IdFinder(edges.node_ids)
    coordinates, in_degrees = np.full((n_nodes, 2), np.nan), False
    zone, through = (
        _among(source.zones, finder, n_nodes),
        ~_among(source.ends_only, finder, n_nodes),
    )
    if table is not None and len(table):
        position = _positions(table, finder, named)
        table, position = table.take(position >= 0), position[position >= 0]
        x, y = table.role("x", named), table.role("y", named)
        if x and y:
            coordinates[position] = np.column_stack([_axis(table, x), _axis(table, y)])
            in_degrees = letters(y).startswith("lat")
            _check_repeats(table, position, x, coordinates[position, 0])
            _check_repeats(table, position, y, coordinates[position, 1])
        elif (points := drawn_lines(table)) is not None:
            coordinates[position] = points.ends()[:, 0]
        if (marked := marked_zones(table, named)) is not None:
            zone[position] |= marked
        if column := table.role("through", named):
            through[position] &= table.flags(column) != 0
    if np.isnan(coordinates).all() and lines is not None:
        drawn, ends = lines.sizes > 0, lines.ends()
        coordinates[edges.tail[drawn]] = ends[drawn, 0]
        coordinates[edges.head[drawn]] = ends[drawn, 1]
    coordinates[~np.isfinite(coordinates).all(axis=1)] = np.nan
    return Nodes(coordinates, zone, through, in_degrees)


def marked_zones(table: Table, named: Mapping[str, str]) -> Mask | None:
    """Which rows of a node table are zones, if it has a column of truth values that says."""
    if (column := table.role("zone", named)) is None:
        return None
    if "zone" in named:
        return np.asarray(table.flags(column) == 1)
    marked, unreadable = cells.truths(table.frame[column])
    return None if unreadable.any() else np.asarray(marked == 1)


def _among(ids: pd.Index | None, finder: IdFinder, n_nodes: int) -> Mask:
    return np.isin(np.arange(n_nodes), () if ids is None else finder.positions(ids))


def _positions(table: Table, finder: IdFinder, named: Mapping[str, str]) -> Ints:
    if (column := table.role("node", named)) is None:
        raise InputError(
            f"{table.name}: cannot tell which of {table.listing()} is the node id;"
            " name it with --column node=NAME"
        )
    position = finder.positions(table.ids(column))
    if (position < 0).all():
        message = f"{table.name}: no {column} is the end of an edge, so the file is not used"
        warnings.warn(message, DataWarning, stacklevel=2)
    return position


def _axis(table: Table, column: str) -> Floats:
    values, unreadable = cells.numbers(table.frame[column])
    table.reject(unreadable, column, "which is not a number")
    return values


def _check_repeats(table: Table, position: Ints, column: str, kept: Floats) -> None:
    if len(np.unique(position)) < len(position):
        moved = np.abs(_axis(table, column) - kept) > 0
        table.reject(moved, column, "but a later row puts the same node elsewhere")
