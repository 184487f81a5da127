"""Intervals for paths over labelled and unknown edges, under one query."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.aggregate import Options, aggregate_intervals
from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS
from cia_graph.conformal.rank import ROUNDING, conformal_quantile, exact_alpha
from cia_graph.conformal.scores import TAILS, Assurance, Scores, highest_levels
from cia_graph.errors import InputError
from cia_graph.network.network import NON_NEGATIVE_KINDS
from cia_graph.network.path_trees import PathTrees
from cia_graph.network.paths import Paths, one_path
from cia_graph.planning.arrivals import LEVELS
from cia_graph.planning.choice import RiskAversion
from cia_graph.planning.evidence.labels import figures
from cia_graph.planning.evidence.labels.calibration import LabelCalibration
from cia_graph.planning.evidence.labels.claims import for_given_paths, guarantee
from cia_graph.planning.evidence.labels.fit import LabelFit
from cia_graph.planning.evidence.labels.sums import feature_terms, features_of
from cia_graph.planning.query import OneInterval, Query, RouteIntervals
from cia_graph.planning.table import EdgeTable


def quantile_over_sets(scores: Scores, n_sets: int, query: Query) -> float:
    """The conformal quantile of each calibration set's own 1−α quantile over its routes."""
    assert query.confidence is not None
    level, by_network = 1 - exact_alpha(query.alpha), np.full(n_sets, math.inf)
    for fold, values in _by_fold(scores, query).items():
        by_network[fold] = np.sort(values)[math.ceil(level * len(values)) - 1]
    return conformal_quantile(by_network, 1 - exact_alpha(query.confidence))


def _by_fold(scores: Scores, query: Query) -> dict[int, Floats]:
    """For each fold that has any, the scores that an interval of this side must exceed."""
    values = np.abs(scores.values) if query.side == "both" else scores.values
    folds = np.empty(0, int) if scores.blocks is None else scores.blocks
    return {fold: values[folds == fold] for fold in np.unique(folds).tolist()}


@dataclass(frozen=True, eq=False)
class RouteTotals:
    """Each path's sums over its edges, as the calibration needs them.

    Attributes:
        estimate: The predicted cost.
        expected: The same, plus the bias that the calibration routes showed.
        floor: What the cost cannot fall below: the known part, or −∞ if labels can be negative.
        spread: The scale of its error; 0 if every edge is known.
        sizes: As in ``HeldOutSums``.
        features: The same.
    """

    estimate: Floats
    expected: Floats
    floor: Floats
    spread: Floats
    sizes: Ints
    features: Floats

    @property
    def described(self) -> tuple[Floats, Floats, Ints]:
        """Each path's spread, features and size, for the calibration. A spread of 0 becomes 1."""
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
        totals, given_ends = self._sums_along(paths), np.empty(0)
        if self._aggregates:
            ends = self._aggregated(paths, [self.query])[0]
            # A rule may return the empty set. That becomes the estimate, or the lowest of bounds.
            empty = totals[figures.ESTIMATE] if self.query.side == "both" else -np.inf
            given_ends = np.where(np.isnan(ends), empty, ends).ravel()
        found = figures.figures_of_paths(totals.ravel(), given_ends, *self._rule)
        estimate, lower, upper, unknown, unusual, exact = found
        marks = unknown.astype(np.int64), unusual > 0, np.broadcast_to(np.nan, len(paths))
        return RouteIntervals(estimate, lower, upper, *marks, exact > 0)

    def interval(self, edges: Ints, start: float, portions: Floats | None = None) -> OneInterval:
        """The same for one path, with little overhead if its edges are whole."""
        if portions is None and not self._aggregates:
            return figures.figures_of_one(edges, *self._for_one)
        found = self.intervals(one_path(edges, portions))
        return cast("OneInterval", tuple(values.item() for values in found))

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
        uppers = totals.expected + self.sums.errors_at(self._every_upper, *totals.described)
        uppers += ROUNDING * np.abs(totals.estimate)
        if self._aggregates:
            joined = np.array([ends[1] for ends in self._aggregated(paths, self._every_query)])
            uppers = np.where(totals.sizes > 0, np.where(np.isnan(joined), -np.inf, joined), uppers)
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

    def _sums_along(self, paths: Paths | PathTrees) -> Floats:
        """The table of totals that ``figures`` describes."""
        fit, totals = self._fit, np.zeros((figures.N_TOTALS, len(paths)))
        totals[figures.ESTIMATE], totals[figures.N_EDGES] = (
            paths.sum(fit.costs.centre),
            paths.lengths,
        )
        totals[figures.KNOWN_COST] = paths.sum(self._known_costs)
        totals[figures.TRAVELLED] = paths.count(self.calibration.travelled)
        # Labelled edges add nothing to the rest; but lags count the steps between two others.
        unknown = paths.only(fit.unknown)
        totals[figures.UNKNOWN] = unknown.lengths
        for place, terms in enumerate(self._terms[: None if self.sums.scale.name == "cqr" else 1]):
            totals[figures.SCALES + place] = unknown.sum(terms)
        steps = paths if len(self._errors.lags) else unknown
        totals[figures.VARIANCE] = self._variances(steps, fit.costs)
        return totals

    def _totals(self, paths: Paths | PathTrees) -> RouteTotals:
        """What the calibration needs of each path, to give more than its interval."""
        totals, calibration = self._sums_along(paths), self.calibration
        estimate, terms = totals[figures.ESTIMATE], totals[figures.SCALES : figures.N_SUMS]
        floor = totals[figures.KNOWN_COST] if self._non_negative else np.full(len(paths), -np.inf)
        by_length = calibration.by_length.take(paths.lengths, mode="clip")
        spread = np.sqrt(totals[figures.VARIANCE]) * by_length
        is_open = spread > calibration.recipe.exact_share * np.abs(estimate)
        sizes = totals[figures.UNKNOWN].astype(np.int64) * is_open
        expected = estimate + calibration.bias * terms[0]
        return RouteTotals(estimate, expected, floor, spread, sizes, features_of(terms))

    def _variances(self, paths: Paths | PathTrees, table: EdgeTable) -> Floats:
        return self._errors.along(paths, paths.of_steps(table.scale.take(paths.edges)))

    def _spreads(self, paths: Paths | PathTrees, table: EdgeTable) -> Floats:
        by_length = self.calibration.by_length.take(paths.lengths, mode="clip")
        return np.asarray(np.sqrt(self._variances(paths, table)) * by_length)

    def _expected(self, table: EdgeTable) -> Floats:
        return table.centre + self.calibration.bias * table.scale

    @cached_property
    def _known_costs(self) -> Floats:
        return np.nan_to_num(self._fit.network.label)

    @cached_property
    def _terms(self) -> Floats:
        return feature_terms(self._fit.costs)

    @cached_property
    def _rule(self) -> figures.Rule:
        sides = {"both_sides": self.query.side == "both", "non_negative": self._non_negative}
        return figures.Rule.of(self.calibration, self._scores, **sides)

    @cached_property
    def _for_one(self) -> tuple[NDArray[Any], ...]:
        """The arguments of ``figures_of_one``, after the path."""
        marks = self.calibration.travelled, self._fit.unknown
        table = np.column_stack([self._fit.costs.centre, self._known_costs, *marks, *self._terms])
        return table.ravel(), *self._errors.compact, *self._rule

    def _aggregated(self, paths: Paths | PathTrees, queries: list[Query]) -> list[Floats]:
        """For some queries of one side, the ends by a vote or a p-value rule, as two rows each."""
        fit, by_fold = self._fit, _by_fold(self.sums.pooled, queries[0])
        # Each fold's scores are thinned to their effective number.
        n = int(self.sums.pooled.n_effective // len(by_fold))
        scores = [np.quantile(scores, (np.arange(n) + 0.5) / n) for scores in by_fold.values()]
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
            aggregate_intervals(fit.method, centres, scores, level, **options).T for level in levels
        ]

    @cached_property
    def _fold_tables(self) -> list[EdgeTable]:
        return [self._fit.with_labels(fold.table) for fold in self._fit.folds]

    @cached_property
    def _draws(self) -> Floats:
        return np.random.default_rng(self._fit.seed).random((2, self._fit.network.n_edges))
