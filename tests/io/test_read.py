import numpy as np
import pandas as pd
import pytest

from cia_graph.errors import DataWarning, InputError
from cia_graph.io.read import read_network
from cia_graph.network.network import Network

pytestmark = pytest.mark.filterwarnings("error")

LINKS = "link_id,from_node_id,to_node_id,length\n10,1,2,5\n11,2,3,6\n12,3,1,7\n"
PERFORMANCE = """link_id,time_period,volume,travel_time,speed
10,0700_0800,100,1.5,20
12,0700_0800,300,3.5,30
10,0800_0900,50,1.25,25
"""


def test_a_folder_of_edges_and_nodes(write, labels_by_ends):
    write("nodes.csv", "id,x,y\n2,-71.2,42.2\n1,-71.1,42.1\n9,0,0\n")
    network = read_network(write("edges.csv", "source,target,cost\n1,2,4\n2,1,\n").parent)
    assert labels_by_ends(network) == {(1, 2): 4}
    assert network.coordinates.tolist() == [[-71.1, 42.1], [-71.2, 42.2]]
    assert network.geographic


def test_a_plain_node_file_serves_unless_another_network_owns_it(write):
    write("node.csv", "node_id,x_coord,y_coord\n1,5,6\n")
    path = write("road_link.csv", LINKS)
    assert read_network(path).coordinates[0].tolist() == [5, 6]
    write("link.csv", LINKS)
    assert read_network(path).coordinates is None


def test_any_column_names_by_option(write, labels_by_ends):
    path = write("strassen.csv", "von,nach,Dauer,Meter\n1,2,4,100\n")
    with pytest.raises(InputError, match="von, nach, Dauer, Meter; name them with --column"):
        read_network(path)
    network = read_network(
        path, target="dauer", columns={"from": "von", "to": "nach", "length": "Meter"}
    )
    assert labels_by_ends(network) == {(1, 2): 4}
    assert network.features["length"].tolist() == [100]


@pytest.mark.parametrize(
    "text", ["link_id,minutes\n12,3\n10,1\n", "from;to;minutes\n3;1;3,0\n1;2;1,0\n"]
)
def test_labels_in_a_file_of_their_own(write, labels_by_ends, text):
    network = read_network(write("link.csv", LINKS), labels=write("probes.csv", text))
    assert labels_by_ends(network) == {(1, 2): 1, (3, 1): 3}
    assert network.target == "minutes"


@pytest.mark.parametrize(
    ("directed", "n_edges"), [("1", 1), ("TRUE", 1), ("", 1), (" ", 1), ("0", 2), ("false", 2)]
)
def test_gmns_directed(write, directed, n_edges):
    text = f"link_id,from_node_id,to_node_id,directed,dir_flag,cost\n7,2,1,{directed},-1,3\n"
    network = read_network(write("link.csv", text))
    assert network.node_ids[network.tail].tolist() == [2, 1][:n_edges]
    assert network.edge_ids.tolist() == [7] * n_edges
    assert network.label.tolist() == [3] * n_edges


def test_dir_flag_orders_the_geometry_only(write):
    text = 'from_node_id,to_node_id,dir_flag,geometry\n1,2,-1,"LINESTRING (20 21, 5 5, 10 11)"\n'
    network = read_network(write("link.csv", text))
    assert network.node_ids[network.tail].tolist() == [1]
    assert network.coordinates.tolist() == [[10, 11], [20, 21]]


def test_gmns_periods(write, labels_by_ends):
    write("link_performance.csv", PERFORMANCE)
    folder = write("link.csv", LINKS).parent
    for period in (None, "noon"):
        with pytest.raises(InputError, match="0700_0800, 0800_0900"):
            read_network(folder, period=period)
    network = read_network(folder, target="travel_time", period="0700_0800")
    assert labels_by_ends(network) == {(1, 2): 1.5, (3, 1): 3.5}
    assert list(network.features) == ["length"]
    assert labels_by_ends(read_network(folder, target="volume", period="0800_0900")) == {(1, 2): 50}


def test_gmns_demand_is_between_zones_not_nodes(write):
    write("node.csv", "node_id,zone_id,x_coord,y_coord\n1,,0,0\n2,1,0,1\n3,2,1,1\n")
    write("demand.csv", "o_zone_id,d_zone_id,volume\n1,2,30\n")
    network = read_network(write("link.csv", LINKS).parent)
    assert network.node_ids[network.zone].tolist() == [2, 3]
    assert network.node_ids[network.trips.loc[0, ["source", "target"]].astype(int)].tolist() == [
        2,
        3,
    ]


def test_bad_trips_do_not_stop_the_network(write):
    write("trips.csv", "who,when\nme,now\n")
    with pytest.warns(DataWarning, match="going on without trips"):
        network = read_network(write("edges.csv", LINKS).parent)
    assert network.trips is None
    assert np.isnan(network.label).all()


def test_what_is_not_one_network(write, tmp_path):
    with pytest.raises(InputError, match="no file or folder"):
        read_network(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="holds no network"):
        read_network(tmp_path)
    write("north_edges.csv", LINKS)
    write("south_edges.csv", LINKS)
    with pytest.raises(InputError, match=r"several networks; give one of north_edges\.csv"):
        read_network(tmp_path)


@pytest.mark.parametrize(
    ("source", "nodes", "edges", "labelled"),
    [
        ("tntp/Anaheim", 416, 914, True),
        ("tntp/Barcelona", 930, 2522, True),
        ("tntp/Berlin-Friedrichshain", 224, 523, False),
        ("tntp/Braess-Example", 4, 5, False),
        ("tntp/Chicago-Sketch", 933, 2950, True),
        ("tntp/chicago-regional", 12979, 39018, True),
        ("tntp/Hessen-Asymmetric", 4660, 6674, False),
        ("tntp/Munich", 742, 1872, False),
        ("tntp/Philadelphia", 13389, 40003, False),
        ("tntp/SiouxFalls", 24, 76, True),
        ("tntp/SiouxFalls/CSV-data", 24, 76, False),
        ("tntp/Sydney", 33113, 75379, False),
        ("chengdu", 1901, 5941, True),
        ("england", 73, 156, False),
        ("gmns/cambridge", 1693, 2963 + 206, False),
        ("gmns/lima-dtalite", 2232, 6095, True),
        ("osmnx/piedmont.graphml", 353, 948, False),
    ],
)
def test_public_networks_have_their_published_counts(real_data, source, nodes, edges, labelled):
    network = read_network(real_data / source)
    assert (network.n_nodes, network.n_edges) == (nodes, edges)
    assert network.known.sum() == (edges if labelled else 0)


def test_frames_go_by_position_and_are_left_untouched():
    edges = pd.DataFrame({"u": [1, 2, 3], "v": [2, 3, 1], "cost": [5, None, 7]}, index=[9, 9, 0])
    before = edges.copy()
    np.testing.assert_array_equal(Network.from_frames(edges).label, [5, np.nan, 7])
    pd.testing.assert_frame_equal(edges, before)


def test_frames_indexed_as_osmnx_indexes_them():
    edges = pd.DataFrame({"u": [1], "v": [2], "key": [0], "lanes": [["2", "3"]]})
    nodes = pd.DataFrame({"osmid": [2, 1], "x": [3, 1], "y": [4, 2]})
    network = Network.from_frames(edges.set_index(["u", "v", "key"]), nodes.set_index("osmid"))
    assert network.features["lanes"].tolist() == [2.5]
    assert network.coordinates.tolist() == [[1, 2], [3, 4]]


def test_the_wrong_kind_of_object():
    for make in (Network.from_frames, Network.from_networkx, Network.from_pyg):
        with pytest.raises(InputError, match=r"expected|must be"):
            make([(1, 2)])
    with pytest.raises(TypeError, match="'taget'"):
        Network.from_frames(pd.DataFrame({"u": [1], "v": [2]}), taget="cost")


@pytest.mark.parametrize(
    "header",
    ["start_longitude,start_latitude,end_longitude,end_latitude", "lon1,lat1,lon2,lat2"],
)
def test_links_with_the_coordinates_of_their_ends(read, labels_by_ends, header):
    rows = "a,NORTHBOUND,-77,39,-77,39.01,0.9\nb,NORTHBOUND,-77,39.01,-77,39.02,0.8\n"
    network = read(f"tmc,direction,{header},miles\n{rows}", "tmc_code,seconds\na,60\nb,70\n")
    assert labels_by_ends(network) == {(1, 2): 60, (2, 3): 70}
    assert (network.geographic, list(network.features)) == (True, ["length"])
    assert network.lengths_in_metres() == pytest.approx([1448.4, 1287.5], abs=0.1)


@pytest.mark.parametrize("name", ["roads", "edges.parquet", "town/edges.parquet"])
def test_a_network_and_its_labels_as_parquet_datasets(tmp_path, labels_by_ends, name):
    edges = pd.DataFrame({"u": [1, 2], "v": [2, 3], "part": ["a", "b"]})
    edges.to_parquet(tmp_path / name, partition_cols=["part"])
    edges.assign(cost=[5, 6]).to_parquet(tmp_path / "feed", partition_cols=["part"])
    network = read_network(tmp_path / name.partition("/")[0], labels=tmp_path / "feed")
    assert labels_by_ends(network) == {(1, 2): 5, (2, 3): 6}
