"""What a fitted regressor can promise: which theorem applies, and at what α to run for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from typing import TypeAlias

import numpy as np

from cia_graph.choices import Ends
from cia_graph.conformal.aggregate_rules import (
    CROSS_METHODS,
    MOD_CROSS_METHODS,
    MissBound,
    Vote,
    alpha_within,
    miss_bounds,
    worst_miss,
)
from cia_graph.conformal.guarantee import Guarantee, percent
from cia_graph.conformal.rank import exact_alpha, scores_needed
from cia_graph.errors import InputError

# One α for a symmetric set, or the chances of missing below and above.
Alpha: TypeAlias = float | tuple[float, float]

# Barber et al., theorems 5 and 6. If leaving a row out moves a prediction by more than the first
# figure times the inflation with chance at most ν, coverage is at least 1 − α − the second × √ν.
UNDER_STABILITY = {"naive": (0.5, 4), "jackknife": (1.0, 2), "jackknife+": (0.5, 4)}


def alpha_by_side(alpha: Alpha) -> dict[Ends, Fraction]:
    """The miscoverage of each bound that was asked for."""
    if isinstance(alpha, Real):
        return {"both": exact_alpha(float(alpha))}
    given = alpha.tolist() if isinstance(alpha, np.ndarray) else alpha
    tails = given if isinstance(given, tuple | list) else ()
    shares = [tail for tail in tails if isinstance(tail, Real) and tail >= 0]
    if not len(tails) == len(shares) == 2 or not 0 < sum(shares) < 1:
        raise InputError(
            f"alpha must be a number, or a pair (below, above) that adds up to between 0 and 1, "
            f"not {alpha!r}"
        )
    sides: tuple[Ends, Ends] = ("lower", "upper")
    return {side: exact_alpha(tail) for side, tail in zip(sides, tails, strict=True) if tail}


@dataclass(frozen=True)
class FitConditions:
    """The facts of one fit that decide its guarantee.

    Attributes:
        method: The regressor's method.
        fold_sizes: The number of scores in each fold.
        partition: Whether the folds partition the rows.
        vote: The settings of ``multi-split``.
        doubts: Why the splits may not be valid.
        grid_from_labels: Whether full conformal rounds to a grid that the labels decided.
        weighted: Whether the model was fitted with sample weights.
        epsilon: How far each end is moved outwards.
    """

    method: str
    fold_sizes: Sequence[int]
    partition: bool
    vote: Vote
    doubts: tuple[str, ...]
    grid_from_labels: bool
    weighted: bool
    epsilon: float

    @property
    def failures(self) -> tuple[str, ...]:
        """Each assumption of the method's theorem that this fit does not meet."""
        if self.method in ("naive", "jackknife"):
            return ()
        if self.method in ("jackknife+", "cv+", *CROSS_METHODS) and not self.partition:
            fault = (
                "the folds do not partition the rows, which only mod-cross and multi-split allow"
            )
            return (*self.doubts, fault)
        if self.method == "jackknife-minmax" and not (self.partition and max(self.fold_sizes) == 1):
            return (*self.doubts, "the splits do not leave out each row in turn")
        return self.doubts

    def working_alphas(self, alpha: Alpha, *, proven: bool) -> dict[Ends, Fraction]:
        """The α to run each bound at: as asked, or small enough to prove what was asked."""
        alphas = alpha_by_side(alpha)
        if self.method == "full" and "both" not in alphas:
            raise InputError("full conformal has no asymmetric form: give one alpha")
        if not proven:
            return alphas
        if not (bounds := self._bounds()):
            reason = ", and ".join(self.failures) or "the method has no theorem"
            raise InputError(f"no level can be proven for {self.method} here: {reason}")
        return {side: alpha_within(bounds, miss) for side, miss in alphas.items()}

    def guarantee(self, alpha: Alpha, *, proven: bool) -> Guarantee:
        """The promise that goes with sets asked for in the same way."""
        level = float(1 - sum(alpha_by_side(alpha).values()))
        working = self.working_alphas(alpha, proven=proven)
        bounds = self._bounds()
        floor = (
            float(1 - sum(worst_miss(bounds, each) for each in working.values())) if bounds else 0.0
        )
        aim = f"The {self.method} sets aim to hold {percent(level)} of new labels"
        notes = self._under_stability(level) if "both" in working else ""
        if self.weighted:
            notes += "; weights shape the model alone, and every new row counts the same"
        if floor <= 0:
            claim = f"{aim}, with no proof that they do{notes}"
            return Guarantee(self.method, level, "none", claim, failed_assumptions=self.failures)
        claim = (
            f"{aim}, and are proven to hold at least {percent(floor, digits=4)} on average, "
            "if new and training rows are exchangeable and neither the splits nor the model "
            "favour any row"
        )
        if self.method == "multi-split" and self.vote.lam and floor < level:
            claim += f" ({percent(level)} needs an unchecked assumption on the shape of the vote)"
        return Guarantee(self.method, level, "theorem", claim + notes, proven_level=floor)

    def why_unbounded(self, alpha: Fraction) -> str:
        """The cause of an unbounded set: as a rule, too few scores, and how many are needed."""
        if self.method == "multi-split":
            alpha *= self.vote.alpha_factor(len(self.fold_sizes))
        each = self.method in ("multi-split", *MOD_CROSS_METHODS)
        held = min(self.fold_sizes) if each else sum(self.fold_sizes)
        if held >= scores_needed(alpha):
            if self.method == "full":
                return "the model can fit any label there"
            return "the smallest folds have too few rows for this level"
        where = " in each split" if each else ""
        return f"this level needs {scores_needed(alpha)} scored rows{where}, and there are {held}"

    def _under_stability(self, level: float) -> str:
        """What inflation adds. It is never the basis, since stability cannot be verified."""
        one_at_a_time = self.partition and max(self.fold_sizes) == 1
        if not self.epsilon or self.doubts or not (one_at_a_time or self.method == "naive"):
            return ""
        share, factor = UNDER_STABILITY[self.method]
        rows = "a prediction, its own included," if self.method == "naive" else "a prediction"
        return (
            f"; they hold {level:g} − {factor}√ν if rows are independent and leaving one out moves"
            f" {rows} by more than {share * self.epsilon:g} with chance at most ν, which is not"
            " checked"
        )

    def _bounds(self) -> list[MissBound]:
        if self.method in ("naive", "jackknife") or self.failures:
            return []
        if self.method == "full" and self.grid_from_labels:
            # The grid is the one that all n + 1 labels would give, unless the new one is extreme.
            return [MissBound(Fraction(1), Fraction(2, sum(self.fold_sizes) + 1))]
        if self.method in ("split", "jackknife-minmax", "full"):
            return [MissBound(Fraction(1))]
        method = "cv+" if self.method == "jackknife+" else self.method
        return miss_bounds(method, self.fold_sizes, partition=self.partition, vote=self.vote)
