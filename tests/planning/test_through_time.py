"""Trips that take time: the walk, the clock, tours and live readings. They share one fit."""

import copy
import heapq
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cia_graph import CoverageWarning, DataWarning, InputError, Network, RoutePlanner
from cia_graph.planning import tours
from cia_graph.planning.evidence import replay
from cia_graph.planning.query import Query

TUESDAY, MINUTE = pd.Timestamp("2025-03-25"), pd.Timedelta("1min")
NOW = TUESDAY + pd.Timedelta("11h")
FIGURES = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def trips(motorways):
    pairs = np.random.default_rng(0).choice(motorways.network.node_ids, (400, 2))
    return pairs[pairs[:, 0] != pairs[:, 1]]


def later_times(n, seed=0, days=6):
    minutes = np.random.default_rng(seed).integers(days * 1440, size=n)
    return pd.Timestamp("2025-03-24") + pd.to_timedelta(minutes, "min")


def chain(seconds, days=14, start="2025-03-03", **options):
    """Roads in a row, whose two-hourly readings are near ``seconds(edge, times)``."""
    times, rng = pd.date_range(start, periods=24 * days, freq="h"), np.random.default_rng(0)
    readings = pd.concat(
        pd.DataFrame({"edge": edge, "time": times, "seconds": seconds(edge, times)})
        for edge in range(2)
    )
    readings["seconds"] *= rng.lognormal(0, options.pop("noise", 0.01), len(readings))
    roads = Network.from_frames(pd.DataFrame({"source": [0, 1], "target": [1, 2]}))
    if "timezone" in options:
        zone = options.pop("timezone")
        readings["time"] = readings["time"].dt.tz_localize(zone)
    # Periods of two hours leave room for a trip inside one.
    readings = readings[readings["time"].dt.hour % 2 == 0]
    return RoutePlanner(random_state=0, **options).fit(roads, observations=readings.dropna())


def test_an_edge_costs_what_it_does_when_it_is_entered():
    planner = chain(lambda edge, times: np.where(edge * (times.hour == 8), 3000.0, 1800.0))
    # The second road is entered at 07:30, at 08:15, and at 10:15.
    found = [planner.route(0, 2, depart=f"2025-03-18 {t}") for t in ("07:00", "07:45", "09:45")]
    assert [own.estimate for own in found] == pytest.approx([3600, 4800, 3600], rel=0.03)


def test_a_jam_that_ends_at_once_lets_no_later_trip_overtake():
    def seconds(edge, times):
        spread = np.random.default_rng(edge).lognormal(0, 0.3, len(times))
        return np.where(times.hour == 8, 9000.0 * spread, 300.0)

    planner, times = chain(seconds), pd.date_range("2025-03-18 07:00", periods=300, freq="min")
    route = planner.route(0, 2, depart=times[0])
    rows = planner.across_day(route, times)
    assert rows["estimate"].max() > 4000
    for column in ("estimate", "upper"):
        assert (np.diff(rows[column]) >= -60 - 1e-6).all()


@settings(max_examples=60)
@given(st.integers(0, 350), st.integers(5 * 3600, 11 * 3600), st.integers(1, 3600), st.booleans())
def test_leaving_later_never_arrives_earlier(on_motorways, motorways, trips, trip, at, wait, live):
    depart, planner = TUESDAY + pd.Timedelta(seconds=at), on_motorways
    if live:
        now = depart.floor("h")
        planner = planner.live(motorways.between(now - 60 * MINUTE, now))
    route = planner.route(*trips[trip], depart=depart, alpha=0.05)
    rows = planner.across_day(route, [depart, depart + pd.Timedelta(seconds=wait)])
    assert (rows[["estimate", "upper"]].diff().iloc[1] >= -wait - 1e-6).all()


def test_the_chosen_route_is_near_a_time_dependent_dijkstras(on_motorways, motorways, trips):
    network, ticks = motorways.network, pd.date_range(TUESDAY, periods=96, freq="15min")
    costs = np.array([on_motorways.edges(depart=tick)["estimate"] for tick in ticks])

    def dijkstra(source, target, start):
        queue, settled = [(start, source)], set()
        while (reached := heapq.heappop(queue))[1] != target:
            time, node = reached
            if node not in settled and (node == source or network.through[node]):
                settled.add(node)
                for edge in np.flatnonzero(network.tail == node):
                    cost = np.interp(time, 450 + 900 * np.arange(96), costs[:, edge])
                    heapq.heappush(queue, (time + cost, network.head[edge]))
        return reached[0] - start

    ratios = []
    for (source, target), tick in zip(trips[:150], np.resize(np.arange(22, 38), 150), strict=True):
        found = on_motorways.route(source, target, depart=ticks[tick]).estimate
        ratios.append(found / dijkstra(*network.node_positions([source, target]), 900.0 * tick))
    assert np.median(ratios) == pytest.approx(1, abs=1e-5)
    assert np.mean(ratios) < 1.005


def test_trips_are_covered_as_they_are_driven_into_a_peak(on_motorways, motorways, trips):
    days = pd.date_range("2025-03-24 06:30", periods=5)
    rows = pd.concat(on_motorways.routes(trips, depart=day) for day in days)
    truth = np.array([motorways.drive(row.edges, row.depart) for row in rows.itertuples()])
    # Five mornings are the sample, so a standard error is near 0.03.
    assert ((rows["lower"] <= truth) & (truth <= rows["upper"])).mean() > 0.9 - 0.09
    frozen = on_motorways.edges(depart=days[0]).set_index("edge")["estimate"]
    assert truth.mean() > 1.2 * np.mean([frozen[edges].sum() for edges in rows["edges"]])


@pytest.mark.parametrize("options", [{}, {"objective": "reliable"}])
@pytest.mark.parametrize("live", [False, True])
def test_a_matrix_a_batch_and_one_route_agree(on_motorways, motorways, options, live):
    planner, depart = on_motorways, TUESDAY + pd.Timedelta("06:22:10")
    if live:
        planner = planner.live(motorways.between(TUESDAY, TUESDAY + 360 * MINUTE))
    matrix = planner.matrix(motorways.network.node_ids[::3], depart=depart, **options)
    rows = planner.routes(matrix[["source", "target"]], depart=depart, **options)
    pd.testing.assert_frame_equal(matrix, rows[matrix.columns], rtol=1e-9)
    for row in rows[::7].itertuples():
        route = planner.route(row.source, row.target, depart=depart, **options)
        assert route.edges == row.edges
        assert [getattr(route, own) for own in FIGURES] == pytest.approx(
            [getattr(row, own) for own in FIGURES]
        )


def test_a_change_of_the_clocks_is_counted_in_real_seconds():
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


def test_a_countrys_holidays_stay_out_of_the_working_days():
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


def driven_tours(planner, motorways, **options):
    rng, found = np.random.default_rng(0), []
    for depart in later_times(250):
        stops = rng.choice(motorways.network.node_ids, 6, replace=False)
        legs, spent, truth = planner.tour(stops, depart=depart, service=600, **options), 0, []
        for edges in legs["edges"]:
            truth.append(spent + motorways.drive(edges, depart + pd.Timedelta(seconds=spent)))
            spent = truth[-1] + 600
        found.append(((legs["lower"] <= truth) & (truth <= legs["upper"])).to_numpy())
    return np.array(found)


def test_a_tours_windows_hold_alone_and_jointly(on_motorways, motorways):
    alone, joint = (driven_tours(on_motorways, motorways, joint=own) for own in (False, True))
    # Tours share their days, so a standard error is near 0.025.
    assert alone.mean() == pytest.approx(0.9, abs=0.075)
    assert joint.all(axis=1).mean() > 0.9 - 0.075
    assert joint.all(axis=1).mean() > alone.all(axis=1).mean() + 0.05


def test_the_joint_level_is_that_of_a_random_walk():
    from scipy.stats import multivariate_normal, norm

    spreads = np.sqrt([1.0, 2.0, 5.0])
    alpha = tours.joint_alpha(spreads, Query(0.1, "upper", "cheapest", None), np.inf)
    correlation = np.minimum.outer(spreads, spreads) / np.maximum.outer(spreads, spreads)
    held = multivariate_normal(cov=correlation).cdf(np.full(3, norm.isf(alpha)))
    assert held == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / tours.N_SIMULATED) + 0.001)


def test_joint_windows_are_bounded_whenever_single_ones_are():
    reaches, query = np.sqrt(np.arange(1.0, 30)), Query(0.1, "both", "cheapest", None)
    # Twenty scores allow a tail of 1/21 at the least.
    assert 2 / 21 < tours.joint_alpha(reaches, query, 20) < 0.1
    assert tours.joint_alpha(reaches, query, 2000) < 0.03


def test_a_tour_is_narrower_than_its_legs_and_counts_its_service(on_motorways, motorways):
    stops = motorways.network.node_ids[[0, 20, 5, 30, 9]].tolist()
    legs = on_motorways.tour(stops, depart=NOW, service=[0, "10min", 0, 300, 9999])
    alone = on_motorways.routes(legs[["source", "target", "depart"]])
    assert legs.loc[0, FIGURES].tolist() == pytest.approx(alone.loc[0, FIGURES].tolist())
    expected = alone["estimate"].cumsum() + np.array([0, 600, 600, 900])
    assert legs["estimate"].tolist() == pytest.approx(expected.tolist(), rel=0.01)
    assert legs.eval("upper - lower").iloc[-1] < 0.9 * alone.eval("upper - lower").sum()
    assert (legs["latest"] - NOW).dt.total_seconds().tolist() == legs["upper"].round().tolist()
    points = pd.DataFrame(motorways.network.coordinates[[0, 20, 5]], columns=["x", "y"])
    by_points = on_motorways.tour(points.assign(service=600), depart=NOW)
    assert by_points["upper"].tolist() == pytest.approx(legs["upper"][:2].tolist())


def test_a_bad_leg_keeps_the_legs_before_it(on_motorways, motorways):
    a, b, c = motorways.network.node_ids[[0, 20, 5]]
    legs = on_motorways.tour([a, b, b, "nowhere", c], depart=NOW, service=60, joint=True)
    assert legs["status"].tolist() == ["ok", "ok", "unknown_node", "not_reached"]
    assert legs["estimate"][1] == pytest.approx(legs["estimate"][0] + 60)
    assert legs.loc[2:, [*FIGURES, "arrival"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("n_stops", "service", "cause"),
    [
        (1, 0, "at least two stops"),
        (3, [0, -5, 0], "service time at stop 2 is -5"),
        (3, "soon", "such as 10min"),
        (3, [1] * 5, "5 times for 3 stops"),
    ],
)
def test_a_tour_that_makes_no_sense_is_refused(on_motorways, motorways, n_stops, service, cause):
    with pytest.raises(InputError, match=cause):
        on_motorways.tour(motorways.network.node_ids[:n_stops], service=service)


def test_a_tour_that_outruns_the_hours_with_data_is_marked():
    planner = chain(lambda _, times: np.where(times.hour < 12, 1800.0, np.nan))
    with pytest.warns(CoverageWarning, match="from leg 2 on, the tour outruns"):
        legs = planner.tour([0, 1, 2], depart="2025-03-18 10:00", service="3h")
    assert legs["unusual"].tolist() == [False, True]


def jammed(motorways, edges, factor=4):
    recent = motorways.between(NOW - 180 * MINUTE, NOW)
    slow = recent["edge"].isin(edges) & (recent["time"] >= NOW - 45 * MINUTE)
    return recent.assign(seconds=recent["seconds"] * np.where(slow, factor, 1))


def test_a_live_planner_goes_round_a_jam_and_leaves_the_old_one(on_motorways, motorways, trips):
    usual = on_motorways.routes(trips, depart=NOW)
    row = usual.loc[usual["edges"].map(len).idxmax()]
    jam, pair = row["edges"][1:3], (row["source"], row["target"])
    live = on_motorways.live(jammed(motorways, jam))
    route = live.route(*pair)
    assert route.depart == NOW
    assert not set(jam) <= set(route.edges)
    assert live.intervals([row["nodes"]])["lower"][0] > row["estimate"]
    assert "live readings are 0 min old" in str(route)
    assert live.summary()["live"]["age_seconds"] == 0
    pd.testing.assert_frame_equal(on_motorways.routes(trips, depart=NOW), usual)


def test_live_answers_are_narrower_and_hold_in_jams(on_motorways, motorways, trips):
    found = []
    for turn, now in enumerate(later_times(80).floor("15min")):
        own = np.roll(trips, 25 * turn, axis=0)[:25]
        rows = on_motorways.live(motorways.between(now - 360 * MINUTE, now)).routes(own)
        truth = [motorways.drive(edges, now) for edges in rows["edges"]]
        usual = on_motorways.intervals(rows[["edges"]], depart=now)
        found.append(
            rows.assign(truth=truth, usual=usual["estimate"], was=usual.eval("upper - lower"))
        )
    rows = pd.concat(found, ignore_index=True)
    covered, slowness = (
        rows["truth"].between(rows["lower"], rows["upper"]),
        rows.eval("estimate / usual"),
    )
    # The 80 moments are the sample, so a standard error is near 0.015, and twice that in jams.
    assert covered.mean() == pytest.approx(0.9, abs=0.05)
    assert covered[slowness > slowness.quantile(0.9)].mean() > 0.9 - 0.09
    assert rows.eval("upper - lower").mean() < 0.85 * rows["was"].mean()


def test_the_answer_returns_smoothly_to_the_usual_one(on_motorways, motorways, trips):
    route = on_motorways.route(*trips[0], depart=NOW)
    readings, times = jammed(motorways, route.edges, 2), NOW + 15 * MINUTE * np.arange(28)
    usual = on_motorways.across_day(route, times)["upper"]
    ahead = on_motorways.live(readings).across_day(route, times)["upper"] / usual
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
        answers = [on_motorways.live(own, now=NOW).routes(trips) for own in (day, changed)]
    pd.testing.assert_frame_equal(*answers)


def test_no_reading_from_now_on_changes_what_the_replay_predicts(on_motorways, motorways):
    from cia_graph import read_observations

    evidence, day = on_motorways._evidence, motorways.between(TUESDAY, "2025-03-26")
    changed = day.assign(seconds=day["seconds"] * np.where(day["time"] >= NOW, 3, 1))
    moment, found = read_observations(day[day["time"] == NOW], motorways.network), []
    for known in (day, changed):
        own = replay.Replay(evidence.table, evidence.model.trips, moment, np.random.default_rng(0))
        own.plan_live(evidence.model.forecaster, read_observations(known, motorways.network), 2)
        found.append(np.vstack([routes.totals.columns for routes in own.routes().values()]))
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
        on_motorways.live(own).intervals([route.nodes[:2]]).iloc[0]
        for own in (recent, recent.assign(seconds=recent["seconds"] * np.where(wild, 30, 1)))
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
