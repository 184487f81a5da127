"""GraphML, as OSMnx and networkx save it."""

import io
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from cia_graph.errors import InputError
from cia_graph.io import limits
from cia_graph.io.build.nodes import is_degrees
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import read_bytes, read_text


def read_graphml(path: Path, encoding: str | None) -> tuple[Table, Table, bool | None]:
    """The tables of edges and of nodes, and whether the file's CRS is in degrees."""
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", read_bytes(path)[:200])
    text = read_text(path, encoding or (declared[1].decode() if declared else None))
    graph = _Graph(path)
    try:
        depth = 0
        for event, element in iterparse(io.StringIO(text.lstrip()), events=("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > limits.MAX_XML_DEPTH:
                raise InputError(
                    f"{path} is nested deeper than the limit of {limits.MAX_XML_DEPTH}"
                )
            (graph.open if event == "start" else graph.close)(element)
    except DefusedXmlException as error:
        raise InputError(f"{path} defines XML entities, which are not expanded") from error
    except ParseError as error:
        raise InputError(f"{path} is not whole, valid XML: {error}") from error
    if not graph.edges:
        raise InputError(f"{path} has no edges")
    # Where networkx writes a multigraph, an edge's id is its key among parallel edges.
    ids = [edge.pop("@id") for edge in graph.edges]
    if all(ids):
        name = "edge_id" if len(set(ids)) == len(ids) else "key"
        for edge, id_ in zip(graph.edges, ids, strict=True):
            edge.setdefault(name, id_)
    return (
        _table(graph.edges, path, "edge"),
        _table(graph.nodes, path, "node"),
        is_degrees(graph.crs),
    )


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
        if _tag(element) == "hyperedge":
            raise InputError(f"{self.path} has hyperedges, which a road network cannot")
        if _tag(element) == "graph":
            if self.directed is not None:
                raise InputError(f"{self.path} holds more than one graph")
            self.directed = str(element.get("edgedefault") != "undirected")

    def close(self, element: Element) -> None:
        match _tag(element):
            case "key":
                self._declare(element)
            case "node":
                own = {"node_id": element.get("id", "")}
                self.nodes.append(self.defaults["node"] | self._data(element) | own)
                element.clear()
            case "edge":
                own = {
                    "from_node_id": element.get("source", ""),
                    "to_node_id": element.get("target", ""),
                    "directed": element.get("directed") or self.directed or "",
                    "@id": element.get("id", ""),
                }
                self.edges.append(self.defaults["edge"] | self._data(element) | own)
                element.clear()
            case "graph":
                self.crs = self._data(element).get("crs")

    def _declare(self, key: Element) -> None:
        name = self.names[key.get("id", "")] = key.get("attr.name") or key.get("id", "")
        for default in (child for child in key if _tag(child) == "default"):
            for owner, defaults in self.defaults.items():
                if key.get("for", "all") in (owner, "all"):
                    defaults[name] = _text(default)

    def _data(self, element: Element) -> dict[str, str]:
        keys = ((child.get("key", ""), child) for child in element if _tag(child) == "data")
        return {self.names.get(key, key): _text(child) for key, child in keys}


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _text(element: Element) -> str:
    return (element.text or "").strip()


def _table(rows: list[dict[str, str]], path: Path, row_word: str) -> Table:
    names = dict.fromkeys(name for row in rows for name in row)
    limits.check_shape(path, len(rows), len(names))
    columns = {name: [row.get(name, "") for row in rows] for name in names}
    frame = pd.DataFrame(columns, index=range(1, len(rows) + 1), dtype=object)
    return Table(frame, str(path), textual=True, row_word=row_word)
