"""A ``Data`` of torch-geometric, whose tensors are read without importing torch."""

from typing import Any, cast

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints
from cia_graph.errors import InputError
from cia_graph.io.formats.format import Request
from cia_graph.io.networks.source import Source, Turns
from cia_graph.io.tables.table import Table
from cia_graph.network.ids import id_index
from cia_graph.network.network import NetworkOptions

_ENDS = ["from_node_id", "to_node_id"]
_LABELS = ("edge_label", "pos_edge_label", "edge_weight", "y")
_NOT_COLUMNS = ("pos", "x", "zone", "through", "batch", "ptr", "edge_attr_names")
# What ``to_pyg`` notes of the label, and the option that each note stands for.
_NOTES = {"label_kind": "kind", "label_unit": "unit"}


def read_data(data: Any, request: Request) -> Source:
    """The edges in ``edge_index``, and those in the index of any label that has its own."""
    if getattr(data, "edge_index", None) is None:
        raise InputError("expected a torch-geometric Data with an edge_index")
    ids = id_index(_array(data.node_id) if "node_id" in data else range(data.num_nodes))
    indexed = [name for name in _LABELS if name in data and f"{name}_index" in data]
    edges = _ends(data, "edge_index", len(ids))
    for name, value in data.items():
        is_index = name in indexed or name.endswith("_index") or name.startswith("neg_")
        if not is_index and name not in _NOT_COLUMNS and not name.startswith("node_"):
            edges = edges.assign(**_columns(data, name, _array(value), len(edges)))
    n_listed = len(edges)
    for name in indexed:
        edges = _with_label(edges, _ends(data, f"{name}_index", len(ids)), name, _array(data[name]))
    if len(edges) > n_listed:  # The edges that were held out have lost their ids.
        edges = edges.drop(columns="edge_id", errors="ignore")
    edges = edges.assign(**{end: ids[edges[end]] for end in _ENDS})

    label = next((name for name in _LABELS if name in edges), None)
    stated = {"target": label} | {key: data[note] for note, key in _NOTES.items() if note in data}
    if label and "label_name" in data and request.options.get("target") != label:
        stated["target"] = data.label_name
        edges[data.label_name] = edges.pop(label)
    nodes = {"node_id": ids} | {
        key: _array(data[key]) for key in ("zone", "through") if key in data
    }
    if data.pos is not None:
        nodes |= dict(zip("xy", _array(data.pos).T, strict=False))
    whole = "banned_turns" in data and not indexed
    return Source(
        edges=Table(edges, "the graph", row_word="edge"),
        nodes=Table(pd.DataFrame(nodes), "the graph", row_word="node"),
        defaults=cast(NetworkOptions, stated),
        directions="listed",
        length_unit=getattr(data, "length_unit", None),
        turns=Turns(*np.array(data.banned_turns["edges"]).T) if whole else None,
    )


def _ends(data: Any, name: str, n_nodes: int) -> pd.DataFrame:
    ends: Ints = _array(data[name]).astype(np.int64)
    if ends.ndim != 2 or len(ends) != 2 or ((ends < 0) | (ends >= n_nodes)).any():
        raise InputError(f"{name} must be two rows of node positions below {n_nodes}")
    return pd.DataFrame(ends.T, columns=_ENDS)


def _columns(data: Any, name: str, values: np.ndarray, n_edges: int) -> dict[str, Any]:
    if values.ndim not in (1, 2) or len(values) != n_edges or not n_edges:
        return {}
    parts = values.reshape(n_edges, -1).T
    names = [name] if len(parts) == 1 else [f"{name}_{i}" for i in range(len(parts))]
    if name == "edge_attr" and len(given := getattr(data, "edge_attr_names", ())) == len(parts):
        names = list(given)
    return dict(zip(names, parts, strict=True))


def _with_label(
    edges: pd.DataFrame, labelled: pd.DataFrame, name: str, values: np.ndarray
) -> pd.DataFrame:
    """The edges with these labels on them, and after them the labelled edges that they lack."""
    if values.size != len(labelled):
        raise InputError(f"{name} must have one value for each column of {name}_index")
    labelled = labelled.assign(**{name: values.ravel()})
    keys = [*_ENDS, "parallel edge"]
    edges, labelled = (
        frame.assign(**{keys[-1]: frame.groupby(_ENDS).cumcount()}) for frame in (edges, labelled)
    )
    is_new = ~pd.MultiIndex.from_frame(labelled[keys]).isin(pd.MultiIndex.from_frame(edges[keys]))
    if np.isin(values, (0, 1)).all():
        # For link prediction: 1 says that the edge exists, and 0 that it does not.
        joined = pd.concat([edges, labelled[is_new & (labelled[name] == 1)][keys]])
    elif values.dtype.kind in "iu" and (is_new & (labelled[name] == 0)).any():
        raise InputError(
            f"{name} looks as if negative samples were added, which also adds 1 to every label;"
            " split with neg_sampling_ratio=0"
        )
    else:
        joined = pd.concat([edges.merge(labelled, on=keys, how="left"), labelled[is_new]])
    return joined.drop(columns=keys[-1]).reset_index(drop=True)


def _array(value: Any) -> np.ndarray:
    if hasattr(value, "detach"):
        return np.asarray(value.detach().cpu().numpy())
    return np.fromiter(value, dtype=object) if isinstance(value, list) else np.asarray(value)
