"""The planner's clock: zones, holidays, hours with no data, and the latest departure."""

import copy

import numpy as np
import pandas as pd
import pytest

from cia_graph import InputError, RoutePlanner

TUESDAY = pd.Timestamp("2025-03-25")
NOW = TUESDAY + pd.Timedelta("11h")
MINUTE = pd.Timedelta("1min")


def test_a_change_of_the_clocks_is_counted_in_real_seconds(chain):
    planner = chain(lambda *_: 1800.0, start="2025-03-10", timezone="Europe/Berlin")
    # At 02:00 the clocks go to 03:00, so an hour before 03:30 is 01:30.
    leaves = planner.route(0, 2, arrive_by="2025-03-30 03:30").depart
    assert abs(leaves - pd.Timestamp("2025-03-30 01:30")) < 2 * MINUTE
    arrives = planner.tour([0, 2], depart="2025-03-30 01:30")["arrival"][0]
    assert abs(arrives - pd.Timestamp("2025-03-30 03:30")) < 2 * MINUTE
    skipped, shown = "2025-03-30 02:30", pd.Timestamp("2025-03-30 03:30")
    assert planner.route(0, 2, depart=skipped).depart == shown
    assert planner.routes([(0, 2)], depart=skipped)["depart"][0] == shown


def test_a_holiday_is_a_sunday_with_a_wider_interval(on_motorways, trips, tmp_path):
    on_motorways.save(tmp_path / "m.cia")
    planner = RoutePlanner.load(tmp_path / "m.cia")
    assert planner.holidays == ["2025-04-18"]
    friday, holiday, sunday = (
        planner.route(*trips[0], depart=f"2025-04-{day} 07:30") for day in (11, 18, 13)
    )
    assert holiday.estimate == pytest.approx(sunday.estimate)
    assert holiday.estimate < friday.lower
    assert holiday.upper - holiday.lower > 1.2 * (sunday.upper - sunday.lower)


def test_a_countrys_holidays_stay_out_of_the_working_days(chain):
    easter = pd.to_datetime(["2025-04-17", "2025-04-18", "2025-04-21"])

    def seconds(edge, times):
        return np.where((times.day_of_week == 6) | times.normalize().isin(easter), 300.0, 900.0)

    told, untold = (chain(seconds, 16, "2025-04-07", holidays=own) for own in ("DK", None))
    thursday = {"source": 0, "target": 2, "depart": "2025-04-24 12:00"}
    assert told.route(**thursday).estimate == pytest.approx(1800, rel=0.03)
    assert untold.route(**thursday).estimate < 1700
    assert told.summary()["holidays"] == "DK"
    with pytest.raises(InputError, match="no public holidays are known for 'Narnia'"):
        chain(seconds, holidays="Narnia")


def test_any_rhythm_of_updates_gives_what_a_daily_one_does(
    on_motorways, motorways, trips, tmp_path
):
    later = motorways.between("2025-03-24", "2025-03-25 01:00")
    daily, hourly = copy.copy(on_motorways).update(observations=later), copy.copy(on_motorways)
    for hour, (_, rows) in enumerate(later.groupby(later["time"].dt.floor("h"))):
        hourly.update(observations=rows)
        if hour == 9:
            hourly.save(tmp_path / "m.cia")
            hourly = RoutePlanner.load(tmp_path / "m.cia")
    assert hourly.summary() == daily.summary()
    answers = [own.routes(trips, depart=NOW) for own in (daily, hourly, on_motorways)]
    pd.testing.assert_frame_equal(*answers[:2])
    assert not answers[0].equals(answers[2])
