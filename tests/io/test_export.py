import csv
import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cia_graph.errors import InputError
from cia_graph.io.export import to_networkx, write_edges, write_routes
from cia_graph.io.read import read_network
from cia_graph.io.records.pairs import read_paths
from cia_graph.network.network import Network

A, B = "=cmd()", "St Gallen"
EDGES = pd.DataFrame({"source": [A, A, B], "estimate": [1.0, 2.5, 3], "upper": [1, np.inf, 3]})
ROUTES = pd.DataFrame(
    {
        "status": ["ok", "ok", "no_route"],
        "nodes": [[A, B], [B], []],
        "upper": [0.1 + 0.2, 0, np.nan],
    }
)


@pytest.fixture
def network():
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from([(A, {"x": 9.1, "y": 47.1}), (B, {"x": 9.4, "y": 47.4})])
    graph.add_edges_from([(A, B, 5, {"cost": 1}), (A, B, 2, {}), (B, A, 0, {"cost": 3})])
    return Network.from_networkx(graph)


def strict_json(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)


def test_networkx_keeps_the_users_keys_and_gains_the_intervals(network):
    graph = to_networkx(network, EDGES)
    assert dict(graph[A][B]) == {
        5: {"edge_id": f"{A}:{B}:5", "cost": 1, "estimate": 1, "upper": 1},
        2: {"edge_id": f"{A}:{B}:2", "estimate": 2.5, "upper": np.inf},
    }
    assert graph.nodes[B]["x"] == 9.4
    assert Network.from_networkx(graph).features.empty


@pytest.mark.parametrize("values", [EDGES[:2], EDGES[::-1]])
def test_values_for_other_edges_are_refused(network, values):
    with pytest.raises(InputError, match="rows of values"):
        to_networkx(network, values)


@pytest.mark.parametrize("name", ["out.csv", "out.geojson"])
def test_written_edges_can_be_read(network, tmp_path, name):
    write_edges(network, EDGES, tmp_path / name)
    back = read_network(tmp_path / name)
    assert back.node_ids[back.tail].tolist() == [A, A, B]
    np.testing.assert_array_equal(back.label, [1, np.nan, 3])


def test_edges_as_json(network, tmp_path):
    write_edges(network, EDGES, tmp_path / "e.json")
    assert [edge["upper"] for edge in strict_json(tmp_path / "e.json")["edges"]] == [1, None, 3]


def test_routes_as_csv_hold_no_formula_and_serve_as_paths(network, tmp_path):
    write_routes(network, ROUTES[:2], tmp_path / "r.csv")
    first = next(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert first["nodes"].startswith("'=")
    assert float(first["upper"]) == 0.1 + 0.2
    assert read_paths(tmp_path / "r.csv") == [[A, B], [B]]


def test_routes_as_geojson(network, tmp_path):
    write_routes(network, ROUTES, tmp_path / "r.geojson")
    there, stay, none = strict_json(tmp_path / "r.geojson")["features"]
    assert there["geometry"] == {"type": "LineString", "coordinates": [[9.1, 47.1], [9.4, 47.4]]}
    assert stay["geometry"]["coordinates"] == [[9.4, 47.4]] * 2
    assert (none["geometry"], none["properties"]["upper"]) == (None, None)


@pytest.mark.parametrize(
    ("change", "name", "message"),
    [
        ({"geographic": False}, "r.geojson", "are projected"),
        ({"coordinates": None}, "r.geojson", "needs coordinates"),
        ({}, "r.shp", "cannot tell the format"),
    ],
)
def test_what_cannot_be_written(network, tmp_path, change, name, message):
    with pytest.raises(InputError, match=message):
        write_routes(replace(network, **change), ROUTES, tmp_path / name)
    assert not (tmp_path / name).exists()
