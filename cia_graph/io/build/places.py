"""Where things are: lines in well-known text, and whether coordinates are degrees."""

import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.errors import DataWarning
from cia_graph.io.tables import cells
from cia_graph.io.tables.table import Table
from cia_graph.network.geometry import EdgeLines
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
        forward, backward = (
            np.abs(way - nodes).sum(axis=(1, 2)) for way in (drawn, drawn[:, ::-1])
        )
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
            warnings.warn(f"{message}, so they are taken as projected", DataWarning, stacklevel=2)
        return False
    if stated is not None:
        return stated
    # A drawing's own units are whole, or start near the origin.
    far_from_origin = np.abs(points.mean(axis=0)).max() > np.ptp(points, axis=0).max()
    return named or bool(far_from_origin and (points % 1).any())
