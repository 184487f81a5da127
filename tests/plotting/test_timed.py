"""The pictures of a planner that was fitted on readings or journeys."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib.text import Text

from cia_graph import DataWarning, InputError, RoutePlanner, generate_journeys, generate_readings
from cia_graph.experiments.backtest.run import backtest
from cia_graph.plotting import (
    plot_arrival,
    plot_backtest,
    plot_day,
    plot_departure,
    plot_live,
    plot_network,
    plot_overview,
    plot_speeds,
    style,
)
from cia_graph.synthetic.region import generate_region

pytestmark = pytest.mark.slow

ROADS = generate_region(300)
MONDAY, DUE = "2025-03-24", "2025-03-24 09:00"


def words(figure):
    figure.canvas.draw()
    return " | ".join(text.get_text() for text in figure.findobj(Text))


def fit(network=ROADS, **records):
    return RoutePlanner(model="constant", random_state=0).fit(network, **records)


def layer(ax, name):
    return next(drawn for drawn in ax.collections if name in drawn.get_label())


@pytest.fixture(scope="module")
def readings():
    return generate_readings(ROADS, days=21)


@pytest.fixture(scope="module")
def timed(readings):
    return fit(observations=readings)


@pytest.fixture(scope="module")
def trip(timed):
    return timed.route(1, ROADS.n_nodes, depart="2025-03-24 08:10")


def test_the_band_passes_through_the_routes_own_interval(timed, trip):
    ax = plot_day(timed, trip)
    band = layer(ax, "90% interval").get_paths()[0]
    costs = [0.99 * trip.lower, 1.01 * trip.lower, 0.99 * trip.upper, 1.01 * trip.upper]
    assert [band.contains_point((8 + 10 / 60, cost)) for cost in costs] == [
        False,
        True,
        True,
        False,
    ]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Departure on Monday", "Trip time (min)")


def test_later_trips_are_driven_through_the_readings_of_like_days(timed, trip):
    later = generate_readings(ROADS, start=MONDAY, days=7)
    ax = plot_day(timed, trip, observations=later)
    inside, missed = (layer(ax, name).get_offsets() for name in ("120 later trips", "missed"))
    read = later.pivot(index="time", columns="edge", values="cost")
    totals = pd.Series(0.0, read.index[:120])
    for edge in trip.edges:
        entered = totals.index + pd.to_timedelta(totals.to_numpy(), unit="min")
        totals += read[edge][entered.floor("h")].to_numpy()
    np.testing.assert_allclose(np.sort(np.r_[inside[:, 1], missed[:, 1]]), np.sort(totals))
    bounds = timed.across_day(trip, totals.index).set_axis(totals.index)
    assert len(inside) == totals.between(bounds["lower"], bounds["upper"]).sum()


def test_readings_that_miss_the_route_draw_a_warning(timed, trip, readings):
    with pytest.warns(DataWarning, match="no trip is drawn"):
        plot_day(timed, trip, observations=readings[readings["edge"] != trip.edges[0]])


@pytest.mark.usefixtures("no_forecaster")
def test_hours_with_no_records_are_hatched(readings):
    by_day = fit(observations=readings[readings["time"].dt.hour.between(6, 20)])
    ax = plot_day(by_day, by_day.route(1, 50, depart=DUE))
    hatched = layer(ax, "unlike the records").get_paths()[0]
    assert [hatched.contains_point((hour, 0.5)) for hour in (2.5, 12.5)] == [True, False]


def test_only_journeys_that_follow_the_route_are_drawn():
    planner = fit(journeys=generate_journeys(ROADS, 1500, days=21))
    there, back = (planner.route(*ends, depart=DUE) for ends in [(1, 100), (100, 1)])
    ways = [there.edges, there.edges[1:], there.edges[:2], back.edges]
    estimates = planner.intervals(pd.DataFrame({"edges": ways}), depart=DUE)["estimate"]
    later = pd.DataFrame({"time": DUE, "cost": 1.02 * estimates, "edges": ways})
    dots = layer(plot_day(planner, there, journeys=later), "2 later").get_offsets()
    np.testing.assert_allclose(dots, [[9, 1.02 * there.estimate]] * 2)


def test_the_chance_of_being_on_time_is_that_of_each_departure(timed):
    route = timed.route(1, 100, arrive_by=DUE)
    ax = plot_departure(timed, route)
    times, chances = ax.lines[0].get_data()
    assert chances[0] > 0.95 > 0.05 > chances[-1]
    leaving = pd.Timestamp(times[100])
    minutes = (pd.Timestamp(DUE) - leaving).total_seconds() / 60
    assert chances[100] == timed.route(1, 100, side="upper", depart=leaving).probability_within(
        minutes
    )
    assert ax.lines[-1].get_xydata()[0] == pytest.approx(
        [dates.date2num(route.depart), 0.9], abs=0.02
    )


def test_a_departure_picture_needs_a_time_of_arrival(timed, trip):
    with pytest.raises(InputError, match="arrive_by"):
        plot_departure(timed, trip)
    assert "by 10:30" in plot_departure(timed, trip, arrive_by="2025-03-24 10:30").get_ylabel()


def test_speeds_are_lengths_over_the_times_at_the_departure(timed):
    ax = plot_speeds(timed, depart="2025-03-24 08:00")
    minutes = timed.edges(depart="2025-03-24 08:00")["estimate"]
    roads = layer(ax, "measured")
    np.testing.assert_allclose(roads.get_array(), 60 * ROADS.features["length"] / minutes)
    assert "Speeds on Monday at 08:00" in words(ax.figure)
    assert "Speed (km/h)" in words(ax.figure)
    assert len(np.unique(roads.get_edgecolor(), axis=0)) > 50


@pytest.mark.usefixtures("no_forecaster")
def test_with_no_lengths_speeds_are_relative(readings):
    planner = fit(replace(ROADS, features=ROADS.features[[]]), observations=readings)
    peak, night = (
        layer(plot_speeds(planner, depart=f"{MONDAY} {hour}"), "measured").get_array().mean()
        for hour in ("08:00", "03:00")
    )
    assert peak < 0.9 < 1 < night


def test_a_live_planner_is_drawn_against_the_usual_traffic(timed, trip):
    today = generate_readings(ROADS, start=MONDAY, days=1).query("time.dt.hour < 8")
    jammed = today["edge"].isin(trip.edges[:3]) & (today["time"].dt.hour > 5)
    live = timed.live(today.assign(cost=today["cost"] * (1 + 2 * jammed)))
    drawn = layer(plot_live(live, route=trip), "measured").get_array()
    baseline = timed.edges(depart=f"{MONDAY} 08:00")["estimate"]
    np.testing.assert_allclose(drawn, live.edges()["estimate"] / baseline)
    calm = layer(plot_live(timed.live(today)), "measured").get_array()
    assert (drawn > calm)[trip.edge_positions[:3]].all()
    text = words(plot_overview(live, live.route(1, 100, arrive_by="2025-03-24 10:00")))
    assert "Delays on Monday" in text
    assert "usual traffic" in text
    assert "predicted (0)" not in text
    assert np.ptp(layer(plot_speeds(live, relative=True), "measured").get_array()) > 0.1
    with pytest.raises(InputError, match="no live readings"):
        plot_live(timed)


def test_measured_links_vary_too(timed):
    edges = timed.edges(depart=DUE)
    drawn = layer(plot_network(timed, by="uncertainty", depart=DUE), "measured")
    np.testing.assert_allclose(drawn.get_array(), edges["upper"] - edges["lower"])


def test_the_overview_tells_of_the_morning(timed, trip):
    route = timed.route(1, 100, arrive_by=DUE)
    text = words(plot_overview(timed, route))
    for part in ("Chance of arriving by 09:00", f"leaving at {route.depart:%H:%M}", "(at most "):
        assert part in text
    assert "Deadline (min)" in words(plot_overview(timed, trip))
    assert "Speeds over all hours" in words(plot_overview(timed, timed.route(1, 100)))


def test_one_label_a_link_gives_no_odds_for_a_day(planner, route, timed, trip):
    text = words(plot_overview(planner, route, deadline=route.upper))
    assert "not day-to-day variation" in text
    assert "arriving" not in text
    assert "on time" not in text
    assert "arriving in time" in plot_arrival(timed, trip).get_ylabel()
    for draw in (plot_day, plot_departure):
        with pytest.raises(InputError, match="one label a link"):
            draw(planner, route)


@pytest.mark.parametrize(
    ("label", "unit", "shown"),
    [
        ("minutes", "min", "minutes"),
        ("delay", "s", "delay, s"),
        ("cost", "s", "s"),
        ("toll", None, "toll"),
    ],
)
def test_axes_name_the_label_and_its_unit(label, unit, shown):
    assert style.unit_of(SimpleNamespace(label=label, unit=unit)) == shown


def test_a_backtest_is_drawn_day_by_day(readings):
    result = backtest(ROADS, observations=readings, model="constant", paths=300)
    left, right = plot_backtest(result)
    ours = result.trips.query("method == 'cia'")
    covered = ours["truth"].between(ours["lower"], ours["upper"])
    np.testing.assert_allclose(
        left.lines[0].get_ydata(), covered.groupby(ours["depart"].dt.date).mean()
    )
    np.testing.assert_allclose(
        [bar.get_width() for bar in right.patches], result.to_frame()["score"]
    )
    with pytest.raises(InputError, match="not judged"):
        plot_backtest(result, alpha=0.2)
