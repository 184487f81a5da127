"""Which edge each reading is of: by its id, or by its ends."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints, Mask
from cia_graph.errors import InputError
from cia_graph.io.build.directions import BACKWARD, FORWARD, stated_ways
from cia_graph.io.evidence.columns import find_column, find_ends
from cia_graph.io.evidence.links import EdgeFinder, count_before
from cia_graph.io.evidence.screening import Screening, cell_of
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import letters
from cia_graph.io.tables.table import Table
from cia_graph.network.paths import Paths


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
