"""From the ids in a table's rows to the network's nodes and edges."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.io.networks.directions import BACKWARD, FORWARD, stated_ways
from cia_graph.io.records.columns import find_column, find_ends
from cia_graph.io.records.screening import Screening, cell_of
from cia_graph.io.tables import cells
from cia_graph.io.tables.cells import split_ids
from cia_graph.io.tables.columns import letters
from cia_graph.io.tables.table import Table
from cia_graph.network.ids import IdFinder, parse_id
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths, offsets_of, ranges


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

    An id is handled as its code, which is its position among the distinct ids, or -1.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.id_codes, distinct = network.edge_ids.factorize()
        self._edge_ids, self._node_ids = IdFinder(distinct), IdFinder(network.node_ids)

    @property
    def has_ids(self) -> bool:
        """Whether the edges have ids of their own, and not just the numbers of their rows."""
        return not np.array_equal(self.network.edge_ids, self.id_codes)

    def codes(self, ids: pd.Series | np.ndarray) -> Ints:
        """The code of each edge id."""
        return _positions(self._edge_ids, ids)

    def nodes(self, ids: pd.Series | np.ndarray) -> Ints:
        """The position of each node, or -1."""
        return _positions(self._node_ids, ids)

    def key(self, first: Ints, node: Ints) -> Ints:
        """One number for a node or a code, and a node; -1 if either is missing."""
        return np.where((first < 0) | (node < 0), -1, first * self.network.n_nodes + node)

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


def count_before(flags: Mask, offsets: Ints) -> Ints:
    """How many flags are set before each offset: the offsets of the runs once the rest are gone."""
    return np.append(0, np.cumsum(flags))[offsets]


def _positions(finder: IdFinder, ids: pd.Series | np.ndarray) -> Ints:
    """Each id is looked for as it is written, and then as the number that it spells."""
    codes, distinct = pd.factorize(ids)
    found = finder.positions(distinct)
    if (lost := np.flatnonzero(found < 0)).size:
        found[lost] = finder.positions([parse_id(str(id_).strip()) for id_ in distinct[lost]])
    return np.asarray(np.append(found, -1)[codes])


@dataclass(frozen=True)
class LinkColumns:
    """The columns that name a reading's edge. Where there are both, the ends overrule the id."""

    id: str | None
    ends: tuple[str, str] | None
    key: str | None
    direction: str | None

    @classmethod
    def find(cls, table: Table, named: Mapping[str, str]) -> LinkColumns:
        """The columns of a table."""
        id_, key, direction = (find_column(table, r, named) for r in ("id", "key", "direction"))
        if (ends := find_ends(table, named)) is None and id_ is None:
            raise InputError(
                f"{table.name} needs a column edge, or source and target; beside the time it has"
                f" {table.listing() or 'none'}. Name the edge's id with --column id=NAME"
            )
        return cls(id_, ends, key, direction)

    @property
    def names(self) -> tuple[str, ...]:
        """All the columns."""
        return tuple(filter(None, (self.id, *(self.ends or ()), self.key, self.direction)))

    def match(self, table: Table, finder: EdgeFinder, screening: Screening, kept: Mask) -> Paths:
        """The edges of each row: one, or both directions of a two-way road named by its id."""
        if self.ends:
            found = self._by_ends(table, finder, screening)
            clear, remedy = found.lengths == 1, "an edge id or a key"
        else:
            found = self._by_id(table, finder)
            clear, remedy = (found.lengths == 1) | _are_two_way(found, finder), "both ends"

        def edge_of(row: int) -> str:
            ids = (str(table.frame[name].iloc[row]) or "''" for name in self.ends or [self.id])
            return f"{table.where(row)}: edge {' -> '.join(ids)}"

        def unknown(row: int) -> str:
            return f"{edge_of(row)} is not in {finder.network.name}"

        def unclear(row: int) -> str:
            return f"{edge_of(row)} is any of {found.lengths[row]}; tell them apart by {remedy}"

        screening.set_aside(kept, ~found.found, "for an unknown edge", unknown)
        screening.set_aside(kept, ~clear, "for fitting several edges", unclear)
        return found

    def _by_id(self, table: Table, finder: EdgeFinder) -> Paths:
        found = finder.by_id.all(finder.codes(table.frame[self.id]))
        if self.direction is None or not (two_way := _are_two_way(found, finder)).any():
            return found
        ways = stated_ways(table, "direction", self.direction, strict=False)
        if ways is None:
            raise InputError(
                f"{table.name}: {self.direction} does not say which way along a two-way road; write"
                " AB or BA, or give both ends"
            )
        rows = found.rows
        is_first = np.arange(len(rows)) == found.offsets[rows]
        return _narrowed(
            found, two_way[rows] & (ways[rows] == np.where(is_first, FORWARD, BACKWARD))
        )

    def _by_ends(self, table: Table, finder: EdgeFinder, screening: Screening) -> Paths:
        tail, head = (finder.nodes(table.frame[end]) for end in self.ends or ())
        found = finder.by_ends.all(finder.key(tail, head))
        # Beside the ends, a column called only "id" may well number the readings.
        if self.id and letters(self.id) != "id":
            codes = finder.codes(table.frame[self.id])
            agree = finder.id_codes[found.edges] == codes[found.rows]
            if (stale := found.found & (_count(found, agree) == 0)).any() and finder.has_ids:
                problem = "which is not the id of the edge between its ends, so the ends are used"
                screening.remark("ids", cell_of(table, self.id, problem)(int(stale.argmax())))
            found = _narrowed(found, agree)
        if self.key and (rows := np.flatnonzero(found.lengths > 1)).size:
            parts = (
                cells.texts(table.frame[name].iloc[rows]) for name in (*(self.ends or ()), self.key)
            )
            codes = np.full(len(table), -1)
            codes[rows] = finder.codes(pd.Series(map(":".join, zip(*parts, strict=True))))
            found = _narrowed(found, finder.id_codes[found.edges] == codes[found.rows])
        return found


def _are_two_way(found: Paths, finder: EdgeFinder) -> Mask:
    """Which rows fit exactly an edge and its reverse."""
    network, two_way = finder.network, found.lengths == 2
    there, back = (found.edges[found.offsets[:-1][two_way] + step] for step in (0, 1))
    two_way[two_way] = (network.tail[there] == network.head[back]) & (
        network.head[there] == network.tail[back]
    )
    return np.asarray(two_way)


def _count(found: Paths, entries: Mask) -> Ints:
    return np.diff(count_before(entries, found.offsets))


def _narrowed(found: Paths, preferred: Mask) -> Paths:
    """Each row's preferred edges; or all of its edges, if none is preferred."""
    entries = preferred | (_count(found, preferred) == 0)[found.rows]
    return Paths(found.edges[entries], count_before(entries, found.offsets), found.found)


@dataclass(frozen=True, eq=False)
class Walks:
    """Paths of ids, and the edges that they stand for.

    Attributes:
        paths: The edges of each. One that is not ``found`` has none that mean anything.
        unknown: Which name a node or an edge that the network lacks.
        ids: Every id as it was written, one path after another.
        offsets: Where each path's ids start.
        faults: For each id, whether it is unknown or cannot follow the one before.
        noun: ``"edge"`` or ``"node"``.
    """

    paths: Paths
    unknown: Mask
    ids: np.ndarray
    offsets: Ints
    faults: Mask
    noun: str

    def fault(self, row: int) -> str:
        """What is wrong with a path that is not ``found``."""
        start, end = self.offsets[row : row + 2]
        if not self.faults[start:end].any():
            return "the path has no edge"
        at = start + self.faults[start:end].argmax()
        if self.unknown[row]:
            return f"{self.noun} {self.ids[at]} is not in the network"
        before, after = self.ids[at - 1 : at + 1]
        if self.noun == "node":
            return f"the path breaks at step {at - start}: no edge leads from {before} to {after}"
        return f"the path breaks at step {at - start + 1}: edge {after} does not follow {before}"


def walks_by_edges(
    finder: EdgeFinder, cells: Iterable[object], starts: Ints | None = None
) -> Walks:
    """Paths of edge ids, each a list or a text.

    An id that several edges share, as a two-way row's do, stands for the one that continues the
    path. A path that can be taken either way begins at ``starts``, or else as its first row runs.
    """
    ids, offsets = _flattened(cells)
    network, codes = finder.network, finder.codes(ids)
    edges = finder.by_id.first(codes)
    if finder.id_codes.max() + 1 < network.n_edges:
        _orient(finder, codes, offsets, edges, starts)
    breaks = np.zeros(len(edges), dtype=bool)
    breaks[1:] = network.head[edges[:-1]] != network.tail[edges[1:]]
    breaks[offsets[:-1][np.diff(offsets) > 0]] = False
    unknown, faults = _faults(codes < 0, breaks, offsets)
    found = (np.diff(offsets) > 0) & ~_any_in(faults, offsets)
    return Walks(Paths(edges, offsets, found), unknown, ids, offsets, faults, "edge")


def walks_by_nodes(finder: EdgeFinder, cells: Iterable[object]) -> Walks:
    """Paths of node ids, each a list or a text. Between parallel edges the shortest is taken."""
    ids, offsets = _flattened(cells)
    nodes = finder.nodes(ids)
    before = np.roll(nodes, 1)
    steps = nodes != before  # A map matcher repeats the node at which a vehicle waits.
    steps[offsets[:-1][np.diff(offsets) > 0]] = False
    edges = finder.by_ends.first(finder.key(before, nodes))
    unknown, faults = _faults(nodes < 0, steps & (edges < 0), offsets)
    step_offsets = count_before(steps, offsets)
    found = (np.diff(step_offsets) > 0) & ~_any_in(faults, offsets)
    return Walks(Paths(edges[steps], step_offsets, found), unknown, ids, offsets, faults, "node")


def _flattened(cells: Iterable[object]) -> tuple[np.ndarray, Ints]:
    lists = [split_ids(cell) for cell in cells]
    offsets = offsets_of(np.fromiter(map(len, lists), np.int64, len(lists)))
    if lists and all(isinstance(ids, np.ndarray) and ids.dtype.kind == "i" for ids in lists):
        return np.concatenate(lists), offsets
    return np.fromiter(chain.from_iterable(lists), object, offsets[-1]), offsets


def _any_in(flags: Mask, offsets: Ints) -> Mask:
    return np.diff(count_before(flags, offsets)) > 0


def _faults(unknown: Mask, breaks: Mask, offsets: Ints) -> tuple[Mask, Mask]:
    """Which paths have an unknown id; and the ids to blame, which in those are the unknown ones."""
    has_unknown = _any_in(unknown, offsets)
    return has_unknown, np.where(np.repeat(has_unknown, np.diff(offsets)), unknown, breaks)


def _orient(
    finder: EdgeFinder, codes: Ints, offsets: Ints, edges: Ints, starts: Ints | None
) -> None:
    """Put into ``edges`` the longest unbroken walk from any edge that has a path's first id.

    The first edge decides the rest, so all the walks advance together, a step at a time.
    """
    network, lengths = finder.network, np.diff(offsets)
    rows = np.flatnonzero(lengths > 0)
    openings = finder.by_id.all(codes[offsets[rows]])
    row, first = rows[openings.rows], openings.edges

    def walk(row: Ints, edge: Ints, *, record: bool) -> Ints:
        """How many steps each walk lasts."""
        lasted, going, step = np.zeros(len(row), np.int64), np.arange(len(row)), 0
        while going.size:
            if record:
                edges[offsets[row[going]] + step] = edge
            lasted[going] = step = step + 1
            more = lengths[row[going]] > step
            going, at = going[more], network.head[edge[more]]
            edge = finder.by_id_and_tail.first(finder.key(codes[offsets[row[going]] + step], at))
            going, edge = going[edge >= 0], edge[edge >= 0]
        return lasted

    elsewhere = np.zeros(len(row)) if starts is None else network.tail[first] != starts[row]
    order = np.lexsort((elsewhere, -walk(row, first, record=False), row))
    best = order[~pd.Index(row[order]).duplicated()]
    walk(row[best], first[best], record=True)
