"""Edges and routes, with their intervals, for other programs."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io.atomic import write_text
from cia_graph.io.formats.geojson import edges_geojson, routes_geojson
from cia_graph.io.frames import edge_frame, node_frame
from cia_graph.io.strict_json import to_json
from cia_graph.io.tables.delimited import to_csv
from cia_graph.network.network import Network


def write_edges(network: Network, edges: pd.DataFrame | None, path: str | Path) -> None:
    """Write every edge to a ``.csv``, ``.json`` or ``.geojson`` file.

    Args:
        network: Gives each edge's id, ends, label and features.
        edges: More columns, with a row for each edge in order, as ``RoutePlanner.edges`` gives.
        path: The file, whose suffix chooses the format.

    Raises:
        InputError: If GeoJSON is asked for and the coordinates are not longitude and latitude.
    """
    _write(path, "edges", edge_frame(network, edges), lambda: edges_geojson(network, edges))


def write_routes(network: Network, routes: pd.DataFrame, path: str | Path) -> None:
    """Write what ``RoutePlanner.routes`` gave to a ``.csv``, ``.json`` or ``.geojson`` file.

    Raises:
        InputError: If GeoJSON is asked for and the coordinates are not longitude and latitude.
    """
    _write(path, "routes", routes, lambda: routes_geojson(network, routes))


def to_networkx(network: Network, edges: pd.DataFrame | None = None) -> Any:
    """The network as a ``networkx.MultiDiGraph``. A missing value is an absent attribute.

    Args:
        network: Gives the nodes, and each edge's ``edge_id``, label and features.
        edges: More attributes, with a row for each edge in order, as ``RoutePlanner.edges`` gives.
    """
    import networkx as nx

    graph = nx.MultiDiGraph(name=network.name)
    if network.geographic:
        graph.graph["crs"] = "epsg:4326"
    graph.add_nodes_from((row.pop("id"), row) for row in _records(node_frame(network)))
    for row in _records(edge_frame(network, edges)):
        source, target = row.pop("source"), row.pop("target")
        key = _key(source, target, row["edge_id"])
        key = graph.add_edge(source, target, None if graph.has_edge(source, target, key) else key)
        graph.edges[source, target, key].update(row)
    return graph


def _write(path: str | Path, key: str, frame: pd.DataFrame, geojson: Callable[[], str]) -> None:
    writers: Mapping[str, Callable[[], str]] = {
        ".csv": lambda: to_csv(frame),
        ".json": lambda: to_json({key: frame}),
        ".geojson": geojson,
    }
    if (writer := writers.get(Path(path).suffix.lower())) is None:
        raise InputError(f"cannot tell the format of {path}; end it in {', '.join(writers)}")
    write_text(path, writer())


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    rows = zip(frame.to_dict("records"), frame.notna().to_numpy(), strict=True)
    return [
        {name: value for (name, value), filled in zip(row.items(), mask, strict=True) if filled}
        for row, mask in rows
    ]


def _key(source: object, target: object, edge_id: object) -> object:
    """The key that an edge had in the user's multigraph, which its id "from:to:key" holds."""
    for prefix in (f"{source}:{target}:", f"{target}:{source}:"):
        if isinstance(edge_id, str) and edge_id.startswith(prefix):
            key = edge_id.removeprefix(prefix)
            return int(key) if key.isdecimal() else key
    return None
