"""What is written and drawn follows the real lines."""

import json
import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
from shapely import LineString

from cia_graph import RoutePlanner, generate_journeys, generate_readings
from cia_graph.errors import InputError
from cia_graph.io.export import to_networkx, write_edges, write_routes
from cia_graph.io.read import read_network
from cia_graph.network.network import Network
from cia_graph.plotting import write_map
from cia_graph.plotting.canvas import edge_curves

pytestmark = pytest.mark.filterwarnings("ignore::cia_graph.errors.CoverageWarning")

# Two roads join nodes 1 and 2, of which the southern is cheaper. The third is drawn towards 2.
NORTH = [(10.0, 56.0), (10.005, 56.002), (10.01, 56.0)]
SOUTH = [(10.0, 56.0), (10.005, 55.997), (10.01, 56.0)]
EAST = [(10.02, 56.0), (10.015, 56.001), (10.01, 56.0)]


@pytest.fixture(scope="module")
def planner():
    columns = {"cost": [60, 50, 45], "oneway": "no"}
    layer = gpd.GeoDataFrame(
        columns, geometry=list(map(LineString, [NORTH, SOUTH, EAST])), crs=4326
    )
    return RoutePlanner(model="constant").fit(Network.from_frames(layer.to_crs(25832)))


@pytest.mark.parametrize("name", ["routes.geojson", "routes.gpkg"])
def test_a_route_follows_its_own_edges(planner, tmp_path, name):
    routes = planner.routes([(1, 3), (3, 1), (2, 2), (1, 99)])
    write_routes(planner.network, routes, tmp_path / name)
    written = gpd.read_file(tmp_path / name)
    assert written.crs.to_epsg() == (4326 if name.endswith("json") else 25832)
    there, back, stay, nowhere = written.to_crs(4326).geometry
    np.testing.assert_allclose(there.coords, SOUTH + EAST[1::-1], atol=1e-9, rtol=0)
    np.testing.assert_array_equal(back.coords, there.coords[::-1])
    assert (stay.length, nowhere) == (0, None)


def test_edges_as_geojson_are_in_degrees(planner, tmp_path):
    write_edges(planner.network, None, tmp_path / "edges.geojson")
    features = json.loads((tmp_path / "edges.geojson").read_text())["features"]
    lines = [feature["geometry"]["coordinates"] for feature in features]
    np.testing.assert_allclose(lines[:2], [NORTH, NORTH[::-1]], atol=1e-9, rtol=0)


def test_a_geopackage_holds_the_intervals_and_reads_back(planner, tmp_path):
    network, path = planner.network, tmp_path / "edges.gpkg"
    path.write_text("an older file")
    write_edges(network, planner.edges().assign(upper=[np.inf, 2, 3, 4, 5, 6], Upper=7), path)
    written = gpd.read_file(path, layer="edges")
    np.testing.assert_array_equal(written["upper"], [np.nan, 2, 3, 4, 5, 6])
    assert (written["Upper_"] == 7).all()
    back = read_network(path)
    for field in ("tail", "head", "label", "coordinates", "edge_ids"):
        np.testing.assert_array_equal(getattr(back, field), getattr(network, field))
    assert list(tmp_path.iterdir()) == [path]


def test_a_geopackage_that_fails_leaves_the_old_file(planner, tmp_path, monkeypatch):
    write = pyogrio.raw.write

    def fail(*arguments, **options):
        write(*arguments, **options)
        raise pyogrio.errors.DataLayerError("the disk is full")

    monkeypatch.setattr(pyogrio.raw, "write", fail)
    (path := tmp_path / "edges.gpkg").write_text("an older file")
    with pytest.raises(InputError, match="the disk is full"):
        write_edges(planner.network, None, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["an older file"]


def test_the_two_directions_of_a_bend_are_drawn_apart(planner):
    network = planner.network
    east, west = list(edge_curves(network, network.coordinates))[:2]
    assert (east[:, 1] < network.geometry[0][:, 1]).all()
    np.testing.assert_allclose((east + west[::-1]) / 2, network.geometry[0])


def test_the_map_of_a_projected_layer_has_its_bends_in_web_mercator(planner, tmp_path):
    write_map(planner, planner.routes([(1, 3)]), tmp_path / "map.html")
    page = (tmp_path / "map.html").read_text()
    drawn = json.loads(re.findall(r'\["xs", ?(\[\[.*?\]\])\]', page)[-1])
    expected = gpd.GeoSeries([LineString(SOUTH + EAST[1::-1])], crs=4326).to_crs(3857)
    np.testing.assert_allclose(drawn, [expected[0].xy[0]], atol=0.01, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("evidence", ["observations", "journeys"])
def test_a_timed_planner_is_written_for_its_departure(town, tmp_path, evidence):
    if evidence == "observations":
        records, model = generate_readings(town, days=8, every=120), "constant"
    else:
        records, model = generate_journeys(town, 1500, days=8), "ridge"
    bare = town.hide(town.known)
    planner = RoutePlanner(model=model, random_state=0).fit(bare, **{evidence: records})
    depart = records["time"].max().normalize() + pd.Timedelta("8h")
    edges, routes = planner.edges(depart=depart), planner.routes([(1, 50)], depart=depart)

    write_edges(bare, edges, tmp_path / "edges.gpkg")
    written = gpd.read_file(tmp_path / "edges.gpkg")
    np.testing.assert_array_equal(written["estimate"], edges["estimate"])
    assert bare.target not in written
    graph = to_networkx(bare, edges)
    assert graph.size("upper") == pytest.approx(edges["upper"].sum())
    write_map(planner, routes, tmp_path / "map.html")
    page = (tmp_path / "map.html").read_text()
    assert f"Edges are costed at {depart}" in page
    assert repr(float(edges["estimate"][0])) in page
    assert edges["estimate"][0] != planner.edges()["estimate"][0]
