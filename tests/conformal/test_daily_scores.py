import math

import numpy as np
import pytest

from cia_graph.conformal.daily_scores import STEP, TAILS, DailyScores


def exchangeable(scores):
    return DailyScores(np.asarray(scores, float), np.zeros(len(scores), int), math.inf)


def by_day(days, half_life=1e6):
    return DailyScores(days.ravel(), np.repeat(np.arange(len(days)), days.shape[1]), half_life)


@pytest.mark.parametrize("n", [19, 20, 39, 100, 777])
def test_exchangeable_scores_follow_the_rank_rule(n):
    values = np.random.default_rng(n).normal(size=n)
    rank = -(-(n + 1) * 19 // 20)
    assert exchangeable(values).upper(0.05) == np.sort(values)[rank - 1]
    assert exchangeable(values).lower(0.05) == np.sort(values)[n - rank]


def test_too_few_scores_are_unbounded():
    assert exchangeable(range(9)).upper(0.1) == 8
    assert exchangeable(range(8)).upper(0.1) == math.inf
    assert exchangeable([]).lower(0.4) == -math.inf


def test_days_are_the_sample():
    rng = np.random.default_rng(0)
    rain = rng.normal(size=(10, 1))
    assert by_day(rain + 0.1 * rng.normal(size=(10, 1000))).n_effective < 30
    assert by_day(rng.normal(size=(10, 1000))).n_effective > 200
    assert by_day(rng.normal(size=(1, 10_000))).upper(0.1) == math.inf


def test_few_rainy_days_cover_only_with_the_correction():
    rng, held, pooled = np.random.default_rng(1), [], []
    for _ in range(300):
        days = 0.8 * rng.normal(size=(6, 1)) + 0.6 * rng.normal(size=(6, 100))
        tomorrow = rng.normal(size=200)
        held.append(np.mean(tomorrow <= by_day(days).upper(0.1)))
        pooled.append(np.mean(tomorrow <= exchangeable(days.ravel()).upper(0.1)))
    error = 3 * np.std(pooled) / np.sqrt(len(pooled))
    assert np.mean(pooled) < 0.9 - error < np.mean(held)


def test_old_days_fade():
    rng = np.random.default_rng(2)
    days = rng.normal(size=(40, 200)) * np.repeat([5.0, 1.0], 20)[:, None]
    assert by_day(days, half_life=3).upper(0.1) < 2 < by_day(days).upper(0.1)


def test_the_long_run_share_missed_is_bounded_whatever_the_drift():
    rng, tail, n_days = np.random.default_rng(3), 0.1, 150
    scores, missed, unadapted = by_day(rng.normal(size=(30, 100)), 30), [], []
    for day in range(30, 30 + n_days):
        new = rng.normal(0.02 * (day - 30), size=100)
        missed.append(np.mean(new > scores.upper(tail)))
        unadapted.append(np.mean(new > DailyScores(scores.scores, scores.days, 30).upper(tail)))
        scores = scores.adding(new, day)
    margin = scores.margins[1, list(TAILS).index(tail)]
    assert np.mean(missed) <= tail + margin / (STEP * n_days) + 1e-12
    assert np.mean(missed) < 0.125 < 0.17 < np.mean(unadapted)


def test_the_chance_at_a_bound_is_its_level():
    rng = np.random.default_rng(4)
    scores = by_day(rng.normal(size=(30, 200)), 10).adding(rng.normal(1, size=200), 30)
    levels = np.array([0.3, 0.5, 0.8, 0.9, 0.95])
    chances = scores.chance_below(np.array([scores.upper(1 - level) for level in levels]))
    assert chances == pytest.approx(levels, abs=0.002)
