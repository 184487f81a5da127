"""Which edges a table's rows are about: the one matcher for labels, readings, journeys and paths.

``EdgeFinder`` looks edges up by id or by ends, and ``LinkColumns`` uses it on a table's columns.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.io.networks.directions import (
    BACKWARD,
    BOTH,
    FORWARD,
    UNREADABLE,
    measured_direction,
    worded_ways,
)
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import EDGE_ID_NAMES, ROLE_NAMES, letters
from cia_graph.io.tables.table import Table
from cia_graph.network.ids import IdFinder, parse_id, parse_ids
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths, offsets_of, ranges

# An id with its direction after it, as HERE's 101F and 101T are, or with a sign before it.
_DIRECTED_ID = (
    r"(?i)^(?:(?P<sign>[-+])(?P<signed>\d+)"
    r"|(?P<id>.+?)[-_:. ]?(?P<mark>[ft+-]|ab|ba|ft|tf|fwd|bwd|forward|backward))$"
)
# Enough rows to tell which of several columns holds the network's ids.
_SAMPLE = 200
# Line 7, if it is cut at a junction, becomes the edges 7~1 and 7~2.
PIECE_MARK = "~"


class EdgeGroups:
    """The edges that have each value of a key, such as an id or a pair of ends."""

    def __init__(self, keys: Ints, preference: Floats | None = None) -> None:
        self._edges = np.lexsort((keys,) if preference is None else (preference, keys))
        distinct, self._starts, sizes = np.unique(
            keys[self._edges], return_index=True, return_counts=True
        )
        self._keys = pd.Index(distinct)
        # The last entries are for a key that no edge has.
        self._sizes, self._firsts = np.append(sizes, 0), np.append(self._edges[self._starts], -1)

    def first(self, keys: Ints) -> Ints:
        """The preferred edge with each key, or -1."""
        return np.asarray(self._firsts[self._keys.get_indexer(keys)])

    def all(self, keys: Ints) -> Paths:
        """Every edge with each key, as one run a key."""
        groups = self._keys.get_indexer(keys)
        sizes = self._sizes[groups]
        return Paths(self._edges[ranges(self._starts[groups], sizes)], offsets_of(sizes), sizes > 0)


class EdgeFinder:
    """Finds a network's edges by id or by ends. Several edges may have the same of either.

    An id is handled as its code, which is its position among the distinct ids, or -1. ``keys``
    tell parallel edges apart, for a network whose ids are not "from:to:key".
    """

    def __init__(self, network: Network, keys: pd.Series | None = None) -> None:
        self.network, self._keys = network, keys
        self.id_codes, distinct = network.edge_ids.factorize()
        self._edge_ids, self._node_ids = IdFinder(distinct), IdFinder(network.node_ids)

    @cached_property
    def has_ids(self) -> bool:
        """Whether the edges have ids of their own, and not just the numbers of their rows."""
        return not np.array_equal(self.network.edge_ids, self.id_codes)

    @cached_property
    def uncut(self) -> EdgeFinder | None:
        """A finder by the ids that lines had before they were cut; None if none was."""
        ids = self.network.edge_ids
        if ids.dtype.kind in "iu" or PIECE_MARK not in "".join(map(str, ids)):
            return None
        lines = parse_ids(str(id_).partition(PIECE_MARK)[0] for id_ in ids)
        return EdgeFinder(replace(self.network, edge_ids=lines))

    def by_line(self, ids: pd.Series | np.ndarray) -> EdgeFinder | None:
        """That finder, if these ids are of whole lines and not of their pieces."""
        return (
            None
            if self.uncut is None or PIECE_MARK in "".join(map(str, pd.unique(ids)))
            else self.uncut
        )

    @cached_property
    def shares(self) -> Floats:
        """Each edge's share of the length of those with its id and its direction."""
        length = self.network.features["length"].to_numpy(dtype=float)
        way = 2 * self.id_codes + self.backwards
        return np.asarray(
            np.nan_to_num(length / np.bincount(way, length)[way].clip(1e-300), nan=1.0)
        )

    def codes(self, ids: pd.Series | np.ndarray) -> Ints:
        """The code of each edge id."""
        return _positions(self._edge_ids, ids)

    def directed_codes(self, ids: pd.Series | np.ndarray) -> tuple[Ints, Ints | None]:
        """The same for ids that may hold a direction; and each one's way, if any does."""
        codes = self.codes(ids)
        if not (lost := np.flatnonzero(codes < 0)).size:
            return codes, None
        place, texts = cells.coded(pd.Series(np.asarray(ids)[lost]))
        parts = pd.Series(texts, dtype=object).str.extract(_DIRECTED_ID)
        codes[lost] = self.codes(parts["id"].where(parts["sign"].isna(), parts["signed"]))[place]
        if not (marked := codes[lost] >= 0).any():
            return codes, None
        is_negative = (parts["sign"] == "-").to_numpy()[place]
        # Beside -101, a plain 101 is the other direction, and not both.
        ways = np.full(len(codes), FORWARD if (is_negative & marked).any() else BOTH)
        ways[lost] = worded_ways(parts["mark"].where(parts["sign"].isna(), parts["sign"]))[place]
        return codes, ways

    def nodes(self, ids: pd.Series | np.ndarray) -> Ints:
        """The position of each node, or -1."""
        return _positions(self._node_ids, ids)

    def key(self, first: Ints, node: Ints) -> Ints:
        """One number for a node or a code, and a node; -1 if either is missing."""
        return np.where((first < 0) | (node < 0), -1, first * self.network.n_nodes + node)

    def are_two_way(self, found: Paths) -> Mask:
        """Which runs of edges are exactly an edge and its reverse."""
        tail, head, two_way = self.network.tail, self.network.head, found.lengths == 2
        there, back = (found.edges[found.offsets[:-1][two_way] + step] for step in (0, 1))
        opposite = (tail[there] == head[back]) & (head[there] == tail[back])
        two_way[two_way] = opposite & (tail[there] != head[there])
        return np.asarray(two_way)

    @cached_property
    def backwards(self) -> Mask:
        """Which edges run against their link: as its table said, or the second of a road's two."""
        known = self.network.backwards
        backwards = np.zeros(self.network.n_edges, dtype=bool) if known is None else known.copy()
        links = self.by_id.all(np.arange(self.id_codes.max() + 1))
        unstated = self.are_two_way(links) & (_count(links, backwards[links.edges]) == 0)
        backwards[links.edges[links.offsets[1:][unstated] - 1]] = True
        return backwards

    @cached_property
    def parallel_keys(self) -> tuple[Ints, IdFinder] | None:
        """A code for each edge's key, and a finder of those codes; None if edges have no keys."""
        if (keys := self._keys) is None:
            parts = [str(id_).split(":") for id_ in self.network.edge_ids]
            if min(map(len, parts)) < 3:
                return None
            keys = pd.Series([part[-1] for part in parts])
        codes, texts = cells.coded(keys)
        merged, distinct = pd.Index([parse_id(text) for text in texts], dtype=object).factorize()
        return merged[codes], IdFinder(distinct)

    @cached_property
    def by_id(self) -> EdgeGroups:
        """Edges by their id's code."""
        return EdgeGroups(self.id_codes)

    @cached_property
    def by_id_and_tail(self) -> EdgeGroups:
        """Edges by the ``key`` of their id's code and their first node."""
        return EdgeGroups(self.key(self.id_codes, self.network.tail))

    @cached_property
    def by_ends(self) -> EdgeGroups:
        """Edges by the ``key`` of their ends. Of parallel ones, the shortest usable is first."""
        network = self.network
        length = np.asarray(network.features.get("length", np.zeros(network.n_edges)), dtype=float)
        if network.usable is not None:
            length = np.where(network.usable, np.nan_to_num(length), np.inf)
        return EdgeGroups(self.key(network.tail, network.head), length)

    def between(self, tails: Ints, heads: Ints, codes: Ints | None) -> tuple[Paths, Mask]:
        """The edges with each pair of ends, or those with the id too; and where none has the id."""
        found = self.by_ends.all(self.key(tails, heads))
        if codes is None:
            return found, np.zeros(len(found), dtype=bool)
        agree = self.id_codes[found.edges] == codes[found.rows]
        other = found.found & (_count(found, agree) == 0)
        return only(found, agree | other[found.rows]), other


@dataclass(frozen=True, eq=False)
class Match:
    """What each row of a table is about.

    Attributes:
        edges: The edges that it fits.
        two_way: Whether those are the directions or the pieces of one road, named by its id.
        one_way: Whether it says which direction it is about.
        stale: Whether its id is not that of the edges between its ends.
        shares: If the rows name lines that were cut, each edge's share of its line's total.
    """

    edges: Paths
    two_way: Mask
    one_way: Mask
    stale: Mask
    shares: Floats | None = None


@dataclass(frozen=True)
class LinkColumns:
    """The columns that name a row's edge. Where there are both, the ends overrule the id."""

    id: str | None
    ends: tuple[str, str] | None
    key: str | None
    direction: str | None

    @classmethod
    def find(
        cls, table: Table, finder: EdgeFinder, named: Mapping[str, str], *, numbered: bool = False
    ) -> LinkColumns:
        """The columns of a table. If its rows may be ``numbered``, a bare "id" is tried last."""
        ends, id_ = table.ends(named), table.find(named.get("id", ""))
        if id_ is None:
            names = sorted(ROLE_NAMES["id"], key=lambda name: numbered and name == "id")
            by_name = [*dict.fromkeys(filter(None, (table.first_of([name]) for name in names)))]
            sample = table.frame.iloc[:: max(1, len(table) // _SAMPLE)]
            fitting = (
                c for c in by_name if (finder.directed_codes(sample[c])[0] >= 0).mean() > 0.5
            )
            if ends:  # Beside them, a column called only "id" may well number the measurements.
                by_name = [column for column in by_name if letters(column) != "id"]
                id_ = next(fitting, None) or table.first_of([n for n in EDGE_ID_NAMES if n != "id"])
            elif by_name:
                id_ = next(fitting, by_name[0]) if len(by_name) > 1 else by_name[0]
        return cls(id_, ends, table.role("key", named), measured_direction(table, named))

    @property
    def roles(self) -> dict[str, str]:
        """The columns, by role."""
        first, last = self.ends or (None, None)
        found = {"id": self.id, "from": first, "to": last, "key": self.key}
        return {
            role: name for role, name in (found | {"direction": self.direction}).items() if name
        }

    def describe(self, table: Table, row: int) -> str:
        """A row's edge as it is written, for a message."""
        ids = (str(table.frame[name].iloc[row]) or "''" for name in self.ends or [self.id])
        return f"{table.where(row)}: edge {' -> '.join(ids)}"

    def match(self, table: Table, finder: EdgeFinder, *, reverse: bool = False) -> Match:
        """The edges of each row; or with ``reverse``, those from its last node to its first."""
        if self.ends is None:
            if (lines := finder.by_line(table.frame[self.id])) is None:
                return self._by_id(table, finder)
            whole = self._by_id(table, lines)
            return replace(whole, two_way=whole.edges.found, shares=lines.shares)
        tail, head = (finder.nodes(table.frame[end]) for end in self.ends)
        one_way, no_row = np.zeros((2, len(table)), dtype=bool)
        turn = no_row
        if self.direction:
            ways = worded_ways(table.frame[self.direction])
            one_way, turn = np.isin(ways, (FORWARD, BACKWARD)), _unturned(finder, tail, head, ways)
        tail, head = np.where(turn != reverse, [head, tail], [tail, head])
        codes = finder.directed_codes(table.frame[self.id])[0] if self.id else None
        found, stale = finder.between(tail, head, codes)
        if self.key and (keys := finder.parallel_keys):
            wanted, blank = _positions(keys[1], table.frame[self.key]), table.blank(self.key)
            found = only(found, (keys[0][found.edges] == wanted[found.rows]) | blank[found.rows])
        if self.id and stale.any():
            stale &= finder.has_ids & ~table.blank(self.id)
        return Match(found, no_row, one_way, stale)

    def _by_id(self, table: Table, finder: EdgeFinder) -> Match:
        ids, no_row = table.frame[self.id], np.zeros(len(table), dtype=bool)
        codes, ways = finder.directed_codes(ids)
        in_the_id = ways is not None
        if self.direction and not in_the_id:
            if (lost := codes < 0).any():  # The network's ids may be those with the direction in.
                marks = cells.texts(table.frame[self.direction][lost])
                codes[lost] = finder.codes(cells.texts(ids[lost]) + marks)
            ways = np.where(lost, BOTH, self._ways(table, finder, codes))
        found = finder.by_id.all(codes)
        if ways is None:
            return Match(found, finder.are_two_way(found), no_row, no_row)
        opposed = ways[found.rows] == np.where(finder.backwards[found.edges], FORWARD, BACKWARD)
        # A one-way link's ends may have been turned already. If all its rows agree, they are its.
        exact = (found.lengths > 1) | in_the_id | _on_both(codes, ways == FORWARD, ways == BACKWARD)
        one_way = found.found & np.isin(ways, (FORWARD, BACKWARD))
        found = only(found, ~(opposed & exact[found.rows]))
        return Match(found, finder.are_two_way(found), one_way, no_row)

    def _ways(self, table: Table, finder: EdgeFinder, codes: Ints) -> Ints:
        """What the column of directions says, refusing it where two directions would be pooled."""
        column = table.frame[self.direction]
        ways = worded_ways(column)
        # A link with rows of both 0 and 1 has two directions, which these do not name.
        unclear = _on_both(codes, ways == BOTH, np.isin(ways, (FORWARD, BACKWARD)))
        if (unread := (ways == UNREADABLE) & (codes >= 0)).any():
            words = pd.Series(cells.coded(column)[0]).groupby(codes).transform("nunique").to_numpy()
            unclear |= unread & ((words > 1) | finder.are_two_way(finder.by_id.all(codes)))
        problem = "which does not say which way along the road; write AB or BA, or give both ends"
        table.reject(unclear, self.direction or "", problem)
        return ways


def count_before(flags: Mask, offsets: Ints) -> Ints:
    """How many flags are set before each offset: the offsets of the runs once the rest are gone."""
    return np.append(0, np.cumsum(flags))[offsets]


def only(found: Paths, entries: Mask) -> Paths:
    """The runs of edges, with just these of their entries."""
    offsets = count_before(entries, found.offsets)
    return Paths(found.edges[entries], offsets, np.diff(offsets) > 0)


def _count(found: Paths, entries: Mask) -> Ints:
    return np.diff(count_before(entries, found.offsets))


def _on_both(links: Ints, some: Mask, others: Mask) -> Mask:
    """The rows of the links that have rows of both kinds."""
    return np.isin(links, links[some]) & np.isin(links, links[others]) & (links >= 0)


def _unturned(finder: EdgeFinder, tail: Ints, head: Ints, ways: Ints) -> Mask:
    """The backward rows whose ends are still their link's, and so not in the order of travel."""
    there, back = finder.key(tail, head), finder.key(head, tail)
    backwards, forward_rows = np.append(finder.backwards, False), there[ways == FORWARD]
    as_drawn = backwards[finder.by_ends.first(back)] & ~backwards[finder.by_ends.first(there)]
    as_drawn = np.isin(there, forward_rows) | (as_drawn & ~np.isin(back, forward_rows))
    return np.asarray(as_drawn & (ways == BACKWARD))


def _positions(finder: IdFinder, ids: pd.Series | np.ndarray) -> Ints:
    """Each id is looked for as it is written, and then as the number that it spells."""
    codes, distinct = pd.factorize(ids)
    found = finder.positions(distinct)
    if (lost := np.flatnonzero(found < 0)).size:
        found[lost] = finder.positions([parse_id(str(id_).strip()) for id_ in distinct[lost]])
    return np.asarray(np.append(found, -1)[codes])
