"""The directed edges that the rows of an edge table stand for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError, warn
from cia_graph.io.networks.directions import (
    BACKWARD,
    BOTH,
    FORWARD,
    UNSTATED,
    Sides,
    direction_column,
    has_reverse,
    one_side,
    paired_columns,
    stated_ways,
    without_doubles,
)
from cia_graph.io.networks.features import as_numbers
from cia_graph.io.networks.source import Source, listed
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import EDGE_ID_NAMES, ROLE_NAMES, matching
from cia_graph.io.tables.table import Table
from cia_graph.network.ids import id_index
from cia_graph.network.network import NetworkOptions


@dataclass(frozen=True, eq=False)
class Edges:
    """Directed edges. The two edges of a two-way row lie side by side.

    Attributes:
        table: The edge table, with each edge's row, and its own side of each pair of columns.
        row: The position of each edge's row in the table as it was given.
        ids: Each edge's id; or "from:to:key", where there are keys; or its row's position.
        node_ids: The distinct node ids.
        tail: The position of each edge's first node.
        head: The position of each edge's last node.
        two_way: Whether the edge's row runs both ways.
        backwards: Whether the edge runs from its row's last node to its first.
        roles: The columns that gave the above, by role.
        sides: The pairs of columns that were given, one for each direction.
        direction: The column that was looked at for one-way rows.
    """

    table: Table
    row: Ints
    ids: pd.Index
    node_ids: pd.Index
    tail: Ints
    head: Ints
    two_way: Mask
    backwards: Mask
    roles: Mapping[str, str]
    sides: Sides
    direction: str | None

    def describe(self, edge: int) -> str:
        """An edge, for a message."""
        return f"{self.node_ids[self.tail[edge]]} -> {self.node_ids[self.head[edge]]}"


@dataclass(frozen=True, eq=False)
class _EdgeRows:
    """The rows that are kept of a source's edge table, with their ends as they are written."""

    source: Source
    kept: Ints
    table: Table
    named: Mapping[str, str]
    tail: Ints
    head: Ints

    def mark(self) -> Floats | None:
        """A number that the two directions of one road share, and two roads do not."""
        if self.source.geometry is not None:
            lines = self.source.geometry.take(self.kept)
            total = np.bincount(lines.owner, lines.points @ (1.0, np.pi), len(lines))
            return np.asarray(np.round(total / np.maximum(lines.sizes, 1), 6))
        if column := self.table.role("length", self.named):
            lengths = as_numbers(self.table.frame[column])
            return np.asarray(np.round(np.log(np.where(lengths > 0, lengths, np.nan)), 2))
        return None


def edge_roles(table: Table, named: Mapping[str, str]) -> dict[str, str]:
    """The columns that say which edge a row is."""
    if (ends := table.ends(named)) is None:
        is_timed = any(matching(table.headers, name) for name in ("time", *ROLE_NAMES["time"]))
        otherwise = (
            ". If it holds records, give it beside a network, as --observations, --journeys or"
            " --traces"
        )
        raise InputError(
            f"{table.name}: cannot tell which columns hold each edge's ends among"
            f" {table.listing()}; name them with --column from=NAME --column to=NAME, or their"
            " coordinates with origin_x, origin_y, destination_x and destination_y"
            f"{otherwise if is_timed else ''}"
        )
    if not len(table):
        raise InputError(f"{table.name} has no edges")
    roles = {"from": ends[0], "to": ends[1]}
    roles |= {role: name for role in ("key", "directed") if (name := table.role(role, named))}
    return roles | ({"id": name} if (name := id_column(table, named)) else {})


def id_column(table: Table, named: Mapping[str, str]) -> str | None:
    """The column of edges' ids. One such as ``tmc`` or ``way_id`` must tell every row apart."""
    if column := table.find(named.get("id", "")):
        return column
    if (column := table.first_of(EDGE_ID_NAMES)) and not table.blank(column).all():
        return column
    if table.role("key", named):
        return None
    others = filter(None, (table.first_of([name]) for name in ROLE_NAMES["id"]))
    return next((name for name in others if _tells_rows_apart(table, name)), None)


def _tells_rows_apart(table: Table, column: str) -> bool:
    texts = cells.coded(table.frame[column])[1]
    return len(texts) == len(table) and all(text and text[0] != "[" for text in texts)


def directed_edges(
    source: Source, kept: Ints, named: Mapping[str, str], options: NetworkOptions
) -> Edges:
    """The edges of the rows ``kept``: one for each way that a row runs."""
    table = source.edges if len(kept) == len(source.edges) else source.edges.take(kept)
    roles = edge_roles(table, named)
    ids = table.ids(roles["from"], roles["to"])
    row_by_row = ids.take(np.arange(len(ids)).reshape(2, -1).T.ravel())
    codes, node_ids = row_by_row.factorize(sort=ids.dtype == np.int64)
    tail, head = codes.astype(np.int64).reshape(-1, 2).T

    sides = {} if source.directions == "listed" else paired_columns(table.headers)
    sides = {name: pair for name, pair in sides.items() if not {*pair} & {*roles.values()}}
    ways = _ways(_EdgeRows(source, kept, table, named, tail, head), roles, sides, options)
    ways[(ways == BOTH) & (tail == head)] = FORWARD
    row, side = np.nonzero(np.column_stack([ways & FORWARD, ways & BACKWARD]))
    if not len(row):
        raise InputError(f"{table.name} has no edges: every row is closed in both directions")
    backwards = side == 1
    tail, head = np.where(backwards, [head[row], tail[row]], [tail[row], head[row]])
    touched = np.bincount(np.append(tail, head), minlength=len(node_ids)) > 0
    position = np.cumsum(touched) - 1
    return Edges(
        table=one_side(table if (ways == FORWARD).all() else table.take(row), sides, backwards),
        row=kept[row],
        ids=_row_ids(table, roles, ids).take(row),
        node_ids=node_ids[touched],
        tail=position[tail],
        head=position[head],
        two_way=ways[row] == BOTH,
        backwards=backwards,
        roles=roles,
        sides=sides,
        direction=_direction_column(table, named, options)[1] or None,
    )


def _ways(rows: _EdgeRows, roles: Mapping[str, str], sides: Sides, options: NetworkOptions) -> Ints:
    """Which ways each row runs, from all that its format and its columns say."""
    source, table = rows.source, rows.table
    if options.get("undirected"):
        ways = np.full(len(table), BOTH)
    else:
        directed = np.full(len(table), np.nan)
        if "directed" in roles:
            directed = table.flags(roles["directed"])
        ways = _stated(rows, directed == 0, options)
        ways[(directed == 1) & np.isin(ways, (BOTH, UNSTATED))] = FORWARD
        ways[(directed == 0) & (ways == UNSTATED)] = BOTH
        unstated = ways == UNSTATED
        # "lanes:forward" beside "lanes" is a detail of some rows, and says nothing of the rest.
        paired = [pair for name, pair in sides.items() if name == pair[0] or not table.find(name)]
        ways[unstated] = BOTH if paired or source.directions == "two-way" else FORWARD
        if not paired and (ways == BOTH).any():
            single = without_doubles(
                ways, rows.tail, rows.head, rows.mark, stated=not unstated.any()
            )
            ways = np.where(directed == 0, ways, single)
        if source.ways is None:
            _warn_of_assumptions(rows, unstated & (ways == BOTH), paired)
    if source.ways is not None:
        forward, backward = (way[rows.kept] for way in source.ways)
        possible = FORWARD * forward + BACKWARD * backward
        ways = np.where(ways & possible, ways & possible, possible)
    return ways


def _direction_column(
    table: Table, named: Mapping[str, str], options: NetworkOptions
) -> tuple[str, str]:
    return direction_column(table, named, {table.find(n) or "" for n in listed(options, "exclude")})


def _stated(rows: _EdgeRows, undirected: Mask, options: NetworkOptions) -> Ints:
    """What a one-way or direction column says of each row."""
    table, nothing = rows.table, np.full(len(rows.table), UNSTATED)
    role, column = _direction_column(table, rows.named, options)
    if not column:
        return nothing
    if rows.source.directions == "listed":
        one_way = undirected & (cells.truths(table.frame[column])[0] == 1)
        if role == "oneway" and one_way.any():
            message = f"{table.name} is undirected, so {column} cannot be obeyed"
            warn(f"{message} on {one_way.sum():,} edges")
        return nothing
    strict = role in rows.named or (role == "oneway" and rows.source.ways is None)
    if (ways := stated_ways(table, role, column, strict=strict)) is None:
        return nothing
    # Where each backward row is the reverse of a forward one, its ends are turned already.
    backward = ways == BACKWARD
    if role == "direction" and role not in rows.named and backward.any() and BOTH not in ways:
        turned = has_reverse(rows.tail, rows.head, backward, ways == FORWARD, None)
        if (turned == backward).all():
            ways[backward] = FORWARD
    return ways


def _warn_of_assumptions(rows: _EdgeRows, assumed: Mask, pairs: list[tuple[str, str]]) -> None:
    """Say which rows are taken as two-way with nothing to show that they are."""
    table, cause = rows.table, "no direction is given"
    if pairs:
        given = [[cells.filled(table.frame[name]) for name in pair] for pair in pairs]
        forward, backward = np.any(given, axis=0)
        assumed, cause = assumed & (forward != backward), "one direction has no values"
    if assumed.any():
        warn(
            f"{table.name}: {cause} on {assumed.sum():,} of {len(table):,} {table.row_word}s, which"
            " are taken as two-way; name a one-way column with --column oneway=NAME"
        )


def _row_ids(table: Table, roles: Mapping[str, str], ends: pd.Index) -> pd.Index:
    if "id" in roles:
        return table.ids(roles["id"])
    if "key" not in roles:
        return pd.Index(np.arange(len(table)))
    parts = ends[: len(table)], ends[len(table) :], cells.texts(table.frame[roles["key"]])
    return id_index(f"{tail}:{head}:{key}" for tail, head, key in zip(*parts, strict=True))
