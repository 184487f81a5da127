"""The predicted spread of a route's total error, allowing for correlation along the route."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cia_graph.arrays import Floats, Ints
from cia_graph.network.compiled import compiled_on_demand
from cia_graph.network.paths import Paths, PathTrees

# How the correlation between two edges fades with the steps between them.
FADE: Floats = 0.65 ** np.arange(6, dtype=np.float64)
# What is believed before the labels speak, and how many pairs of edges that belief is worth.
PRIOR = np.array([0.2, 0.02])
PRIOR_PAIRS = np.array([15.0, 100.0])
# Errors count up to so many times their usual size. More would let a few wild ones set the result.
CLIP = 3.0


@dataclass(frozen=True)
class Correlation:
    """Errors d steps apart on a route have correlation ``far + near × FADE[d − 1]``."""

    near: float = 0.0
    far: float = 0.0

    @classmethod
    def fitted(
        cls, paths: Paths, errors: Floats, weight: Floats, n_effective: float
    ) -> "Correlation":
        """Match the products of errors on the same route, by the method of moments.

        Args:
            paths: The calibration routes.
            errors: For each step of each route, its edge's error over its scale.
            weight: For each step, how much it counts: 0 where its edge was not held out.
            n_effective: How many independent edges the steps are worth.
        """
        squares = weight**2
        centred = errors - np.average(errors, weights=squares)
        typical = np.sqrt(np.average(centred**2, weights=squares))
        if not typical > 0:
            return cls()
        # A few wild errors would otherwise set both figures.
        clipped = np.clip(centred / typical, -CLIP, CLIP) * weight
        clipped *= np.sqrt(squares.sum() / (clipped**2).sum())

        seen = np.array(
            [paths.near_products(clipped, FADE).sum(), _all_pairs(paths, clipped).sum()]
        )
        both = paths.near_products(weight, FADE).sum()
        own = paths.near_products(weight, FADE**2).sum(), _all_pairs(paths, weight).sum()
        prior = PRIOR_PAIRS * squares.sum() / n_effective
        expected = np.array([[own[0], both], [both, own[1]]]) + np.diag(prior)
        near, far = np.linalg.solve(expected, seen + prior * PRIOR)
        # The errors also share the model's own error in the mean, which centring has hidden.
        far = np.clip(max(far, 0) + 1 / n_effective, 0, 1)
        return cls(float(np.clip(near, 0, 1 - far)), float(far))

    def variances(self, paths: Paths | PathTrees, scales: Floats) -> Floats:
        """The variance of each path's total, given a scale for each step of each path."""
        own, near = paths.sum_steps(scales**2), paths.near_products(scales, FADE)
        crossed = self.near * near + self.far * (paths.sum_steps(scales) ** 2 - own) / 2
        variances: Floats = own + 2 * np.maximum(crossed, 0)
        return variances


# A timed trip's spread only puts errors on a common scale, and how they grow along a route is then
# fitted. So a usual correlation serves.
USUAL_CORRELATION = Correlation(near=0.2, far=0.1)


class OnePathSums:
    """A path's variance and its totals of some edge values, in one call, for single routes.

    The figures are those of ``Correlation.variances`` and ``Paths.sum``, to the last bit.
    """

    def __init__(self, correlation: Correlation, scale: Floats, *values: ArrayLike) -> None:
        self._table = np.column_stack([scale, *values]).astype(np.float64, copy=False).ravel()
        self._shares = np.array([correlation.near, correlation.far], dtype=np.float64)
        self._columns = np.arange(1 + len(values))

    def __call__(self, edges: Ints) -> list[float]:
        """The variance, and then the total of each of the values."""
        figures: list[float] = _sums(edges, self._table, self._columns, self._shares, FADE).tolist()
        return figures


@compiled_on_demand
def _sums(edges: Ints, table: Floats, columns: Ints, shares: Floats, fade: Floats) -> Floats:
    width = len(columns)
    sums = np.empty(width)
    sums[:] = own = near = 0.0
    for step in range(len(edges)):
        row = edges[step] * width
        if not 0 <= row < len(table):
            raise IndexError("the network has no such edge")
        for column in columns:
            sums[column] += table[row + column]
        if table[row]:
            recent = 0.0
            for apart in range(min(step, len(fade))):
                recent += fade[apart] * table[edges[step - 1 - apart] * width]
            own, near = own + table[row] * table[row], near + table[row] * recent
    sums[0] = own + 2 * max(shares[0] * near + shares[1] * (sums[0] * sums[0] - own) / 2, 0.0)
    return sums


def _all_pairs(paths: Paths, values: Floats) -> Floats:
    return (paths.sum_steps(values) ** 2 - paths.sum_steps(values**2)) / 2
