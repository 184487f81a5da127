from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cia_graph import Network
from cia_graph.io.records.records import Journeys
from cia_graph.io.records.traces import journeys_of_traces
from cia_graph.models.journeys.costs import N_PARTS, PERIODS, JourneySums
from cia_graph.models.journeys.learn import JourneyLearner
from cia_graph.models.journeys.stretches import Stretches
from cia_graph.models.periods import Calendar
from cia_graph.network.paths import Paths
from cia_graph.network.routing import Router

MONDAY = np.datetime64("2024-01-01T00:00:00")
NOON = 12


@pytest.fixture(scope="module")
def journeys(town):
    """The town's labels are the costs, and everything takes half as long again from 7 to 10."""
    rng, n = np.random.default_rng(0), 2500
    sources, targets = rng.integers(town.n_nodes, size=(2, n))
    paths = Router(town, town.label).shortest_paths(sources, targets)
    seconds = np.sort(rng.integers(14 * 86_400, size=n))
    rush = np.isin(seconds // 3600 % 24, (7, 8, 9))
    cost = paths.sum(town.label) * np.where(rush, 1.5, 1) * rng.lognormal(0, 0.1, n)
    return Journeys(MONDAY + seconds, cost, sources, targets, paths).take(paths.lengths > 0)


def learned(town, model, journeys):
    return JourneyLearner.of(town.hide(town.known), model, "cpu").learn(journeys, 0)


def route_error(town, costs, journeys):
    noon = costs.at(NOON)
    found = journeys.paths.sum(noon.centre) + noon.overhead
    return np.std(np.log(found / journeys.paths.sum(town.label)))


@pytest.fixture(scope="module")
def road():
    """Ten edges of 1 km, from west to east."""
    nodes = pd.DataFrame({"id": range(11), "x": np.arange(11) * 1000.0, "y": 0.0})
    return Network.from_frames(pd.DataFrame({"u": range(10), "v": range(1, 11)}), nodes)


def traced(road, seconds, first=0.0, start=MONDAY, waiting=()):
    """A trip an hour, with a row of seconds on each edge. They join the road at ``first``.

    Those that are ``waiting`` stand for four minutes halfway along edge 7.
    """
    trips = []
    for trip, trip_seconds in enumerate(seconds):
        passing, metres = np.r_[0, np.cumsum(trip_seconds)], np.arange(11) * 1000.0
        if trip in waiting:
            halfway = passing[7:9].mean()
            passing = np.r_[passing[:8], halfway, halfway + 240, passing[8:] + 240]
            metres = np.insert(metres, 8, [7500, 7500])
        steps = np.r_[np.interp(first, metres, passing) : passing[-1] : 10, passing[-1]]
        time = start + np.round(steps - steps[0] + 3600 * trip).astype(int)
        x = np.interp(steps, passing, metres)
        trips.append(pd.DataFrame({"trip": trip, "time": time, "x": x, "y": 0.0}))
    return journeys_of_traces(pd.concat(trips).drop_duplicates(["trip", "time"]), road)


def along(road, times, cost):
    """Journeys over the whole road."""
    paths, ends = Paths.from_lists([range(10)] * len(cost)), np.zeros(len(cost), int)
    return Journeys(times, cost, ends, ends + 10, paths)


def test_each_edge_is_in_the_period_in_which_it_is_entered(road):
    """It leaves at 23:35 on Monday and takes 10 minutes an edge. Tuesday is a holiday."""
    trip = along(road, MONDAY + np.array([85_000 - 100]), np.array([100.0]))
    periods = replace(
        PERIODS, calendar=Calendar((int(MONDAY.astype("datetime64[D]").astype(int)) + 1,))
    )
    stretches = Stretches.of(trip, trip.paths, np.ones(10), periods, 60.0)
    assert stretches.period.tolist() == [23, 6 * 24, 6 * 24 + 1]
    assert stretches.travelled.sum(axis=1).tolist() == [3, 6, 1]
    assert Stretches.of(trip, trip.paths, np.ones(10), periods, 0.0).period.tolist() == [23]


def test_long_journeys_put_the_rush_where_it_is_and_not_where_they_left(road):
    times = MONDAY + np.random.default_rng(0).integers(14 * 86_400, size=1500)
    cost = np.zeros(len(times))
    for _ in range(10):
        hour = ((times - MONDAY).astype(int) + cost) / 3600 % 24
        cost += 1200 * (1 + 0.6 * np.exp(-0.5 * ((hour - 12.5) / 2) ** 2))
    learner = JourneyLearner.of(road, "constant", "cpu")
    for unit_seconds, peak in ((1.0, 12), (0.0, 10)):
        costs = learner.learn(along(road, times, cost), 0, PERIODS, unit_seconds)
        assert np.argmax([costs.at(hour).centre.sum() for hour in range(24)]) == peak


def test_a_trace_is_cut_into_legs_that_drive_its_first_edge_in_part(road):
    trip = traced(road, [[100] * 10], first=700)
    stretches = Stretches.of(trip, trip.paths, np.ones(10), PERIODS, 1.0)
    assert stretches.travelled.sum(axis=0) == pytest.approx([0.3] + [1] * 9)
    assert stretches.legs.cost.tolist() == [30] * 31
    assert stretches.travelled[[4]].toarray()[0, :3] == pytest.approx([0, 0.1, 0.2])


def test_times_along_traces_find_a_queue_and_ignore_a_few_waits(road):
    """All trips take the same path, so their totals cannot say where the time went."""
    seconds = 60 * np.random.default_rng(0).lognormal(0, 0.1, (60, 10))
    seconds[:, 3] *= 2
    centre = learned(road, "ridge", traced(road, seconds, waiting=range(0, 60, 10))).at(NOON).centre
    assert centre[3] / centre[5] == pytest.approx(2, rel=0.12)
    assert centre[7] / centre[5] < 1.15  # With the waits, its mean is 1.4 times as long.


@pytest.mark.parametrize("has_legs", [False, True])
def test_the_gradients_are_those_of_the_loss(road, has_legs):
    rng = np.random.default_rng(0)
    trips = traced(road, rng.uniform(20, 200, (8, 10)), first=300, start=MONDAY + 3000)
    stretches = Stretches.of(trips, trips.paths, np.ones(10), PERIODS, 1.0)
    sums = JourneySums(
        stretches if has_legs else replace(stretches, legs=None), trips.cost, np.ones(10)
    )
    point = [0.3 * rng.normal(size=shape) for shape in ((10, N_PARTS), sums.n_shared)]
    for part, gradient in enumerate(sums.loss(*point)[1:]):
        step = 1e-6 * rng.normal(size=gradient.shape)
        up, down = (
            sums.loss(*(x + sign * step if i == part else x for i, x in enumerate(point)))[0]
            for sign in (1, -1)
        )
        assert (up - down) / 2 == pytest.approx((gradient * step).sum(), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["ridge", "gnn"])
def test_each_learner_beats_a_constant_speed_and_finds_the_rush(town, journeys, model):
    shown, unseen = journeys.take(slice(2000)), journeys.take(slice(2000, None))
    costs, constant = (learned(town, name, shown) for name in (model, "constant"))
    assert route_error(town, costs, unseen) < 0.7 * route_error(town, constant, unseen)
    slower = unseen.paths.sum(costs.at(8).centre) / unseen.paths.sum(costs.at(NOON + 2).centre)
    assert np.median(slower) == pytest.approx(1.5, rel=0.12)


def test_ends_alone_teach_the_costs_too(town, journeys):
    ends = replace(journeys, paths=None)
    errors = [route_error(town, learned(town, m, ends), journeys) for m in ("ridge", "constant")]
    assert errors[0] < 0.8 * errors[1]


def test_labels_in_any_unit_help(town, journeys):
    few, in_hours = journeys.take(slice(100)), replace(town, label=town.label / 60)
    helped = JourneyLearner.of(in_hours, "ridge", "cpu").learn(few, 0)
    unhelped = learned(town, "ridge", few)
    errors = [np.log(costs.at(NOON).centre / town.label).std() for costs in (helped, unhelped)]
    assert errors[0] < 0.8 * errors[1]


def test_new_days_move_the_edges_that_they_took(town, journeys):
    costs = learned(town, "constant", journeys.take(slice(200)))
    busiest = np.bincount(journeys.paths.edges).argmax()
    noon = costs.at(NOON)
    blocked = noon.centre * np.where(np.arange(town.n_edges) == busiest, 3, 1)
    at_noon = replace(journeys, time=np.full(len(journeys), MONDAY + NOON * 3600))
    stretches = Stretches.of(at_noon, journeys.paths, noon.centre, PERIODS, 1.0)
    moves = costs.adding(stretches, journeys.paths.sum(blocked) + noon.overhead).level - costs.level
    assert moves.argmax() == busiest
    assert abs(np.median(moves)) < 0.02
