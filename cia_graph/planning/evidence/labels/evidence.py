"""One label a link, as the planner sees it."""

import warnings
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, NoReturn, get_args

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.guarantee import Guarantee, percent
from cia_graph.conformal.predictions import LEVELS, Predictions
from cia_graph.conformal.rank import exact_alpha, scores_needed
from cia_graph.errors import CoverageWarning, InputError
from cia_graph.io.archive import Parts
from cia_graph.models.periods import SteadyCosts
from cia_graph.network.network import NON_NEGATIVE_KINDS, LabelKind, Network
from cia_graph.planning.choice import Chooser, RiskAversion
from cia_graph.planning.clock import Clock
from cia_graph.planning.evidence.labels.bounds import LabelBounds, pooled_quantile
from cia_graph.planning.evidence.labels.calibration import Calibration, LengthInflation, calibrate
from cia_graph.planning.evidence.labels.claims import ALL_LABELLED, failed_assumptions
from cia_graph.planning.evidence.labels.fit import (
    GAP_SHAPES,
    METHODS,
    LabelFit,
    LabelFold,
    SymmetricSplit,
)
from cia_graph.planning.evidence.labels.symmetric import PAPER_METHODS, PaperMethods, Row
from cia_graph.planning.query import Query
from cia_graph.planning.route import with_guarantee
from cia_graph.planning.spread import Correlation
from cia_graph.planning.table import CostTable, EdgeTable
from cia_graph.planning.trips import Trips

# Reliable routes must lower the trips' mean bound by this many standard errors.
CLEAR_GAIN = 3.0


class LabelEvidence:
    """A fit with its calibrations, each of which is made when first needed.

    Attributes:
        calibration: On the paths that were given to ``fit``, or else on the cheapest routes.
    """

    def __init__(self, fit: LabelFit, calibration: Calibration, n_jobs: int | None) -> None:
        self.fit, self.calibration, self.n_jobs = fit, calibration, n_jobs
        self._reliable: dict[RiskAversion, Calibration] = {}

    @property
    def network(self) -> Network:
        """The network that was fitted."""
        return self.fit.network

    @cached_property
    def table(self) -> CostTable:
        """The table on which routes are chosen, which has a single period."""
        network, routing = self.network, self.fit.routing
        costs = SteadyCosts(routing.centre, routing.scale, network.known)
        return CostTable(network, Clock.single_period(), costs, network.unit)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of the planner that was fitted, as far as they are kept."""
        fit = self.fit
        return {"method": fit.method, "n_folds": len(fit.trips.sources), "random_state": fit.seed}

    def summary(self) -> dict[str, Any]:
        """The label, its unit, and how many edges have one."""
        network = self.network
        named = {"evidence": "labels", "label": network.target, "unit": network.unit}
        return named | {"measured": int(network.known.sum())}

    def updated(self, observations: Any, journeys: Any, *, progress: bool) -> NoReturn:
        """Labels have no days to add to."""
        raise InputError("only a model of observations or journeys takes new days: fit again")

    def live(self, readings: Any, now: Any) -> NoReturn:
        """Labels have no profile for readings to correct."""
        raise InputError(
            "this planner was fitted with one label a link, so it cannot use live readings:"
            " fit on observations, from which it learns how today's traffic carries on"
        )

    def pack(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What goes in a saved model's manifest, and the arrays."""
        return pack_labels(self)

    def bounds(self, query: Query, timed: bool) -> LabelBounds:
        """Bounds that were calibrated on routes chosen as this query's will be."""
        if query.given_paths:
            return LabelBounds(self.fit, self.calibration, query, None)
        cheapest = LabelBounds(self.fit, self._cheapest, query, None)
        if query.objective == "cheapest":
            return cheapest
        aversion = self._aversion(query.alpha)
        if aversion not in self._reliable:
            # A route chosen by its bound is judged by the spread that it was chosen by.
            self._reliable[aversion] = calibrate(
                self.fit, aversion, self.n_jobs, chosen=True, correlation=self._cheapest.correlation
            )
        reliable = LabelBounds(self.fit, self._reliable[aversion], query, aversion)
        # A symmetric split's theorem needs a choice that no calibration label has touched.
        theorem = reliable.guarantee.basis == "theorem"
        return reliable if theorem or self._is_lower(reliable, cheapest) else cheapest

    def edges(self, alpha: float, start: float) -> pd.DataFrame:
        """One row for each edge. A labelled edge is exact."""
        return edge_intervals(self.fit, alpha)

    def errors(self) -> tuple[EdgeTable, Correlation, Floats, float]:
        """Unbiased costs, their correlation, signed scores, and what the scores are worth.

        A cheapest route's error is a score times its spread.
        """
        calibration, costs = self._cheapest, self.fit.costs
        table = EdgeTable(costs.centre + calibration.bias * costs.scale, costs.scale)
        correlation = self.fit.with_extra_correlation(calibration.correlation)
        return table, correlation, calibration.scores, calibration.n_effective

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
    def _cheapest(self) -> Calibration:
        if self.fit.trips.paths is None:
            return self.calibration
        # Choosing favours underestimated edges, as the given paths did not.
        return calibrate(self.fit, None, self.n_jobs, chosen=True)

    def _aversion(self, alpha: float) -> RiskAversion:
        calibration = self._cheapest
        quantile = pooled_quantile(calibration, Query(alpha, "upper", "cheapest", None))
        if self.fit.method == "split" or not np.isfinite(quantile):
            return RiskAversion(NormalDist().inv_cdf(1 - alpha), Correlation())
        return RiskAversion(quantile, self.fit.with_extra_correlation(calibration.correlation))

    def _is_lower(self, reliable: LabelBounds, cheapest: LabelBounds) -> bool:
        """Whether choosing by the bound still lowers it, once that choice has been paid for."""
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
        return bool(gain.mean() >= CLEAR_GAIN * gain.std() / np.sqrt(len(gain)))


def edge_intervals(fit: LabelFit, alpha: float) -> pd.DataFrame:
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
        guarantee = Guarantee(
            fit.method, level, "none", f"The intervals are unbounded, since {needed}"
        )
        warnings.warn(str(guarantee), CoverageWarning, stacklevel=3)
    return with_guarantee(frame, guarantee)


def _quantile(fit: LabelFit, alpha: float) -> float:
    """The weighted conformal quantile of the held-out edges' scores."""
    level = float(1 - exact_alpha(alpha))
    if not fit.folds:
        return np.inf
    scores = np.concatenate([np.abs(fit.scaled_errors(fold)[fold.held]) for fold in fit.folds])
    weights = np.concatenate([fit.odds[fold.held] for fold in fit.folds])
    # The edge to be predicted counts as an infinite score, with a typical unknown edge's weight.
    scores, weights = (
        np.append(scores, np.inf),
        np.append(weights, np.average(weights, weights=weights)),
    )
    order = np.argsort(scores)
    below = np.cumsum(weights[order]) / weights.sum()
    return float(scores[order][np.searchsorted(below, level - 1e-12)])


def pack_labels(evidence: LabelEvidence) -> tuple[dict[str, Any], dict[str, Any]]:
    """What goes in the manifest, and the arrays."""
    fit, calibration, trips = evidence.fit, evidence.calibration, evidence.fit.trips
    arrays: dict[str, Any] = {**vars(fit.routing), "odds": fit.odds}
    for place, fold in enumerate(fit.folds):
        arrays |= {f"folds/{place}/{name}": values for name, values in vars(fold.table).items()}
        arrays[f"folds/{place}/held"] = fold.held
    if fit.symmetric is not None:
        columns = {"edges": fit.symmetric.edges, **vars(fit.symmetric.predictions)}
        arrays |= {f"symmetric/{name}": values for name, values in columns.items()}
    arrays |= trips.pack()
    arrays |= {name: getattr(calibration, name) for name in ("scores", "travelled")}
    arrays["score_folds"] = calibration.folds
    manifest = {
        "method": fit.method,
        "seed": fit.seed,
        "folds": len(fit.folds),
        "label_auc": fit.label_auc,
        "trips": {"kind": trips.kind, "rows": len(trips.sources)},
        "correlation": vars(calibration.correlation),
        "n_effective": calibration.n_effective,
        "lengths": calibration.lengths,
        "bias": calibration.bias,
        "stretch": [calibration.inflation.rate, calibration.inflation.longest],
        "gaps": {"shape": fit.shape, "unchecked": fit.extra_correlation, "advice": fit.advice},
    }
    return manifest, arrays


def unpack_labels(
    network: Network, manifest: dict[str, Any], parts: Parts, n_jobs: int | None
) -> LabelEvidence:
    """The evidence that ``pack_labels`` described."""
    n, method, kind = network.n_edges, manifest["method"], manifest["trips"]["kind"]
    if method not in METHODS or network.kind not in get_args(LabelKind):
        raise ValueError("it names an unknown method or kind of label")

    def table(prefix: str) -> EdgeTable:
        return EdgeTable(*(parts.take(prefix + name, "f", n) for name in ("centre", "scale")))

    folds = [
        LabelFold(parts.take(f"folds/{place}/held", "b", n), table(f"folds/{place}/"))
        for place in range(manifest["folds"])
    ]
    trips = Trips.unpack(network, kind, manifest["trips"]["rows"], parts)
    auc = None if manifest["label_auc"] is None else float(manifest["label_auc"])
    odds = parts.take("odds", "f", n)
    scores, (fewest, most) = parts.take("scores", "f"), manifest["lengths"]
    rate, longest = manifest.get("stretch", (0, 0))
    calibration = Calibration(
        scores,
        parts.take("score_folds", "i", len(scores), len(folds)),
        Correlation(float(manifest["correlation"]["near"]), float(manifest["correlation"]["far"])),
        float(manifest["n_effective"]),
        parts.take("travelled", "b", n),
        (int(fewest), int(most)),
        float(manifest.get("bias", 0)),
        LengthInflation(float(rate), int(longest)),
    )
    fit = LabelFit(network, method, table(""), folds, trips, odds, auc, int(manifest["seed"]))
    fit = replace(fit, by_volume=bool(rate))
    if gaps := manifest.get("gaps"):
        if gaps["shape"] not in GAP_SHAPES:
            raise ValueError("it names an unknown shape of gaps")
        advice = tuple(map(str, gaps["advice"]))
        fit = replace(
            fit, shape=gaps["shape"], extra_correlation=float(gaps["unchecked"]), advice=advice
        )
    if "symmetric/edges" in parts:
        fit = replace(fit, symmetric=_unpack_symmetric(fit, parts))
    return LabelEvidence(fit, calibration, n_jobs)


def _unpack_symmetric(fit: LabelFit, parts: Parts) -> SymmetricSplit:
    edges = parts.take("symmetric/edges", "i", below=fit.network.n_edges)
    if (np.diff(edges) <= 0).any() or fit.unknown[edges].sum() != fit.unknown.sum():
        raise ValueError("its symmetric split does not fit the rest")
    centre, scale = (
        parts.take(f"symmetric/{name}", "f", len(edges)) for name in ("centre", "scale")
    )
    quantiles = parts.take("symmetric/quantiles", "f", len(edges) * len(LEVELS))
    return SymmetricSplit(edges, Predictions(centre, scale, quantiles.reshape(-1, len(LEVELS))))
