"""Feeds that name OpenStreetMap's ways or pairs of its nodes, turned into tables by edge.

A row is a stretch of a way, which may be part of one edge, as in OSRM's files, or span several.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError, warn
from cia_graph.io.networks.cost_column import cost_column, why_not_the_cost
from cia_graph.io.networks.costs import is_speed, parse_costs, unit_column
from cia_graph.io.networks.directions import (
    BACKWARD,
    FORWARD,
    UNREADABLE,
    measured_direction,
    worded_ways,
)
from cia_graph.io.networks.features import names_an_id
from cia_graph.io.networks.labels import label_kind
from cia_graph.io.networks.periods import time_columns
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import named_in
from cia_graph.io.tables.table import Table
from cia_graph.network.geometry import EdgeLines, arc_of, on_sphere
from cia_graph.network.network import Network
from cia_graph.network.paths import ranges

_WAY_NAMES = ("osm_way_id", "way_id", "way", "osmid", "osm_id", "osm_way")
# An edge takes the speed of its measured stretches only if they make up this much of it.
_LEAST_SHARE = 0.5
_ROUNDING = 1e-4


def edge_ids(way: Ints, place: Ints, backwards: Mask) -> pd.Index:
    """Ids that give an edge's way, its place along it, and "r" if it runs against it.

    >>> edge_ids(np.array([42, 42]), np.array([0, 1]), np.array([False, True])).tolist()
    ['42#0', '42#1r']
    """
    parts = zip(way.tolist(), place.tolist(), backwards.tolist(), strict=True)
    return pd.Index([f"{way}#{place}{'r' * back}" for way, place, back in parts], dtype=object)


def street_columns(table: Table, named: Mapping[str, str]) -> dict[str, str]:
    """The role of each column by which a feed may name a stretch of road."""
    found = {table.role("id", named): "id", table.first_of(_WAY_NAMES): "way"}
    found |= dict(zip(table.ends(named) or (), ("from", "to"), strict=False))
    found |= {measured_direction(table, named): "direction"}
    return {column: role for column, role in found.items() if column}


def streets_of(network: Network) -> Streets | None:
    """The streets of a network that was read from an extract; None for any other."""
    if network.geometry is None or network.geometry.point_ids is None:
        return None
    usable = np.ones(network.n_edges, dtype=bool) if network.usable is None else network.usable
    return Streets(network.edge_ids, network.geometry, usable)


@dataclass(frozen=True, eq=False)
class Streets:
    """The edges of an extract: their ids, their lines with each node's id, and which are usable."""

    ids: pd.Index
    lines: EdgeLines
    usable: Mask

    def by_edge(self, table: Table, options: Mapping[str, Any]) -> Table:
        """The table with a column ``edge_id``, and a row for each edge and time.

        Rows keep their numbers. What is wrong with one is left for the table's reader to report.
        """
        named = named_in("labels", options.get("columns"))
        id_column, ends = table.role("id", named), table.ends(named)
        way = table.first_of(_WAY_NAMES) or (None if ends else id_column)
        if not (way or ends) or (
            id_column and table.frame[id_column].astype(object).isin(self.ids).any()
        ):
            return table
        direction = None if ends else measured_direction(table, named)
        keys = [name for name in (id_column, way, direction, *(ends or ())) if name]
        column, when = _value_and_times(table, keys, named, options)

        stretches = self._between(table, ends, way) if ends else self._whole(table, way, direction)
        pieces = self._pieces(stretches)
        found = _combined(table, column, when, pieces, options)
        found["edge_id"] = self.ids[found["edge_id"]]
        lost = table.frame[~np.isin(np.arange(len(table)), pieces["row"])]
        names = zip(*(cells.texts(lost[name]) for name in ends or [way]), strict=True)
        lost = lost[[*when, column]].assign(edge_id=list(map(" -> ".join, names)))
        return replace(table, frame=pd.concat([found, lost]) if len(lost) else found, textual=False)

    @cached_property
    def _points(self) -> pd.DataFrame:
        """Every edge's nodes, with each way's edges in travel order, one direction at a time."""
        parts = pd.Series(self.ids, dtype=object).str.extract(r"(-?\d+)#(\d+)(r?)")
        way, place = parts[0].to_numpy(dtype=np.int64), parts[1].to_numpy(dtype=np.int64)
        backwards = (parts[2] == "r").to_numpy()
        order = np.lexsort((np.where(backwards, -place, place), backwards, way))
        lines = self.lines.take(order)
        edge = order[lines.owner]
        steps = arc_of(np.linalg.norm(np.diff(on_sphere(lines.points), axis=0), axis=1))
        # Nodes may lie on one spot, and every step must count for something.
        steps = np.where(edge[1:] == edge[:-1], np.maximum(steps, 1e-3), 0.0)
        columns = {"node": lines.point_ids, "way": way[edge], "backwards": backwards[edge]}
        return pd.DataFrame(columns | {"edge": edge, "metres": np.append(0.0, steps.cumsum())})

    def _whole(self, table: Table, way: str | None, direction: str | None) -> pd.DataFrame:
        """Each row's way from its first point to its last, in each direction that is meant."""
        points = self._points.reset_index(names="point").groupby(["way", "backwards"])["point"]
        rows = pd.DataFrame({"row": np.arange(len(table)), "way": _ids(table, way)})
        found = rows.merge(points.agg(first="min", last="max").reset_index())
        if direction:
            ways = worded_ways(table.frame[direction])
            table.reject(ways == UNREADABLE, direction, "but it must be forward or backward")
            found = found[ways[found["row"]] != np.where(found["backwards"], FORWARD, BACKWARD)]
        return found

    def _between(self, table: Table, ends: tuple[str, str], way: str | None) -> pd.DataFrame:
        """Each row's stretch from one node to the other: the shortest usable one along a way."""
        rows = pd.DataFrame({"start": _ids(table, ends[0]), "end": _ids(table, ends[1])})
        rows["named"] = _ids(table, way) if way else 0
        points = self._points.reset_index(names="point")
        starts = points.rename(columns={"node": "start", "point": "first"})
        stops = points.rename(columns={"node": "end", "point": "last", "metres": "until"})
        found = rows.drop_duplicates().merge(starts).merge(stops.drop(columns="edge"))
        found = found.assign(
            other=found["way"] != found["named"],
            closed=~self.usable[found["edge"]],
            span=found["until"] - found["metres"],
        )
        found = found[found["span"] > 0].sort_values(["other", "closed", "span"], kind="stable")
        found = found.drop_duplicates(list(rows))[[*rows, "first", "last"]]
        return rows.reset_index(names="row").merge(found)

    def _pieces(self, stretches: pd.DataFrame) -> pd.DataFrame:
        """What each stretch has of each edge: its metres, and its share of both."""
        metres, edge = self._points["metres"].to_numpy(), self._points["edge"].to_numpy()
        opens = np.flatnonzero(np.diff(edge, prepend=-1))
        closes = np.append(opens[1:], len(edge)) - 1
        first, last = stretches["first"].to_numpy(), stretches["last"].to_numpy()
        low, high = (np.searchsorted(opens, end, side="right") - 1 for end in (first, last))
        run, stretch = ranges(low, high - low + 1), np.repeat(np.arange(len(low)), high - low + 1)
        begin, end = metres[opens[run]], metres[closes[run]]
        inside = np.minimum(end, metres[last[stretch]]) - np.maximum(begin, metres[first[stretch]])
        pieces = {
            "row": stretches["row"].to_numpy()[stretch],
            "edge": edge[opens[run]],
            "of_edge": inside / (end - begin),
            "of_row": inside / (metres[last] - metres[first])[stretch],
        }
        return pd.DataFrame(pieces)[inside > 0]


def _value_and_times(
    table: Table, keys: list[str], named: Mapping[str, str], options: Mapping[str, Any]
) -> tuple[str, list[str]]:
    """The measured column, and those that say when it was measured."""
    rest = [name for name in table.headers if name not in keys]
    when = {*time_columns(table, rest), table.role("period", named)}
    when |= {table.find(named[role]) for role in ("time", "hour") if role in named}
    rest = [name for name in rest if name not in when and not names_an_id(name)]
    if target := (options.get("target") or named.get("cost") or "").removeprefix("log-"):
        column: str | None = table.require(target)
    else:
        is_plain = len(rest) == 1 and not why_not_the_cost(rest[0], ())
        column = rest[0] if is_plain else cost_column(table, rest)
    if column is None:
        raise InputError(f"{table.name} has {table.listing()}; choose one with --target")
    when.add(unit_column(table, column))  # It goes along with each row, as the times do.
    return column, [name for name in table.headers if name in when and name != column]


def _combined(
    table: Table, column: str, when: list[str], pieces: pd.DataFrame, options: Mapping[str, Any]
) -> pd.DataFrame:
    """A row for each edge and time, with the value that its pieces make together."""
    unit = options.get("unit")
    costs, unreadable = parse_costs(table, column, unit=unit, missing=options.get("missing"))
    pieces = pieces[(unreadable | ~np.isnan(costs.values))[pieces["row"]]]
    row, of_edge = pieces["row"].to_numpy(), pieces["of_edge"].to_numpy()
    values, speed = costs.values[row], is_speed(column, costs.unit)
    times = [pd.factorize(table.frame[name])[0][row] for name in when]
    group = pieces.groupby([pieces["edge"], *times], sort=False).ngroup().to_numpy()
    # Stretches that overlap are repeated measurements, and stay apart.
    apart = np.bincount(group, of_edge)[group] > 1 + _ROUNDING
    group = pd.factorize(np.where(apart, -1 - np.arange(len(group)), group))[0]
    share = np.bincount(group, of_edge)

    def mean(amounts: Floats) -> Floats:
        return np.asarray(np.bincount(group, amounts * of_edge) / share)

    with np.errstate(all="ignore"):
        if speed:
            combined = 1 / mean(1 / values)
        elif (options.get("kind") or label_kind(column)) == "cost":
            combined = mean(values * pieces["of_row"].to_numpy() / of_edge)
        else:
            combined = mean(values)
    bad = ~np.isfinite(values) | (values < 0) | (speed & (values == 0))
    order = np.lexsort((~bad, group))
    first = order[np.flatnonzero(np.diff(group[order], prepend=-1))]
    frame = table.frame[[*when, column]].iloc[row[first]]
    if costs.unit == "s" and cells.numbers(frame[column])[1].any():  # Clock times stay such.
        combined = np.array([f"{seconds:.6f} s" for seconds in combined], dtype=object)
    written = np.where(bad[first], frame[column].to_numpy(dtype=object), combined)
    frame = frame.assign(**{column: written if bad.any() else combined})
    frame["edge_id"] = pieces["edge"].to_numpy()[first]
    if (thin := (share < _LEAST_SHARE) & ~bad[first]).any():
        warn(
            f"{table.where(row[first][thin.argmax()])} covers under half of its edge, which stays"
            f" unknown; edges like it: {frame['edge_id'][thin].nunique():,}"
        )
    return frame[~thin]


def _ids(table: Table, column: str | None) -> Ints:
    """A column of OpenStreetMap's ids, with 0, which is none, for anything else."""
    values = cells.numbers(table.frame[column])[0]
    return np.where((np.abs(values) < 2**53) & (values == np.round(values)), values, 0).astype(int)
