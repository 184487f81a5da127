"""Scoring the calibration routes: how far their held-out totals fell from the predictions."""

from dataclasses import dataclass, field

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.rank import effective_size
from cia_graph.models.gaps.measurements import measurements
from cia_graph.network.paths import Paths
from cia_graph.planning.choice import Chooser, RiskAversion
from cia_graph.planning.labels.fit import LabelFit
from cia_graph.planning.labels.spreads import Stretch, steady_correlation, tamed
from cia_graph.planning.labels.stitching import stitched_scores
from cia_graph.planning.spread import Correlation

# Scaled errors are cut off at this many times their usual size before they are averaged.
CLIP = 2.0
LEAST_RATE = 0.02


@dataclass(frozen=True, eq=False)
class Calibration:
    """What the calibration routes showed.

    Attributes:
        scores: Signed errors of sums, less their bias and over their spreads, in rising order.
        folds: The fold of each score.
        correlation: The correlation of errors along a route.
        n_effective: How many independent scores they are worth, since routes share edges.
        travelled: For each edge, whether a calibration route took it.
        lengths: The fewest and the most edges on a calibration route.
        bias: The mean error of an edge on a route, in scales.
        stretch: The factor on the spread of long routes.
    """

    scores: Floats
    folds: Ints
    correlation: Correlation
    n_effective: float
    travelled: Mask
    lengths: tuple[int, int]
    bias: float = 0.0
    stretch: Stretch = field(default_factory=Stretch)

    def is_unusual(self, lengths: Ints | int, travelled: Floats | int) -> Mask:
        """Whether routes with so many edges, so many of them ``travelled``, are unlike these."""
        fewest, most = self.lengths
        return np.asarray((lengths < fewest) | (lengths > most) | (2 * travelled < lengths))


def calibrate(
    fit: LabelFit,
    aversion: RiskAversion | None = None,
    n_jobs: int | None = None,
    *,
    chosen: bool = False,
    correlation: Correlation | None = None,
) -> Calibration:
    """Score each fold's routes on the edges that the fold held out.

    The routes are the user's paths, if there are any and they are not to be ``chosen``. Otherwise
    they are chosen as the user's are, each fold blind to its own labels.
    """
    routes = [
        calibration_routes(fit, fold, aversion, n_jobs, chosen=chosen)
        for fold in range(len(fit.folds))
    ]
    paths = Paths.concatenate(routes)
    travelled = np.bincount(paths.edges, minlength=fit.network.n_edges) > 0
    lengths = (int(paths.lengths.min()), int(paths.lengths.max())) if len(paths) else (0, 0)
    steps = [
        np.array([fit.scaled_errors(fold), fold.table.scale, fold.held])[:, own.edges]
        for fold, own in zip(fit.folds, routes, strict=True)
    ]
    errors, any_scales, held = np.hstack([np.empty((3, 0)), *steps])
    if not held.any():
        return Calibration(np.empty(0), np.empty(0, int), Correlation(), 0.0, travelled, lengths)

    scales, groups = any_scales * held, measurements(fit.network)[paths.edges]
    rates = held if fit.method == "split" else _rates(fit, paths, held)
    # A step matters as far as it makes up its route's spread.
    weight = scales / np.sqrt(paths.sum_steps(any_scales**2) + 1e-300)[paths.rows]
    n_effective = effective_size(np.bincount(groups, rates * weight).astype(float))
    bias, stretch = 0.0, Stretch()
    if fit.method == "split":
        correlation, variances = Correlation(), paths.sum_steps(scales**2)
        origins = np.flatnonzero(variances)
        scores = paths.sum_steps(errors * scales)[origins] / np.sqrt(variances[origins])
    else:
        rng = np.random.default_rng(fit.seed)
        if correlation is None:
            correlation = steady_correlation(paths, errors, weight, groups, n_effective, rng)
        # Joined parts would multiply a bias, so it is taken out here and put back by the bounds.
        bias = _mean(errors, rates * weight)
        errors = tamed((errors - bias) * scales, rates, groups, n_effective)
        scores, origins = stitched_scores(
            paths,
            errors,
            scales,
            rates,
            groups,
            correlation,
            # The same draws for every choice of routes, so that choices differ by less noise.
            np.random.default_rng([fit.seed, 3]),
        )
        if fit.by_volume:
            stretch = Stretch.of(paths.lengths, n_effective)
            scores = scores / stretch.factors(paths.lengths[origins])
    order = np.argsort(scores, kind="stable")
    folds = np.repeat(np.arange(len(routes)), [len(own) for own in routes])[origins]
    return Calibration(
        scores[order], folds[order], correlation, n_effective, travelled, lengths, bias, stretch
    )


def calibration_routes(
    fit: LabelFit,
    fold: int,
    aversion: RiskAversion | None,
    n_jobs: int | None,
    *,
    chosen: bool = False,
) -> Paths:
    """The routes that the trips take when this fold's labels are hidden."""
    paths = fit.trips.paths
    if paths is None or chosen:
        chooser = Chooser(fit.network, fit.folds[fold].table)
        # The theorem for a symmetric split compares its sets on the same trips.
        row = 0 if fit.method == "split" else fold
        paths = chooser.choose(fit.trips.sources[row], fit.trips.targets[row], aversion, n_jobs)
    return paths.take(paths.lengths > 0)


def _rates(fit: LabelFit, paths: Paths, held: Floats) -> Floats:
    """How many unknown steps each held step stands for, so that sums are as long as the user's."""
    rates = fit.odds[paths.edges] * held
    wanted = max(fit.unknown[paths.edges].sum(), LEAST_RATE * held.sum())
    return np.asarray(rates * wanted / rates.sum())


def _mean(errors: Floats, weight: Floats) -> float:
    most = CLIP * np.sqrt(np.average(errors**2, weights=weight))
    return float(np.average(np.clip(errors, -most, most), weights=weight))
