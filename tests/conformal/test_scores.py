import math

import numpy as np
import pytest
from scipy import stats

from cia_graph.conformal.scores import Assurance, Scores


def independent(values):
    return Scores.independent(np.asarray(values, float))


@pytest.mark.parametrize("n", [19, 20, 39, 100, 777])
def test_independent_scores_follow_the_rank_rule(n):
    values = np.random.default_rng(n).normal(size=n)
    rank = -(-(n + 1) * 19 // 20)
    assert independent(values).upper(0.05) == np.sort(values)[rank - 1]
    assert independent(values).lower(0.05) == np.sort(values)[n - rank]


def test_too_few_scores_are_unbounded():
    assert independent(range(9)).upper(0.1) == 8
    assert independent(range(8)).upper(0.1) == math.inf
    assert independent([]).lower(0.4) == -math.inf


def test_copies_of_a_few_scores_cover_only_if_they_are_counted_as_few():
    rng, found = np.random.default_rng(0), []
    for _ in range(3000):
        copies = rng.random(25).repeat(20) + rng.normal(0, 1e-4, 500)
        # A uniform score is below a bound with the chance of that bound.
        found.append([Scores(copies, worth).upper(0.2) for worth in (25, 500)])
    (as_few, as_many), error = np.mean(found, axis=0), 3 * np.std(found) / np.sqrt(len(found))
    assert as_few == pytest.approx(0.8, abs=1 / 26)
    assert as_few > 0.8 - error > as_many - 1 / 26


def test_a_confidence_allows_for_the_sums_to_come_being_a_sample_too():
    rng, reached = np.random.default_rng(0), []
    for seen, to_come in rng.normal(size=(1000, 2, 600)):
        bounds = (
            independent(seen).upper(0.1, Assurance(0.9, share, share)) for share in (1 / 3, 1)
        )
        reached.append([np.mean(to_come <= bound) >= 0.9 for bound in bounds])
    allowed, alone = np.mean(reached, axis=0)
    assert alone < 0.9 <= allowed < 0.97


def test_moving_the_centre_narrows_an_interval_for_skewed_errors():
    law = stats.lognorm(0.5, loc=-1)
    scores = independent(law.ppf((np.arange(10_000) + 0.5) / 10_000))
    moved, plain = scores.around(0.1, 0.5), scores.around(0.1, 0)
    assert np.diff(law.cdf([moved, plain])).ravel() == pytest.approx(0.9, abs=0.001)
    assert np.diff(moved) < 0.95 * np.diff(plain)
