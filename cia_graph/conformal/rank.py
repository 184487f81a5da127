"""The conformal rank rule, in exact arithmetic, and what dependent scores add to it."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.errors import InputError

# With whole-number labels scores tie, and a sum often lies exactly on an end of its interval.
# Ends are moved out by this share, so that rounding does not decide those cases.
ROUNDING = 1e-12
# A difference is acted on once it is this many standard errors from 0.
CLEAR = 2.0


def exact_alpha(alpha: float | Fraction) -> Fraction:
    """The fraction that the user meant: 0.1 is 1/10, not the nearest binary number."""
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie strictly between 0 and 1, not {alpha}")
    if isinstance(alpha, Fraction):
        return alpha
    return Fraction(float(alpha)).limit_denominator(10**12) or Fraction(float(alpha))


@lru_cache(maxsize=1024)
def _ratio(alpha: float | Fraction) -> tuple[int, int]:
    return exact_alpha(alpha).as_integer_ratio()


def conformal_rank(n: int, alpha: float | Fraction, shared_by: int = 1) -> int:
    """⌈(n+1)(1−α)⌉, counted from 1, at level α / ``shared_by``. Above n, the quantile is infinite.

    >>> conformal_rank(9, 0.1), conformal_rank(8, 0.1)
    (9, 9)
    """
    (top, bottom), places = _ratio(alpha), int(n) + 1
    return places - places * top // (bottom * shared_by)


def scores_needed(alpha: float | Fraction) -> int:
    """The fewest scores that give a finite quantile."""
    top, bottom = _ratio(alpha)
    return -(-bottom // top) - 1


def rarest_tail(n_effective: float) -> float:
    """The smallest miscoverage that has a finite bound, at this effective sample size."""
    return 1 / (n_effective + 1)


def places_for_dependence(n: float, n_effective: float, tails: Floats) -> Floats:
    """How far to raise the rank of n scores whose effective sample size is only m.

    A sample quantile of m scores covers about (1/2 − α)/m too little. The conformal rank makes up
    for that only as if m were n.
    """
    return np.asarray(np.maximum(0.5 - tails, 0) * max(n / max(n_effective, 1) - 1, 0))


def conformal_shares(n: float, n_effective: float, tails: Floats) -> Floats:
    """The share of the scores' weight that each quantile must reach; infinite if none is enough.

    For n independent scores of equal weight, reaching it gives ``conformal_rank``.

    >>> conformal_shares(19, 19, np.array([0.1, 0.05, 0.04])) * 19
    array([18., 19., inf])
    """
    places = (n + 1) * (1 - tails) + places_for_dependence(n, n_effective, tails)
    is_possible = tails >= rarest_tail(n_effective) * (1 - ROUNDING)
    return np.where(is_possible, np.minimum(places / max(n, 1e-300), 1), np.inf)


def assured_share(n: float, tail: float, confidence: float) -> float:
    """The quantile level at which miscoverage is at most ``tail``, with this confidence."""
    from scipy.optimize import brentq
    from scipy.special import betaincc

    def surplus(rank: float) -> float:
        # The coverage of the k-th smallest of n scores is Beta(k, n + 1 − k).
        return float(betaincc(rank, n + 1 - rank, 1 - tail) - confidence)

    return float(brentq(surplus, 1e-9, n + 1 - 1e-9)) / n


def scores_needed_to_assure(tail: float, confidence: float) -> float:
    """The fewest scores whose largest misses at most ``tail`` with this confidence."""
    return math.log1p(-confidence) / math.log1p(-tail)


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size of items with these weights.

    >>> effective_size(np.array([1.0, 1.0, 1.0, 3.0]))
    3.0
    """
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0


def conformal_quantile(scores: Floats, alpha: float | Fraction) -> float:
    """The ⌈(n+1)(1−α)⌉-th smallest score, or infinity when there are too few."""
    rank = conformal_rank(len(scores), alpha)
    if rank > len(scores):
        return math.inf
    return float(np.partition(scores, rank - 1)[rank - 1])
