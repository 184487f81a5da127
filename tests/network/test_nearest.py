from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod, Transformer

from cia_graph.errors import InputError
from cia_graph.io.read import read_network
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.nearest import snap, why_far
from cia_graph.network.network import Network

RING = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1)]


def street(edges, **changes):
    """Node n lies n thousandths of a degree, or 62 m, east of 10°E on 56°N."""
    ids = np.unique(edges)
    nodes = pd.DataFrame({"id": ids, "lon": 10 + ids / 1000, "lat": 56.0})
    network = Network.from_frames(pd.DataFrame(edges, columns=["source", "target"]), nodes)
    return replace(network, **changes)


def nearest(network, node, end):
    return network.node_ids[snap(network, 10 + node / 1000, 56, end=end)[0][0]]


@pytest.mark.parametrize("n_nodes", [3, 61])
def test_a_point_goes_to_the_nearer_end_of_the_road_that_shapely_finds_nearest(n_nodes):
    rng = np.random.default_rng(0)
    places, bends, points = (rng.uniform(0, 1000, (n, 2)) for n in (n_nodes, n_nodes, 200))
    ends = np.column_stack([np.arange(n_nodes), np.roll(np.arange(n_nodes), 1)])
    lines = np.stack([places[ends[:, 0]], bends, places[ends[:, 1]]], axis=1)
    ring = pd.DataFrame(ends, columns=["source", "target"])
    network = Network.from_frames(ring, pd.DataFrame(places, columns=["x", "y"]).reset_index())
    ids, distances = replace(network, geometry=EdgeLines.of(lines)).nearest_nodes(*points.T)

    off_road = shapely.distance(shapely.points(points)[:, None], shapely.linestrings(lines))
    clear = np.diff(np.sort(off_road)[:, :2])[:, 0] > 1.5
    candidates = ends[off_road.argmin(axis=1)]
    apart = np.linalg.norm(places[candidates] - points[:, None], axis=2)
    assert clear.sum() > 80
    assert (ids == candidates[np.arange(200), apart.argmin(axis=1)])[clear].all()
    np.testing.assert_allclose(distances[clear], apart.min(axis=1)[clear])


def test_a_node_in_a_tunnel_is_passed_over_and_distances_are_over_the_ground():
    places = {1: (20, 70), 2: (20.02, 70), 3: (20.011, 70.0002), 4: (20.011, 70.01)}
    nodes = pd.DataFrame([(node, *xy) for node, xy in places.items()], columns=["id", "lon", "lat"])
    edges = pd.DataFrame({"source": [1, 2, 4], "target": [2, 4, 3], "directed": False})
    ids, distances = Network.from_frames(edges, nodes).nearest_nodes([20.011] * 2, [70, 70.0002])
    assert ids.tolist() == [2, 3]
    assert distances[0] == pytest.approx(Geod(a=6_371_009, f=0).inv(20.011, 70, 20.02, 70)[2])


def test_dead_ends_serve_one_way_and_islands_not_at_all():
    network = street([*RING, (6, 7), (0, 1), (9, 10)])
    assert [nearest(network, node, "source") for node in (0, 7, 9)] == [0, 6, 6]
    assert [nearest(network, node, "target") for node in (0, 7, 10)] == [1, 7, 7]
    assert [nearest(network, node, "both") for node in (0, 7)] == [1, 6]


def test_a_node_on_a_footpath_is_passed_over():
    network = street([*RING, (6, 7), (7, 6)])
    assert nearest(network, 7, "both") == 7
    assert nearest(replace(network, usable=np.arange(8) < 6), 7, "both") == 6


def test_a_zone_is_an_end_but_leads_nowhere():
    network = street([*RING, (6, 7), (7, 6), (7, 8), (8, 7)], through=np.arange(1, 9) != 7)
    assert nearest(network, 8, "both") == 7


def test_a_second_district_keeps_its_own_nodes():
    assert nearest(street([*RING, (8, 9), (9, 10), (10, 8)]), 9, "both") == 9


def test_a_network_with_no_round_trip():
    network = street([(1, 2), (2, 3)])
    assert (nearest(network, 1, "source"), nearest(network, 3, "target")) == (1, 3)
    assert (nearest(network, 3, "source"), nearest(network, 3, "both")) == (2, 3)


def test_a_point_halfway_along_a_motorway_is_near():
    network = street([*RING, (6, 300), (300, 6)])
    assert snap(network, [10.17, 9.95], [56, 56])[0].tolist() == [6, -1]


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ((56, 10.002), "latitude and longitude look swapped, so try 10.002,56"),
        ((10.001, 56.1), r"11\.1 km from the nearest usable node of network; the network lies"),
        ((560_000, 6_200_000), "not a longitude and a latitude"),
        ((np.nan, 56), "not two finite numbers"),
    ],
)
def test_a_far_point_is_refused_with_the_cause(point, message):
    with pytest.raises(InputError, match=message):
        street(RING).nearest_nodes(*point)


def test_what_cannot_be_snapped():
    with pytest.raises(InputError, match="no coordinates"):
        street(RING, coordinates=None).nearest_nodes(10, 56)
    with pytest.raises(InputError, match="as many"):
        street(RING).nearest_nodes([10, 10], [56])


def test_a_projected_network_takes_degrees_or_its_own_coordinates():
    project = Transformer.from_crs(4326, 3857, always_xy=True).transform
    network = street(RING)
    places = np.column_stack(project(*network.coordinates.T))
    network = replace(network, coordinates=places, geographic=False, crs="EPSG:3857")
    x, y = project(10.003, 56.001)
    ids, distances = network.nearest_nodes([10.003, x], [56.001, y])
    assert ids.tolist() == [3, 3]
    assert distances == pytest.approx(111.2, abs=0.1)  # Mercator's own metres would be 199.
    assert "swapped" in why_far(network, 56.001, 10.003)


def test_nearly_every_taxi_trip_snaps_to_ends_that_are_joined(real_data):
    network = read_network(real_data / "manhattan-taxis")
    trips = pd.read_csv(real_data / "manhattan-taxis" / "journeys.csv.gz")
    sources = snap(network, trips["origin_x"], trips["origin_y"], end="source")[0]
    targets = snap(network, trips["destination_x"], trips["destination_y"], end="target")[0]
    assert ((sources >= 0) & (targets >= 0)).mean() >= 0.98
    graph = nx.DiGraph(zip(network.tail, network.head, strict=True))
    assert set(targets[targets >= 0]) <= nx.descendants(graph, sources[0]) | {sources[0]}
