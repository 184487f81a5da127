"""Intervals for single edges, calibrated on single edges."""

import warnings

import numpy as np
import pandas as pd

from cia_graph.conformal.guarantee import Guarantee, percent
from cia_graph.conformal.rank import exact_alpha, scores_needed
from cia_graph.errors import CoverageWarning
from cia_graph.network.network import NON_NEGATIVE_KINDS
from cia_graph.planning.labels.claims import failed_assumptions
from cia_graph.planning.labels.fit import GAP_SHAPES, LabelFit
from cia_graph.planning.route import with_guarantee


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
    if np.isinf(reach).any():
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
