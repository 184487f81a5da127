"""Intervals for paths, under one query."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.aggregate import aggregate_intervals
from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS
from cia_graph.conformal.rank import ROUNDING, conformal_quantile, exact_alpha
from cia_graph.errors import InputError
from cia_graph.network.network import NON_NEGATIVE_KINDS
from cia_graph.network.paths import Paths, PathTrees
from cia_graph.planning.choice import RiskAversion
from cia_graph.planning.evidence.labels.calibration import (
    STRICT_SHARE,
    Calibration,
    effective_scores_needed,
)
from cia_graph.planning.evidence.labels.claims import for_given_paths, guarantee
from cia_graph.planning.evidence.labels.fit import LabelFit
from cia_graph.planning.query import Query, RouteIntervals
from cia_graph.planning.spread import OnePathSums
from cia_graph.planning.table import EdgeTable


def sided(scores: Floats, query: Query) -> Floats:
    """The scores that an interval of this side must exceed."""
    return np.abs(scores) if query.side == "both" else scores


def centre_shift(scores: Floats, query: Query) -> float:
    """Where to centre a two-sided interval, in spreads from the estimate. Delays are skewed.

    It is halfway to the middle of the shortest window that holds 1−α of the sorted scores. Going
    all the way would fit these scores too closely, and lose coverage.
    """
    inside = int(query.level * len(scores))
    if query.side == "upper" or not inside:
        return 0.0
    first = int(np.argmin(scores[inside:] - scores[:-inside]))
    return float(scores[first] + scores[first + inside]) / 4


def pooled_quantile(
    calibration: Calibration, query: Query, centre: float = 0.0, unknown_share: float = 1.0
) -> float:
    """The conformal quantile of all the scores, as if there were only ``n_effective`` of them."""
    n = calibration.n_effective
    if n < effective_scores_needed(query):
        return math.inf
    share = query.level * (n + 1) / n
    if query.confidence is not None:
        # A share u unknown is a sample of nu/(1−u). With the labels' n, it varies like one of nu.
        worth = n * min(STRICT_SHARE, unknown_share)
        share = max(share, _strict_rank(worth, query) / worth)
    scores = sided(calibration.scores - centre, query)
    return float(np.quantile(scores, min(share, 1.0), method="inverted_cdf"))


def quantile_over_sets(calibration: Calibration, n_sets: int, query: Query) -> float:
    """The conformal quantile of each calibration set's own 1−α quantile over its routes."""
    assert query.confidence is not None
    level, own = 1 - exact_alpha(query.alpha), np.full(n_sets, math.inf)
    for fold in np.unique(calibration.folds):
        scores = np.sort(sided(calibration.scores[calibration.folds == fold], query))
        own[fold] = scores[math.ceil(level * len(scores)) - 1]
    return conformal_quantile(own, 1 - exact_alpha(query.confidence))


def _strict_rank(n: float, query: Query) -> float:
    """The k at which the k-th smallest of n scores covers 1−α with the stated confidence."""
    from scipy.optimize import brentq
    from scipy.special import betaincc

    def surplus(rank: float) -> float:
        # The coverage of the k-th smallest of n scores is Beta(k, n + 1 − k).
        return float(betaincc(rank, n + 1 - rank, query.level) - query.confidence)

    return float(brentq(surplus, 1e-9, n + 1 - 1e-9))


@dataclass(frozen=True, eq=False)
class RouteTotals:
    """One figure for each path.

    Attributes:
        estimate: The predicted cost.
        expected: The same, plus the bias that the calibration routes showed.
        spread: The scale of its error; 0 if every edge is known.
        floor: What the cost cannot fall below: the known part, or −∞ if labels can be negative.
    """

    estimate: Floats
    expected: Floats
    spread: Floats
    floor: Floats


class LabelBounds:
    """Gives paths their intervals. All that does not depend on the path is done once, here."""

    def __init__(
        self, fit: LabelFit, calibration: Calibration, query: Query, aversion: RiskAversion | None
    ) -> None:
        self.aversion, self.n_effective = aversion, calibration.n_effective
        self._fit, self.calibration, self.query = fit, calibration, query
        self._aggregates = fit.method in AGGREGATE_METHODS and len(calibration.scores) > 0
        if query.confidence is not None and fit.method in AGGREGATE_METHODS:
            raise InputError(f"confidence needs the method folds or split, not {fit.method}")
        self._shift = centre_shift(calibration.scores, query) if fit.method == "folds" else 0.0
        if query.confidence is not None and fit.method == "split":
            self._quantile = quantile_over_sets(calibration, len(fit.folds), query)
        else:
            self._quantile = pooled_quantile(calibration, query, self._shift, fit.unknown_share)
        self._correlation = fit.with_extra_correlation(calibration.correlation)
        self._non_negative = fit.network.kind in NON_NEGATIVE_KINDS
        self._known_costs = np.nan_to_num(fit.network.label)
        bounded = math.isfinite(self._quantile)
        if self._aggregates:
            probe = Paths.from_lists([[int(fit.unknown.argmax())]])
            bounded = not np.isposinf(self._aggregated(probe)[1]).any()
        self.guarantee = guarantee(fit, calibration, query, bounded=bounded)
        if query.given_paths:
            self.guarantee = for_given_paths(fit, self.guarantee)

    def intervals(
        self, paths: Paths | PathTrees, starts: Floats | None = None, pauses: Floats | None = None
    ) -> RouteIntervals:
        """The figures of each path, which do not depend on the time."""
        totals, unknown = self._totals(paths), paths.sum(self._fit.unknown).astype(np.int64)
        unusual = self.calibration.is_unusual(paths.lengths, paths.sum(self.calibration.travelled))
        ends, no_share = self._ends(paths, totals), np.broadcast_to(np.nan, len(paths))
        return RouteIntervals(totals.estimate, *ends, unknown, unusual & (unknown > 0), no_share)

    def interval(self, edges: Ints, start: float) -> tuple[float, float, float, int, bool, float]:
        """The same for one path, with little overhead."""
        variance, estimate, expected, known_cost, unknown, travelled = self._sums(edges)
        unusual = bool(unknown and self.calibration.is_unusual(len(edges), int(travelled)))
        if not variance:
            lower = upper = estimate
        elif self._aggregates:
            paths = Paths.from_lists([edges])
            lower, upper = (end.item() for end in self._ends(paths, self._totals(paths)))
        else:
            spread = math.sqrt(variance) * self.calibration.inflation.factor(len(edges))
            floor = known_cost if self._non_negative else -math.inf
            middle = expected + self._shift * spread
            reach = self._quantile * spread + ROUNDING * abs(estimate)
            if self.query.side == "both":
                lower, upper = (
                    max(min(middle - reach, estimate), floor),
                    max(middle + reach, estimate),
                )
            else:
                lower, upper = floor, max(middle + reach, floor)
        return estimate, lower, upper, int(unknown), unusual, math.nan

    def chance_within(self, paths: Paths, starts: Floats, deadline: Floats) -> Floats:
        """The chance that a path costs at most a deadline."""
        return chance_within(self.calibration, self._totals(paths), deadline)

    def _totals(self, paths: Paths | PathTrees) -> RouteTotals:
        """The sums along each path."""
        costs = self._fit.costs
        floor = paths.sum(self._known_costs) if self._non_negative else np.full(len(paths), -np.inf)
        estimate, expected = paths.sum(costs.centre), paths.sum(self._expected_costs)
        return RouteTotals(estimate, expected, self._spreads(paths, costs), floor)

    def _ends(self, paths: Paths | PathTrees, totals: RouteTotals) -> tuple[Floats, Floats]:
        """The lower and upper end of each path's interval. Two ends enclose the estimate."""
        uncertain = totals.spread > 0
        reach = self._quantile * np.where(uncertain, totals.spread, 1.0)
        reach += ROUNDING * np.abs(totals.estimate)
        middle = totals.expected + self._shift * totals.spread
        lower, upper = middle - reach, middle + reach
        if self._aggregates:
            # A rule may return the empty set, which is widened to the estimate alone.
            lower, upper = (
                np.where(np.isnan(end), totals.estimate, end) for end in self._aggregated(paths)
            )
        if self.query.side == "both":
            lower = np.maximum(np.minimum(lower, totals.estimate), totals.floor)
            upper = np.maximum(upper, totals.estimate)
        else:
            lower, upper = totals.floor, np.maximum(upper, totals.floor)
        return np.where(uncertain, lower, totals.estimate), np.where(
            uncertain, upper, totals.estimate
        )

    def _spreads(self, paths: Paths | PathTrees, table: EdgeTable) -> Floats:
        variances = self._correlation.variances(paths, table.scale[paths.edges])
        if (self.query.given_paths or self.query.tour) and isinstance(paths, Paths):
            # An edge that is travelled twice makes the same error twice.
            counts = paths.matrix(self._fit.network.n_edges)
            variances = variances + (counts.multiply(counts) - counts) @ table.scale**2
        return np.asarray(np.sqrt(variances) * self.calibration.inflation.factors(paths.lengths))

    def _expected(self, table: EdgeTable) -> Floats:
        return table.centre + self.calibration.bias * table.scale

    @cached_property
    def _expected_costs(self) -> Floats:
        return self._expected(self._fit.costs)

    @cached_property
    def _sums(self) -> OnePathSums:
        costs, marks = self._fit.costs, (self._fit.unknown, self.calibration.travelled)
        values = costs.centre, self._expected_costs, self._known_costs, *marks
        return OnePathSums(self._correlation, costs.scale, *values)

    def _aggregated(self, paths: Paths | PathTrees) -> Floats:
        """The ends by a vote or a p-value rule over the folds, as two rows."""
        tables, scores, draws = self._per_fold
        ends = aggregate_intervals(
            self._fit.method,
            np.column_stack([paths.sum(self._expected(table)) for table in tables]),
            scores,
            self.query.alpha,
            scales=np.column_stack([self._spreads(paths, table) for table in tables]),
            side=self.query.side,
            random_state=self._fit.seed,
            # Draws that depend on the path alone give it one answer, however it is asked.
            draws=np.column_stack([paths.sum(numbers) % 1 for numbers in draws]),
        )
        return ends.T

    @cached_property
    def _per_fold(self) -> tuple[list[EdgeTable], list[Floats], Floats]:
        """Each fold's table and its scores, thinned to their effective number; and random draws."""
        fit, calibration = self._fit, self.calibration
        present = np.unique(calibration.folds)
        n = int(calibration.n_effective // len(present))
        scores = [
            np.quantile(
                sided(calibration.scores[calibration.folds == fold], self.query),
                (np.arange(n) + 0.5) / n,
            )
            for fold in present
        ]
        tables = [fit.with_labels(fit.folds[fold].table) for fold in present]
        return tables, scores, np.random.default_rng(fit.seed).random((2, fit.network.n_edges))


def chance_within(calibration: Calibration, totals: RouteTotals, deadline: Floats) -> Floats:
    """The share of scores under which a path would meet the deadline.

    The rank rule's correction is applied, so an upper bound at α has a chance of at least 1 − α.
    """
    uncertain, n = totals.spread > 0, calibration.n_effective
    margin = (deadline - totals.expected) / np.where(uncertain, totals.spread, 1.0)
    below = np.searchsorted(calibration.scores, margin + 1e-9, side="right")
    chance = below / max(len(calibration.scores), 1) * n / (n + 1) * (deadline >= totals.floor)
    chance = np.where(uncertain, chance, deadline >= totals.estimate)
    return np.where(np.isnan(deadline), np.nan, chance)
