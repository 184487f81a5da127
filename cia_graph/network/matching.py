"""Map matching: from a vehicle's GPS fixes to the edges that it drove.

The model is a hidden Markov model in the manner of Newson and Krumm (2009). This module lays the
network out for it and sets its odds; ``viterbi`` has the loops.
"""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import CiaGraphError, InputError
from cia_graph.network.geometry import EARTH_RADIUS, EdgeLines, on_sphere, to_degrees
from cia_graph.network.network import Network
from cia_graph.network.paths import offsets_of, ranges
from cia_graph.network.viterbi import (
    TOP_SPEED,
    Odds,
    Roads,
    Scratch,
    cell_of,
    distances_to_roads,
    follow,
    spaced,
)
from cia_graph.progress import track

# Distances are in metres. A map's own lines are off by about this much, whatever the receiver.
LEAST_NOISE = 4.0
# A fix further than this from every road is off the map, and says nothing of the noise.
OFF_THE_MAP = 200.0
# Fewer degrees of freedom forgive a stray fix sooner, and follow a true side trip later.
FREEDOM = 10.0
# A fix's road is sought within so many metres plus so many times the noise. Wider is slower.
RADIUS, RADIUS_NOISES = 50.0, 4.0
# Fixes closer than this many times the noise show more of it than of the way, and are thinned.
SPACING_NOISES = 4.0
# A detour adds 1 to the score for so many metres, plus this share of the typical step of fixes.
DETOUR, DETOUR_SHARE = 20.0, 0.1
# The score for passing over a fix, beside the driving that this saves.
PASSING, PASSING_STEPS = 10.0, 2.0
# A wider beam is slower, and recovers from a longer stretch that seemed to be on another road.
BEAM = 30.0
# What a right-angled turn and a U-turn cost, as metres of road.
TURN, U_TURN = 60.0, 120.0
# Drivers prefer fast roads, but by less than the speed limits say: this is the power of the ratio.
HASTE = 0.7
# The grid's cells are at least so wide, and wider if the roads would make more segments than this.
CELL, MOST_SEGMENTS = 60.0, 4_000_000
# The noise is measured on at least so many traces and fixes, and first on so many distances.
SAMPLED_TRACES, SAMPLED_FIXES, SAMPLED_DISTANCES = 10, 2000, 500
# It is measured again on the matched paths, until it grows by less than this factor.
SETTLED = 1.25
# A path that runs less than this into an edge has only touched its junction.
HAIR = 0.5
# The work is dealt out to the threads in batches of about so many fixes.
BATCH_FIXES = 20_000


class Piece(NamedTuple):
    """An unbroken stretch of a trace, on the roads.

    Attributes:
        edges: The positions of the edges driven. The first and the last are driven in part.
        fixes: The numbers of the fixes that it rests on.
        places: Where each of those is: 2.25 is a quarter of the way along ``edges[2]``.
        errors: How far each lies from there.
        passed: The numbers of the fixes between them that were passed over as wild.
    """

    edges: Ints
    fixes: Ints
    places: Floats
    errors: Floats
    passed: Ints


@dataclass(frozen=True, eq=False)
class Plane:
    """A flat map, in metres, around a network.

    Attributes:
        axes: East, north and up at the network's middle; None if its place on Earth is unknown.
        crs: The network's system of coordinates, if they are not degrees but can be made so.
        metres: With no ``axes``, the metres in a unit of the coordinates.
    """

    axes: Floats | None
    crs: str | None = None
    metres: float = 1.0

    @classmethod
    def of(cls, network: Network, lines: EdgeLines) -> Plane:
        """The plane for a network with these lines. Coordinates of no known unit are metres."""
        sample, crs = lines.points[:: 1 + len(lines.points) // 1000], None
        if network.crs and not network.geographic:
            with suppress(CiaGraphError):  # The network's own coordinates still serve.
                sample, crs = to_degrees(sample, network.crs), network.crs
        if network.geographic or crs:
            up = np.nanmean(on_sphere(sample), axis=0)
            east = np.array([-up[1], up[0], 0.0])
            axes = np.array([east, np.cross(up, east), up])
            return cls(axes / np.linalg.norm(axes, axis=1, keepdims=True), crs)
        drawn, metres = lines.lengths(geographic=False), network.lengths_in_metres()
        if metres is None or not (both := (drawn > 0) & (metres > 0)).any():
            return cls(None)
        return cls(None, metres=float(np.median(metres[both] / drawn[both])))

    def place(self, points: Floats) -> Floats:
        """Points in the network's coordinates or in degrees, on the plane; else NaN."""
        if self.axes is None:
            return np.where(np.abs(points) < 1e9 / self.metres, points, np.nan) * self.metres
        if self.crs and (projected := np.abs(points).max(axis=1) > 360).any():
            points = np.where(projected[:, None], to_degrees(points, self.crs), points)
        points = np.where(np.abs(points) <= (360, 90), points, np.nan)
        # The stereographic projection keeps angles, and stretches by 0.6% at 1,000 km out.
        turned = on_sphere(points) @ self.axes.T
        return np.asarray(2 * turned[:, :2] / np.maximum(1 + turned[:, 2:] / EARTH_RADIUS, 0.01))


class Matcher:
    """A network, laid out for matching. Threads can share it.

    Fixes are given as rows of x and y on its ``plane``, and seconds.

    Examples:
        >>> import pandas as pd
        >>> nodes = pd.DataFrame({"id": [1, 2, 3], "x": [0, 500, 500], "y": [0, 0, 500]})
        >>> corner = Network.from_frames(pd.DataFrame({"from": [1, 2], "to": [2, 3]}), nodes)
        >>> fixes = np.array([[100.0, 3, 0], [400, -2, 30], [504, 250, 60]])
        >>> [piece] = Matcher(corner).match(fixes, [slice(0, 3)], noise=5.0)
        >>> piece.edges.tolist(), piece.places.round(2).tolist()
        ([0, 1], [0.2, 0.8, 1.5])
    """

    def __init__(self, network: Network) -> None:
        lines = lines_of(network)
        self.plane = Plane.of(network, lines)
        self.roads = _laid_out(network, EdgeLines(self.plane.place(lines.points), lines.offsets))
        self._idle: list[Scratch] = []

    def distances(self, fixes: Floats, radius: float = OFF_THE_MAP) -> Floats:
        """Each fix's distance from the nearest usable road; infinite beyond the radius."""
        points = np.nan_to_num(np.ascontiguousarray(fixes[:, :2]), nan=1e10)
        with self._scratch() as scratch:
            return distances_to_roads(self.roads, points, radius, scratch)

    def noise(self, fixes: Floats, trace: Ints) -> float:
        """The standard deviation of the fixes' error across the road, from a sample of traces."""
        bounds = np.r_[0, np.flatnonzero(np.diff(trace)) + 1, len(trace)]
        every = max(1, min(len(fixes) // SAMPLED_FIXES, len(bounds) // SAMPLED_TRACES))
        whole = (
            fixes[first:end] for first, end in zip(bounds[:-1:every], bounds[1::every], strict=True)
        )
        # A vehicle that stands in a yard all day would otherwise outvote those on the roads.
        moving = [
            fixes[spaced(fixes, SPACING_NOISES * LEAST_NOISE)[:SAMPLED_FIXES]] for fixes in whole
        ]
        sample, bounds = np.concatenate(moving), offsets_of(np.array([*map(len, moving)]))
        distances = self.distances(sample[:: 1 + len(sample) // SAMPLED_DISTANCES])
        noise = _deviation(distances[np.isfinite(distances)])
        # The noisier the fixes, the more often the nearest road is not the one that was driven.
        guess = LEAST_NOISE
        while noise > SETTLED * guess and guess < OFF_THE_MAP:
            pieces = self.match(sample, list(map(slice, bounds[:-1], bounds[1:])), guess := noise)
            noise = _deviation(np.concatenate([[guess], *(piece.errors for piece in pieces)]))
        return noise

    def match(self, fixes: Floats, trips: list[slice], noise: float) -> list[Piece]:
        """The pieces of some trips that are on the roads. Each trip is a run of the fixes."""
        pieces: list[Piece] = []
        with self._scratch() as scratch:
            for trip in trips:
                taken = trip.start + spaced(fixes[trip], SPACING_NOISES * noise)
                pieces += self._pieces(fixes[taken], taken, noise, 2 * noise, scratch)
        return pieces

    def match_one(self, fixes: Floats, noises: Floats) -> list[Piece]:
        """The pieces of one trip whose fixes each have a noise. They keep their very ends."""
        noise, radii = float(np.median(noises)), radius_for(noises)
        # The fix before a leap may be the last of its piece, so it is not thinned out.
        leaps = np.flatnonzero(np.hypot(*np.diff(fixes[:, :2], axis=0).T) > radii[:-1])
        taken = np.union1d(spaced(fixes, SPACING_NOISES * noise), leaps)
        rows = np.column_stack([fixes, noises, radii])[taken]
        with self._scratch() as scratch:
            return list(self._pieces(rows, taken, noise, HAIR, scratch))

    def match_in_batches(
        self, fixes: Floats, trips: list[slice], noise: float, n_jobs: int | None, progress: bool
    ) -> list[Piece]:
        """The same for many trips, on threads, since the loops release the GIL."""
        from joblib import cpu_count, effective_n_jobs

        batches: dict[int, list[slice]] = {}
        for trip in trips:
            batches.setdefault(trip.start // BATCH_FIXES, []).append(trip)
        threads = ThreadPoolExecutor(min(effective_n_jobs(n_jobs), cpu_count()))
        try:
            done = threads.map(partial(self.match, fixes, noise=noise), batches.values())
            shown = track(done, "Matching", total=len(batches), show=progress)
            return [piece for pieces in shown for piece in pieces]
        finally:
            threads.shutdown(cancel_futures=True)

    def _pieces(
        self, fixes: Floats, taken: Ints, noise: float, sliver: float, scratch: Scratch
    ) -> Iterator[Piece]:
        """The pieces through some fixes, whose numbers are ``taken``."""
        if len(fixes) < 2:
            return
        steps = np.sort(np.hypot(*(fixes[1:, :2] - fixes[:-1, :2]).T))
        odds, first = _odds(noise, steps[len(steps) // 2]), 0
        while first < len(fixes) - 1:
            edges, placed = follow(self.roads, fixes, first, odds, scratch)
            if len(placed) < 2:
                first += 1
                continue
            numbers, step, along, errors = placed.T
            used, length = numbers.astype(np.int64), self.roads.length[edges]
            places = step + np.minimum(along / length[step.astype(np.int64)], 1.0)
            edges, places = _without_slivers(edges, places, length, sliver)
            passed = np.ones(used[-1] - first + 1, dtype=bool)
            passed[used - first] = False
            yield Piece(
                edges, taken[used], places, errors.copy(), taken[first : used[-1] + 1][passed]
            )
            first = used[-1] + 1

    @contextmanager
    def _scratch(self) -> Iterator[Scratch]:
        """Working arrays, used again: on a large map they cost more to make than a trace does."""
        try:
            scratch = self._idle.pop()
        except IndexError:
            scratch = Scratch.of(len(self.roads.length))
        yield scratch
        self._idle.append(scratch)  # Not after an error, which may have left them dirty.


def radius_for(noises: Floats) -> Floats:
    """How far from each fix its road is sought."""
    return RADIUS + RADIUS_NOISES * noises


def jumps(fixes: Floats, trace: Ints) -> Mask:
    """The short runs of fixes that no vehicle could have reached and come back from in the time."""

    def too_far(first: Floats, second: Floats) -> Mask:
        east, north, seconds = (second - first).T
        return np.asarray(np.hypot(east, north) > TOP_SPEED * seconds + OFF_THE_MAP)

    new_trace = np.diff(trace, prepend=-1) != 0
    starts = np.flatnonzero(new_trace | np.r_[False, too_far(fixes[:-1], fixes[1:])])
    sizes, wild = np.diff(starts, append=len(fixes)), np.zeros(len(starts), dtype=bool)
    first, after = starts[1:-1], starts[2:]
    wild[1:-1] = ~new_trace[first] & ~new_trace[after] & ~too_far(fixes[first - 1], fixes[after])
    # Between two jumps to one wrong place lie good fixes, of which there are more.
    wild[1:-1] &= sizes[1:-1] <= np.minimum(sizes[:-2], sizes[2:])
    return np.repeat(wild, sizes)


def lines_of(network: Network) -> EdgeLines:
    """The line that each edge follows: its own, or a straight one. Empty if it has no place."""
    lines = network.geometry
    if (places := network.coordinates) is not None:
        straight = EdgeLines.straight(places[network.tail], places[network.head])
        lines = straight if lines is None else lines.filled_from(straight)
    if lines is None or not len(lines.points):
        raise InputError(f"{network.name} has no coordinates, which GPS traces need; give --nodes")
    return lines


def _odds(noise: float, step: float) -> Odds:
    """The further apart the fixes are, the less direct is the way between them."""
    detour = DETOUR + DETOUR_SHARE * step
    radius, passing = RADIUS + RADIUS_NOISES * noise, PASSING + PASSING_STEPS * step / detour
    return Odds(float(noise), FREEDOM, radius, detour, passing, BEAM)


def _deviation(distances: Floats) -> float:
    """The standard deviation of normal errors whose sizes have the same median."""
    return max(1.4826 * float(np.median(distances)), LEAST_NOISE) if len(distances) else LEAST_NOISE


def _without_slivers(
    edges: Ints, places: Floats, length: Floats, sliver: float
) -> tuple[Ints, Floats]:
    """Drop an edge at either end if less than ``sliver`` of it was driven, which may be noise."""
    last = places[-1] - (len(edges) - 1)
    if len(edges) > 1 and last < min(sliver / length[-1], 0.5):
        edges = edges[:-1]
    if len(edges) > 1 and 1 - places[0] < min(sliver / length[0], 0.5):
        edges, places = edges[1:], places - 1
    return edges, np.minimum(np.maximum(places, 0), len(edges))


def _laid_out(network: Network, lines: EdgeLines) -> Roads:
    """The arrays that the loops need, from lines on the plane."""
    owner, reach = lines.owner[:-1], np.diff(lines.points, axis=0)
    real = (owner == lines.owner[1:]) & np.isfinite(reach).all(axis=1)
    owner, start, reach = owner[real], lines.points[:-1][real], reach[real]
    size = np.hypot(*reach.T)
    length = np.bincount(owner, size, network.n_edges)
    along = np.cumsum(size) - size - (np.cumsum(length) - length)[owner]
    usable = np.bincount(owner, minlength=network.n_edges) > 0
    if network.usable is not None:
        usable &= network.usable
    leaving, arriving = np.zeros((2, network.n_edges, 2))
    heading = reach / np.maximum(size, 1e-9)[:, None]
    arriving[owner], leaving[owner[::-1]] = heading, heading[::-1]

    side = max(CELL, size.sum() / MOST_SEGMENTS)
    n_parts = (size // side + 1).astype(np.int64) * usable[owner]
    whole, part = np.repeat(np.arange(len(size)), n_parts), ranges(0 * n_parts, n_parts)
    reach = reach[whole] / n_parts[whole, None]
    start = start[whole] + part[:, None] * reach
    segments = np.column_stack([start, reach, along[whole] + part * np.hypot(*reach.T)])
    cells = cell_of(start + reach / 2, side)
    order, metre_cost = np.argsort(cells, kind="stable"), _metre_costs(network)
    return Roads(
        float(side),
        cells[order],
        segments[order],
        owner[whole[order]],
        np.maximum(length, 1e-3),
        metre_cost,
        float(metre_cost.min()),
        np.ascontiguousarray(lines.ends()[:, 0]),
        *_turns(network, usable, leaving, arriving),
    )


def _metre_costs(network: Network) -> Floats:
    """What a metre of each edge costs a driver, from its speed limit or its free-flow time."""
    given = network.features.select_dtypes("number")
    speed = np.full(network.n_edges, np.nan)
    if {"length", "free_flow_time"} <= set(given):
        speed = (given["length"] / given["free_flow_time"]).to_numpy(float)
    elif "speed" in given:
        speed = given["speed"].to_numpy(float)
    if not (known := np.isfinite(speed) & (speed > 0)).any():
        return np.ones(network.n_edges)
    median = np.median(speed[known])
    return np.asarray(np.clip(median / np.where(known, speed, median), 1 / 3, 3) ** HASTE)


def _turns(
    network: Network, usable: Mask, leaving: Floats, arriving: Floats
) -> tuple[Ints, Ints, Floats]:
    """The turns that are allowed, as ``Roads`` holds them, given each edge's two headings."""
    exits = np.flatnonzero(usable)[np.argsort(network.tail[usable], kind="stable")]
    n_exits = np.bincount(network.tail[usable], minlength=network.n_nodes)
    n_turns = (n_exits * network.through)[network.head] * usable
    before = np.repeat(np.arange(network.n_edges), n_turns)
    after = exits[ranges(offsets_of(n_exits)[network.head], n_turns)]
    if network.banned_turns is not None:
        banned = network.banned_turns.astype(np.int64) @ [network.n_edges, 1]
        allowed = ~np.isin(before * network.n_edges + after, banned)
        before, after = before[allowed], after[allowed]
    bend = 1 - (arriving[before] * leaving[after]).sum(axis=1)
    back = (network.head[after] == network.tail[before]) & (bend > 1.9)
    cost = np.where(back, U_TURN, TURN * np.maximum(bend, 0))
    return offsets_of(np.bincount(before, minlength=network.n_edges)), after, cost
