"""GraphML, as OSMnx and networkx save it."""

from pathlib import Path
from xml.etree.ElementTree import Element

import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io import limits
from cia_graph.io.formats.format import Format, Request
from cia_graph.io.formats.xml import elements, root_tag, tag
from cia_graph.io.networks.source import Source
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import suffix


def read(path: Path, request: Request) -> Source:
    """The tables of edges and of nodes, and the graph's coordinate reference system."""
    if (root := root_tag(path)) not in ("graphml", None):
        raise InputError(f"{path} is not GraphML: it starts with <{root}>")
    graph = _Graph(path)
    for event, element in elements(path, request.encoding):
        (graph.open if event == "start" else graph.close)(element)
    if not graph.edges:
        raise InputError(f"{path} has no edges")
    # Where networkx writes a multigraph, an edge's id is its key among parallel edges.
    ids = [edge.pop("@id") for edge in graph.edges]
    if all(ids):
        name = "edge_id" if len(set(ids)) == len(ids) else "key"
        for edge, id_ in zip(graph.edges, ids, strict=True):
            edge.setdefault(name, id_)
    edges, nodes = _table(graph.edges, path, "edge"), _table(graph.nodes, path, "node")
    return Source(edges=edges, nodes=nodes, directions="listed", crs=graph.crs)


class _Graph:
    """Collects the rows of a GraphML document as its elements go by."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.names: dict[str, str] = {}
        self.defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self.nodes: list[dict[str, str]] = []
        self.edges: list[dict[str, str]] = []
        self.directed: str | None = None
        self.crs: str | None = None

    def open(self, element: Element) -> None:
        if tag(element) == "hyperedge":
            raise InputError(f"{self.path} has hyperedges, which a road network cannot")
        if tag(element) == "graph":
            if self.directed is not None:
                raise InputError(f"{self.path} holds more than one graph")
            self.directed = str(element.get("edgedefault") != "undirected")

    def close(self, element: Element) -> None:
        match tag(element):
            case "key":
                self._declare(element)
            case "node":
                identity = {"node_id": element.get("id", "")}
                self.nodes.append(self.defaults["node"] | self._data(element) | identity)
                element.clear()
            case "edge":
                identity = {
                    "from_node_id": element.get("source", ""),
                    "to_node_id": element.get("target", ""),
                    "directed": element.get("directed") or self.directed or "",
                    "@id": element.get("id", ""),
                }
                self.edges.append(self.defaults["edge"] | self._data(element) | identity)
                element.clear()
            case "graph":
                self.crs = self._data(element).get("crs")

    def _declare(self, key: Element) -> None:
        name = self.names[key.get("id", "")] = key.get("attr.name") or key.get("id", "")
        for default in (child for child in key if tag(child) == "default"):
            for owner, defaults in self.defaults.items():
                if key.get("for", "all") in (owner, "all"):
                    defaults[name] = _text(default)

    def _data(self, element: Element) -> dict[str, str]:
        keys = ((child.get("key", ""), child) for child in element if tag(child) == "data")
        return {self.names.get(key, key): _text(child) for key, child in keys}


def _text(element: Element) -> str:
    return (element.text or "").strip()


def _table(rows: list[dict[str, str]], path: Path, row_word: str) -> Table:
    names = dict.fromkeys(name for row in rows for name in row)
    limits.check_shape(path, len(rows), len(names))
    columns = {name: [row.get(name, "") for row in rows] for name in names}
    frame = pd.DataFrame(columns, index=range(1, len(rows) + 1), dtype=object)
    return Table(frame, str(path), textual=True, row_word=row_word)


FORMAT = Format(
    suffixes=(".graphml", ".xml"),
    recognises=lambda path: suffix(path) == ".graphml" or root_tag(path) == "graphml",
    read=read,
)
