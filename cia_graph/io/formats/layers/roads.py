"""From a table and its lines to roads: a row for each link, between the nodes where lines meet."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints, Mask
from cia_graph.errors import InputError, warn
from cia_graph.io.formats.format import Request
from cia_graph.io.formats.layers.junctions import (
    Pieces,
    WholeLines,
    components,
    cut_at_junctions,
    end_junctions,
)
from cia_graph.io.formats.layers.lengths import (
    Ground,
    measure,
    with_columns,
    with_lengths,
)
from cia_graph.io.formats.layers.shapes import LineParts, chained
from cia_graph.io.networks.costs import COST_NAMES, is_speed, parse_costs
from cia_graph.io.networks.edges import id_column
from cia_graph.io.networks.features import feature_column
from cia_graph.io.networks.join import PIECE_MARK
from cia_graph.io.networks.labels import label_kind
from cia_graph.io.networks.source import Source, listed
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import all_words, unit_in
from cia_graph.io.tables.table import Table
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.paths import offsets_of
from cia_graph.network.units import METRES, SECONDS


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
    meetings = end_junctions(ground.space, tolerance := _tolerance(ground))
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
        source, joined = cut_at_junctions(
            source, WholeLines(lines, space, rows, meetings), tolerance, request
        )
        source, lengths = _with_nodes(source, joined, request), lengths[joined.line] * joined.share
    else:
        source, drawn = _with_named_nodes(source, lines, rows, meetings, ends)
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


def _with_nodes(source: Source, pieces: Pieces, request: Request) -> Source:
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


def _shared_out(table: Table, pieces: Pieces, ids: str | None, request: Request) -> pd.DataFrame:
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
    return table.frame.assign(**{name: values.to_numpy() for name, values in made.items()})


def _with_named_nodes(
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
        if {*COST_NAMES, "traveltime"} & {*all_words(name)} or unit_in(name) in SECONDS | METRES
    }
    return set(filter(None, [*found, *map(table.find, COST_NAMES)]))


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
