"""A network as the plain values and arrays of a saved model."""

from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints
from cia_graph.io.archive import Parts
from cia_graph.io.networks.labels import warn_if_computed
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.ids import id_index
from cia_graph.network.network import Network
from cia_graph.network.units import METRES

_NETWORK_ARRAYS = ["tail", "head", "label", "zone", "through", "coordinates", "volume", "group"]
_NETWORK_ARRAYS += ["usable", "destination_only", "off_ground", "backwards", "banned_turns"]
_NETWORK_ARRAYS += ["tolled"]
# None where they are unknown, and absent from older files.
_OPTIONAL_TEXTS = ("unit", "length_unit", "crs", "computed_from", "use")


def pack_network(network: Network) -> tuple[dict[str, Any], dict[str, Any]]:
    """What goes in the manifest, and the arrays. An array that is None is left out."""
    arrays = {f"network/{name}": getattr(network, name) for name in _NETWORK_ARRAYS}
    about: dict[str, Any] = {
        name: getattr(network, name) for name in ("name", "target", "kind", "geographic")
    }
    about |= {name: getattr(network, name) for name in _OPTIONAL_TEXTS}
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
    if network.geometry is not None:
        arrays |= {f"geometry/{name}": values for name, values in vars(network.geometry).items()}
    if network.street_names is not None:
        about["street_names"] = list(map(str, network.street_names.categories))
        arrays["network/street_names"] = network.street_names.codes
    return about, arrays


def unpack_network(about: dict[str, Any], parts: Parts) -> Network:
    """The network that ``pack_network`` described."""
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
    texts = {
        name: None if about.get(name) is None else str(about[name]) for name in _OPTIONAL_TEXTS
    }
    if texts["length_unit"] not in (None, *METRES):
        raise ValueError("its length unit is not one that exists")
    network = Network(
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
        usable=parts.optional("network/usable", "b", n),
        destination_only=parts.optional("network/destination_only", "b", n),
        off_ground=parts.optional("network/off_ground", "b", n),
        tolled=parts.optional("network/tolled", "b", n),
        backwards=parts.optional("network/backwards", "b", n),
        banned_turns=_turns(parts, n),
        geometry=_geometry(parts, n),
        unit=texts["unit"],
        length_unit=texts["length_unit"],
        crs=texts["crs"],
        computed_from=texts["computed_from"],
        street_names=_street_names(about, parts, n),
        use=texts["use"],
    )
    if np.isinf(network.label).any():
        raise ValueError("a label is not finite")
    warn_if_computed(network)
    return network


def _street_names(about: dict[str, Any], parts: Parts, n_edges: int) -> pd.Categorical | None:
    if "street_names" not in about:
        return None
    codes = parts.take("network/street_names", "i", n_edges)
    return pd.Categorical.from_codes(codes, pd.Index(list(map(str, about["street_names"]))))


def _turns(parts: Parts, n_edges: int) -> Ints | None:
    if "network/banned_turns" not in parts:
        return None
    return parts.take("network/banned_turns", "i", below=n_edges).reshape(-1, 2)


def _geometry(parts: Parts, n_edges: int) -> EdgeLines | None:
    if (offsets := parts.optional("geometry/offsets", "i", n_edges + 1)) is None:
        return None
    if offsets[0] or (np.diff(offsets) < 0).any():
        raise ValueError("its geometry/offsets does not fit the rest")
    points = parts.take("geometry/points", "f", 2 * offsets[-1]).reshape(-1, 2)
    return EdgeLines(points, offsets, parts.optional("geometry/point_ids", "i", len(points)))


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
