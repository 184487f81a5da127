"""A tour's routes, and the plain tour from any of its stops on.

The way to a stop is one set of edges, and is bounded as one: the legs' own bounds would add up to
far too much.
"""

import math

import numpy as np

from cia_graph.arrays import Floats, Mask
from cia_graph.network.path_trees import PathTrees
from cia_graph.network.paths import Paths
from cia_graph.planning.arrivals import leg_covariance
from cia_graph.planning.clock import LONGEST_TRIP, nearest_ticks
from cia_graph.planning.engine import Engine
from cia_graph.planning.query import Bounds, Query, RouteIntervals
from cia_graph.planning.tours.stops import Stops


class Stretches:
    """The stretch from a stop, its *origin*, is driven by a van that leaves it as early as it can,
    and does not wait again. Times are in the costs' unit, from the tour's departure.

    Attributes:
        timed: Whether the tour is costed by the time of day.
        legs: The route of each leg, chosen for when it is expected to start.
        reached: For each leg, whether it and those before it have a route.
        leaves: When each stretch starts.
    """

    def __init__(self, engine: Engine, stops: Stops) -> None:
        self._engine, self._table, self._service = engine, engine.table, stops.service[:-1]
        self.leaves: Floats = np.fmax(stops.opens[:-1], 0) + self._service
        start = self._table.costed_at(np.array([stops.departure])).item()
        unit_seconds = self._table.unit_seconds
        self.timed, self._starts = not math.isnan(start), start + self.leaves * unit_seconds
        visited = np.r_[stops.sources.positions[0], stops.targets.positions][None]
        times = self._starts[:1], self._service[None] * unit_seconds, self._starts[None]
        self._each_leg = engine.chooser.choose_legs(visited, *times)
        self.legs = Paths.concatenate(self._each_leg)
        self.reached: Mask = np.logical_and.accumulate(self.legs.found)
        self._served = np.cumsum(self._service)
        self._quantiles: dict[int, Floats] = {}

    def figures(self, origin: int, query: Query) -> RouteIntervals:
        """The figures of the arrival at each stop after the origin."""
        (route, tour), start = self._bounds(query), self._starts[origin : origin + 1]
        way, pauses = self._way(origin)
        found = tour.intervals(way, start, pauses)
        if route.sums is not tour.sums:
            first = route.intervals(self._each_leg[origin], start)
            for figure, values in zip(found, first, strict=True):
                figure[:1] = values
        estimate, lower, upper = found[:3]
        if self._engine.clock.is_timed:
            # No stop is reached before the one before it is left.
            lower = np.minimum(np.maximum.accumulate(lower), estimate)
            upper = np.maximum.accumulate(upper)
        idle = self._idle(origin)
        return found._replace(estimate=estimate + idle, lower=lower + idle, upper=upper + idle)

    def quantiles(self, origin: int, query: Query) -> Floats:
        """For each of those arrivals, a row with its quantiles at the ``LEVELS``."""
        if origin not in self._quantiles:
            (route, tour), start = self._bounds(query), self._starts[origin : origin + 1]
            way, pauses = self._way(origin)
            found = tour.quantiles(way, start, pauses)
            if route.sums is not tour.sums:
                found[0] = route.quantiles(self._each_leg[origin], start)
            found = np.maximum.accumulate(found) if self._engine.clock.is_timed else found
            self._quantiles[origin] = found + self._idle(origin)[:, None]
        return self._quantiles[origin]

    def covariance(self) -> Floats:
        """How the legs' errors go together."""
        table, legs = self._engine.costing, self.legs
        if not self.timed:
            scales = legs.of_steps(table.figures_at(math.nan)[2:, legs.edges])
            return leg_covariance(table.errors, False, legs, scales)
        # A leg's spread changes slowly with the hour, so its start need only be rough.
        driving = np.minimum(legs.sum(table.any_time.centre) * table.unit_seconds, LONGEST_TRIP)
        so_far = np.cumsum(np.r_[0, driving[:-1]] + self._service * table.unit_seconds)
        starts = so_far + np.maximum.accumulate(self._starts - so_far)
        scales = table.walk_steps(legs, nearest_ticks(starts))[1]
        return leg_covariance(table.errors, True, legs, scales)

    def _bounds(self, query: Query) -> tuple[Bounds, Bounds]:
        """The bounds for a stretch's first leg, which is a plain route, and for its later legs."""
        route = self._engine.bounds(query._replace(tour=False), self.timed)
        return route, self._engine.bounds(query, self.timed)

    def _idle(self, origin: int) -> Floats:
        """The time before each arrival that is not spent driving the stretch."""
        return np.asarray(self.leaves[origin] + self._served[origin:] - self._served[origin])

    def _way(self, origin: int) -> tuple[PathTrees, Floats]:
        """A stretch and its pauses. As a tree with one branch, it is walked once for all stops."""
        offsets = self.legs.offsets[origin:] - (first := self.legs.offsets[origin])
        edges, moves = self.legs.edges[first:], np.diff(offsets) > 0
        portions = None if self.legs.portions is None else self.legs.portions[first:]
        # A leg with no edges leaves its pause to the next one.
        served = (self._served[origin:][moves] - self._served[origin]) * self._table.unit_seconds
        pauses = np.full(len(edges), -1.0)
        pauses[offsets[:-1][moves]] = np.diff(served, prepend=0)
        return PathTrees(edges, np.arange(len(edges)), offsets[1:], portions), pauses
