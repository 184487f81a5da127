import pytest

from cia_graph.errors import DataWarning, InputError
from cia_graph.io.read import read_network

pytestmark = pytest.mark.filterwarnings("error")

# A crossing at node 2. The link to node 4 runs both ways.
LINKS = """link_id,from_node_id,to_node_id,directed,length,allowed_uses
a,1,2,true,0.5,
b,2,3,true,1,locals
c,2,4,false,2,
"""
PLAIN_LINKS = LINKS.replace("locals", "")
MOVEMENTS = "mvmt_id,node_id,ib_link_id,ob_link_id,allowed_uses,penalty\n"


def banned(network):
    return {"".join(network.edge_ids[turn]) for turn in network.banned_turns}


def test_at_a_node_with_movements_all_other_turns_are_banned(write):
    write("movement.csv", MOVEMENTS + "1,2,a,c,,\n2,2,c,b,,\n3,2,a,b,bus,\n")
    path = write("link.csv", PLAIN_LINKS)
    network = read_network(path)
    assert banned(network) == {"ab", "cc"}
    assert set(network.node_ids[network.head[network.banned_turns[:, 0]]]) == {2}
    assert banned(read_network(path, use="bus")) == {"cc"}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2,2,a,z,,", "1 of 2 listed turns cannot be obeyed"),
        ("2,3,a,b,,", "1 of 2 listed turns cannot be obeyed"),
        ("2,2,a,c,,30", "penalties of 1 movements are not counted"),
    ],
)
def test_what_cannot_be_obeyed_is_counted(write, row, message):
    write("movement.csv", f"{MOVEMENTS}1,2,a,c,,\n{row}\n")
    with pytest.warns(DataWarning, match=message):
        assert banned(read_network(write("link.csv", PLAIN_LINKS))) == {"ab", "cb", "cc"}


def test_groups_of_uses(write):
    write("use_group.csv", 'use_group,uses\nlocals,"slow, bus"\nslow,"walk, bike"\n')
    path = write("link.csv", LINKS)
    assert read_network(path).usable.tolist() == [True, False, True, True]
    assert read_network(path, use="bike").usable is None


def test_the_config_gives_units_for_its_own_folder_only(write):
    write("config.csv", "dataset_name,short_length,long_length,speed\ntown,foot,mile,mph\n")
    speeds = "link_id,speed\na,30\n"
    write("link_performance.csv", speeds)
    path = write("link.csv", PLAIN_LINKS)
    network = read_network(path)
    assert (network.label[0], network.length_unit) == (pytest.approx(60), "mi")
    with pytest.raises(InputError, match="--unit"):
        read_network(path, labels=write("elsewhere/feed.csv", speeds))


@pytest.mark.parametrize(
    ("crs", "place", "geographic"), [("4326", "1,2", True), ("EPSG:25833", "50.5,50.1", False)]
)
def test_the_config_says_whether_coordinates_are_degrees(write, crs, place, geographic):
    write("config.csv", f"dataset_name,crs\ntown,{crs}\n")
    write("node.csv", f"node_id,x_coord,y_coord\n1,{place}\n")
    network = read_network(write("link.csv", PLAIN_LINKS))
    assert network.geographic == geographic
    assert network.crs == "EPSG:" + crs.removeprefix("EPSG:")


@pytest.mark.parametrize(
    ("nodes", "zones", "ends_only"),
    [
        ("node_id,node_type\n1,Centroid\n2,\n", [1], [1]),
        ("node_id,is_centroid\n1,1\n2,0\n", [1], [1]),
        ("node_id,node_type,through\n1,centroid,true\n2,,true\n", [1], []),
        ("node_id,node_type\n1,centroid\n2,centroid\n", [1, 2], []),
        ("node_id,zone_id\n1,7\n2,\n", [1], []),
    ],
)
def test_no_route_cuts_through_a_centroid(write, nodes, zones, ends_only):
    write("node.csv", nodes)
    network = read_network(write("link.csv", PLAIN_LINKS))
    assert network.node_ids[network.zone].tolist() == zones
    assert network.node_ids[~network.through].tolist() == ends_only


def test_cambridge_keeps_cars_off_its_paths(real_data):
    assert read_network(real_data / "gmns" / "cambridge").usable.sum() == 1838 + 47
