import gzip
import json
import sys
import warnings
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod
from shapely import LineString, MultiLineString, Point

from cia_graph.errors import DataWarning, InputError, MissingExtraError
from cia_graph.io import limits
from cia_graph.io.formats.layers import shapes
from cia_graph.io.read import read_network
from cia_graph.io.tables.table import Table
from cia_graph.network.network import Network

pytestmark = pytest.mark.filterwarnings(
    "error::cia_graph.errors.DataWarning",
    "ignore:.*no direction is given",
    "ignore:'crs' was not provided",
)

BEND = [(10.0, 56.0), (10.005, 56.002), (10.01, 56.0)]
STRAIGHT = [(10.02, 56.0), (10.01, 56.0)]
METRES = [Geod(ellps="WGS84").line_length(*zip(*line, strict=True)) for line in (BEND, STRAIGHT)]


def layer(lines=(BEND, STRAIGHT), crs=4326, **columns):
    lines = [LineString(line) if isinstance(line, list) else line for line in lines]
    return gpd.GeoDataFrame(columns, geometry=lines, crs=crs)


def grid(lines, **columns):
    """A layer in metres, on the meridian where UTM is true to scale."""
    frame = layer(lines, 32632, **columns)
    return frame.set_geometry(frame.translate(500_000, 6_000_000))


def save(frame, path):
    if path.suffix == ".zip":
        (folder := path.parent / "unzipped").mkdir()
        frame.to_file(folder / "roads.shp")
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("__MACOSX/._roads.shp", "not a shapefile")
            for file in folder.iterdir():
                archive.write(file, f"../data/{file.name.upper()}")
    elif path.suffix == ".gz":
        path.write_bytes(gzip.compress(save(frame, path.with_suffix("")).read_bytes()))
    elif "parquet" in path.suffix:
        frame.to_parquet(path, geometry_encoding="geoarrow" if "arrow" in path.name else "WKB")
    else:
        frame.to_file(path, **{"SPATIAL_INDEX": "NO"} if path.suffix == ".fgb" else {})
    return path


def ends(network):
    ids = network.node_ids
    return list(zip(ids[network.tail], ids[network.head], strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    "crs", [4326, 3857, 25832, 4230], ids=["degrees", "Mercator", "UTM", "ED50"]
)
@pytest.mark.parametrize(
    "name",
    [
        "a.gpkg",
        "a.gpkg.gz",
        "a.shp",
        "a.zip",
        "a.fgb",
        "a.geojson",
        "a.parquet",
        "arrow.geoparquet",
        "frame",
    ],
)
def test_every_container_and_crs_gives_one_network(tmp_path, name, crs):
    frame = layer(cost=[60, 45]).to_crs(crs)
    with pytest.warns(DataWarning, match="no direction is given on 2 of 2 .* two-way"):
        network = (
            Network.from_frames(frame)
            if name == "frame"
            else read_network(save(frame, tmp_path / name))
        )
    assert ends(network) == [(1, 2), (2, 1), (3, 2), (2, 3)]
    assert network.label.tolist() == [60, 60, 45, 45]
    np.testing.assert_allclose(network.lengths_in_metres(), np.repeat(METRES, 2), rtol=5e-4)
    assert network.geographic == (crs in (4326, 4230))
    assert network.geometry.sizes.tolist() == [3, 3, 2, 2]
    ids, distances = network.nearest_nodes(*STRAIGHT[0])
    assert (ids[0], distances[0]) == (3, pytest.approx(0, abs=0.1))


def test_feet_become_metres_and_speeds_seconds():
    mile = [(1_000_000, 200_000), (1_005_280, 200_000)]
    network = Network.from_frames(layer([mile], 2263, speed_mph=[30]), target="speed_mph")
    assert network.label == pytest.approx(120, rel=1e-4)


def test_with_no_crs_lengths_have_no_unit(tmp_path):
    network = read_network(save(layer([[(0, 0), (300, 400)]], None), tmp_path / "a.shp"))
    assert (network.features["length"][0], network.lengths_in_metres()) == (500, None)


def test_a_table_of_well_known_text(write):
    text = "".join(f'"{LineString(line).wkt}",9\n' for line in (BEND, STRAIGHT))
    network = read_network(write("roads.csv", f"WKT,cost\n{text}"))
    np.testing.assert_allclose(network.lengths_in_metres()[::2], METRES, rtol=1e-6)


@pytest.mark.parametrize(
    ("column", "stored", "expected"),
    [
        ("length", np.multiply(METRES, 1.02e-3), np.multiply(METRES, 1.02)),
        ("length_ft", [10, 20], [3.048, 6.096]),
        ("Shape_Length", np.multiply(METRES, 1.05), METRES),
        ("length", [0.0108, 0.01], METRES),
    ],
    ids=["borne out as km", "with a unit", "by a GIS", "in degrees"],
)
@pytest.mark.parametrize("nodes", [{}, {"source": [1, 3], "target": [2, 2]}])
def test_a_layers_own_lengths(column, stored, expected, nodes):
    network = Network.from_frames(layer(oneway=["yes"] * 2, **{column: stored}, **nodes))
    np.testing.assert_allclose(network.lengths_in_metres(), expected, rtol=1e-6)


def test_a_sketch_between_named_nodes_keeps_its_lengths():
    network = Network.from_frames(layer(source=[1, 3], target=[2, 2], length=[7, 9]))
    assert (network.features["length"].tolist(), network.length_unit) == ([7, 9], None)


@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson"])
def test_node_ids_are_kept_and_lines_turned_to_suit_them(tmp_path, name):
    frame = layer(source=["007", "b"], target=["b", "c"], cost=[1, 2])
    network = read_network(save(frame, tmp_path / name))
    assert ends(network) == [("007", "b"), ("b", "c")]
    np.testing.assert_allclose(network.coordinates, [BEND[0], BEND[2], STRAIGHT[0]])
    np.testing.assert_allclose(network.geometry[1], STRAIGHT[::-1])


def test_ends_that_are_names_of_streets_are_noticed():
    lines = [[(100 * i, 0), (100 * i + 100, 0)] for i in range(8)]
    frame = grid(lines, **{"from": ["High St"] * 8, "to": ["Low St"] * 8})
    with pytest.warns(DataWarning, match="--exclude from"):
        Network.from_frames(frame)
    assert Network.from_frames(frame, exclude="from").n_nodes == 9


def test_a_one_way_column_follows_the_drawing():
    assert ends(Network.from_frames(layer(oneway=["FT", "TF"]))) == [(1, 2), (2, 3)]


def test_ends_meet_within_half_a_metre_and_crossings_do_not():
    lines = [[(0, 0), (100, 0)], [(100.3, 0.2), (200, 0)], [(202, 0), (300, 0)]]
    with pytest.warns(DataWarning, match="3 pieces, of which the largest has 2 of the 4 lines"):
        network = Network.from_frames(grid([*lines, [(50, -50), (50, 50)]]))
    assert ends(network)[::2] == [(1, 2), (2, 3), (4, 5), (6, 7)]


def test_heights_are_dropped(tmp_path):
    frame = layer([[(10, 56, 0), (10.01, 56, 500)], [(10.01, 56, 7), (10.02, 56, 7)]])
    for name in ("a.shp", "a.geojson", "a.parquet"):
        network = read_network(save(frame, tmp_path / name))
        assert (network.n_nodes, network.features["length"][0]) == (3, pytest.approx(METRES[1]))


@pytest.mark.slow
@settings(max_examples=25)
@given(st.permutations(range(5)), st.lists(st.booleans(), min_size=5, max_size=5))
def test_a_multi_lines_parts_join_in_any_order(order, turned):
    parts = [[(100 * i, 0), (100 * i + 100, 0)][:: -1 if turned[i] else 1] for i in order]
    network = Network.from_frames(grid([MultiLineString(parts)], cost=[9], oneway=["yes"]))
    assert (network.label.tolist(), network.features["length"].tolist()) == ([9], [500])
    steps = np.diff(network.geometry[0][:, 0])
    assert ((-steps if turned[order[0]] else steps) >= 0).all()


def test_a_gap_in_a_multi_line_is_not_bridged_nor_its_cost_repeated():
    broken = MultiLineString([[(0, 0), (100, 0)], [(200, 0), (400, 0)]])
    frame = grid([broken, [(100, 0), (200, 0)]], cost=[30, 10], lanes=[2, 1])
    with pytest.warns(DataWarning, match="row 0: its parts do not join"):
        network = Network.from_frames(frame)
    np.testing.assert_array_equal(network.label[::2], [np.nan, np.nan, 10])
    assert network.features[["length", "lanes"]][::2].values.tolist() == [
        [100, 2],
        [200, 2],
        [100, 1],
    ]


def test_what_is_not_a_line_is_counted(tmp_path):
    frame = layer([BEND, Point(10, 56), None, STRAIGHT], cost=[1, 2, 3, 4])
    with pytest.warns(DataWarning, match="feature 2: it is not a line; left out: 2 of 4"):
        assert read_network(save(frame, tmp_path / "a.gpkg")).label.tolist() == [1, 1, 4, 4]
    with pytest.raises(InputError, match="has no lines"):
        read_network(save(frame[1:2], tmp_path / "b.gpkg"))


def test_a_link_with_node_ids_needs_no_line():
    network = Network.from_frames(layer([None, BEND], source=[2, 1], target=[3, 2]))
    np.testing.assert_allclose(network.lengths_in_metres(), [np.nan, METRES[0]])


def test_layers_are_chosen_by_kind_and_then_by_name(tmp_path):
    path = tmp_path / "town.gpkg"
    layer([Point(10, 56)]).to_file(path, layer="stops")
    layer().to_file(path, layer="roads")
    feed = pd.DataFrame({"fid": [2], "seconds": [45]})
    np.testing.assert_array_equal(read_network(path, labels=feed).label[::2], [np.nan, 45])
    layer([BEND]).to_file(path, layer="rivers")
    with pytest.raises(InputError, match="roads, rivers; choose one with --layer"):
        read_network(path)
    with pytest.raises(InputError, match=r"no layer 'rail'; it has stops \(Point\)"):
        read_network(path, layer="rail")
    assert read_network(path, layer="Rivers").n_edges == 2


def test_nodes_in_a_shapefile_beside_the_links(tmp_path):
    save(layer(source=[1, 3], target=[2, 2]), tmp_path / "links.shp")
    points = map(Point, [BEND[0], BEND[2], STRAIGHT[0]])
    save(layer(points, id=[1, 2, 3], zone=[1, 0, 0]), tmp_path / "nodes.shp")
    assert read_network(tmp_path).zone.tolist() == [True, False, False]


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.zip", "a.geojson"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    path = save(layer(), tmp_path / name)
    path.write_bytes(path.read_bytes()[:-30] if name != "a.gpkg" else path.read_bytes()[:9000])
    with pytest.raises(InputError, match=name):
        read_network(path)


def test_a_file_is_not_read_as_what_its_name_denies(tmp_path):
    path = save(layer(), tmp_path / "a.geojson").rename(tmp_path / "a.gpkg")
    with pytest.raises(InputError, match=r"does not start as a \.gpkg"):
        read_network(path)


def test_a_shapefile_without_its_attributes_is_refused(tmp_path):
    save(layer(cost=[1, 2]), tmp_path / "a.shp").with_suffix(".dbf").unlink()
    with pytest.raises(InputError, match=r"a\.dbf is missing"):
        read_network(tmp_path / "a.shp")


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS"])
@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.zip", "a.geojson", "a.parquet"])
def test_the_limits_hold(tmp_path, monkeypatch, name, limit):
    path = save(layer(cost=[1, 2]), tmp_path / name)
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match="limit"):
        read_network(path)


def test_without_the_extra(tmp_path, monkeypatch):
    named = layer(source=[1, 3], target=[2, 2]).to_crs(3857)
    files = {"a.gpkg": layer(), "a.geojson": layer(), "b.geojson": named, "b.parquet": named}
    refused, *plain = (save(frame, tmp_path / name) for name, frame in files.items())
    for module in ("pyogrio", "shapely", "pyproj"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match=r"pip install .*\[gis\]"):
        read_network(refused)
    assert [read_network(path).n_nodes for path in plain] == [3, 3, 3]


POINTS = st.lists(st.tuples(st.floats(-180, 180), st.floats(-90, 90)), min_size=2, max_size=4)
JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=2),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=1), inner),
    max_leaves=8,
)


@settings(max_examples=40)
@given(st.lists(POINTS.map(LineString) | st.lists(POINTS, max_size=3).map(MultiLineString)))
def test_geojson_is_parsed_as_shapely_parses_it(lines):
    table = Table(pd.DataFrame(index=range(len(lines))), "layer")
    parts = shapes.from_geojson([json.loads(shapely.to_geojson(line)) for line in lines], table)
    expected = [(row, part) for row, line in enumerate(lines) for part in shapely.get_parts(line)]
    assert parts.row.tolist() == [row for row, _ in expected]
    for points, (_, part) in zip(parts.lines, expected, strict=True):
        np.testing.assert_allclose(points, part.coords, atol=1e-12)


@pytest.mark.slow
@settings(max_examples=80)
@given(st.sampled_from(["LineString", "MultiLineString"]), JSON | POINTS, JSON)
def test_any_geojson_is_read_or_refused(tmp_path_factory, kind, coordinates, other):
    feature = {"geometry": {"type": kind, "coordinates": coordinates}, "properties": {"a": other}}
    path = tmp_path_factory.getbasetemp() / "any.geojson"
    path.write_text(json.dumps({"features": [feature], "crs": other}))
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            assert np.isfinite(read_network(path).features["length"]).all()
        except InputError as error:
            assert "any.geojson" in str(error)  # noqa: PT017


def test_prague(real_data):
    path = real_data / "layers" / "bubenec.gpkg"
    network = read_network(path)
    assert (network.n_nodes, network.n_edges) == (29, 70)
    on_the_national_grid = gpd.read_file(path, layer="streets").to_crs(5514).length
    np.testing.assert_allclose(network.lengths_in_metres()[::2], on_the_national_grid, rtol=5e-4)
