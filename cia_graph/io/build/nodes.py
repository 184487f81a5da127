"""What a node table says: where nodes are, and which are zones."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import DataWarning, InputError
from cia_graph.io.build.edges import Edges
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import letters
from cia_graph.io.tables.table import Table
from cia_graph.network.ids import IdFinder

_WKT_POINT = re.compile(r"[(,]\s*(-?[\d.]+(?:[eE][+-]?\d+)?)\s+(-?[\d.]+(?:[eE][+-]?\d+)?)")


@dataclass(frozen=True, eq=False)
class Nodes:
    """One entry for each node. ``in_degrees`` says that the headers are longitude and latitude."""

    coordinates: Floats
    zone: Mask
    through: Mask
    in_degrees: bool = False


def read_nodes(table: Table | None, edges: Edges, named: Mapping[str, str]) -> Nodes:
    """The nodes of ``edges``, as the node table describes them."""
    n_nodes = len(edges.node_ids)
    coordinates, in_degrees = np.full((n_nodes, 2), np.nan), False
    zone, through = np.zeros(n_nodes, dtype=bool), np.ones(n_nodes, dtype=bool)
    if table is not None and len(table):
        position = _positions(table, edges.node_ids, named)
        table, position = table.take(position >= 0), position[position >= 0]
        x, y = table.role("x", named), table.role("y", named)
        if x and y:
            coordinates[position] = np.column_stack([_axis(table, x), _axis(table, y)])
            in_degrees = letters(y).startswith("lat")
            _check_repeats(table, position, x, coordinates[position, 0])
            _check_repeats(table, position, y, coordinates[position, 1])
        elif geometry := table.first_of(["geometry", "wkt"]):
            coordinates[position] = _line_ends(table.frame[geometry])[:, 0]
        zone[position] = _zones(table, named)
        if column := table.role("through", named):
            allowed, unreadable = cells.truths(table.frame[column])
            table.reject(unreadable, column, "which is neither true nor false")
            through[position] = allowed != 0
    if np.isnan(coordinates).all():
        _place_by_geometry(coordinates, edges)
    coordinates[~np.isfinite(coordinates).all(axis=1)] = np.nan
    return Nodes(coordinates, zone, through, in_degrees)


def is_degrees(crs: object) -> bool | None:
    """Whether a coordinate reference system is WGS 84; None leaves it to the coordinates."""
    if re.search(r"(?i)utm|merc|projcr?s|units=m|epsg:+(3857|32[67]\d\d)", str(crs)):
        return False
    return True if re.search(r"(?i)epsg:+4326|crs84|longlat", str(crs)) else None


def looks_geographic(coordinates: Floats, *, declared: bool) -> bool:
    """Whether these are degrees. A drawing's own units are whole, or start near the origin."""
    points = coordinates[~np.isnan(coordinates[:, 0])]
    if (np.abs(points) > (180, 90)).any():
        return False
    far_from_origin = np.abs(points.mean(axis=0)).max() > np.ptp(points, axis=0).max()
    return declared or bool(far_from_origin and (points % 1).any())


def _positions(table: Table, node_ids: pd.Index, named: Mapping[str, str]) -> Ints:
    if (column := table.role("node", named)) is None:
        raise InputError(
            f"{table.name}: cannot tell which of {table.listing()} is the node id;"
            " name it with --column node=NAME"
        )
    position = IdFinder(node_ids).positions(table.ids(column))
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


def _zones(table: Table, named: Mapping[str, str]) -> Mask:
    if column := table.role("zone", named):
        marked, unreadable = cells.truths(table.frame[column])
        if "zone" in named:
            table.reject(unreadable, column, "which is neither true nor false")
        if not unreadable.any():
            return np.asarray(marked == 1)
    if column := table.find("node_type"):
        centroid = np.asarray(cells.texts(table.frame[column]).str.casefold() == "centroid")
        if centroid.any():
            return centroid
    if column := table.find("zone_id"):
        # Where nodes share one, it says which zone they lie in; else that the node is the zone.
        marked, other = cells.numbers(table.frame[column])
        is_zone = (marked > 0) | other
        if not is_zone.all() and table.frame[column][is_zone].is_unique:
            return is_zone
    return np.zeros(len(table), dtype=bool)


def _line_ends(geometry: pd.Series) -> Floats:
    """The first and last point of each well-known text, as (row, end, axis)."""
    ends = np.full((len(geometry), 2, 2), np.nan)
    for row, text in enumerate(cells.texts(geometry)):
        points = _WKT_POINT.findall(text)
        if points and all(map(cells.NUMBER.fullmatch, points[0] + points[-1])):
            ends[row] = points[0], points[-1]
    return ends


def _place_by_geometry(coordinates: Floats, edges: Edges) -> None:
    """Put nodes at the ends of their edges' lines, which ``dir_flag`` -1 says run backwards."""
    if (column := edges.table.first_of(["geometry", "wkt"])) is None:
        return
    ends = _line_ends(edges.table.frame[column])
    if flag := edges.table.find("dir_flag"):
        backwards = cells.numbers(edges.table.frame[flag])[0] == -1
        ends[backwards] = ends[backwards, ::-1]
    drawn = ~np.isnan(ends[:, 0, 0]) & (np.diff(edges.row, prepend=-1) > 0)
    coordinates[edges.tail[drawn]] = ends[drawn, 0]
    coordinates[edges.head[drawn]] = ends[drawn, 1]
