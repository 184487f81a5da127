"""The conformal rank rule, in exact arithmetic."""

import math
from fractions import Fraction

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.errors import InputError

# With whole-number labels scores tie, and a sum often lies exactly on an end of its interval.
# Ends are moved out by this share, so that rounding does not decide those cases.
ROUNDING = 1e-12


def exact_alpha(alpha: float | Fraction) -> Fraction:
    """The fraction that the user meant: 0.1 is 1/10, not the nearest binary number."""
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie strictly between 0 and 1, not {alpha}")
    if isinstance(alpha, Fraction):
        return alpha
    return Fraction(float(alpha)).limit_denominator(10**12) or Fraction(float(alpha))


def conformal_rank(n: int, alpha: float | Fraction) -> int:
    """⌈(n+1)(1−α)⌉, counted from 1. Above ``n``, the quantile is infinite.

    >>> conformal_rank(9, 0.1), conformal_rank(8, 0.1)
    (9, 9)
    """
    return math.ceil((int(n) + 1) * (1 - exact_alpha(alpha)))


def scores_needed(alpha: float | Fraction) -> int:
    """The fewest scores that give a finite quantile."""
    return math.ceil(1 / exact_alpha(alpha)) - 1


def effective_size(weights: Floats) -> float:
    """Kish's count of equally weighted items that would give a mean as steady.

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
