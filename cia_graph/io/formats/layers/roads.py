"""From a table and its lines to roads: nodes where the lines meet, and lengths on the ground."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError, warn
from cia_graph.extras import import_extra
from cia_graph.io.formats.format import Request
from cia_graph.io.formats.layers.junctions import (
    connectors,
    cut,
    level_codes,
    level_columns,
    shared_vertices,
)
from cia_graph.io.formats.layers.shapes import LineParts, chained
from cia_graph.io.networks.costs import USUAL_COSTS, is_speed, parse_costs
from cia_graph.io.networks.edges import id_column
from cia_graph.io.networks.features import as_numbers, feature_column
from cia_graph.io.networks.join import PIECE_MARK
from cia_graph.io.networks.labels import label_kind
from cia_graph.io.networks.nodes import are_degrees
from cia_graph.io.networks.source import Source, listed
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import OFF_GROUND_NAMES, all_words, unit_in, words
from cia_graph.io.tables.table import Table, shorten
from cia_graph.network.geometry import WGS84, EdgeLines, to_degrees
from cia_graph.network.paths import offsets_of
from cia_graph.network.units import METRES, SECONDS, unit_named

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
    if own := feature_column(table, "length", table.headers, request.named):
        if unit_in(own) in METRES or options.get("length_unit") or "length" in request.named:
            return source
        stored = as_numbers(frame[own])
        # A GIS fills in Shape_Length in the CRS's unit, be that degrees or Mercator's metres.
        by_a_gis = bool({"shape", "st"} & set(words(own)))
        if in_metres and not by_a_gis and (unit := _unit_of(stored, lengths)):
            return replace(source, units={own: unit, **source.units})
        is_label = own == table.find(options.get("target") or "")
        if is_label or not in_metres or (trusted and not by_a_gis and not _is_flat(source, stored)):
            return source
        frame = frame.rename(columns={own: f"stored_{own}"})
        set_aside[f"stored_{own}"] = "lengths come from the lines"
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


def junctions(points: Floats, tolerance: float) -> Ints:
    """A code for each point, from 0 in order of appearance, shared within the tolerance."""
    # Thinning on a fine grid first bounds the number of close pairs, however the points crowd.
    cells = np.round(points / (tolerance / 8 or 1.0)) + 0.0
    cell = pd.DataFrame(cells).groupby(list(range(cells.shape[1])), sort=False).ngroup().to_numpy()
    places = np.empty((cell.max() + 1, points.shape[1]))
    places[cell] = points
    close = cKDTree(places, balanced_tree=False).query_pairs(tolerance, output_type="ndarray")
    joined = components(close[:, 0], close[:, 1], len(places))
    return np.asarray(pd.factorize(joined[cell])[0], dtype=np.int64)


def components(tail: Ints, head: Ints, n_nodes: int) -> Ints:
    """The connected piece of each node, whichever way the links run."""
    links = coo_array((np.ones(len(tail), dtype=bool), (tail, head)), shape=(n_nodes, n_nodes))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int64)


def drawn_backwards(nodes: Ints, meetings: Ints) -> Mask:
    """Which lines run from their second node to their first, going by the lines that they meet.

    Both arguments have a row for each line: its two nodes, and the junctions of its two ends.
    """
    # A node lies at the junction that all its lines touch.
    keys = nodes[:, :, None] * (meetings.max() + 1) + meetings[:, None, :]
    code = pd.factorize(keys.ravel())[0]
    votes = np.bincount(code)[code].reshape(-1, 2, 2)
    return np.asarray(votes[:, 0, 1] + votes[:, 1, 0] > votes[:, 0, 0] + votes[:, 1, 1])


# Ends meet if they are within both: these metres, and this share of the median line.
_TOLERANCE_METRES, _TOLERANCE_SHARE = 0.5, 0.02
_MAIN_PIECE_SHARE = 0.95


def node_columns(table: Table, request: Request) -> tuple[str, str] | None:
    """The columns of node ids, unless they are empty or the user has excluded one."""
    excluded = {table.find(name) for name in listed(request.options, "exclude")}
    ends = table.ends(request.named)
    return None if not ends or excluded & {*ends} or table.blank(ends[0]).all() else ends


def with_lines(
    source: Source, parts: LineParts, request: Request, *, sketched: bool = False
) -> Source:
    """The source with its lines, their lengths, and nodes where they meet if it names none.

    Lines that are ``sketched`` do not follow their roads, so the table's own lengths are kept.
    """
    ends = node_columns(source.edges, request)
    if not len(parts.row):
        if ends is None:
            raise InputError(f"{source.edges.name} has no lines, and no columns of node ids")
        return source
    ground = measure(parts.lines, source, request)
    source = replace(source, crs=ground.crs, geographic=ground.geographic)
    meetings = _meetings(ground.space, tolerance := _tolerance(ground))
    order, backwards, line = chained(parts.row, *meetings.T)
    meetings = np.where(backwards[:, None], meetings[order, ::-1], meetings[order])
    # With node ids a row is one link, whatever gaps its line has.
    line = np.unique(parts.row, return_inverse=True)[1] if ends else line
    bounds = offsets_of(np.bincount(line))
    lines = ground.lines.take(order, backwards)
    lines = EdgeLines(lines.points, lines.offsets[bounds])
    lengths, rows = np.add.reduceat(ground.lengths[order], bounds[:-1]), parts.row[bounds[:-1]]
    meetings = np.column_stack([meetings[bounds[:-1], 0], meetings[bounds[1:] - 1, 1]])

    if ends is None:
        space = ground.space.take(order, backwards)
        space = EdgeLines(space.points, lines.offsets)
        source, joined = _joined(source, _Lines(lines, space, rows, meetings), tolerance, request)
        source, lengths = _with_nodes(source, joined, request), lengths[joined.line] * joined.share
    else:
        source, drawn = _with_own_nodes(source, lines, rows, meetings, ends)
        lengths = np.where(drawn, lengths[drawn.cumsum() - 1], np.nan)
    in_metres = ground.metres is not None
    return with_lengths(
        source, lengths, request, in_metres=in_metres, trusted=sketched or bool(ends)
    )


def describe_end_points(source: Source, request: Request) -> Source:
    """Links with the coordinates of their ends, and no node ids, run from the first to the last."""
    table = source.edges
    if node_columns(table, request) or (columns := table.points(request.named)) is None:
        return source
    read = [cells.numbers(table.frame[column]) for column in columns]
    for column, (values, unreadable) in zip(columns, read, strict=True):
        table.reject(unreadable | np.isinf(values), column, "which is not a coordinate")
    x, y, last_x, last_y = (values for values, _ in read)
    lines = EdgeLines.straight(np.column_stack([x, y]), np.column_stack([last_x, last_y]))
    rows = np.flatnonzero(lines.sizes)
    source = replace(
        source,
        geographic=True if "lat" in columns[1].casefold() else source.geographic,
        set_aside={**source.set_aside, **dict.fromkeys(columns, "coordinates of the ends")},
    )
    linked = with_lines(source, LineParts(lines.take(rows), rows), request, sketched=True)
    return replace(linked, directions=source.directions)


def _tolerance(ground: Ground) -> float:
    tolerance = _TOLERANCE_SHARE * float(np.median(ground.space.lengths(geographic=False)))
    return tolerance if ground.metres is None else min(tolerance, _TOLERANCE_METRES / ground.metres)


def _meetings(space: EdgeLines, tolerance: float) -> Ints:
    """The junctions at the two ends of each line."""
    ends = np.column_stack([space.offsets[:-1], space.offsets[1:] - 1])
    return junctions(space.points[ends.ravel()], tolerance).reshape(-1, 2)


class _Lines(NamedTuple):
    """Unbroken lines: as drawn, in space, their rows, and the junctions at their ends."""

    drawn: EdgeLines
    space: EdgeLines
    row: Ints
    meetings: Ints


class _Pieces(NamedTuple):
    """Those lines from junction to junction, each with the ``share`` that it is of its ``line``."""

    drawn: EdgeLines
    row: Ints
    meetings: Ints
    line: Ints
    share: Floats


def _joined(
    source: Source, lines: _Lines, tolerance: float, request: Request
) -> tuple[Source, _Pieces]:
    """The lines, cut where others join them; and the source, which notes the columns that say."""
    table = source.edges.without(map(source.edges.find, listed(request.options, "exclude")))
    named, levels, noted = level_columns(table), None, dict[str, str]()
    if given := connectors(table, lines.row, lines.space):
        (cuts, meetings), noted = given, {table.require("connectors"): "junctions"}
    else:
        if named:
            levels, noted = (
                level_codes(table, named)[lines.row],
                dict.fromkeys(named, "levels of the ends"),
            )
        marks = [name for name in map(table.find, ("layer", *OFF_GROUND_NAMES)) if name]
        layers = np.zeros(len(table), np.int64)
        for name in marks:
            unset = cells.truths(table.frame[name])[0] == 0
            values = cells.texts(table.frame[name]).mask(
                unset | ~cells.filled(table.frame[name]), ""
            )
            layers = pd.factorize(layers * len(table) + pd.factorize(values)[0])[0]
        cuts = shared_vertices(lines.space, tolerance, levels, layers[lines.row])
    line = np.sort(np.r_[np.arange(len(lines.row)), cuts.line])
    space, share = cut(lines.space, cuts), np.ones(len(line))
    if len(cuts.at):
        lengths = space.lengths(geographic=False)
        share = lengths / np.bincount(line, lengths)[line].clip(1e-300)
        share[np.bincount(line)[line] == 1] = 1.0
    if not given:
        meetings = _meetings(space, tolerance) if len(cuts.at) else lines.meetings
        if levels is not None:  # Only a line that stays on one level is cut.
            meetings = meetings * (levels.max() + 1) + levels[line]
    pieces = _Pieces(cut(lines.drawn, cuts), lines.row[line], meetings, line, share)
    return replace(source, set_aside={**source.set_aside, **noted}), pieces


def _with_nodes(source: Source, pieces: _Pieces, request: Request) -> Source:
    """A row for each piece, between nodes that are numbered from 1."""
    table, rows, meetings = source.edges, pieces.row, pieces.meetings
    n_lines = np.bincount(rows[np.diff(pieces.line, prepend=-1) > 0], minlength=len(table))
    _warn(table, n_lines == 0, "it is not a line; left out")
    problem = "its parts do not join end to end, so each is a link whose cost is unknown; split"
    _warn(table, n_lines > 1, problem)
    frame = table.frame if np.array_equal(rows, np.arange(len(table))) else table.frame.iloc[rows]
    if (split := n_lines[rows] > 1).any():
        blank = "" if table.textual else None
        totals = _totals(table, request)
        frame = frame.assign(**{name: frame[name].mask(split, blank) for name in totals})
    added = ["from_node_id", "to_node_id"]
    if len(rows) > pieces.line[-1] + 1:
        ids = id_column(table, request.named)
        added += [] if ids else ["edge_id"]
        frame = _shared_out(replace(table, frame=frame), pieces, ids, request)
    tail, head = pd.factorize(meetings.ravel())[0].reshape(-1, 2).T
    _warn_of_pieces(table, tail, head)
    return replace(
        source,
        edges=with_columns(replace(table, frame=frame), from_node_id=tail + 1, to_node_id=head + 1),
        nodes=Table(pd.DataFrame(), table.name),  # No other table knows these numbers.
        geometry=pieces.drawn,
        directions="two-way",
        added=tuple(added),
    )


def _shared_out(table: Table, pieces: _Pieces, ids: str | None, request: Request) -> pd.DataFrame:
    """The pieces' rows, each with an id of its own and its share of its line's totals."""
    is_cut, made = np.bincount(pieces.line)[pieces.line] > 1, {}
    for name in _totals(table, request):
        if label_kind(name) == "cost" and not is_speed(name):
            costs, _ = parse_costs(
                table,
                name,
                unit=request.options.get("unit"),
                missing=request.options.get("missing"),
            )
            numbers, is_text = cells.numbers(table.frame[name])
            shared = np.where(
                ~is_text,
                (numbers * pieces.share).astype(str if table.textual else object),
                np.char.mod("%.6f s", costs.values * pieces.share).astype(object),
            )
            made[name] = (
                table.frame[name]
                .astype(object)
                .mask(is_cut & (costs.values > 0), shared)
                .infer_objects()
            )
    names = (
        pd.Series(pieces.row).astype(str) if ids is None else pd.Series(table.ids(ids)).astype(str)
    )
    place = pd.Series(pieces.row).groupby(pieces.row).cumcount() + 1
    made[ids or "edge_id"] = names.mask(is_cut, names + PIECE_MARK + place.astype(str))
    return table.frame.assign(**{name: own.to_numpy() for name, own in made.items()})


def _with_own_nodes(
    source: Source, lines: EdgeLines, rows: Ints, meetings: Ints, ends: tuple[str, str]
) -> tuple[Source, Mask]:
    """The rows that are links, each line from first node to last; and which rows have one."""
    table = source.edges
    drawn = np.bincount(rows, minlength=len(table)) > 0
    # A layer may hold its nodes too, as points.
    if not (links := drawn | ~table.blank(ends[0])).all():
        table, drawn = table.take(links), drawn[links]
    nodes = table.ids(*ends).factorize()[0].reshape(2, -1).T[drawn]
    backwards = drawn_backwards(nodes, meetings)
    lines = lines.take(np.arange(len(lines)), backwards)
    _warn_if_scattered(table, ends, nodes, lines)
    sizes = np.zeros(len(table), dtype=np.int64)
    sizes[drawn] = lines.sizes
    return replace(source, edges=table, geometry=EdgeLines(lines.points, offsets_of(sizes))), drawn


def _totals(table: Table, request: Request) -> set[str]:
    """The columns whose value may be a sum over the whole of a line."""
    target, unit = request.options.get("target"), request.options.get("unit")
    found = {feature_column(table, "length", table.headers, request.named)}
    found |= {table.find(target or "")} if not is_speed(target or "", unit) else set()
    found |= {
        name
        for name in table.headers
        if {*USUAL_COSTS, "traveltime"} & {*all_words(name)} or unit_in(name) in SECONDS | METRES
    }
    return set(filter(None, [*found, *map(table.find, USUAL_COSTS)]))


def _warn(table: Table, rows: Mask, problem: str) -> None:
    if rows.any():
        message = f"{table.where(int(rows.argmax()))}: {problem}: {rows.sum():,} of {len(rows):,}"
        warn(message)


def _warn_of_pieces(table: Table, tail: Ints, head: Ints) -> None:
    sizes = np.bincount(components(tail, head, max(tail.max(), head.max()) + 1)[tail])
    if sizes.max() < _MAIN_PIECE_SHARE * len(tail):
        warn(
            f"{table.name} falls into {len(sizes):,} pieces, of which the largest has"
            f" {sizes.max():,} of the {len(tail):,} lines. Lines are joined only where they"
            " share a vertex, so snap their ends"
        )


def _warn_if_scattered(table: Table, ends: tuple[str, str], nodes: Ints, lines: EdgeLines) -> None:
    """Columns named "from" and "to" may hold the names of streets or towns."""
    tips = lines.ends()
    places = np.empty((nodes.max() + 1, 2))
    places[nodes] = tips
    apart = np.linalg.norm(places[nodes] - tips, axis=2).max(axis=1)
    if (apart > np.median(lines.lengths(geographic=False))).mean() > 1 / 4:
        warn(
            f"{table.name}: {ends[0]} and {ends[1]} are taken as node ids, but many lines that"
            f" share one do not meet; to join lines where they do, give --exclude {ends[0]}"
        )
