"""From a layer's geometries to lines: GeoJSON's by hand, and all others through shapely."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.extras import import_extra
from cia_graph.io.tables.table import Table
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.paths import offsets_of

_LARGEST_COORDINATE = 1e12


@dataclass(frozen=True, eq=False)
class LineParts:
    """The lines of a layer, and the row of each. A multi-line has several, and a point none."""

    lines: EdgeLines
    row: Ints


def from_geojson(geometries: Sequence[Any], table: Table) -> LineParts:
    """The lines in the ``geometry`` members of the table's features, without their heights."""
    lines: list[Any] = []
    rows: list[int] = []
    for row, geometry in enumerate(geometries):
        kind = geometry.get("type") if isinstance(geometry, dict) else None
        if kind in ("LineString", "MultiLineString") and (given := geometry.get("coordinates")):
            parts = given if kind == "MultiLineString" and isinstance(given, list) else [given]
            lines += parts
            rows += [row] * len(parts)
    if (points := _flat_points(lines)) is None:
        bad = rows[[_flat_points([line]) is None for line in lines].index(True)]
        raise InputError(f"{table.where(bad)}: a line's coordinates must be pairs of numbers")
    sizes = np.fromiter(map(len, lines), np.int64, len(lines))
    return _checked(EdgeLines(points, offsets_of(sizes)), np.array(rows, dtype=np.int64), table)


def from_geoarrow(values: Iterable[Any], encoding: str, table: Table) -> LineParts:
    """The lines in a column of GeoArrow's nested lists."""

    def geometry(cell: Any) -> Any:
        if cell is None or encoding not in ("linestring", "multilinestring"):
            return None
        parts = [cell] if encoding == "linestring" else cell
        lines = [[[point["x"], point["y"]] for point in part] for part in parts]
        return {"type": "MultiLineString", "coordinates": lines}

    return from_geojson([geometry(cell) for cell in values], table)


def from_column(values: Any, table: Table) -> LineParts:
    """The lines in a column of shapely geometries, well-known binary or well-known text."""
    shapely = _shapely()
    values = np.asarray(values, dtype=object)
    values = np.where(pd.isna(values), None, values)
    try:
        with np.errstate(invalid="ignore"):
            match next((value for value in values if value is not None), None):
                case bytes():
                    values = shapely.from_wkb(values, on_invalid="ignore")
                case str():
                    values = shapely.from_wkt(values, on_invalid="ignore")
        kinds = shapely.get_type_id(values)
    except (TypeError, NotImplementedError) as error:
        raise InputError(f"{table.name}: cannot read the geometries: {error}") from error
    multiple = kinds == shapely.GeometryType.MULTILINESTRING
    rows = np.flatnonzero(multiple | (kinds == shapely.GeometryType.LINESTRING))
    lines = values[rows]
    if multiple.any():
        lines, whole = shapely.get_parts(lines, return_index=True)
        rows = rows[whole]
    offsets = offsets_of(shapely.get_num_coordinates(lines).astype(np.int64))
    return _checked(EdgeLines(shapely.get_coordinates(lines), offsets), rows, table)


def places(binaries: Any) -> Floats:
    """x and y of each point in a column of well-known binary; NaN for anything else."""
    shapely = _shapely()
    points = shapely.from_wkb(binaries, on_invalid="ignore")
    points[shapely.is_empty(points)] = None
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)])


def chained(rows: Ints, starts: Ints, ends: Ints) -> tuple[Ints, Mask, Ints]:
    """The order that puts each row's parts end to end, which to turn round, and each one's line.

    ``starts`` and ``ends`` are the junctions of each part. The parts of a multi-line that has a
    gap or a fork stay as they are, each a line of its own.
    """
    continues = np.diff(rows, prepend=-1) == 0
    order, backwards = np.arange(len(rows)), np.zeros(len(rows), dtype=bool)
    for row in np.unique(rows[continues & (starts != np.roll(ends, 1))]):
        of_row = slice(*np.searchsorted(rows, [row, row + 1]))
        if walk := _walk(starts[of_row].tolist(), ends[of_row].tolist()):
            order[of_row] = [of_row.start + part for part, _ in walk]
            backwards[of_row] = [turned for _, turned in walk]
        else:
            continues[of_row] = False
    return order, backwards, np.cumsum(~continues) - 1


def _walk(starts: list[int], ends: list[int]) -> list[tuple[int, bool]] | None:
    """The parts in the order of one walk over them all, each with whether it is turned round."""
    touching = defaultdict(set)
    for part, junctions in enumerate(zip(starts, ends, strict=True)):
        for junction in junctions:
            touching[junction].add(part)
    if any(len(parts) > 2 for parts in touching.values()):
        return None
    at = next((node for node in starts + ends if len(touching[node]) == 1), starts[0])
    walk = []
    while touching[at]:
        part = touching[at].pop()
        walk.append((part, starts[part] != at))
        at = starts[part] + ends[part] - at
        touching[at].discard(part)
    if len(walk) < len(starts):
        return None
    # The first part keeps the direction it was drawn in, to which a one-way column refers.
    return [(part, not turned) for part, turned in walk[::-1]] if (0, True) in walk else walk


def _flat_points(lines: list[Any]) -> Floats | None:
    try:
        if not all(type(line) is list for line in lines):
            return None
        pairs = [point[:2] for point in chain.from_iterable(lines)]
        points = np.array(pairs or np.empty((0, 2)), dtype=float)
    except (TypeError, ValueError, KeyError, OverflowError):
        return None
    return points if points.shape == (len(pairs), 2) else None


def _checked(lines: EdgeLines, rows: Ints, table: Table) -> LineParts:
    if (bad := ~(np.abs(lines.points) < _LARGEST_COORDINATE).all(axis=1)).any():
        point = int(bad.argmax())
        where, (x, y) = table.where(rows[lines.owner[point]]), lines.points[point]
        raise InputError(f"{where}: the line passes through {x:g},{y:g}, which is not a place")
    drawn = lines.sizes > 1
    return LineParts(lines, rows) if drawn.all() else LineParts(lines.take(drawn), rows[drawn])


def _shapely() -> Any:
    return import_extra("shapely", extra="gis", purpose="Reading a layer of lines")
