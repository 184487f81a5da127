"""Paths that share their beginnings, so that totals along all of them need none to be built."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.network.compiled import compiled_on_demand
from cia_graph.network.paths import one_a_step

NO_ROUTE = -1


@dataclass(frozen=True, eq=False)
class PathTrees:
    """Paths as trees of steps. Their totals equal those of ``Paths``, to the last bit.

    Steps are numbered from 1, each after the one before it on its path, and 0 is a path's start.

    Attributes:
        edges: The edge of each step.
        before: The number of the step before it.
        tips: The number of each path's last step, or ``NO_ROUTE``.

    Examples:
        >>> trees = PathTrees(np.array([0, 2, 1]), np.array([0, 1, 1]), np.array([2, 3, 0]))
        >>> trees.sum([1.5, 4.0, 2.0]).tolist()
        [3.5, 5.5, 0.0]
    """

    edges: Ints
    before: Ints
    tips: Ints

    def __len__(self) -> int:
        return len(self.tips)

    @property
    def found(self) -> Mask:
        """False where there is no route."""
        return np.asarray(self.tips != NO_ROUTE)

    @cached_property
    def lengths(self) -> Ints:
        """The number of edges in each path."""
        return self.sum_steps(np.ones(len(self.edges))).astype(np.int64)

    def sum(self, values: ArrayLike) -> Floats:
        """Each path's total of ``values``, which holds one number for each edge of the network."""
        return self.sum_steps(np.asarray(values, dtype=np.float64).take(self.edges))

    def sum_steps(self, values: Floats) -> Floats:
        """The same, given a value for each entry of ``edges``."""
        return _totals(one_a_step(values, self.edges), self.before, self.tips)

    def near_products(self, values: Floats, fade: Floats) -> Floats:
        """Each path's total of the products of values d steps apart, times ``fade[d - 1]``."""
        return self.sum_steps(_products(one_a_step(values, self.edges), self.before, fade))


@compiled_on_demand
def _totals(values: Floats, before: Ints, tips: Ints) -> Floats:
    so_far, totals = np.empty(len(values) + 1), np.empty(len(tips))
    so_far[0] = 0.0
    for step in range(len(values)):
        so_far[step + 1] = so_far[before[step]] + values[step]
    for path in range(len(tips)):
        totals[path] = so_far[max(tips[path], 0)]
    return totals


@compiled_on_demand
def _products(values: Floats, before: Ints, fade: Floats) -> Floats:
    products = np.empty(len(values))
    for step in range(len(values)):
        near, earlier = 0.0, before[step]
        if values[step]:
            for apart in range(len(fade)):
                if not earlier:
                    break
                near += fade[apart] * values[earlier - 1]
                earlier = before[earlier - 1]
        products[step] = values[step] * near
    return products
