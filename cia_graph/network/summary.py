"""What was understood of a network, as plain values."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cia_graph.network.network import DOUBTED_LABEL, EMPTY_LABEL, Network


def summarise(network: Network) -> dict[str, Any]:
    """Counts, the label and its range, features, columns set aside, components and zones."""
    labels = network.label[network.known]
    spread = np.quantile(labels, [0, 0.5, 1]).tolist() if len(labels) else [None] * 3
    links = sparse.csr_array(
        (np.ones(network.n_edges), (network.tail, network.head)), shape=(network.n_nodes,) * 2
    )
    n_strong, component = connected_components(links, connection="strong")
    placed = 0 if network.coordinates is None else np.isfinite(network.coordinates[:, 0]).sum()
    local = network.destination_only
    system = "longitude and latitude" if network.geographic else "projected"
    return {
        "name": network.name,
        "nodes": network.n_nodes,
        "edges": network.n_edges,
        "usable": network.n_edges if network.usable is None else int(network.usable.sum()),
        "destination_only": 0 if local is None else int(local.sum()),
        "banned_turns": 0 if network.banned_turns is None else len(network.banned_turns),
        "labelled": len(labels),
        "label": {"name": network.target, "kind": network.kind, "unit": network.unit}
        | dict(zip(("min", "median", "max"), spread, strict=True))
        | {"computed_from": network.computed_from},
        "length_unit": network.length_unit,
        "features": {name: _describe(values) for name, values in network.features.items()},
        "set_aside": dict(network.set_aside),
        "columns": {file: dict(roles) for file, roles in network.column_roles.items()},
        "components": int(connected_components(links, connection="weak")[0]),
        "strong_components": int(n_strong),
        "largest_strong_component": int(np.bincount(component).max()),
        "parallel_edges": network.n_edges - int(links.nnz),
        "self_loops": int((network.tail == network.head).sum()),
        "zones": int(network.zone.sum()),
        "not_passed_through": int((~network.through).sum()),
        "coordinates": system if placed else None,
        "crs": network.crs,
        "nodes_with_coordinates": int(placed),
        "groups": None if network.group is None else len(np.unique(network.group)),
        "trips": 0 if network.trips is None else len(network.trips),
    }


def _describe(values: pd.Series) -> dict[str, Any]:
    missing = int(values.isna().sum())
    if isinstance(values.dtype, pd.CategoricalDtype):
        return {"categories": int(values.nunique()), "missing": missing}
    return {"min": float(values.min()), "max": float(values.max()), "missing": missing}


def empty_label(network: Network) -> str | None:
    """For a message on a network with no labels: that their column is empty, or is in doubt."""
    for file, roles in network.column_roles.items():
        for column, role in roles.items():
            if role == EMPTY_LABEL:
                return f"{file}: {column} is empty, so no edge has a label"
            if role.startswith(DOUBTED_LABEL):
                return f"{file}: {role.removeprefix(DOUBTED_LABEL)}"
    return None
