"""Label evidence as the plain values and arrays of a saved model."""

from dataclasses import replace
from typing import Any, get_args

from cia_graph.io.archive import Parts
from cia_graph.network.network import LabelKind, Network
from cia_graph.planning.labels.calibration import Calibration
from cia_graph.planning.labels.evidence import LabelEvidence
from cia_graph.planning.labels.fit import GAP_SHAPES, METHODS, LabelFit, LabelFold
from cia_graph.planning.labels.spreads import Stretch
from cia_graph.planning.spread import Correlation
from cia_graph.planning.table import EdgeTable
from cia_graph.planning.trips import Trips


def pack_labels(evidence: LabelEvidence) -> tuple[dict[str, Any], dict[str, Any]]:
    """What goes in the manifest, and the arrays."""
    fit, calibration, trips = evidence.fit, evidence.calibration, evidence.fit.trips
    arrays: dict[str, Any] = {**vars(fit.routing), "odds": fit.odds}
    for place, fold in enumerate(fit.folds):
        arrays |= {f"folds/{place}/{name}": values for name, values in vars(fold.table).items()}
        arrays[f"folds/{place}/held"] = fold.held
    arrays |= trips.pack()
    arrays |= {name: getattr(calibration, name) for name in ("scores", "travelled")}
    arrays["score_folds"] = calibration.folds
    manifest = {
        "method": fit.method,
        "seed": fit.seed,
        "folds": len(fit.folds),
        "label_auc": fit.label_auc,
        "trips": {"kind": trips.kind, "rows": len(trips.sources)},
        "correlation": vars(calibration.correlation),
        "n_effective": calibration.n_effective,
        "lengths": calibration.lengths,
        "bias": calibration.bias,
        "stretch": [calibration.stretch.rate, calibration.stretch.longest],
        "gaps": {"shape": fit.shape, "unchecked": fit.unchecked, "advice": fit.advice},
    }
    return manifest, arrays


def unpack_labels(
    network: Network, manifest: dict[str, Any], parts: Parts, n_jobs: int | None
) -> LabelEvidence:
    """The evidence that ``pack_labels`` described."""
    n, method, kind = network.n_edges, manifest["method"], manifest["trips"]["kind"]
    if method not in METHODS or network.kind not in get_args(LabelKind):
        raise ValueError("it names an unknown method or kind of label")

    def table(prefix: str) -> EdgeTable:
        return EdgeTable(*(parts.take(prefix + name, "f", n) for name in ("centre", "scale")))

    folds = [
        LabelFold(parts.take(f"folds/{place}/held", "b", n), table(f"folds/{place}/"))
        for place in range(manifest["folds"])
    ]
    trips = Trips.unpack(network, kind, manifest["trips"]["rows"], parts)
    auc = None if manifest["label_auc"] is None else float(manifest["label_auc"])
    odds = parts.take("odds", "f", n)
    scores, (fewest, most) = parts.take("scores", "f"), manifest["lengths"]
    rate, longest = manifest.get("stretch", (0, 0))
    calibration = Calibration(
        scores,
        parts.take("score_folds", "i", len(scores), len(folds)),
        Correlation(float(manifest["correlation"]["near"]), float(manifest["correlation"]["far"])),
        float(manifest["n_effective"]),
        parts.take("travelled", "b", n),
        (int(fewest), int(most)),
        float(manifest.get("bias", 0)),
        Stretch(float(rate), int(longest)),
    )
    fit = LabelFit(network, method, table(""), folds, trips, odds, auc, int(manifest["seed"]))
    fit = replace(fit, by_volume=bool(rate))
    if gaps := manifest.get("gaps"):
        if gaps["shape"] not in GAP_SHAPES:
            raise ValueError("it names an unknown shape of gaps")
        advice = tuple(map(str, gaps["advice"]))
        fit = replace(fit, shape=gaps["shape"], unchecked=float(gaps["unchecked"]), advice=advice)
    return LabelEvidence(fit, calibration, n_jobs)
