"""Tours of several stops: their intervals and their service times."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from cia_graph import CoverageWarning, InputError, RoutePlanner
from cia_graph.io.records.stops import StopTable
from cia_graph.planning.tours.stops import service_times
from cia_graph.synthetic.region import generate_region

TUESDAY = pd.Timestamp("2025-03-25")
NOW = TUESDAY + pd.Timedelta("11h")
FIGURES = ["estimate", "lower", "upper"]


def driven_tours(planner, motorways, departures, **options):
    """For each tour, whether each stop's window held."""
    rng, found = np.random.default_rng(0), []
    for depart in departures:
        stops = rng.choice(motorways.network.node_ids, 6, replace=False)
        legs, spent, truth = planner.tour(stops, depart=depart, service=600, **options), 0, []
        for edges in legs["edges"]:
            truth.append(spent + motorways.drive(edges, depart + pd.Timedelta(seconds=spent)))
            spent = truth[-1] + 600
        found.append(((legs["lower"] <= truth) & (truth <= legs["upper"])).to_numpy())
    return np.array(found)


def test_a_tours_windows_hold_alone_and_jointly(on_motorways, motorways, later_times):
    departures = later_times(600)
    alone, joint = (
        driven_tours(on_motorways, motorways, departures, joint=together)
        for together in (False, True)
    )
    for held in (alone.mean(axis=1), joint.all(axis=1)):
        # A jam lasts for hours, so spells of four are the sample.
        error = pd.Series(held).groupby(departures.floor("4h")).mean().sem()
        assert held.mean() == pytest.approx(0.9, abs=min(3 * error, 0.04))
    assert alone.all(axis=1).mean() < 0.85


def test_joint_intervals_are_bounded_whenever_single_ones_are(hide):
    town = generate_region(150)
    planner = RoutePlanner(model="constant", random_state=0).fit(hide(town, 0.5))
    stops = np.random.default_rng(0).choice(town.node_ids, 40)
    scores = planner.summary()["calibration"]["effective_sums"]
    # Just above the rarest miss that so few scores can bound.
    alone, joint = (
        planner.tour(stops, alpha=2.3 / scores, joint=together) for together in (False, True)
    )
    assert np.isfinite(joint["upper"]).all()
    assert (joint["upper"] >= alone["upper"]).all()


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


@pytest.mark.slow
def test_a_tour_that_outruns_the_hours_with_data_is_marked(chain):
    planner = chain(lambda _, times: np.where(times.hour < 12, 1800.0, np.nan))
    with pytest.warns(CoverageWarning, match="from leg 2 on, the tour outruns"):
        legs = planner.tour([0, 1, 2], depart="2025-03-18 10:00", service="3h")
    assert legs["unusual"].tolist() == [False, True]


@pytest.fixture
def waits(table_of):
    """The time before each leg of a tour with four stops."""

    def parse(service, **options):
        table = table_of([(0, 1)], [60], **options)
        return [0, *service_times(table, StopTable.of([1, 2, 3, 4]), service)[1:3]]

    return parse


@pytest.mark.parametrize("service", [[9, 1, 2, 8], [1, 2, 8], [1, 2]])
def test_service_may_be_listed_with_or_without_the_ends_of_the_tour(waits, service):
    assert waits(service) == [0, 1, 2]


@pytest.mark.parametrize(
    "span", ["10min", "00:10:00", dt.timedelta(minutes=10), np.timedelta64(10, "m")]
)
def test_a_length_of_time_is_put_in_the_unit_of_the_costs(waits, span):
    assert waits(span) == [0, 600, 600]
    assert waits(span, unit="min") == [0, 10, 10]


def test_a_number_is_in_that_unit_already_and_a_blank_is_no_service(waits):
    assert waits([7, "2.5"], unit="min") == [0, 7, 2.5]
    assert [waits(blank) for blank in (None, "", np.nan)] == [[0, 0, 0]] * 3


@pytest.mark.parametrize(
    ("service", "options", "cause"),
    [
        ([1, np.inf], {}, "at stop 3 is inf"),
        ([1, "-5min", 1], {}, "at stop 3 is '-5min'"),
        ([1], {}, "1 times for 4 stops"),
        ("10min", {"unit": "m"}, "needs costs that are times"),
        ("10min", {"unit": None, "n_slots": 1}, "not known to be a time"),
    ],
)
def test_service_that_cannot_be_used_is_refused(waits, service, options, cause):
    with pytest.raises(InputError, match=cause):
        waits(service, **options)
