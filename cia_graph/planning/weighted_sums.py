"""Weighted sums of links, such as differences and totals, and the bounds that answer them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.cia import SumCalibration
from cia_graph.conformal.guarantee import Guarantee, percent
from cia_graph.conformal.rank import ROUNDING, exact_alpha
from cia_graph.network.paths import Paths
from cia_graph.planning.error_model import ErrorModel

# A difference is between two paths with the same ends. Any other weighted sum is a total.
SumKind: TypeAlias = Literal["difference", "total"]
SUM_KINDS: tuple[SumKind, ...] = ("difference", "total")
SUBJECTS = {
    "difference": "differences between a route and a rival with the same ends",
    "total": "totals over districts, cordons and sets of trips",
}


@dataclass(frozen=True, eq=False)
class WeightedSums:
    """Some sums, as a planner predicts them. Each matrix has a row a sum and a column a link.

    Attributes:
        estimate: The expected value of each.
        weights: How much each link counts.
        variation: That weight, times the scale of the link's change from trip to trip.
        persistent: That weight, times the scale of its error that is the same every day.
    """

    estimate: Floats
    weights: sparse.csr_array
    variation: sparse.csr_array
    persistent: sparse.csr_array

    @classmethod
    def of_rows(cls, weights: sparse.csr_array, costs: Floats) -> Self:
        """Rows of weights, given three rows: each link's centre, variation and persistent error."""
        centre, *scales = costs
        return cls(weights @ centre, weights, *(by_link(weights, scale) for scale in scales))

    @classmethod
    def of_paths(cls, paths: Paths, estimate: Floats, scales: Floats, n_edges: int) -> Self:
        """Paths, given each step's variation and persistent error as two rows."""
        return cls(
            estimate, paths.matrix(n_edges), *(paths.matrix(n_edges, scale) for scale in scales)
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The sums of each part, one part after another."""
        stacks = zip(*(part._matrices for part in parts), strict=True)
        estimate = np.concatenate([part.estimate for part in parts])
        return cls(estimate, *(sparse.vstack(stack, format="csr") for stack in stacks))

    def __len__(self) -> int:
        return len(self.estimate)

    def combined(self, mix: sparse.csr_array) -> Self:
        """A sum for each row of ``mix``, which says how much each of these counts in it."""
        return type(self)(mix @ self.estimate, *(mix @ matrix for matrix in self._matrices))

    def less(self, others: Self) -> Self:
        """Each sum less the same row of the others. The links that they share cancel."""
        pairs = zip(self._matrices, others._matrices, strict=True)
        return type(self)(self.estimate - others.estimate, *(a - b for a, b in pairs))

    def take(self, rows: Ints) -> Self:
        """The sums at these positions."""
        return type(self)(self.estimate[rows], *(matrix[rows] for matrix in self._matrices))

    def widened(self, factors: Floats) -> Self:
        """The sums with their scales multiplied, each by its factor."""
        by_row = sparse.diags_array(factors, format="csr")
        return replace(self, variation=by_row @ self.variation, persistent=by_row @ self.persistent)

    def turned(self, kind: SumKind) -> tuple[Self, Floats]:
        """The sums with the sign that they are calibrated in, and the sign applied to each.

        A difference has the path that looks cheaper first, since that one's lead is overstated. A
        total has most of its doubt on positive weights. So negating a question negates its answer.
        """
        scales = self.variation.sum(axis=1) + self.persistent.sum(axis=1)
        leading = -self.estimate if kind == "difference" else scales
        signs = np.where(np.where(leading == 0, scales + self.estimate, leading) < 0, -1.0, 1.0)
        return self.combined(sparse.diags_array(signs, format="csr")), signs

    @property
    def _matrices(self) -> tuple[sparse.csr_array, ...]:
        return self.weights, self.variation, self.persistent


def by_link(rows: sparse.csr_array, values: Floats) -> sparse.csr_array:
    """The rows, with each link's weight multiplied by its value."""
    cells = rows.data * values[rows.indices], rows.indices.copy(), rows.indptr.copy()
    found = sparse.csr_array(cells, shape=rows.shape)
    found.eliminate_zeros()
    return found


def as_paths(rows: sparse.csr_array) -> Paths:
    """The links of each row, in the order of ``rows.data``."""
    edges, offsets = rows.indices.astype(np.int64), rows.indptr.astype(np.int64)
    return Paths(edges, offsets, np.ones(rows.shape[0], dtype=bool))


def variances(model: ErrorModel, scales: sparse.csr_array) -> Floats:
    """The variance of each row, given its links' weighted scales."""
    return model.along(as_paths(scales), scales.data)


def effective_links(sizes: Floats, squares: Floats) -> Ints:
    """Kish's count of the links that sums rest on, from the sums of their scales and squares."""
    return np.rint(sizes**2 / np.maximum(squares, 1e-300)).astype(np.int64)


class Described(NamedTuple):
    """Some sums' inputs to a calibration, and the limits that their values cannot pass.

    Attributes:
        expected: The estimate, plus any bias that held-out sums showed.
        spread: The scale of the error; 0 if there is none.
        features: As in ``HeldOutSums``, and so are the ``sizes``.
        limits: In two rows, the least and the most that each could ever be.
        too_large: Whether too few held-out sums were as large to speak for it.
    """

    expected: Floats
    spread: Floats
    features: Floats
    sizes: Ints
    limits: Floats
    too_large: Mask


class SumFigures(NamedTuple):
    """The answers for some sums. ``chance_negative`` is that of a value below 0."""

    estimate: Floats
    lower: Floats
    upper: Floats
    chance_negative: Floats
    too_large: Mask


@dataclass(frozen=True, eq=False)
class WeightedBounds:
    """Gives one kind of sums their intervals, from held-out sums of that kind."""

    kind: SumKind
    alpha: float
    sums: SumCalibration
    describe: Callable[[WeightedSums], Described]
    guarantee: Guarantee

    def figures(self, asked: WeightedSums) -> SumFigures:
        """The figures of each sum."""
        turned, signs = asked.turned(self.kind)
        expected, spread, features, sizes, (least, most), too_large = self.describe(turned)
        estimate, uncertain = turned.estimate, spread > 0
        known = np.where(uncertain, spread, 1.0), features, sizes
        lower, upper = expected + self.sums.errors_at(self.sums.ends(self.alpha, "both"), *known)
        # An unbounded spread has no scores.
        lower, upper = np.where(np.isinf(spread), [[-np.inf], [np.inf]], [lower, upper])
        rounding = ROUNDING * np.abs(estimate)
        lower = np.where(uncertain, np.clip(lower - rounding, least, estimate), estimate)
        upper = np.where(uncertain, np.clip(upper + rounding, estimate, most), estimate)

        chance = self.sums.chance_within(-expected, *known)
        chance = np.where(most < 0, 1.0, np.where(least >= 0, 0.0, chance))
        chance = np.where(np.isinf(upper - lower), np.nan, np.where(signs > 0, chance, 1 - chance))
        chance = np.where(uncertain, chance, asked.estimate < 0)
        lower, upper = np.where(signs > 0, [lower, upper], [-upper, -lower])
        return SumFigures(asked.estimate, lower, upper, chance, too_large & uncertain)


def weighted_guarantee(
    method: str, alpha: float, subject: str, condition: str, sums: SumCalibration, failed: list[str]
) -> Guarantee:
    """What is promised of some sums under a condition. No theorem is about them."""
    level = float(1 - exact_alpha(alpha))
    if not sums.is_bounded(alpha, "both"):
        claim = f"The intervals are unbounded, since {percent(level)} coverage needs more held-out"
        claim += f" {subject}: the {len(sums.pooled):,} are worth {sums.pooled.n_effective:.0f}"
        return Guarantee(method, level, "none", f"{claim} independent ones", bounded=False)
    claim = f"On average these intervals hold for about {percent(level)} of {subject}, {condition}"
    claim = "; ".join([claim, *sums.remarks(alpha, "both")])
    return Guarantee(method, level, "measurement", claim, failed_assumptions=tuple(failed))


def is_mostly_shared(errors: ErrorModel, scales: sparse.csr_array, variance: Floats) -> Mask:
    """Whether most of each variance is error that the whole network shares.

    Of that, each fold or each day gives one sample, however many links it holds out.
    """
    return np.asarray(2 * errors.shares[-1] * scales.sum(axis=1) ** 2 > variance)


def limits_of(sums: WeightedSums, fixed: Floats) -> Floats:
    """The ``limits`` of sums of non-negative costs, given the part that is known exactly."""
    scales = sums.variation + sums.persistent
    rises, falls = ((sign * scales).maximum(0).sum(axis=1) > 0 for sign in (1, -1))
    least, most = np.minimum(fixed, sums.estimate), np.maximum(fixed, sums.estimate)
    return np.array([np.where(falls, -np.inf, least), np.where(rises, np.inf, most)])
