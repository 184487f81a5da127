"""The lines that a network's edges and routes are drawn along."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import InputError
from cia_graph.network.geometry import WGS84, EdgeLines, to_degrees
from cia_graph.network.ids import IdFinder
from cia_graph.network.network import Network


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
    if network.geometry is not None and stops:
        named = map(_listed, routes["edges"] if "edges" in routes else [None] * len(stops))
        lines = edge_lines(network, places)
        for row, edges in enumerate(_edges_of(network, stops, list(named))):
            if len(edges) and (edges >= 0).all():
                drawn[row] = lines.along(edges)
    # A line needs two points, even for a route that stays where it is.
    return [points[[0, 0]] if len(points) == 1 else points for points in drawn]


def _edges_of(network: Network, stops: list[Ints], named: list[list[object]]) -> list[Ints]:
    """The edge of each step, or -1. Ids tell parallel edges apart, and ends a road's two ways."""
    codes, distinct = network.edge_ids.factorize()
    finder = IdFinder(distinct)
    edges = pd.DataFrame({"tail": network.tail, "head": network.head, "id": codes})
    edges = pd.concat([edges, edges.assign(id=-1)]).drop_duplicates()
    steps = []
    for nodes, ids in zip(stops, named, strict=True):
        tails, heads = nodes[:-1], nodes[1:]
        id_codes = finder.positions(ids) if len(ids) == len(tails) else np.full(len(tails), -1)
        steps.append(np.stack([tails, heads, id_codes]))
    rows = pd.MultiIndex.from_frame(edges).get_indexer(pd.MultiIndex.from_arrays(np.hstack(steps)))
    found = np.append(edges.index, -1)[rows]
    return np.split(found, np.cumsum([route.shape[1] for route in steps])[:-1])


def _listed(cell: object) -> list[object]:
    return list(cell) if isinstance(cell, list | tuple | np.ndarray | pd.Index) else []
