"""What readings and journeys share."""

import copy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from cia_graph import CoverageWarning, DataWarning, InputError, RoutePlanner, generate_journeys

PAIRS = np.arange(1, 41).reshape(-1, 2)
PEAK = "2025-04-01 08:00"


@pytest.fixture
def later(timed, readings, journeys, split_in_time):
    records = split_in_time(readings if timed.evidence == "observations" else journeys)[1]
    return records[records["time"] < "2025-04-02"]


def test_one_route_is_its_row_of_a_batch(timed):
    times = pd.date_range("2025-04-01", periods=len(PAIRS), freq="7h")
    rows = timed.routes(pd.DataFrame(PAIRS, columns=["source", "target"]).assign(depart=times))
    for row in rows.head(6).itertuples():
        route = timed.route(row.source, row.target, depart=row.depart)
        assert (route.edges, route.depart) == (row.edges, row.depart)
        assert (route.lower, route.upper) == pytest.approx((row.lower, row.upper))
        assert 0 < route.lower < route.estimate < route.upper


@pytest.mark.parametrize("arrival", ["2025-04-01 09:00", "2025-04-01 09:05", "2025-04-05 00:03"])
def test_arrive_by_gives_the_latest_departure_that_is_in_time(timed, arrival):
    route, arrival = timed.route(1, 60, arrive_by=arrival), pd.Timestamp(arrival)
    tried = pd.date_range(route.depart, arrival, freq="5s").union(
        [route.depart + pd.Timedelta("1s")]
    )
    upper = timed.routes([(1, 60)] * len(tried), depart=tried, side="upper")["upper"].to_numpy()
    in_time = tried + pd.to_timedelta(upper, "min") <= arrival
    assert in_time.tolist() == [True] + [False] * (len(tried) - 1)
    assert route.probability_within((arrival - route.depart) / pd.Timedelta("1min")) >= 0.9


@pytest.mark.parametrize("alpha", [0.05, 0.2, 0.5])
def test_the_chance_at_an_upper_bound_is_its_level(timed, alpha):
    route = timed.route(1, 60, alpha=alpha, side="upper", depart=PEAK)
    assert route.probability_within(route.upper) == pytest.approx(1 - alpha, abs=0.005)
    assert route.probability_within([-1, 0]).tolist() == [0, 0]


def test_bad_pairs_and_blank_times_spoil_no_other_row(timed):
    rows = timed.routes([(1, 60), (1, 10**6), (5, 5), (1, 60)], depart=[PEAK, PEAK, PEAK, None])
    assert rows["status"].tolist() == ["ok", "unknown_node", "ok", "ok"]
    assert rows.loc[2, ["estimate", "lower", "upper"]].tolist() == [0, 0, 0]
    assert rows["upper"][3] == pytest.approx(timed.route(1, 60).upper)
    assert timed.routes([], depart=PEAK).empty
    rows = timed.routes([(1, 60)] * 2, arrive_by=[PEAK, None])
    assert rows["depart"].isna().tolist() == [False, True]
    assert rows["upper"][1] == pytest.approx(timed.route(1, 60, side="upper").upper)


def test_a_departure_far_from_the_data_warns_at_the_users_line(timed):
    with pytest.warns(CoverageWarning, match=r"\d+ days from the data") as caught:
        route = timed.route(1, 60, depart="2026-01-06 08:00")
    assert caught[0].filename == __file__
    assert route.unusual
    assert "update" in str(route.guarantee)


def test_a_loaded_planner_answers_and_updates_as_the_saved_one(timed, later, tmp_path):
    timed.save(tmp_path / "m.cia")
    planners = timed, RoutePlanner.load(tmp_path / "m.cia")
    for _ in range(2):
        for options in ({}, {"depart": PEAK, "objective": "reliable", "deadline": 9}):
            pd.testing.assert_frame_equal(*(fitted.routes(PAIRS, **options) for fitted in planners))
        if later is not None:
            planners, later = (
                [fitted.update(**{fitted.evidence: later}) for fitted in planners],
                None,
            )
    assert planners[0].summary() == planners[1].summary()
    assert planners[1].summary()["days"] == 30


def test_answers_and_updates_import_no_torch(timed, later, tmp_path):
    timed.save(tmp_path / "m.cia")
    later.to_csv(tmp_path / "later.csv", index=False)
    script = (
        "import sys, cia_graph; planner = cia_graph.RoutePlanner.load('m.cia');"
        f" planner.update({timed.evidence}='later.csv').route(1, 60, depart='{PEAK}');"
        " sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=False).returncode == 0


def test_a_failed_update_leaves_the_planner_whole(timed, later):
    before = timed.summary(), timed.route(1, 60, depart=PEAK).upper
    # The first day is sound, and the second is in seconds.
    mixed = later.assign(cost=later["cost"] * np.where(later["time"] >= "2025-04-01", 25, 1))
    with pytest.raises(InputError, match="another unit"):
        timed.update(**{timed.evidence: mixed})
    assert (timed.summary(), timed.route(1, 60, depart=PEAK).upper) == before


def test_days_are_never_taken_in_twice(timed, later):
    first = later[later["time"] < "2025-04-01"]
    n_records = timed.update(**{timed.evidence: first}).summary()["records"]
    with pytest.raises(InputError, match="nothing is later than 2025-03-31"):
        timed.update(**{timed.evidence: first})
    with pytest.warns(DataWarning, match=f"{len(first):,} of {len(later):,} rows are left out"):
        timed.update(**{timed.evidence: later})
    assert timed.summary()["records"] == n_records + len(later) - len(first)


def test_what_cannot_be_asked_is_refused(timed, planner):
    with pytest.raises(InputError, match="depart= or arrive_by=, not both"):
        timed.route(1, 60, depart=PEAK, arrive_by=PEAK)
    with pytest.raises(InputError, match="confidence is for one label a link"):
        timed.route(1, 60, confidence=0.9)
    with pytest.raises(InputError, match="says nothing of the hour"):
        planner.route(1, 60, depart=PEAK)
    with pytest.raises(InputError, match="fit again"):
        planner.update(observations=pd.DataFrame())


def test_round_trips_are_calibrated_among_themselves(town, bare):
    trips, rng = generate_journeys(town, 4000, days=35, record="ends"), np.random.default_rng(0)
    trips["target"] = trips["target"].mask(rng.random(len(trips)) < 0.15, trips["source"])
    seen, asked = trips.iloc[::2], trips.iloc[1::2]
    planner = RoutePlanner(model="constant", method="split", random_state=0).fit(
        bare, journeys=seen
    )
    routes = planner.routes(asked[["source", "target"]])
    assert routes.attrs["guarantee"]["basis"] == "theorem"
    assert asked["cost"].between(routes["lower"], routes["upper"]).mean() > 0.9 - 3 * np.sqrt(
        0.09 / 450 + 0.09 / 2000
    )
    # A solver's matrix still has nothing to pay for staying put.
    assert planner.matrix([1])["upper"].tolist() == [0]

    route, noon = planner.route(1, 60), "2025-03-12 12:00"
    derived = [
        planner.progress_along(route),
        planner.across_day(route, [noon]),
        planner.routes([(1, 60)], arrive_by=noon),
    ]
    assert {frame.attrs["guarantee"]["basis"] for frame in derived} == {"measurement"}
    tour = planner.tour([1, 60, 9]).attrs["guarantee"]
    assert (tour["basis"], "generated data only" in tour["sentence"]) == ("none", True)
    singles = [*planner.alternatives(1, 60), planner.route(1, 60, arrive_by=noon)]
    assert {route.guarantee.basis for route in singles} == {"measurement"}
    assert planner.route(1, 60, depart=noon).guarantee.basis == "theorem"


def test_hourly_updates_give_about_what_daily_ones_do(on_journeys, journeys, split_in_time, pairs):
    later = split_in_time(journeys)[1]
    later = later[later["time"] < "2025-04-03"]
    daily, hourly = copy.copy(on_journeys).update(journeys=later), copy.copy(on_journeys)
    for _, rows in later.groupby(later["time"].dt.floor("h")):
        hourly.update(journeys=rows)
    widths = [
        fitted.routes(pairs, depart="2025-04-03 08:00").eval("upper - lower")
        for fitted in (daily, hourly)
    ]
    assert widths[1].mean() == pytest.approx(widths[0].mean(), rel=0.04)


def test_a_tour_holds_for_journeys_driven_one_after_another(on_journeys, town, covers):
    later = generate_journeys(town, 5000, days=35, record="ends").query("time >= '2025-03-31'")
    found = []
    for first in later[::3].itertuples():
        waits = later["time"] - first.time - pd.Timedelta(minutes=first.cost)
        onward = later[(later["source"] == first.target) & (waits > pd.Timedelta(0))]
        for second in onward[onward["time"].dt.day == first.time.day].head(1).itertuples():
            wait, stops = waits[second.Index], [first.source, first.target, second.target]
            leg = on_journeys.tour(stops, depart=first.time, service=wait).iloc[-1]
            truth = first.cost + second.cost + wait / pd.Timedelta("1min")
            found.append((leg["lower"] <= truth <= leg["upper"], first.time.day))
    assert covers(pd.DataFrame(found, columns=["covered", "day"]), over=0.1)


def test_compare_gives_the_usual_methods_from_a_saved_model(timed, tmp_path):
    timed.save(tmp_path / "m.cia")
    planners = timed, RoutePlanner.load(tmp_path / "m.cia")
    rows, loaded = (
        fitted.compare(fitted.route(1, 60, depart="2025-04-01 09:00")) for fitted in planners
    )
    pd.testing.assert_frame_equal(rows, loaded)
    baseline = ["independent-normal", "bonferroni", "historical"]
    baseline = (
        baseline if timed.evidence == "observations" else ["constant-speed", "similar-journeys"]
    )
    assert rows["method"].tolist() == ["default", *baseline]
    assert rows["estimate"].tolist() == pytest.approx([rows["estimate"][0]] * len(rows), rel=0.5)
