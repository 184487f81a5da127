import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cia_graph.errors import DataWarning, InputError
from cia_graph.io.records.times import parse_times

pytestmark = pytest.mark.filterwarnings("error")


def read(values, **options):
    return parse_times(values, **options).astype(str).tolist()


@pytest.mark.parametrize(
    "written",
    [
        *("2024-03-25 20:30", "2024-03-25T20:30:00.250", "2024/3/25 20:30", "20240325T203000"),
        *("25/03/2024 20:30", "3/25/2024 8:30 PM", "25.3.24 20.30", "25-03-2024 20h30"),
        *("25 Mar 2024 20:30", "March 25th, 2024 at 8:30pm", "Mon, 25-Mar-24 20:30:00"),
        *("2024-03-25T19:30Z", "2024-03-25 14:30-05:00", "2024-03-26 01:00:00 +0530"),
        *("2024-03-25 19:30:00 UTC", "3/25/2024 8:30\u202fPM", "25MAR2024:20:30:00"),
        *(1711395000, "1711395000", 1711395000000, 1711395000.5, 1711395000 * 10**9),
        *(202403252030, "20240325203000", dt.datetime(2024, 3, 25, 20, 30)),
        *(np.datetime64("2024-03-25T20:30"), pd.Timestamp("2024-03-25 19:30", tz="UTC")),
    ],
)
def test_every_spelling_is_one_time(written):
    assert read(written, timezone="Europe/Copenhagen") == ["2024-03-25T20:30:00"]


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.lists(st.datetimes(dt.datetime(1980, 1, 1), dt.datetime(2060, 1, 1)), min_size=1),
    st.sampled_from(["%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p", "%a %d %B %Y %H.%M.%S"]),
)
def test_what_strftime_writes_is_read_back(times, form):
    times = [*times, dt.datetime(2024, 3, 25)]  # This settles the order of day and month.
    expected = [time.isoformat(timespec="seconds") for time in times]
    assert read([time.strftime(form) for time in times]) == expected


def test_midnight_and_noon():
    written = ["2024-03-25 12:05 am", "2024-03-25 12:05 pm", "2024-03-25 24:00", "2024-03-25", ""]
    assert [time[8:16] for time in read(written)] == [
        "25T00:05",
        "25T12:05",
        "26T00:00",
        "25T00:00",
        "",
    ]


def test_the_order_of_day_and_month_is_never_guessed():
    with pytest.raises(InputError, match=r"time 2 is '03/04/2024'.*--day-first or --month-first"):
        read(["03/03/2024", "03/04/2024"])
    with pytest.raises(InputError, match=r"'13/04/2024', day first, but .*'04/13/2024', month"):
        read(["13/04/2024", "04/13/2024"])
    assert read("03/04/2024", day_first=True) == ["2024-04-03T00:00:00"]
    assert read("03/04/2024", day_first=False) == ["2024-03-04T00:00:00"]


@pytest.mark.parametrize(
    "written",
    ["soon", "08:00", "2023-02-29 08:00", "2024-03-25 25:00", "2024-03-25 8:61", 675, "31/31/2024"],
)
def test_what_is_no_time_is_named(written):
    with pytest.raises(InputError, match=f"depart is '{written}', which is not a date and time"):
        read(written, name="depart")


def test_with_no_zone_to_convert_to_a_time_is_the_one_it_shows():
    assert read("2024-03-25 08:00+02:00") == ["2024-03-25T08:00:00"]
    with pytest.warns(DataWarning, match="in UTC, but the local clock's zone is not known"):
        assert read("2024-03-25 08:00Z") == ["2024-03-25T08:00:00"]


def test_an_unknown_zone_is_refused():
    with pytest.raises(InputError, match="no time zone 'Mars/Olympus'"):
        read("2024-03-25 08:00", timezone="Mars/Olympus")


@pytest.mark.parametrize(
    ("text", "zone", "clock"),
    [
        ("2024-03-13 08:30 CET", "Europe/London", "07:30"),
        ("2024-07-13 08:30 CEST", "Europe/Berlin", "08:30"),
        ("2024-01-13 08:30 CST", "America/New_York", "09:30"),
        ("2024-01-13 08:30 CST", "Asia/Shanghai", "08:30"),
        ("45364.34375", "Europe/Berlin", "08:15"),
    ],
)
def test_zones_by_their_short_names_and_day_numbers(text, zone, clock):
    assert str(parse_times(text, timezone=zone)[0])[11:16] == clock


@pytest.mark.parametrize(("zone", "offset"), [("UTC+01:00", "+02:00"), ("UTC", "+01:00")])
def test_a_question_in_summer_time_on_a_fixed_clock(zone, offset):
    with pytest.warns(DataWarning, match="summer time.*--timezone"):
        parse_times(f"2025-04-01T08:20{offset}", timezone=zone)
