"""How time windows are written, and which day and zone they are in."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from cia_graph import DataWarning, InputError

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def planner_in(chain):
    """Two roads of ten minutes each, with a clock in this zone or in none."""
    zones = {None: {}, "Berlin": {"timezone": "Europe/Berlin"}}
    return {name: chain(lambda *_: 600.0, **options) for name, options in zones.items()}


@pytest.fixture
def window(planner_in):
    """The last stop's window, as days of March and clock times."""

    def read(opens, closes, depart="2025-03-18 08:00", zone=None, **options):
        stops = {"node": [0, 1, 2], "opens": [None, None, opens], "closes": [None, None, closes]}
        leg = planner_in[zone].tour(pd.DataFrame(stops), depart=depart, **options).iloc[-1]
        return [
            None if pd.isna(leg[end]) else f"{leg[end]:%d %H:%M}" for end in ("opens", "closes")
        ]

    return read


@pytest.mark.parametrize(
    "written",
    [
        "09:30",
        " 9:30:00",
        "9:30 AM",
        dt.time(9, 30),
        "2025-03-18T09:30",
        "18.03.2025 09:30",
        pd.Timestamp("2025-03-18 09:30"),
        np.datetime64("2025-03-18T09:30"),
        "90min",
        "1h 30min",
        pd.Timedelta("90min"),
        5400,
    ],
)
def test_every_spelling_of_a_time_is_read_alike(window, written):
    assert window(written, "") == ["18 09:30", None]
    assert window(np.nan, written) == [None, "18 09:30"]


@pytest.mark.parametrize(
    ("opens", "closes", "depart", "expected"),
    [
        ("22:00", "02:00", "18 08:00", ["18 22:00", "19 02:00"]),
        ("22:00", "02:00", "18 23:00", ["18 22:00", "19 02:00"]),
        ("22:00", "02:00", "19 01:00", ["18 22:00", "19 02:00"]),
        ("00:30", "01:30", "18 23:00", ["19 00:30", "19 01:30"]),
        ("21:00", "22:00", "18 02:00", ["18 21:00", "18 22:00"]),
        ("07:00", "5pm", "18 08:00", ["18 07:00", "18 17:00"]),
        ("18:00", "32:00", "18 08:00", ["18 18:00", "19 08:00"]),
        ("23:00", None, "19 00:10", ["18 23:00", None]),
        ("2025-03-19 23:00", "01:00", "18 08:00", ["19 23:00", "20 01:00"]),
    ],
)
def test_a_time_of_day_is_put_on_the_day_that_is_meant(window, opens, closes, depart, expected):
    assert window(opens, closes, f"2025-03-{depart}") == expected


def test_a_tour_under_way_may_have_missed_a_window(window):
    assert window("07:00", "07:30", visited=1) == ["18 07:00", "18 07:30"]
    assert window("23:00", "23:30", "2025-03-19 00:20", visited=2) == ["18 23:00", "18 23:30"]


def test_another_zone_is_converted_and_summer_time_is_no_other(window, planner_in):
    assert window("2025-03-18T08:30Z", "09:00Z", zone="Berlin") == ["18 09:30", "18 10:00"]
    winter, summer = "2025-03-30T01:30+01:00", "2025-03-30T03:30+02:00"
    assert window(winter, summer, "2025-03-30 01:00", "Berlin") == ["30 01:30", "30 03:30"]
    stops = pd.DataFrame({"node": [0, 1], "opens": [None, "03:30"]})
    leg = planner_in["Berlin"].tour(stops, depart="2025-03-30 01:30").iloc[0]
    assert leg["estimate"] + leg["wait"] == pytest.approx(3600, abs=5)


@pytest.mark.parametrize(
    ("opens", "closes", "options", "cause"),
    [
        ("10:00", "09:00", {}, "closes before it opens"),
        ("18:00", "08:30", {}, "give the dates"),
        ("2025-03-18 10:00", "2025-03-18 09:00", {}, "closes before it opens"),
        (600, 300, {}, "closes before it opens"),
        ("06:00", "07:00", {}, "before the departure"),
        (None, "2025-03-17 12:00", {}, "before the departure"),
        ("2026-03-18 09:00", None, {}, "over a week"),
        ("soon", None, {}, "a time such as 09:30"),
        ("09:75", None, {}, "a time such as 09:30"),
        ("3 parsecs", None, {}, "not a length of time"),
        ("09:30", None, {"depart": None}, "needs a time to depart"),
        ("2025-03-18T09:00+01:00", "2025-03-18T10:00-05:00", {}, "two time zones"),
        ("09:00", "2025-03-18T10:00Z", {"zone": "Berlin"}, "Europe/Berlin and UTC"),
        (None, "2025-03-18T10:00+09:00", {"depart": "2025-03-18T08:00+01:00"}, "two time zones"),
    ],
)
def test_a_window_that_makes_no_sense_names_its_stop(window, opens, closes, options, cause):
    with pytest.raises(InputError, match=rf"stop 3 \(node 2\) .*{cause}"):
        window(opens, closes, **options)


def test_columns_in_two_zones_are_refused(planner_in):
    noon = pd.Series(pd.to_datetime([None, "2025-03-18 12:00"]))
    ends = {"opens": noon.dt.tz_localize("Europe/Berlin"), "closes": noon.dt.tz_localize("EST")}
    with pytest.raises(InputError, match=r"stop 2 .*two time zones"):
        planner_in["Berlin"].tour(pd.DataFrame({"node": [0, 1]} | ends), depart="2025-03-18 08:00")


def test_link_times_have_no_clock(planner, town):
    stops = pd.DataFrame({"node": town.node_ids[:3], "closes": [None, None, "09:30"]})
    with pytest.raises(InputError, match=r"stop 3 .*has no clock"):
        planner.tour(stops)


def test_a_file_may_name_its_columns_in_other_ways(planner_in, tmp_path):
    path = tmp_path / "stops.csv"
    path.write_text("Node ID;Ready time;Due (min);ServiceTime_s;ETA\n0;;;;\n1;08:30;45;60;8:12\n")
    with pytest.warns(DataWarning, match="the times in 'ETA' are not used"):
        legs = planner_in[None].tour(path, depart="2025-03-18 08:00")
    assert [f"{legs[end][0]:%H:%M}" for end in ("opens", "closes")] == ["08:30", "08:45"]
    assert legs.attrs["tour"]["end"]["latest"] == "2025-03-18T08:31:00"
    path.write_text("node,closes,deadline\n0,,\n1,09:00,10:00\n")
    with pytest.raises(InputError, match="is deadline when it closes"):
        planner_in[None].tour(path)


def test_a_stop_has_a_node_or_coordinates(on_readings, town):
    (x, y), nodes = town.coordinates[40], town.node_ids[[3, 40, 9]].tolist()
    stops = {"node": [nodes[0], None, nodes[2]], "x": [None, x, None], "y": [None, y, None]}
    assert on_readings.tour(pd.DataFrame(stops))["target"].tolist() == nodes[1:]
