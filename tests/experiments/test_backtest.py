import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cia_graph import (
    InputError,
    RoutePlanner,
    generate_journeys,
    generate_readings,
    generate_traces,
)
from cia_graph.experiments.backtest.result import Backtest
from cia_graph.experiments.backtest.run import backtest
from cia_graph.experiments.backtest.trips import Roads
from cia_graph.io.records.records import Observations
from cia_graph.network.paths import Paths
from cia_graph.synthetic.region import generate_region

pytestmark = pytest.mark.slow

QUICK = {"model": "constant", "paths": 600}


def times(*texts):
    return np.array(texts, dtype="datetime64[s]")


def observed(*rows):
    edge, time, cost = zip(*rows, strict=True)
    return Observations(np.array(edge), times(*time), np.array(cost, dtype=float))


@pytest.fixture(scope="module")
def roads(town):
    return town.hide(town.known)


@pytest.fixture(scope="module")
def readings(town):
    return generate_readings(town, days=30, every=240)


@pytest.fixture(scope="module")
def result(roads, readings):
    return backtest(roads, observations=readings, alphas=[0.1, 0.3], **QUICK)


def test_a_reading_stands_for_the_step_that_it_begins():
    clock = {"08:00": 5, "08:20": 7, "08:40": 6, "10:00": 4}
    roads = Roads(observed(*((0, f"2025-01-06T{at}", cost) for at, cost in clock.items())), 60)
    asked = ["07:29", "07:31", "08:19", "08:20", "08:59", "09:00", "09:30"]
    found = roads.costs(np.array([[0], [1]]), times(*(f"2025-01-06T{at}" for at in asked)))
    np.testing.assert_array_equal(found, [[np.nan, 5, 5, 7, 6, np.nan, 4], [np.nan] * 7])
    for now, ended in {"08:39": [5], "08:40": [5, 7]}.items():
        assert roads.known_at(np.datetime64(f"2025-01-06T{now}")).cost.tolist() == ended


def test_each_link_costs_what_was_read_when_the_trip_entered_it():
    costs = {"08:00": (20, 1), "08:15": (10, 30), "08:30": (10, 2)}
    rows = ((edge, f"2025-01-06T{at}", both[edge]) for at, both in costs.items() for edge in (0, 1))
    paths = Paths.from_lists([[0, 1], [1, 0], [0, 2], None])
    driven = Roads(observed(*rows), 60).drive(paths, times("2025-01-06T08:00").repeat(4))
    np.testing.assert_array_equal(driven, [20 + 30, 1 + 20, np.nan, np.nan])


def test_a_stretch_is_the_longest_run_of_links_with_readings():
    index = Roads(observed(*((edge, "2025-01-06T08:00", 1) for edge in (0, 2, 3, 5))), 60)
    paths = Paths.from_lists([[0, 1, 2, 3, 4, 5], [5], [1, 4], None])
    stretches = index.longest_read_stretches(paths, times("2025-01-06T08:00").repeat(4))
    assert [edges.tolist() for edges in stretches] == [[2, 3], [5], [], []]


def test_the_figures_on_a_case_worked_on_paper(result):
    trips = pd.DataFrame(
        {
            "depart": times("2025-01-06", "2025-01-06", "2025-01-07", "2025-01-07"),
            "truth": [10.0, 15.0, 5.0, 20.0],
            "upper": [12.0, 12.0, 12.0, np.inf],
        }
    ).assign(method="cia", alpha=0.5, n_edges=3, stretch=False, estimate=10.0, lower=6.0)
    both = replace(result, trips=trips).to_frame().iloc[0]
    assert (both["coverage"], both["coverage_se"], both["infinite_share"]) == (0.5, 0, 0.25)
    assert both["width"] == pytest.approx(6 / 10)
    assert both["score"] == pytest.approx((6 + 4 * (3 + 1) / 3) / 10)
    assert both["mape"] == pytest.approx((0 + 1 / 3 + 1 + 1 / 2) / 4)
    upper = replace(result, trips=trips, side="upper").to_frame().iloc[0]
    assert (upper["coverage"], upper["coverage_se"]) == pytest.approx((0.75, 0.25))
    assert upper["score"] == pytest.approx((2 + (-3 + 6) + 7) / 30)


def test_the_worst_part_is_named(result):
    trips = result.trips.query("method == 'cia' and alpha == 0.1").assign(lower=0.0, upper=1e9)
    trips.loc[trips["n_edges"] >= trips["n_edges"].quantile(2 / 3), "upper"] = 0.0
    figures = replace(result, trips=trips).to_frame().iloc[0]
    assert (figures["worst"], figures["worst_part"]) == (0, "long")


def test_on_readings_only_the_independent_normal_falls_short(result):
    assert isinstance(result, Backtest)
    assert result.trips["depart"].min() >= pd.Timestamp("2025-03-24")
    figures = result.to_frame().query("alpha == 0.1").set_index("method")
    least = 0.9 - 3 * figures.loc["cia", "coverage_se"]
    assert figures.loc["cia", "coverage"] > least > figures.loc["independent-normal", "coverage"]
    assert figures.loc["cia", "score"] < figures.loc["bonferroni", "score"]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["fitted_days"] == 21


def test_no_day_is_seen_before_it_is_judged(roads, readings):
    slower = readings["cost"].mask(readings["time"] >= "2025-03-31", 1.2 * readings["cost"])
    plain, changed = (
        backtest(roads, observations=table, past=0.9, update=True, **QUICK).trips
        for table in (readings, readings.assign(cost=slower))
    )
    before, on_the_day = plain["depart"] < "2025-03-31", plain["depart"].dt.day == 31
    figures = ["estimate", "lower", "upper"]
    pd.testing.assert_frame_equal(
        plain.loc[before | on_the_day, figures], changed.loc[before | on_the_day, figures]
    )
    np.testing.assert_allclose(changed["truth"][on_the_day], 1.2 * plain["truth"][on_the_day])
    # The day after, every method has learned from it.
    last = [
        trips[trips["depart"] >= "2025-04-01"].groupby("method")["estimate"].mean()
        for trips in (plain, changed)
    ]
    assert (last[1] > 1.002 * last[0]).all()


@pytest.mark.filterwarnings("ignore::cia_graph.CoverageWarning")
def test_with_few_sensors_stretches_are_judged(roads, readings):
    found = backtest(roads, observations=readings[readings["edge"] % 3 == 0], **QUICK)
    assert found.trips["stretch"].all()
    assert "longest stretch" in repr(found)


@pytest.mark.filterwarnings("ignore:.*no data for departures")
@pytest.mark.parametrize("record", ["edges", "ends"])
def test_every_later_journey_is_judged_by_its_own_cost(town, roads, record):
    journeys = generate_journeys(town, 1500, days=20, record=record)
    found = backtest(roads, journeys=journeys, side="upper", model="ridge")
    later = journeys[journeys["time"] >= "2025-03-17"]
    np.testing.assert_allclose(found.trips.query("method == 'cia'")["truth"], later["cost"])
    figures = found.to_frame().set_index("method")
    assert (abs(figures["coverage"] - 0.9) < 4 * np.fmax(figures["coverage_se"], 0.015)).all()
    assert figures["score"].idxmax() == "constant-speed"


@pytest.mark.filterwarnings("ignore::cia_graph.CoverageWarning")
def test_live_readings_are_judged_on_the_same_trips_and_given_only_the_past(monkeypatch):
    town, given, live = generate_region(100), [], RoutePlanner.live

    def watched(planner, readings, now):
        given.append((readings.time.max(), now))
        return live(planner, readings, now)

    monkeypatch.setattr(RoutePlanner, "live", watched)
    feed = generate_readings(town, days=14, every=30, incidents=True)
    found = backtest(town, observations=feed, horizon="30min", holidays="DK", **QUICK)
    newest, now = np.transpose(given)
    assert (now - newest == np.timedelta64(30, "m")).all()
    assert set(found.trips["depart"]) == set(pd.DatetimeIndex(now) + pd.Timedelta("30min"))
    assert found.trips["method"].value_counts().nunique() == 1
    rows = found.by_part().set_index(["part", "method"])
    assert rows.loc[("jammed", "cia-live"), "score"] < rows.loc[("jammed", "cia"), "score"]
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["horizon"] == 30


@pytest.mark.parametrize("horizon", [-1, "soon", "nan", "2 days"])
def test_a_horizon_is_a_short_length_of_time(roads, readings, horizon):
    with pytest.raises(InputError, match="the horizon is"):
        backtest(roads, observations=readings, horizon=horizon)


def test_too_little_data_is_an_error(town, roads, readings):
    with pytest.raises(InputError, match=r"at least 3 days to fit on .* of the 4 with records"):
        backtest(roads, observations=readings[readings["time"] < "2025-03-07"])
    with pytest.raises(InputError, match="only 10 trips"):
        backtest(roads, observations=readings, model="constant", paths=10)
    with pytest.raises(InputError, match="needs observations or journeys"):
        backtest(town)
    with pytest.raises(InputError, match="past is a share"):
        backtest(roads, observations=readings, past=14)


def test_traces_are_matched_and_then_judged_as_journeys(town, roads):
    traces = generate_traces(town, 200, days=10, noise=3)
    result = backtest(roads, traces=traces, model="constant")
    judged = result.trips.query("method == 'cia'")
    driven = generate_journeys(town, 200, days=10).query("time >= '2025-03-10'")
    assert (result.evidence, len(judged)) == ("journeys", len(driven))
    assert judged["truth"].sum() / 60 == pytest.approx(driven["cost"].sum(), rel=0.1)
