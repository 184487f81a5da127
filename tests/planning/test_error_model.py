"""The joint model of the links' errors, against its covariance matrix written out in full."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cia_graph.network.paths import Paths
from cia_graph.network.routing import Router
from cia_graph.planning.error_fitting import fitted_to_links, fitted_to_sums, prior_error_model
from cia_graph.planning.error_model import roads_and_districts
from cia_graph.synthetic.region import generate_region

NETWORK = generate_region(100)
PRIOR = prior_error_model(NETWORK)
SHARES = np.array([0.3, 0.3, 0.2, 0.1, 0.1])
MODEL, SCALE = replace(PRIOR, shares=SHARES), np.random.default_rng(0).lognormal(size=100)


def covariance_of(shares):
    (road, district), ends = roads_and_districts(PRIOR.factors), np.c_[NETWORK.tail, NETWORK.head]
    matrix = np.empty((100, 100))
    for i, j in np.ndindex(matrix.shape):
        junctions = len(set(ends[i]) & set(ends[j]))
        common = [i == j, junctions / 2, road[i] == road[j], district[i] == district[j], 1]
        matrix[i, j] = SCALE[i] * SCALE[j] * (shares @ common)
    return matrix


COVARIANCE = covariance_of(SHARES)


def routes(network, n):
    ends = np.random.default_rng(1).integers(network.n_nodes, size=(2, n))
    paths = Router(network, network.label).shortest_paths(*ends)
    return paths.take(paths.lengths > 0)


def test_weighted_sums_have_the_quadratic_form():
    rows = np.random.default_rng(1).normal(size=(5, 100))
    expected = rows @ COVARIANCE @ rows.T
    assert MODEL.covariance(rows, rows, SCALE) == pytest.approx(expected)
    assert MODEL.variance(rows, SCALE) == pytest.approx(np.diag(expected))
    shares = MODEL.contributions(np.arange(100), rows[0] * SCALE)
    assert shares == pytest.approx(rows[0] * (COVARIANCE @ rows[0]))


def test_a_path_has_the_variance_of_its_row_even_if_it_repeats_a_link():
    paths = Paths.from_lists([*routes(NETWORK, 9), [], [3, 4, 3]])
    rows = np.array([np.bincount(edges, minlength=100) for edges in paths])
    expected = np.diag(rows @ COVARIANCE @ rows.T)
    assert MODEL.along(paths, SCALE[paths.edges]) == pytest.approx(expected)


def test_trees_have_the_variances_of_their_paths():
    router, nodes = Router(NETWORK, NETWORK.label), np.arange(NETWORK.n_nodes)
    trees = router.paths_to_all(nodes[:3], nodes)
    paths = router.shortest_paths(nodes[:3].repeat(len(nodes)), np.tile(nodes, 3))
    np.testing.assert_array_equal(
        *(MODEL.along(ways, SCALE[ways.edges]) for ways in (trees, paths))
    )


def test_samples_have_the_covariance():
    draws = MODEL.sample(SCALE, 20_000, np.random.default_rng(0)) / SCALE
    # The standard error is 0.01 at most, and there are 5,050 entries.
    assert np.cov(draws.T) == pytest.approx(COVARIANCE / np.outer(SCALE, SCALE), abs=0.045)


@given(st.integers(0, 99), st.floats(0, 1), st.floats(0, 1))
def test_whatever_the_errors_the_fitted_model_is_positive_definite(seed, of_route, alternating):
    rng, paths = np.random.default_rng(seed), routes(NETWORK, 60)
    steps = np.arange(len(paths.edges))
    errors = of_route * rng.normal(size=len(paths))[paths.rows] + alternating * (-1) ** steps
    found = fitted_to_links(PRIOR, paths, errors, np.ones(len(steps)))
    assert np.linalg.eigvalsh(found.covariance(np.eye(100), np.eye(100), np.ones(100)))[0] > 0.009
    assert found.shares.sum() == pytest.approx(1)


@pytest.fixture(scope="module")
def on_routes(town):
    """Gives routes, and errors for their steps that were drawn anew for each from some shares."""
    paths, prior = routes(town, 4000), prior_error_model(town)

    def draw(shares):
        model = replace(prior, shares=np.array(shares))
        draws = model.sample(np.ones(town.n_edges), len(paths), np.random.default_rng(2))
        return prior, model, paths, draws[paths.rows, paths.edges]

    return draw


@pytest.mark.parametrize("shares", [[1.0, 0, 0, 0, 0], SHARES])
def test_the_shares_are_recovered_from_half_of_the_links(on_routes, shares):
    prior, _, paths, errors = on_routes(shares)
    held = (np.random.default_rng(3).random(len(errors)) < 0.5).astype(float)
    # A junction's share rests on some 10,000 neighbours, and has a standard error near 0.025.
    assert fitted_to_links(prior, paths, 3 * errors * held, held).shares == pytest.approx(
        shares, abs=0.075
    )


def test_whole_sums_show_how_the_variance_grows_along_a_route(on_routes):
    prior, model, paths, errors = on_routes([0.5, 0, 0, 0, 0.5])
    ones = np.ones(len(errors))
    found = fitted_to_sums(prior, paths, paths.sum_steps(errors), ones)
    learned, believed = (
        np.log(other.along(paths, ones) / model.along(paths, ones)) for other in (found, prior)
    )
    assert learned.std() < believed.std() / 2


def test_few_errors_make_no_far_reaching_correlation():
    paths, errors = Paths.from_lists([[0, 50, 99]]), np.array([2.0, 2.0, -1.0])
    found = fitted_to_links(PRIOR, paths, errors, np.ones(3))
    assert found.shares[2:] == pytest.approx(PRIOR.shares[2:], abs=0.05)
