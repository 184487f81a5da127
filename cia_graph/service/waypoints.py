"""From a request's coordinates to places on the roads, under OSRM's options for that."""

from __future__ import annotations

import base64
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cia_graph.arrays import Mask
from cia_graph.choices import End
from cia_graph.network.nearest import OnRoads, onto_roads, open_pieces, why_far
from cia_graph.network.road_index import Pieces, index_of
from cia_graph.network.spots import FIRST_SPOT, decoded, opposites, spots_at
from cia_graph.service.junctions import angle_between, bearings_of
from cia_graph.service.protocol import Question
from cia_graph.service.refusal import Refusal
from cia_graph.service.roads import Roads, Way


class Waypoint(NamedTuple):
    """Where a coordinate went. Its fields are those of ``OnRoads``."""

    position: int
    edge: int
    share: float
    node: int
    location: list[float]
    distance: float

    def directions(self, roads: Roads) -> list[int]:
        """Its position for each way in which it can be passed. A node can be passed in any."""
        if self.position < FIRST_SPOT or not decoded(self.position)[2]:
            return [self.position]
        return [_one_way(roads, self, forwards=forwards) for forwards in (True, False)]

    def standing(self, roads: Roads) -> Way:
        """The way of a trip that stays here."""
        if self.edge >= 0:
            return Way(np.array([self.edge]), self.share, self.share)
        network = roads.network
        edge = int(((network.tail == self.node) | (network.head == self.node)).argmax())
        share = float(network.tail[edge] != self.node)
        return Way(np.array([edge]), share, share)


class Snapper:
    """Puts one request's coordinates on the roads that are not ``closed``."""

    def __init__(
        self, roads: Roads, question: Question, closed: Mask | None, *, left_hand: bool
    ) -> None:
        self._roads, self._question = roads, question
        self._closed, self._left_hand = closed, left_hand

    def of_trip(self) -> list[Waypoint]:
        """A trip must be able to leave its first stop, reach its last, and pass the others."""
        last = len(self._question.points) - 1
        if self._pieces("source") is self._pieces("target") is self._pieces("both"):
            return self.at(range(last + 1), "both")
        between = self.at(range(1, last), "both") if last > 1 else []
        return [*self.at([0], "source"), *between, *self.at([last], "target")]

    def at(self, rows: Sequence[int], end: End) -> list[Waypoint]:
        """The nearest place to each of these coordinates."""
        question, pieces = self._question, self._pieces(end)
        allowed = self._allowed(pieces)
        found = onto_roads(self._roads.network, question.points[list(rows)], pieces, allowed)
        waypoints = _waypoints_of(found)
        for place, row in enumerate(rows):
            if question.bearings and question.bearings[row]:
                waypoints[place] = next(self.nearest_first(row, end))
            else:
                self._check(row, waypoints[place], end)
                waypoints[place] = self._approached(
                    row, waypoints[place], pieces, found.piece[place]
                )
        return waypoints

    def nearest_first(self, row: int, end: End) -> Iterator[Waypoint]:
        """The nearest place on road after road, within a coordinate's radius and bearing."""
        question, pieces, network = self._question, self._pieces(end), self._roads.network
        allowed = self._allowed(pieces)
        allowed = np.ones(len(pieces.edge), bool) if allowed is None else allowed
        forwards = backwards = allowed
        if bearing := question.bearings and question.bearings[row]:
            headings = bearings_of(pieces.ends[:, 0], pieces.ends[:, 1])
            turn = np.abs(angle_between(np.asarray(bearing[0]), headings))
            allowed &= (pieces.edge >= 0) & (pieces.ends[:, 0] != pieces.ends[:, 1]).any(axis=1)
            forwards = turn <= bearing[1]
            backwards = (180 - turn <= bearing[1]) & (opposites(network)[pieces.edge] >= 0)
            allowed &= forwards | backwards
        for count in range(len(allowed) + 1):
            found = onto_roads(network, question.points[[row]], pieces, allowed)
            (waypoint,), piece = _waypoints_of(found), int(found.piece[0])
            if count and not (piece >= 0 and waypoint.distance <= question.radius(row)):
                return
            self._check(row, waypoint, end)
            if forwards[piece] != backwards[piece]:
                yield waypoint._replace(
                    position=_one_way(self._roads, waypoint, forwards=forwards[piece])
                )
            else:
                yield self._approached(row, waypoint, pieces, piece)
            is_same = pieces.edge == waypoint.edge
            if waypoint.edge < 0:
                is_same &= (pieces.ends[:, 0] == pieces.ends[piece, 0]).all(axis=1)
            allowed = allowed & ~is_same

    def _pieces(self, end: End) -> Pieces:
        is_any = self._question.snapping == "any"
        return index_of(self._roads.network).pieces(None if is_any else end, along=True)

    def _allowed(self, pieces: Pieces) -> Mask | None:
        closed = self._closed
        return None if closed is None else open_pieces(self._roads.network, pieces, closed)

    def _check(self, row: int, waypoint: Waypoint, end: End) -> None:
        question = self._question
        if waypoint.position < 0:
            why = "no open road runs on that bearing" if question.bearings else "no road is open"
        elif waypoint.distance <= question.radius(row):
            return
        elif question.radiuses and question.radiuses[row] is not None:
            road = "such road" if question.bearings and question.bearings[row] else "road"
            why = f"the nearest {road} is {waypoint.distance:,.0f} m away, beyond its radius"
        else:
            why = why_far(self._roads.network, *question.points[row], end=end)
        raise Refusal("NoSegment", f"coordinate {row}: {why}")

    def _approached(self, row: int, waypoint: Waypoint, pieces: Pieces, piece: int) -> Waypoint:
        """On a two-way road, in the direction that has the coordinate on the side asked for."""
        approach = self._question.approaches and self._question.approaches[row]
        if not approach or len(waypoint.directions(self._roads)) < 2:
            return waypoint
        along = pieces.ends[piece, 1] - pieces.ends[piece, 0]
        aside = self._question.points[row] - waypoint.location
        is_left = along[0] * aside[1] > along[1] * aside[0]
        forwards = (is_left == self._left_hand) == (approach == "curb")
        return waypoint._replace(position=_one_way(self._roads, waypoint, forwards=forwards))


def worded_waypoint(roads: Roads, question: Question, waypoint: Waypoint) -> dict[str, Any]:
    """OSRM's Waypoint, with the id of the nearer node."""
    worded = {
        "location": [round(degrees, 6) for degrees in waypoint.location],
        "distance": round(waypoint.distance, 1),
        "name": roads.names[waypoint.edge] if waypoint.edge >= 0 else "",
        "node": roads.node_ids[waypoint.node],
    }
    if question.generate_hints:
        # Finding a road is quick and always gives the same place, so a hint is never read.
        code = waypoint.position.to_bytes(9, "big")
        worded["hint"] = base64.urlsafe_b64encode(code).decode()
    return worded


def _waypoints_of(found: OnRoads) -> list[Waypoint]:
    columns = (column.tolist() for column in found[: len(Waypoint._fields)])
    return list(map(Waypoint._make, zip(*columns, strict=True)))


def _one_way(roads: Roads, waypoint: Waypoint, *, forwards: bool) -> int:
    """The position of a waypoint that is passed only along its edge, or only against it."""
    edge = waypoint.edge if forwards else opposites(roads.network)[waypoint.edge]
    share = waypoint.share if forwards else 1 - waypoint.share
    return int(spots_at(np.array([edge]), np.array([share]), np.array([False]))[0])
