import pandas as pd
import pytest

from cia_graph import DataWarning, InputError, Network, RoutePlanner, read_observations

pytestmark = pytest.mark.filterwarnings("error")

ROADS = pd.DataFrame({"id": [7], "from": [1], "to": [2], "length_m": [1000]})
TIMES = pd.date_range("2024-03-04 08:00", periods=4, freq="h")
SECONDS, OTHERS = [100, 125, 200, 50], [61, 62, 63, 64]
KPH = [3600 / seconds for seconds in SECONDS]


def read(columns, **options):
    feed = pd.DataFrame({"edge": 7, "timestamp": TIMES, **columns})
    return read_observations(feed, Network.from_frames(ROADS), **options)


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"duration": OTHERS, "durationInTraffic": SECONDS}, "durationInTraffic is the cost"),
        ({"staticDuration": OTHERS, "duration": SECONDS}, "without traffic"),
        ({"noTrafficTravelTime_s": OTHERS, "travel_time_s": SECONDS}, "without traffic"),
        ({"jam_delay_s": OTHERS, "speedKMH": KPH}, "a delay"),
        ({"historic_speed_kph": OTHERS, "speed_kph": KPH}, "an average of history"),
        ({"speed_kph_p85": OTHERS, "speed_kph_mean": KPH}, "speed_kph_mean is the cost"),
        (
            {"minutes": [seconds / 60 for seconds in SECONDS], "seconds": SECONDS},
            "seconds is the cost",
        ),
    ],
)
def test_a_known_layout_settles_it_and_says_so(columns, said):
    found = read(columns)
    assert found.cost == pytest.approx(SECONDS)
    assert found.column_roles[next(iter(columns))] == f"not used: {said}"


@pytest.mark.parametrize("names", [("cost", "duration"), ("speed_kph", "avg_speed_kph")])
def test_rivals_are_all_named(names):
    with pytest.raises(InputError, match=" and ".join(names) + " could each be the cost"):
        read(dict(zip(names, (SECONDS, OTHERS), strict=True)))


def test_a_table_of_edges_with_rivals_is_read_but_not_fitted():
    network = Network.from_frames(ROADS.assign(cost=3, travel_time=90))
    with pytest.raises(InputError, match="cost and travel_time could each be the cost"):
        RoutePlanner().fit(network)
    assert Network.from_frames(ROADS.assign(duration=60, duration_in_traffic=90)).label == [90]


def test_readings_that_never_vary_beside_some_that_do():
    with pytest.warns(DataWarning, match="seconds never changes on a link, while value does"):
        read({"seconds": 60, "value": SECONDS})


def test_times_that_imply_an_impossible_speed_name_the_likely_unit():
    with pytest.warns(DataWarning, match="speed of 1.94e.03 km/h.* give --unit min"):
        read({"seconds": [seconds / 60 for seconds in SECONDS]})
    with pytest.warns(DataWarning, match="speed of 0.6 km/h.* give --unit s"):
        Network.from_frames(ROADS.assign(minutes=100), target="minutes")
