"""A network's edges and nodes as frames: what every format is written from."""

from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import InputError
from cia_graph.io.networks.join import EdgeFinder
from cia_graph.network.geometry import WGS84, EdgeLines, on_sphere, to_degrees
from cia_graph.network.network import Network


def edge_frame(network: Network, edge_values: pd.DataFrame | None = None) -> pd.DataFrame:
    """One row for each edge: its id, ends, label and features, then any ``edge_values``."""
    columns = {
        "edge_id": network.edge_ids,
        "source": network.node_ids[network.tail],
        "target": network.node_ids[network.head],
    }
    # Beside a model's estimates, an empty column of labels would only mislead.
    if edge_values is None or network.known.any():
        columns[label_header(network)] = network.label
    for name in ("volume", "group", "usable", "destination_only", "off_ground"):
        if (values := getattr(network, name)) is not None:
            columns.setdefault(name, values)
    for name, values in network.features.items():
        columns[f"{name} (feature)" if name in columns else name] = values.array
    columns |= {name: new.array for name, new in attached_columns(network, edge_values).items()}
    return pd.DataFrame(columns)


def attached_columns(network: Network, edge_values: pd.DataFrame | None) -> dict[str, pd.Series]:
    """The columns that ``edge_values`` adds, once its rows are seen to be the network's edges."""
    if edge_values is None:
        return {}
    if len(edge_values) != network.n_edges:
        raise InputError(f"{len(edge_values)} rows of values for {network.n_edges} edges")
    for end, nodes in (("source", network.tail), ("target", network.head)):
        if end in edge_values and (network.node_positions(edge_values[end]) != nodes).any():
            raise InputError("the rows of values are not in the order of the network's edges")
    reserved = ("edge", "edge_id", "source", "target")
    return {name: values for name, values in edge_values.items() if name not in reserved}


def node_frame(network: Network) -> pd.DataFrame:
    """One row for each node: its id, any coordinates, and how routes may use it."""
    columns = {"id": network.node_ids}
    if network.coordinates is not None:
        columns |= dict(zip("xy", network.coordinates.T, strict=True))
    return pd.DataFrame(columns | {"zone": network.zone, "through": network.through})


def label_header(network: Network) -> str:
    """The label's column in what is written, which must not be taken for an end."""
    return "label" if network.target in ("edge_id", "source", "target") else network.target


def in_degrees(network: Network) -> Network:
    """The network in longitude and latitude if its CRS says how to get them, and else as it is."""
    crs = network.crs or WGS84
    if network.geographic or crs.upper() == WGS84 or network.coordinates is None:
        return network
    if (lines := network.geometry) is not None:
        lines = replace(lines, points=to_degrees(lines.points, crs))
    places = to_degrees(network.coordinates, crs)
    return replace(network, coordinates=places, geometry=lines, geographic=True, crs=WGS84)


def edge_lines(network: Network, places: Floats) -> EdgeLines:
    """Each edge's own line, or else a straight one between the ``places`` of its nodes."""
    straight = EdgeLines.straight(places[network.tail], places[network.head])
    return straight if network.geometry is None else network.geometry.filled_from(straight)


def route_lines(network: Network, routes: pd.DataFrame, places: Floats) -> list[Floats]:
    """The points of each row's route: along its ``edges``, or straight through its ``nodes``."""
    if "nodes" not in routes:
        raise InputError("routes cannot be drawn without their nodes")
    stops = [network.node_positions(_listed(nodes)) for nodes in routes["nodes"]]
    stops = [nodes[nodes >= 0] for nodes in stops]
    drawn = [places[nodes][~np.isnan(places[nodes, 0])] for nodes in stops]
    is_cut = "start_share" in routes
    if (network.geometry is not None or is_cut) and stops:
        named = map(_listed, routes["edges"] if "edges" in routes else [None] * len(stops))
        lines = edge_lines(network, places)
        for row, edges in enumerate(_edges_of(network, stops, list(named))):
            if len(edges) and (edges >= 0).all():
                drawn[row] = lines.along(edges)
                if is_cut:
                    shares = routes["start_share"].iloc[row], routes["end_share"].iloc[row]
                    drawn[row] = _cut(lines.take(edges), *shares, geographic=network.geographic)
    # A line needs two points, even for a route that stays where it is.
    return [points[[0, 0]] if len(points) == 1 else points for points in drawn]


def _cut(lines: EdgeLines, start: float, end: float, *, geographic: bool) -> Floats:
    """Lines laid end to end, from a share of the way along the first to one along the last."""
    points, lengths = lines.along(np.arange(len(lines))), lines.lengths(geographic=geographic)
    space = on_sphere(points) if geographic else points
    so_far = np.r_[0, np.linalg.norm(np.diff(space, axis=0), axis=1).cumsum()]
    first, last = start * lengths[0], so_far[-1] - (1 - end) * lengths[-1]
    kept = np.r_[first, so_far[(first < so_far) & (so_far < last)], last]
    return np.column_stack([np.interp(kept, so_far, axis) for axis in points.T])


def _edges_of(network: Network, stops: list[Ints], named: list[list[object]]) -> list[Ints]:
    """The edge of each step, or -1. Ids tell parallel edges apart, and ends a road's two ways."""
    finder, counts = EdgeFinder(network), [max(len(nodes) - 1, 0) for nodes in stops]
    ids = (ids if len(ids) == n else [None] * n for ids, n in zip(named, counts, strict=True))
    codes = finder.codes(np.fromiter(chain.from_iterable(ids), dtype=object))
    tails, heads = (np.concatenate([nodes[end] for nodes in stops]) for end in np.s_[:-1, 1:])
    found, _ = finder.between(tails, heads, codes)
    edges = np.where(found.found, np.append(found.edges, -1)[found.offsets[:-1]], -1)
    return np.split(edges, np.cumsum(counts)[:-1])


def _listed(cell: object) -> list[object]:
    return list(cell) if isinstance(cell, list | tuple | np.ndarray | pd.Index) else []
