import pytest

from cia_graph import read_network
from cia_graph.io.networks.access import CLOSED, DESTINATION, OPEN, way_access

NODES = "".join(f'<node id="{n}" lon="10.0{n}" lat="56"/>' for n in (1, 2, 3))


@pytest.mark.parametrize(
    ("tags", "level"),
    [
        ({"maxheight": "1.5"}, CLOSED),
        ({"maxheight": "2"}, OPEN),
        ({"maxwidth": "1.9 m"}, CLOSED),
        ({"maxweight": "1500 kg"}, CLOSED),
        ({"highway": "piste"}, CLOSED),
        ({"highway": "track", "access": "yes"}, OPEN),
        ({"construction": "yes"}, CLOSED),
        ({"construction": "widening"}, OPEN),
        ({"access": "share_taxi"}, CLOSED),
        ({"access": "delivery"}, DESTINATION),
        ({"hov:lanes": "designated|designated"}, CLOSED),
        ({"hov:lanes": "designated|"}, OPEN),
    ],
)
def test_a_car_goes_where_osrms_does(tags, level):
    assert way_access({"highway": "primary"} | tags, "car") == level


@pytest.mark.parametrize(
    "packed",
    [
        '"""access""=>""private"",""lanes""=>""2"""',
        '"{""lanes"": ""2"", ""access"": ""private""}"',
        "\"{'access': 'private'}\"",
        "lanes=2;access=private",
    ],
)
def test_packed_tags_are_obeyed(read, packed):
    network = read(f"from,to,highway,other_tags\n1,2,primary,{packed}\n2,3,primary,\n")
    assert network.usable.tolist() == [False, True]


def test_visum_closes_a_direction_by_a_blank(read):
    network = read('FROMNODENO,TONODENO,TSYSSET,R_TSYSSET\n1,2,"CAR,HGV",\n2,3,BUS,PKW\n')
    assert network.usable.tolist() == [True, False, False, True]


@pytest.fixture
def extract(write):
    pytest.importorskip("osmium", reason="needs the osm extra")

    def read(marks, tags, labels=None, **options):
        tags = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        ways = '<way id="10"><nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/></way>'
        ways += f'<way id="11" {marks}><nd ref="2"/><nd ref="3"/>{tags}</way>'
        file = write("map.osm", f'<osm version="0.6">{NODES}{ways}</osm>')
        return read_network(file, labels=labels and write("feed.csv", labels), **options)

    return read


def test_a_deleted_way_and_a_passenger_ferry_are_left_out(extract):
    assert extract('action="modify"', {"highway": "primary"}).n_edges == 4
    assert extract("action='delete'", {"highway": "primary"}).n_edges == 2
    assert extract("", {"route": "ferry", "foot": "yes"}).n_edges == 2


def test_a_car_ferry_takes_its_duration(extract):
    ferry = {"route": "ferry", "motorcar": "yes", "duration": "00:15"}
    assert extract("", ferry, "way_id,minutes\n10,1\n").label == pytest.approx([1, 1, 15, 15])


def test_a_speed_of_zero_in_a_traffic_file_closes_the_segment(extract):
    network = extract("", {"highway": "primary"}, "1,2,0\n2,3,30\n", unit="km/h")
    assert network.usable.tolist() == [False, True, True, True]
