"""One label a link, as the planner sees it."""

from dataclasses import replace
from functools import cached_property, partial
from statistics import NormalDist
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints
from cia_graph.conformal.guarantee import Guarantee, percent
from cia_graph.conformal.rank import exact_alpha, scores_needed
from cia_graph.conformal.scores import Scores
from cia_graph.errors import CoverageWarning, InputError, warn
from cia_graph.models.periods import SteadyCosts
from cia_graph.network.network import NON_NEGATIVE_KINDS, Network
from cia_graph.planning.changes import NO_CHANGES, Changes
from cia_graph.planning.choice import Chooser, RiskAversion
from cia_graph.planning.clock import Clock
from cia_graph.planning.error_model import ErrorModel, TripErrors
from cia_graph.planning.evidence.labels.bounds import LabelBounds
from cia_graph.planning.evidence.labels.calibration import LabelCalibration, calibrate
from cia_graph.planning.evidence.labels.claims import ALL_LABELLED, failed_assumptions
from cia_graph.planning.evidence.labels.fit import GAP_SHAPES, LabelFit
from cia_graph.planning.evidence.labels.symmetric import PAPER_METHODS, PaperMethods, Row
from cia_graph.planning.evidence.labels.weighted import WeightedCalibration
from cia_graph.planning.query import Query
from cia_graph.planning.table import CostTable, EdgeTable
from cia_graph.planning.trips import Trips
from cia_graph.planning.weighted_sums import SUBJECTS, SumKind, WeightedBounds, weighted_guarantee


class LabelEvidence:
    """A fit with its calibrations, each of which is made when first needed.

    Attributes:
        calibration: On the paths that were given to ``fit``, or else on the cheapest routes.
    """

    def __init__(self, fit: LabelFit, calibration: LabelCalibration, n_jobs: int | None) -> None:
        self.fit, self.calibration, self.n_jobs = fit, calibration, n_jobs
        self._reliable: dict[RiskAversion, LabelCalibration] = {}
        self._weighted: dict[SumKind, WeightedCalibration] = {}

    @property
    def network(self) -> Network:
        """The network that was fitted."""
        return self.fit.network

    @cached_property
    def table(self) -> CostTable:
        """The table on which routes are chosen, which has a single period."""
        return self._table_of(self.fit.routing)

    @cached_property
    def costing(self) -> CostTable:
        """The table in which every labelled edge is exact."""
        return self._table_of(self.fit.costs)

    def _table_of(self, edges: EdgeTable) -> CostTable:
        network = self.network
        costs = SteadyCosts(edges.centre, edges.scale, network.known)
        return CostTable(
            network, Clock.single_period(), costs, network.unit, TripErrors.alike(self.errors)
        )

    @property
    def trips(self) -> Trips:
        """The trips that were calibrated on."""
        return self.fit.trips

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of the planner that was fitted, as far as they are kept."""
        fit = self.fit
        named = {"method": fit.method, "n_folds": len(fit.trips.sources), "random_state": fit.seed}
        return named | vars(fit.wanted)

    def summary(self) -> dict[str, Any]:
        """The label, its unit, how many edges have one, and how the rest are calibrated."""
        network = self.network
        named: dict[str, Any] = {
            "evidence": "labels",
            "label": network.target,
            "unit": network.unit,
        }
        named |= {"measured": int(network.known.sum())}
        if not self.fit.unknown.any():
            return named
        calibration = self.calibration
        named |= {"model": dict(self.fit.model)} if self.fit.model else {}
        return named | {"calibration": calibration.sums.summary() | calibration.errors.summary()}

    def updated(self, observations: Any, journeys: Any, *, progress: bool) -> NoReturn:
        """Refuse an update, since labels have no days to add to."""
        raise InputError("only a model of observations or journeys takes new days: fit again")

    def live(self, readings: Any, now: Any) -> NoReturn:
        """Refuse live readings, since labels have no weekly profile to correct."""
        raise InputError(
            "this planner was fitted with one label a link, so it cannot use live readings:"
            " fit on observations, from which it learns how today's traffic carries on"
        )

    def bounds(self, query: Query, timed: bool, changes: Changes = NO_CHANGES) -> LabelBounds:
        """Bounds that were calibrated on routes chosen as this query's will be."""
        if changes:
            unchanged = self.bounds(query, timed)
            return LabelBounds(
                self._slowed(changes), unchanged.calibration, query, unchanged.aversion
            )
        if query.given_paths:
            return LabelBounds(self.fit, self.calibration, query, None)
        cheapest = LabelBounds(self.fit, self.cheapest_calibration, query, None)
        if query.objective == "cheapest":
            return cheapest
        aversion = self._aversion(query.alpha)
        if aversion not in self._reliable:
            # A route chosen by its bound is judged by the spread that it was chosen by.
            self._reliable[aversion] = calibrate(
                self.fit, aversion, self.n_jobs, like=self.cheapest_calibration
            )
        reliable = LabelBounds(self.fit, self._reliable[aversion], query, aversion)
        # A symmetric split's theorem needs a choice that no calibration label has touched.
        theorem = reliable.guarantee.basis == "theorem"
        return reliable if theorem or self._is_lower(reliable, cheapest) else cheapest

    def weighted_bounds(
        self, kind: SumKind, alpha: float, *, timed: bool, live: bool
    ) -> WeightedBounds:
        """Bounds that were calibrated on each fold's own sums of this kind."""
        if (found := self._weighted.get(kind)) is None:
            # Whatever combines the folds for routes, these sums are calibrated as by the default.
            fit, routes = replace(self.fit, method="folds"), self.calibration
            if self.fit.method == "split" or len(routes.errors.lags):
                routes = calibrate(fit, n_jobs=self.n_jobs)  # Its error model was of paths alone.
            found = WeightedCalibration.of(fit, kind, routes.errors, routes.recipe, self.n_jobs)
            self._weighted[kind] = found
        fit, condition = found.fit, f"{GAP_SHAPES[found.fit.shape]} (measured, not proved)"
        guarantee = weighted_guarantee(
            fit.method, alpha, SUBJECTS[kind], condition, found.sums, failed_assumptions(fit)
        )
        if not fit.unknown.any():
            guarantee = Guarantee(fit.method, guarantee.level, "theorem", ALL_LABELLED, 1.0)
        describe = partial(found.describe, alpha=alpha)
        return WeightedBounds(kind, alpha, found.sums, describe, guarantee)

    def edges(self, alpha: float, start: float, changes: Changes) -> tuple[pd.DataFrame, Guarantee]:
        """One row for each edge. A labelled edge is exact."""
        return edge_intervals(self._slowed(changes) if changes else self.fit, alpha)

    def _slowed(self, changes: Changes) -> LabelFit:
        return self.fit.slowed(changes.factors(self.network.n_edges)[0])

    @cached_property
    def errors(self) -> ErrorModel:
        """The unknown edges' error model, with the extra correlation that no fold could show."""
        errors = self.calibration.chosen_errors or self.calibration.errors
        return errors.sharing(self.fit.extra_correlation)

    def paper_intervals(self, edges: Ints, query: Query) -> list[Row]:
        """A route's interval by each of the paper's methods."""
        if self.fit.unknown.any() and self.fit.symmetric is None:
            raise InputError(
                "this model was saved by an earlier release, which kept too little to compare"
                " methods: fit again"
            )
        if self.fit.unknown[edges].any():
            return self._paper_methods.rows(edges, query)
        cost, claim = float(self.network.label[edges].sum()), "Every edge of the route has a label."
        return [(method, cost, cost, cost, "theorem", claim) for method in PAPER_METHODS]

    @cached_property
    def _paper_methods(self) -> PaperMethods:
        return PaperMethods(self.fit, self.n_jobs)

    @cached_property
    def cheapest_calibration(self) -> LabelCalibration:
        """The calibration on the cheapest routes."""
        if self.fit.trips.paths is None:
            return self.calibration
        # Choosing favours underestimated edges, as the given paths did not.
        return calibrate(self.fit, None, self.n_jobs, like=self.calibration)

    def _aversion(self, alpha: float) -> RiskAversion:
        sums = self.cheapest_calibration.sums
        quantile = sums.pooled.upper(alpha)
        if self.fit.method == "split" or sums.scale.name != "scaled" or np.isinf(quantile):
            quantile = NormalDist().inv_cdf(1 - alpha)
        return RiskAversion(quantile, self.errors)

    def _is_lower(self, reliable: LabelBounds, cheapest: LabelBounds) -> bool:
        """Whether reliable routes clearly have lower calibrated bounds than the cheapest do."""
        chooser, trips = Chooser(self.network, self.fit.routing), self.fit.trips
        ours, theirs = (
            bounds.intervals(
                chooser.choose(trips.sources[0], trips.targets[0], bounds.aversion, self.n_jobs)
            ).upper
            for bounds in (reliable, cheapest)
        )
        if np.isinf(ours).any() or np.isinf(theirs).any():
            return bool(np.isinf(theirs).any())
        gain = theirs - ours
        error = gain.std() / np.sqrt(len(gain))
        return bool(gain.mean() >= self.calibration.recipe.clear_gain * error)


def edge_intervals(fit: LabelFit, alpha: float) -> tuple[pd.DataFrame, Guarantee]:
    """One row for each edge. A labelled edge is exact; an unusable one is not predicted."""
    network, costs = fit.network, fit.costs
    centre = np.where(network.known | fit.unknown, costs.centre, np.nan)
    quantile = _quantile(fit, alpha)
    reach = np.where(fit.unknown, quantile, 0.0) * costs.scale
    least = 0.0 if network.kind in NON_NEGATIVE_KINDS else -np.inf
    frame = pd.DataFrame(
        {
            "edge": network.edge_ids,
            "source": network.node_ids[network.tail],
            "target": network.node_ids[network.head],
            "known": network.known,
            "estimate": centre,
            "scale": costs.scale,
            "lower": np.maximum(centre - reach, least),
            "upper": centre + reach,
        }
    )
    level, failed = float(1 - exact_alpha(alpha)), tuple(failed_assumptions(fit))
    claim = f"On average these intervals hold for about {percent(level)} of the unknown edges"
    guarantee = Guarantee(
        fit.method, level, "measurement", f"{claim}, {GAP_SHAPES[fit.shape]}", None, None, failed
    )
    if not fit.unknown.any():
        guarantee = Guarantee(fit.method, level, "theorem", ALL_LABELLED, 1.0)
    elif np.isinf(reach).any():
        needed = f"{percent(level)} coverage needs {scores_needed(alpha):,} or more held-out labels"
        claim = f"The intervals are unbounded, since {needed}"
        guarantee = Guarantee(fit.method, level, "none", claim, bounded=False)
        warn(str(guarantee), CoverageWarning)
    return frame, guarantee


def _quantile(fit: LabelFit, alpha: float) -> float:
    """The weighted conformal quantile of the held-out edges' scores."""
    if not fit.folds:
        return np.inf
    scores = np.concatenate([np.abs(fit.scaled_errors(fold)[fold.held]) for fold in fit.folds])
    weights = np.concatenate([fit.odds[fold.held] for fold in fit.folds])
    return Scores.independent(scores, weights).upper(alpha)
