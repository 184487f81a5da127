"""The lines that edges follow, and the longitude and latitude of their points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.extras import import_extra
from cia_graph.network.paths import offsets_of, ranges

EARTH_RADIUS = 6_371_009.0
WGS84 = "EPSG:4326"


@dataclass(frozen=True, eq=False)
class EdgeLines:
    """A line for each edge, from its tail to its head, in the nodes' own coordinates.

    Attributes:
        points: x and y of every point, one line after another.
        offsets: Line ``i`` is ``points[offsets[i] : offsets[i + 1]]``. It may be empty.
        point_ids: The map's own id of every point, where it has them, as OpenStreetMap does.
    """

    points: Floats
    offsets: Ints
    point_ids: Ints | None = None

    @classmethod
    def straight(cls, starts: Floats, ends: Floats) -> EdgeLines:
        """A line of two points from each start to its end; empty where either is unknown."""
        pairs = np.stack([starts, ends], axis=1)
        placed = ~np.isnan(pairs).any(axis=(1, 2))
        return cls(pairs[placed].reshape(-1, 2), offsets_of(np.where(placed, 2, 0)))

    @classmethod
    def of(cls, lines: Sequence[ArrayLike]) -> EdgeLines:
        """The lines through these lists of points."""
        arrays = [np.asarray(line, dtype=float).reshape(-1, 2) for line in lines]
        sizes = np.array([len(line) for line in arrays], dtype=np.int64)
        return cls(np.concatenate([np.empty((0, 2)), *arrays]), offsets_of(sizes))

    def __iter__(self) -> Iterator[Floats]:
        return (self.points[start:end] for start, end in pairwise(self.offsets.tolist()))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, line: int) -> Floats:
        return self.points[self.offsets[line] : self.offsets[line + 1]]

    @property
    def sizes(self) -> Ints:
        """The number of points in each line."""
        return np.diff(self.offsets)

    @property
    def owner(self) -> Ints:
        """The line that each point is in."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def take(self, lines: Ints | Mask, backwards: Mask | None = None) -> EdgeLines:
        """These lines. ``backwards`` has an entry for each one taken, and turns it round."""
        first = self.offsets[:-1][lines]
        sizes = self.offsets[1:][lines] - first
        chosen = ranges(first, sizes)
        if backwards is not None:
            mirrored = np.repeat(2 * first + sizes - 1, sizes) - chosen
            chosen = np.where(np.repeat(backwards, sizes), mirrored, chosen)
        ids = None if self.point_ids is None else self.point_ids[chosen]
        return EdgeLines(self.points[chosen], offsets_of(sizes), ids)

    def filled_from(self, other: EdgeLines) -> EdgeLines:
        """These lines, with the other's in place of those that are empty."""
        if self.sizes.all():
            return self
        both = EdgeLines(
            np.concatenate([self.points, other.points]),
            offsets_of(np.concatenate([self.sizes, other.sizes])),
        )
        return both.take(np.arange(len(self)) + len(self) * (self.sizes == 0))

    def ends(self) -> Floats:
        """The first and last point of each line, as (line, end, axis); NaN if it is empty."""
        ends, drawn = np.full((len(self), 2, 2), np.nan), self.sizes > 0
        ends[drawn, 0] = self.points[self.offsets[:-1][drawn]]
        ends[drawn, 1] = self.points[self.offsets[1:][drawn] - 1]
        return ends

    def along(self, edges: Ints) -> Floats:
        """The points of a path over these edges, with each junction once."""
        points = self.take(edges).points
        return points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]

    def lengths(self, *, geographic: bool) -> Floats:
        """Each line's length: in metres if it is in degrees, else in its own unit. NaN if empty."""
        space = on_sphere(self.points) if geographic else self.points
        steps = np.linalg.norm(np.diff(space, axis=0), axis=1)
        owner = self.owner
        inside = owner[1:] == owner[:-1]
        steps = arc_of(steps[inside]) if geographic else steps[inside]
        return np.where(self.sizes > 0, np.bincount(owner[1:][inside], steps, len(self)), np.nan)


def on_sphere(degrees: Floats) -> Floats:
    """Longitudes and latitudes as points in space, in metres from the Earth's centre."""
    longitude, latitude = np.radians(degrees).T
    flat = np.cos(latitude)
    unit = np.column_stack([flat * np.cos(longitude), flat * np.sin(longitude), np.sin(latitude)])
    return np.asarray(EARTH_RADIUS * unit)


def arc_of(chord: Floats) -> Floats:
    """The distance over the ground between points that are ``chord`` metres apart in space."""
    return np.asarray(2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1.0)))


def metres_between(starts: Floats, ends: Floats) -> Floats:
    """The distance over the ground from each longitude and latitude to its partner."""
    return arc_of(np.linalg.norm(on_sphere(starts) - on_sphere(ends), axis=1))


def to_degrees(points: Floats, crs: str) -> Floats:
    """The longitude and latitude of points in this coordinate system; NaN if they have none."""
    degrees = np.column_stack(_transformer(crs).transform(*points.T))
    return np.where(np.isfinite(degrees), degrees, np.nan)


@lru_cache(maxsize=8)
def _transformer(crs: str) -> Any:
    pyproj = import_extra("pyproj", extra="gis", purpose="Converting projected coordinates")
    try:
        return pyproj.Transformer.from_crs(crs, WGS84, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"the CRS {crs[:60]!r} has no longitude and latitude") from error
