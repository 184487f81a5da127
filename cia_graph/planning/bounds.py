"""Intervals for paths, under one question."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.aggregate import aggregate_intervals
from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS
from cia_graph.conformal.rank import ROUNDING
from cia_graph.errors import InputError
from cia_graph.network.network import NON_NEGATIVE_KINDS
from cia_graph.network.paths import Paths
from cia_graph.planning.calibration import Calibration
from cia_graph.planning.fit import EdgeTable, Fit
from cia_graph.planning.multiples import lean, multiple_over_sets, pooled_multiple, sided
from cia_graph.planning.promise import guarantee
from cia_graph.planning.question import Question


@dataclass(frozen=True, eq=False)
class Totals:
    """One figure for each path.

    Attributes:
        estimate: The predicted cost.
        spread: The scale of its error; 0 if every edge is known.
        floor: What the cost cannot fall below: the known part, or −∞ if labels can be negative.
    """

    estimate: Floats
    spread: Floats
    floor: Floats


class Bounds:
    """Gives paths their intervals. All that does not depend on the path is done once, here."""

    def __init__(self, fit: Fit, calibration: Calibration, question: Question) -> None:
        self._fit, self.calibration, self.question = fit, calibration, question
        self._aggregates = fit.method in AGGREGATE_METHODS and len(calibration.scores) > 0
        if question.confidence is not None and fit.method in AGGREGATE_METHODS:
            raise InputError(f"confidence needs the method folds or split, not {fit.method}")
        self._lean = lean(calibration.scores, question) if fit.method == "folds" else 0.0
        if question.confidence is not None and fit.method == "split":
            self._multiple = multiple_over_sets(calibration, len(fit.folds), question)
        else:
            unknown_share = float(fit.unknown.mean())
            self._multiple = pooled_multiple(calibration, question, self._lean, unknown_share)
        self._non_negative = fit.network.kind in NON_NEGATIVE_KINDS
        self._known_costs = np.nan_to_num(fit.network.label)
        bounded = math.isfinite(self._multiple)
        if self._aggregates:
            probe = Paths.from_lists([[int(fit.unknown.argmax())]])
            bounded = not np.isposinf(self._aggregated(probe)[1]).any()
        self.guarantee = guarantee(fit, calibration, question, bounded=bounded)

    def totals(self, paths: Paths, *, may_repeat: bool = False) -> Totals:
        """The sums along each path."""
        costs = self._fit.costs
        variances = self._variances(paths, costs)
        if may_repeat:
            # An edge that is travelled twice makes the same error twice.
            counts = paths.matrix(self._fit.network.n_edges)
            variances = variances + (counts.multiply(counts) - counts) @ costs.scale**2
        floor = paths.sum(self._known_costs) if self._non_negative else np.full(len(paths), -np.inf)
        return Totals(paths.sum(costs.centre), np.sqrt(variances), floor)

    def ends(self, paths: Paths, totals: Totals) -> tuple[Floats, Floats]:
        """The lower and upper end of each path's interval."""
        uncertain = totals.spread > 0
        reach = self._multiple * np.where(uncertain, totals.spread, 1.0)
        reach += ROUNDING * np.abs(totals.estimate)
        middle = totals.estimate + self._lean * totals.spread
        lower, upper = middle - reach, middle + reach
        if self._aggregates:
            # A rule may return the empty set, which is widened to the estimate alone.
            lower, upper = (
                np.where(np.isnan(end), totals.estimate, end) for end in self._aggregated(paths)
            )
        lower = np.maximum(lower, totals.floor) if self.question.side == "both" else totals.floor
        upper = np.maximum(upper, lower)
        return np.where(uncertain, lower, totals.estimate), np.where(
            uncertain, upper, totals.estimate
        )

    def one(self, edges: Ints) -> tuple[float, float, float, float, float]:
        """One path's estimate, spread, floor, lower end and upper end, with little overhead."""
        costs = self._fit.costs
        scales, estimate = costs.scale[edges], float(costs.centre[edges].sum())
        if not scales.any():
            return estimate, 0.0, estimate, estimate, estimate
        spread = math.sqrt(self.calibration.correlation.variance(scales))
        floor = float(self._known_costs[edges].sum()) if self._non_negative else -math.inf
        if self._aggregates:
            paths = Paths.from_lists([edges])
            lowers, uppers = self.ends(paths, self.totals(paths))
            return estimate, spread, floor, float(lowers[0]), float(uppers[0])
        middle = estimate + self._lean * spread
        reach = self._multiple * spread + ROUNDING * abs(estimate)
        lower = max(middle - reach, floor) if self.question.side == "both" else floor
        return estimate, spread, floor, lower, max(middle + reach, lower)

    def _variances(self, paths: Paths, table: EdgeTable) -> Floats:
        return self.calibration.correlation.variances(paths, table.scale[paths.edges])

    def _aggregated(self, paths: Paths) -> Floats:
        """The ends by a vote or a p-value rule over the folds, as two rows."""
        tables, scores, luck = self._per_fold
        ends = aggregate_intervals(
            self._fit.method,
            np.column_stack([paths.sum(table.centre) for table in tables]),
            scores,
            self.question.alpha,
            scales=np.sqrt(np.column_stack([self._variances(paths, table) for table in tables])),
            side=self.question.side,
            random_state=self._fit.seed,
            # Draws that depend on the path alone give it one answer, however it is asked.
            draws=np.column_stack([paths.sum(numbers) % 1 for numbers in luck]),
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
                sided(calibration.scores[calibration.folds == fold], self.question),
                (np.arange(n) + 0.5) / n,
            )
            for fold in present
        ]
        tables = [fit.with_labels(fit.folds[fold].table) for fold in present]
        return tables, scores, np.random.default_rng(fit.seed).random((2, fit.network.n_edges))


def chance_within(calibration: Calibration, totals: Totals, deadline: Floats) -> Floats:
    """The share of scores under which a path would meet the deadline.

    The rank rule's correction is applied, so an upper bound at α has a chance of at least 1 − α.
    """
    uncertain, n = totals.spread > 0, calibration.n_effective
    margin = (deadline - totals.estimate) / np.where(uncertain, totals.spread, 1.0)
    below = np.searchsorted(calibration.scores, margin + 1e-9, side="right")
    chance = below / max(len(calibration.scores), 1) * n / (n + 1) * (deadline >= totals.floor)
    chance = np.where(uncertain, chance, deadline >= totals.estimate)
    return np.where(np.isnan(deadline), np.nan, chance)
