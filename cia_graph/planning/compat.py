"""Saved models of formats 1 to 3, turned into the manifest and arrays of the newest format.

Nothing else knows of older formats. Their scores depend on numbers that were constants of the code,
so those are written down here, and an old model gives the answers that it gave.
"""

import math
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.conformal.cia import SumCalibration
from cia_graph.conformal.days import daily_scores
from cia_graph.conformal.error_scale import ErrorScale
from cia_graph.conformal.scores import TAILS, Scores
from cia_graph.io.archive import Parts
from cia_graph.network.network import Network
from cia_graph.planning.error_fitting import clipped
from cia_graph.planning.error_model import PARTS, ErrorModel, link_factors
from cia_graph.planning.evidence.labels.calibration import calibration_routes
from cia_graph.planning.evidence.labels.fit import LabelFit
from cia_graph.planning.evidence.labels.saved import unpack_labels
from cia_graph.planning.evidence.labels.sums import N_FEATURES as N_LABEL_FEATURES
from cia_graph.planning.evidence.labels.sums import HeldOutSteps
from cia_graph.planning.saved_calibration import pack_scores, pack_sums

Values: TypeAlias = dict[str, Any]

# Errors d steps apart on a path had the correlation far + near × _FADE[d − 1].
_FADE: Floats = 0.65 ** np.arange(6.0)
_OF_TRIPS = {"near": 0.2, "far": 0.1}
_TRIP_NUMBERS = {"holiday": 1.25, "caution": 1.5, "fades_from": 3 * 3600.0}
_TRACKED_TAILS = np.array([0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5])
_RECIPE = {"exact_share": 0, "recentring": 0.5, "clip": 2, "most_share": 0.1, "strict_share": 1 / 3}
_RECIPE |= {"clear_gain": 3, "counts_effective": 1}
_INFLATION = {"inflation_labels": 2.0, "most_inflation": 0.03}
_SMOOTHING = {
    "half_life": 14,
    "broad_prior": 8,
    "sharp_prior": 8,
    "weekday_prior": 30,
    "weekday_hours": 1,
    "weekend_likeness": 1,
    "skew_prior": 30,
    "deviation_prior": 5,
    "deviation_hours": 0.7,
    "weekday_caution": 6,
    "delay_effect": 0,
}
# Fewer round trips than these were bounded by their plain quantile.
_FEWEST_RANKED_ROUND_TRIPS = 99


def upgraded(manifest: Values, arrays: Values, network: Network) -> tuple[Values, Values]:
    """An older file's manifest and flat arrays, as the newest format has them."""
    none = np.zeros(network.n_edges, np.int64)
    added: Values = {"roads": none, "districts": none}
    upgrade = _timed if "evidence" in manifest else _labels
    manifest = manifest | {"wanted": {}} | upgrade(manifest, Parts(arrays), added)
    arrays = arrays | {name: values.ravel() for name, values in added.items() if values is not None}
    if upgrade is _labels and manifest["trips"]["kind"] == "paths":
        manifest["chosen_errors"] = _chosen_errors(
            unpack_labels(network, manifest, Parts(arrays))[0]
        )
    return manifest, arrays


def _labels(old: Values, parts: Parts, added: Values) -> Values:
    values, n_effective = parts.take("scores", "f"), float(old["n_effective"])
    scores = Scores(
        values, n_effective, blocks=parts.take("score_folds", "i"), n_counted=n_effective
    )
    recentring = _RECIPE["recentring"] if old["method"] == "folds" else 0.0
    sums = SumCalibration(
        ErrorScale.fixed("scaled", N_LABEL_FEATURES), scores, recentring=recentring
    )
    rate, longest = old.get("stretch", (0, 0))
    longest = min(int(longest), len(parts.take("travelled", "b")))
    added["by_length"] = 1 + float(rate) * np.arange(longest + 1.0) ** 3
    return {
        "evidence": "labels",
        "gaps": old.get("gaps") or {"shape": "scattered", "unchecked": 0, "advice": []},
        "sums": pack_sums(sums, added, "sums/"),
        "errors": _error_model(old["correlation"], repeats=True),
        "chosen_errors": None,
        "recipe": _RECIPE | (_INFLATION if rate else {}),
        "bias": old.get("bias", 0),
    }


def _chosen_errors(fit: LabelFit) -> Values | None:
    """The correlation on the cheapest routes, which these formats worked out after loading."""
    folds = range(len(fit.folds) * (fit.method != "split"))
    if not folds:
        return None
    steps = HeldOutSteps.of(
        fit, [calibration_routes(fit, n, None, None, chosen=True) for n in folds]
    )
    if not steps.rates.any():
        return None
    paths, weight, n = steps.paths, steps.importance, steps.n_effective

    def pairs(values: Floats, fade: Floats = _FADE) -> Floats:
        """The products of values on one path, added up: faded with their distance, and all."""
        lagged = ErrorModel(link_factors(fit.network), np.zeros(len(PARTS)), np.append(0, fade))
        every = (paths.sum_steps(values) ** 2).sum() - values @ values
        return np.array([lagged.along(paths, values).sum() / 2, every / 2])

    # The method of moments, under a prior…
    (both, every), faded, fitted = pairs(weight), pairs(weight, _FADE**2)[0], np.zeros(2)
    errors = clipped(steps.errors - np.average(steps.errors, weights=weight**2), weight**2, 3)
    if size := np.sqrt(np.average(errors**2, weights=weight**2)):
        prior = np.array([15, 100]) * (weight @ weight) / n
        seen = pairs(errors / size * weight) + prior * [0.2, 0.02]
        near, far = np.linalg.solve(np.array([[faded, both], [both, every]]) + np.diag(prior), seen)
        far = min(max(far, 0) + 1 / n, 1)
        fitted = np.array([np.clip(near, 0, 1 - far), far])
    # …drawn to the default figures, as far as random signs would depart from them too.
    defaults, rng = np.array([0.22, 1 / n + min(0.75 / n, 0.02)]), np.random.default_rng(fit.seed)
    signs = (rng.choice([-1.0, 1.0], steps.groups.max() + 1)[steps.groups] for _ in range(16))
    noise = np.mean([pairs(sign * weight) ** 2 for sign in signs], axis=0)
    shrinkage = (4 * noise + 1e-12) / (((fitted - defaults) * [faded, every]) ** 2 + 1e-12)
    near, far = np.minimum(defaults + np.maximum(1 - shrinkage, 0) * (fitted - defaults), 1)
    return _error_model({"near": min(near, 1 - far), "far": far}, repeats=True)


def _timed(old: Values, parts: Parts, added: Values) -> Values:
    model, prior = old["model"], _error_model(_OF_TRIPS)
    if old["evidence"] == "observations":
        any_time, timed, persistent, *live = map(_error_model, model["correlations"])
        model = {"smoothing": _SMOOTHING, "live_moments_a_day": 0} | model
        model |= {"errors": [persistent, any_time, timed, *live]}
    else:
        model = model | {"round_trips": pack_scores(_round_trips(parts), added, "round_trips/")}
    calibrations = []
    for place, saved in enumerate(old["calibrations"]):
        sums = _trip_sums(saved, parts, prefix := f"calibrations/{place}/")
        calibrations.append({"live": False} | saved | pack_sums(sums, added, prefix))
    return {
        "periods": {"holidays": []} | old["periods"],
        "country": old.get("country"),
        "model": model,
        "errors": dict.fromkeys(("any_time", "timed", "lasting"), prior) | _TRIP_NUMBERS,
        "calibrations": calibrations,
    }


def _error_model(correlation: Values, *, repeats: bool = False) -> Values:
    """A correlation along paths. With ``repeats``, a link that is taken twice errs twice alike."""
    near, far = float(correlation["near"]), float(correlation["far"])
    lags = [1 - far - repeats, *(near * _FADE).tolist()]
    return {"shares": [float(repeats), 0, 0, 0, far], "lags": lags}


def _trip_sums(about: Values, parts: Parts, prefix: str) -> SumCalibration:
    from cia_graph.planning.walk import N_FEATURES  # It needs Numba.

    # New features go last, and those that a file lacks have no effect.
    limits = parts.take(prefix + "limits", "f").reshape(2, -1)
    lacking = (0, 0), (0, N_FEATURES - limits.shape[1])
    coefficients = parts.take(prefix + "coefficients", "f").reshape(3, limits.shape[1] + 1)
    scale = ErrorScale("cqr", np.pad(coefficients, lacking), np.pad(limits, lacking))

    values = parts.take(prefix + "scores", "f")
    days, weights, n_effective = (
        parts.take(prefix + "days", "i", len(values)),
        None,
        float(len(values)),
    )
    half_life = math.inf if about["half_life"] is None else float(about["half_life"])
    if math.isfinite(half_life):
        faded = daily_scores(values, days, half_life)
        weights, n_effective = faded.weights, faded.n_effective
    # A rarer miss never had a smaller margin.
    tracked = parts.take(prefix + "margins", "f").reshape(2, len(_TRACKED_TAILS))
    nested = np.maximum.accumulate(tracked[:, ::-1], axis=1)[:, ::-1]
    margins = np.array([np.interp(TAILS, _TRACKED_TAILS, side) for side in nested])
    scores = Scores(
        values, n_effective, weights, days, margins if margins.any() else None, n_effective
    )
    return SumCalibration(scale, scores, half_life=half_life)


def _round_trips(parts: Parts) -> Scores:
    costs = parts.take("round_trips", "f") if "round_trips" in parts else np.empty(0)
    if not 0 < len(costs) < _FEWEST_RANKED_ROUND_TRIPS:
        return Scores.independent(costs)
    # With these for scores, the rank rule gives the plain quantile at every thousandth.
    return Scores.independent(np.quantile(costs, np.arange(1, 1000) / 1000))


def random_walk_alpha(reaches: Floats, alpha: float, n_sides: int) -> float:
    """The α for each stop of a joint tour, as formats 1 to 3 had it, from each stop's reach.

    Their error models do not tell how legs go together, so the legs are taken to be independent.
    """
    spreads = np.unique(np.maximum.accumulate(reaches[np.isfinite(reaches) & (reaches > 0)]))
    if len(spreads) < 2:
        return alpha
    draws = np.random.default_rng(0).standard_normal((20_000, len(spreads)))
    errors = np.cumsum(draws * np.sqrt(np.diff(spreads**2, prepend=0)), axis=1) / spreads
    worst = (np.abs(errors) if n_sides == 2 else errors).max(axis=1)
    each = n_sides * NormalDist().cdf(-float(np.quantile(worst, 1 - alpha)))
    return max(each, alpha / len(spreads))
