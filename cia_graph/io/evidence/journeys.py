"""Reading a table of whole trips."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import chain
from typing import Unpack

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.io.build.costs import is_speed
from cia_graph.io.evidence import gross_errors, zones
from cia_graph.io.evidence.blocks import RecordSource, table_blocks
from cia_graph.io.evidence.columns import PATH_NAMES, RECORD_NAMES, without
from cia_graph.io.evidence.links import EdgeFinder
from cia_graph.io.evidence.measurements import (
    as_costs,
    cost_name,
    named_cost,
    one_unit,
    require_cost,
    screened_costs,
    screened_times,
)
from cia_graph.io.evidence.options import RecordOptions, check_arguments
from cia_graph.io.evidence.records import Journeys
from cia_graph.io.evidence.screening import Screening
from cia_graph.io.evidence.time_columns import TimeColumns, find_arrival, require_time
from cia_graph.io.evidence.times import LocalTimes, Timestamps
from cia_graph.io.evidence.way_columns import WayColumns
from cia_graph.io.tables.table import Table
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths

_BLOCK_ROWS = 50_000
_DAY = 24 * 3600


def read_journeys(
    source: RecordSource | Journeys, network: Network, **options: Unpack[RecordOptions]
) -> Journeys:
    """Read whole trips, each with a time of departure and one total.

    Rows that cannot be used are set aside, with a ``DataWarning`` that counts them and names the
    first: broken paths, ends far from the network, unreadable times, totals of zero or less,
    repeated rows, and totals that are grossly out of line with the distance.

    Args:
        source: A file or a DataFrame with a ``time``; a ``cost`` or an ``arrival``; and ``edges``,
            ``nodes``, ``source`` and ``target``, or ``origin_x``, ``origin_y``, ``destination_x``
            and ``destination_y``; under these names or their usual other ones.
        network: The network that the trips were on.
        **options: ``unit``, ``timezone`` and the rest of ``RecordOptions``.

    Raises:
        InputError: A column is missing, the dates are ambiguous, or many rows cannot be used.
    """
    if isinstance(source, Journeys):
        return source
    check_arguments(network, options)
    named = options.get("columns") or {}
    verbatim = [*PATH_NAMES, *(named[role] for role in ("edges", "nodes") if role in named)]
    tables = table_blocks(source, "the journeys", options, n_rows=_BLOCK_ROWS, verbatim=verbatim)
    first = next(tables)
    reader = _JourneyReader.of(first, EdgeFinder(network), options)
    parts, screening = [reader.read(table) for table in chain([first], tables)], reader.screening
    screening.check(sum(len(part.row) for part in parts))

    cost, sources, targets, rows = (
        np.concatenate([getattr(part, field) for part in parts])
        for field in ("cost", "sources", "targets", "row")
    )
    # Departures and arrivals are settled together: either may show the order of day and month.
    written = [part.time for part in parts] + [p.arrival for p in parts if p.arrival is not None]
    times = Timestamps.concatenate(written).settle(options.get("timezone"), first.name)
    if reader.arrival:
        seconds = reader.durations(times)
        # Beside a total, the arrival serves only to show a journey that ends before it starts.
        cost = np.where(seconds < 0, seconds, cost) if reader.cost else seconds
    paths = [part.paths for part in parts if part.paths is not None]
    journeys = Journeys(
        time=times.clock[: len(rows)],
        cost=cost,
        sources=sources,
        targets=targets,
        paths=Paths.concatenate(paths) if paths else None,
        label=parts[0].label,
        unit=one_unit((part.unit for part in parts), first.name),
        timezone=times.zone,
        name=first.name,
    )
    del parts, paths

    kept = np.flatnonzero(gross_errors.screen(journeys, network, screening, rows))
    screening.report(len(kept))
    order = kept[np.argsort(journeys.time[kept], kind="stable")]
    return journeys if np.array_equal(order, np.arange(len(journeys))) else journeys.take(order)


@dataclass(frozen=True, eq=False)
class _JourneyBlock:
    """The journeys in some rows."""

    time: Timestamps
    arrival: Timestamps | None
    cost: Floats
    sources: Ints
    targets: Ints
    paths: Paths | None
    row: Ints
    label: str = "duration"
    unit: str | None = "s"


@dataclass(frozen=True, eq=False)
class _JourneyReader:
    """Reads blocks of rows. It has an ``arrival``, a ``cost`` or both."""

    finder: EdgeFinder
    time: TimeColumns
    arrival: TimeColumns | None
    cost: str | None
    way: WayColumns
    options: RecordOptions
    screening: Screening

    @classmethod
    def of(cls, table: Table, finder: EdgeFinder, options: RecordOptions) -> _JourneyReader:
        named = options.get("columns") or {}
        time = require_time(table, named, cost_name(options))
        arrival = find_arrival(table, time, named)
        rest = without(table, time.names + (arrival.names if arrival else ()))
        way = WayColumns.find(rest, finder, named)
        rest = without(rest, way.names)
        # Beside an arrival, any other number is more likely a fare or a distance than the total.
        cost = named_cost(rest, options)
        if cost is None and "arrival" not in named:
            cost = rest.first_of(RECORD_NAMES["cost"])
        if cost is None and arrival is None:
            cost = require_cost(rest, options, "the duration, the cost or the time of arrival")
        if cost and way.path is None and is_speed(cost, options.get("unit")):
            raise InputError(f"{table.name}: {cost} is a speed, which needs each journey's path")
        time.check_whole(table, [cost])
        screening = Screening(table, options.get("max_set_aside"))
        return cls(finder, time, arrival, cost, way, options, screening)

    def read(self, table: Table) -> _JourneyBlock:
        options, screening = self.options, self.screening
        kept: Mask = np.ones(len(table), dtype=bool)
        if self.cost:
            written, kept = screened_costs(table, self.cost, options, screening)
        time = screened_times(table, self.time, options, screening, kept)
        arrival = None
        if self.arrival and self.cost:  # A total needs no arrival, so that may be blank.
            arrival = self.arrival.read(table, options.get("day_first"))
        elif self.arrival:
            arrival = screened_times(table, self.arrival, options, screening, kept)
        sources, targets, paths = self.way.read(table, self.finder, screening, kept)

        rows = np.flatnonzero(kept)
        taken = Paths.from_lists([]) if paths is None else paths.take(rows)
        block = _JourneyBlock(
            time.take(rows),
            arrival.take(rows) if arrival else None,
            np.empty(0),
            sources[rows],
            targets[rows],
            None if paths is None else taken,
            table.frame.index.to_numpy()[rows],
        )
        if self.cost is None:
            return block
        costs = as_costs(written, rows, taken.sum, self.finder.network, table.name)
        return replace(block, cost=costs.values, label=costs.name, unit=costs.unit)

    def durations(self, times: LocalTimes) -> Floats:
        """The seconds from each departure to its arrival, which follow them in ``times``."""
        if times.instants is None:
            start, end = np.split(times.clock, 2)
            seconds = zones.seconds_between(start, end, times.zone)
        else:
            start, end = np.split(times.instants, 2)
            seconds = (end - start) / np.timedelta64(1, "s")
        if self.arrival and self.arrival.date == self.time.date:
            seconds[seconds < -_DAY / 2] += _DAY  # It ended after midnight.
        return seconds
