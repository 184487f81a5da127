"""Reading a table of timed readings of single edges, and setting aside sensors' faults."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Mask
from cia_graph.errors import InputError, warn
from cia_graph.io.formats.osm.feeds import street_columns, streets_of
from cia_graph.io.networks.costs import Costs, impossible_speed, parse_costs
from cia_graph.io.networks.directions import one_side, paired_columns
from cia_graph.io.networks.features import names_an_id
from cia_graph.io.networks.join import EdgeFinder, LinkColumns
from cia_graph.io.networks.label_table import measurement_roles
from cia_graph.io.records.blocks import Block, RecordSource, joined, read_blocks, table_blocks
from cia_graph.io.records.records import (
    Observations,
    RecordOptions,
    check_arguments,
    options_for_file,
)
from cia_graph.io.records.screening import (
    Screening,
    as_costs,
    cell_of,
    cost_name,
    looks_like_marker,
    require_cost,
    screened_costs,
    screened_times,
)
from cia_graph.io.records.sensors import screen_readings
from cia_graph.io.records.time_columns import TimeColumns, require_time
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import ZONE_NAMES, names_a_speed
from cia_graph.io.tables.table import Table
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths

_BLOCK_ROWS = 1_000_000
# With fewer readings than this, a link's may be equal by chance.
_FEWEST_TO_VARY = 4


def read_observations(
    source: RecordSource | Observations, network: Network, **options: Unpack[RecordOptions]
) -> Observations:
    """Read timed readings of a network's edges, as costs or as speeds.

    Rows that cannot be used are set aside, with a ``DataWarning`` that counts them and names the
    first: unknown edges, unreadable times, readings of zero or less, markers such as 9999, repeated
    rows, and stuck sensors.

    Args:
        source: A file or a DataFrame with an ``edge`` id or both ends, a ``time``, and a ``cost``
            or a speed, under these names or their known synonyms.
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
    reader, tables = _reader_and_blocks(source, _finder_of(network), options)
    found, screening = read_blocks(tables, reader.read, reader.screening), reader.screening
    name, label, unit = screening.name, found["label"], found["unit"]
    times = found.pop("time").settle(options.get("timezone"), name)
    if reader.time.ends_period:
        times = times.period_starts()
    edge, costs, rows, marker = map(found.pop, ("edge", "cost", "row", "marker"))
    readings = Observations(edge, times.clock, costs, label, unit, times.zone, name, reader.roles)

    def describe(reading: int) -> str:
        return f"{screening.where(rows[reading])}: edge {network.edge_ids[edge[reading]]}"

    kept = screen_readings(readings, times.instants, marker, screening, describe, network)
    some, metres = readings.take(kept[:: 1 + len(kept) // 100_000]), network.lengths_in_metres()
    along = metres[some.edge] if metres is not None and label == reader.cost else None
    if fault := impossible_speed(Costs(some.cost, unit, label), along):
        screening.remark("speed", f"{name}: {fault}")
    screening.report(len(kept))
    readings = replace(readings, set_aside=screening.counts)
    kept = kept[np.argsort(readings.time[kept], kind="stable")]
    return readings.take(kept)


# Live readings of one network come again and again.
_finder_of = lru_cache(maxsize=1)(EdgeFinder)


def _reader_and_blocks(
    source: RecordSource, finder: EdgeFinder, options: RecordOptions
) -> tuple[_ObservationReader, Iterator[Table]]:
    blocks = table_blocks(source, "the observations", options, n_rows=_BLOCK_ROWS)
    first = next(blocks)
    written = first
    options = options_for_file(first, "observations", options)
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
    _warn_if_constant(first, link, cost, rest.headers)
    screening = Screening(first, options.get("max_set_aside"), cost)
    reader = _ObservationReader(finder, time, link, cost, options, screening, roles)
    return reader, chain([first], tables)


def _warn_if_constant(table: Table, link: LinkColumns, cost: str, others: list[str]) -> None:
    """Readings that never change, beside numbers that do, are likely a reference and not them."""
    if len(others) < 2:
        return
    some = table.frame.iloc[: _BLOCK_ROWS // 10]
    links = some.groupby(list(link.roles.values()), sort=False, observed=True).ngroup().to_numpy()

    def varies(column: str) -> bool | None:
        by_link = (
            pd.Series(cells.numbers(some[column])[0]).groupby(links).agg(["count", "min", "max"])
        )
        by_link = by_link[by_link["count"] >= _FEWEST_TO_VARY]
        return bool((by_link["min"] < by_link["max"]).mean() > 0.05) if len(by_link) else None

    others = [name for name in others if name != cost and not names_an_id(name)]
    if varies(cost) is False and (changing := [name for name in others if varies(name)]):
        warn(
            f"{table.name}: {cost} never changes on a link, while {' and '.join(changing)} does. If"
            " it is a free-flow or a usual value, name the reading, as in"
            f" --target {shlex.quote(changing[0])}"
        )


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
class _ObservationReader:
    finder: EdgeFinder
    time: TimeColumns
    link: LinkColumns
    cost: str
    options: RecordOptions
    screening: Screening
    roles: dict[str, str]

    def read(self, table: Table) -> Block:
        """A row of a two-way road gives a reading for each direction."""
        network, screening = self.finder.network, self.screening
        written, kept = screened_costs(table, self.cost, self.options, screening)
        times = screened_times(table, self.time, self.options, screening, kept)
        matches, shares = self._edges(table, kept)
        entries = kept[matches.rows]
        rows, edge = matches.rows[entries], matches.edges[entries]
        costs = as_costs(written, rows, lambda metres: metres[edge], network, table.name)
        if shares is not None and costs.name == written.name:
            costs = replace(costs, values=costs.values * shares[edge])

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
        fields: dict[str, Any] = {
            "edge": edge[usable],
            "time": times.take(rows),
            "cost": costs.values[usable],
        }
        fields |= {"label": costs.name, "unit": costs.unit}
        return Block(
            rows, int(kept.sum()), fields | {"marker": looks_like_marker(written.values[rows])}
        )

    def _edges(self, table: Table, kept: Mask) -> tuple[Paths, Floats | None]:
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
        return found, match.shares
