"""From scores to how many spreads a route's interval reaches."""

import math

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.conformal.rank import conformal_quantile, exact_alpha, scores_needed
from cia_graph.planning.labels.calibration import Calibration
from cia_graph.planning.query import Query

# Both the labels and the unknown edges are samples, and errors are heavy-tailed. So coverage on
# one network varies as if it were measured on this share of the effective scores.
STRICT_SHARE = 1 / 3


def sided(scores: Floats, query: Query) -> Floats:
    """The scores that an interval of this side must exceed."""
    return np.abs(scores) if query.side == "both" else scores


def centre_shift(scores: Floats, query: Query) -> float:
    """Where to centre a two-sided interval, in spreads from the estimate. Delays are skewed.

    It is halfway to the middle of the shortest window that holds 1−α of the sorted scores. Going
    all the way would fit these scores too closely, and lose coverage.
    """
    inside = int(query.level * len(scores))
    if query.side == "upper" or not inside:
        return 0.0
    first = int(np.argmin(scores[inside:] - scores[:-inside]))
    return float(scores[first] + scores[first + inside]) / 4


def pooled_quantile(
    calibration: Calibration, query: Query, centre: float = 0.0, unknown_share: float = 1.0
) -> float:
    """The conformal quantile of all the scores, as if there were only ``n_effective`` of them."""
    n = calibration.n_effective
    if n < effective_scores_needed(query):
        return math.inf
    share = query.level * (n + 1) / n
    if query.confidence is not None:
        # A share u unknown is a sample of nu/(1−u). With the labels' n, it varies like one of nu.
        worth = n * min(STRICT_SHARE, unknown_share)
        share = max(share, _strict_rank(worth, query) / worth)
    scores = sided(calibration.scores - centre, query)
    return float(np.quantile(scores, min(share, 1.0), method="inverted_cdf"))


def effective_scores_needed(query: Query) -> float:
    """The fewest effective scores that give a finite interval."""
    if query.confidence is None:
        return scores_needed(query.alpha)
    strict = math.log1p(-query.confidence) / math.log(query.level) / STRICT_SHARE
    return max(strict, scores_needed(query.alpha))


def quantile_over_sets(calibration: Calibration, n_sets: int, query: Query) -> float:
    """The conformal quantile of each calibration set's own 1−α quantile over its routes."""
    assert query.confidence is not None
    level, own = 1 - exact_alpha(query.alpha), np.full(n_sets, math.inf)
    for fold in np.unique(calibration.folds):
        scores = np.sort(sided(calibration.scores[calibration.folds == fold], query))
        own[fold] = scores[math.ceil(level * len(scores)) - 1]
    return conformal_quantile(own, 1 - exact_alpha(query.confidence))


def _strict_rank(n: float, query: Query) -> float:
    """The k at which the k-th smallest of n scores covers 1−α with the stated confidence."""
    from scipy.optimize import brentq
    from scipy.special import betaincc

    def surplus(rank: float) -> float:
        # The coverage of the k-th smallest of n scores is Beta(k, n + 1 − k).
        return float(betaincc(rank, n + 1 - rank, query.level) - query.confidence)

    return float(brentq(surplus, 1e-9, n + 1 - 1e-9))
