import math

import numpy as np
import pytest

from cia_graph.conformal import days
from cia_graph.conformal.days import daily_scores, with_day
from cia_graph.conformal.scores import Scores


def by_day(values, half_life=1e6):
    return daily_scores(values.ravel(), np.arange(len(values)).repeat(values.shape[1]), half_life)


def test_days_are_the_sample():
    rng = np.random.default_rng(0)
    rain = rng.normal(size=(10, 1))
    assert by_day(rain + 0.1 * rng.normal(size=(10, 1000))).n_effective < 30
    assert by_day(rng.normal(size=(10, 1000))).n_effective > 200
    assert by_day(rng.normal(size=(1, 10_000))).upper(0.1) == math.inf


def test_few_rainy_days_cover_only_with_the_correction():
    rng, held, pooled = np.random.default_rng(1), [], []
    for _ in range(300):
        seen = 0.8 * rng.normal(size=(6, 1)) + 0.6 * rng.normal(size=(6, 100))
        tomorrow = rng.normal(size=200)
        held.append(np.mean(tomorrow <= by_day(seen).upper(0.1)))
        pooled.append(np.mean(tomorrow <= Scores.independent(seen.ravel()).upper(0.1)))
    error = 3 * np.std(pooled) / np.sqrt(len(pooled))
    assert np.mean(pooled) < 0.9 - error
    # Six days are so few that the correction makes up only most of that.
    assert np.mean(pooled) + error < np.mean(held) < 0.9 + error


def test_old_days_fade():
    rng = np.random.default_rng(2)
    seen = rng.normal(size=(40, 200)) * np.repeat([5.0, 1.0], 20)[:, None]
    assert by_day(seen, half_life=3).upper(0.1) < 2 < by_day(seen).upper(0.1)


@pytest.mark.parametrize("growth", [1.015, 1 / 1.015])
def test_the_share_missed_returns_to_the_level_from_either_side(growth, monkeypatch):
    def missed():
        rng, shares = np.random.default_rng(3), []
        scores = by_day(rng.normal(size=(30, 100)), 30)
        for day in range(30, 130):
            new = rng.normal(size=100) * growth ** (day - 30)
            shares.append([np.mean(new < scores.lower(0.1)), np.mean(new > scores.upper(0.1))])
            scores = with_day(scores, new, day, 1.0, 30)
        return np.mean(shares, axis=0)

    assert missed() == pytest.approx(0.1, abs=0.015)
    monkeypatch.setattr(days, "TRACKING_STEP", 0.0)
    assert (np.abs(missed() - 0.1) > 0.04).all()


def test_tracked_bounds_stay_in_order_and_agree_with_the_chances():
    rng = np.random.default_rng(4)
    scores = with_day(by_day(rng.normal(size=(30, 200)), 10), rng.normal(1, size=200), 30, 1.0, 10)
    levels = np.arange(0.05, 0.99, 0.0123)
    bounds = np.array([scores.upper(1 - level) for level in levels])
    assert (np.diff(bounds) >= 0).all()
    assert (scores.chance_below(bounds + 1e-9) > levels - 0.005).all()
    assert (scores.chance_below(bounds - 1e-6) < levels + 0.005).all()
