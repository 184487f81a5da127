"""The places that a user asked about, by position: ends as ids or points, and whole paths."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.choices import Snap
from cia_graph.errors import InputError, UnknownNodeError
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.network.routing import Router
from cia_graph.network.spots import Spot, nearer_nodes
from cia_graph.planning.trips import Pairs, pair_frame, paths_along, walks_of

POINT_COLUMNS = {"source": ["origin_x", "origin_y"], "target": ["destination_x", "destination_y"]}
STATUSES = pd.Index(["ok", "no_route", "unknown_node"])
EndName = Literal["source", "target"]
# The columns that say how far along its first edge a route starts, and along its last it ends; and
# what they hold for one between nodes.
END_SHARES = {"start_share": 0.0, "end_share": 1.0}


@dataclass(frozen=True, eq=False)
class Places:
    """Where points may go: to a network's nodes, or onto its roads that are not ``closed``."""

    network: Network
    snap: Snap = "node"
    closed: Mask | None = None

    def near(self, x: ArrayLike, y: ArrayLike, end: EndName) -> tuple[Ints, Floats]:
        """Each point's position, or -1 if it is far from any; and how far it was moved."""
        from cia_graph.network.nearest import positions_of

        return positions_of(self.network, x, y, end, self.snap, self.closed)

    def ids(self, positions: Ints) -> pd.Series:
        """The id of each position's node, or of the nearer one."""
        return pd.Series(self.network.node_ids[nearer_nodes(self.network, positions)])


@dataclass(frozen=True, eq=False)
class RouteEnds:
    """The first or the last nodes of some routes.

    Attributes:
        positions: Each one's node or spot, or -1 if there is none.
        shown: What to call each: the id of its node, or of the nearer one; or what was written.
        distances: How far each was moved; None if all were given by id.
        on_roads: Whether points were put on roads, and not at nodes.
    """

    positions: Ints
    shown: pd.Series
    distances: Floats | None = None
    on_roads: bool = False

    @classmethod
    def of(cls, places: Places, written: pd.Series, end: EndName) -> RouteEnds:
        """Ids; or, where no node has that id, points as (x, y). Or else they are all spots."""
        network = places.network
        if len(written) and isinstance(written.iloc[0], Spot):
            positions = np.array([spot.position for spot in written])
            return cls(positions, places.ids(positions), on_roads=True)
        if written.dtype == object:
            written = written.map(lambda one: tuple(one) if _is_array(one) else one)
        positions = network.node_positions(written)
        points = [row for row in np.flatnonzero(positions < 0) if _is_point(written.iloc[row])]
        distances = None
        if points and network.coordinates is not None:
            distances = np.zeros(len(positions))
            x, y = np.array(written.iloc[points].tolist(), dtype=float).T
            positions[points], distances[points] = places.near(x, y, end)
        shown = places.ids(positions)
        if (positions < 0).any():
            shown = shown.astype(object).where(positions >= 0, written.to_numpy(dtype=object))
        return cls(positions, shown.infer_objects(), distances, places.snap == "road")

    @classmethod
    def at(cls, places: Places, points: pd.DataFrame, end: EndName) -> RouteEnds:
        """The nodes or the spots nearest to some points."""
        x, y = (pd.to_numeric(points[axis], errors="coerce") for axis in points)
        positions, distances = places.near(x, y, end)
        shown = places.ids(positions).astype(object).where(positions >= 0, None)
        shown = shown if (positions < 0).any() else shown.infer_objects()
        return cls(positions, shown, distances, places.snap == "road")

    @classmethod
    def listed(cls, places: Places, given: Any, end: EndName) -> RouteEnds:
        """Ids or points, in any collection; or a frame of one column, or with x and y."""
        if isinstance(given, pd.DataFrame):
            if {"x", "y"} <= set(given.columns):
                return cls.at(places, given[["x", "y"]], end)
            if given.shape[1] != 1:
                raise InputError(f"a table of {end}s needs columns x and y, or just one of ids")
            given = given.iloc[:, 0]
        if not pd.api.types.is_list_like(given):
            raise InputError(f"the {end}s must be a list of nodes or points, not {given!r}")
        is_whole = getattr(given, "dtype", None) == np.int64 and given.ndim == 1
        written = pd.Series(np.asarray(given)) if is_whole else pd.Series(list(given), dtype=object)
        return cls.of(places, written, end)

    @classmethod
    def concatenate(cls, first: RouteEnds, second: RouteEnds) -> RouteEnds:
        """The ends of one part, and then of another that was given in the same way."""
        shown = pd.concat([first.shown, second.shown], ignore_index=True)
        moved = None if first.distances is None else np.r_[first.distances, second.distances]
        return cls(np.r_[first.positions, second.positions], shown, moved, first.on_roads)

    def take(self, rows: Ints) -> RouteEnds:
        """The ends at these positions."""
        distances = None if self.distances is None else self.distances[rows]
        return RouteEnds(
            self.positions[rows], pd.Series(self.shown.array.take(rows)), distances, self.on_roads
        )

    def of_one_type(self) -> RouteEnds:
        """With ids of a type that any part of them has too: integers if they can be, or text."""
        shown = self.shown.convert_dtypes() if self.shown.dtype == object else self.shown
        return replace(self, shown=shown.astype("string") if shown.dtype == object else shown)

    @property
    def bytes_each(self) -> int:
        """About how much memory an end takes in a table."""
        ids = self.shown.memory_usage(index=False) // max(len(self.shown), 1)
        return int(ids) + 8 * (self.distances is not None)


def with_ends(
    rows: pd.DataFrame, sources: RouteEnds, targets: RouteEnds, *, crossed: bool = False
) -> pd.DataFrame:
    """The figures of some routes, after their ends and status, and before any distances moved.

    If ``crossed``, the rows are for every source with every target.
    """

    def by_row(values: Any, end: EndName) -> Any:
        if not crossed:
            return values
        if end == "source":
            return values.repeat(len(targets.positions))
        if isinstance(values, np.ndarray):
            return np.tile(values, len(sources.positions))
        return values.take(by_row(np.arange(len(values)), end))

    ends: dict[EndName, RouteEnds] = {"source": sources, "target": targets}
    codes = np.isnan(rows["estimate"].to_numpy()).view(np.int8)
    for end, places in ends.items():
        if (places.positions < 0).any():
            codes[by_row(places.positions < 0, end)] = 2
    rows.insert(0, "status", STATUSES.take(codes))
    for place, (end, places) in enumerate(ends.items()):
        ids = by_row(places.shown.values, end)
        rows.insert(place, end, pd.Series(ids, rows.index, places.shown.dtype, copy=False))
    if sources.distances is not None or targets.distances is not None:
        for end, places in ends.items():
            rows[f"{end}_distance"] = (
                0.0 if places.distances is None else by_row(places.distances, end)
            )
    if sources.on_roads:
        rows.attrs["snap"] = "road"
        for name, at_node in END_SHARES.items() if "edges" in rows else ():
            rows[name] = rows[name].fillna(at_node) if name in rows else at_node
    return rows


def one_end(places: Places, written: Any, end: EndName) -> tuple[int, float]:
    """An end's position, and how far it was moved to get there."""
    if isinstance(written, Spot):
        return written.position, 0.0
    network = places.network
    if type(written) is str and (position := network.node_positions((written,)).item()) >= 0:
        return position, 0.0
    found = RouteEnds.of(places, pd.Series([written], dtype=object), end)
    if found.positions[0] >= 0:
        return int(found.positions[0]), 0.0 if found.distances is None else found.distances.item()
    if found.distances is None:
        lacking = ", which has no coordinates" if _is_point(written) else ""
        raise UnknownNodeError(f"node {written!r} is not in {network.name}{lacking}")
    from cia_graph.network.nearest import why_far

    raise UnknownNodeError(why_far(network, *written, end=end))


def ends_of_pairs(places: Places, pairs: Pairs) -> tuple[pd.DataFrame, RouteEnds, RouteEnds]:
    """The pairs as a frame, with its sources and its targets."""
    columns = set(pairs.columns) if isinstance(pairs, pd.DataFrame) else set()
    by_id = set(POINT_COLUMNS) <= columns
    if by_id or not all(set(axes) <= columns for axes in POINT_COLUMNS.values()):
        frame = pair_frame(pairs)
        sources = RouteEnds.of(places, frame["source"], "source")
        return frame, sources, RouteEnds.of(places, frame["target"], "target")
    assert isinstance(pairs, pd.DataFrame)
    sources = RouteEnds.at(places, pairs[POINT_COLUMNS["source"]], "source")
    return pairs, sources, RouteEnds.at(places, pairs[POINT_COLUMNS["target"]], "target")


def paths_of_edges(network: Network, cells: Iterable[Iterable[Hashable]]) -> Paths:
    """Paths of edge ids, each a list or a text."""
    from cia_graph.io.records.links import EdgeFinder, walks_by_edges

    walks = walks_by_edges(EdgeFinder(network), cells)
    if not walks.paths.found.all():
        row = int(walks.paths.found.argmin())
        raise InputError(f"path {row + 1}: {walks.fault(row)}")
    return walks.paths


def _is_array(value: object) -> bool:
    return isinstance(value, list | np.ndarray)


def _is_point(value: Any) -> bool:
    is_pair = isinstance(value, tuple | list | np.ndarray) and len(value) == 2
    return is_pair and all(isinstance(axis, Real) for axis in value)


@dataclass(frozen=True, eq=False)
class GivenPaths:
    """Paths by position, with their ends, and the index of the table that they came in."""

    network: Network
    paths: Paths
    sources: Ints
    targets: Ints
    index: pd.Index | None

    @classmethod
    def of(cls, network: Network, given: Any, router: Router) -> Self:
        """From lists of node ids, or a table. ``router`` picks among parallel edges."""
        index = given.index if isinstance(given, pd.DataFrame) else None
        if index is not None and "edges" in given:
            given = paths_of_edges(network, given["edges"])
        elif index is not None and "nodes" in given:
            given = [cell.split() if isinstance(cell, str) else cell for cell in given["nodes"]]
        elif index is not None:
            raise InputError("a table of paths needs a column edges or nodes")
        if isinstance(given, Paths):
            first, last = given.edges[given.offsets[:-1]], given.edges[given.offsets[1:] - 1]
            return cls(network, given, network.tail[first], network.head[last], index)
        walks = walks_of(network, given)
        sources, targets = (np.array([w[end] for w in walks], dtype=np.int64) for end in (0, -1))
        return cls(network, paths_along(router, walks), sources, targets, index)

    def take(self, rows: Ints, *_: object) -> Paths:
        """The paths of these rows, whenever they leave."""
        return self.paths.take(rows)

    def labelling(self, figures: pd.DataFrame) -> pd.DataFrame:
        """The paths' figures, with their ends in front."""
        figures.insert(0, "status", STATUSES.take(figures["estimate"].isna().to_numpy(int)))
        figures.insert(0, "target", self.network.node_ids[self.targets])
        figures.insert(0, "source", self.network.node_ids[self.sources])
        if self.index is not None:
            figures.index = self.index
        return figures
