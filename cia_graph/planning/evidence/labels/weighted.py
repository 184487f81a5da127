"""Differences and totals of labels, calibrated on each fold's own differences and totals."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.cia import SumCalibration
from cia_graph.conformal.error_scale import ErrorScale
from cia_graph.conformal.rank import effective_size, scores_needed
from cia_graph.conformal.scores import Scores
from cia_graph.conformal.selection import Wanted, calibrated
from cia_graph.network.network import NON_NEGATIVE_KINDS
from cia_graph.network.paths import Paths
from cia_graph.planning.choice import Chooser
from cia_graph.planning.drawn_sums import drawn_rivals, drawn_totals
from cia_graph.planning.error_fitting import clipped
from cia_graph.planning.error_model import ErrorModel
from cia_graph.planning.evidence.labels.calibration import Recipe, winsorised
from cia_graph.planning.evidence.labels.fit import LabelFit
from cia_graph.planning.evidence.labels.sums import (
    N_FEATURES,
    HeldOutSteps,
    features_of,
    weighted_terms,
)
from cia_graph.planning.table import EdgeTable
from cia_graph.planning.weighted_sums import (
    Described,
    SumKind,
    WeightedSums,
    as_paths,
    by_link,
    effective_links,
    is_mostly_shared,
    limits_of,
)

# Each fold scores so many totals, of up to so many links. More would take longer.
TOTALS_A_FOLD, MOST_LINKS = 500, 10_000
# The slopes of the bias are drawn to 0 as if so many more labels had shown none. A term is dropped
# unless its square is this many times its variance, which is Akaike's rule.
BIAS_PRIOR_LABELS, BIAS_SHRINKAGE = 100, 2


@dataclass(frozen=True, eq=False)
class WeightedCalibration:
    """The calibration of differences, or of totals, with its fitted bias.

    Attributes:
        errors: How the unknown links' errors go together.
        sums: The calibration of the sums' errors, less the bias.
        bias: Each link's mean error in scales, under a negative weight and under a positive one.
        n_labels: How many independent labels were held out.
    """

    fit: LabelFit
    errors: ErrorModel
    recipe: Recipe
    sums: SumCalibration
    bias: Floats
    n_labels: float

    @classmethod
    def of(
        cls, fit: LabelFit, kind: SumKind, errors: ErrorModel, recipe: Recipe, n_jobs: int | None
    ) -> Self:
        """Draw sums as each fold's model sees them, and score the links that it held out."""
        rng, n = np.random.default_rng([fit.seed, 4]), fit.network.n_edges
        nothing = SumCalibration(
            ErrorScale.fixed("scaled", N_FEATURES), Scores.independent(np.empty(0))
        )
        held = np.any([fold.held for fold in fit.folds], axis=0) * fit.odds
        for_users = errors.sharing(fit.extra_correlation)
        found = cls(fit, for_users, recipe, nothing, np.zeros((2, n)), effective_size(held))
        if not fit.folds:
            return found

        rows, terms = [], []
        for place, fold in enumerate(fit.folds):
            routes = _routes(fit, fold.table, place, n_jobs)
            rows.append(_drawn(fit, fold.table, routes, kind, rng))
            terms.append(_bias_terms(fit, fold.table, routes)[rows[-1].indices])
        steps = HeldOutSteps.of(fit, [*map(as_paths, rows)], [matrix.data for matrix in rows])
        if not steps.rates.any():
            return found

        # Only in a difference does a weight's sign say how its link was chosen.
        design = np.column_stack([np.vstack(terms), np.sign(steps.scales) * (kind == "difference")])
        slopes = _fitted_bias(design, steps, recipe.clip)
        left = winsorised((steps.errors - design @ slopes) * steps.scales, steps, recipe.most_share)
        held_out = steps.sums(left, errors, recipe.exact_share, rng)[0]
        # Large totals are too few and too much alike to learn a score or strata from.
        wanted = fit.wanted if kind == "difference" else Wanted("scaled", False)
        bias = _bias_terms(fit, fit.routing, _routes(fit, fit.routing, 0, n_jobs)) @ slopes[:-1]
        sums = calibrated(held_out, wanted, 0.0, any_unit=True)
        return replace(found, sums=sums, bias=bias + slopes[-1] * np.array([[-1], [1]]))

    def describe(self, asked: WeightedSums, alpha: float) -> Described:
        """The spread, features, size and limits of each of a user's sums."""
        costs, links, scales = self.fit.costs, as_paths(asked.persistent), asked.persistent.data
        variance = self.errors.along(links, scales)
        reaches = None if costs.reaches is None else costs.reaches[:, links.edges]
        terms = np.array([links.sum_steps(terms) for terms in weighted_terms(scales, reaches)])
        sizes = effective_links(terms[0], links.sum_steps(scales**2))
        gross = abs(asked.weights) @ np.abs(costs.centre)
        sizes *= np.sqrt(variance) > self.recipe.exact_share * gross

        limits = np.full((2, len(asked)), [[-np.inf], [np.inf]])
        if self.fit.network.kind in NON_NEGATIVE_KINDS:
            uncertain = scales * costs.centre[links.edges] / costs.scale[links.edges]
            limits = limits_of(asked, asked.estimate - links.sum_steps(uncertain))
        shift = links.sum_steps(self.bias[(scales > 0).astype(int), links.edges] * scales)
        # The held-out labels make only so many totals of this size that share no link.
        too_large = sizes * scores_needed(alpha) > self.n_labels
        too_large |= is_mostly_shared(self.errors, asked.persistent, variance)
        described = np.sqrt(variance), features_of(terms), sizes, limits, too_large & (sizes > 1)
        return Described(asked.estimate + shift, *described)


def _routes(fit: LabelFit, table: EdgeTable, row: int, n_jobs: int | None) -> Paths:
    """The cheapest routes on a table, for one row of the calibration trips."""
    ends = fit.trips.sources[row], fit.trips.targets[row]
    routes = Chooser(fit.network, table).choose(*ends, None, n_jobs)
    return routes.take(routes.lengths > 0)


def _drawn(
    fit: LabelFit, table: EdgeTable, routes: Paths, kind: SumKind, rng: np.random.Generator
) -> sparse.csr_array:
    """Random rows of weights, drawn and signed using only this table's predictions."""
    network = fit.network
    if kind == "difference":
        first, last = routes.edges[routes.offsets[:-1]], routes.edges[routes.offsets[1:] - 1]
        rivals = drawn_rivals(network, table.centre, network.tail[first], network.head[last], rng)
        rows = routes.matrix(network.n_edges) - rivals.matrix(network.n_edges)
    else:
        rows = drawn_totals(network, routes, TOTALS_A_FOLD, MOST_LINKS, rng)
        # Totals are joined with each other, so all get the same size.
        sizes = np.sqrt(by_link(rows, table.scale).power(2).sum(axis=1))
        rows = sparse.diags_array(1 / np.where(sizes > 0, sizes, np.inf)) @ rows
    sums = WeightedSums.of_rows(rows, np.array([table.centre, 0 * table.scale, table.scale]))
    rows = sums.turned(kind)[0].weights
    return rows[np.diff(rows.indptr) > 0]


def _bias_terms(fit: LabelFit, table: EdgeTable, routes: Paths) -> Floats:
    """What each link's mean error may depend on: a constant, its traffic, and its scale.

    The traffic is that of routes chosen on this same table. Other routes would betray a held label.
    """
    traffic: Ints = np.bincount(routes.edges, minlength=len(table.scale))
    busy = np.log1p(3 * traffic / (traffic.mean() or 1))
    unsure = np.log(table.scale / fit.routing.scale[fit.unknown].mean() + 0.1)
    return np.column_stack([np.ones(len(busy)), busy, unsure])


def _fitted_bias(design: Floats, steps: HeldOutSteps, clip: float) -> Floats:
    """The slopes of the steps' errors on some columns, of which the first is constant.

    A large total is nearly all bias, and the bias on busy links need not be that on quiet ones.
    """
    counted = np.flatnonzero(weight := steps.rates * steps.importance)
    design, weight = design[counted], weight[counted] * steps.n_effective / weight.sum()
    errors, is_slope = clipped(steps.errors[counted], weight, clip), np.arange(design.shape[1]) > 0
    middle = np.average(design, 0, weight) * is_slope
    unit = np.sqrt(np.average((design - middle) ** 2, 0, weight)) + 1e-9
    design = (design - middle) / unit
    inverse = np.linalg.inv(design.T * weight @ design + np.diag(BIAS_PRIOR_LABELS * is_slope))
    slopes = inverse @ (design.T * weight @ errors)
    slope_variance = np.diag(inverse) * np.average((errors - design @ slopes) ** 2, weights=weight)
    slopes *= np.maximum(1 - BIAS_SHRINKAGE * slope_variance / (slopes**2 + 1e-300), 0) / unit
    slopes[0] -= middle @ slopes
    return np.asarray(slopes)
