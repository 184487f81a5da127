import copy
from dataclasses import replace
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cia_graph import CoverageWarning, InputError, Network, RoutePlanner, generate_readings
from cia_graph.models.readings import profiles
from cia_graph.network.paths import Paths
from cia_graph.planning.error_model import ErrorModel
from cia_graph.planning.evidence import reading_fit, replay

pytestmark = pytest.mark.slow

PEAK, NIGHT = "2025-04-01 07:30", "2025-04-01 03:30"


@pytest.mark.usefixtures("no_forecaster")
def test_later_trips_are_covered(town, bare, split_in_time, later_trips):
    queries = [{}, {"side": "upper"}, {"objective": "reliable", "side": "upper"}, {"timed": False}]
    found = []
    # A month's weather is one draw, so coverage is judged over several.
    for seed in range(6):
        past, later = split_in_time(generate_readings(town, days=42, every=360, random_state=seed))
        planner = RoutePlanner(random_state=0).fit(bare, observations=past)
        found.append(
            [later_trips(planner, later, 800, **query)["covered"].mean() for query in queries]
        )
    error = np.std(found, axis=0, ddof=1) / np.sqrt(len(found))
    assert (np.abs(np.mean(found, axis=0) - 0.9) < 3 * error).all()


def test_knowing_the_hour_narrows_the_interval(on_readings, readings, split_in_time, later_trips):
    timed, untimed = (
        later_trips(on_readings, split_in_time(readings)[1], 500, timed=timed).eval("upper - lower")
        for timed in (True, False)
    )
    assert timed.mean() < 0.85 * untimed.mean()
    assert "at any time" in str(on_readings.guarantee())
    assert "at any time" not in str(on_readings.guarantee(depart=PEAK))


def test_the_route_is_the_cheapest_at_its_hour(on_readings, town):
    pairs = np.random.default_rng(0).choice(town.node_ids[town.through], (60, 2))
    found = {}
    for depart in (PEAK, NIGHT):
        edges = on_readings.edges(depart=depart)[town.through[town.tail]]
        graph = nx.from_pandas_edgelist(edges, edge_attr="estimate", create_using=nx.MultiDiGraph)
        found[depart] = on_readings.routes(pairs, depart=depart)
        expected = [nx.dijkstra_path_length(graph, *pair, weight="estimate") for pair in pairs]
        assert found[depart]["estimate"].tolist() == pytest.approx(expected)
    assert (found[PEAK]["edges"] != found[NIGHT]["edges"]).any()


@pytest.mark.usefixtures("no_forecaster")
def test_the_reliable_route_avoids_the_road_that_varies():
    roads = pd.DataFrame({"source": [1, 1, 2], "target": [3, 2, 3]})
    times, uppers = pd.date_range("2024-01-01", periods=1000, freq="h"), []
    readings = pd.DataFrame({"edge": np.repeat(range(3), 1000), "time": np.tile(times, 3)})
    for rng in np.random.default_rng(0).spawn(5):
        costs = [rng.lognormal(np.log(90), 0.3, 1000), *rng.normal(50, 1, (2, 1000))]
        planner = RoutePlanner(random_state=0)
        planner.fit(Network.from_frames(roads), observations=readings.assign(cost=np.ravel(costs)))
        cheapest, reliable = (
            planner.route(1, 3, side="upper", objective=name) for name in ("cheapest", "reliable")
        )
        assert (cheapest.nodes, reliable.nodes) == ([1, 3], [1, 2, 3])
        uppers.append([cheapest.upper, reliable.upper])
    missed = np.mean(uppers, axis=0) - [90 * np.exp(1.28 * 0.3), 100 + 1.28 * np.sqrt(2)]
    assert (np.abs(missed) < 3 * np.std(uppers, axis=0, ddof=1) / np.sqrt(len(uppers))).all()


@pytest.mark.usefixtures("no_forecaster")
def test_a_day_is_scored_by_earlier_days_alone(bare, readings, monkeypatch):
    # The few settings of the smoothing are chosen on all the days, so they are held still here.
    monkeypatch.setattr(profiles, "FEWEST_DAYS", 1000)
    past = readings[readings["time"] < "2025-03-13"]
    last = past["time"] >= "2025-03-12"
    replays, calibrated_on = [], reading_fit.calibrated_on
    monkeypatch.setattr(
        reading_fit,
        "calibrated_on",
        lambda *arguments: replays.append(arguments[0]) or calibrated_on(*arguments),
    )
    for feed in (past, past.assign(cost=past["cost"] * np.where(last, 1.6, 1))):
        RoutePlanner(random_state=0).fit(bare, observations=feed)
    before, after = (replayed["cheapest", True, False] for replayed in replays)
    is_last = before.trips.days == before.trips.days.max()
    # The last day's readings change what its trips met, and nothing that was predicted of any.
    np.testing.assert_array_equal(before.trips.paths.edges, after.trips.paths.edges)
    np.testing.assert_array_equal(before.trips.totals.columns, after.trips.totals.columns)
    ratios = (after.steps[3] / before.steps[3])[is_last[before.trips.paths.rows]]
    assert np.nanmedian(ratios) == pytest.approx(1.6)


def test_a_route_that_was_hardly_read_is_not_scored():
    paths = Paths.from_lists([[0, 1, 2], [0, 1, 2], [0, 1, 2], [2]])
    # Edge 2 is never read, which counts against no route.
    readings = np.array([5, 5, np.nan, 5, 5, np.nan, 5, np.nan, np.nan, np.nan])
    routes = replay.ReplayedRoutes(
        SimpleNamespace(paths=paths), np.vstack([np.ones((3, 10)), readings, np.ones(10)])
    )
    assert routes.well_read().tolist() == [True, True, False, True]


@pytest.mark.usefixtures("no_forecaster")
def test_unmeasured_edges_are_covered_only_with_their_lasting_error(
    bare, readings, split_in_time, later_trips, monkeypatch
):
    past, later = split_in_time(readings)
    past = past[
        past["edge"].isin(bare.edge_ids[np.random.default_rng(0).random(bare.n_edges) < 0.5])
    ]
    # Half of the roads are lastingly slower than anything shows.
    slow = pd.Series(np.random.default_rng(1).choice([1, 2.5], bare.n_edges), bare.edge_ids)
    past, later = (
        feed.assign(cost=feed["cost"] * feed["edge"].map(slow)) for feed in (past, later)
    )

    def coverage():
        planner = RoutePlanner(model="constant", random_state=0).fit(bare, observations=past)
        return later_trips(planner, later)["covered"].mean()

    # Some 300 unmeasured edges are the sample, so a standard error is near 0.025.
    assert coverage() == pytest.approx(0.9, abs=0.06)
    monkeypatch.setattr(reading_fit, "N_PERSISTENT_SCORES", 0)
    assert coverage() < 0.9 - 0.06


def test_sparse_readings_stand_for_whole_routes_through_their_correlation(
    bare, town, later_trips, monkeypatch
):
    rng, times = np.random.default_rng(0), pd.date_range("2025-03-03", periods=42 * 4, freq="6h")
    shared, independent = (
        rng.normal(0, 0.12, (len(times), 1)),
        rng.normal(0, 0.15, (len(times), town.n_edges)),
    )
    readings = pd.DataFrame(town.label * np.exp(shared + independent), times, town.edge_ids)
    readings = (
        readings.rename_axis(index="time", columns="edge").stack().rename("cost").reset_index()
    )
    past = readings[readings["time"] < "2025-03-31"].sample(frac=0.15, random_state=0)

    def coverage():
        planner = RoutePlanner(model="constant", random_state=0).fit(bare, observations=past)
        return later_trips(planner, readings)["covered"].mean()

    # The 168 moments are the sample, so a standard error is near 0.02.
    assert coverage() == pytest.approx(0.9, abs=0.06)
    monkeypatch.setattr(
        replay.ReplayedRoutes, "error_model", lambda _, prior: ErrorModel.independent(prior.factors)
    )
    assert coverage() < 0.9 - 0.06


def test_a_single_day_is_never_confident(bare, readings):
    with pytest.warns(CoverageWarning, match=r"unbounded.*about \d+ days.*from 1 day"):
        planner = RoutePlanner().fit(bare, observations=readings[readings["time"] < "2025-03-04"])
    with pytest.warns(CoverageWarning):
        route = planner.route(1, 60, arrive_by="2025-03-04 09:00")
    assert (route.upper, route.depart, route.guarantee.basis) == (np.inf, None, "none")
    assert route.probability_within(1e9) == 0
    planner.update(observations=readings[readings["time"].between("2025-03-04", "2025-03-10")])
    assert np.isfinite(planner.route(1, 60, depart="2025-03-11 09:00").upper)


@pytest.mark.usefixtures("no_forecaster")
def test_a_period_with_no_data_warns_and_gets_the_interval_for_any_time(bare, readings):
    weekdays = readings[(readings["time"].dt.day_of_week < 5) & (readings["time"] < "2025-03-15")]
    planner = RoutePlanner(random_state=0).fit(bare, observations=weekdays)
    with pytest.warns(CoverageWarning, match="no data for departures such as Saturday 08:00"):
        route = planner.route(1, 60, depart="2025-03-15 08:00")
    assert route.unusual
    assert route.upper == planner.route(1, 60).upper


def test_updates_restore_coverage_after_a_lasting_change(
    on_readings, readings, split_in_time, later_trips
):
    later = split_in_time(readings)[1]
    later = later.assign(cost=1.2 * later["cost"])
    first, last = later[later["time"] < "2025-04-04"], later[later["time"] >= "2025-04-04"]
    updated = copy.copy(on_readings).update(observations=first)
    before, after = (
        later_trips(p, last, side="upper")["covered"].mean() for p in (on_readings, updated)
    )
    assert before < 0.6
    assert after > before + 0.2


@pytest.mark.usefixtures("no_forecaster")
def test_an_update_takes_in_an_edge_that_was_never_read(bare, readings, split_in_time):
    past, later = split_in_time(readings)
    edge = bare.edge_ids[7]
    planner = RoutePlanner(model="constant", random_state=0)
    planner.fit(bare, observations=past[(past["edge"] != edge) & (past["time"] >= "2025-03-24")])
    assert not planner.edges()["known"][7]
    later = later.assign(cost=later["cost"] * np.where(later["edge"] == edge, 3, 1))
    found = planner.update(observations=later).edges().iloc[7]
    assert found["known"]
    assert found["estimate"] == pytest.approx(later["cost"][later["edge"] == edge].mean(), rel=0.2)


def test_the_file_does_not_grow_with_the_readings(on_readings, town, tmp_path):
    sizes = []
    # The sample that is kept for compare has at most one reading a link every half hour.
    for every in (30, 5):
        later = generate_readings(town, days=2, start="2025-03-31", every=every)
        copy.copy(on_readings).update(observations=later).save(tmp_path / "m.cia")
        sizes.append((tmp_path / "m.cia").stat().st_size)
    assert sizes[1] < 1.02 * sizes[0]


@pytest.mark.usefixtures("no_forecaster")
def test_given_paths_say_whether_they_were_calibrated_on(bare, readings, on_readings):
    paths = on_readings.routes(np.arange(1, 101).reshape(-1, 2))["nodes"].tolist()
    assert "not chosen" in on_readings.intervals(paths).attrs["guarantee"]["sentence"]
    week = readings[readings["time"] < "2025-03-10"]
    planner = RoutePlanner(random_state=0).fit(bare, observations=week, paths=paths)
    guarantee = planner.intervals(paths, depart=NIGHT).attrs["guarantee"]
    assert (guarantee["basis"], guarantee["failed_assumptions"]) == ("measurement", [])


@pytest.mark.usefixtures("no_forecaster")
def test_an_arrival_needs_a_unit_of_time(bare, readings):
    week = readings[readings["time"] < "2025-03-10"]
    nameless = RoutePlanner(random_state=0).fit(replace(bare, unit=None), observations=week)
    assert (nameless.unit, nameless.seconds_per_unit) == (None, 60)
    in_seconds = RoutePlanner(random_state=0).fit(bare, observations=week.eval("cost = cost * 60"))
    assert (in_seconds.unit, in_seconds.seconds_per_unit) == (None, 1)


def test_other_methods_are_refused(bare, readings):
    with pytest.raises(InputError, match="forward in time"):
        RoutePlanner(method="cv+").fit(bare, observations=readings.head(5000))


@pytest.mark.usefixtures("no_forecaster")
def test_a_route_says_when_its_error_is_the_same_every_day(town, bare, readings):
    unread = town.coordinates[town.tail, 0] > np.median(town.coordinates[:, 0])
    week = readings[
        (readings["time"] < "2025-03-12") & readings["edge"].isin(town.edge_ids[~unread])
    ]
    planner = RoutePlanner(model="constant", random_state=0).fit(bare, observations=week)
    rows = planner.routes(np.arange(1, 161).reshape(-1, 2), depart="2025-03-12 04:00")
    assert (rows["lasting_share"][rows["unknown_edges"] == 0] == 0).all()
    worst, best = (rows.loc[row] for row in rows["lasting_share"].agg(["idxmax", "idxmin"]))
    printed = [
        str(planner.route(trip.source, trip.target, depart=trip.depart)) for trip in (worst, best)
    ]
    assert ["same every day" in text for text in printed] == [True, False]


def test_a_planner_that_cannot_go_live_says_why(on_readings, on_journeys, planner, readings):
    four_a_day = readings[readings["time"].dt.hour % 6 == 0]
    slow = RoutePlanner(model="constant", random_state=0)
    slow.fit(on_readings.network, observations=four_a_day)
    causes = {"too far apart": slow, "on journeys": on_journeys, "one label": planner}
    for cause, feed in causes.items():
        with pytest.raises(InputError, match=cause):
            feed.live(readings.tail(100))
