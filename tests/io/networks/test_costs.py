import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cia_graph.errors import DataWarning, InputError
from cia_graph.io.networks.costs import durations
from cia_graph.network.network import Network

pytestmark = pytest.mark.filterwarnings("error")

ROADS = "source,target,length_m\n1,2,1000\n2,3,500\n"


def column(header, *values):
    rows = (f'{n},{n + 1},"{value}"\n' for n, value in enumerate(values))
    return f"u,v,{header}\n" + "".join(rows)


@pytest.mark.parametrize(
    ("header", "metres_a_second"),
    [
        ("speed_kph", 1 / 3.6),
        ("Avg Speed (km/h)", 1 / 3.6),
        ("speed_km_per_hour", 1 / 3.6),
        ("SPEEDKMH", 1 / 3.6),
        ("kmh", 1 / 3.6),
        ("Geschwindigkeit [km/h]", 1 / 3.6),
        ("speed_mph_mean", 0.44704),
        ("currentSpeedMph", 0.44704),
        ("velocity (m/s)", 1),
        ("speed_ms", 1),
    ],
)
def test_a_speed_becomes_seconds(read, header, metres_a_second):
    network = read(ROADS, f"from,to,{header}\n2,3,20\n1,2,40\n")
    np.testing.assert_allclose(network.label, [25 / metres_a_second] * 2)
    assert (network.unit, network.kind) == ("s", "cost")
    assert network.target.startswith("travel_time (from ")


@pytest.mark.parametrize(
    ("length", "options", "metres"),
    [
        ("Length (km)", {}, 2000),
        ("miles", {}, 3218.688),
        ("segment_length_ft", {}, 0.6096),
        ("length", {"length_unit": "Metres"}, 2),
        ("L", {"length_unit": "km", "columns": {"length": "L"}}, 2000),
    ],
)
def test_lengths_in_any_unit(read, length, options, metres):
    network = read(f"u,v,{length},obs\n1,2,2,4\n", target="obs", unit="m/s", **options)
    assert network.label.tolist() == pytest.approx([metres / 4])


@pytest.mark.parametrize(
    ("edges", "options", "asked"),
    [
        ("u,v,length_m,avg_speed\n1,2,5,30\n", {}, "--unit"),
        ("u,v,length_m,avg_speed\n1,2,5,30\n", {"unit": "s"}, "--unit"),
        ("u,v,length,avg_speed\n1,2,5,30\n", {"unit": "mph"}, "--length-unit"),
        ("u,v,avg_speed\n1,2,30\n", {"unit": "mph", "length_unit": "m"}, "a length column"),
        ("u,v,length,avg_speed\n1,2,5,30\n", {"kind": "signed"}, "--unit.*--length-unit"),
        ("u,v,length,avg_speed\n1,2,5,30\n", {"length_unit": "rods"}, "no unit of length"),
    ],
)
def test_a_speed_is_never_summed(read, edges, options, asked):
    with pytest.raises(InputError, match=asked):
        read(edges, target="avg_speed", **options)


@pytest.mark.parametrize(
    ("speed", "message", "label"),
    [(0, "gives no time", np.nan), (360, "too fast for a road", 5)],
)
def test_a_speed_that_is_no_measurement(read, speed, message, label):
    with pytest.warns(DataWarning, match=f"row 3: kph is {speed}, .*{message}"):
        network = read(ROADS, f"u,v,kph\n1,2,36\n2,3,{speed}\n")
    np.testing.assert_allclose(network.label, [100, label])


def test_a_unit_of_speed_picks_the_column_of_speeds(read):
    assert read("u,v,length_m,weight,speed\n1,2,100,7,36\n", unit="km/h").label.tolist() == [10]


def test_a_feed_with_no_header_needs_its_unit(read):
    with pytest.raises(InputError, match=r"no header.*--unit"):
        read(ROADS, "1,2,36\n2,3,18\n")
    assert read(ROADS, "1,2,36,9.5\n2,3,18,4\n", unit="km/h").label.tolist() == [100, 100]
    assert read(ROADS, "1,2,36\n2,3,18\n", unit="s").label.tolist() == [36, 18]


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("minutes", "min"),
        ("Travel Time [hr]", "h"),
        ("travel_time_seconds", "s"),
        ("cost", None),
        ("min_time", None),
        ("peak_hour_time", None),
        ("flow (veh/h)", None),
    ],
)
def test_other_labels_keep_their_values_and_name_their_unit(read, header, unit):
    network = read(column(header, 3), target=header)
    assert (network.label.tolist(), network.unit) == ([3], unit)


def test_a_unit_that_the_header_contradicts(read):
    with pytest.warns(DataWarning, match="in s, though its header says min"):
        assert read(column("time_min", 3), unit="s").unit == "s"


@pytest.mark.parametrize(
    ("header", "values", "unit", "seconds"),
    [
        ("duration", ["0:01:30", "26:00:05", ""], None, [90, 93_605, np.nan]),
        ("duration", ["0 days 00:01:30.5", "1 day, 0:00:00"], None, [90.5, 86_400]),
        ("duration", ["PT1M30S", "90s", "1 min 30 sec"], None, [90, 90, 90]),
        ("duration", ["1:30", "1:02:03"], None, [90, 3723]),
        ("duration", ["1:30"], "mm:ss", [90]),
        ("duration", ["1:30"], "h:mm", [5400]),
        ("duration", ["1:30", "2"], "min", [90, 120]),
        ("Time (mm:ss)", ["1:30"], None, [90]),
        ("Time (hr:min)", ["1:30"], None, [5400]),
    ],
)
def test_clock_times_are_seconds(read, header, values, unit, seconds):
    network = read(column(header, *values), unit=unit)
    np.testing.assert_array_equal(network.label, seconds)
    assert network.unit == "s"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1:30", "12:05"], "row 2: time is '1:30', which could be minutes or hours"),
        (["0:01:30", "7"], "row 3: time is '7', among clock times"),
        (["0:01:30", "0:75:00"], "row 3: .* not one number"),
        (["5 m"], "not one number"),
    ],
)
def test_clock_times_in_doubt(read, values, message):
    with pytest.raises(InputError, match=message):
        read(column("time", *values))


@pytest.mark.parametrize(
    "values",
    [
        pd.to_timedelta([90, None], unit="s"),
        pd.Series([datetime.timedelta(seconds=90), None], dtype=object),
        [datetime.time(0, 1, 30), None],
    ],
)
def test_pythons_own_times(values):
    network = Network.from_frames(pd.DataFrame({"u": [1, 2], "v": [2, 3], "duration": values}))
    np.testing.assert_array_equal(network.label, [90, np.nan])
    assert network.unit == "s"


@settings(max_examples=50)
@given(st.timedeltas(datetime.timedelta(0), datetime.timedelta(400)), st.text("0159:.PTHMSmh "))
def test_durations_agree_with_those_who_write_them(length, junk):
    texts = [str(length), str(pd.Timedelta(length)), pd.Timedelta(length).isoformat(), junk]
    seconds, _ = durations(texts, None)
    np.testing.assert_allclose(seconds[:3], length.total_seconds())
    assert not seconds[3] < 0


@pytest.mark.parametrize(
    ("marker", "missing"), [("-1.0", -1), ("9999", ["0", "9999"]), ("Closed", "closed")]
)
def test_a_marker_that_is_named_is_unknown(read, marker, missing):
    network = read(column("cost", 31, marker, 44), missing=missing)
    np.testing.assert_array_equal(network.label, [31, np.nan, 44])


def test_a_marker_that_is_not_named_is_pointed_out(read):
    with pytest.warns(DataWarning, match="rows 3, 5: cost is 9999, .*--missing"):
        assert read(column("cost", 31, 9999, 44, 9999, 28)).label[1] == 9999
    with pytest.raises(InputError, match=r"row 3: .* negative.*--missing"):
        read(column("cost", 31, -1))


def test_a_label_whose_square_no_float_holds(read):
    with pytest.raises(InputError, match=r"row 3: cost is .* too large"):
        read(column("cost", 1, 1e300))
