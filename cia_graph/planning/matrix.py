"""Estimates and bounds from every source to every target, with no paths built."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cia_graph.arrays import Ints
from cia_graph.errors import InputError
from cia_graph.jobs import cluster_workers, job, run_jobs
from cia_graph.memory import check_room
from cia_graph.network.routing import pack_order, restore_order
from cia_graph.network.routing.router import FEWEST_TARGETS_FOR_TREES, in_threads
from cia_graph.planning.choice import TripChooser
from cia_graph.planning.detours import chooser_on
from cia_graph.planning.engine import Engine
from cia_graph.planning.places import RouteEnds, with_ends
from cia_graph.planning.query import Bounds, Query
from cia_graph.planning.route import with_guarantee
from cia_graph.planning.route_frames import figure_columns, with_missing
from cia_graph.planning.table import CostTable

# Each of the ``figure_columns``, with a row for each source and a column for each target.
Figures: TypeAlias = dict[str, NDArray[Any]]

# So many sources' trees are grown together. With more, they would leave the processor's cache.
BLOCK_SOURCES = 64
# There are fewer on a network so large that they would have more vertices than this in all.
BLOCK_VERTICES = 8_000_000
# Routes that form no trees have to be built, this many at a time.
BLOCK_PAIRS = 20_000
# A piece has about this many cells, for each worker of a cluster.
PIECE_CELLS = 2_000_000
# The most that a cell takes while its table is made, beside its ids.
CELL_BYTES = 75


class Matrix:
    """A question about every source and target. No targets means the sources."""

    def __init__(
        self,
        engine: Engine,
        sources: Iterable[Any] | None,
        targets: Iterable[Any] | None,
        query: Query,
        depart: Any,
    ) -> None:
        if sources is None:
            if not (network := engine.network).zone.any():
                raise InputError(f"{network.name} has no zones, so name the matrix's --sources")
            sources = network.node_ids[network.zone]
        sources = list(sources) if isinstance(sources, Iterator) else sources
        self._engine, self._query, places = engine, query, engine.places(query.snap)
        self._sources = RouteEnds.listed(places, sources, "source")
        self._targets = RouteEnds.listed(places, sources if targets is None else targets, "target")
        self._asked, start = engine.start(depart)
        bounds = engine.bounds(query, timed=not np.isnan(start))
        self._rows = _Rows(engine.chooser, bounds, self._targets.positions, start)
        self.shape = len(self._sources.positions), len(self._targets.positions)

    def whole(self, n_jobs: int | None) -> pd.DataFrame:
        """A row for each source and target, the first source's first."""
        ends = sum(places.bytes_each for places in (self._sources, self._targets))
        check_room(
            self.shape[0] * self.shape[1] * (CELL_BYTES + ends),
            "a matrix of {:,} by {:,}".format(*self.shape),
            'write it in pieces, with write_skims(planner.matrix_pieces(...), "skims.omx")',
        )
        return self._frame(self._sources, self._targets, n_jobs)

    def pieces(self, n_jobs: int | None) -> Iterator[pd.DataFrame]:
        """The same rows, some sources at a time. There is at least one piece."""
        (n_sources, n_targets), cells = self.shape, PIECE_CELLS * (cluster_workers(n_jobs) or 1)
        sources, targets = self._sources.of_one_type(), self._targets.of_one_type()
        height = max(cells // max(n_targets, 1), 1)
        for top in range(0, max(n_sources, 1), height):
            some = sources.take(np.arange(top, min(top + height, n_sources)))
            piece = self._frame(some, targets, n_jobs)
            piece.index += top * n_targets
            piece.attrs["shape"] = list(self.shape)
            yield piece

    def _frame(self, sources: RouteEnds, targets: RouteEnds, n_jobs: int | None) -> pd.DataFrame:
        engine, positions = self._engine, sources.positions
        if (n_workers := cluster_workers(n_jobs)) and len(positions) > BLOCK_SOURCES:
            figures = self._rows.on_cluster(positions, n_workers)
        else:
            figures = self._rows.of(positions, n_jobs)
        frame = with_missing({name: cells.ravel() for name, cells in figures.items()})
        frame, guarantee = engine.dated(frame, self._query, self._asked, self._asked, 0)
        frame = with_ends(frame, sources, targets, crossed=True)
        frame.attrs |= {"label": engine.evidence.summary()["label"], "unit": engine.table.unit}
        return with_guarantee(frame, guarantee)


@dataclass(frozen=True, eq=False)
class _Rows:
    """Works out the rows of a matrix. A row does not depend on which others are asked with it."""

    chooser: TripChooser
    bounds: Bounds
    targets: Ints
    start: float

    def of(self, sources: Ints, n_jobs: int | None) -> Figures:
        """The rows of these sources. A place that is listed twice is worked out once."""
        (rows, starts), (columns, ends) = map(pd.factorize, (sources, self.targets))
        size = self._block_size(len(ends))
        by_block = np.argsort(rows, kind="stable")
        cuts = np.searchsorted(rows[by_block], np.arange(size, len(starts), size))

        def solved(rows_asked: Ints) -> Figures:
            block = starts[rows[rows_asked[0]] :][:size] if len(rows_asked) else starts
            paths = self.chooser.choose_all(block, ends, self.start, self.bounds.aversion)
            intervals = self.bounds.intervals(paths, np.array([self.start]))
            found = figure_columns(intervals, paths.found, self.chooser.table.clock.is_timed)
            return {name: cells.reshape(len(block), len(ends)) for name, cells in found.items()}

        def fill(rows_asked: Ints, block: Figures | None = None) -> None:
            for name, cells in (block or solved(rows_asked)).items():
                cells = cells if len(ends) == len(columns) else cells.take(columns, axis=1)
                figures[name][rows_asked] = (
                    cells if len(cells) == len(rows_asked) else cells[rows[rows_asked] % size]
                )

        # The first block sets up the routers, which each thread would otherwise do for itself.
        first, *others = np.split(by_block, cuts)
        block, shape = solved(first), (len(rows), len(columns))
        figures = {name: np.empty(shape, cells.dtype) for name, cells in block.items()}
        fill(first, block)
        in_threads(fill, others, n_jobs)
        return figures

    def on_cluster(self, sources: Ints, n_workers: int) -> Figures:
        """The same, with a share of the sources for each worker. No file is shared."""
        table = self.chooser.table
        model = table, pack_order(table.network), self.bounds, self.targets, self.start
        shares = np.array_split(sources, min(n_workers, len(sources)))
        parts = run_jobs([job(_on_worker, *model, share) for share in shares], -1)
        return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}

    def _block_size(self, n_targets: int) -> int:
        if self.bounds.aversion is not None or n_targets < FEWEST_TARGETS_FOR_TREES:
            return max(BLOCK_PAIRS // max(n_targets, 1), 1)
        return int(np.clip(BLOCK_VERTICES // self.chooser.table.network.n_nodes, 1, BLOCK_SOURCES))


def _on_worker(
    table: CostTable, order: Ints, bounds: Bounds, targets: Ints, start: float, sources: Ints
) -> Figures:
    restore_order(table.network, order)
    return _Rows(chooser_on(table), bounds, targets, start).of(sources, 1)
