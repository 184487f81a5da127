from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import random_array

from cia_graph.io.records.records import Journeys
from cia_graph.models.journeys.costs import N_PARTS, JourneySums
from cia_graph.models.journeys.learn import JourneyLearner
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


def test_the_gradients_are_those_of_the_loss():
    rng = np.random.default_rng(0)
    travelled = random_array((30, 8), density=0.9, random_state=0, format="csr")
    sums = JourneySums(travelled, rng.integers(168, size=30), rng.uniform(1, 3, 30), np.ones(8))
    point = [0.3 * rng.normal(size=shape) for shape in ((8, N_PARTS), sums.n_shared)]
    for part, gradient in enumerate(sums.loss(*point)[1:]):
        step = 1e-6 * rng.normal(size=gradient.shape)
        up, down = (
            sums.loss(*(x + sign * step if i == part else x for i, x in enumerate(point)))[0]
            for sign in (1, -1)
        )
        assert (up - down) / 2 == pytest.approx((gradient * step).sum(), rel=1e-4)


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
    errors = [np.log(own.at(NOON).centre / town.label).std() for own in (helped, unhelped)]
    assert errors[0] < 0.8 * errors[1]


def test_new_days_move_the_edges_that_they_took(town, journeys):
    costs = learned(town, "constant", journeys.take(slice(200)))
    busiest = np.bincount(journeys.paths.edges).argmax()
    travelled, period = journeys.paths.matrix(town.n_edges), np.full(len(journeys), NOON)
    noon = costs.at(NOON)
    blocked = noon.centre * np.where(np.arange(town.n_edges) == busiest, 3, 1)
    moves = costs.adding(travelled, period, travelled @ blocked + noon.overhead).level - costs.level
    assert moves.argmax() == busiest
    assert abs(np.median(moves)) < 0.02
