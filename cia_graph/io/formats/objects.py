"""Networks from the objects of pandas, networkx and torch-geometric."""

from typing import Any

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io.build.network import build_network
from cia_graph.io.build.nodes import is_degrees
from cia_graph.io.build.options import NetworkOptions
from cia_graph.io.tables.table import Table
from cia_graph.network.ids import id_index
from cia_graph.network.network import Network

_ENDS = ("from_node_id", "to_node_id")
_PYG_LABELS = ("edge_label", "edge_weight", "y")
_PYG_NOT_COLUMNS = ("edge_index", "pos", "x", "node_id", "zone", "through", "batch", "ptr")
_PYG_NAMES = "edge_attr_names"


def from_frames(
    edges: pd.DataFrame,
    nodes: pd.DataFrame | None,
    labels: pd.DataFrame | None,
    options: NetworkOptions,
) -> Network:
    """See ``Network.from_frames``."""
    node_table = None if nodes is None else Table.of(nodes, "nodes")
    return _build(Table.of(edges, "edges"), node_table, labels, options)


def from_networkx(graph: Any, labels: pd.DataFrame | None, options: NetworkOptions) -> Network:
    """See ``Network.from_networkx``."""
    if not hasattr(graph, "is_multigraph"):
        raise InputError(f"expected a networkx graph, not {type(graph).__name__}")
    listed = graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True)
    shared = {"directed": graph.is_directed()}
    edges = [
        data | dict(zip((*_ENDS, "key"), ends, strict=False)) | shared for *ends, data in listed
    ]
    if not edges:
        raise InputError("the graph has no edges")
    nodes = []
    for node, data in graph.nodes(data=True):
        place = dict(zip("xy", data["pos"], strict=False)) if np.ndim(data.get("pos")) == 1 else {}
        nodes.append(place | data | {"node_id": node})
    if options.get("geographic") is None:
        options["geographic"] = is_degrees(graph.graph.get("crs"))
    frames = (pd.DataFrame(rows, dtype=object).rename(columns=str) for rows in (edges, nodes))
    return _build(*_graph_tables(*frames), labels, options)


def from_pyg(data: Any, labels: pd.DataFrame | None, options: NetworkOptions) -> Network:
    """See ``Network.from_pyg``. The tensors are read without importing torch."""
    if getattr(data, "edge_index", None) is None:
        raise InputError("expected a torch-geometric Data with an edge_index")
    ends = _array(data.edge_index).astype(np.int64)
    ids = id_index(_array(data.node_id) if "node_id" in data else range(data.num_nodes))
    if ends.ndim != 2 or len(ends) != 2 or ((ends < 0) | (ends >= len(ids))).any():
        raise InputError(f"edge_index must be two rows of node positions below {len(ids)}")
    nodes = {"node_id": ids} | {
        key: _array(data[key]) for key in ("zone", "through") if key in data
    }
    if data.pos is not None:
        nodes |= dict(zip("xy", _array(data.pos).T, strict=False))
    edges = dict(zip(_ENDS, (ids[ends[0]], ids[ends[1]]), strict=True))
    edges |= _edge_columns(data, ends.shape[1])
    if options.get("target") is None and labels is None:
        options["target"] = next((name for name in _PYG_LABELS if name in edges), None)
    return _build(*_graph_tables(pd.DataFrame(edges), pd.DataFrame(nodes)), labels, options)


def _edge_columns(data: Any, n_edges: int) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name, value in data.items():
        if name in (*_PYG_NOT_COLUMNS, _PYG_NAMES) or name.startswith("node_"):
            continue
        values = _array(value)
        if values.ndim in (1, 2) and len(values) == n_edges > 0:
            parts = values.reshape(n_edges, -1).T
            names = [name] if len(parts) == 1 else [f"{name}_{i}" for i in range(len(parts))]
            if name == "edge_attr" and len(given := getattr(data, _PYG_NAMES, ())) == len(parts):
                names = list(given)
            columns |= dict(zip(names, parts, strict=True))
    return columns


def _array(value: Any) -> np.ndarray:
    if hasattr(value, "detach"):
        return np.asarray(value.detach().cpu().numpy())
    return np.fromiter(value, dtype=object) if isinstance(value, list) else np.asarray(value)


def _graph_tables(edges: pd.DataFrame, nodes: pd.DataFrame) -> tuple[Table, Table]:
    return Table(edges, "the graph", row_word="edge"), Table(nodes, "the graph", row_word="node")


def _build(
    edges: Table, nodes: Table | None, labels: pd.DataFrame | None, options: NetworkOptions
) -> Network:
    label_table = None if labels is None else Table.of(labels, "labels")
    return build_network(edges, nodes, label_table, options)
