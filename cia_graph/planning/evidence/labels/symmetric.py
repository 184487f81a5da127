"""Luo and Zhou's symmetric calibration, and their methods' intervals for one route.

As many labelled edges are held out as there are unknown ones, and one model predicts both kinds.
Routes are chosen on its predictions, and their sums over the held-out edges are the scores.
"""

import numpy as np

from cia_graph.arrays import Ints
from cia_graph.conformal.claims import (
    failed_assumptions,
    lacking,
    measured,
    needs_extrapolation,
    unfair_coin,
)
from cia_graph.conformal.extrapolation import extrapolated
from cia_graph.conformal.guarantee import Basis, Guarantee
from cia_graph.conformal.methods import METHODS, padded
from cia_graph.conformal.split import Scoring, Split
from cia_graph.network.network import NON_NEGATIVE_KINDS
from cia_graph.network.paths import Paths
from cia_graph.network.routing import Router
from cia_graph.planning.evidence.labels.fit import LabelFit
from cia_graph.planning.query import Query

# A method's name, estimate, ends and basis, and a sentence on what it rests on.
Row = tuple[str, float, float, float, Basis, str]

# Each method that is compared, and what its width comes from.
_SUMS = "The errors of other routes' sums over held-out edges"
_QUANTILES = "Summed quantiles, corrected on other routes' sums over held-out edges"
_STRATUM = ", among routes with about as many"
_UNION = "added up, which holds only if this route's edges err as held-out edges do"
_NORMAL = "Errors taken to be independent and normal"
PAPER_METHODS = {
    "cia-split": _SUMS,
    "cia-split-stratified": _SUMS + _STRATUM,
    "cia-cqr": _QUANTILES,
    "cia-cqr-stratified": _QUANTILES + _STRATUM,
    "bonferroni-split": f"Each edge's own conformal interval {_UNION}",
    "bonferroni-cqr": f"Each edge's own corrected quantiles {_UNION}",
    "normal-homo": f"{_NORMAL}, all with the variance of the held-out edges",
    "normal-hetero": f"{_NORMAL}, each with the model's own interquartile range",
}


class PaperMethods:
    """The paper's methods on a fit's symmetric split.

    Attributes:
        routes: The edges of the distinct calibration routes, chosen without the held-out labels.
    """

    def __init__(self, fit: LabelFit, n_jobs: int | None) -> None:
        assert fit.symmetric is not None
        self._fit, self._symmetric = fit, fit.symmetric
        paths = fit.trips.paths
        if paths is None:
            costs = np.nan_to_num(fit.network.label)
            costs[fit.symmetric.edges] = fit.symmetric.predictions.centre
            ends = fit.trips.sources[0], fit.trips.targets[0]
            paths = Router(fit.network, costs).shortest_paths(*ends, n_jobs=n_jobs)
        # A route that was drawn twice is one index set, and gives one score.
        self.routes = list(dict.fromkeys(tuple(edges.tolist()) for edges in paths if len(edges)))

    def rows(self, edges: Ints, query: Query) -> list[Row]:
        """Each method's interval for a route with some unknown edges."""
        network, split = self._fit.network, self._split(edges, query)
        known = float(np.nansum(network.label[edges]))
        floor = known if network.kind in NON_NEGATIVE_KINDS else -np.inf
        estimate, rows = known + float(split.unknown.centre[0, -1]), []
        for method in PAPER_METHODS:
            band = METHODS[method](split)
            if needs_extrapolation(method, split):
                band = extrapolated(band, split)
            lower, upper = np.maximum(known + padded(band)[-1], floor).tolist()
            promise = self._guarantee(method, split, query.level, bounded=upper < np.inf)
            rows.append((method, estimate, lower, upper, promise.basis, str(promise)))
        return rows

    def _split(self, edges: Ints, query: Query) -> Split:
        """The paper's index sets, of which the route is the last. Its own score is left out."""
        network, items = self._fit.network, self._symmetric.edges
        asked, found = tuple(edges.tolist()), self._symmetric.predictions
        sets = Paths.from_lists([*(route for route in self.routes if route != asked), asked])
        return Split(
            Scoring(
                centre=found.centre,
                scale=found.scale,
                quantile=found.quantile,
                alphas=(query.alpha,),
                side=query.side,
            ),
            sets.matrix(network.n_edges)[:, items],
            network.label[items],
            calibration=network.known[items],
            unknown=~network.known[items],
        )

    def _guarantee(self, method: str, split: Split, level: float, *, bounded: bool) -> Guarantee:
        if not bounded:
            cause = lacking(method, split, int(split.unknown.sizes[-1]))
            claim = f"The interval is unbounded, since {cause}"
            return Guarantee(method, level, "none", claim, bounded=False)
        claim, failed = PAPER_METHODS[method], failed_assumptions(method, split)
        if self._fit.shape != "scattered" or self._fit.label_auc is not None:
            failed.append("labels are not missing at random, as the paper assumes")
        basis: Basis = "none"
        if method.startswith("cia"):
            if needs_extrapolation(method, split):
                reason = "too few edges calibrate, and the paper's interval is widened for that"
                failed = [doubt for doubt in failed if doubt not in unfair_coin(split)]
            elif np.bincount(split.sets.indices).max() > 1:
                reason = "routes overlap"
            else:
                reason = "Theorem 4.1 holds edges out by coin flips, and here their number is fixed"
            basis, grounds = measured(level, reason)
            claim += "" if failed else f"; {grounds}"
        return Guarantee(method, level, "none" if failed else basis, claim, None, None, (*failed,))
