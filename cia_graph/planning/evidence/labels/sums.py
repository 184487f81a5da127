"""Held-out sums of labels: each fold's errors along its routes, made as long as the user's sums.

A fold may hold far fewer edges than are unknown, or far more. A sum of two errors is not shaped
like a sum of twenty, and bias grows faster than spread. So the held-out parts of several routes are
joined, or thinned, until each held edge appears as often as the edges that it stands for.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.cia import HeldOutSums
from cia_graph.conformal.rank import effective_size
from cia_graph.models.gaps.measurements import measurements
from cia_graph.network.paths import Paths
from cia_graph.planning.error_model import ErrorModel
from cia_graph.planning.evidence.labels.fit import LabelFit
from cia_graph.planning.table import EdgeTable
from cia_graph.planning.weighted_sums import effective_links

# Sums are thinned to no less than this share of the held edges, or too few would be left.
LEAST_RATE = 0.02
# Reached only when under 2% of the edges have labels, or when few of some kind do.
MOST_PIECES = 250
# More rounds of resampling give steadier quantiles, and a larger saved model.
ROUNDS = 3
# Partners are drawn from this share of the routes, nearest in length.
PARTNER_SHARE = 0.05

N_FEATURES = 2


def feature_terms(table: EdgeTable) -> Floats:
    """Three rows: each edge's scale, and how far its low and its high quantile reach."""
    return weighted_terms(table.scale, table.reaches)


def weighted_terms(scales: Floats, reaches: Floats | None) -> Floats:
    """``feature_terms`` for weighted scales. A negative weight swaps the low and high ends."""
    reaches = np.ones((2, 1)) if reaches is None else reaches
    reaches = np.where(scales < 0, reaches[::-1], reaches)
    return np.array([np.abs(scales), *(np.abs(scales) * reaches)])


def features_of(totals: Floats) -> Floats:
    """CQR's features: the log ratios of each sum's low and high reach to its summed scales.

    The sum's size is left out, since joined routes vary with it otherwise than real ones do.
    """
    scales, *reaches = np.maximum(totals, 1e-150)
    return np.asarray(np.log(reaches / scales).T)


@dataclass(frozen=True, eq=False)
class HeldOutSteps:
    """The folds' calibration routes, or other sums. Most arrays have an entry for each step.

    Attributes:
        paths: The routes.
        folds: The fold of each route.
        estimates: The cost of each route, as its fold predicted it, whatever its weights' signs.
        errors: The label less the prediction, over the scale; 0 where the edge was not held out.
        scales: The predicted scale, times any weight; 0 where the edge was not held out.
        terms: The rows of ``weighted_terms`` for those scales.
        importance: How much of its route's spread the step makes up.
        rates: How many unknown steps it stands for.
        groups: The code of its measurement.
        sizes: For weighted sums, the ``effective_links`` of each; None for routes.
    """

    paths: Paths
    folds: Ints
    estimates: Floats
    errors: Floats
    scales: Floats
    terms: Floats
    importance: Floats
    rates: Floats
    groups: Ints
    sizes: Ints | None = None

    @classmethod
    def of(cls, fit: LabelFit, routes: list[Paths], weights: list[Floats] | None = None) -> Self:
        """Follow each fold's routes over the edges that it held out. Steps may have weights."""
        paths, steps = Paths.concatenate(routes), [np.empty((6, 0))]
        for fold, of_fold in zip(fit.folds, routes, strict=True):
            table = fold.table
            reaches = np.ones((2, len(fold.held))) if table.reaches is None else table.reaches
            by_edge = [table.centre, table.scale, fold.held, fit.scaled_errors(fold), *reaches]
            steps.append(np.array(by_edge).take(of_fold.edges, 1))
        (centres, scales, held, errors), reaches = np.split(np.hstack(steps), [4])
        sizes = None
        if weights:
            weight = np.concatenate(weights)
            centres, scales = np.abs(centres * weight), scales * weight
            sizes = effective_links(paths.sum_steps(np.abs(scales)), paths.sum_steps(scales**2))
        rates = held
        if fit.method != "split" and held.any():
            rates = fit.odds[paths.edges] * held
            rates *= max(fit.unknown[paths.edges].sum(), LEAST_RATE * held.sum()) / rates.sum()
        return cls(
            paths,
            np.repeat(np.arange(len(routes)), [len(paths) for paths in routes]),
            paths.sum_steps(centres),
            errors,
            held * scales,
            weighted_terms(held * scales, reaches),
            held * np.abs(scales) / np.sqrt(paths.sum_steps(scales**2) + 1e-300)[paths.rows],
            rates,
            measurements(fit.network)[paths.edges],
            sizes,
        )

    @cached_property
    def n_effective(self) -> float:
        """The effective sample size: Kish's count of the labels that the routes depend on."""
        return effective_size(np.bincount(self.groups, self.rates * self.importance).astype(float))

    def sums(
        self, errors: Floats, model: ErrorModel, exact_share: float, rng: np.random.Generator | None
    ) -> tuple[HeldOutSums, Ints]:
        """Held-out sums of the steps' residuals, and the route that each was built around.

        Without ``rng``, each route's held-out part is a sum as it stands, as in the paper.
        """
        counted = self.scales > 0 if self.sizes is None else self.scales**2
        values: Floats = np.vstack([self.scales, self.terms, errors, counted], dtype=float)
        if rng is None:
            totals, origins = self._totals(values, model), np.arange(len(self.paths))
        else:
            rounds = [self._resampled(values, model, rng) for _ in range(ROUNDS)]
            totals, origins = np.hstack(rounds), np.tile(self._by_length, ROUNDS)
        totals, origins = totals[:, totals[0] > 0], origins[totals[0] > 0]
        spread, terms, (residual, counts) = np.sqrt(totals[0]), totals[1:4], totals[4:]
        is_open = spread > exact_share * np.abs(self.estimates[origins])
        cells, shape = (self.paths.rows, self.groups), (len(self.paths), self.groups.max() + 1)
        items = sparse.csr_array((self.rates * self.importance, cells), shape)
        items.eliminate_zeros()
        sizes = np.rint(counts) if self.sizes is None else effective_links(terms[0], counts)
        sizes = sizes.astype(np.int64) * is_open
        features, folds = features_of(terms), self.folds[origins]
        return HeldOutSums(residual, spread, features, sizes, folds, items=items[origins]), origins

    def _totals(self, values: Floats, model: ErrorModel) -> Floats:
        """Each route's variance from the first row of values, and its totals of the others."""
        totals = map(self.paths.sum_steps, values[1:])
        return np.array([model.along(self.paths, values[0]), *totals])

    def _resampled(self, values: Floats, model: ErrorModel, rng: np.random.Generator) -> Floats:
        """``_totals`` of thinned routes, each joined with pieces of routes of similar length."""
        n, n_pieces = len(self.paths), float(np.clip(self.rates.max(), 1, MOST_PIECES))
        # The steps of one measurement on one route are thinned together.
        draws = (
            rng.random(self.groups.max() + 1)[self.groups] + rng.random(n)[self.paths.rows]
        ) % 1
        pieces = self._totals(values * (draws * n_pieces < self.rates), model)[:, self._by_length]
        joined, reach = pieces.copy(), max(round(PARTNER_SHARE * n / 2), 1)
        for piece in range(1, int(np.ceil(n_pieces))):
            partner = np.abs(np.arange(n) + rng.integers(-reach, reach + 1, n))
            partner = np.where(partner < n, partner, np.maximum(2 * n - 2 - partner, 0))
            joined += pieces[:, partner] * (rng.random(n) < n_pieces - piece)
        return joined

    @cached_property
    def _by_length(self) -> Ints:
        return np.argsort(self.paths.lengths if self.sizes is None else self.sizes, kind="stable")
