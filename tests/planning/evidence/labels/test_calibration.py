import numpy as np
import pytest

from cia_graph.network.paths import Paths
from cia_graph.planning.evidence.labels.calibration import (
    LengthInflation,
    shrunk_correlation,
    winsorised,
)
from cia_graph.planning.evidence.labels.corrections import shrink_large_scales
from cia_graph.planning.spread import Correlation
from cia_graph.planning.table import EdgeTable


def correlations(seed, n_routes, shared):
    """Plain and shrunk, on separate routes of 20 edges with two held out on each, far apart."""
    rng, edges = np.random.default_rng(seed), np.arange(20 * n_routes)
    paths, weight = Paths.from_lists(edges.reshape(-1, 20)), 1.0 * (edges % 10 == 0)
    errors = np.sqrt(shared) * rng.normal(size=n_routes)[paths.rows]
    errors += np.sqrt(1 - shared) * rng.normal(size=len(edges))
    shrunk = shrunk_correlation(paths, errors, weight, edges, 2 * n_routes, rng)
    return Correlation.fitted(paths, errors, weight, 2 * n_routes).far, shrunk.far


def test_chance_does_not_make_a_correlation():
    plain, shrunk = np.mean([correlations(seed, 200, 0.0) for seed in range(30)], axis=0)
    assert shrunk < 0.01 < plain


def test_a_clear_correlation_is_kept():
    assert correlations(0, 5000, 0.3)[1] == pytest.approx(0.3, abs=3 / np.sqrt(5000))


def test_one_freak_among_many_labels_is_cut_to_a_tenth_of_the_squares():
    errors, ones, groups = np.append(np.ones(900), -100.0), np.ones(901), np.arange(901)
    np.testing.assert_allclose(winsorised(errors, ones, groups, 901), [*np.ones(900), -10])
    np.testing.assert_array_equal(winsorised(errors, ones, groups, 30), errors)


def test_few_labels_stretch_long_routes_and_many_do_not():
    lengths = np.array([10, 20, 30])
    few, many = LengthInflation.of(lengths, 26), LengthInflation.of(lengths, 10_000)
    assert few.factors(np.array([0, 20, 30, 99])) == pytest.approx([1, 1.03, 1.10125, 1.10125])
    assert few.factor(30) == few.factors(lengths)[-1]
    assert many.factor(30) == pytest.approx(1 + 0.0002 * 1.5**3)


def test_tempering_reduces_only_large_scales():
    table = shrink_large_scales(EdgeTable(np.ones(3), np.array([0, 1e-4, 0.15])))
    assert table.scale == pytest.approx([0, 1e-4, 0.075], rel=0.002)
