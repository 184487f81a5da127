"""A few bad rows or sensors are set aside and named, and the rest answer as they would alone."""

import copy

import pandas as pd
import pytest

from cia_graph import DataWarning, InputError, read_observations

pytestmark = pytest.mark.slow


@pytest.fixture
def day(readings):
    return readings[readings["time"].between("2025-03-31", "2025-03-31 23:59")]


def misdated(rows, by):
    return pd.concat([rows, rows[-1:].assign(time=rows["time"].max() + pd.Timedelta(by))])


@pytest.mark.parametrize("by", ["10h", "1D"])
def test_a_row_ahead_does_not_become_now(on_readings, day, by):
    morning = day[day["time"] < "2025-03-31 08:00"]
    with pytest.warns(DataWarning, match="dated far ahead of the rest: 1 of"):
        live = on_readings.live(misdated(morning, by))
    assert live.summary()["live"] == on_readings.live(morning).summary()["live"]


def test_a_row_ahead_does_not_bar_later_updates(on_readings, day):
    planner = copy.copy(on_readings)
    with pytest.raises(InputError, match="long after the model's last"):
        planner.update(observations=misdated(day, "30D")[-1:])
    with pytest.warns(DataWarning, match="is dated 2025-04-30"):
        planner.update(observations=misdated(day, "30D"))
    assert planner.summary()["last"] < "2025-04-01"


def test_a_feed_that_resumes_in_full_is_kept(bare, readings):
    resumed = readings[(readings["time"] < "2025-03-31") | (readings["time"] == "2025-04-05")]
    assert len(read_observations(resumed, bare)) == len(resumed)


@pytest.mark.parametrize("last", ["03:00", "23:00"])
def test_sensors_in_another_unit_are_set_aside(on_readings, day, pairs, last):
    day = day[day["time"] <= f"2025-03-31 {last}"]
    odd = day["edge"].isin(day["edge"].unique()[::4])
    with pytest.warns(DataWarning, match="is it in another unit"):
        live = on_readings.live(day.assign(cost=day["cost"].mask(odd, 60 * day["cost"])))
    pd.testing.assert_frame_equal(live.routes(pairs), on_readings.live(day[~odd]).routes(pairs))


def test_of_two_rows_that_disagree_the_odd_one_is_blamed(bare, day):
    rows = pd.concat([day[:1].assign(cost=9 * day["cost"].iloc[0]), day])
    with pytest.warns(DataWarning, match="row 0: edge .* with another value"):
        read_observations(rows, bare)
