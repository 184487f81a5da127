"""Where nodes are, which are zones, and which may be passed through."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError, warn
from cia_graph.io.networks.edges import Edges
from cia_graph.io.networks.source import Source
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import letters
from cia_graph.io.tables.table import Table
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.ids import IdFinder
from cia_graph.network.paths import offsets_of

_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_WKT_POINT = re.compile(rf"[(,]\s*({_NUMBER})\s+({_NUMBER})(?![\d.])")


def drawn_lines(table: Table) -> EdgeLines | None:
    """The points of each row's well-known text, if the table has a column of it."""
    if (column := table.first_of(["geometry", "wkt"])) is None:
        return None
    return wkt_lines(table.frame[column])


def wkt_lines(texts: pd.Series) -> EdgeLines | None:
    """The points of each text, as a line; None if there are none at all."""
    lines = [_WKT_POINT.findall(text) for text in cells.texts(texts)]
    points = np.array([point for line in lines for point in line], dtype=float)
    if not len(points) or not np.isfinite(points).all():
        return None
    return EdgeLines(points, offsets_of(np.array([len(line) for line in lines])))


def between_nodes(lines: EdgeLines, starts: Floats, ends: Floats) -> EdgeLines | None:
    """The lines, each running from its start to its end; None if they lie somewhere else."""
    nodes, drawn = np.stack([starts, ends], axis=1), lines.ends()
    with np.errstate(over="ignore"):
        gaps = [np.abs(way - nodes) for way in (drawn, drawn[:, ::-1])]
        # The longitudes 180 and -180 are one.
        forward, backward = (np.where(gap == 360, 0, gap).sum(axis=(1, 2)) for gap in gaps)
    apart = np.fmin(forward, backward)
    if (compared := ~np.isnan(apart)).any():
        extent = np.ptp(nodes[compared].reshape(-1, 2), axis=0).sum()
        if np.median(apart[compared]) > extent:  # They are in another coordinate system.
            return None
    return lines.take(np.arange(len(lines)), backward < forward)


def is_degrees(crs: object) -> bool | None:
    """Whether a coordinate reference system is in degrees; None leaves it to the coordinates."""
    if crs is None:
        return None
    if re.search(r"(?i)utm|merc|projcr?s|units=m|epsg:+(3857|32[67]\d\d)", str(crs)):
        return False
    if re.search(r"(?i)epsg:+4326|crs84|longlat|^wgs ?84$", str(crs)):
        return True
    with suppress(
        ImportError, RuntimeError
    ):  # pyproj is optional, and its errors are of this kind.
        import pyproj

        return bool(pyproj.CRS(str(crs)).is_geographic)
    return None


def are_degrees(coordinates: Floats, stated: bool | None, *, named: bool, network: str) -> bool:
    """Whether coordinates are degrees: as ``stated``, or by their headers and their values."""
    points = coordinates[~np.isnan(coordinates[:, 0])]
    if (np.abs(points) > (180, 90)).any():
        if stated:
            message = f"{network}: the coordinates are too large to be longitude and latitude"
            warn(f"{message}, so they are taken as projected")
        return False
    if stated is not None:
        return stated
    # A drawing's own units are whole, or start near the origin.
    far_from_origin = np.abs(points.mean(axis=0)).max() > np.ptp(points, axis=0).max()
    return named or bool(far_from_origin and (points % 1).any())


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
    zone = _among(source.zones, finder, n_nodes)
    through = ~_among(source.ends_only, finder, n_nodes)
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
        warn(message)
    return position


def _axis(table: Table, column: str) -> Floats:
    values, unreadable = cells.numbers(table.frame[column])
    table.reject(unreadable, column, "which is not a number")
    return values


def _check_repeats(table: Table, position: Ints, column: str, kept: Floats) -> None:
    if len(np.unique(position)) < len(position):
        moved = np.abs(_axis(table, column) - kept) > 0
        table.reject(moved, column, "but a later row puts the same node elsewhere")
