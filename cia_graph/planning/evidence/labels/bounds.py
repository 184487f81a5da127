"""Intervals for paths over labelled and unknown edges, under one query."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.aggregate import Options, aggregate_intervals
from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS
from cia_graph.conformal.rank import ROUNDING, conformal_quantile, exact_alpha
from cia_graph.conformal.scores import TAILS, Assurance, Scores, highest_levels
from cia_graph.errors import InputError
from cia_graph.network.compiled import compiled_on_demand
from cia_graph.network.network import NON_NEGATIVE_KINDS
from cia_graph.network.paths import Paths, PathTrees
from cia_graph.planning.arrivals import LEVELS
from cia_graph.planning.choice import RiskAversion
from cia_graph.planning.evidence.labels.calibration import LabelCalibration
from cia_graph.planning.evidence.labels.claims import for_given_paths, guarantee
from cia_graph.planning.evidence.labels.fit import LabelFit
from cia_graph.planning.evidence.labels.sums import feature_terms, features_of
from cia_graph.planning.query import OneInterval, Query, RouteIntervals
from cia_graph.planning.table import EdgeTable, one_path


def quantile_over_sets(scores: Scores, n_sets: int, query: Query) -> float:
    """The conformal quantile of each calibration set's own 1−α quantile over its routes."""
    assert query.confidence is not None
    level, own = 1 - exact_alpha(query.alpha), np.full(n_sets, math.inf)
    for fold, values in _by_fold(scores, query).items():
        own[fold] = np.sort(values)[math.ceil(level * len(values)) - 1]
    return conformal_quantile(own, 1 - exact_alpha(query.confidence))


def _by_fold(scores: Scores, query: Query) -> dict[int, Floats]:
    """For each fold that has any, the scores that an interval of this side must exceed."""
    values = np.abs(scores.values) if query.side == "both" else scores.values
    folds = np.empty(0, int) if scores.blocks is None else scores.blocks
    return {fold: values[folds == fold] for fold in np.unique(folds).tolist()}


@dataclass(frozen=True, eq=False)
class RouteTotals:
    """One figure for each path.

    Attributes:
        estimate: The predicted cost.
        expected: The same, plus the bias that the calibration routes showed.
        floor: What the cost cannot fall below: the known part, or −∞ if labels can be negative.
        unknown: How many of its edges have no label.
        spread: The scale of its error; 0 if every edge is known.
        sizes: As in ``HeldOutSums``.
        features: The same.
    """

    estimate: Floats
    expected: Floats
    floor: Floats
    unknown: Ints
    spread: Floats
    sizes: Ints
    features: Floats

    @property
    def described(self) -> tuple[Floats, Floats, Ints]:
        """What the calibration is told of each path. A spread of 0 is replaced by 1."""
        return np.where(self.spread > 0, self.spread, 1.0), self.features, self.sizes


class LabelBounds:
    """Gives paths their intervals. All that does not depend on the path is done once, here."""

    after_waits: Scores | None = None

    def __init__(
        self,
        fit: LabelFit,
        calibration: LabelCalibration,
        query: Query,
        aversion: RiskAversion | None,
    ) -> None:
        self._fit, self.calibration, self.query, self.aversion = fit, calibration, query, aversion
        self.sums = calibration.sums
        self._aggregates = fit.method in AGGREGATE_METHODS and len(self.sums.pooled) > 0
        if query.confidence is not None and fit.method in AGGREGATE_METHODS:
            raise InputError(f"confidence needs the method folds or split, not {fit.method}")
        self._assurance = None
        if query.confidence is not None:
            # A share u unknown is a sample of nu/(1−u). With n labels, it varies like one of nu.
            most = calibration.recipe.strict_share
            self._assurance = Assurance(query.confidence, most, min(most, fit.unknown_share))
        self._errors = calibration.errors.sharing(fit.extra_correlation)
        self._non_negative = fit.network.kind in NON_NEGATIVE_KINDS
        self._scores = self._scores_at(query)
        bounded = bool(np.isfinite(self._scores[-1, 1]))
        if self._aggregates:
            probe = Paths.from_lists([[int(fit.unknown.argmax())]])
            bounded = not np.isposinf(self._aggregated(probe, [query])[0][1]).any()
        self.guarantee = guarantee(fit, calibration, query, self._assurance, bounded=bounded)
        if query.given_paths:
            self.guarantee = for_given_paths(fit, self.guarantee)

    def intervals(
        self, paths: Paths | PathTrees, starts: Floats | None = None, pauses: Floats | None = None
    ) -> RouteIntervals:
        """The figures of each path, which do not depend on the time."""
        totals, no_share = self._totals(paths), np.broadcast_to(np.nan, len(paths))
        unusual = self.calibration.is_unusual(
            paths.lengths, paths.count(self.calibration.travelled)
        )
        lower, upper = self._ends(paths, totals, self._scores, [self.query])
        estimate, uncertain = totals.estimate, totals.spread > 0
        if self.query.side == "both":  # Two ends enclose the estimate.
            lower = np.maximum(np.minimum(lower, estimate), totals.floor)
            upper = np.maximum(upper, estimate)
        else:
            lower, upper = totals.floor, np.maximum(upper, totals.floor)
        ends = np.where(uncertain, lower, estimate), np.where(uncertain, upper, estimate)
        marks = totals.unknown, unusual & uncertain
        return RouteIntervals(estimate, *ends, *marks, no_share, totals.sizes == 0)

    def interval(self, edges: Ints, start: float, portions: Floats | None = None) -> OneInterval:
        """The same for one path, with little overhead if its edges are whole."""
        if portions is not None:
            return cast(
                "OneInterval",
                tuple(own.item() for own in self.intervals(one_path(edges, portions))),
            )
        (table, columns, scores, cuts, by_length), calibration = self._for_one, self.calibration
        estimate, expected, known_cost, travelled, unknown, *terms = _totals_of_one(
            edges, table, columns
        ).tolist()
        variance = unknown and self._errors.along_one(edges, self._fit.costs.scale.take(edges))
        unusual = bool(unknown and calibration.is_unusual(len(edges), int(travelled)))
        spread = math.sqrt(variance) * by_length[min(len(edges), len(by_length) - 1)]
        size = unknown * (spread > calibration.recipe.exact_share * abs(estimate))
        if not variance:
            lower = upper = estimate
        elif self._aggregates:
            lower, upper = (end.item() for end in self.intervals(Paths.from_lists([edges]))[1:3])
        else:
            ends = scores[bisect_right(cuts, size)]
            features = [math.log(reach / terms[0]) for reach in terms[1:]]
            below, above = self.sums.scale.errors_of_one(ends, spread, features)
            floor, rounding = (
                known_cost if self._non_negative else -math.inf,
                ROUNDING * abs(estimate),
            )
            lower, upper = expected + below - rounding, expected + above + rounding
            if self.query.side == "both":
                lower, upper = max(min(lower, estimate), floor), max(upper, estimate)
            else:
                lower, upper = floor, max(upper, floor)
        return estimate, lower, upper, int(unknown), unusual, math.nan, not size

    def chance_within(self, paths: Paths, starts: Floats, deadline: Floats) -> Floats:
        """The chance that a path costs at most a deadline: the level of that upper bound."""
        rows, deadline = np.broadcast_arrays(np.arange(len(paths)), deadline)
        totals = self._totals(paths.take(rows))
        if self._aggregates or self._assurance:
            chance = highest_levels(self.upper_bounds(paths, starts), deadline)
        else:
            chance = self.sums.chance_within(deadline - totals.expected, *totals.described)
        chance = np.where(totals.spread > 0, chance, deadline >= totals.estimate)
        return np.where(np.isnan(deadline), np.nan, chance * (deadline >= totals.floor))

    def upper_bounds(self, paths: Paths, starts: Floats) -> Floats:
        """For each path, a row of its upper bounds at all the ``TAILS``."""
        totals = self._totals(paths)
        uppers = self._ends(paths, totals, self._every_upper, self._every_query)
        uppers = np.where(totals.spread > 0, np.maximum(uppers, totals.floor), totals.estimate)
        return np.maximum.accumulate(uppers[::-1])[::-1].T

    def quantiles(
        self, paths: Paths | PathTrees, starts: Floats, pauses: Floats | None = None
    ) -> Floats:
        """For each path, a row of its cost's quantiles at the ``LEVELS``."""
        totals = self._totals(paths)
        costs = totals.expected + self.sums.errors_at(self._every_quantile, *totals.described)
        return np.where(totals.spread > 0, np.maximum(costs, totals.floor), totals.estimate).T

    @cached_property
    def _every_quantile(self) -> Floats:
        return self.sums.quantiles(LEVELS)

    @cached_property
    def _every_query(self) -> list[Query]:
        return [self.query._replace(alpha=tail, side="upper") for tail in TAILS.tolist()]

    @cached_property
    def _every_upper(self) -> Floats:
        return np.column_stack([self._scores_at(query)[:, 1] for query in self._every_query])

    def _scores_at(self, query: Query) -> Floats:
        """The scores at an interval's ends, a row for each stratum."""
        if query.confidence is None or self._fit.method != "split":
            return self.sums.ends(query.alpha, query.side, self._assurance)
        reach = quantile_over_sets(self.sums.pooled, len(self._fit.folds), query)
        return np.tile([-reach, reach], (len(self.sums.cuts) + 1, 1))

    def _totals(self, paths: Paths | PathTrees) -> RouteTotals:
        """The sums along each path."""
        costs = self._fit.costs
        floor = paths.sum(self._known_costs) if self._non_negative else np.full(len(paths), -np.inf)
        estimate, expected = paths.sum(costs.centre), paths.sum(self._expected(costs))
        spread, unknown = self._spreads(paths, costs), paths.count(self._fit.unknown)
        sizes = unknown * (spread > self.calibration.recipe.exact_share * np.abs(estimate))
        features = np.empty((len(paths), 0))
        if len(self._terms):
            features = features_of(np.array([paths.sum(terms) for terms in self._terms]))
        return RouteTotals(estimate, expected, floor, unknown, spread, sizes, features)

    def _ends(
        self, paths: Paths | PathTrees, totals: RouteTotals, scores: Floats, queries: list[Query]
    ) -> Floats:
        """A row of costs for each column of scores: one query's two ends, or many upper bounds."""
        estimate, outward = totals.estimate, [-1, 1] if len(queries) == 1 else [1]
        ends = totals.expected + self.sums.errors_at(scores, *totals.described)
        ends += np.outer(outward, ROUNDING * np.abs(estimate))
        if not self._aggregates:
            return ends
        joined = np.vstack([own[-len(outward) :] for own in self._aggregated(paths, queries)])
        # A rule may return the empty set. That becomes the estimate alone, or the lowest of bounds.
        empty = estimate if queries[0].side == "both" else -np.inf
        return np.where(totals.sizes > 0, np.where(np.isnan(joined), empty, joined), ends)

    def _spreads(self, paths: Paths | PathTrees, table: EdgeTable) -> Floats:
        spreads, by_length = (
            np.sqrt(self._errors.along(paths, paths.of_steps(table.scale[paths.edges]))),
            self.calibration.by_length,
        )
        return (
            spreads * by_length.take(paths.lengths, mode="clip") if by_length[-1] > 1 else spreads
        )

    def _expected(self, table: EdgeTable) -> Floats:
        return table.centre + self.calibration.bias * table.scale

    @cached_property
    def _known_costs(self) -> Floats:
        return np.nan_to_num(self._fit.network.label)

    @cached_property
    def _terms(self) -> Floats:
        """What each edge adds to a path's features. Only CQR has any."""
        return feature_terms(self._fit.costs)[: None if self.sums.scale.name == "cqr" else 0]

    @cached_property
    def _for_one(self) -> tuple[Floats, Ints, list[list[float]], list[int], list[float]]:
        """All that is added up along a path, in one flat table; and some arrays as lists."""
        costs, marks = self._fit.costs, (self.calibration.travelled, self._fit.unknown)
        table = np.column_stack(
            [costs.centre, self._expected(costs), self._known_costs, *marks, *self._terms]
        )
        lists = self._scores.tolist(), self.sums.cuts.tolist(), self.calibration.by_length.tolist()
        return table.ravel(), np.arange(table.shape[1]), *lists

    def _aggregated(self, paths: Paths | PathTrees, queries: list[Query]) -> list[Floats]:
        """For some queries of one side, the ends by a vote or a p-value rule, as two rows each."""
        fit, by_fold = self._fit, _by_fold(self.sums.pooled, queries[0])
        # Each fold's scores are thinned to their effective number.
        n = int(self.sums.pooled.n_effective // len(by_fold))
        scores = [np.quantile(own, (np.arange(n) + 0.5) / n) for own in by_fold.values()]
        tables = [self._fold_tables[fold] for fold in by_fold]
        centres = np.column_stack([paths.sum(self._expected(table)) for table in tables])
        options: Options = {
            "scales": np.column_stack([self._spreads(paths, table) for table in tables]),
            "side": queries[0].side,
            "random_state": fit.seed,
            # Draws that depend on the path alone give it one answer, however it is asked.
            "draws": np.column_stack([paths.sum(numbers) % 1 for numbers in self._draws]),
        }
        levels = (query.alpha for query in queries)
        return [
            aggregate_intervals(fit.method, centres, scores, own, **options).T for own in levels
        ]

    @cached_property
    def _fold_tables(self) -> list[EdgeTable]:
        return [self._fit.with_labels(fold.table) for fold in self._fit.folds]

    @cached_property
    def _draws(self) -> Floats:
        return np.random.default_rng(self._fit.seed).random((2, self._fit.network.n_edges))


@compiled_on_demand
def _totals_of_one(edges: Ints, table: Floats, columns: Ints) -> Floats:
    """A path's total of each column of a flat table."""
    totals = np.zeros(len(columns))
    for edge in edges:
        for column in columns:
            totals[column] += table[edge * len(columns) + column]
    return totals
