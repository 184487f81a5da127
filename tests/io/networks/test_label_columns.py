import numpy as np
import pytest

from cia_graph.errors import DataWarning, InputError
from cia_graph.io.read import read_network

pytestmark = pytest.mark.filterwarnings("error")

LINKS = "link_id,from,to,length_m\n1,1,2,100\n2,2,3,200\n"


@pytest.mark.parametrize(
    ("feed", "label"),
    [
        ("from,to,Fahrzeit,Remarks\n1,2,40,wet road\n2,3,50,\n", [40, 50]),
        ("from,to,Bemerkung,Fahrzeit\n1,2,,40\n2,3,,50\n", [40, 50]),
        ("link_id,sensor_id,date,obs\n1,77,2024-03-01,40\n2,78,2024-03-01,50\n", [40, 50]),
        ("link_id,samples,seconds\n1,7,40\n2,9,50\n", [40, 50]),
        ("link_id,time,samples\n1,0:00:40,7\n2,0:00:50,9\n", [40, 50]),
        ("link_id,time,speed_kph\n1,08:00:00,36\n2,08:00:00,72\n", [10, 10]),
        ("link_id,hour,speed_kph_mean,speed_kph_stddev\n1,8,36,5\n2,8,72,4\n", [10, 10]),
    ],
)
def test_the_one_measurement_in_a_file_of_labels(read, feed, label):
    assert read(LINKS, feed).label.tolist() == label


def test_two_measurements_need_a_choice(read):
    with pytest.raises(InputError, match="choose one with --target"):
        read(LINKS, "link_id,am,pm,Remarks\n1,40,50,wet\n")


@pytest.mark.parametrize("other", ["flows.csv", "labels.csv", "link_performance.csv"])
def test_the_edge_tables_own_label_wins(write, other):
    found = write(other, "source,target,cost\n1,2,700\n")
    folder = write("edges.csv", "source,target,cost\n1,2,10\n").parent
    with pytest.warns(DataWarning, match=f"edges.csv has its own label, cost, so .*{other} is not"):
        assert read_network(folder).label.tolist() == [10]
    assert read_network(folder, labels=found).label.tolist() == [700]


def test_the_other_table_serves_where_the_edges_have_nothing(write):
    write("flows.csv", "source,target,volume,travel_time\n1,2,700,3\n")
    assert read_network(write("edges.csv", "source,target,cost\n1,2,0\n")).label.tolist() == [3]
    edges = write("edges.csv", "source,target,cost\n1,2,10\n")
    assert read_network(edges, target="volume").label.tolist() == [700]
    assert read_network(edges, target="cost").label.tolist() == [10]


@pytest.mark.parametrize(("ids", "count"), [((501, 502), 2), ((2, 1), 2), ((1, 502), 1)])
def test_ids_from_an_older_map(read, ids, count):
    with pytest.warns(DataWarning, match=f"older map.*by their ends alone: {count}"):
        network = read(LINKS, "link_id,from,to,seconds\n{},1,2,40\n{},2,3,50\n".format(*ids))
    assert network.label.tolist() == [40, 50]


def test_an_old_id_never_displaces_one_that_fits(read):
    with pytest.warns(DataWarning, match="row 2 matches no edge"):
        network = read(LINKS, "link_id,from,to,seconds\n501,1,2,99\n1,1,2,40\n")
    np.testing.assert_array_equal(network.label, [40, np.nan])
