import numpy as np
import pandas as pd
import pytest

from cia_graph import Network, read_network
from cia_graph.errors import DataWarning, InputError
from cia_graph.io.records.journeys import read_journeys

pytestmark = pytest.mark.filterwarnings("error")


def trips(n=100, **where):
    cost = np.random.default_rng(0).uniform(200, 400, n).round()
    times = pd.date_range("2024-03-04", periods=n, freq="h")
    return pd.DataFrame({"time": times, "cost": cost}).assign(**where or {"edges": "10 20 30"})


def visits(found, roads, row=0):
    path = found.paths[row]
    return roads.node_ids[[roads.tail[path[0]], *roads.head[path]]].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "time,cost,edges\n2024-03-25 23:58,300,10 20 30\n",
        'Departure,Duration (s),Links\n25/03/2024 23:58,300,"[10, 20, 30]"\n',
        "start_time,end_time,fare,nodes\n2024-03-25 23:58,2024-03-26 00:03,9.5,1 2 2 3 4\n",
        "date,start_time,end_time,path\n2024-03-25,23:58,00:03,10;20;30\n",
        "start,end,route\n2024-03-25 23:58+01:00,2024-03-26 00:03+01:00,1 -> 2 -> 3 -> 4\n",
        "time,travel_time,origin,destination\n2024-03-25 23:58,00:05:00,1,4\n",
        "time,speed_kph,edges\n2024-03-25 23:58,30,10 20 30\n",
        "time,cost,origin_x,origin_y,destination_x,destination_y\n"
        "2024-03-25 23:58,300,10,56,10,56.004\n",
        "pickup_datetime,dropoff_datetime,pickup_latitude,pickup_longitude,dropoff_latitude,"
        "dropoff_longitude\n2024-03-25 23:58,2024-03-26 00:03,56.0001,10,56.005,10.001\n",
    ],
)
def test_every_layout_gives_the_same_journey(write, roads, text):
    found = read_journeys(write("j.csv", text), roads)
    assert found.time.astype(str).tolist() == ["2024-03-25T23:58:00"]
    assert found.cost == pytest.approx([300])
    assert roads.node_ids[[*found.sources, *found.targets]].tolist() == [1, 4]
    assert found.paths is None or visits(found, roads) == [1, 2, 3, 4]


def test_a_shared_id_is_the_direction_that_continues_the_path(roads):
    paths = [[20, 30], [10, 20, 20, 20, 30, 41, 10], [20, 20, 30], [20]]
    found = read_journeys(trips(4, edges=paths), roads)
    assert [visits(found, roads, row) for row in range(4)] == [
        [2, 3, 4],
        [1, 2, 3, 2, 3, 4, 1, 2],
        [3, 2, 3, 4],
        [2, 3],
    ]
    assert visits(read_journeys(trips(1, edges="20", source=3, target=2), roads), roads) == [3, 2]


def test_between_parallel_edges_nodes_take_the_shortest(roads):
    assert roads.edge_ids[read_journeys(trips(1, nodes="4 1"), roads).paths[0]].tolist() == [41]


def test_a_path_that_could_be_edges_or_nodes_is_not_guessed():
    line = Network.from_frames(pd.DataFrame({"id": [1, 2, 3], "u": [1, 2, 3], "v": [2, 3, 4]}))
    with pytest.raises(InputError, match="--column edges=path"):
        read_journeys(trips(path="1 2 3"), line)
    assert read_journeys(trips(path="1 2 3"), line, columns={"nodes": "path"}).targets[0] == 2


POINTS = {"origin_x": 10.0, "origin_y": 56.0, "destination_x": 10.016, "destination_y": 56.005}


@pytest.mark.parametrize(
    ("where", "change", "message"),
    [
        ({}, {"edges": "10 30"}, "breaks at step 2: edge 30 does not follow 10"),
        ({}, {"edges": "10 77 30"}, "edge 77 is not in the network"),
        ({}, {"edges": ""}, "has no edge"),
        ({"nodes": "1 2 3"}, {"nodes": "1 2 4"}, "step 2: no edge leads from 2 to 4"),
        ({"source": 1, "target": 3}, {"target": 9}, "target is '9', which is not a node"),
        (POINTS, {"destination_x": 11.0}, "km from the nearest"),
        (POINTS, {"origin_x": 56.0, "origin_y": 10.0}, "latitude and longitude look swapped"),
        ({}, {"cost": 0.0}, "cost is '0.0'"),
        ({}, {"cost": 86_400.0}, "is 86400.*lasting a day"),
        ({}, {"cost": 9999.0}, "is 9999.*as markers"),
        ({}, {"cost": 1.0}, "under 1/20 of the usual"),
    ],
)
def test_a_few_bad_rows_are_counted_and_many_are_an_error(roads, where, change, message):
    frame = trips(**where)
    frame.loc[[5, 50], list(change)] = list(change.values())
    with pytest.warns(DataWarning, match=f"row 5: .*{message}.*2 of 100 rows"):
        assert read_journeys(frame, roads).cost.tolist() == frame["cost"].drop([5, 50]).tolist()
    frame.loc[70:, list(change)] = list(change.values())
    with pytest.raises(InputError, match="32 cannot be used"):
        read_journeys(frame, roads)


def test_slow_trips_round_trips_and_long_hauls_are_kept(roads):
    frame = trips(source=1, target=3)
    frame.loc[5, "cost"], frame.loc[6, "target"] = 4000, 1
    assert len(read_journeys(frame, roads)) == 100
    with pytest.warns(DataWarning, match="implies a typical speed of 0.113 km/h"):
        assert len(read_journeys(trips().eval("cost = cost * 250"), roads, unit="s")) == 100


def test_an_arrival_before_the_departure_is_set_aside(roads):
    frame = trips().assign(arrival=lambda f: f["time"] + pd.to_timedelta(f.pop("cost"), unit="s"))
    frame.loc[5, "arrival"] = frame.loc[5, "time"] - pd.Timedelta("2min")
    with pytest.warns(DataWarning, match="row 5: the arrival is 120 s before the departure"):
        found = read_journeys(frame, roads)
    assert (len(found), found.unit) == (99, "s")
    frame.loc[6, "arrival"] = pd.NaT
    with pytest.warns(DataWarning, match="before they leave: 1 of 100"):
        assert set(read_journeys(frame.assign(cost=5), roads).cost) == {5}


@pytest.mark.parametrize(
    ("time", "arrival", "timezone"),
    [
        ("2024-10-27 02:55", "2024-10-27 02:05", None),
        ("2024-10-27 02:55", "2024-10-27 02:05", "CET"),
        ("2024-10-27 02:55+02:00", "2024-10-27 02:05+01:00", None),
        ("2024-10-27 02:55", "2024-10-27 03:05", "CET"),
        ("2024-03-31 01:55", "2024-03-31 03:05", "CET"),
    ],
)
def test_a_journey_across_a_change_of_the_clocks_keeps_its_duration(roads, time, arrival, timezone):
    frame = pd.DataFrame({"time": [time], "arrival": arrival, "edges": "10"})
    assert read_journeys(frame, roads, timezone=timezone).cost.tolist() == [600]


def test_journeys_are_sorted_with_their_paths_and_count_once(roads):
    frame = trips(2, edges=["10", "20 30"])
    with pytest.warns(DataWarning, match="row 2 repeats an earlier journey"):
        found = read_journeys(frame.iloc[[1, 0, 0]], roads)
    assert (found.cost.tolist(), found.paths.lengths.tolist()) == (frame["cost"].tolist(), [1, 2])


@pytest.mark.parametrize(("city", "count"), [("porto", 23_677), ("manhattan-taxis", 7_303)])
def test_real_journeys_lose_no_row(real_data, city, count):
    folder = real_data / city
    assert len(read_journeys(folder / "journeys.csv.gz", read_network(folder))) == count
