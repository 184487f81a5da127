"""Reading a table of whole trips, and setting aside those that cannot be right."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Unpack, get_args

import numpy as np
import pandas as pd

from cia_graph.arguments import check_choice
from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.choices import End, Snap
from cia_graph.errors import InputError
from cia_graph.io.networks.cost_column import cost_column, unused_role, why_not_the_cost
from cia_graph.io.networks.costs import Costs, impossible_speed, is_speed, unit_column
from cia_graph.io.records import zones
from cia_graph.io.records.blocks import Block, RecordSource, read_blocks, table_blocks
from cia_graph.io.records.links import EdgeFinder, walks_by_edges, walks_by_nodes
from cia_graph.io.records.records import Journeys, RecordOptions, check_arguments, options_for_file
from cia_graph.io.records.screening import (
    Screening,
    as_costs,
    cell_of,
    cost_name,
    looks_like_marker,
    named_cost,
    require_cost,
    screen_dates_ahead,
    screen_stray_dates,
    screened_costs,
    screened_times,
)
from cia_graph.io.records.time_columns import TimeColumns, find_arrival, require_time
from cia_graph.io.records.times import LocalTimes, Timestamps
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import (
    PATH_NAMES,
    POINT_ROLES,
    ROLE_NAMES,
    matching,
    named_in,
    words,
)
from cia_graph.io.tables.table import Table
from cia_graph.network.geometry import on_sphere
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.network.spots import nearer_nodes
from cia_graph.network.units import SECONDS

_SAMPLE = 200
_BLOCK_ROWS = 50_000
_DAY = 24 * 3600
# A slow or a fast journey is what the intervals are about, so the limits are far out. No taxi in
# the Porto and Manhattan data reaches them.
# The ratio to the typical total that sets a journey aside: alone, and if it is otherwise suspect.
_RATIO, _SUSPECT_RATIO = 20, 5
# A meter that is left running stops after about a day. Only a very long haul takes so long.
_NEARLY_A_DAY = 23 * 3600


def read_journeys(
    source: RecordSource | Journeys,
    network: Network,
    *,
    snap: Snap = "node",
    **options: Unpack[RecordOptions],
) -> Journeys:
    """Read whole trips, each with a time of departure and one total.

    Rows that cannot be used are set aside, with a ``DataWarning`` that counts them and names the
    first: broken paths, ends far from the network, unreadable times, totals of zero or less,
    repeated rows, and totals that are grossly out of line with the distance.

    Args:
        source: A file or a DataFrame with a ``time``; a ``cost`` or an ``arrival``; and ``edges``,
            ``nodes``, ``source`` and ``target``, or ``origin_x``, ``origin_y``, ``destination_x``
            and ``destination_y``; under these names or their known synonyms.
        network: The network that the trips were on.
        snap: ``"road"`` puts ends that are coordinates on the nearest road, and not at a node.
        **options: ``unit``, ``timezone`` and the rest of ``RecordOptions``.

    Raises:
        InputError: A column is missing, the dates are ambiguous, or many rows cannot be used.

    Examples:
        >>> roads = pd.DataFrame({"from": [1, 2], "to": [2, 3]})
        >>> trips = pd.DataFrame({"time": ["2025-03-03 08:12"], "cost": [75], "nodes": ["1 2 3"]})
        >>> read_journeys(trips, Network.from_frames(roads))
        <Journeys: 1 totals of cost, 2025-03-03 to 2025-03-03>
    """
    if isinstance(source, Journeys):
        return source
    check_arguments(network, options)
    check_choice("snap", snap, get_args(Snap))
    named = named_in("journeys", options.get("columns"))
    verbatim = [*PATH_NAMES, *(named[role] for role in ("edges", "nodes") if role in named)]
    tables = table_blocks(source, "the journeys", options, n_rows=_BLOCK_ROWS, verbatim=verbatim)
    first = next(tables)
    options = options_for_file(first, "journeys", options)
    reader = _JourneyReader.of(first, EdgeFinder(network), options)
    screening = reader.screening
    found = read_blocks(chain([first], tables), partial(reader.read, snap=snap), screening)
    cost, sources, targets, rows = map(found.pop, ("cost", "sources", "targets", "row"))
    # Departures and arrivals are settled together: either may show the order of day and month.
    written = [stamps for stamps in (found["time"], found["arrival"]) if stamps is not None]
    times = Timestamps.concatenate(written).settle(options.get("timezone"), first.name)
    if reader.arrival:
        seconds = reader.durations(times)
        # Beside a total, the arrival serves only to show a journey that ends before it starts.
        cost = np.where(seconds < 0, seconds, cost) if reader.cost else seconds
    points = found["points"]
    journeys = Journeys(
        time=times.clock[: len(rows)],
        cost=cost,
        sources=nearer_nodes(network, sources),
        targets=nearer_nodes(network, targets),
        paths=found.pop("paths"),
        label=found["label"],
        unit=found["unit"],
        timezone=times.zone,
        name=screening.name,
        column_roles=reader.roles(first),
        spots=np.column_stack([sources, targets])
        if snap == "road" and points is not None
        else None,
        points=points,
    )

    kept = np.flatnonzero(screen(journeys, network, screening, rows))
    some = journeys.take(kept[:: 1 + len(kept) // _BLOCK_ROWS])
    if fault := impossible_speed(Costs(some.cost, some.unit, some.label), _metres(some, network)):
        screening.remark("speed", f"{first.name}: {fault}")
    screening.report(len(kept))
    journeys = replace(journeys, set_aside=screening.counts)
    order = kept[np.argsort(journeys.time[kept], kind="stable")]
    return journeys if np.array_equal(order, np.arange(len(journeys))) else journeys.take(order)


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
        ends, points = table.ends(named), table.points(named)
        if ends and points and "from" not in named:
            # Beside coordinates, an origin is as often a place's name or a zone's number.
            at_nodes = np.mean([finder.nodes(table.frame[end].iloc[:_SAMPLE]) >= 0 for end in ends])
            if at_nodes < 0.5 or "origin_x" in named:
                ends = None
        for role in ("nodes", "edges") if "nodes" in named else ("edges", "nodes"):
            if (path := table.role(role, named)) and not table.blank(path).all():
                return cls(path, role == "edges", ends, points)
        if path := table.role("path", named):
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
                " Name them with --column, as in --column journeys.edges=NAME, or --column"
                " journeys.from=NAME --column journeys.to=NAME"
            )
        return cls(None, False, ends, points)

    @property
    def names(self) -> tuple[str, ...]:
        """All the columns."""
        return tuple(filter(None, (self.path, *(self.ends or ()), *(self.points or ()))))

    def read(
        self,
        table: Table,
        finder: EdgeFinder,
        screening: Screening,
        kept: Mask,
        snap: Snap = "node",
    ) -> tuple[Ints, Ints, Paths | None]:
        """Each row's first position, last position and path. Rows that have none leave ``kept``."""
        if self.path:
            return self._paths(table, finder, screening, kept)
        if self.ends:
            sources, targets = (finder.nodes(table.frame[end]) for end in self.ends)
            for end, nodes in zip(self.ends, (sources, targets), strict=True):
                unknown = cell_of(table, end, f"which is not a node of {finder.network.name}")
                screening.set_aside(kept, nodes < 0, "for an unknown node", unknown)
            return sources, targets, None
        return *self._snapped(table, finder, screening, kept, snap), None

    def coordinates(self, table: Table) -> Floats | None:
        """A row with the coordinates of each journey's two ends, if they are what is used."""
        if self.path or self.ends or not self.points:
            return None
        return np.column_stack([cells.numbers(table.frame[name])[0] for name in self.points])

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
        self, table: Table, finder: EdgeFinder, screening: Screening, kept: Mask, snap: Snap
    ) -> tuple[Ints, Ints]:
        from cia_graph.network.nearest import positions_of, why_far

        def nodes(end: End, columns: list[str]) -> Ints:
            x, y = (cells.numbers(table.frame[column])[0] for column in columns)
            for column, values in zip(columns, (x, y), strict=True):
                unreadable = cell_of(table, column, "which is not a coordinate")
                screening.set_aside(kept, ~np.isfinite(values), "for lacking an end", unreadable)
            found, _ = positions_of(finder.network, x, y, end, snap)

            def far(row: int) -> str:
                return f"{table.where(row)}: {why_far(finder.network, x[row], y[row], end=end)}"

            screening.set_aside(kept, found < 0, "for an end far from the network", far)
            return found

        points = self.points or []
        return nodes("source", points[:2]), nodes("target", points[2:])


def screen(journeys: Journeys, network: Network, screening: Screening, rows: Ints) -> Mask:
    """Which journeys to keep. ``rows`` holds the number of each one's row."""
    cost, kept = journeys.cost, np.ones(len(journeys), dtype=bool)

    def where(journey: int) -> str:
        return screening.where(rows[journey])

    def total(row: int) -> str:
        return (
            f"{where(row)}: the {journeys.label} is {cost[row]:.10g} {journeys.unit or ''}".strip()
        )

    def backwards(row: int) -> str:
        return f"{where(row)}: the arrival is {-cost[row]:,.0f} s before the departure"

    screen_stray_dates(journeys.time, screening, kept, where)
    screen_dates_ahead(journeys.time, screening, kept, where)
    screening.set_aside(kept, cost < 0, "for arriving before they leave", backwards)
    screening.set_aside(kept, ~(cost > 0), "for a total of zero", total)

    distance = _distances(journeys, network)
    seconds = cost * SECONDS.get(journeys.unit or "s", 0.0)
    day_long = seconds >= _NEARLY_A_DAY
    if journeys.unit is None and day_long[kept].sum() > 0.9 * kept.sum():
        day_long[:] = False  # These are not seconds.
    if (plausible := kept & ~day_long).any():
        typical_cost, least = _typical_costs(cost, distance, plausible)
        suspect = cost > _SUSPECT_RATIO * typical_cost
        rules = {
            "for lasting a day": day_long & suspect,
            "as markers, to be given as --missing": looks_like_marker(cost) & suspect,
            f"as over {_RATIO} times the usual for the distance": cost > _RATIO * typical_cost,
            f"as under 1/{_RATIO} of the usual for the distance": cost < least / _RATIO,
        }
        for reason, bad in rules.items():
            screening.set_aside(kept, bad, reason, total)

    alike = {"time": journeys.time, "cost": cost, "from": journeys.sources, "to": journeys.targets}
    repeated = pd.DataFrame(alike | {"distance": distance}).duplicated().to_numpy()
    screening.set_aside(
        kept,
        repeated,
        "as duplicates",
        lambda row: f"{where(row)} repeats an earlier journey",
        fault=False,
    )
    return kept


def _names_a_total(header: str, beside: list[str]) -> bool:
    is_named_so = any(matching([header], name) for name in ROLE_NAMES["cost"])
    return (is_named_so or "duration" in words(header)) and not why_not_the_cost(header, beside)


def _typical_costs(cost: Floats, distance: Floats, plausible: Mask) -> tuple[Floats, Floats]:
    """What each distance costs at the median speed: as a typical total, and as a least one.

    Ends that lie close together may be those of a round trip, so for the first, a distance counts
    as no less than the median. With no distances, every journey is compared with the median.
    """
    if not (measured := plausible & (distance > 0)).any():
        return np.full(len(cost), np.median(cost[plausible])), np.zeros(len(cost))
    cost_per_length = np.median(cost[measured] / distance[measured])
    return cost_per_length * np.fmax(
        distance, np.median(distance[measured])
    ), cost_per_length * distance


def _metres(journeys: Journeys, network: Network) -> Floats | None:
    """Each journey's length, where the unit of that is known."""
    if journeys.paths is not None:
        metres = network.lengths_in_metres()
        return None if metres is None else journeys.paths.sum(metres)
    return _distances(journeys, network) if network.geographic else None


def _distances(journeys: Journeys, network: Network) -> Floats:
    """Each journey's length, in any unit: along its path, or as the crow flies; NaN if unknown."""
    if journeys.paths is not None and "length" in network.features:
        return journeys.paths.sum(np.asarray(network.features["length"], dtype=float))
    if (places := network.coordinates) is None:
        return np.full(len(journeys), np.nan)
    places = on_sphere(places) if network.geographic else places
    if journeys.paths is not None:
        return journeys.paths.sum(
            np.linalg.norm(places[network.tail] - places[network.head], axis=1)
        )
    return np.asarray(np.linalg.norm(places[journeys.sources] - places[journeys.targets], axis=1))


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
        rest = table.without(time.names + (arrival.names if arrival else ()))
        way = WayColumns.find(rest, finder, named)
        rest = rest.without(way.names)
        # Beside an arrival, any other number is more likely a fare or a distance than the total.
        cost = named_cost(rest, options)
        if cost is None and "arrival" not in named:
            totals = [name for name in rest.headers if _names_a_total(name, rest.headers)]
            cost = cost_column(rest, totals) or rest.first_of(ROLE_NAMES["cost"])
        if cost is None and arrival is None:
            cost = require_cost(rest, options, "the duration, the cost or the time of arrival")
        if cost and way.path is None and is_speed(cost, options.get("unit")):
            raise InputError(f"{table.name}: {cost} is a speed, which needs each journey's path")
        time.check_whole(table, [cost, *(arrival.names if arrival else ())])
        screening = Screening(table, options.get("max_set_aside"), cost)
        return cls(finder, time, arrival, cost, way, options, screening)

    def read(self, table: Table, snap: Snap) -> Block:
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
        sources, targets, paths = self.way.read(table, self.finder, screening, kept, snap)

        rows = np.flatnonzero(kept)
        taken = Paths.from_lists([]) if paths is None else paths.take(rows)
        costs = Costs(np.empty(0), "s", "duration")
        if self.cost:
            costs = as_costs(written, rows, taken.sum, self.finder.network, table.name)
        fields = {
            "time": time.take(rows),
            "arrival": arrival.take(rows) if arrival else None,
            "cost": costs.values,
            "label": costs.name,
            "unit": costs.unit,
            "sources": sources[rows],
            "targets": targets[rows],
            "paths": None if paths is None else taken.stored_as(np.int32),
            "points": self.way.coordinates(table.take(rows)),
        }
        return Block(rows, len(rows), fields)

    def roles(self, table: Table) -> dict[str, str]:
        """What each of the table's columns is taken for."""
        way, used = self.way, dict.fromkeys(self.time.names, "time")
        used |= dict.fromkeys(self.arrival.names if self.arrival else (), "arrival")
        if way.path:
            used[way.path] = "edges" if way.of_edges else "nodes"
        elif way.ends:
            used |= dict(zip(way.ends, ("from", "to"), strict=True))
        else:
            used |= dict(zip(way.points or (), POINT_ROLES, strict=True))
        if self.cost:
            used |= {self.cost: "cost", unit_column(table, self.cost) or "": "unit"}
        return {
            name: used.get(name) or unused_role(name, self.cost, table.headers)
            for name in table.headers
        }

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
