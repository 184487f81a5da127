"""The sampler of whole tours, against tours that are driven leg by leg."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ks_2samp, multivariate_normal, norm

from cia_graph.conformal.scores import Scores
from cia_graph.network.paths import Paths
from cia_graph.planning.arrivals import NORMAL_SCORES, Arrivals, LegErrors, leg_covariance
from cia_graph.planning.error_fitting import prior_error_model
from cia_graph.planning.error_model import TripErrors

N, MEANS = 20_000, np.array([30.0, 20, 40, 25])
SPREADS, OPENS = np.array([4.0, 3, 5, 2]), np.array([31, np.nan, 95, np.nan])


def covariance(correlation):
    return np.outer(SPREADS, SPREADS) * (correlation + (1 - correlation) * np.eye(4))


def driven(legs, opens=OPENS):
    """The arrivals, given a row of leg times for each day."""
    arrivals = np.empty(legs.shape)
    for day, times in enumerate(legs):
        clock = 0.0
        for leg, time in enumerate(times):
            arrivals[day, leg] = clock = clock + time
            if clock < opens[leg]:
                clock = opens[leg]
    return arrivals.T


def drawn(stretches, copula, opens=OPENS):
    """From each stretch's exact normal distribution."""

    def stretch_from(stop):
        variances = [stretches[stop:end, stop:end].sum() for end in range(stop + 1, 5)]
        means = (opens[stop - 1] if stop else 0) + MEANS[stop:].cumsum()
        return means[:, None] + np.outer(np.sqrt(variances), NORMAL_SCORES)

    return Arrivals.drawn(stretch_from, opens, LegErrors(copula, N, np.random.default_rng(0)))


def days(correlation, n=N):
    return np.random.default_rng(1).multivariate_normal(MEANS, covariance(correlation), n)


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_with_normal_legs_the_draws_are_those_of_driving(correlation):
    found, truth = drawn(*[covariance(correlation)] * 2), driven(days(correlation))
    assert all(ks_2samp(*both).pvalue > 0.001 for both in zip(found.times, truth, strict=True))
    assert found.shares[1, 1] == pytest.approx(norm.cdf(31, 30, 4), abs=3 * 0.5 / np.sqrt(N))


def test_a_sure_wait_wipes_out_the_doubt_before_it():
    found = drawn(*[covariance(0.5)] * 2, opens=np.array([np.nan, np.nan, 500, np.nan]))
    assert found.times[3].std() == pytest.approx(SPREADS[3], rel=3 / np.sqrt(2 * N))
    assert not found.mixing.any()


def test_held_out_ranks_mend_a_wrong_dependence():
    # Each stretch is right, but its legs are taken to be independent, and are far from it.
    found, truth = drawn(covariance(0.95), covariance(0)), driven(days(0.95, 6000))
    ranks = np.array([found.ranks(day)[1] for day in truth.T[:3000]])
    mended = found.recalibrated(Scores.independent(ranks))
    before, after = (
        (truth[1, 3000:] < np.quantile(draws.times[1], 0.3)).mean() for draws in (found, mended)
    )
    error = 3 * np.sqrt(2 * 0.21 / 3000)
    assert abs(before - 0.3) > error > abs(after - 0.3)
    assert (mended.times[0] == found.times[0]).all()


def test_a_few_ranks_that_could_be_uniform_change_nothing():
    found, ranks = drawn(*[covariance(0.5)] * 2), np.linspace(0, 1, 2001) ** 1.1
    kept = found.recalibrated(Scores(ranks, n_effective=20))
    assert np.quantile(kept.times[1], [0.05, 0.5, 0.95]) == pytest.approx(
        np.quantile(found.times[1], [0.05, 0.5, 0.95])
    )


def test_the_joint_level_is_that_of_the_multivariate_normal():
    found = drawn(*[covariance(0.3)] * 2, opens=np.full(4, np.nan))
    alpha, sums = found.joint_alpha(0.1, 1, np.ones(4, bool)), np.tril(np.ones((4, 4)))
    totals = sums @ covariance(0.3) @ sums.T
    held = multivariate_normal(cov=totals).cdf(norm.isf(alpha) * np.sqrt(np.diag(totals)))
    assert held == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / N))


def test_a_leg_keeps_the_variance_that_an_earlier_release_gave_it(town):
    model = replace(
        prior_error_model(town), shares=np.array([0, 0, 0, 0, 0.1]), lags=np.array([0.9])
    )
    found = leg_covariance(
        TripErrors.alike(model), True, Paths.from_lists([[0], [5]]), np.eye(2)[[0, 0]].T
    )
    assert found == pytest.approx(np.array([[1, 0.1], [0.1, 1]]))


def test_the_legs_covariances_add_up_to_the_variance_of_the_way(town):
    model, scales = prior_error_model(town), np.random.default_rng(0).random((2, 6))
    legs = Paths.from_lists([[0, 5, 7], [], [7, 2, 9]])
    found = leg_covariance(TripErrors.alike(model), True, legs, scales)
    way = Paths.from_lists([legs.edges])
    assert found.sum() == pytest.approx(sum(model.along(way, scale)[0] for scale in scales))
    assert found[0, 2] > 0 == found[1, 1]
