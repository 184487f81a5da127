"""Reading a table of timed readings of single edges, and setting aside sensors' faults."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError, warn
from cia_graph.io.formats.osm.feeds import street_columns, streets_of
from cia_graph.io.networks.costs import parse_costs
from cia_graph.io.networks.directions import one_side, paired_columns
from cia_graph.io.networks.join import EdgeFinder, LinkColumns
from cia_graph.io.networks.label_table import measurement_roles
from cia_graph.io.records import zones
from cia_graph.io.records.blocks import RecordSource, joined, table_blocks
from cia_graph.io.records.records import (
    Observations,
    RecordOptions,
    Times,
    check_arguments,
    own_options,
)
from cia_graph.io.records.screening import (
    Screening,
    as_costs,
    cell_of,
    cost_name,
    looks_like_marker,
    one_unit,
    require_cost,
    screen_stray_dates,
    screened_costs,
    screened_times,
)
from cia_graph.io.records.time_columns import TimeColumns, require_time
from cia_graph.io.records.times import Timestamps
from cia_graph.io.tables.columns import ZONE_NAMES, names_a_speed
from cia_graph.io.tables.table import Table
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths

_BLOCK_ROWS = 1_000_000
# How many times an edge's typical cost, or what fraction of it, a reading must be to be dropped.
# The worst real jams in Aarhus and on England's motorways take about 55 times as long as usual.
_WILD_RATIO, _MARKER_RATIO = 500.0, 5.0
_STUCK_READINGS, _STUCK_HOURS = 8, 12
# Rounded readings repeat by chance, so a run must also be this unlikely at the edge's usual rate.
_STUCK_CHANCE = 1e-12
_PRIOR_READINGS = 10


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

    Examples:
        >>> roads = pd.DataFrame({"id": [7], "from": [1], "to": [2], "length_m": [1000]})
        >>> feed = pd.DataFrame({"edge": [7], "time": ["2025-03-03 08:00"], "speed_kph": [36]})
        >>> read_observations(feed, Network.from_frames(roads)).cost.tolist()
        [100.0]
    """
    if isinstance(source, Observations):
        return source
    check_arguments(network, options)
    # Twenty million rows fill hundreds of megabytes an array, so each is let go once it is used.
    parts, reader = _read_blocks(source, _finder_of(network), options)
    screening = reader.screening
    screening.check(sum(part.n_rows for part in parts))
    name, label = screening.name, parts[0].label
    unit = one_unit((part.unit for part in parts), name)
    times = Timestamps.concatenate([part.time for part in parts]).settle(
        options.get("timezone"), name
    )
    if reader.time.ends_period:
        times = times.period_starts()
    edge, costs, rows, marker = (
        np.concatenate([getattr(part, field) for part in parts])
        for field in ("edge", "cost", "row", "marker")
    )
    del parts
    readings = Observations(edge, times.clock, costs, label, unit, times.zone, name, reader.roles)

    def describe(reading: int) -> str:
        return f"{screening.where(rows[reading])}: edge {network.edge_ids[edge[reading]]}"

    kept = _screen(readings, times.instants, marker, screening, describe)
    screening.report(len(kept))
    kept = kept[np.argsort(readings.time[kept], kind="stable")]
    return readings.take(kept)


# Live readings of one network come again and again.
_finder_of = lru_cache(maxsize=1)(EdgeFinder)


def _read_blocks(
    source: RecordSource, finder: EdgeFinder, options: RecordOptions
) -> tuple[list[_ReadingBlock], _ObservationReader]:
    blocks = table_blocks(source, "the observations", options, n_rows=_BLOCK_ROWS)
    first = next(blocks)
    written = first
    options = own_options(first, "observations", options)
    if streets := streets_of(finder.network):
        # A feed may give an edge in several stretches, whose rows can lie anywhere in it.
        first = streets.by_edge(joined([first, *blocks]), options)
    named = options.get("columns") or {}
    time = require_time(first, named, cost_name(options), periods=True)
    tables = (one_reading_a_row(t, time.names, finder, options) for t in chain([first], blocks))
    first = next(tables)
    rest = first.without(time.names)
    link = LinkColumns.find(rest, finder, named, numbered=True)
    if not (link.id or link.ends):
        raise InputError(
            f"{rest.name} needs a column edge, or source and target; beside the time it has"
            f" {rest.listing() or 'none'}. Name the edge's id with --column observations.id=NAME"
        )
    rest = rest.without([*link.roles.values(), rest.role("id", named)])
    cost = require_cost(rest, options, "the cost or the speed")
    time.check_whole(first, [cost, *link.roles.values()])
    used = {name: role for role, name in link.roles.items()} | {cost: "cost"}
    used |= dict.fromkeys(time.names, "time, at its period's end" if time.ends_period else "time")
    if _is_wide(written.without(time.names), finder, named):
        roles = {name: used.get(name, "a link's readings") for name in written.headers}
        _check_wide_unit(first, cost, options)
    else:
        by_street = street_columns(written, named) if streets else {}
        roles = measurement_roles(written, cost, by_street | used, "observations")
    if not options.get("timezone") and (zone := first.first_of(ZONE_NAMES)):
        warn(f"{first.cell(0, zone)}, which is not used; name the local zone with --timezone")
    screening = Screening(first, options.get("max_set_aside"), cost)
    reader = _ObservationReader(finder, time, link, cost, options, screening, roles)
    return [reader.read(table) for table in chain([first], tables)], reader


def one_reading_a_row(
    table: Table, time: Sequence[str], finder: EdgeFinder, options: RecordOptions
) -> Table:
    """The table in long form. Each reading keeps the number of the row that it came from."""
    rest, named = table.without(time), options.get("columns") or {}
    if not _is_wide(rest, finder, named):
        return _by_direction(table, rest.ends(named))
    value = cost_name(options) or "cost"
    frame = table.frame.melt(list(time), var_name="edge", value_name=value, ignore_index=False)
    return replace(table, frame=frame)


def _is_wide(rest: Table, finder: EdgeFinder, named: Mapping[str, str]) -> bool:
    """Whether most of the columns beside the time are headed by a link's id."""
    if rest.ends(named) or rest.role("id", named):
        return False
    codes = finder.directed_codes(np.array(rest.headers, dtype=object))[0]
    return bool(2 * (codes >= 0).sum() > len(rest.headers))


def _check_wide_unit(table: Table, cost: str, options: RecordOptions) -> None:
    """With a link's id over each column, no header says whether the cells are speeds or times."""
    if (
        options.get("unit")
        or cost_name(options)
        or parse_costs(table.take(np.arange(min(len(table), 1000))), cost)[0].unit
    ):
        return
    doubt = f"{table.name} has a column for each link, and nothing gives the unit of its cells"
    remedy = "say which with --unit, as in --unit mph or --unit s"
    if names_a_speed(Path(table.name).name):
        raise InputError(f"{doubt}, which by its name are speeds; {remedy}")
    warn(f"{doubt}. They are added up as times, which is wrong if they are speeds; {remedy}")


def _by_direction(table: Table, ends: tuple[str, str] | None) -> Table:
    if not (sides := paired_columns(table.headers)):
        return table
    there, back = (one_side(table, sides, backwards).frame for backwards in (False, True))
    if ends:
        back = back.rename(columns=dict(zip(ends, ends[::-1], strict=True)))
        return replace(table, frame=pd.concat([there, back])).without([table.role("direction", {})])
    return replace(
        table, frame=pd.concat([there.assign(direction="AB"), back.assign(direction="BA")])
    )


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
    roles: dict[str, str]

    def read(self, table: Table) -> _ReadingBlock:
        network, screening = self.finder.network, self.screening
        written, kept = screened_costs(table, self.cost, self.options, screening)
        times = screened_times(table, self.time, self.options, screening, kept)
        matches = self._edges(table, kept)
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

    def _edges(self, table: Table, kept: Mask) -> Paths:
        """The edges of each row: one, or both directions of a two-way road named by its id."""
        link, screening, name = self.link, self.screening, self.finder.network.name
        match = link.match(table, self.finder)
        found = match.edges
        if link.id and match.stale.any():
            problem = "which is not the id of the edge between its ends, so the ends are used"
            screening.remark("ids", cell_of(table, link.id, problem)(int(match.stale.argmax())))

        def against(row: int) -> str:
            return f"{link.describe(table, row)} does not run in that direction in {name}"

        def unknown(row: int) -> str:
            remedy = "" if link.ends else "; name its column of ids with --column network.id=NAME"
            return f"{link.describe(table, row)} is not in {name}{remedy * (not found.found.any())}"

        def unclear(row: int) -> str:
            remedy = "an edge id or a key" if link.ends else "both ends"
            edge = link.describe(table, row)
            return f"{edge} is any of {found.lengths[row]}; tell them apart by {remedy}"

        closed = match.one_way & ~found.found & (link.ends is None)
        screening.set_aside(kept, closed, "for a direction that is closed", against, fault=False)
        screening.set_aside(kept, ~found.found, "for an unknown edge", unknown)
        several = (found.lengths > 1) & ~match.two_way
        screening.set_aside(kept, several, "for fitting several edges", unclear)
        return found


def _screen(
    readings: Observations,
    instants: Times | None,
    marker: Mask,
    screening: Screening,
    describe: Callable[[int], str],
) -> Ints:
    """The positions of the readings to keep, by edge and then by time.

    Args:
        readings: The readings, in the order of their rows.
        instants: Their times in UTC, where known. These never repeat at a change of the clocks.
        marker: Which were written with a value like 9999.
        screening: Counts what is set aside.
        describe: Words the row and the edge of the reading at a position.
    """
    kept = np.ones(len(readings), dtype=bool)
    screen_stray_dates(readings.time, screening, kept, describe)
    screening.set_aside(
        kept,
        _wild(readings, marker),
        "as markers or slips",
        lambda at: (
            f"{describe(at)} has a reading far from its others, giving the {readings.label}"
            f" {readings.cost[at]:.10g}; if it means closed or no data, give it as --missing"
        ),
    )

    time = readings.time if instants is None else instants
    order = _by_edge_and_time(readings, time, kept)
    repeated, clashing = _repeats(readings, time, order, clock_may_repeat=instants is None)

    def at_time(at: int) -> str:
        return f"{describe(at)} already has a reading at {str(readings.time[at]).replace('T', ' ')}"

    screening.set_aside(kept, repeated, "as duplicates", at_time, fault=False)
    if count := np.count_nonzero(clashing):
        screening.remark(
            "clash",
            f"{at_time(int(clashing.argmax()))}, with another value. Such duplicates are kept as"
            f" separate readings: {count:,}",
        )

    order = order[kept[order]]
    screening.set_aside(
        kept,
        _stuck(readings, order),
        f"as from a stuck sensor, with one value for {_STUCK_HOURS} hours or more",
        lambda at: f"{describe(at)} keeps giving the {readings.label} {readings.cost[at]:.6g}",
        fault=False,
    )
    return order[kept[order]]


def _wild(readings: Observations, marker: Mask) -> Mask:
    """Far from the edge's geometric mean, which a few such values hardly move."""
    edge, logs = readings.edge, np.log(readings.cost)
    counts, sums = np.bincount(edge, ~marker), np.bincount(edge, np.where(marker, 0, logs))
    overall = sums.sum() / max(counts.sum(), 1)
    logs -= np.where(counts > 0, sums / np.maximum(counts, 1), overall)[edge]
    np.abs(logs, out=logs)
    return np.asarray((logs > np.log(_WILD_RATIO)) | (marker & (logs > np.log(_MARKER_RATIO))))


def _by_edge_and_time(readings: Observations, time: Times, kept: Mask) -> Ints:
    key = (time - time.min()).view(np.int64)
    key += readings.edge * (key.max() + 1)
    order = np.argsort(key, kind="stable")
    return order[kept[order]]


def _same_as_before(values: np.ndarray, order: Ints) -> Mask:
    ordered = values[order]
    return np.append(False, ordered[1:] == ordered[:-1])[: len(order)]


def _repeats(
    readings: Observations, time: Times, order: Ints, *, clock_may_repeat: bool
) -> tuple[Mask, Mask]:
    """Second readings of an edge at one time: those with the same value, and the others."""
    again = _same_as_before(readings.edge, order) & _same_as_before(time, order)
    involved = np.flatnonzero(again | np.roll(again, -1))
    rows, again = order[involved], again[involved]
    # Within each time, equal values are brought together.
    rows = rows[np.lexsort((readings.cost[rows], np.cumsum(~again)))]
    same = again & _same_as_before(readings.cost, rows)
    if clock_may_repeat:
        second = again & ~np.roll(again, 1)
        again &= ~(second & zones.shown_twice(time[rows], readings.timezone))
    repeated, clashing = np.zeros((2, len(readings)), dtype=bool)
    repeated[rows], clashing[rows] = again & same, again & ~same
    return repeated, clashing


def _stuck(readings: Observations, order: Ints) -> Mask:
    """Long runs of one value on one edge."""
    repeats = _same_as_before(readings.edge, order) & _same_as_before(readings.cost, order)
    bounds = np.flatnonzero(np.diff(repeats, append=False)).reshape(-1, 2)
    start, end = bounds[bounds[:, 1] - bounds[:, 0] >= _STUCK_READINGS - 1].T
    long = readings.time[order[end]] - readings.time[order[start]] >= np.timedelta64(
        _STUCK_HOURS, "h"
    )
    start, end = start[long], end[long]
    stuck = np.zeros(len(readings), dtype=bool)
    if not len(start):
        return stuck

    edge, outside = readings.edge[order], ~_covered(start, end, len(order))
    n_repeats, n_outside = np.bincount(edge, repeats & outside), np.bincount(edge, outside)
    overall = n_repeats.sum() / max(n_outside.sum(), 1)
    rate = (n_repeats + _PRIOR_READINGS * overall) / (n_outside + _PRIOR_READINGS)
    unlikely = rate[edge[start]] ** (end - start) < _STUCK_CHANCE
    stuck[order] = _covered(start[unlikely], end[unlikely], len(order))
    return stuck


def _covered(start: Ints, end: Ints, size: int) -> Mask:
    """The positions from each start to its end, inclusive. The runs do not overlap."""
    steps = np.zeros(size + 1, dtype=np.int8)
    steps[start] += 1
    steps[end + 1] -= 1
    return np.asarray(np.cumsum(steps[:-1], dtype=np.int8) > 0)
