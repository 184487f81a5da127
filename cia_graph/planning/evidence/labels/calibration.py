"""From the folds' routes to a calibration: an error model, a bias, and the held-out sums."""

from dataclasses import dataclass, field, replace

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.cia import HeldOutSums, SumCalibration
from cia_graph.conformal.error_scale import ErrorScale
from cia_graph.conformal.rank import CLEAR
from cia_graph.conformal.scores import Scores
from cia_graph.conformal.selection import Wanted, calibrated
from cia_graph.network.paths import Paths
from cia_graph.planning import error_fitting
from cia_graph.planning.choice import Chooser, RiskAversion
from cia_graph.planning.error_model import ErrorModel, link_factors
from cia_graph.planning.evidence.labels.fit import LabelFit
from cia_graph.planning.evidence.labels.sums import N_FEATURES, HeldOutSteps

# A route is exact if its spread is no more than this share of its cost.
EXACT_SHARE = 1e-5
# A model's own errors, as in its mean and its slopes, are shared by all links. Together they count
# as this many means of the effective labels.
SHARED_MEANS = 2.0
# No measurement makes up more of the squared errors than this share, or than so many effective
# labels would.
MOST_SHARE, MOST_SHARE_LABELS = 0.1, 30
# Under ``confidence``, the routes vary between data sets as if they rested on this share of the
# effective labels, at most: the unknown edges are a sample too.
STRICT_SHARE = 1 / 3


@dataclass(frozen=True)
class Recipe:
    """The numbers by which labels become scores. Reliable routes are calibrated when they are first
    asked for, so a saved model keeps these.

    Attributes:
        exact_share: As ``EXACT_SHARE``, and so are ``most_share`` and ``strict_share``.
        recentring: As in ``Scores.around``. It is 0 but in models from formats 1 to 3.
        clip: Errors count towards the bias up to so many times their typical size.
        clear_gain: Reliable routes must lower the mean bound by so many standard errors.
        inflation_labels: In older models, this and ``most_inflation`` set ``by_length``.
        counts_effective: In older models, the rank rule counts the effective scores alone.
    """

    exact_share: float
    recentring: float
    clip: float
    most_share: float
    strict_share: float
    clear_gain: float
    inflation_labels: float = 0.0
    most_inflation: float = 0.0
    counts_effective: float = 0.0


@dataclass(frozen=True, eq=False)
class LabelCalibration:
    """What the calibration routes showed.

    Attributes:
        sums: The calibration of their errors, less the bias.
        errors: How the links' errors go together.
        recipe: How it was made.
        travelled: For each edge, whether a calibration route took it.
        lengths: The fewest and the most edges on a calibration route.
        bias: The mean error of an edge on a route, in scales.
        by_length: A factor on the spread of routes of 0, 1, 2… edges, whose last serves for longer
            ones too. It is 1, but for some models from formats 2 and 3.
        chosen_errors: What ``errors`` is for routes that the planner chooses. It differs only in
            models from formats 1 to 3 that were calibrated on given paths.
    """

    sums: SumCalibration
    errors: ErrorModel
    recipe: Recipe
    travelled: Mask
    lengths: tuple[int, int]
    bias: float = 0.0
    by_length: Floats = field(default_factory=lambda: np.ones(1))
    chosen_errors: ErrorModel | None = None


def calibrate(
    fit: LabelFit,
    aversion: RiskAversion | None = None,
    n_jobs: int | None = None,
    *,
    like: LabelCalibration | None = None,
) -> LabelCalibration:
    """Score each fold's routes on the edges that the fold held out.

    The routes are the user's paths, if there are any. Otherwise they are chosen as the user's are,
    each fold blind to its own labels. So they are in a calibration ``like`` another, which keeps
    that one's error model, score and recipe.
    """
    routes = [
        calibration_routes(fit, fold, aversion, n_jobs, chosen=like is not None)
        for fold in range(len(fit.folds))
    ]
    steps, split = HeldOutSteps.of(fit, routes), fit.method == "split"
    paths = steps.paths
    recipe = Recipe(EXACT_SHARE, 0.0, error_fitting.CLIP, MOST_SHARE, STRICT_SHARE, CLEAR)
    recipe = like.recipe if like else recipe
    errors_like = like and (like.chosen_errors or like.errors)
    found = LabelCalibration(
        SumCalibration(ErrorScale.fixed("scaled", N_FEATURES), Scores.independent(np.empty(0))),
        errors_like or ErrorModel.independent(link_factors(fit.network)),
        recipe,
        np.bincount(paths.edges, minlength=fit.network.n_edges) > 0,
        (int(paths.lengths.min()), int(paths.lengths.max())) if len(paths) else (0, 0),
    )
    if not steps.rates.any():
        return found

    errors, rng = steps.errors * steps.scales, None
    if not split:
        found = replace(found, errors=errors_like or _error_model(fit, steps))
        # Joined parts would multiply a bias, so it is taken out here and put back by the bounds.
        found = replace(found, bias=_bias(steps, recipe.clip))
        errors = winsorised(errors - found.bias * steps.scales, steps, recipe.most_share)
        # The same draws for every choice of routes, so that choices differ by less noise.
        rng = np.random.default_rng([fit.seed, 3])
    # A split's theorem ranks whole calibration sets, so it has no strata, not even of exact routes.
    sums, origins = steps.sums(errors, found.errors, recipe.exact_share * (not split), rng)
    if recipe.inflation_labels and not split:
        found = replace(found, by_length=_inflation(paths.lengths, steps.n_effective, recipe))
        sums = replace(sums, spread=sums.spread * found.by_length[paths.lengths[origins]])
    return replace(found, sums=_calibrated(fit, sums, steps.n_effective, recipe, like))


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


def _calibrated(
    fit: LabelFit,
    sums: HeldOutSums,
    n_effective: float,
    recipe: Recipe,
    like: LabelCalibration | None,
) -> SumCalibration:
    wanted = Wanted.as_in(like.sums) if like else fit.wanted
    if fit.method != "folds":
        # The other methods are the papers' own, so nothing is chosen for them.
        wanted = Wanted(wanted.score or "scaled", bool(wanted.strata))
    found = calibrated(sums, wanted, recipe.recentring if fit.method == "folds" else 0.0)
    if recipe.counts_effective:
        pooled = replace(found.pooled, n_effective=n_effective, n_counted=n_effective)
        found = replace(found, pooled=pooled)
    return replace(found, self_selected=like.sums.self_selected) if like else found


def _error_model(fit: LabelFit, steps: HeldOutSteps) -> ErrorModel:
    paths, prior = steps.paths, error_fitting.prior_error_model(fit.network)
    draws = steps.folds[paths.rows] * fit.network.n_edges + paths.edges
    model = error_fitting.fitted_to_links(prior, paths, steps.errors, steps.importance, draws)
    return model.sharing(SHARED_MEANS / steps.n_effective)


def _bias(steps: HeldOutSteps, clip: float) -> float:
    weight = steps.rates * steps.importance
    return float(np.average(error_fitting.clipped(steps.errors, weight, clip), weights=weight))


def winsorised(errors: Floats, steps: HeldOutSteps, most_share: float) -> Floats:
    """The steps' residuals, with each measurement capped at a share of the sum of squares.

    Each label is joined into the scores as often as the edges that it stands for. One freak among
    hundreds would otherwise set the width of every interval.
    """
    squares = np.bincount(steps.groups, steps.rates * errors**2)
    share = max(most_share, MOST_SHARE_LABELS / steps.n_effective)
    if share >= 1 or not (rest := squares.sum() - squares.max()) > 0:
        return errors
    most = rest * share / (1 - share)
    return np.asarray(errors * np.sqrt(most / np.maximum(squares, most))[steps.groups])


def _inflation(lengths: Ints, n_effective: float, recipe: Recipe) -> Floats:
    at_mean = min(recipe.inflation_labels / n_effective, recipe.most_inflation)
    return np.asarray(1 + at_mean * (np.arange(lengths.max() + 1) / lengths.mean()) ** 3)
