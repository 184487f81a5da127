"""The methods that Luo and Zhou compare CIA with. Each treats items as unrelated to the sets."""

from statistics import NormalDist

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.split import Band, Score, Split, ranked, ranks

# Group sampling draws as many groups as there are scored sets, up to this many.
MOST_SAMPLED_GROUPS = 500
# Sampled groups grow by at most this many items at once, to bound memory.
GROWTH_STEP = 256
NORMAL_INTERQUARTILE_RANGE = 2 * NormalDist().inv_cdf(0.75)


def group_sampling(split: Split, score: Score) -> Band:
    """Calibrate each unknown part on random groups of as many calibration items."""
    question = split.question
    band, label = split.item_band(score)
    sizes, size_of_part = np.unique(split.unknown.sizes, return_inverse=True)
    margin = np.full((len(question.alphas), len(sizes)), np.inf)
    possible = sizes[sizes <= len(label)]
    if len(possible):
        groups = sample_groups(split, possible[-1])
        wanted = ranks(groups.shape[1], question.alphas)[:, None]
        # Each band is taken relative to its label, so the label of every sum is 0.
        offsets = np.vstack(band) - label
        sums = np.zeros((len(offsets), groups.shape[1]))
        low, high = np.split(sums, 2)
        held = 0
        for column, size in enumerate(possible):
            for start in range(held, size, GROWTH_STEP):
                sums += offsets.take(groups[start:size][:GROWTH_STEP], axis=1).sum(axis=1)
            held = size
            scores = question.excess(Band(low, high), np.zeros(1))
            margin[:, column] = ranked(scores, wanted)[:, 0]
    return question.widen(split.unknown.band(score), margin.take(size_of_part, axis=1))


def sample_groups(split: Split, size: int) -> Ints:
    """Positions among the calibration items, one column a group, none twice in a column.

    The first m rows are the groups of size m.
    """
    n_items = np.count_nonzero(split.calibration.items)
    n_groups = min(len(split.calibration.rows), MOST_SAMPLED_GROUPS)
    per_shuffle = n_items // size
    shuffles = np.tile(np.arange(n_items), (-(-n_groups // per_shuffle), 1))
    np.random.default_rng(split.seed).permuted(shuffles, axis=1, out=shuffles)
    return np.ascontiguousarray(shuffles[:, : per_shuffle * size].reshape(-1, size)[:n_groups].T)


def bonferroni(split: Split, score: Score) -> Band:
    """Add up the m single-item intervals of each unknown part, each at level α / m."""
    question = split.question
    scores = question.excess(*split.item_band(score))
    sizes, size_of_part = np.unique(split.unknown.sizes, return_inverse=True)
    wanted = np.empty((len(question.alphas), len(sizes)), np.int64)
    for column, size in enumerate(sizes.tolist()):
        wanted[:, column] = ranks(scores.shape[1], question.alphas, size)
    margin = sizes * ranked(scores, wanted)
    return question.widen(split.unknown.band(score), margin.take(size_of_part, axis=1))


def normal_homoscedastic(split: Split) -> Band:
    """Take errors as independent and normal, with the variance of the calibration residuals."""
    residuals = (split.label - split.question.centre)[split.calibration.items]
    variance = residuals @ residuals / (len(residuals) - 1) if len(residuals) > 1 else np.inf
    return _normal(split, variance * split.unknown.variance(np.ones(len(split.label))))


def normal_heteroscedastic(split: Split) -> Band:
    """Take errors as independent and normal, each with the model's interquartile range."""
    deviations = split.question.interquartile_range / NORMAL_INTERQUARTILE_RANGE
    return _normal(split, split.unknown.variance(deviations))


def _normal(split: Split, variance: Floats) -> Band:
    z = np.array([-NormalDist().inv_cdf(tail) for tail in split.question.tails])
    margin = z[:, None] * np.sqrt(np.where(np.isinf(variance), 0, variance))
    margin[:, np.isinf(variance)] = np.inf
    return split.question.widen(split.unknown.band("split"), margin)
