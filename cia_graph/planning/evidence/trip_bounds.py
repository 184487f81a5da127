"""Intervals for trips through time, under one query.

The ends are worked out for departures a tick apart, and interpolated between them. An end is never
later than that of a later departure, so it is first in, first out, as the estimate is.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.conformal.scores import TAILS, Scores, highest_levels
from cia_graph.network.compiled import compiled
from cia_graph.network.path_trees import PathTrees
from cia_graph.network.paths import Paths, one_path
from cia_graph.planning import walk
from cia_graph.planning.arrivals import LEVELS
from cia_graph.planning.choice import RiskAversion
from cia_graph.planning.clock import TICK
from cia_graph.planning.evidence.trip_calibration import TripCalibration
from cia_graph.planning.query import OneInterval, Query, RouteIntervals
from cia_graph.planning.table import STALE_AGE, CostTable
from cia_graph.planning.walk import AGE, EDGES, ESTIMATE, FEATURES, SPREAD, TYPICAL

# So many more departures are walked, in turn, until no later one can arrive before an end.
LOOKS_AHEAD = (3, 1, 2, 6, 20, 96)
# Paths are walked so many at a time, which keeps their totals in the processor's cache.
BLOCK_PATHS = 4000
# There are fewer if they would have more figures than this, which are kept for every departure.
BLOCK_FIGURES = 100_000

# Where several calibrations apply, a figure takes the lowest, as a lower end does; the first, as a
# median does; or the highest, as an upper end does. The others come from the walk alone.
_LEAST, _FIRST, _MOST, _WALKED = range(4)


class Scales(NamedTuple):
    """Some calibrations' scales and strata, as the loop reads them: a row for each calibration.

    Attributes:
        coefficients: As in ``ErrorScale``, and so are the ``limits``.
        learns: Whether any coefficient is other than 0.
        is_plain: Whether the score is the log ratio itself, and not that over the spread.
        cuts: As in ``SumCalibration``, filled up with infinity.
        n_static: How many of the calibrations are not for live readings.
        fades_from: As in ``TripErrors``.
    """

    coefficients: Floats
    limits: Floats
    learns: Mask
    is_plain: Mask
    cuts: Floats
    n_static: int
    fades_from: float


class Calibrations(NamedTuple):
    """What bounds the trips of one query.

    Attributes:
        static: The calibration of each kind of trip that the intervals are to hold for.
        live: The one that takes their place while live readings are fresh.
        calibrates_estimate: Whether the estimate is the calibrated median, and not the walk's sum.
        bounds_unknown: Whether enough edges are measured to bound a route over unmeasured ones.
        round_trips: The costs that bound a trip that ends where it starts, if any do.
    """

    static: list[TripCalibration]
    live: TripCalibration | None
    calibrates_estimate: bool
    bounds_unknown: bool
    round_trips: Scores | None


class TripBounds:
    """Gives paths their intervals. All that does not depend on the path is done once, here."""

    after_waits: Scores | None = None

    def __init__(
        self, table: CostTable, query: Query, guarantee: Guarantee, chosen: Calibrations
    ) -> None:
        calibrations, live, calibrates_estimate, bounds_unknown, round_trips = chosen
        self._table, self.query, self.guarantee = table, query, guarantee
        self.aversion = RiskAversion.on(table) if query.objective == "reliable" else None
        self._bounds_unknown, self._round_trips = bounds_unknown, round_trips
        self._round_trip = round_trips.upper(query.alpha) if round_trips else 0.0
        self._lengths = calibrations[0].lengths
        self._every = every = [
            calibration.sums for calibration in (*calibrations, *([live] if live else []))
        ]
        self.sums = min(every, key=lambda calibration: calibration.pooled.n_effective)
        self._scales = Scales(
            np.array([sums.scale.coefficients for sums in every]),
            np.array([sums.scale.limits for sums in every]),
            np.array([sums.scale.coefficients.any() for sums in every]),
            np.array([sums.scale.name == "plain" for sums in every]),
            _stacked([np.append(sums.cuts, np.inf) for sums in every]),
            len(calibrations),
            table.errors.fades_from,
        )
        scores = _stacked(
            [np.insert(sums.ends(query.alpha, query.side), 0, 0, 1) for sums in every]
        )
        estimate = _FIRST if calibrates_estimate else _WALKED
        self._ends = scores, np.array([estimate, _LEAST, _MOST])

    def intervals(
        self, paths: Paths | PathTrees, starts: Floats, pauses: Floats | None = None
    ) -> RouteIntervals:
        """The figures of each path."""
        figures, totals = self._figures(paths, starts, pauses, *self._ends)
        (estimate, lower, upper), (n_edges, unknown, travelled, unseen, persistent) = (
            figures.T,
            totals.T,
        )
        if self.query.side == "both":
            lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
        if not self._bounds_unknown:
            lower, upper = np.where(unknown, 0.0, lower), np.where(unknown, np.inf, upper)
        fewest, most = self._lengths
        unusual = (n_edges < fewest) | (n_edges > most) | (2 * travelled < n_edges) | (unseen > 0)
        upper = np.where(n_edges > 0, upper, self._round_trip)
        marks = unknown.astype(np.int64), unusual & (n_edges > 0)
        return RouteIntervals(estimate, lower, upper, *marks, persistent, upper == 0)

    def interval(self, edges: Ints, start: float, portions: Floats | None = None) -> OneInterval:
        """The same for one path, with little overhead."""
        if not len(edges):
            return 0.0, 0.0, self._round_trip, 0, False, 0.0, not self._round_trip
        timed, path, totals = not math.isnan(start), one_path(edges, portions), None
        tick, share = divmod(start / TICK, 1) if timed else (0, 0.0)
        for more in LOOKS_AHEAD if timed else (1,):
            later = self._table.walks(path, None, np.array([int(tick)]) if timed else None, more)
            totals, tick = later if totals is None else np.concatenate([totals, later]), tick + more
            figures, settled = costs_at(
                totals, np.array([share]), self._table.unit_seconds, self._scales, *self._ends
            )
            if settled[0]:
                break
        assert totals is not None
        estimate, lower, upper = figures[0].tolist()
        n_edges, unknown, travelled, unseen, persistent = totals[0, 0, EDGES:AGE].tolist()
        if self.query.side == "both":
            lower, upper = min(lower, estimate), max(upper, estimate)
        if unknown and not self._bounds_unknown:
            lower, upper = 0.0, math.inf
        fewest, most = self._lengths
        unusual = not fewest <= n_edges <= most or 2 * travelled < n_edges or unseen > 0
        return estimate, lower, upper, int(unknown), unusual, persistent, False

    def chance_within(self, paths: Paths, starts: Floats, deadline: Floats) -> Floats:
        """The chance that a path costs at most a deadline: the level of that upper bound."""
        return highest_levels(self.upper_bounds(paths, starts), deadline)

    def upper_bounds(self, paths: Paths, starts: Floats) -> Floats:
        """For each path, a row of its upper bounds at all the ``TAILS``."""
        uppers, totals = self._figures(paths, starts, None, *self._every_level)
        uppers[(totals[:, 1] > 0) & (not self._bounds_unknown)] = np.inf
        if self._round_trips and (is_empty := paths.lengths == 0).any():
            uppers[is_empty] = [self._round_trips.upper(tail) for tail in TAILS]
        return uppers

    def quantiles(
        self, paths: Paths | PathTrees, starts: Floats, pauses: Floats | None = None
    ) -> Floats:
        """For each path, a row of its cost's quantiles at the ``LEVELS``."""
        # Keeping even the rarest first in, first out would take several times as many walks.
        return np.sort(self._figures(paths, starts, pauses, *self._every_quantile, (2,))[0])

    @cached_property
    def _every_quantile(self) -> tuple[Floats, Ints]:
        scores = _stacked([sums.quantiles(LEVELS) for sums in self._every])
        return scores, np.where(LEVELS < 0.5, _LEAST, _MOST)

    @cached_property
    def _every_level(self) -> tuple[Floats, Ints]:
        return _stacked([sums.uppers() for sums in self._every]), np.full(len(TAILS), _MOST)

    def _figures(
        self,
        paths: Paths | PathTrees,
        starts: Floats,
        pauses: Floats | None,
        scores: Floats,
        combine: Ints,
        looks_ahead: tuple[int, ...] = LOOKS_AHEAD,
    ) -> tuple[Floats, Floats]:
        """Each path's cost at some scores; and its totals, from ``EDGES`` to ``PERSISTENT``."""
        n, timed = len(paths), not np.isnan(starts).all()
        ticks, shares = (
            np.broadcast_to(values, n) for values in np.divmod(np.nan_to_num(starts) / TICK, 1)
        )
        figures, totals = np.empty((n, len(combine))), np.empty((n, AGE - EDGES))
        is_tree = isinstance(paths, PathTrees)
        # Trips that leave together read the same part of the table.
        order = np.arange(n) if is_tree else np.argsort(ticks, kind="stable")
        for rows in np.array_split(
            order, 1 + max(n // BLOCK_PATHS, n * len(combine) // BLOCK_FIGURES)
        ):
            walked = np.empty((0, len(rows), FEATURES + walk.N_FEATURES))
            for more in looks_ahead if timed else (1,):
                leaving = ticks[rows[:1] if is_tree else rows].astype(np.int64) + len(walked)
                later = self._table.walks(paths, rows, leaving if timed else None, more, pauses)
                walked = np.concatenate([walked, later]) if len(walked) else later
                figures[rows], settled = costs_at(
                    walked, shares[rows], self._table.unit_seconds, self._scales, scores, combine
                )
                totals[rows] = walked[0, :, EDGES:AGE]
                if settled.all():
                    break
                rows, walked = rows[~settled], np.ascontiguousarray(walked[:, ~settled])
        return figures, totals


def _stacked(arrays: list[Floats]) -> Floats:
    """Arrays with a row for each stratum, as one. Those with fewer strata repeat their last."""
    rows = np.arange(max(map(len, arrays)))
    return np.array([array.take(rows, axis=0, mode="clip") for array in arrays])


@compiled
def costs_at(
    totals: Floats,
    shares: Floats,
    unit_seconds: float,
    scales: Scales,
    scores: Floats,
    combine: Ints,
) -> tuple[Floats, Mask]:
    """Each path's cost at each column of scores, if it leaves a share of the way through its tick.

    Also whether ``totals`` held enough later departures to be sure of it.
    """
    n_ticks, n_paths, n_figures = len(totals), len(shares), len(combine)
    figures, settled = np.zeros((n_paths, n_figures)), np.ones(n_paths, np.bool_)
    costs = _calibrated(totals, scales, scores, combine)
    tick_cost = TICK / unit_seconds if unit_seconds else np.inf
    for path in range(n_paths):
        for figure in range(n_figures):
            for side in range(2 if shares[path] else 1):
                least = costs[side, path, figure]
                sure = n_ticks == 1 or least == np.inf
                for tick in range(side + 1, n_ticks):
                    waited, at_tick = (tick - side) * tick_cost, costs[tick, path, figure]
                    least = min(least, waited + at_tick)
                    # Later estimates arrive no earlier than this one, and bounds lie above them.
                    sure |= waited + min(at_tick, totals[tick, path, ESTIMATE]) >= least
                    if sure:
                        break
                figures[path, figure] += least * (shares[path] if side else 1 - shares[path])
                settled[path] &= sure
    return figures, settled


@compiled
def _calibrated(totals: Floats, scales: Scales, scores: Floats, combine: Ints) -> Floats:
    """The costs by departure, path and column of scores, as by ``SumCalibration.errors_at``."""
    coefficients, limits, learns, is_plain, cuts, n_static, fades_from = scales
    costs = np.empty((len(totals), totals.shape[1], len(combine)))
    for tick, path in np.ndindex(totals.shape[:2]):
        freshness = min((STALE_AGE - totals[tick, path, AGE]) / (STALE_AGE - fades_from), 1.0)
        for kind in range(len(scores) if freshness > 0 else n_static):
            location = coefficients[kind, 0, 0]
            below = coefficients[kind, 1, 0]
            above = coefficients[kind, 2, 0]
            for place in range(limits.shape[2] if learns[kind] else 0):
                feature = totals[tick, path, FEATURES + place]
                feature = min(max(feature, limits[kind, 0, place]), limits[kind, 1, place])
                location += coefficients[kind, 0, place + 1] * feature
                below += coefficients[kind, 1, place + 1] * feature
                above += coefficients[kind, 2, place + 1] * feature
            below, above = (np.exp(below), np.exp(above)) if learns[kind] else (1.0, 1.0)
            stratum = 0
            while cuts[kind, stratum] <= totals[tick, path, EDGES]:
                stratum += 1
            unit = 1.0 if is_plain[kind] else totals[tick, path, SPREAD]
            for figure in range(len(combine)):
                score, rule = scores[kind, stratum, figure], combine[figure]
                cost = totals[tick, path, ESTIMATE]
                if rule != _WALKED and cost > 0:
                    error = location + score * (below if score < 0 else above)
                    cost = totals[tick, path, TYPICAL] * np.exp(unit * error)
                so_far = costs[tick, path, figure]
                if kind == n_static:
                    cost = cost if freshness == 1 else freshness * cost + (1 - freshness) * so_far
                elif kind and rule != _MOST:
                    cost = min(cost, so_far) if rule == _LEAST else so_far
                elif kind:
                    cost = max(cost, so_far)
                costs[tick, path, figure] = cost
    return costs
