"""Scoring the calibration routes: how far their held-out totals fell from the predictions."""

from dataclasses import dataclass

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.rank import effective_size
from cia_graph.models.gaps.measurements import measurements
from cia_graph.network.paths import Paths
from cia_graph.planning.choice import Chooser, RiskAversion
from cia_graph.planning.labels.fit import LabelFit
from cia_graph.planning.labels.stitching import stitched_scores
from cia_graph.planning.spread import Correlation, totals


@dataclass(frozen=True, eq=False)
class Calibration:
    """What the calibration routes showed.

    Attributes:
        scores: Signed errors of sums over their spreads, in rising order.
        folds: The fold of each score.
        correlation: The correlation of errors along a route.
        n_effective: How many independent scores they are worth, since routes share edges.
        travelled: For each edge, whether a calibration route took it.
        lengths: The fewest and the most edges on a calibration route.
    """

    scores: Floats
    folds: Ints
    correlation: Correlation
    n_effective: float
    travelled: Mask
    lengths: tuple[int, int]

    def is_unusual(self, lengths: Ints | int, travelled: Floats | int) -> Mask:
        """Whether routes with so many edges, so many of them ``travelled``, are unlike these."""
        fewest, most = self.lengths
        return np.asarray((lengths < fewest) | (lengths > most) | (2 * travelled < lengths))


def calibrate(
    fit: LabelFit, aversion: RiskAversion | None = None, n_jobs: int | None = None
) -> Calibration:
    """Choose routes as the user's are chosen, each fold blind to its own labels, and score them."""
    routes = [calibration_routes(fit, fold, aversion, n_jobs) for fold in range(len(fit.folds))]
    # A route chosen by its bound is judged by the spread that it was chosen by.
    return scored(fit, routes, aversion.correlation if aversion else None)


def scored(
    fit: LabelFit, routes: list[Paths], correlation: Correlation | None = None
) -> Calibration:
    """Score each fold's routes on the edges that the fold held out."""
    paths = Paths.concatenate(routes)
    travelled = np.bincount(paths.edges, minlength=fit.network.n_edges) > 0
    lengths = (int(paths.lengths.min()), int(paths.lengths.max())) if len(paths) else (0, 0)
    steps = [
        np.array([fit.scaled_errors(fold), fold.table.scale, fold.held])[:, own.edges]
        for fold, own in zip(fit.folds, routes, strict=True)
    ]
    scaled_errors, any_scales, held = np.hstack([np.empty((3, 0)), *steps])
    if not held.any():
        return Calibration(np.empty(0), np.empty(0, int), Correlation(), 0.0, travelled, lengths)

    scales = any_scales * held
    errors, groups = scaled_errors * scales, measurements(fit.network)[paths.edges]
    rates = held if fit.method == "split" else len(routes) * fit.odds[paths.edges] * held
    # A step matters as far as it makes up its route's spread.
    weight = scales / np.sqrt(totals(paths, any_scales**2) + 1e-300)[paths.rows]
    n_effective = effective_size(np.bincount(groups, rates * weight).astype(float))
    if fit.method == "split":
        correlation, variances = Correlation(), totals(paths, scales**2)
        origins = np.flatnonzero(variances)
        scores = totals(paths, errors)[origins] / np.sqrt(variances[origins])
    else:
        correlation = correlation or Correlation.fitted(paths, scaled_errors, weight, n_effective)
        rng = np.random.default_rng(fit.seed)
        scores, origins = stitched_scores(paths, errors, scales, rates, groups, correlation, rng)
    order = np.argsort(scores, kind="stable")
    folds = np.repeat(np.arange(len(routes)), [len(own) for own in routes])[origins]
    return Calibration(scores[order], folds[order], correlation, n_effective, travelled, lengths)


def calibration_routes(
    fit: LabelFit, fold: int, aversion: RiskAversion | None, n_jobs: int | None
) -> Paths:
    """The routes that the trips take when this fold's labels are hidden."""
    paths = fit.trips.paths
    if paths is None or aversion is not None:
        chooser = Chooser(fit.network, fit.folds[fold].table)
        # The theorem for a symmetric split compares its sets on the same trips.
        row = 0 if fit.method == "split" else fold
        paths = chooser.choose(fit.trips.sources[row], fit.trips.targets[row], aversion, n_jobs)
    return paths.take(paths.lengths > 0)
