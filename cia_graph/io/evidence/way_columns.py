"""Which way each journey went: by a path of edges or of nodes, or by its ends alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cia_graph.arrays import Ints, Mask
from cia_graph.errors import InputError
from cia_graph.io.evidence.columns import find_column, find_ends, find_points
from cia_graph.io.evidence.links import EdgeFinder
from cia_graph.io.evidence.screening import Screening, cell_of
from cia_graph.io.evidence.walks import walks_by_edges, walks_by_nodes
from cia_graph.io.tables import cells
from cia_graph.io.tables.table import Table
from cia_graph.network.paths import Paths

_SAMPLE = 200


@dataclass(frozen=True)
class WayColumns:
    """The columns that say where a journey went. The first that a table has is used.

    Attributes:
        path: A list of ids.
        of_edges: Whether those are ids of edges, and not of nodes.
        ends: The ids of the first and the last node.
        points: The coordinates of both ends.
    """

    path: str | None
    of_edges: bool
    ends: tuple[str, str] | None
    points: list[str] | None

    @classmethod
    def find(cls, table: Table, finder: EdgeFinder, named: Mapping[str, str]) -> WayColumns:
        """The columns of a table."""
        ends, points = find_ends(table, named), find_points(table, named)
        if ends and points and "from" not in named:
            # Beside coordinates, an origin is as often a place's name or a zone's number.
            at_nodes = np.mean([finder.nodes(table.frame[end].iloc[:_SAMPLE]) >= 0 for end in ends])
            if at_nodes < 0.5 or "origin_x" in named:
                ends = None
        for role in ("nodes", "edges") if "nodes" in named else ("edges", "nodes"):
            if (path := find_column(table, role, named)) and not table.blank(path).all():
                return cls(path, role == "edges", ends, points)
        if path := find_column(table, "path", named):
            sample = table.frame[path].iloc[:_SAMPLE]
            as_edges, as_nodes = (
                (walks.paths.found & (walks.paths.lengths > 1)).mean()
                for walks in (walks_by_edges(finder, sample), walks_by_nodes(finder, sample))
            )
            if min(as_edges, as_nodes) > 0.5:
                raise InputError(
                    f"{table.name}: {path} could list edges or nodes; say which with"
                    f" --column edges={path} or --column nodes={path}"
                )
            if max(as_edges, as_nodes) > 0 or not (ends or points):
                return cls(path, as_edges > as_nodes, ends, points)
        if not (ends or points):
            raise InputError(
                f"{table.name} needs edges, nodes, source and target, or origin_x, origin_y,"
                f" destination_x and destination_y; beside the time it has {table.listing()}."
                " Name them with --column, as in --column edges=NAME"
            )
        return cls(None, False, ends, points)

    @property
    def names(self) -> tuple[str, ...]:
        """All the columns."""
        return tuple(filter(None, (self.path, *(self.ends or ()), *(self.points or ()))))

    def read(
        self, table: Table, finder: EdgeFinder, screening: Screening, kept: Mask
    ) -> tuple[Ints, Ints, Paths | None]:
        """Each row's first node, last node and path. Rows that have none leave ``kept``."""
        if self.path:
            return self._paths(table, finder, screening, kept)
        if self.ends:
            sources, targets = (finder.nodes(table.frame[end]) for end in self.ends)
            for end, nodes in zip(self.ends, (sources, targets), strict=True):
                unknown = cell_of(table, end, f"which is not a node of {finder.network.name}")
                screening.set_aside(kept, nodes < 0, "for an unknown node", unknown)
            return sources, targets, None
        return *self._snapped(table, finder, screening, kept), None

    def _paths(
        self, table: Table, finder: EdgeFinder, screening: Screening, kept: Mask
    ) -> tuple[Ints, Ints, Paths]:
        network, written = finder.network, table.frame[self.path].to_numpy(dtype=object)
        starts = finder.nodes(table.frame[self.ends[0]]) if self.ends else None
        walks = (
            walks_by_edges(finder, written, starts)
            if self.of_edges
            else walks_by_nodes(finder, written)
        )

        def fault(row: int) -> str:
            return f"{table.where(row)}: {walks.fault(row)}"

        paths, found = walks.paths, walks.paths.found
        screening.set_aside(kept, walks.unknown, f"for an unknown {walks.noun}", fault)
        screening.set_aside(kept, ~found, "for a broken or empty path", fault)
        sources, targets = np.full((2, len(table)), -1)
        sources[found] = network.tail[paths.edges[paths.offsets[:-1][found]]]
        targets[found] = network.head[paths.edges[paths.offsets[1:][found] - 1]]
        return sources, targets, paths

    def _snapped(
        self, table: Table, finder: EdgeFinder, screening: Screening, kept: Mask
    ) -> tuple[Ints, Ints]:
        from cia_graph.network.nearest import End, snap, why_far

        def nodes(end: End, columns: list[str]) -> Ints:
            x, y = (cells.numbers(table.frame[column])[0] for column in columns)
            for column, values in zip(columns, (x, y), strict=True):
                unreadable = cell_of(table, column, "which is not a coordinate")
                screening.set_aside(kept, ~np.isfinite(values), "for lacking an end", unreadable)
            found, _ = snap(finder.network, x, y, end=end)

            def far(row: int) -> str:
                return f"{table.where(row)}: {why_far(finder.network, x[row], y[row], end=end)}"

            screening.set_aside(kept, found < 0, "for an end far from the network", far)
            return found

        points = self.points or []
        return nodes("source", points[:2]), nodes("target", points[2:])
