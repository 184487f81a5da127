"""The planner's clock: zones, holidays, hours with no data, and the latest departure."""

import copy

import numpy as np
import pandas as pd
import pytest

from cia_graph import InputError, RoutePlanner
from cia_graph.models.periods import Periods
from cia_graph.planning.clock import Clock, latest_departures

TUESDAY = pd.Timestamp("2025-03-25")
NOW = TUESDAY + pd.Timedelta("11h")
MINUTE = pd.Timedelta("1min")


@pytest.mark.slow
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


def test_a_holiday_is_costed_as_a_sunday(on_motorways, trips, tmp_path):
    on_motorways.save(tmp_path / "m.cia")
    planner = RoutePlanner.load(tmp_path / "m.cia")
    assert planner.holidays == ["2025-04-18"]
    friday, holiday, sunday = (
        planner.route(*trips[0], depart=f"2025-04-{day} 07:30") for day in (11, 18, 13)
    )
    assert holiday.estimate == pytest.approx(sunday.estimate)
    assert holiday.estimate < friday.lower


@pytest.mark.slow
def test_a_holidays_interval_is_as_wide_as_holidays_were_seen_to_need(chain):
    dates = pd.to_datetime(["2025-03-19", "2025-03-26", "2025-04-02", "2025-04-09", "2025-04-16"])

    def widening(on_holidays):
        def seconds(edge, times):
            noise = np.where(times.normalize().isin(dates), on_holidays, 0.05)
            return 900 * np.random.default_rng(edge).lognormal(0, noise)

        planner = chain(seconds, 42, holidays=dates)
        holiday, sunday = (planner.route(0, 2, depart=f"2025-04-{day} 12:00") for day in (16, 20))
        return (holiday.upper - holiday.lower) / (sunday.upper - sunday.lower)

    assert 1 <= widening(0.05) < 1.35
    assert 2 < widening(0.2) < 4


@pytest.mark.slow
def test_a_countrys_holidays_stay_out_of_the_working_days(chain):
    easter = pd.to_datetime(["2025-04-17", "2025-04-18", "2025-04-21"])

    def seconds(edge, times):
        return np.where((times.day_of_week == 6) | times.normalize().isin(easter), 300.0, 900.0)

    with_holidays, without_holidays = (
        chain(seconds, 16, "2025-04-07", holidays=country) for country in ("DK", None)
    )
    thursday = {"source": 0, "target": 2, "depart": "2025-04-24 12:00"}
    assert with_holidays.route(**thursday).estimate == pytest.approx(1800, rel=0.03)
    assert without_holidays.route(**thursday).estimate < 1700
    assert with_holidays.summary()["holidays"] == "DK"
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
    answers = [planner.routes(trips, depart=NOW) for planner in (daily, hourly, on_motorways)]
    pd.testing.assert_frame_equal(*answers[:2])
    assert not answers[0].equals(answers[2])


def times(*written):
    return np.array(written, "datetime64[s]")


def clock_of(timezone=None):
    """Records on three days, at each hour from 06:00 to 17:00."""
    hours = (24 * np.arange(3)[:, None] + np.arange(6, 18)).ravel()
    return Clock.of(times("2025-03-03") + 3600 * hours, Periods(1, 24), timezone)


@pytest.mark.parametrize(
    ("local", "utc"),
    [
        ("2025-01-15 12:00", "2025-01-15 11:00"),
        ("2025-07-15 12:00", "2025-07-15 10:00"),
        ("2025-03-30 02:30", "2025-03-30 01:30"),  # The clocks skip it.
        ("2025-10-26 02:30", "2025-10-26 00:30"),  # They show it twice.
    ],
)
def test_one_time_and_many_are_read_as_the_same_moment(local, utc):
    clock, moment = clock_of("Europe/Berlin"), pd.Timestamp(utc, tz="UTC").timestamp()
    assert clock.read_one(local, "depart") == moment
    assert clock.read(local, 2, "depart").tolist() == [moment, moment]


def test_a_moment_is_shown_on_the_local_clock():
    clock = clock_of("Europe/Berlin")
    shown = clock.times(np.array([0.0, np.nan, np.inf]))
    np.testing.assert_array_equal(shown, times("1970-01-01T01:00", "NaT", "NaT"))
    assert clock.timestamp(0.0) == pd.Timestamp("1970-01-01 01:00")


def test_times_that_cannot_be_used_are_refused():
    with pytest.raises(InputError, match="depart has 2 times for 3 rows"):
        clock_of().read(["2025-03-04 08:00"] * 2, 3, "depart")
    with pytest.raises(InputError, match="says nothing of the hour"):
        Clock.single_period().read_one("2025-03-04 08:00", "depart")


def test_a_tick_with_no_data_takes_the_nearest_period_that_has():
    timeline = clock_of().timeline(0, 2 * 96)
    hours = np.array([3, 6, 17, 18, 23, 25])
    assert timeline.period[4 * hours].tolist() == [6, 6, 17, 17, 17, 6]
    assert timeline.lacks_data[4 * hours].tolist() == [True, False, False, True, True, True]


def test_later_records_count_each_day_once_and_move_the_end():
    clock = clock_of().adding(times("2025-03-05T20:00", "2025-03-08T06:00"))
    assert clock.n_days == 4
    assert clock.counts[[6, 7, 20]].tolist() == [4, 3, 1]
    asked = clock.moments(times("2025-03-01T06:00", "2025-03-07", "2025-03-09T18:00"))
    assert clock.days_outside(asked).tolist() == [2, 0, 1.5]


@pytest.mark.parametrize(
    ("budget", "expected"),
    [
        (lambda at: np.full(len(at), 600.5), 9399),
        (lambda at: at / 4, 8000),
        (lambda at: 3 * at + 1, 2499),  # Guessing by the last budget would never settle.
        (lambda at: np.where(at < 7000, 100.0, 5000.0), 6999),
    ],
)
def test_the_latest_departure_is_the_last_second_that_is_in_time(budget, expected):
    found, missed = latest_departures(np.array([10_000.0]), lambda _, at: budget(at), -np.inf)
    assert (found.tolist(), missed.tolist()) == ([expected], [False])


def test_only_a_trip_that_had_to_leave_already_is_called_too_late():
    due, budgets = np.array([1600, 1599, 5000, np.nan]), np.array([600, 600, np.inf, 600])
    found, missed = latest_departures(due, lambda rows, _: budgets[rows], 1000.0)
    np.testing.assert_array_equal(found, [1000, np.nan, np.nan, np.nan])
    assert missed.tolist() == [False, True, False, False]
