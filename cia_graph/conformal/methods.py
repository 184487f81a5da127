"""Every method for sums by name, in ``METHODS``, and the baselines among them.

The baselines are those that Luo and Zhou compare CIA with: group sampling, Bonferroni's correction
and the normal approximation. Each treats the items as unrelated to the sets.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from statistics import NormalDist

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.rank import ROUNDING
from cia_graph.conformal.split import Band, Score, Split, ranked, ranks
from cia_graph.conformal.symmetric import cia

# Group sampling draws as many groups as there are scored sets, up to this many.
MOST_SAMPLED_GROUPS = 500
NORMAL_INTERQUARTILE_RANGE = 2 * NormalDist().inv_cdf(0.75)


def group_sampling(split: Split, score: Score) -> Band:
    """Calibrate each unknown part on random groups of as many calibration items."""
    scoring = split.scoring
    band, label = split.item_band(score)
    sizes, size_of_part = split.unknown.distinct_sizes
    margin = np.full((len(scoring.alphas), len(sizes)), np.inf)
    possible = sizes[sizes <= len(label)]
    if len(possible):
        groups = sample_groups(split, int(possible[-1]))
        # Each band is taken relative to its label, so the label of every sum is 0.
        low = _running_sums(band.low - label, groups, possible)
        high = low if band.high is band.low else _running_sums(band.high - label, groups, possible)
        scores = scoring.excess(Band(low, high), np.zeros(1))
        wanted = ranks(groups.shape[1], scoring.alphas)
        margin[:, : len(possible)] = ranked(scores, wanted[:, None])[..., 0].T
    return scoring.widen(split.unknown.band(score), margin.take(size_of_part, axis=1))


def _running_sums(values: Floats, groups: Ints, sizes: Ints) -> Floats:
    """For each size and row of ``values``, the sum over each group's first so many items."""
    by_item = np.ascontiguousarray(values.T)
    sums = np.empty((len(sizes), len(values), groups.shape[1]))
    total, held = np.zeros((groups.shape[1], len(values))), 0
    for place, size in enumerate(sizes.tolist()):
        for items in groups[held:size]:
            total += by_item.take(items, axis=0)
        sums[place], held = total.T, size
    return sums


def sample_groups(split: Split, size: int) -> Ints:
    """Positions among the calibration items, one column a group, none twice in a column.

    The first m rows are the groups of size m.
    """
    n_items = np.count_nonzero(split.calibration.items)
    n_groups = min(len(split.calibration.rows), MOST_SAMPLED_GROUPS)
    return _sample(int(n_items), n_groups, size, split.seed)


@lru_cache(maxsize=1)  # Both scores ask for the same groups.
def _sample(n_items: int, n_groups: int, size: int, seed: int) -> Ints:
    per_shuffle = n_items // size
    shuffles = np.tile(np.arange(n_items), (-(-n_groups // per_shuffle), 1))
    np.random.default_rng(seed).permuted(shuffles, axis=1, out=shuffles)
    return np.ascontiguousarray(shuffles[:, : per_shuffle * size].reshape(-1, size)[:n_groups].T)


def bonferroni(split: Split, score: Score) -> Band:
    """Add up the m single-item intervals of each unknown part, each at level α / m."""
    scoring = split.scoring
    scores = scoring.excess(*split.item_band(score))
    sizes, size_of_part = split.unknown.distinct_sizes
    wanted = [ranks(scores.shape[1], scoring.alphas, size) for size in sizes.tolist()]
    margin = sizes * ranked(scores, np.array(wanted, np.int64).reshape(-1, len(scoring.alphas)).T)
    return scoring.widen(split.unknown.band(score), margin.take(size_of_part, axis=1))


def normal_homoscedastic(split: Split) -> Band:
    """Take errors as independent and normal, with the variance of the calibration residuals."""
    residuals = (split.label - split.scoring.centre)[split.calibration.items]
    variance = residuals @ residuals / (len(residuals) - 1) if len(residuals) > 1 else np.inf
    return _normal(split, variance * split.unknown.variance(np.ones(len(split.label))))


def normal_heteroscedastic(split: Split) -> Band:
    """Take errors as independent and normal, each with the model's interquartile range."""
    deviations = split.scoring.interquartile_range / NORMAL_INTERQUARTILE_RANGE
    return _normal(split, split.unknown.variance(deviations))


def _normal(split: Split, variance: Floats) -> Band:
    z = np.array([-NormalDist().inv_cdf(tail) for tail in split.scoring.tails])
    margin = z[:, None] * np.sqrt(np.where(np.isinf(variance), 0, variance))
    margin[:, np.isinf(variance)] = np.inf
    return split.scoring.widen(split.unknown.band("split"), margin)


METHODS: dict[str, Callable[[Split], Band]] = {
    "cia-scaled": partial(cia, score="scaled"),
    "cia-split": partial(cia, score="split"),
    "cia-cqr": partial(cia, score="cqr"),
    "cia-split-stratified": partial(cia, score="split", stratified=True),
    "cia-cqr-stratified": partial(cia, score="cqr", stratified=True),
    "group-split": partial(group_sampling, score="split"),
    "group-cqr": partial(group_sampling, score="cqr"),
    "normal-homo": normal_homoscedastic,
    "normal-hetero": normal_heteroscedastic,
    "bonferroni-split": partial(bonferroni, score="split"),
    "bonferroni-cqr": partial(bonferroni, score="cqr"),
}


def padded(bounds: Band) -> Floats:
    """The bounds at one level as an array of shape (parts, 2), widened against rounding."""
    ends = np.column_stack([bounds.low[0], bounds.high[0]])
    size = np.abs(ends).max(axis=1, keepdims=True, where=np.isfinite(ends), initial=0)
    widened: Floats = ends + ROUNDING * size * [-1, 1]
    return widened
