"""Tours that wait: arrivals, chances and the latest departure."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cia_graph import CoverageWarning, Network, RoutePlanner
from cia_graph.planning.arrivals import LEVELS
from cia_graph.planning.evidence.trip_bounds import TripBounds
from cia_graph.planning.evidence.trip_calibration import WAITING

NOW, SECOND = pd.Timestamp("2025-03-25 11:00"), pd.Timedelta(seconds=1)
FIGURES = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def exact():
    """Four roads in a row, of 10, 20, 30 and 5 minutes."""
    roads = pd.DataFrame({"source": [0, 1, 2, 3], "target": [1, 2, 3, 4], "time": [10, 20, 30, 5]})
    return RoutePlanner(model="constant").fit(replace(Network.from_frames(roads), unit="min"))


def table(nodes, **columns):
    return pd.DataFrame({"node": nodes, **columns})


def test_a_case_worked_out_on_paper(exact):
    stops = table(
        range(5),
        opens=[2, 25, None, "1h 20min", 120],
        closes=[None, 30, 49, 90, None],
        service=[99, None, 0, None, 7],
    )
    legs = exact.tour(stops, service="5min")
    assert legs[FIGURES].T.to_numpy().tolist() == [[12, 50, 80, 90]] * 3
    assert legs["wait"].tolist() == [13, 0, 0, 30]
    assert legs["probability_on_time"].tolist() == [1, 0, 1, 1]
    assert legs["probability_all_on_time"].tolist() == [1, 0, 0, 0]
    assert legs.attrs["tour"] == {"probability_all_on_time": 0, "end": dict.fromkeys(FIGURES, 127)}


def test_the_latest_departure_on_paper(exact):
    stops = table(range(4), opens=[None, 25, None, None], closes=[None, 60, None, 100])
    legs = exact.tour(stops, service=5, on_time=0.9)
    assert legs.attrs["tour"]["delay"] == pytest.approx(30, abs=0.02)
    assert legs["closes"].iloc[-1] == pytest.approx(70, abs=0.02)
    with pytest.warns(CoverageWarning, match=r"no departure.*stop 4 \(node 3\) alone 0%"):
        legs = exact.tour(stops.assign(closes=[None, 60, None, 80]), service=5, on_time=0.9)
    assert legs.attrs["tour"]["delay"] is None
    assert legs["estimate"].tolist() == [10, 50, 85]


def test_the_rest_of_a_tour_on_paper(exact):
    stops = table(range(5), closes=[None, -50, -1, 100, None], service=[0, 9, 3, 4, None])
    legs = exact.tour(stops, visited=2)
    assert legs[["source", "estimate"]].to_numpy().tolist() == [[1, 20], [2, 53], [3, 62]]
    assert legs["probability_on_time"].tolist() == [0, 1, 1]
    assert exact.tour(stops, visited=2, position=2)["estimate"].tolist() == [0, 33, 42]


def test_a_stop_that_is_not_reached_has_no_chance(exact):
    legs = exact.tour(table([0, 2, 1, 3], opens=[None, 40, 5, 5], closes=[None, 50, 99, 99]))
    assert legs["status"].tolist() == ["ok", "no_route", "not_reached"]
    assert legs[["wait", "probability_on_time"]].isna().all(axis=1).tolist() == [False, True, True]
    assert legs.attrs["tour"]["probability_all_on_time"] is None


@pytest.fixture(params=["planner", "on_readings", "on_journeys"])
def asking(request, town):
    """Asks a planner of each kind for a tour, with windows in the costs' unit."""
    planner = request.getfixturevalue(request.param)
    when = {} if request.param == "planner" else {"depart": NOW}
    nodes = town.node_ids[[3, 150, 40, 99, 12]]
    return lambda options={}, **columns: planner.tour(
        table(nodes, **columns), service=2, **when, **options
    )


@pytest.mark.slow
@pytest.mark.parametrize("joint", [False, True])
def test_windows_that_make_no_van_wait_change_no_interval(asking, joint):
    plain = asking({"joint": joint})
    for windows in ({"opens": None}, {"opens": 0}, {"closes": [None, *plain["estimate"]]}):
        legs = asking({"joint": joint}, **windows)
        pd.testing.assert_frame_equal(legs[plain.columns], plain)
        assert not legs["wait"].any()


@pytest.mark.slow
def test_the_chance_is_the_level_of_the_upper_bound(asking):
    opens = [None, *asking()["estimate"]]
    closes = [None, *asking({"side": "upper", "alpha": 0.2}, opens=opens)["upper"]]
    legs = asking(opens=opens, closes=closes)
    # The draws' standard error is 0.006, and the first leg has a calibration of its own.
    assert legs["probability_on_time"].to_numpy() == pytest.approx(0.8, abs=0.03)
    assert legs["probability_all_on_time"].is_monotonic_decreasing
    assert legs["probability_all_on_time"].iloc[-1] < 0.75
    pd.testing.assert_frame_equal(legs, asking(opens=opens, closes=closes))


@pytest.mark.slow
def test_an_interval_moves_smoothly_from_no_wait_to_a_sure_one(asking):
    plain = asking().iloc[1]
    width = plain["upper"] - plain["lower"]
    openings = plain["estimate"] + width * np.linspace(-1, 2, 25)
    found = np.array(
        [asking(opens=[None, None, opens, None, None])[FIGURES].iloc[2] for opens in openings]
    )
    steps = np.diff(found, axis=0) / width
    assert -0.08 < steps.min() <= steps.max() < 0.125 + 0.08
    assert np.ptp(found[-1]) < 0.9 * np.ptp(found[0])


def test_after_a_sure_wait_a_leg_is_a_route_at_that_hour(on_motorways, motorways):
    a, b, c = motorways.network.node_ids[[0, 20, 5]]
    night, stops = NOW - pd.Timedelta("10h"), table([a, b, c], opens=[None, "07:20", None])
    legs = on_motorways.tour(stops, depart=night, service=600)
    route = on_motorways.route(b, c, depart="2025-03-25 07:30")
    assert (legs["edges"][1], legs["depart"][1]) == (route.edges, route.depart)
    expected = 6.5 * 3600 + np.array([route.estimate, route.lower, route.upper])
    assert legs.loc[1, FIGURES].tolist() == pytest.approx(expected)


def judge(rows, blocks):
    """Coverage and chances are within three standard errors, with these blocks as the sample."""
    held = rows["truth"].between(rows["lower"], rows["upper"])
    gaps = rows["probability_on_time"] - (rows["truth"] <= rows["limit"])
    for values, level in ((held, 0.9), (held[rows["waited"]], 0.9), (gaps, 0)):
        error = values.groupby(rows[blocks]).mean().sem()
        assert values.mean() == pytest.approx(level, abs=min(3 * error + 0.01, 0.06))


def tour_driven(planner, nodes, drive, rng, **when):
    """A tour whose windows lie around the expected arrivals, and what really happened."""
    plain = planner.tour(nodes, **when)
    spread = plain.eval("upper - lower").to_numpy() / 3
    opens, closes = np.sort(plain["estimate"].to_numpy() + spread * rng.normal(0.3, 0.7, (2, 3)), 0)
    legs = planner.tour(table(nodes, opens=[0, *opens], closes=[None, *closes]), **when)
    truth, leaves = [], 0.0
    for edges, opening in zip(legs["edges"], opens, strict=True):
        truth.append(leaves + drive(edges, leaves))
        leaves = max(truth[-1], opening)
    return legs.assign(truth=truth, limit=closes, waited=np.r_[False, (truth < opens)[:-1]])[1:]


def test_windows_hold_on_later_days(on_motorways, motorways, later_times):
    rng, rows = np.random.default_rng(0), []
    for depart in later_times(300):

        def drive(edges, leaves, depart=depart):
            return motorways.drive(edges, depart + leaves * SECOND)

        nodes = rng.choice(motorways.network.node_ids, 4, replace=False)
        legs = tour_driven(on_motorways, nodes, drive, rng, depart=depart)
        rows.append(legs.assign(spell=depart.floor("4h")))
    judge(pd.concat(rows, ignore_index=True), "spell")


@pytest.mark.slow
def test_windows_hold_over_hidden_labels(town, hide):
    rng, rows = np.random.default_rng(0), []
    for seed in range(12):
        planner = RoutePlanner(model="constant", random_state=0).fit(hide(town, 0.5, seed))
        for nodes in rng.choice(town.node_ids, (25, 4)):
            legs = tour_driven(
                planner, nodes, lambda edges, _: town.label[town.edge_positions(edges)].sum(), rng
            )
            rows.append(legs.assign(mask=seed))
    judge(pd.concat(rows, ignore_index=True), "mask")


def test_replayed_tours_rank_evenly_and_are_saved(on_motorways, motorways, tmp_path):
    ranks = on_motorways._evidence.calibrations[WAITING].sums.pooled
    levels = np.array([0.1, 0.5, 0.9])
    error = np.sqrt(levels * (1 - levels) / ranks.n_effective)
    assert (np.abs(ranks.quantiles(levels) - levels) < 3 * error).all()
    on_motorways.save(tmp_path / "model.cia")
    loaded, nodes = (
        RoutePlanner.load(tmp_path / "model.cia"),
        motorways.network.node_ids[[0, 20, 5]],
    )
    stops = table(nodes, opens=[0, *on_motorways.tour(nodes, depart=NOW)["estimate"]])
    legs = on_motorways.tour(stops, depart=NOW)
    pd.testing.assert_frame_equal(loaded.tour(stops, depart=NOW), legs)
    assert "no held-out tours" not in legs.attrs["guarantee"]["sentence"]

    # Had the vans always come late, the interval would follow.
    loaded = RoutePlanner.load(tmp_path / "model.cia")
    late = replace(
        loaded._evidence.calibrations[WAITING].sums, pooled=replace(ranks, values=ranks.values**0.2)
    )
    loaded._evidence.calibrations[WAITING] = replace(
        loaded._evidence.calibrations[WAITING], sums=late
    )
    assert loaded.tour(stops, depart=NOW)["lower"][1] > legs["lower"][1]


def test_a_freak_among_the_scores_does_not_move_an_estimate(on_motorways, motorways, monkeypatch):
    nodes = motorways.network.node_ids[[0, 20, 5]]
    stops = table(nodes, opens=[0, *on_motorways.tour(nodes, depart=NOW)["estimate"]])
    baseline, quantiles = on_motorways.tour(stops, depart=NOW), TripBounds.quantiles
    freak = np.where(LEVELS > 0.999, 1e4, 1)
    monkeypatch.setattr(TripBounds, "quantiles", lambda *given: freak * quantiles(*given))
    columns = ["estimate", "wait"]
    pd.testing.assert_frame_equal(
        on_motorways.tour(stops, depart=NOW)[columns], baseline[columns], rtol=1e-3
    )


def test_the_latest_departure_keeps_the_chance_and_a_later_one_does_not(on_motorways, motorways):
    stops = table(
        motorways.network.node_ids[[0, 20, 5, 30]],
        opens=[None, "2025-03-25 13:00", None, None],
        closes=[None, "2025-03-25 14:00", "2025-03-25 16:00", "2025-03-25 17:00"],
    )
    depart = on_motorways.tour(stops, on_time=0.8, service=300)["depart"][0]
    kept, missed = (
        on_motorways.tour(stops, depart=leaves, service=300).attrs["tour"][
            "probability_all_on_time"
        ]
        for leaves in (depart, depart + 60 * SECOND)
    )
    assert missed < 0.8 <= kept < 0.81


def test_a_jam_that_is_seen_live_lowers_the_chance(on_motorways, motorways):
    nodes = motorways.network.node_ids[[0, 20, 5]]
    feed = motorways.between(NOW - pd.Timedelta("3h"), NOW)
    baseline = on_motorways.live(feed, now=NOW)
    stops = table(nodes, closes=[None, *baseline.tour(nodes)["upper"]])
    jammed = on_motorways.live(feed.assign(seconds=1.4 * feed["seconds"]), now=NOW)
    assert baseline.tour(stops)["probability_on_time"].min() > 0.9
    assert jammed.tour(stops)["probability_on_time"].max() < 0.5
