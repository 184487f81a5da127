"""A graph of networkx."""

from typing import Any

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io.networks.source import Source
from cia_graph.io.tables.table import Table


def read_graph(graph: Any) -> Source:
    """The edges and nodes of any graph class, with their attributes as columns."""
    if not hasattr(graph, "is_multigraph"):
        raise InputError(f"expected a networkx graph, not {type(graph).__name__}")
    listed = graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True)
    keys, shared = ("from_node_id", "to_node_id", "key"), {"directed": graph.is_directed()}
    edges = [data | dict(zip(keys, ends, strict=False)) | shared for *ends, data in listed]
    if not edges:
        raise InputError("the graph has no edges")
    nodes = []
    for node, data in graph.nodes(data=True):
        place = dict(zip("xy", data["pos"], strict=False)) if np.ndim(data.get("pos")) == 1 else {}
        nodes.append(place | data | {"node_id": node})
    crs = graph.graph.get("crs")
    return Source(
        edges=_table(edges, "edge"),
        nodes=_table(nodes, "node"),
        directions="listed",
        crs=None if crs is None else str(crs),
    )


def _table(rows: list[dict[Any, Any]], row_word: str) -> Table:
    frame = pd.DataFrame(rows, dtype=object).rename(columns=str)
    return Table(frame, "the graph", row_word=row_word)
