"""What the held-out labels, and the lack of any, say of the predictions."""

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.models.gaps.folds import Gaps
from cia_graph.network.network import NON_NEGATIVE_KINDS, Network
from cia_graph.planning.evidence.labels.fit import LabelFold
from cia_graph.planning.table import EdgeTable

# A bias is corrected when it is this many standard errors from 0; or this many, where drivers
# left the gaps and a bias is expected.
SURPRISING, EXPECTED = 3.0, 1.5
# Errors count towards a bias up to this many times their usual size: robustness against skew.
CLIP = 4.0
# What the scale is multiplied by where no fold resembles an edge, and the error, in scales, that
# all such edges may share.
DEEP_SCALE, DEEP_SHARED = 1.1, 0.2
UNMATCHED_SCALE, UNMATCHED_SHARED = 1.5, 0.5
# The slowest edges were never driven, so no fold can hold them out. Undriven edges are therefore
# slower again, by this share of the bias that the folds show, and vary more, by this share.
UNSEEN_BIAS, UNSEEN_SCALE = 0.4, 0.14
# Simulated drivers are not the real ones. This share of the bias that they show is in doubt, and
# this many scales as far as it is open whether the real ones steered by the labels.
BIAS_IN_DOUBT = 0.35
STEERING_IN_DOUBT = 0.5
# Beyond about this share of its cost, a scale from a volume counts only by its root.
STEEP_SCALE = 0.05


def shrink_large_scales(table: EdgeTable) -> EdgeTable:
    """The table with its largest scales reduced, for costs worked out from predicted volumes.

    A link's delay rises as a high power of its volume, so a volume that is predicted a little too
    high makes the scale far too large.
    """
    relative = table.scale / np.maximum(table.centre, table.scale + 1e-300)
    return EdgeTable(table.centre, table.scale / np.sqrt(1 + relative / STEEP_SCALE))


def debiased(
    network: Network, gaps: Gaps, routing: EdgeTable, folds: list[LabelFold]
) -> tuple[EdgeTable, list[LabelFold]]:
    """The tables, moved by the mean error on held-out labels if it is beyond doubt.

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
    most = CLIP * np.sqrt(np.mean((errors * trust) ** 2))
    sizes, errors = sizes * trust, np.clip(errors * trust, -most, most)
    noise = np.bincount(gaps.blocks[edges], odds * (errors - np.average(errors, weights=odds)))
    needed = EXPECTED if gaps.shape == "undriven" else SURPRISING
    if abs(odds @ errors) <= needed * np.sqrt(noise @ noise):
        return routing, folds

    def slopes(weight: Floats) -> Floats:
        return np.asarray(weight @ errors / np.maximum(sizes @ weight, 1e-12))

    best = np.argmin((errors - slopes(odds)[:, None] * sizes) ** 2 @ odds)
    least = 0.0 if network.kind in NON_NEGATIVE_KINDS else -np.inf

    def moved(table: EdgeTable, weight: Floats, times: float = 1.0) -> EdgeTable:
        shift = times * slopes(weight)[best] * _sizes(table)[best]
        return EdgeTable(np.maximum(table.centre + shift, least), table.scale)

    unseen = UNSEEN_BIAS * gaps.steering * (odds @ errors > 0)
    return moved(routing, odds, 1 + unseen), [
        LabelFold(fold.held, moved(fold.table, odds * (origin != place)))
        for place, fold in enumerate(folds)
    ]


def _sizes(table: EdgeTable) -> Floats:
    return np.array([table.scale, np.abs(table.centre) * (table.scale > 0)])


def widened(gaps: Gaps, table: EdgeTable) -> EdgeTable:
    """The table, with larger scales where no fold resembles the unknown edges."""
    factor = np.select([gaps.unmatched, gaps.too_deep], [UNMATCHED_SCALE, DEEP_SCALE], 1.0)
    return EdgeTable(table.centre, table.scale * factor * (1 + UNSEEN_SCALE * gaps.steering))


def extra_correlation(network: Network, gaps: Gaps, before: EdgeTable, after: EdgeTable) -> float:
    """What to add to the correlation of all errors on a route, for what no fold could check."""
    traffic = gaps.use * ~network.known
    shared = np.select([gaps.unmatched, gaps.too_deep], [UNMATCHED_SHARED, DEEP_SHARED], 0.0)
    extra = np.average(shared**2, weights=traffic)
    if gaps.shape == "undriven":
        bias = traffic @ np.nan_to_num(after.centre - before.centre) / (traffic @ before.scale)
        extra += (BIAS_IN_DOUBT * bias) ** 2
        extra += STEERING_IN_DOUBT**2 * gaps.steering * (1 - gaps.steering)
    return float(extra)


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
