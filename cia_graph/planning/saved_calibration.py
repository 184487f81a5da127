"""Calibrations and error models as parts of a saved model, whatever the evidence."""

import math
from typing import Any, get_args

import numpy as np

from cia_graph.arrays import Ints
from cia_graph.choices import ScoreName
from cia_graph.conformal.cia import SumCalibration
from cia_graph.conformal.error_scale import ErrorScale
from cia_graph.conformal.scores import TAILS, Scores
from cia_graph.io.archive import Parts
from cia_graph.network.network import Network
from cia_graph.planning.error_model import PARTS, ErrorModel, link_factors, roads_and_districts


def pack_sums(sums: SumCalibration, arrays: dict[str, Any], prefix: str) -> dict[str, Any]:
    """Add to a saved model's arrays, and give what goes in its manifest."""
    named = {
        "coefficients": sums.scale.coefficients,
        "limits": sums.scale.limits,
        "cuts": sums.cuts,
    }
    arrays |= {prefix + name: values for name, values in named.items()}
    every = enumerate([sums.pooled, *sums.by_stratum])
    return {
        "score": sums.scale.name,
        "scores": [pack_scores(scores, arrays, f"{prefix}{place}/") for place, scores in every],
        "recentring": sums.recentring,
        "half_life": sums.half_life if math.isfinite(sums.half_life) else None,
        "selected": sums.self_selected,
        "fallbacks": sums.fallbacks,
    }


def unpack_sums(
    about: dict[str, Any], parts: Parts, prefix: str, n_features: int, n_blocks: int | None = None
) -> SumCalibration:
    """The calibration that ``pack_sums`` described."""
    cuts = parts.take(prefix + "cuts", "i")
    pooled, *by_stratum = (
        unpack_scores(saved, parts, f"{prefix}{place}/", n_blocks)
        for place, saved in enumerate(about["scores"])
    )
    if about["score"] not in get_args(ScoreName) or len(by_stratum) != len(cuts) + bool(len(cuts)):
        raise ValueError("its score or its strata do not fit the rest")
    coefficients = parts.take(prefix + "coefficients", "f").reshape(3, n_features + 1)
    limits = parts.take(prefix + "limits", "f").reshape(2, n_features)
    if not (np.isfinite(coefficients).all() and (limits * [[1], [-1]] < np.inf).all()):
        raise ValueError("its scale is out of range")
    return SumCalibration(
        ErrorScale(about["score"], coefficients, limits),
        pooled,
        cuts,
        tuple(by_stratum),
        None if about["recentring"] is None else float(about["recentring"]),
        math.inf if about["half_life"] is None else float(about["half_life"]),
        bool(about["selected"]),
        tuple(map(str, about["fallbacks"])),
    )


def pack_scores(scores: Scores, arrays: dict[str, Any], prefix: str) -> dict[str, Any]:
    """Add to a saved model's arrays, and give what goes in its manifest."""
    names = ("values", "weights", "blocks", "margins")
    arrays |= {prefix + name: getattr(scores, name) for name in names}
    return {"n_effective": scores.n_effective, "n_counted": scores.n_counted}


def unpack_scores(
    about: dict[str, Any], parts: Parts, prefix: str, n_blocks: int | None = None
) -> Scores:
    """The scores that ``pack_scores`` described."""
    values = parts.take(prefix + "values", "f")
    margins = parts.optional(prefix + "margins", "f", 2 * len(TAILS))
    is_sound = (values > -np.inf).all() and (not len(values) or np.isfinite(values).any())
    if not (is_sound and about["n_effective"] >= 0):
        raise ValueError("its scores are out of range")
    return Scores(
        values,
        float(about["n_effective"]),
        parts.optional(prefix + "weights", "f", len(values)),
        parts.optional(prefix + "blocks", "i", len(values), n_blocks),
        None if margins is None else margins.reshape(2, -1),
        None if about["n_counted"] is None else float(about["n_counted"]),
    )


def pack_factors(factors: Ints) -> dict[str, Ints]:
    """The arrays from which the links' factors can be made again."""
    return dict(zip(("roads", "districts"), roads_and_districts(factors), strict=True))


def unpack_factors(network: Network, parts: Parts) -> Ints:
    """The factors that ``pack_factors`` described."""
    n = network.n_edges
    return link_factors(network, *(parts.take(name, "i", n, n) for name in ("roads", "districts")))


def pack_errors(model: ErrorModel) -> dict[str, list[float]]:
    """What goes in a saved model's manifest. The factors are shared, and are saved once."""
    return {"shares": model.shares.tolist(), "lags": model.lags.tolist()}


def unpack_errors(about: dict[str, Any], factors: Ints) -> ErrorModel:
    """The model that ``pack_errors`` described."""
    shares, lags = (np.array(about[name], dtype=float).ravel() for name in ("shares", "lags"))
    in_range = ((shares >= 0) & (shares < 1e6)).all() and (np.abs(lags) < 1e3).all()
    if len(shares) != len(PARTS) or not in_range:
        raise ValueError("its error model is out of range")
    return ErrorModel(factors, shares, lags)
