import pandas as pd
import pytest

from cia_graph.errors import InputError
from cia_graph.io.records.pairs import read_pairs, read_places


@pytest.mark.parametrize(
    "content",
    [
        "source,target\n1,2\n30,4\n",
        "1,2\n30,4\n",
        "1 2\n30 4\n",
        "Trips to price\nTo;From;Note\n2;1;x\n\n4;30;y\n".encode("utf-16"),
        "origin,destination,weight\n1,2,\n30.0,4.0,\n",
    ],
)
def test_pairs(write, content):
    pairs = read_pairs(write("p.csv", content))
    assert pairs.to_dict("list") == {"source": [1, 30], "target": [2, 4]}


def test_one_bad_pair_leaves_the_others_as_they_are(write):
    pairs = read_pairs(write("p.csv", "source,target\n1,2\noops,\n007,3\n"))
    assert pairs.to_numpy().tolist() == [[1, 2], ["oops", ""], ["007", 3]]


@pytest.mark.parametrize(
    ("name", "text"),
    [("p.csv", "o;d;trips\n1;2;2,5\n"), ("p.tntp", "Origin 1\n 1 : 0; 2 : 2.5;\n")],
)
def test_pairs_with_demand(write, name, text):
    assert read_pairs(write(name, text)).to_numpy().tolist() == [[1, 2, 2.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Bern,Thun\nThun,Chur\n", "needs the columns source and target"),
        ("A,B\nB,C\n", "is A,B a pair"),
        ("source,target\n", "holds no pair"),
        ("source,target,weight\n1,2,-3\n", "row 2: weight is '-3'"),
    ],
)
def test_bad_pairs(write, text, message):
    with pytest.raises(InputError, match=message):
        read_pairs(write("p.csv", text))


def test_points_and_times_under_their_other_names(write):
    text = "start_lat,start_lon,end_lat,end_lon,Arrive by\n"
    text += "41.1,-8.6,41.2,-8.5,2024-03-25 09:00+01:00\n"
    assert read_pairs(write("p.csv", text)).iloc[0].to_dict() == {
        **{"origin_x": -8.6, "origin_y": 41.1, "destination_x": -8.5, "destination_y": 41.2},
        "arrive_by": pd.Timestamp("2024-03-25 08:00Z"),
    }


def test_a_bad_departure_is_named_and_a_time_that_is_a_cost_is_not_one(write):
    path = write("p.csv", "source,target,depart\n1,2,2024-03-25 08:00\n1,2,dawn\n")
    with pytest.raises(InputError, match="row 3: depart is 'dawn'"):
        read_pairs(path)
    assert list(read_pairs(path, timed=False)) == ["source", "target"]
    assert list(read_pairs(write("p.csv", "source,target,time\n1,2,675\n"))) == ["source", "target"]


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("7\n12\n", [7, 12]),
        ("name,node\nDepot,A\nShop,007\n", ["A", "007"]),
        ("id,lat,lon\n1,41.1,-8.6\n", [(-8.6, 41.1)]),
        ("-8.6,41.1\n", [(-8.6, 41.1)]),
    ],
)
def test_places(write, text, places):
    assert read_places(write("p.csv", text)) == places


def test_a_first_place_is_not_lost_as_a_header(write):
    with pytest.raises(InputError, match="is Depot a node"):
        read_places(write("p.csv", "Depot\nShop\n"))


def test_long_ids_under_pickup_are_not_times(write):
    pairs = read_pairs(write("pairs.csv", "pickup,dropoff\n1710317700,1710317701\n"))
    assert pairs.to_dict("list") == {"source": [1710317700], "target": [1710317701]}
