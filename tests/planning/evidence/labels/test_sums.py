"""Held-out sums of labels, on routes that are laid out by hand."""

import numpy as np
import pandas as pd
import pytest

from cia_graph import Network
from cia_graph.network.paths import Paths
from cia_graph.planning.error_model import ErrorModel, link_factors
from cia_graph.planning.evidence.labels.calibration import winsorised
from cia_graph.planning.evidence.labels.corrections import shrink_large_scales
from cia_graph.planning.evidence.labels.sums import HeldOutSteps
from cia_graph.planning.table import EdgeTable


def held_steps(paths, rate=1.0, estimates=1.0):
    """Every step is held out, with an error of 1 and a scale of 1."""
    paths = Paths.from_lists(paths)
    ones, folds = np.ones(len(paths.edges)), np.zeros(len(paths), int)
    terms = np.tile(ones, (3, 1))
    return HeldOutSteps(
        paths, folds, folds + estimates, ones, ones, terms, ones, rate * ones, paths.edges
    )


def sums_of(steps, rng):
    roads = Network.from_frames(pd.DataFrame({"source": range(60), "target": range(1, 61)}))
    return steps.sums(steps.errors, ErrorModel.independent(link_factors(roads)), 1e-5, rng)[0]


def test_pieces_are_joined_to_the_size_of_the_unknown_sums():
    sums = sums_of(held_steps([range(2)] * 500, rate=8), np.random.default_rng(0))
    assert (set(sums.residual), set(sums.spread), set(sums.sizes)) == ({16}, {4}, {16})


@pytest.mark.parametrize(("rate", "length"), [(0.25, 60), (2.5, 6)])
def test_a_fractional_rate_is_met_on_average(rate, length):
    sizes = sums_of(held_steps([range(length)] * 500, rate), np.random.default_rng(0)).sizes
    assert sizes.mean() == pytest.approx(15, abs=4 * sizes.std() / np.sqrt(len(sizes)))


def test_a_sum_whose_spread_is_nothing_beside_its_cost_is_exact():
    steps = held_steps([[0, 1], [2, 3]], estimates=np.array([1e3, 1e6]))
    assert sums_of(steps, None).sizes.tolist() == [2, 0]


def test_one_freak_is_cut_to_a_tenth_of_the_squares_only_among_many_labels():
    for n, expected in ((900, -10), (29, -100)):
        errors, steps = np.append(np.ones(n), -100.0), held_steps([range(n + 1)])
        np.testing.assert_allclose(winsorised(errors, steps, 0.1), [*np.ones(n), expected])


def test_tempering_reduces_only_large_scales():
    table = shrink_large_scales(EdgeTable(np.ones(3), np.array([0, 1e-4, 0.15])))
    assert table.scale == pytest.approx([0, 1e-4, 0.075], rel=0.002)
