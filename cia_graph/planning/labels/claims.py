"""What a planner's intervals promise, in one sentence."""

import math
from dataclasses import replace

import numpy as np

from cia_graph.conformal.guarantee import Basis, Guarantee, percent
from cia_graph.conformal.rank import exact_alpha, scores_needed
from cia_graph.models.gaps.measurements import measurements
from cia_graph.planning.labels.calibration import Calibration
from cia_graph.planning.labels.fit import LabelFit
from cia_graph.planning.labels.quantiles import effective_scores_needed
from cia_graph.planning.query import Query
from cia_graph.planning.trips import DESCRIPTIONS

# Coverage has been measured with up to about this share of the edges unknown.
MOST_UNKNOWN_MEASURED = 0.92
AT_RANDOM = "if labels are missing at random"


def guarantee(fit: LabelFit, calibration: Calibration, query: Query, *, bounded: bool) -> Guarantee:
    """The promise of the intervals that answer ``query``."""

    def promise(basis: Basis, claim: str, proven: float | None = None) -> Guarantee:
        failed = tuple(failed_assumptions(fit))
        return Guarantee(fit.method, query.level, basis, claim, proven, query.confidence, failed)

    if not fit.unknown.any():
        return promise("theorem", "Every edge has a label, so every cost is exact", 1.0)
    if not bounded:
        return promise("none", _shortage(fit, calibration, query))

    subject = "intervals" if query.side == "both" else "upper bounds"
    trips = f"{percent(query.level)} of {DESCRIPTIONS[fit.trips.kind]}"
    if fit.method.startswith(("e-", "u-", "eu-")):
        claim = f"These {subject} aim at {trips}, but {fit.method} trades coverage for width"
        return promise("none", f"{claim}, and may fall several points short")
    if query.confidence is None:
        claim = f"On average these {subject} hold for about {trips}"
    else:
        claim = f"With probability {percent(query.confidence)}"
        claim += f" these {subject} hold for at least {trips}"
        if fit.method == "split" and not failed_assumptions(fit):
            claim += f" (those drawn for calibration), by a theorem, {AT_RANDOM}"
            return promise("theorem", claim, query.level)
    return promise("measurement", f"{claim}, {AT_RANDOM}; that is measured, not proved")


def for_given_paths(fit: LabelFit, promise: Guarantee) -> Guarantee:
    """The promise for the user's own paths, if the calibration routes were the planner's."""
    if fit.trips.kind == "paths" or not fit.unknown.any() or promise.basis == "none":
        return promise
    failed = (*promise.failed_assumptions, "these paths were not chosen as those routes were")
    return replace(promise, basis="none", proven_level=None, failed_assumptions=failed)


def failed_assumptions(fit: LabelFit) -> list[str]:
    """Each assumption that the network is seen to break."""
    failed = []
    if fit.label_auc is not None:
        remedy = "" if fit.method == "split" else ", which reweighting only partly corrects"
        failed.append(
            f"labelled edges are unlike the unknown ones (AUC {fit.label_auc:.2f}){remedy}"
        )
    if fit.method == "split" and fit.folds:
        group = measurements(fit.network)
        held, unknown = (len(np.unique(group[edges])) for edges in (fit.folds[0].held, fit.unknown))
        if held < unknown:
            failed.append(
                f"a calibration set has {held:,} measurements against {unknown:,} unknown"
            )
    elif (share := fit.unknown.mean()) > MOST_UNKNOWN_MEASURED:
        failed.append(f"{share:.0%} of the edges are unknown, more than it has been measured with")
    return failed


def _shortage(fit: LabelFit, calibration: Calibration, query: Query) -> str:
    start = f"The intervals are unbounded, since {percent(query.level)} coverage"
    if query.confidence is not None:
        start += f" with probability {percent(query.confidence)}"
        sets = scores_needed(1 - exact_alpha(query.confidence))
        if fit.method == "split":
            return (
                f"{start} needs {sets} calibration sets that the trips pass through, and there"
                f" are {len(np.unique(calibration.folds))}"
            )
    labels = int(fit.network.known.sum())
    needed = effective_scores_needed(query)
    if fit.method not in ("folds", "split"):
        return f"{start} by {fit.method} needs more labelled edges than these {labels:,}"
    on_trips = int((fit.network.known & calibration.travelled).sum())
    # Labels on quiet roads count for less, and more labels would be spread as these are.
    worth = calibration.n_effective / on_trips if calibration.n_effective else 1.0
    wanted = max(math.ceil(needed / worth), on_trips + 1)
    return (
        f"{start} needs about {wanted:,} labelled edges on the calibration trips, and"
        f" {on_trips:,} of the {labels:,} labelled edges are on them"
    )
