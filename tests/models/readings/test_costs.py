import json
from dataclasses import replace

import numpy as np
import pytest

from cia_graph.io.archive import Parts
from cia_graph.io.records.records import Observations
from cia_graph.models.readings.costs import EdgePriors, ReadingCosts
from cia_graph.models.readings.profiles import Profiles, Smoothing


@pytest.fixture(scope="module")
def costs(town):
    edge = np.tile(np.arange(5), 72)
    time = np.datetime64("2024-01-01T00:00:00") + 3600 * np.repeat(np.arange(72), 5)
    readings = Observations(edge, time, np.random.default_rng(0).lognormal(3, 0.2, len(edge)))
    empty = replace(Profiles.suited_to(readings), smoothing=Smoothing(sharp_prior=2))
    ones = np.ones(town.n_edges)
    return ReadingCosts(empty.adding(readings), EdgePriors(20 * ones, 2 * ones, ones, ones / 5))


def reopened(network, costs, about):
    parts = Parts({name: values.ravel() for name, values in costs.pack()[1].items()})
    return ReadingCosts.unpack(network, costs.periods, json.loads(json.dumps(about)), parts)


def test_saved_costs_are_the_same(town, costs):
    again = reopened(town, costs, costs.pack()[0])
    for name, values in vars(costs.at(8)).items():
        np.testing.assert_array_equal(getattr(again.at(8), name), values)


def test_a_smoothing_out_of_range_is_refused(town, costs):
    with pytest.raises(ValueError, match="half_life"):
        reopened(town, costs, {"smoothing": {"half_life": -1}})
