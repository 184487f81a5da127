"""The saved model: a network, tables of predictions and a calibration, as plain data."""

from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cia_graph.errors import InputError
from cia_graph.io.archive import read_archive, write_archive
from cia_graph.network.ids import id_index
from cia_graph.network.network import LabelKind, Network
from cia_graph.network.paths import Paths
from cia_graph.planning.calibration import Calibration
from cia_graph.planning.fit import METHODS, EdgeTable, Fit, Fold
from cia_graph.planning.spread import Correlation
from cia_graph.planning.trips import DESCRIPTIONS, Trips

FORMAT = "cia-graph model"
VERSION = 1

_NETWORK_ARRAYS = ("tail", "head", "label", "zone", "through", "coordinates", "volume", "group")


def write_model(path: Path, fit: Fit, calibration: Calibration) -> None:
    """Save a fit."""
    network, trips = fit.network, fit.trips
    arrays = {f"network/{name}": getattr(network, name) for name in _NETWORK_ARRAYS}
    about: dict[str, Any] = {
        name: getattr(network, name) for name in ("name", "target", "kind", "geographic")
    }
    about |= {"set_aside": dict(network.set_aside), "features": []}
    for name in ("node_ids", "edge_ids"):
        ids = getattr(network, name)
        if ids.dtype == np.int64:
            arrays[f"network/{name}"] = ids.to_numpy()
        else:
            about[name] = [_plain(id_) for id_ in ids]
    for place, (name, column) in enumerate(network.features.items()):
        numeric = column.dtype.kind in "fiub"
        values = column.astype(float if numeric else "category")
        categories = None if numeric else [_plain(value) for value in values.cat.categories]
        about["features"].append({"name": _plain(name), "categories": categories})
        arrays[f"features/{place}"] = (values if numeric else values.cat.codes).to_numpy()
    if network.trips is not None:
        arrays |= {f"demand/{end}": network.trips[end].to_numpy() for end in ("source", "target")}
        arrays["demand/weight"] = network.trips["weight"].to_numpy(dtype=float)

    arrays |= {"centre": fit.routing.centre, "scale": fit.routing.scale, "odds": fit.odds}
    for place, fold in enumerate(fit.folds):
        arrays |= {f"folds/{place}/{name}": values for name, values in vars(fold.table).items()}
        arrays[f"folds/{place}/held"] = fold.held
    arrays |= {"trips/sources": trips.sources, "trips/targets": trips.targets}
    if trips.paths is not None:
        arrays |= {"trips/edges": trips.paths.edges, "trips/offsets": trips.paths.offsets}
    arrays |= {name: getattr(calibration, name) for name in ("scores", "travelled")}
    arrays["score_folds"] = calibration.folds
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "network": about,
        "method": fit.method,
        "seed": fit.seed,
        "folds": len(fit.folds),
        "label_auc": fit.label_auc,
        "trips": {"kind": trips.kind, "rows": len(trips.sources)},
        "correlation": vars(calibration.correlation),
        "n_effective": calibration.n_effective,
        "lengths": calibration.lengths,
    }
    write_archive(
        path, manifest, {name: values for name, values in arrays.items() if values is not None}
    )


def read_model(path: Path) -> tuple[Fit, Calibration]:
    """Load a fit, checking that its parts agree."""
    manifest, arrays = read_archive(path, FORMAT, VERSION)
    try:
        return _fit(manifest, _Parts(arrays))
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path} is corrupt: {cause}") from error


class _Parts:
    """The arrays of a file, each checked as it is taken."""

    def __init__(self, arrays: dict[str, NDArray[Any]]) -> None:
        self._arrays = arrays

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def take(
        self, name: str, kind: str, size: int | None = None, below: int | None = None
    ) -> NDArray[Any]:
        values = self._arrays[name]
        fits = values.dtype.kind == kind and size in (None, len(values))
        if not fits or (below is not None and ((values < 0) | (values >= below)).any()):
            raise ValueError(f"its {name} does not fit the rest")
        return values

    def optional(
        self, name: str, kind: str, size: int, below: int | None = None
    ) -> NDArray[Any] | None:
        return self.take(name, kind, size, below) if name in self else None


def _fit(manifest: dict[str, Any], parts: _Parts) -> tuple[Fit, Calibration]:
    network = _network(manifest["network"], parts)
    n, method, kind = network.n_edges, manifest["method"], manifest["trips"]["kind"]
    if method not in METHODS or kind not in DESCRIPTIONS or network.kind not in get_args(LabelKind):
        raise ValueError("it names an unknown method, or kind of trips or label")

    def table(prefix: str) -> EdgeTable:
        return EdgeTable(*(parts.take(prefix + name, "f", n) for name in ("centre", "scale")))

    folds = [
        Fold(parts.take(f"folds/{place}/held", "b", n), table(f"folds/{place}/"))
        for place in range(manifest["folds"])
    ]
    sources = parts.take("trips/sources", "i", below=network.n_nodes)
    targets = parts.take("trips/targets", "i", len(sources), network.n_nodes)
    paths = None
    if kind == "paths":
        edges = parts.take("trips/edges", "i", below=n)
        offsets = parts.take("trips/offsets", "i", below=len(edges) + 1)
        paths = Paths(edges, offsets, np.ones(len(offsets) - 1, dtype=bool))
    shape = (manifest["trips"]["rows"], -1)
    trips = Trips(kind, sources.reshape(shape), targets.reshape(shape), paths)
    auc = None if manifest["label_auc"] is None else float(manifest["label_auc"])
    odds = parts.take("odds", "f", n)
    scores, (fewest, most) = parts.take("scores", "f"), manifest["lengths"]
    calibration = Calibration(
        scores,
        parts.take("score_folds", "i", len(scores), len(folds)),
        Correlation(float(manifest["correlation"]["near"]), float(manifest["correlation"]["far"])),
        float(manifest["n_effective"]),
        parts.take("travelled", "b", n),
        (int(fewest), int(most)),
    )
    return Fit(
        network, method, table(""), folds, trips, odds, auc, int(manifest["seed"])
    ), calibration


def _network(about: dict[str, Any], parts: _Parts) -> Network:
    node_ids, edge_ids = (
        id_index(map(_hashable, about[name]))
        if name in about
        else pd.Index(parts.take(f"network/{name}", "i"))
        for name in ("node_ids", "edge_ids")
    )
    n_nodes, n = len(node_ids), len(edge_ids)
    features = {}
    for place, feature in enumerate(about["features"]):
        name, categories = _hashable(feature["name"]), feature["categories"]
        features[name] = parts.take(f"features/{place}", "f" if categories is None else "i", n)
        if categories is not None:
            features[name] = pd.Categorical.from_codes(
                features[name], list(map(_hashable, categories))
            )
    trips = None
    if "demand/weight" in parts:
        ends = {
            end: parts.take(f"demand/{end}", "i", below=n_nodes) for end in ("source", "target")
        }
        trips = pd.DataFrame(ends | {"weight": parts.take("demand/weight", "f")})
    coordinates = parts.optional("network/coordinates", "f", 2 * n_nodes)
    return Network(
        node_ids=node_ids,
        edge_ids=edge_ids,
        tail=parts.take("network/tail", "i", n, n_nodes),
        head=parts.take("network/head", "i", n, n_nodes),
        label=parts.take("network/label", "f", n),
        target=str(about["target"]),
        kind=about["kind"],
        features=pd.DataFrame(features, index=pd.RangeIndex(n)),
        zone=parts.take("network/zone", "b", n_nodes),
        through=parts.take("network/through", "b", n_nodes),
        coordinates=None if coordinates is None else coordinates.reshape(-1, 2),
        geographic=bool(about["geographic"]),
        volume=parts.optional("network/volume", "f", n),
        group=parts.optional("network/group", "i", n, n),
        trips=trips,
        set_aside=dict(about["set_aside"]),
        name=str(about["name"]),
    )


def _plain(value: object) -> object:
    """An id or a category as JSON holds it. One of any other type is saved as its text."""
    if isinstance(value, tuple):
        return [_plain(part) for part in value]
    if isinstance(value, np.generic):
        value = value.item()
    finite = isinstance(value, float) and np.isfinite(value)
    return value if finite or isinstance(value, int | str) else str(value)


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value
