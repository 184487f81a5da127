"""What a driver sees of a network: the roads that meet at each junction, and their kinds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.network.paths import offsets_of, ranges
from cia_graph.service.roads import Roads

# A road's bearing is taken over so many metres, since its first few often only round the corner.
SIGHT = 10.0
# OpenStreetMap's classes of road, by importance. Any other class ranks as a street.
MOTORWAY, STREET, MINOR = 0, 4, 6
_RANKS = {"motorway": MOTORWAY, "freeway": MOTORWAY, "trunk": MOTORWAY, "primary": 1}
_RANKS |= {"secondary": 2, "tertiary": 3, "living_street": 5, "service": MINOR, "track": MINOR}
_RAMPS = ("motorway_link", "trunk_link", "ramp", "on-ramp", "off-ramp")
# A ring of one-way links is a roundabout if it has at most so many links and metres, turns by less
# than so many degrees at each junction, and encloses this share of what a circle would.
# A square encloses 0.79. Several streets around a green may pass that, so they must be rounder.
RING_LINKS, RING_METRES, RING_TURN = 24, 500.0, 75.0
ROUNDNESS, ROUNDNESS_OF_SEVERAL = 0.86, 0.93


class Arm(NamedTuple):
    """A road at a junction.

    Attributes:
        bearing: Its direction from the junction, in degrees clockwise from north.
        exit: The edge that leaves by it, or -1 if none may be taken.
        edge: An edge that runs along it, in either direction.
    """

    bearing: float
    exit: int
    edge: int


class Junctions:
    """A network's junctions, and the kind of each edge. Threads can share it.

    Attributes:
        leaving: The bearing on which each edge starts.
        arriving: The bearing on which it ends.
        rank: Its importance, from ``MOTORWAY`` to ``MINOR``.
        ramp: Whether it is a motorway's slip road.
        roundabout: Whether it is part of one, by its ``junction`` column or else by its shape.
    """

    def __init__(self, roads: Roads) -> None:
        network = roads.network
        n_edges, tail, head = network.n_edges, network.tail, network.head
        usable = np.ones(n_edges, dtype=bool) if network.usable is None else network.usable
        bearings = _bearings_from_ends(roads)
        self.leaving, self.arriving = bearings[:n_edges], (bearings[n_edges:] + 180) % 360
        self.rank, self.ramp = _classes(network.features)

        # The two directions of a street are one arm: they have the same ends and the same bearing.
        node, other = np.append(tail, head), np.append(head, tail)
        order = np.lexsort((bearings, other, node))
        fresh = np.diff(bearings[order], prepend=-9) > 1
        fresh |= (np.diff(node[order], prepend=-1) != 0) | (np.diff(other[order], prepend=-1) != 0)
        arm = np.empty(2 * n_edges, dtype=np.int64)
        arm[order] = fresh.cumsum() - 1
        self._out, self._in, self._tail = arm[:n_edges], arm[n_edges:], tail
        self._first = offsets_of(np.bincount(node[order][fresh], minlength=network.n_nodes))
        self._bearing = bearings[order][fresh]
        # A zone's connector is no road that a driver could mistake for the way.
        roads_in_use = np.flatnonzero(usable & network.through[tail] & network.through[head])
        self._exit, self._entrance = np.full((2, len(self._bearing)), -1)
        self._exit[self._out[roads_in_use]] = self._entrance[self._in[roads_in_use]] = roads_in_use
        banned = network.banned_turns
        self._banned = set() if banned is None else set(map(tuple, banned.tolist()))

        if "junction" in network.features:
            kinds = network.features["junction"]
            self.roundabout: Mask = kinds.isin(["roundabout", "circular"]).to_numpy()
        else:
            one_way = usable & (self._exit[self._in] < 0) & (roads.metres < RING_METRES)
            self.roundabout = self._rings(roads, np.flatnonzero(one_way))

    def between(self, before: int, after: int) -> tuple[list[Arm], int, int]:
        """The arms where one edge leads into another, and which of them it comes and goes by."""
        node = self._tail[after]
        first, end = self._first[node : node + 2].tolist()
        came, goes = int(self._in[before]), int(self._out[after])
        arms: dict[int, Arm] = {}
        columns = (column[first:end].tolist() for column in (self._exit, self._entrance))
        for arm, (out, into) in enumerate(zip(*columns, strict=True), first):
            if max(out, into) >= 0:
                allowed = -1 if (before, out) in self._banned else out
                arms[arm] = Arm(float(self._bearing[arm]), allowed, out if out >= 0 else into)
        # Turning round is no choice, unless it is the one that is taken.
        arms[came] = Arm(float(self.arriving[before] + 180) % 360, -1, before)
        arms[goes] = Arm(float(self.leaving[after]), after, after)
        order = sorted(arms, key=lambda arm: round(arms[arm].bearing) % 360)
        return [arms[arm] for arm in order], order.index(came), order.index(goes)

    def _rings(self, roads: Roads, edges: Ints) -> Mask:
        """The edges, among these one-way ones, that make small round rings."""
        network, found = roads.network, np.zeros(roads.network.n_edges, dtype=bool)
        edges = edges[np.argsort(network.tail[edges], kind="stable")]
        counts = np.bincount(network.tail[edges], minlength=network.n_nodes)
        heads = network.head[edges]
        before = np.repeat(edges, counts[heads])
        after = edges[ranges(offsets_of(counts)[heads], counts[heads])]
        turn = angle_between(self.arriving[before], self.leaving[after])
        gentle = np.abs(turn) < RING_TURN
        before, after, turn = before[gentle], after[gentle], turn[gentle]
        for inwards in (turn, -turn):  # Traffic may circle either way.
            order = np.lexsort((inwards, before))
            starts, innermost = np.unique(before[order], return_index=True)
            following = np.full(network.n_edges, -1)
            following[starts] = after[order][innermost]
            for ring in _cycles(following, starts):
                if roads.metres[ring].sum() <= RING_METRES:
                    least = ROUNDNESS if len(set(roads.names[ring])) == 1 else ROUNDNESS_OF_SEVERAL
                    found[ring] |= _roundness(roads.lines.along(ring)) >= least
        return found


def angle_between(before: Floats, after: Floats) -> Floats:
    """The turn from one bearing to another, in degrees to the right, from -180 to 180."""
    return (after - before + 180) % 360 - 180


def bearings_of(starts: Floats, ends: Floats) -> Floats:
    """The direction from each place to another nearby, in degrees clockwise from north."""
    east, north = _offsets(starts, ends).T
    return np.asarray(np.degrees(np.arctan2(east, north)) % 360)


def _offsets(starts: Floats, ends: Floats) -> Floats:
    """How far east and north each end is from its start, in degrees of latitude."""
    east = angle_between(starts[:, 0], ends[:, 0]) * np.cos(np.radians(starts[:, 1]))
    return np.column_stack([east, ends[:, 1] - starts[:, 1]])


def _bearings_from_ends(roads: Roads) -> Floats:
    """Each edge's bearing as seen from its tail, and then each one's as seen from its head."""
    points, offsets, chainage = roads.lines.points, roads.lines.offsets, roads.chainage
    drawn = np.flatnonzero(roads.lines.sizes > 1)
    first, last = offsets[drawn], offsets[drawn + 1] - 1
    # A loop's far end would be its near one.
    sight = np.minimum(SIGHT, (chainage[last] - chainage[first]) / 2)
    bearings = np.zeros((2, len(roads.lines)))
    for side, (end, ahead) in enumerate([(first, sight), (last, -sight)]):
        at = chainage[end] + ahead
        segment = (chainage.searchsorted(at) - 1).clip(first, last - 1)
        share = (at - chainage[segment]) / np.maximum(np.diff(chainage)[segment], 1e-9)
        near, far = (_offsets(points[end], points[segment + step]) for step in (0, 1))
        east, north = (near + share[:, None] * (far - near)).T
        bearings[side, drawn] = np.degrees(np.arctan2(east, north)).round(3) % 360
    return np.nan_to_num(bearings.ravel())


def _classes(features: pd.DataFrame) -> tuple[Ints, Mask]:
    """Each edge's rank, and whether it is a ramp, as far as its ``link_type`` says."""
    if "link_type" not in features:
        return np.full(len(features), STREET), np.zeros(len(features), dtype=bool)
    codes, kinds = pd.factorize(features["link_type"])
    words = [*(str(kind).casefold() for kind in kinds), ""]
    ramp = np.isin(words, _RAMPS)
    rank = np.array([_RANKS.get(word.removesuffix("_link"), STREET) for word in words])
    return np.where(ramp, MOTORWAY, rank)[codes], ramp[codes]


def _cycles(following: Ints, starts: Ints) -> list[Ints]:
    """The short cycles of two edges or more that ``following`` makes, each from its least edge."""
    walks, cycles = starts[:, None], []
    for size in range(1, RING_LINKS + 1):
        step = following[walks[:, -1]]
        if size > 1:
            cycles += list(walks[step == walks[:, 0]])
        walks = np.column_stack([walks, step])[step > walks[:, 0]]
    return cycles


def _roundness(ring: Floats) -> float:
    """The area within a closed line, as a share of that of a circle as long."""
    if len(ring) < 4:
        return 0.0
    x, y = _offsets(ring[:1], ring).T
    twice_the_area = abs(x[:-1] @ y[1:] - x[1:] @ y[:-1])
    return float(2 * np.pi * twice_the_area / np.hypot(np.diff(x), np.diff(y)).sum() ** 2)
