"""Live readings, as a correction of the table."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from cia_graph import CoverageWarning, DataWarning, InputError
from cia_graph.network.paths import Paths
from cia_graph.planning.choice import TripChooser
from cia_graph.planning.evidence import replay
from cia_graph.planning.table import Correction

TUESDAY = pd.Timestamp("2025-03-25")
NOW = TUESDAY + pd.Timedelta("11h")
MINUTE = pd.Timedelta("1min")


def jammed(motorways, edges, factor=4):
    recent = motorways.between(NOW - 180 * MINUTE, NOW)
    slow = recent["edge"].isin(edges) & (recent["time"] >= NOW - 45 * MINUTE)
    return recent.assign(seconds=recent["seconds"] * np.where(slow, factor, 1))


def test_a_live_planner_goes_round_a_jam_and_leaves_the_old_one(on_motorways, motorways, trips):
    baseline = on_motorways.routes(trips, depart=NOW)
    row = baseline.loc[baseline["edges"].map(len).idxmax()]
    jam, pair = row["edges"][1:3], (row["source"], row["target"])
    live = on_motorways.live(jammed(motorways, jam))
    route = live.route(*pair)
    assert route.depart == NOW
    assert not set(jam) <= set(route.edges)
    assert live.intervals([row["nodes"]])["lower"][0] > row["estimate"]
    assert "live readings are 0 min old" in str(route)
    assert live.summary()["live"]["age_seconds"] == 0
    pd.testing.assert_frame_equal(on_motorways.routes(trips, depart=NOW), baseline)


def test_live_answers_are_narrower_and_hold_in_jams(on_motorways, motorways, trips, later_times):
    found = []
    for turn, now in enumerate(later_times(80).floor("15min")):
        batch = np.roll(trips, 25 * turn, axis=0)[:25]
        rows = on_motorways.live(motorways.between(now - 360 * MINUTE, now)).routes(batch)
        truth = [motorways.drive(edges, now) for edges in rows["edges"]]
        baseline = on_motorways.intervals(rows[["edges"]], depart=now)
        found.append(
            rows.assign(
                truth=truth, baseline=baseline["estimate"], was=baseline.eval("upper - lower")
            )
        )
    rows = pd.concat(found, ignore_index=True)
    covered, slowness = (
        rows["truth"].between(rows["lower"], rows["upper"]),
        rows.eval("estimate / baseline"),
    )
    # The 80 moments are the sample, so a standard error is near 0.015, and twice that in jams.
    assert covered.mean() == pytest.approx(0.9, abs=0.05)
    assert covered[slowness > slowness.quantile(0.9)].mean() == pytest.approx(0.9, abs=0.09)
    assert rows.eval("upper - lower").mean() < 0.85 * rows["was"].mean()


def test_the_answer_returns_smoothly_to_the_usual_one(on_motorways, motorways, trips):
    route = on_motorways.route(*trips[0], depart=NOW)
    readings, times = jammed(motorways, route.edges, 2), NOW + 15 * MINUTE * np.arange(28)
    baseline = on_motorways.across_day(route, times)["upper"]
    ahead = on_motorways.live(readings).across_day(route, times)["upper"] / baseline
    assert ahead.iloc[0] > 1.2
    assert ahead.iloc[-1] == pytest.approx(1)
    assert ahead[8:].diff().abs().max() < 0.05
    with pytest.warns(DataWarning, match="7 hours old, so this is the usual traffic"):
        stale = on_motorways.live(readings, now=NOW + 420 * MINUTE).route(*trips[0])
    assert stale.upper == pytest.approx(on_motorways.route(*trips[0], depart=stale.depart).upper)


def test_no_reading_after_now_changes_a_live_answer(on_motorways, motorways, trips):
    day = motorways.between(TUESDAY, "2025-03-26")
    changed = day.assign(seconds=day["seconds"] * np.where(day["time"] > NOW, 3, 1))
    with pytest.warns(DataWarning, match=f"{(day['time'] > NOW).sum():,} of .* later than"):
        answers = [on_motorways.live(feed, now=NOW).routes(trips) for feed in (day, changed)]
    pd.testing.assert_frame_equal(*answers)


def test_no_reading_from_now_on_changes_what_the_replay_predicts(on_motorways, motorways):
    from cia_graph import read_observations

    evidence, day = on_motorways._evidence, motorways.between(TUESDAY, "2025-03-26")
    changed = day.assign(seconds=day["seconds"] * np.where(day["time"] >= NOW, 3, 1))
    moment, found = read_observations(day[day["time"] == NOW], motorways.network), []
    for known in (day, changed):
        replayed = replay.Replay(
            evidence.table, evidence.model.trips, moment, np.random.default_rng(0)
        )
        replayed.plan_live(
            evidence.model.forecaster, read_observations(known, motorways.network), 2
        )
        found.append(np.vstack([one.trips.totals.columns for one in replayed.routes().values()]))
    assert len(found[0]) > 100
    np.testing.assert_array_equal(*found)


def test_live_readings_that_are_amiss_are_named(on_motorways, motorways, trips):
    recent = motorways.between(NOW - 60 * MINUTE, NOW)
    with pytest.warns(DataWarning, match="no live readings"):
        route = on_motorways.live(recent[:0], now=NOW).route(*trips[0])
    assert route.upper == pytest.approx(on_motorways.route(*trips[0], depart=NOW).upper)
    assert "usual traffic" in str(route)
    with pytest.raises(InputError, match="give now"):
        on_motorways.live(recent[:0])
    with pytest.raises(InputError, match="another unit"):
        on_motorways.live(recent.assign(seconds=recent["seconds"] / 60))
    with pytest.warns(DataWarning, match="times the usual ones"):
        on_motorways.live(recent.assign(seconds=recent["seconds"] * 2))
    live = on_motorways.live(recent)
    with pytest.warns(DataWarning, match="before now"):
        assert live.route(*trips[0], depart=TUESDAY).depart == NOW
    with pytest.warns(CoverageWarning, match="cannot be promised in time"):
        assert live.route(*trips[0], arrive_by=NOW + MINUTE).depart is None
    assert live.route(*trips[0], arrive_by=NOW + 300 * MINUTE).depart > NOW


def test_one_wild_reading_gives_no_confident_wrong_interval(on_motorways, motorways, trips):
    recent, route = motorways.between(NOW - 180 * MINUTE, NOW), on_motorways.route(*trips[0])
    wild = (recent["edge"] == route.edges[0]) & (recent["time"] == NOW - 15 * MINUTE)
    sound, misled = (
        on_motorways.live(feed).intervals([route.nodes[:2]]).iloc[0]
        for feed in (recent, recent.assign(seconds=recent["seconds"] * np.where(wild, 30, 1)))
    )
    assert misled["lower"] < 1.5 * sound["estimate"]


def test_a_saved_model_goes_live_without_torch(on_motorways, motorways, trips, tmp_path):
    on_motorways.save(tmp_path / "m.cia")
    jammed(motorways, []).to_csv(tmp_path / "live.csv", index=False)
    script = (
        "import sys, cia_graph; planner = cia_graph.RoutePlanner.load('m.cia').live('live.csv');"
        f" print(planner.route(*{trips[0].tolist()}).upper); sys.exit('torch' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    expected = on_motorways.live(tmp_path / "live.csv").route(*trips[0]).upper
    assert float(printed) == pytest.approx(expected)


EIGHT = 32  # The tick of 08:00.


@pytest.fixture
def tables(table_of):
    """A usual table, and the same at 08:05 with a jam on edge 1 that is gone by 08:45."""
    baseline = table_of([(0, 1), (1, 2), (1, 3), (3, 2)], [450, 100, 80, 80])
    values = np.ones((4, 4, 4), np.float32)
    values[:, 1, 0], values[:, 1, 1] = [4, 3, 2, 1], [2, 2, 2, 1]
    return baseline, baseline.corrected(Correction(8 * 3600 + 300, 0.0, values))


def test_a_correction_scales_its_own_ticks_and_leaves_the_usual_table(tables):
    baseline, live = tables
    ticks, paths = EIGHT + np.array([-1, 0, 1, 2, 3, 40]), Paths.from_lists([[1]] * 6)
    totals = live.walk(paths, ticks)
    assert totals.estimate == pytest.approx([100, 400, 300, 200, 100, 100])
    assert totals.typical == pytest.approx([50, 100, 100, 100, 50, 50])
    assert [live.at(tick * 900).centre[1] for tick in ticks] == pytest.approx(
        totals.estimate.tolist()
    )
    assert baseline.walk(paths, ticks).estimate == pytest.approx([100] * 6)


def test_a_correction_fades_while_the_trip_is_on_its_way(tables):
    # The jam is reached at 08:07:30, halfway between factors of 4 and 3.
    totals = tables[1].walk(Paths.from_lists([[0, 1]]), np.array([EIGHT]))
    assert totals.estimate == pytest.approx([450 + 350])


def test_a_trip_at_any_time_is_not_corrected(tables):
    assert tables[1].walk(Paths.from_lists([[1]]), None).estimate == pytest.approx([100])


def test_routes_are_searched_for_on_corrected_costs_while_those_last(tables):
    baseline, live = tables
    searched = [live.routing(live.window(EIGHT + ahead)).centre[1] for ahead in (-1, 0, 1, 3)]
    assert searched == pytest.approx([100, 350, 350, 100])
    chooser = TripChooser(live, TripChooser(baseline))
    routes = [chooser.choose_one(1, 2, hour * 3600.0, None).tolist() for hour in (8, 9)]
    assert routes == [[2, 3], [1]]
