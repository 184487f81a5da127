"""Scores grouped by day: their weights, their effective sample size, and quantile tracking."""

from dataclasses import replace

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.rank import effective_size
from cia_graph.conformal.scores import TAILS, Scores

# How far a day on which everything misses moves a bound, in mean deviations of the scores.
TRACKING_STEP = 2.0
# Scores of one day are taken to have this correlation, until more days show otherwise.
DAY_CORRELATION = 0.3
# Scores fade no faster than this half-life, in days, or too few days would count.
LEAST_HALF_LIFE = 3.0
# The oldest scores are dropped beyond these, which bounds the size of a saved model.
MOST_SCORES = 24_000


def fading_weights(days: Ints, half_life: float) -> Floats:
    """Weights that halve every ``half_life`` days that have scores. They add up to 1."""
    day = np.unique(days, return_inverse=True)[1]
    weights: Floats = 0.5 ** ((day.max(initial=0) - day) / half_life)
    return np.asarray(weights / weights.sum())


def daily_scores(values: Floats, days: Ints, half_life: float) -> Scores:
    """Scores weighted by age, with an effective sample size that allows for shared days."""
    if not len(values):
        return Scores(values, 0.0, blocks=days)
    weights, day = fading_weights(days, half_life), np.unique(days, return_inverse=True)[1]
    of_day = np.bincount(day, weights).astype(float)
    shared = (DAY_CORRELATION + (len(of_day) - 1) * _correlation(values, day)) / len(of_day)
    n_effective = 1 / (shared / effective_size(of_day) + (1 - shared) / effective_size(weights))
    return Scores(values, n_effective, weights, days)


def with_day(scores: Scores, new: Floats, day: int, share: float, half_life: float) -> Scores:
    """Add a day's scores, and move each bound by the share of them that passed it.

    This is quantile tracking. A margin gains ``step × (missed − tail)``, of either sign, which
    steers the long-run share missed to ``tail``. Scores of a ``share`` of a day move a margin by
    that share of a step.
    """
    if not len(new):
        return scores
    assert scores.blocks is not None
    margins = scores.margins
    if len(scores):
        bounds, rising = scores.tracked, (np.sort(-new), np.sort(new))
        held = [np.searchsorted(*side, side="right") for side in zip(rising, bounds, strict=True)]
        excess = np.where(np.isfinite(bounds), 1 - np.array(held) / len(new) - TAILS, 0)
        deviation = np.mean(np.abs(scores.values - np.median(scores.values)))
        margins = share * TRACKING_STEP * deviation * excess + (0 if margins is None else margins)
    values = np.append(scores.values, new)[-MOST_SCORES:]
    days = np.append(scores.blocks, np.full(len(new), day))[-MOST_SCORES:]
    if np.isinf(half_life):
        return Scores(values, len(values), None, days, margins)
    return replace(daily_scores(values, days, half_life), margins=margins)


def days_needed(n_effective: float) -> float:
    """The fewest days that can give this effective sample size, however little they differ."""
    return float(np.sqrt(n_effective * DAY_CORRELATION))


def _correlation(values: Floats, day: Ints) -> float:
    """The correlation between two trips of one day in being among the slowest tenth."""
    slow = (values > np.quantile(values, 0.9)).astype(float)
    centred, sizes = slow - slow.mean(), np.bincount(day)
    products = (np.bincount(day, centred) ** 2).sum() - centred @ centred
    possible = (sizes @ (sizes - 1)) * centred.var()
    return float(np.clip(products / possible, 0, 1)) if possible else 0.0
