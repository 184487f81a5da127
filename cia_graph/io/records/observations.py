"""Reading a table of timed readings of single edges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Unpack

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints
from cia_graph.io.formats.osm.feeds import streets_of
from cia_graph.io.networks.directions import one_side, paired_columns
from cia_graph.io.records import sensors
from cia_graph.io.records.blocks import RecordSource, joined, table_blocks
from cia_graph.io.records.columns import find_column, find_ends, without
from cia_graph.io.records.links import EdgeFinder, LinkColumns
from cia_graph.io.records.records import Observations, RecordOptions, check_arguments
from cia_graph.io.records.screening import (
    Screening,
    as_costs,
    cost_name,
    looks_like_marker,
    one_unit,
    require_cost,
    screened_costs,
    screened_times,
)
from cia_graph.io.records.time_columns import TimeColumns, require_time
from cia_graph.io.records.times import Timestamps
from cia_graph.io.tables.table import Table
from cia_graph.network.network import Network


def one_reading_a_row(
    table: Table, time: Sequence[str], finder: EdgeFinder, options: RecordOptions
) -> Table:
    """The table in long form. Each reading keeps the number of the row that it came from."""
    rest, named = without(table, time), options.get("columns") or {}
    ends = find_ends(rest, named)
    if ends or find_column(rest, "id", named):
        return _by_direction(table, ends)
    n_edges = (finder.codes(np.array(rest.headers, dtype=object)) >= 0).sum()
    if 2 * n_edges <= len(rest.headers):
        return table
    value = cost_name(options) or "cost"
    frame = table.frame.melt(list(time), var_name="edge", value_name=value, ignore_index=False)
    return replace(table, frame=frame)


def _by_direction(table: Table, ends: tuple[str, str] | None) -> Table:
    if not (sides := paired_columns(table.headers)):
        return table
    there, back = (one_side(table, sides, backwards).frame for backwards in (False, True))
    if ends:
        back = back.rename(columns=dict(zip(ends, ends[::-1], strict=True)))
    return replace(
        table, frame=pd.concat([there.assign(direction="AB"), back.assign(direction="BA")])
    )


_BLOCK_ROWS = 1_000_000


def read_observations(
    source: RecordSource | Observations, network: Network, **options: Unpack[RecordOptions]
) -> Observations:
    """Read timed readings of a network's edges, as costs or as speeds.

    Rows that cannot be used are set aside, with a ``DataWarning`` that counts them and names the
    first: unknown edges, unreadable times, readings of zero or less, markers such as 9999, repeated
    rows, and stuck sensors.

    Args:
        source: A file or a DataFrame with an ``edge`` id or both ends, a ``time``, and a ``cost``
            or a speed, under these names or their usual other ones.
        network: The network that the edges are in.
        **options: ``unit``, ``timezone`` and the rest of ``RecordOptions``.

    Raises:
        InputError: A column is missing, the dates are ambiguous, or many rows cannot be used.
    """
    if isinstance(source, Observations):
        return source
    check_arguments(network, options)
    # Twenty million rows fill hundreds of megabytes an array, so each is let go once it is used.
    parts, screening = _read_blocks(source, EdgeFinder(network), options)
    screening.check(sum(part.n_rows for part in parts))
    name, label = screening.name, parts[0].label
    unit = one_unit((part.unit for part in parts), name)
    times = Timestamps.concatenate([part.time for part in parts]).settle(
        options.get("timezone"), name
    )
    edge, costs, rows, marker = (
        np.concatenate([getattr(part, field) for part in parts])
        for field in ("edge", "cost", "row", "marker")
    )
    del parts
    readings = Observations(edge, times.clock, costs, label, unit, times.zone, name)

    def describe(reading: int) -> str:
        return f"{screening.where(rows[reading])}: edge {network.edge_ids[edge[reading]]}"

    kept = sensors.screen(readings, times.instants, marker, screening, describe)
    screening.report(len(kept))
    kept = kept[np.argsort(readings.time[kept], kind="stable")]
    return readings.take(kept)


def _read_blocks(
    source: RecordSource, finder: EdgeFinder, options: RecordOptions
) -> tuple[list[_ReadingBlock], Screening]:
    named = options.get("columns") or {}
    blocks = table_blocks(source, "the observations", options, n_rows=_BLOCK_ROWS)
    if streets := streets_of(finder.network):
        # A feed may give an edge in several stretches, whose rows can lie anywhere in it.
        blocks = iter([streets.by_edge(joined(list(blocks)), options)])
    first = next(blocks)
    time = require_time(first, named, cost_name(options))
    tables = (one_reading_a_row(t, time.names, finder, options) for t in chain([first], blocks))
    first = next(tables)
    link = LinkColumns.find(without(first, time.names), named)
    cost = require_cost(without(first, time.names + link.names), options, "the cost or the speed")
    time.check_whole(first, [cost])
    screening = Screening(first, options.get("max_set_aside"))
    reader = _ObservationReader(finder, time, link, cost, options, screening)
    return [reader.read(table) for table in chain([first], tables)], screening


@dataclass(frozen=True, eq=False)
class _ReadingBlock:
    """The readings in some rows. A row of a two-way road gives one for each direction."""

    edge: Ints
    time: Timestamps
    cost: Floats
    row: np.ndarray
    marker: np.ndarray
    n_rows: int
    label: str
    unit: str | None


@dataclass(frozen=True, eq=False)
class _ObservationReader:
    finder: EdgeFinder
    time: TimeColumns
    link: LinkColumns
    cost: str
    options: RecordOptions
    screening: Screening

    def read(self, table: Table) -> _ReadingBlock:
        network, screening = self.finder.network, self.screening
        written, kept = screened_costs(table, self.cost, self.options, screening)
        times = screened_times(table, self.time, self.options, screening, kept)
        matches = self.link.match(table, self.finder, screening, kept)
        entries = kept[matches.rows]
        rows, edge = matches.rows[entries], matches.edges[entries]
        costs = as_costs(written, rows, lambda metres: metres[edge], network, table.name)

        no_length = np.zeros(len(table), dtype=bool)
        no_length[rows[~(costs.values > 0)]] = True
        screening.set_aside(
            kept,
            no_length,
            "as speeds on edges with no length",
            lambda row: f"{table.where(row)}: the edge has no length to turn its speed into a time",
        )
        usable = kept[rows]
        rows = rows[usable]
        return _ReadingBlock(
            edge[usable],
            times.take(rows),
            costs.values[usable],
            table.frame.index.to_numpy()[rows].astype(np.int32),
            looks_like_marker(written.values[rows]),
            int(kept.sum()),
            costs.name,
            costs.unit,
        )
