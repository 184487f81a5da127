"""The vote and the p-value rules, each as whole-number tests on the folds' counts of scores.

Fold k's *count* for a candidate label is the number of its m scores that are at least the
label's own score, so its p-value is (1 + count) / (m + 1). Every rule asks that some weighted
totals of the counts be large enough. In whole numbers, a mean p-value of exactly α is never
mistaken for one just above it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from cia_graph.arguments import check_choice
from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.rank import exact_alpha
from cia_graph.errors import InputError

MOD_CROSS_METHODS = ("mod-cross", "e-mod-cross", "u-mod-cross", "eu-mod-cross")
CROSS_METHODS = ("cross", "e-cross", "u-cross", "eu-cross")
P_VALUE_METHODS = CROSS_METHODS + MOD_CROSS_METHODS
AGGREGATE_METHODS = ("cv+", *P_VALUE_METHODS, "multi-split")
EXCHANGEABLE_METHODS = ("e-cross", "eu-cross", "e-mod-cross", "eu-mod-cross")

# Past this common denominator the weights are rounded up, which can only enlarge a set.
LARGEST_DENOMINATOR = 2**40


@dataclass(frozen=True)
class Vote:
    """The multi-split rule of Solari and Djordjilović.

    Attributes:
        tau: A label is kept if more than this share of the splits' intervals hold it.
        lam: Their λ. Above 0 it narrows each interval, on an assumption that cannot be checked.
    """

    tau: float = 0.5
    lam: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.tau, Real) or not 0 <= self.tau < 1:
            raise InputError(f"tau must be at least 0 and below 1, not {self.tau!r}")
        if not isinstance(self.lam, Integral) or self.lam < 0:
            raise InputError(f"lam must be a whole number, 0 or more, not {self.lam!r}")

    @classmethod
    def left_skewed(cls, n_splits: int) -> "Vote":
        """A majority of intervals that are each at the full level 1−α."""
        half = (n_splits - 1) // 2
        return cls(half / n_splits, half)

    def votes_needed(self, n_splits: int) -> int:
        """The fewest intervals that must hold a label."""
        return math.floor(self._exact_tau * n_splits) + 1

    def alpha_factor(self, n_splits: int) -> Fraction:
        """β/α = 1 − τ + λ/B, where β is the miscoverage of each split's interval."""
        return 1 - self._exact_tau + Fraction(int(self.lam), n_splits)

    @property
    def _exact_tau(self) -> Fraction:
        return Fraction(float(self.tau)).limit_denominator(10**12)


MAJORITY = Vote()


@dataclass(frozen=True, eq=False)
class Rule:
    """A label is kept if ``weights @ counts >= needed`` in every test.

    Attributes:
        weights: (tests, folds), never negative, so that larger counts never hurt.
        needed: (rows, tests). It differs between rows only if the rule is randomised.
    """

    weights: Ints
    needed: Ints

    def take(self, rows: slice | Ints | Mask) -> "Rule":
        """The rule for some of the rows."""
        return Rule(self.weights, self.needed[rows])

    def keeps(self, counts: Ints) -> Mask:
        """Whether each row's counts, (rows, folds), pass."""
        return np.asarray((counts @ self.weights.T >= self.needed).all(axis=1))


def total_rule(needed: int, n_folds: int, n_rows: int) -> Rule:
    """Keep a label whose counts add up to ``needed``."""
    return Rule(np.ones((1, n_folds), dtype=np.int64), np.full((n_rows, 1), needed))


def p_value_rule(
    method: str, sizes: Ints, alpha: Fraction, u: Floats, smoothing: Floats | None
) -> Rule:
    """A rule of Gasparin and Ramdas (equations 3, 8, 10, 12 and 14, and section 4.4).

    Args:
        method: One of ``P_VALUE_METHODS``.
        sizes: The number of scores in each fold.
        alpha: The miscoverage asked for.
        u: Each row's uniform draw U, for the randomised rules.
        smoothing: Each row's uniform draw that stands for the 1 in a smoothed p-value.
    """
    n, n_folds = int(sizes.sum()), len(sizes)
    if method in CROSS_METHODS[1:]:
        alpha += (1 - alpha) * Fraction(n_folds - 1, n + n_folds)

    def above(limit: Fraction, weight: int, *, randomised: bool = False) -> Ints:
        """The least total with total + weight × (1, or the smoothing draw) > limit."""
        if smoothing is None and not randomised:
            return np.full(len(u), math.floor(limit) - weight + 1)
        drawn_limit = float(limit) * (2 - u if randomised else 1)
        test_share = weight * (1 if smoothing is None else smoothing)
        return np.asarray(np.floor(drawn_limit - test_share), dtype=np.int64) + 1

    ones = np.ones(n_folds, dtype=np.int64)
    if method == "cross":
        tests = [(ones, above(alpha * (n + 1), 1))]
    elif method == "u-cross":
        # Appendix C weights fold k's p-value by its size plus one, which pools the counts.
        tests = [(ones, above(alpha * (n + n_folds), n_folds, randomised=True))]
    else:
        denominator = min(math.lcm(*(sizes + 1).tolist()), LARGEST_DENOMINATOR)

        def mean_of_first(folds: int, *, randomised: bool = False) -> tuple[Ints, Ints]:
            weights = np.where(np.arange(n_folds) < folds, -(-denominator // (sizes + 1)), 0)
            limit = alpha * denominator * folds
            return weights, above(limit, int(weights.sum()), randomised=randomised)

        if method in EXCHANGEABLE_METHODS:
            tests = [mean_of_first(folds) for folds in range(1, n_folds + 1)]
        else:
            tests = [mean_of_first(n_folds, randomised=method == "u-mod-cross")]
        if method.startswith("eu-"):
            tests.append(mean_of_first(1, randomised=True))

    weights, needed = zip(*tests, strict=True)
    return Rule(np.array(weights), np.column_stack(needed))


class MissBound(NamedTuple):
    """A theorem: run at α, the set misses with probability at most ``slope × α + excess``."""

    slope: Fraction
    excess: Fraction = Fraction(0)


def miss_bounds(
    method: str, fold_sizes: Sequence[int], *, partition: bool = False, vote: Vote = MAJORITY
) -> list[MissBound]:
    """Every theorem that applies. The arguments are those of :func:`proven_level`."""
    check_choice("method", method, AGGREGATE_METHODS)
    n, n_folds = int(sum(fold_sizes)), len(fold_sizes)
    if not n_folds:
        raise InputError("a proven level needs the size of at least one fold")
    if method == "multi-split":
        if not vote.lam:
            return [MissBound(Fraction(1))]
        # Markov's inequality alone, without the assumption that a positive λ stands for.
        fatal_misses = n_folds - vote.votes_needed(n_folds) + 1
        return [MissBound(n_folds * vote.alpha_factor(n_folds) / fatal_misses)]
    if method in MOD_CROSS_METHODS:
        return [MissBound(Fraction(2))]

    # Twice α + (1−α)(K−1)/(n+K), for folds of any sizes: Gasparin and Ramdas, lemma C.1.
    shift = Fraction(n_folds - 1, n + n_folds)
    bounds = [MissBound(2 * (1 - shift), 2 * shift)]
    if method in ("cv+", "cross") and partition and n and len(set(fold_sizes)) == 1:
        # Barber et al., theorem 4(b). With one row in each fold it is jackknife+'s 2α.
        bounds.append(MissBound(Fraction(2), (1 - Fraction(n_folds, n)) / (n_folds + 1)))
    return bounds


def worst_miss(bounds: Sequence[MissBound], alpha: Fraction) -> Fraction:
    """The chance of a miss that the best of the theorems allows."""
    return min(Fraction(1), *(slope * alpha + excess for slope, excess in bounds))


def alpha_within(bounds: Sequence[MissBound], miss: Fraction) -> Fraction:
    """The largest α at which some theorem keeps the chance of a miss within ``miss``."""
    alpha = max((miss - excess) / slope for slope, excess in bounds)
    if alpha <= 0:
        raise InputError(
            f"with so few scores the theorem allows a miss rate of "
            f"{float(min(bound.excess for bound in bounds)):.3g} at any alpha, so it cannot prove "
            f"{float(miss):g}: use more rows, or the method 'mod-cross' or 'multi-split'"
        )
    return min(alpha, miss)


def proven_level(
    method: str,
    alpha: float | Fraction,
    fold_sizes: Sequence[int],
    *,
    partition: bool = False,
    vote: Vote = MAJORITY,
) -> float:
    """The coverage that a theorem gives ``method`` when it is run at ``alpha``.

    It needs each fold to be a valid split on its own: the new row's score under fold k must be
    exchangeable with fold k's scores. Folds may depend on each other in any way, except that the
    ``e-`` and ``eu-`` rules need folds of equal size to be made alike. Whether that holds, as it
    does not for overlapping routes, is for the caller to say.

    Args:
        method: One of ``AGGREGATE_METHODS``.
        alpha: The miscoverage that the method is run at.
        fold_sizes: The number of scores in each fold.
        partition: Whether the folds partition exchangeable rows, with each model fitted in the
            same way on all other folds. It sharpens the level of many small, equal folds.
        vote: The settings of ``multi-split``.

    Examples:
        >>> proven_level("mod-cross", 0.1, [50] * 5), proven_level("multi-split", 0.1, [50] * 5)
        (0.8, 0.9)
    """
    bounds = miss_bounds(method, fold_sizes, partition=partition, vote=vote)
    return float(1 - worst_miss(bounds, exact_alpha(alpha)))
