"""Where lines with no node ids join: on one level, at their ends or at vertices that they share."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.io.formats.format import Request
from cia_graph.io.networks.source import Source, listed
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import OFF_GROUND_NAMES, letters
from cia_graph.io.tables.table import Table
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.paths import offsets_of, ranges

_LEVEL = "z|zlev|zlevel|zlvl|lev|level|lvl|elev|layer|levelcode|lvlco|gradeseparation|nodelevel"
_SIDES = [("f", "t"), ("from", "to"), ("frm", "to"), ("start", "end"), ("ref", "nref"), ("a", "b")]
_SIDES += [("begin", "end"), ("source", "target"), ("fr", "to")]
# More distinct values than this are heights in metres, which two lines may round differently.
_MOST_LEVELS = 30


class Cuts(NamedTuple):
    """Places on lines, in order. ``at`` counts all the lines' points: 2.5 is between two."""

    line: Ints
    at: Floats


def level_columns(table: Table) -> tuple[str, str] | None:
    """The columns with the level of each line's first end and of its last, as F_ZLEV and T_ZLEV."""
    spelt = {letters(name): name for name in table.headers}
    for first, last in _SIDES:
        for text, name in spelt.items():
            found = re.fullmatch(f"{first}({_LEVEL})|({_LEVEL}){first}", text)
            other = found and spelt.get(f"{last}{found[1]}" if found[1] else f"{found[2]}{last}")
            if other and not (cells.numbers(table.frame[name])[0] % 1 > 0).any():
                is_few = len(cells.coded(table.frame[name])[1]) <= _MOST_LEVELS
                return (name, other) if is_few else None
    return None


def level_codes(table: Table, columns: tuple[str, ...]) -> Ints:
    """A code for the level in each row (and column). A blank is the ground, as 0 is."""
    texts = pd.concat([cells.texts(table.frame[name]) for name in columns])
    values, is_text = cells.numbers(texts)
    levels = np.where(is_text, texts.to_numpy(), np.nan_to_num(values).astype(object))
    return np.asarray(pd.factorize(levels)[0].reshape(len(columns), -1).T)


def shared_vertices(space: EdgeLines, tolerance: float, levels: Ints | None, layers: Ints) -> Cuts:
    """The inner vertices at which a line meets another.

    Args:
        space: The lines, where distances are Euclidean.
        tolerance: How near to such a vertex another line must end.
        levels: The level of each line's two ends, if the map has them.
        layers: A code for each line. Where both run on, only those with the same one join.
    """
    ends = np.column_stack([space.offsets[:-1], space.offsets[1:] - 1]).ravel()
    inner, owner = np.setdiff1d(np.arange(len(space.points)), ends, True), space.owner
    points, line_ends = space.points[inner], space.points[ends].reshape(len(space), 2, -1)
    clear = (
        np.linalg.norm(line_ends[owner[inner]] - points[:, None], axis=2).min(axis=1) > tolerance
    )
    if not len(inner := inner[clear]):
        return Cuts(inner, inner.astype(float))
    # Each level lies further from the next than the tolerance. A ramp's middle is on none.
    height = np.zeros((len(space), 2)) if levels is None else levels * (2 * tolerance + 1)
    middle = np.where(height[:, 0] == height[:, 1], height[:, 0], -(2 * tolerance + 1))
    tree = cKDTree(np.column_stack([space.points[ends], height.ravel()]), balanced_tree=False)
    asked = np.column_stack([space.points[inner], middle[owner[inner]]])
    gap, end = tree.query(asked, distance_upper_bound=np.nextafter(tolerance, np.inf))
    near = pd.DataFrame({"at": inner, "line": owner[inner], "end": end, "gap": gap})
    near = near[np.isfinite(gap)].sort_values("gap", kind="stable")
    at = near.drop_duplicates(["line", "end"])["at"].to_numpy()
    if levels is None:  # A map with levels has an end at every junction.
        at = np.union1d(at, inner[_are_forks(space, layers[owner], inner)])
    at = np.sort(at)
    # Where the parts of a multi-line were joined, the vertex is there twice.
    apart = np.linalg.norm(np.diff(space.points[at], axis=0), axis=1) > tolerance
    at = at[np.r_[True, apart | (np.diff(owner[at]) != 0)][: len(at)]]
    return Cuts(owner[at], at.astype(float))


def _are_forks(space: EdgeLines, layers: Ints, inner: Ints) -> Mask:
    """Which vertices lead three ways or more. A road that is drawn twice leads only two."""
    place = pd.util.hash_pandas_object(pd.DataFrame(space.points).assign(on=layers), index=False)
    place = pd.factorize(place)[0]
    shared = inner[np.bincount(place[inner], minlength=len(place))[place[inner]] > 1]
    here, there = np.tile(place[shared], 2), place[np.r_[shared - 1, shared + 1]]
    ways = np.unique(np.column_stack([here, there])[here != there], axis=0)
    return np.asarray(np.bincount(ways[:, 0], minlength=len(place))[place[inner]] > 2)


def connectors(table: Table, rows: Ints, space: EdgeLines) -> tuple[Cuts, Ints] | None:
    """Overture's connectors: the inner ones' places, and the two nodes of each piece between."""
    if (column := table.first_of(["connectors"])) is None or len(np.unique(rows)) < len(rows):
        return None
    steps = np.linalg.norm(np.diff(space.points, axis=0, prepend=space.points[:1]), axis=1)
    so_far, cuts, nodes = np.cumsum(steps), list[tuple[int, float]](), list[object]()
    for line, cell in enumerate(table.frame[column].to_numpy(dtype=object)[rows]):
        try:
            listed = [] if cell is None or cell is np.nan else cells.parsed(cell)
            named = {
                round(float(connector["at"]), 9): str(connector["connector_id"])
                for connector in listed
            }
            if not all(0 <= at <= 1 for at in named):
                raise ValueError
        except (
            ValueError,
            SyntaxError,
            TypeError,
            LookupError,
            RecursionError,
            MemoryError,
        ) as error:
            raise InputError(
                f"{table.cell(rows[line], column)}, which is not a list of Overture's connectors;"
                f" have the column ignored with --exclude {column}"
            ) from error
        stops = sorted(({0.0: f"{line} start", 1.0: f"{line} end"} | named).items())
        vertices = np.arange(*space.offsets[line : line + 2])
        metres = [
            (1 - at) * so_far[vertices[0]] + at * so_far[vertices[-1]] for at, _ in stops[1:-1]
        ]
        cuts += [(line, at) for at in np.interp(metres, so_far[vertices], vertices).round(6)]
        nodes += [name for _, name in stops for _ in range(2)][1:-1]
    line_of, at = np.array(cuts).reshape(-1, 2).T
    return Cuts(line_of.astype(np.int64), at), pd.factorize(np.array(nodes))[0].reshape(-1, 2)


def cut(lines: EdgeLines, cuts: Cuts) -> EdgeLines:
    """The pieces of the lines, in order."""
    if not len(cuts.at):
        return lines
    first, last = (
        np.sort(np.r_[end, cuts.at]) for end in (lines.offsets[:-1], lines.offsets[1:] - 1)
    )
    low = np.floor(first).astype(np.int64)
    sizes = np.maximum(np.ceil(last).astype(np.int64) - low + 1, 2)
    at = ranges(low, sizes).clip(np.repeat(first, sizes), np.repeat(last, sizes))
    every = np.arange(len(lines.points))
    points = np.column_stack([np.interp(at, every, axis) for axis in lines.points.T])
    return replace(lines, points=points, offsets=offsets_of(sizes))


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


def end_junctions(space: EdgeLines, tolerance: float) -> Ints:
    """The junctions at the two ends of each line."""
    ends = np.column_stack([space.offsets[:-1], space.offsets[1:] - 1])
    return junctions(space.points[ends.ravel()], tolerance).reshape(-1, 2)


class WholeLines(NamedTuple):
    """Unbroken lines: as drawn, in space, their rows, and the junctions at their ends."""

    drawn: EdgeLines
    space: EdgeLines
    row: Ints
    meetings: Ints


class Pieces(NamedTuple):
    """Those lines from junction to junction, each with the ``share`` that it is of its ``line``."""

    drawn: EdgeLines
    row: Ints
    meetings: Ints
    line: Ints
    share: Floats


def cut_at_junctions(
    source: Source, lines: WholeLines, tolerance: float, request: Request
) -> tuple[Source, Pieces]:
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
        meetings = end_junctions(space, tolerance) if len(cuts.at) else lines.meetings
        if levels is not None:  # Only a line that stays on one level is cut.
            meetings = meetings * (levels.max() + 1) + levels[line]
    pieces = Pieces(cut(lines.drawn, cuts), lines.row[line], meetings, line, share)
    return replace(source, set_aside={**source.set_aside, **noted}), pieces
