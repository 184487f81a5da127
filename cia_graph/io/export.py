"""Edges and routes, with their intervals, for other programs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.errors import InputError
from cia_graph.io.atomic import check_writable, write_text
from cia_graph.io.formats.layers.gdal import import_writers, write_geopackage
from cia_graph.io.formats.layers.geojson import edges_geojson, on_earth, routes_geojson
from cia_graph.io.frames import edge_frame, edge_lines, node_frame, route_lines
from cia_graph.io.strict_json import to_json
from cia_graph.io.tables.delimited import to_csv
from cia_graph.network.geometry import WGS84, EdgeLines
from cia_graph.network.network import Network

EDGE_SUFFIXES = (".csv", ".json", ".geojson", ".gpkg")


def write_edges(network: Network, edges: pd.DataFrame | None, path: str | Path) -> None:
    """Write every edge to a ``.csv``, ``.json``, ``.geojson`` or ``.gpkg`` file.

    GeoJSON is in longitude and latitude, and a GeoPackage in the network's own CRS.

    Args:
        network: Gives each edge's id, ends, line, label and features.
        edges: More columns, with a row for each edge in order, as ``RoutePlanner.edges`` gives.
        path: The file, whose suffix chooses the format.

    Raises:
        InputError: If the format needs coordinates, or a CRS, that the network lacks.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> roads = pd.DataFrame({"from": [1, 2], "to": [2, 3], "cost": [4.0, None]})
        >>> with TemporaryDirectory() as folder:
        ...     write_edges(Network.from_frames(roads), None, file := Path(folder, "edges.csv"))
        ...     file.read_text().split()
        ['edge_id,source,target,cost', '0,1,2,4.0', '1,2,3,']
    """
    match check_export(network, path):
        case ".geojson":
            write_text(path, edges_geojson(network, edges))
        case ".gpkg":
            lines = edge_lines(network, _places(network))
            write_geopackage(path, "edges", edge_frame(network, edges), lines, _crs(network))
        case _:
            _write_table(path, "edges", edge_frame(network, edges))


def write_routes(network: Network, routes: pd.DataFrame, path: str | Path) -> None:
    """Write what ``RoutePlanner.routes`` gave, in any of the formats of ``write_edges``.

    Raises:
        InputError: If the format needs coordinates, or a CRS, that the network lacks.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> roads = pd.DataFrame({"from": [1, 2], "to": [2, 3], "cost": [4.0, None]})
        >>> network = Network.from_frames(roads)
        >>> routes = pd.DataFrame({"estimate": [4.0], "nodes": [[1, 2]]})
        >>> with TemporaryDirectory() as folder:
        ...     write_routes(network, routes, file := Path(folder, "routes.csv"))
        ...     file.read_text().splitlines()
        ['estimate,nodes', '4.0,1 2']
    """
    match check_export(network, path):
        case ".geojson":
            write_text(path, routes_geojson(network, routes))
        case ".gpkg":
            lines = EdgeLines.of(route_lines(network, routes, _places(network)))
            write_geopackage(path, "routes", routes, lines, _crs(network))
        case _:
            _write_table(path, "routes", routes)


def check_export(network: Network, path: str | Path) -> str:
    """Refuse a file that this network cannot be written to, before any work. Gives its suffix."""
    if (suffix := Path(path).suffix.lower()) not in EDGE_SUFFIXES:
        raise InputError(f"cannot tell the format of {path}; end it in {', '.join(EDGE_SUFFIXES)}")
    check_writable(path)
    if suffix == ".geojson":
        on_earth(replace(network, geometry=None))
    elif suffix == ".gpkg":
        _places(network)
        import_writers()
    return suffix


def to_networkx(network: Network, edges: pd.DataFrame | None = None) -> Any:
    """The network as a ``networkx.MultiDiGraph``. A missing value is an absent attribute.

    Args:
        network: Gives the nodes, and each edge's ``edge_id``, label and features.
        edges: More attributes, with a row for each edge in order, as ``RoutePlanner.edges`` gives.

    Examples:
        >>> roads = pd.DataFrame({"from": [1, 2], "to": [2, 3], "cost": [4.0, None]})
        >>> network = Network.from_frames(roads)
        >>> to_networkx(network).edges[1, 2, 0]
        {'edge_id': 0, 'cost': 4.0}
    """
    import networkx as nx

    graph = nx.MultiDiGraph(name=network.name)
    if crs := _crs(network):
        graph.graph["crs"] = crs.lower() if crs == WGS84 else crs
    graph.add_nodes_from((row.pop("id"), row) for row in _records(node_frame(network)))
    for row in _records(edge_frame(network, edges)):
        source, target = row.pop("source"), row.pop("target")
        key = _key(source, target, row["edge_id"])
        key = graph.add_edge(source, target, None if graph.has_edge(source, target, key) else key)
        graph.edges[source, target, key].update(row)
    return graph


def _write_table(path: str | Path, key: str, frame: pd.DataFrame) -> None:
    is_csv = Path(path).suffix.lower() == ".csv"
    write_text(path, to_csv(frame) if is_csv else to_json({key: frame}))


def _places(network: Network) -> Floats:
    if network.coordinates is None:
        raise InputError(f"a GeoPackage needs coordinates, and {network.name} has none; use CSV")
    return network.coordinates


def _crs(network: Network) -> str | None:
    return network.crs or (WGS84 if network.geographic else None)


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
