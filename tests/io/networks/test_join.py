"""Labels and readings name their links in the same ways, so each case is read as both."""

import numpy as np
import pytest

from cia_graph import DataWarning, InputError, read_journeys, read_observations

pytestmark = pytest.mark.filterwarnings("error")

# Link 101 runs both ways, 102 as it is drawn, and 103 against that.
STREETS = "link_id,from,to,dir_travel\n101,1,2,B\n102,2,3,F\n103,1,3,T\n"


@pytest.fixture(params=["labels", "readings"])
def costs(request, read, write, labels_by_ends):
    """Gives the cost that a feed puts on each edge, under the edge's ends."""

    def costs(feed, edges=STREETS):
        if request.param == "labels":
            return labels_by_ends(read(edges, feed.replace(" ", "\n")))
        header, *rows = feed.split()
        text = "\n".join([f"{header},time", *(f"{row},2024-03-04 08:00" for row in rows)])
        readings = read_observations(write("feed.csv", text), network := read(edges))
        ends = (network.node_ids[nodes[readings.edge]] for nodes in (network.tail, network.head))
        found = dict(zip(zip(*ends, strict=True), readings.cost, strict=True))
        assert len(found) == len(readings)
        return found

    return costs


@pytest.mark.slow
@pytest.mark.parametrize(
    "feed",
    [
        "link_id,dir_travel,cost 101,F,10 101,T,20 103,T,30",
        "link,travel_direction,cost 101,+,10 101,-,20 103,-,30",
        "link_id,Direction,cost 101,From,10 101,To,20 103,To,30",
        "link_id,reversed,cost 101,0,10 101,1,20 103,1,30",
        "link_id,is_forward,cost 101,true,10 101,false,20 103,false,30",
        "link_dir,cost 101F,10 101T,20 103T,30",
        "link_id,cost 101_AB,10 101_BA,20 103_BA,30",
        "link_id,cost 101,10 -101,20 -103,30",
        "link_id,ref_in_id,nref_in_id,dir_travel,cost 101,1,2,F,10 101,1,2,T,20 103,1,3,T,30",
        "from,to,direction,cost 1,2,F,10 2,1,T,20 3,1,T,30",
        "pickup,dropoff,cost 1,2,10 2,1,20 3,1,30",
    ],
)
def test_each_direction_gets_its_own(costs, feed):
    assert costs(feed) == {(1, 2): 10, (2, 1): 20, (3, 1): 30}


def test_one_direction_does_not_speak_for_the_other(costs):
    assert costs("link_id,dir,cost 101,T,20") == {(2, 1): 20}
    assert costs("link_id,cost 101,20") == {(1, 2): 20, (2, 1): 20}


def test_a_direction_that_a_link_lacks_is_left_out(costs):
    with pytest.warns(DataWarning, match="row 2"):
        assert costs("link_id,dir,cost 103,F,10 103,T,20") == {(3, 1): 20}


def test_a_network_that_lists_each_direction(costs):
    feed = "link_id,dir,cost 101,F,10 101,T,20"
    for edges in (
        "link_id,from,to,dir\n101,2,1,T\n101,1,2,F\n",
        "id,from,to\n101F,1,2\n101T,2,1\n",
    ):
        assert costs(feed, edges) == {(1, 2): 10, (2, 1): 20}


@pytest.mark.parametrize("rows", ["101,NB,10", "102,NB,10 102,SB,20", "101,0,10 101,1,20"])
def test_directions_that_are_not_understood_are_not_pooled(costs, rows):
    with pytest.raises(InputError, match="does not say which way"):
        costs(f"link_id,direction,cost {rows}")


@pytest.mark.parametrize(
    ("edge_header", "feeds"), [("tmc", "tmc_code"), ("XDSegID", "xd_id"), ("way_id", "way_id")]
)
def test_a_name_for_ids_is_known_to_every_reader(costs, edge_header, feeds):
    edges = f"{edge_header},from,to\n110+01,1,2\n110P01,2,3\n"
    assert costs(f"id,{feeds},cost 1,110P01,60", edges) == {(2, 3): 60}


@pytest.mark.parametrize("feed", ["link_id,speed,unit 7,36,km/h", "link_id,value,units 7,10,m/s"])
def test_a_unit_in_a_column(costs, feed):
    edges = "link_id,from,to,length,length_unit\n7,1,2,1,km\n8,2,3,2,km\n"
    assert costs(feed, edges) == {(1, 2): pytest.approx(100)}
    with pytest.raises(InputError, match=r"mixes .*mph"):
        costs(f"{feed} 8,30,mph", edges)


@pytest.mark.parametrize(
    ("column", "cells", "looks"),
    [
        ("lane_dir", "1 1", "gives a direction"),
        ("Richtung", "F T", "gives a direction"),
        ("side", "NB SB", "gives a direction"),
        ("vehicle_type", "car truck", "tells vehicles apart"),
    ],
)
def test_a_column_that_is_passed_over_is_reported(costs, column, cells, looks):
    with pytest.warns(DataWarning, match=f"{column} looks as if it {looks}"):
        costs("link_id,{},cost 101,{},10 102,{},20".format(column, *cells.split()))


@pytest.mark.parametrize("column", ["cost", "Avg_mph", "seconds"])
def test_an_empty_cost_column_is_called_empty(costs, column):
    with pytest.raises(InputError, match=f"{column} is empty"):
        costs(f"link_id,{column},remarks 101,,wet 102,,")


def test_a_path_of_ids_with_directions(read, write):
    trips = write(
        "driven.csv", "time,cost,edges\n2024-03-04 08:00,9,101T\n2024-03-04 09:00,9,101F 102F\n"
    )
    journeys = read_journeys(trips, network := read(STREETS))
    np.testing.assert_array_equal(network.node_ids[journeys.sources], [2, 1])
    np.testing.assert_array_equal(network.node_ids[journeys.targets], [1, 3])
