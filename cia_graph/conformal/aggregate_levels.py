"""The coverage that theorems give the aggregated sets."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from cia_graph.arguments import check_choice
from cia_graph.conformal.aggregate_rules import (
    AGGREGATE_METHODS,
    MAJORITY,
    MOD_CROSS_METHODS,
    Vote,
)
from cia_graph.conformal.rank import exact_alpha
from cia_graph.errors import InputError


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
