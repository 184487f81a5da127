"""Corrections to predictions for bias, and for gaps that no held-out fold resembles."""

from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression

from cia_graph.arrays import Floats
from cia_graph.conformal.rank import CLEAR
from cia_graph.models.gaps.folds import SURPRISING, Gaps
from cia_graph.network.network import NON_NEGATIVE_KINDS, Network
from cia_graph.planning.error_fitting import CLIP, clipped
from cia_graph.planning.evidence.labels.calibration import calibration_routes
from cia_graph.planning.evidence.labels.fit import LabelFit, LabelFold
from cia_graph.planning.table import EdgeTable

# The error, in scales, that all the edges which no fold resembles may share.
UNRESEMBLED = 0.3
# The slowest edges were never driven, so no fold can hold them out. Undriven edges are therefore
# slower again, by this share of the bias that the folds show, and vary more, by this share.
UNSEEN_BIAS, UNSEEN_SCALE = 0.4, 0.14
# The bias, in scales, that is allowed for when it is unclear whether drivers preferred fast roads.
STEERING_UNCERTAINTY = 0.5
# Beyond about this share of its cost, a scale from a volume counts only by its root.
STEEP_SCALE = 0.05
# A survey is looked for among this share of the edges, those with the most at stake. A surveyed
# label still stands for so many times the unknown edges that it otherwise would.
SURVEYED_AMONG, LEAST_ODDS_SHARE = 0.25, 0.05


def corrected(fit: LabelFit, gaps: Gaps, *, given: bool, by_volume: bool) -> LabelFit:
    """The cross-fit with every correction of this module applied.

    Its predictions may have been ``given`` by the user, or worked out ``by_volume``.
    """
    network, routing, folds = fit.network, fit.routing, fit.folds
    if by_volume:
        routing = shrink_large_scales(routing)
        folds = [LabelFold(fold.held, shrink_large_scales(fold.table)) for fold in folds]
    # A model is unbiased on labels like those that it learned from.
    if given or gaps.shape != "scattered" or gaps.auc is not None:
        routing, folds = debiased(network, gaps, routing, folds)
    fit = replace(fit, folds=folds)
    return replace(
        fit,
        routing=replace(routing, scale=routing.scale * (1 + UNSEEN_SCALE * gaps.steering)),
        # Folds of undriven edges already hold the quiet ones.
        odds=fit.odds if gaps.shape == "undriven" else odds_after_survey(fit),
        extra_correlation=extra_correlation(network, gaps),
        advice=what_to_measure(network, gaps),
    )


def odds_after_survey(fit: LabelFit) -> Floats:
    """The labels' weights, lowered for those that a survey chose, if there clearly was one.

    A survey takes the edges with the most at stake: traffic times variance. Held out, those would
    make up most of the calibration sums, while the unknown edges are all of another sort. In a fold
    both kinds are predicted and routed over alike, so their stakes can be compared.
    """
    if not fit.folds:
        return fit.odds
    uncertain, stakes = [], []
    for place, fold in enumerate(fit.folds):
        routes = calibration_routes(fit, place, None, None)
        traffic = np.bincount(routes.edges, minlength=len(fold.held))
        uncertain.append(np.flatnonzero(fold.held | fit.unknown))
        stakes.append((traffic * fold.table.scale**2)[uncertain[-1]])
    stake = np.concatenate(stakes)
    order = np.argsort(-stake, kind="stable")
    edges = np.concatenate(uncertain)[order]
    unknown = fit.unknown[edges]
    held = fit.odds[edges] * ~unknown
    weight = np.where(unknown, 1 / len(fit.folds), held * fit.unknown.sum() / held.sum())

    # An unknown edge is in every fold, so its entries together count as one draw.
    excess = np.cumsum(np.where(unknown, -weight, weight))
    surprise = excess / np.sqrt(np.cumsum(np.where(unknown, weight, weight**2)))
    among = min(round(SURVEYED_AMONG * len(edges)), np.count_nonzero(stake))
    if surprise[:among].max(initial=0) <= SURPRISING:
        return fit.odds
    chance = isotonic_regression(1.0 * unknown, weights=weight).x[~unknown]
    odds = fit.odds.copy()
    odds[edges[~unknown]] *= np.clip(chance / (1 - chance + 1e-9), LEAST_ODDS_SHARE, 1)
    return np.asarray(odds * fit.odds.sum() / odds.sum())


def shrink_large_scales(table: EdgeTable) -> EdgeTable:
    """The table with its largest scales reduced, for costs worked out from predicted volumes.

    A link's delay rises as a high power of its volume, so a volume that is predicted a little too
    high makes the scale far too large.
    """
    relative = table.scale / np.maximum(table.centre, table.scale + 1e-300)
    return replace(table, scale=table.scale / np.sqrt(1 + relative / STEEP_SCALE))


def debiased(
    network: Network, gaps: Gaps, routing: EdgeTable, folds: list[LabelFold]
) -> tuple[EdgeTable, list[LabelFold]]:
    """The tables, shifted by the mean held-out residual if that differs clearly from 0.

    The bias is a multiple of the scale or of the prediction, whichever leaves less error. Each
    fold is moved by what the others show.
    """
    if len(folds) < 2:
        return routing, folds
    edges = np.concatenate([np.flatnonzero(fold.held) for fold in folds])
    origin = np.repeat(np.arange(len(folds)), [fold.held.sum() for fold in folds])
    sizes = np.hstack([_sizes(fold.table)[:, fold.held] for fold in folds])
    errors = network.label[edges] - np.concatenate([f.table.centre[f.held] for f in folds])
    trust, odds = 1 / (sizes[0] + 0.1 * np.median(sizes[0])), gaps.odds[edges]
    sizes, errors = sizes * trust, clipped(errors * trust, odds, CLIP)
    noise = np.bincount(gaps.blocks[edges], odds * (errors - np.average(errors, weights=odds)))
    if abs(odds @ errors) <= CLEAR * np.sqrt(noise @ noise):
        return routing, folds

    def slopes(weight: Floats) -> Floats:
        return np.asarray(weight @ errors / np.maximum(sizes @ weight, 1e-12))

    best = np.argmin((errors - slopes(odds)[:, None] * sizes) ** 2 @ odds)
    least = 0.0 if network.kind in NON_NEGATIVE_KINDS else -np.inf

    def moved(table: EdgeTable, weight: Floats, times: float = 1.0) -> EdgeTable:
        shift = times * slopes(weight)[best] * _sizes(table)[best]
        return replace(table, centre=np.maximum(table.centre + shift, least))

    unseen = UNSEEN_BIAS * gaps.steering * (odds @ errors > 0)
    return moved(routing, odds, 1 + unseen), [
        LabelFold(fold.held, moved(fold.table, odds * (origin != place)))
        for place, fold in enumerate(folds)
    ]


def _sizes(table: EdgeTable) -> Floats:
    return np.array([table.scale, np.abs(table.centre) * (table.scale > 0)])


def extra_correlation(network: Network, gaps: Gaps) -> float:
    """The correlation to add between all errors on a route, for gaps that no fold imitates."""
    unresembled = np.average(gaps.unmatched | gaps.too_deep, weights=gaps.use * ~network.known)
    undecided = gaps.steering * (1 - gaps.steering)
    return float(UNRESEMBLED**2 * unresembled + STEERING_UNCERTAINTY**2 * undecided)


def what_to_measure(network: Network, gaps: Gaps) -> tuple[str, ...]:
    """For each way in which no fold resembles the unknown edges, a sentence with the remedy."""
    reasons = (
        (gaps.too_deep, "lie further from any label than a fold can imitate", "inside those holes"),
        (gaps.unmatched, "are of kinds that have next to no labels", "of those kinds"),
    )
    sentences = []
    for edges, reason, where in reasons:
        if edges.any():
            busiest = np.argmax(gaps.use * edges)
            start, end = network.node_ids[[network.tail[busiest], network.head[busiest]]].tolist()
            sentences.append(
                f"{edges.sum():,} unknown edges {reason}, so their intervals are widened by a rule"
                f" of thumb: measure some edges {where}, such as {start!r} → {end!r}"
            )
    return tuple(sentences)
