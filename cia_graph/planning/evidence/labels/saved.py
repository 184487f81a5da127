"""A fit on labels and its calibration, as a saved model's manifest and arrays."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np

from cia_graph.conformal.predictions import LEVELS, Predictions
from cia_graph.conformal.selection import Wanted
from cia_graph.io.archive import Parts
from cia_graph.network.network import NON_NEGATIVE_KINDS, LabelKind, Network
from cia_graph.planning.evidence.labels.calibration import LabelCalibration, Recipe
from cia_graph.planning.evidence.labels.fit import (
    GAP_SHAPES,
    METHODS,
    LabelFit,
    LabelFold,
    SymmetricSplit,
)
from cia_graph.planning.evidence.labels.sums import N_FEATURES
from cia_graph.planning.saved_calibration import (
    pack_errors,
    pack_factors,
    pack_sums,
    unpack_errors,
    unpack_factors,
    unpack_sums,
)
from cia_graph.planning.table import EdgeTable
from cia_graph.planning.trips import Trips


def pack_labels(
    fit: LabelFit, calibration: LabelCalibration
) -> tuple[dict[str, Any], dict[str, Any]]:
    """What goes in the manifest, and the arrays."""
    arrays: dict[str, Any] = {**vars(fit.routing), "odds": fit.odds}
    for place, fold in enumerate(fit.folds):
        arrays |= {f"folds/{place}/{name}": values for name, values in vars(fold.table).items()}
        arrays[f"folds/{place}/held"] = fold.held
    if fit.symmetric is not None:
        columns = {"edges": fit.symmetric.edges, **vars(fit.symmetric.predictions)}
        arrays |= {f"symmetric/{name}": values for name, values in columns.items()}
    arrays |= fit.trips.pack() | pack_factors(calibration.errors.factors)
    arrays |= {"travelled": calibration.travelled, "by_length": calibration.by_length}
    manifest = {
        "evidence": "labels",
        "method": fit.method,
        "seed": fit.seed,
        "wanted": vars(fit.wanted),
        "model": fit.model,
        "folds": len(fit.folds),
        "label_auc": fit.label_auc,
        "trips": {"kind": fit.trips.kind, "rows": len(fit.trips.sources)},
        "gaps": {"shape": fit.shape, "unchecked": fit.extra_correlation, "advice": fit.advice},
        "sums": pack_sums(calibration.sums, arrays, "sums/"),
        "errors": pack_errors(calibration.errors),
        "chosen_errors": calibration.chosen_errors and pack_errors(calibration.chosen_errors),
        "recipe": vars(calibration.recipe),
        "lengths": calibration.lengths,
        "bias": calibration.bias,
    }
    return manifest, arrays


def unpack_labels(
    network: Network, manifest: dict[str, Any], parts: Parts
) -> tuple[LabelFit, LabelCalibration]:
    """What ``pack_labels`` described."""
    n, method, gaps = network.n_edges, manifest["method"], manifest["gaps"]
    if method not in METHODS or network.kind not in get_args(LabelKind):
        raise ValueError("it names an unknown method or kind of label")
    if gaps["shape"] not in GAP_SHAPES:
        raise ValueError("it names an unknown shape of gaps")

    def table(prefix: str) -> EdgeTable:
        centre, scale = (parts.take(prefix + name, "f", n) for name in ("centre", "scale"))
        is_negative = network.kind in NON_NEGATIVE_KINDS and (centre < 0).all()
        if is_negative or not (np.isfinite([centre, scale]).all() and (scale >= 0).all()):
            raise ValueError("its predictions are out of range")
        reaches = parts.optional(prefix + "reaches", "f", 2 * n)
        if reaches is not None and not (np.isfinite(reaches) & (reaches >= 0)).all():
            raise ValueError("its quantiles are out of range")
        return EdgeTable(centre, scale, None if reaches is None else reaches.reshape(2, n))

    folds = [
        LabelFold(parts.take(f"folds/{place}/held", "b", n), table(f"folds/{place}/"))
        for place in range(manifest["folds"])
    ]
    fit = LabelFit(
        network,
        method,
        table(""),
        folds,
        Trips.unpack(network, manifest["trips"]["kind"], manifest["trips"]["rows"], parts),
        parts.take("odds", "f", n),
        None if manifest["label_auc"] is None else float(manifest["label_auc"]),
        int(manifest["seed"]),
        gaps["shape"],
        float(gaps["unchecked"]),
        tuple(map(str, gaps["advice"])),
        Wanted(**manifest["wanted"]),
        model=_model_parts(manifest.get("model")),
    )
    if "symmetric/edges" in parts:
        fit = replace(fit, symmetric=_unpack_symmetric(fit, parts))
    fewest, most = manifest["lengths"]
    if not all(0 <= length < 2**53 for length in (fewest, most)):
        raise ValueError("its lengths are out of range")
    if not len(by_length := parts.take("by_length", "f")):
        raise ValueError("its by_length does not fit the rest")
    factors, chosen = unpack_factors(network, parts), manifest["chosen_errors"]
    return fit, LabelCalibration(
        unpack_sums(manifest["sums"], parts, "sums/", N_FEATURES, len(folds)),
        unpack_errors(manifest["errors"], factors),
        Recipe(**{name: float(value) for name, value in manifest["recipe"].items()}),
        parts.take("travelled", "b", n),
        (int(fewest), int(most)),
        float(manifest["bias"]),
        by_length,
        None if chosen is None else unpack_errors(chosen, factors),
    )


def _model_parts(saved: Any) -> dict[str, Any] | None:
    kinds = {"name": str, "trend": bool, "kriging_share": float, "conservation": bool}
    return None if saved is None else {name: kind(saved[name]) for name, kind in kinds.items()}


def _unpack_symmetric(fit: LabelFit, parts: Parts) -> SymmetricSplit:
    edges = parts.take("symmetric/edges", "i", below=fit.network.n_edges)
    if (np.diff(edges) <= 0).any() or fit.unknown[edges].sum() != fit.unknown.sum():
        raise ValueError("its symmetric split does not fit the rest")
    centre, scale = (
        parts.take(f"symmetric/{name}", "f", len(edges)) for name in ("centre", "scale")
    )
    quantiles = parts.take("symmetric/quantiles", "f", len(edges) * len(LEVELS))
    return SymmetricSplit(edges, Predictions(centre, scale, quantiles.reshape(-1, len(LEVELS))))
