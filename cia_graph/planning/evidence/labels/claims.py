"""What a planner's intervals guarantee, in one sentence."""

import math
from dataclasses import replace

import numpy as np

from cia_graph.conformal.guarantee import Basis, Guarantee, percent
from cia_graph.conformal.rank import exact_alpha, scores_needed
from cia_graph.conformal.scores import Assurance
from cia_graph.models.gaps.measurements import whole_roads_or_declared
from cia_graph.planning.evidence.labels.calibration import LabelCalibration
from cia_graph.planning.evidence.labels.fit import GAP_SHAPES, LabelFit
from cia_graph.planning.query import Query
from cia_graph.planning.trips import DESCRIPTIONS

# Coverage has been measured with up to about this share of the edges unknown.
MOST_UNKNOWN_MEASURED = 0.92
CONFIDENCES_MEASURED = (0.5, 0.9)
NOT_DAILY = "not how a trip varies from day to day"
ALL_LABELLED = f"Every edge has a label, so every cost is exact: the sum of labels, {NOT_DAILY}"


def guarantee(
    fit: LabelFit,
    calibration: LabelCalibration,
    query: Query,
    assurance: Assurance | None,
    *,
    bounded: bool,
) -> Guarantee:
    """The guarantee of the intervals that answer ``query``."""
    failed, sums = tuple(failed_assumptions(fit)), calibration.sums

    def claiming(basis: Basis, claim: str, proven: float | None = None) -> Guarantee:
        return Guarantee(fit.method, query.level, basis, claim, proven, query.confidence, failed)

    if not fit.unknown.any():
        return claiming("theorem", ALL_LABELLED, 1.0)
    if not bounded:
        return replace(
            claiming("none", _shortage(fit, calibration, query, assurance)), bounded=False
        )

    subject = "intervals" if query.side == "both" else "upper bounds"
    routes = DESCRIPTIONS[fit.trips.kind]
    if fit.trips.kind == "paths" and not query.given_paths:
        routes = f"routes between the ends of {routes}"
    trips = f"{percent(query.level)} of {routes}"
    if sums.parts_exact_sums:
        trips += ", among those that are not all but exact"
    if fit.method.startswith(("e-", "u-", "eu-")):
        claim = f"These {subject} aim at {trips}, but {fit.method} trades coverage for width"
        return claiming("none", f"{claim}, and may fall several points short")
    assumed = GAP_SHAPES["scattered" if fit.method == "split" else fit.shape]
    meaning = f"they bound the sum of a route's labels, {NOT_DAILY}"
    meaning += "".join(f"; {remark}" for remark in sums.remarks(query.alpha, query.side, assurance))
    if query.confidence is None:
        claim = f"On average these {subject} hold for about {trips}, {assumed}"
        return claiming("measurement", f"{claim} (measured, not proved); {meaning}")

    chance, (least, most) = percent(query.confidence), CONFIDENCES_MEASURED
    claim = f"With probability {chance} these {subject} hold for at least {trips}"
    measured = f"{claim}, {assumed} (measured, not proved); {meaning}"
    # CQR's score is fitted to the calibration sets, and not to the unknown one.
    if fit.method == "split" and not failed and sums.scale.name != "cqr":
        claim += f" (those drawn for calibration), by a theorem, {assumed}; {meaning}"
        return replace(claiming("theorem", claim, query.level), measured_claim=measured)
    if fit.method == "folds" and least <= query.confidence <= most:
        return claiming("measurement", measured)
    reason = f"only {percent(least)} to {percent(most)} have been measured"
    if fit.method == "split":
        reason = "the theorem for a split does not apply"
    claim = f"These {subject} aim to hold for at least {trips} with probability {chance}"
    return claiming("none", f"{claim}, though {reason}")


def for_given_paths(fit: LabelFit, for_routes: Guarantee) -> Guarantee:
    """The guarantee for the user's own paths, if the calibration routes were the planner's."""
    if fit.trips.kind == "paths" or not fit.unknown.any() or for_routes.basis == "none":
        return for_routes
    failed = (*for_routes.failed_assumptions, "these paths were not chosen as those routes were")
    return replace(for_routes, basis="none", proven_level=None, failed_assumptions=failed)


def failed_assumptions(fit: LabelFit) -> list[str]:
    """Each assumption that the network is seen to break."""
    failed = list(fit.advice)
    if fit.label_auc is not None:
        remedy = "" if fit.method == "split" else ", which reweighting only partly corrects"
        failed.append(
            f"labelled edges are unlike the unknown ones (AUC {fit.label_auc:.2f}){remedy}"
        )
    if fit.method == "split" and fit.folds:
        if fit.shape != "scattered":
            failed.append(
                "the gaps come in clusters, which only the folds of other methods imitate"
            )
        group = whole_roads_or_declared(fit.network)
        held, unknown = (len(np.unique(group[edges])) for edges in (fit.folds[0].held, fit.unknown))
        if held < unknown:
            failed.append(
                f"a calibration set has {held:,} measurements against {unknown:,} unknown"
            )
        if np.isin(group[fit.unknown], group[fit.network.known]).any():
            failed.append("some groups of edges are only partly labelled")
    elif (share := fit.unknown_share) > MOST_UNKNOWN_MEASURED:
        failed.append(f"{share:.0%} of the edges are unknown, more than it has been measured with")
    return failed


def _shortage(
    fit: LabelFit, calibration: LabelCalibration, query: Query, assurance: Assurance | None
) -> str:
    scores = calibration.sums.pooled
    start = f"The intervals are unbounded, since {percent(query.level)} coverage"
    if query.confidence is not None:
        start += f" with probability {percent(query.confidence)}"
        sets = scores_needed(1 - exact_alpha(query.confidence))
        if fit.method == "split":
            return (
                f"{start} needs {sets} calibration sets that the trips pass through, and there"
                f" are {0 if scores.blocks is None else len(np.unique(scores.blocks))}"
            )
    labels = int(fit.network.known.sum())
    needed = max(
        scores_needed(query.alpha), assurance.scores_needed(query.alpha) if assurance else 0
    )
    if fit.method not in ("folds", "split"):
        return f"{start} by {fit.method} needs more labelled edges than these {labels:,}"
    on_trips = int((fit.network.known & calibration.travelled).sum())
    # Labels on quiet roads count for less, and more labels would be spread as these are.
    per_label = scores.n_effective / on_trips if scores.n_effective else 1.0
    more = max(math.ceil(needed / per_label) - on_trips, 1)
    return (
        f"{start} needs about {more:,} more labels on the calibration trips, which pass"
        f" {on_trips:,} of the {labels:,} labelled edges"
    )
