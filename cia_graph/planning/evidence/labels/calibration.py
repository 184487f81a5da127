"""Scoring the calibration routes: how far their held-out totals fell from the predictions."""

import math
from dataclasses import dataclass, field

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.rank import effective_size, scores_needed
from cia_graph.models.gaps.measurements import measurements
from cia_graph.network.paths import Paths
from cia_graph.planning.choice import Chooser, RiskAversion
from cia_graph.planning.evidence.labels.fit import LabelFit
from cia_graph.planning.query import Query
from cia_graph.planning.spread import FADE, Correlation

# With n effective labels, a route of mean length is inflated by this over n, up to a limit.
INFLATION_LABELS, MOST_INFLATION = 2.0, 0.03


@dataclass(frozen=True)
class LengthInflation:
    """A factor on the spread of long routes, 1 + ``rate`` × edges³, which stops at ``longest``.

    The longest routes crowd onto the same few main roads. Where cost rises steeply with volume, one
    jam there that no label shows makes all of them late.
    """

    rate: float = 0.0
    longest: int = 0

    @classmethod
    def of(cls, lengths: Ints, n_effective: float) -> "LengthInflation":
        """The inflation for calibration routes with so many edges."""
        at_mean = min(INFLATION_LABELS / n_effective, MOST_INFLATION)
        return cls(float(at_mean / lengths.mean() ** 3), int(lengths.max()))

    def factors(self, lengths: Ints) -> Floats:
        """The factor for each of these numbers of edges."""
        return np.asarray(1 + self.rate * np.minimum(lengths, self.longest) ** 3)

    def factor(self, length: int) -> float:
        """The same for one route, without numpy's overhead."""
        return 1 + self.rate * min(length, self.longest) ** 3


# Scaled errors are cut off at this many times their usual size before they are averaged.
CLIP = 2.0
# Sums are thinned to no less than this share of the held edges, or too few scores would be left.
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
        inflation: The factor on the spread of long routes.
    """

    scores: Floats
    folds: Ints
    correlation: Correlation
    n_effective: float
    travelled: Mask
    lengths: tuple[int, int]
    bias: float = 0.0
    inflation: LengthInflation = field(default_factory=LengthInflation)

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
    bias, inflation = 0.0, LengthInflation()
    if fit.method == "split":
        correlation, variances = Correlation(), paths.sum_steps(scales**2)
        origins = np.flatnonzero(variances)
        scores = paths.sum_steps(errors * scales)[origins] / np.sqrt(variances[origins])
    else:
        rng = np.random.default_rng(fit.seed)
        if correlation is None:
            correlation = shrunk_correlation(paths, errors, weight, groups, n_effective, rng)
        # Joined parts would multiply a bias, so it is taken out here and put back by the bounds.
        bias = _mean(errors, rates * weight)
        errors = winsorised((errors - bias) * scales, rates, groups, n_effective)
        scores, origins = resampled_scores(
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
            inflation = LengthInflation.of(paths.lengths, n_effective)
            scores = scores / inflation.factors(paths.lengths[origins])
    order = np.argsort(scores, kind="stable")
    folds = np.repeat(np.arange(len(routes)), [len(own) for own in routes])[origins]
    return Calibration(
        scores[order], folds[order], correlation, n_effective, travelled, lengths, bias, inflation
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


# The prior for the correlation of neighbouring edges' errors. A higher one widens long routes.
USUAL_NEAR = 0.22
# With n effective labels, errors far apart usually have a correlation of this over n, up to a
# limit, besides the 1/n that they share through the mean.
USUAL_FAR, MOST_USUAL_FAR = 0.75, 0.02
# The labels overrule both as far as they differ from it by more than so many standard errors.
SURPRISING = 2.0
# More draws judge that standard error better, and each takes a pass over the routes.
SIGN_DRAWS = 16


def shrunk_correlation(
    paths: Paths,
    errors: Floats,
    weight: Floats,
    groups: Ints,
    n_effective: float,
    rng: np.random.Generator,
) -> Correlation:
    """``Correlation.fitted``, drawn towards the usual figures while it is in doubt.

    When most edges are unknown, a route meets few of one fold's labels. The fit then rests on few
    pairs, and its noise would be multiplied by all the pairs of unknown edges on a route.
    """

    def products(values: Floats) -> Floats:
        near = paths.near_products(values, FADE).sum()
        return np.array([near, (paths.sum_steps(values) ** 2).sum() - values @ values])

    fitted = Correlation.fitted(paths, errors, weight, n_effective)
    usual = np.array([USUAL_NEAR, 1 / n_effective + min(USUAL_FAR / n_effective, MOST_USUAL_FAR)])
    excess = np.array([fitted.near, fitted.far]) - usual
    # Independent errors of random sign show what chance alone would give.
    signs = (rng.choice([-1.0, 1.0], groups.max() + 1)[groups] for _ in range(SIGN_DRAWS))
    noise = np.mean([products(sign * weight) ** 2 for sign in signs], axis=0)
    if_real = [paths.near_products(weight, FADE**2).sum(), products(weight)[1]]
    doubt = (SURPRISING**2 * noise + 1e-12) / ((excess * if_real) ** 2 + 1e-12)
    near, far = np.minimum(usual + np.maximum(1 - doubt, 0) * excess, 1)
    return Correlation(float(min(near, 1 - far)), float(far))


# No measurement makes up more of the squared errors than this share, or than so many effective
# labels would.
MOST_SHARE, MOST_SHARE_LABELS = 0.1, 30


def winsorised(errors: Floats, rates: Floats, groups: Ints, n_effective: float) -> Floats:
    """The steps' errors, with any one measurement's cut to a limited share of their squares.

    Each label is joined into the scores as often as the edges that it stands for. One freak among
    hundreds would otherwise set the width of every interval.
    """
    squares = np.bincount(groups, rates * errors**2)
    share = max(MOST_SHARE, MOST_SHARE_LABELS / n_effective)
    if share >= 1 or not (rest := squares.sum() - squares.max()) > 0:
        return errors
    most = rest * share / (1 - share)
    return np.asarray(errors * np.sqrt(most / np.maximum(squares, most))[groups])


# Reached only when under 2% of the edges have labels, or when few of some kind do.
MOST_PIECES = 250
# More rounds of resampling give steadier quantiles, and a larger saved model.
ROUNDS = 3
# Partners are drawn from this share of the routes, nearest in length.
PARTNER_SHARE = 0.05


def resampled_scores(
    paths: Paths,
    errors: Floats,
    scales: Floats,
    rates: Floats,
    groups: Ints,
    correlation: Correlation,
    rng: np.random.Generator,
) -> tuple[Floats, Ints]:
    """Signed scores, and the route that each was built around.

    A fold may hold far fewer edges than are unknown, or far more. A sum of two errors is not shaped
    like a sum of twenty, and bias grows faster than spread. So the held-out parts of several routes
    are joined, or thinned, until each held edge appears as often as the edges that it stands for.

    Args:
        paths: The calibration routes. The four arrays have one entry for each step of each.
        errors: The label less the prediction; 0 where the edge was not held out.
        scales: The predicted scale; 0 where the edge was not held out.
        rates: How many unknown edges the step stands for.
        groups: Steps of one route that share a code are thinned together.
        correlation: The correlation of errors along a route.
        rng: Makes the draws.
    """
    n_pieces = float(np.clip(rates.max(), 1, MOST_PIECES))
    by_length = np.argsort(paths.lengths, kind="stable")
    reach, n, rows = max(round(PARTNER_SHARE * len(paths) / 2), 1), len(paths), paths.rows
    scores, origins = [], []
    for _ in range(ROUNDS):
        draws = (rng.random(groups.max() + 1)[groups] + rng.random(n)[rows]) % 1
        kept = draws * n_pieces < rates
        own = paths.sum_steps(kept * errors), correlation.variances(paths, kept * scales)
        pieces = np.array(own)[:, by_length]
        joined = pieces.copy()
        for piece in range(1, int(np.ceil(n_pieces))):
            partner = np.abs(np.arange(n) + rng.integers(-reach, reach + 1, n))
            partner = np.where(partner < n, partner, np.maximum(2 * n - 2 - partner, 0))
            joined += pieces[:, partner] * (rng.random(n) < n_pieces - piece)
        error, variance = joined
        scores.append(error[variance > 0] / np.sqrt(variance[variance > 0]))
        origins.append(by_length[variance > 0])
    return np.concatenate(scores), np.concatenate(origins)


# Both the labels and the unknown edges are samples, and errors are heavy-tailed. So coverage on
# one network varies as if it were measured on this share of the effective scores.
STRICT_SHARE = 1 / 3


def effective_scores_needed(query: Query) -> float:
    """The fewest effective scores that give a finite interval."""
    if query.confidence is None:
        return scores_needed(query.alpha)
    strict = math.log1p(-query.confidence) / math.log(query.level) / STRICT_SHARE
    return max(strict, scores_needed(query.alpha))
