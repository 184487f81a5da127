"""What is added up along a route in one period, and the features of its error."""

from dataclasses import dataclass

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.models.periods import PeriodCosts, WeeklyCosts, at_any_time
from cia_graph.network.paths import Paths, PathTrees
from cia_graph.planning.spread import Correlation
from cia_graph.planning.table import EdgeTable

# Spreads only put errors on a common scale, and how they grow along a route is then fitted. So a
# usual correlation serves.
CORRELATION = Correlation(near=0.2, far=0.1)
N_FEATURES = 8


@dataclass(frozen=True, eq=False)
class TripTotals:
    """One figure, or one row, for each path. An empty path has the estimate 0.

    Attributes:
        estimate: The expected cost.
        typical: The sum of the edges' typical costs, from which errors are measured.
        spread: The scale of the error in that sum's logarithm.
        features: What else the error's size and side may depend on.
        lengths: The number of edges.
    """

    estimate: Floats
    typical: Floats
    spread: Floats
    features: Floats
    lengths: Ints

    @classmethod
    def concatenate(cls, parts: list["TripTotals"]) -> "TripTotals":
        """The paths of each part, one part after another."""
        none = cls(
            np.empty(0), np.empty(0), np.empty(0), np.empty((0, N_FEATURES)), np.empty(0, int)
        )
        columns = zip(*(vars(part).values() for part in [none, *parts]), strict=True)
        return cls(*map(np.concatenate, columns))

    def take(self, rows: Ints) -> "TripTotals":
        """The paths at these positions."""
        return TripTotals(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True, eq=False)
class PeriodTable:
    """A period's costs, ready to route on and to add up."""

    costs: PeriodCosts
    clock_terms: Floats

    @classmethod
    def of(cls, model: WeeklyCosts, period: int, counts: Floats) -> "PeriodTable":
        """The table of a period; or of any time, drawn in proportion to ``counts``."""
        costs = at_any_time(model, counts) if period == model.periods.any_time else model.at(period)
        return cls(costs, model.periods.clock_terms(period))

    @property
    def routing(self) -> EdgeTable:
        """The table on which routes are chosen."""
        costs = self.costs
        # Rare long delays lift the mean above the typical cost, and the bound with it.
        skewed = costs.variation * costs.centre / costs.typical
        return EdgeTable(costs.centre, np.hypot(skewed, costs.error))

    def totals(self, paths: Paths | PathTrees) -> TripTotals:
        """The sums along each path."""
        costs, lengths = self.costs, paths.lengths
        overhead = costs.overhead * (lengths > 0)
        estimate, typical = (paths.sum(own) + overhead for own in (costs.centre, costs.typical))
        size = np.where(typical > 0, typical, 1.0)
        passing, lasting = (
            CORRELATION.variances(paths, scale[paths.edges]) / size**2
            for scale in (costs.variation, costs.error)
        )
        variance = passing + lasting + 1e-12
        own = [np.log(size), np.log(np.maximum(lengths, 1)), np.log(variance), lasting / variance]
        shared = np.broadcast_to([costs.congestion, *self.clock_terms], (len(paths), 4))
        return TripTotals(
            estimate, typical, np.sqrt(variance), np.column_stack([*own, shared]), lengths
        )
