"""The lengths of a layer's lines on the ground, and whether its own column of lengths agrees."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import InputError
from cia_graph.extras import import_extra
from cia_graph.io.formats.format import Request
from cia_graph.io.networks.features import as_numbers, feature_column
from cia_graph.io.networks.nodes import are_degrees
from cia_graph.io.networks.source import Source
from cia_graph.io.tables.columns import unit_in, words
from cia_graph.io.tables.table import Table, shorten
from cia_graph.network.geometry import WGS84, EdgeLines, to_degrees
from cia_graph.network.units import METRES, unit_named

_EQUATOR_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669437999014
# A projection made for the place is this true to scale, and its lengths are those that a GIS shows.
_TRUE_TO_SCALE = 0.01
# A road is a little longer than its drawn line. Metres and yards, the closest units, are not tried.
_AGREEMENT = 0.1
_STORED_UNITS = ("m", "km", "mi", "ft")


@dataclass(frozen=True, eq=False)
class Ground:
    """Lines, measured.

    Attributes:
        lines: The lines, in ``crs``.
        crs: The coordinate reference system, if it is known.
        geographic: Whether the lines are in longitude and latitude.
        space: The same lines, where distances are Euclidean.
        lengths: The length of each line.
        metres: How many metres a unit of ``space`` is; None if that is not known, and so neither
            is the unit of ``lengths``.
    """

    lines: EdgeLines
    crs: str | None
    geographic: bool
    space: EdgeLines
    lengths: Floats
    metres: float | None


def measure(lines: EdgeLines, source: Source, request: Request) -> Ground:
    """The lines' lengths, in metres wherever the CRS or the coordinates allow."""
    name, crs = source.edges.name, source.crs
    declared = (
        source.geographic if crs is None else crs == WGS84 or _system(crs, name).is_geographic
    )
    stated = request.options.get("geographic")
    stated = declared if stated is None else stated
    geographic = are_degrees(lines.points, stated, named=False, network=name)
    crs = crs if declared == geographic else None
    if geographic:
        if crs not in (None, WGS84) and source.nodes is None:
            lines, crs = replace(lines, points=to_degrees(lines.points, crs or "")), WGS84
        space = _on_ellipsoid(lines, lines.points)
        return Ground(lines, crs, True, space, space.lengths(geographic=False), 1.0)
    planar = lines.lengths(geographic=False)
    # The unit of a site's own grid is often a mere default.
    if crs is None or not (system := _system(crs, name)).is_projected:
        return Ground(lines, None, False, lines, planar, None)
    factor = system.axis_info[0].unit_conversion_factor
    true = _on_ellipsoid(lines, to_degrees(lines.points, crs)).lengths(geographic=False)
    if np.isnan(true).any():
        raise InputError(f"{name}: some lines lie outside {system.name}; is that the right CRS?")
    distorted = (np.abs(planar * factor - true) > _TRUE_TO_SCALE * true + 1e-3).any()
    return Ground(lines, crs, False, lines, true if distorted else planar * factor, factor)


def with_lengths(
    source: Source, lengths: Floats, request: Request, *, in_metres: bool, trusted: bool
) -> Source:
    """The source with a column of lengths: its own if that can be used, and otherwise these.

    A ``trusted`` table keeps lengths that its lines do not bear out, as they may be a sketch.
    """
    table, options = source.edges, request.options
    frame, set_aside = table.frame, dict(source.set_aside)
    if column := feature_column(table, "length", table.headers, request.named):
        if unit_in(column) in METRES or options.get("length_unit") or "length" in request.named:
            return source
        stored = as_numbers(frame[column])
        # A GIS fills in Shape_Length in the CRS's unit, be that degrees or Mercator's metres.
        by_a_gis = bool({"shape", "st"} & set(words(column)))
        if in_metres and not by_a_gis and (unit := _unit_of(stored, lengths)):
            return replace(source, units={column: unit, **source.units})
        is_label = column == table.find(options.get("target") or "")
        if is_label or not in_metres or (trusted and not by_a_gis and not _is_flat(source, stored)):
            return source
        frame = frame.rename(columns={column: f"stored_{column}"})
        set_aside[f"stored_{column}"] = "lengths come from the lines"
    if in_metres:  # They will be read in any unit that the user gave.
        lengths = lengths / METRES[unit_named(options.get("length_unit") or "") or "m"]
    return replace(
        source,
        edges=with_columns(replace(table, frame=frame), length=lengths),
        units={**source.units, "length": "m"} if in_metres else source.units,
        set_aside=set_aside,
        added=(*source.added, "length"),
    )


def with_columns(table: Table, **columns: Floats | Ints) -> Table:
    """The table with more columns of numbers, as text if all its cells are."""
    cells = {
        name: values.astype(str).astype(object) if table.textual else values
        for name, values in columns.items()
    }
    return replace(table, frame=table.frame.assign(**cells))


def _unit_of(stored: Floats, metres: Floats) -> str | None:
    ratio = _ratio(metres, stored)
    return next((u for u in _STORED_UNITS if abs(ratio / METRES[u] - 1) < _AGREEMENT), None)


def _is_flat(source: Source, stored: Floats) -> bool:
    """Whether lengths were measured in the plane of the coordinates, with no regard for scale."""
    lines = source.geometry
    return lines is not None and abs(_ratio(lines.lengths(geographic=False), stored) - 1) < 0.01


def _ratio(first: Floats, second: Floats) -> float:
    both = (first > 0) & (second > 0)
    return float(np.median(first[both] / second[both])) if both.any() else np.nan


def _on_ellipsoid(lines: EdgeLines, degrees: Floats) -> EdgeLines:
    """Lines in space. A sphere would be out by up to 0.5%, and a chord of 100 km is by 0.001%."""
    longitude, latitude = np.radians(degrees).T
    normal = _EQUATOR_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    flat, up = normal * np.cos(latitude), normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    points = np.column_stack([flat * np.cos(longitude), flat * np.sin(longitude), up])
    return replace(lines, points=points)


def _system(crs: str, name: str) -> Any:
    pyproj = import_extra("pyproj", extra="gis", purpose=f"The CRS of {name}")
    try:
        return pyproj.CRS(crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"{name} declares a CRS that is not known: {shorten(crs)}") from error
