"""Every edge's cost through the week, as learned from journeys."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array, diags_array

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.models.journeys.sums import NOISE, OUTLYING, PERIODS
from cia_graph.models.periods import PeriodCosts, Periods

# The logarithms of the costs are kept as this many patterns over the week.
N_PATTERNS = 8
SAMPLED_EDGES = 5000
# The error on an edge that was never driven, as a share of its cost; and how many journeys halve
# its square.
UNDRIVEN_ERROR, JOURNEYS_TO_HALVE = 0.3, 10
# How far the whole network's level is expected to move in a day.
DAILY_DRIFT = 0.003


@dataclass(frozen=True, eq=False)
class JourneyCosts:
    """The cost of edge e in period p is ``exp(level[e] + patterns[p] @ loadings[e])``.

    Attributes:
        level: The logarithm of each edge's usual cost.
        patterns: One row a period.
        loadings: One row an edge.
        overhead: What a trip costs beside its edges, in each period.
        variability: Each edge's variation from trip to trip, as a share of its cost.
        driven: How many journeys took each edge.
    """

    level: Floats
    patterns: Floats
    loadings: Floats
    overhead: Floats
    variability: Floats
    driven: Floats

    @classmethod
    def blend(cls, models: Sequence[Self], shares: Sequence[float]) -> Self:
        """The weighted geometric mean of some models, cut back to the strongest patterns."""
        patterns = np.hstack(
            [share * own.patterns for own, share in zip(models, shares, strict=True)]
        )
        loadings = np.hstack([model.loadings for model in models])
        strongest = main_patterns(patterns @ loadings[sample_of(len(loadings))].T)

        def mean(name: str) -> Floats:
            return np.asarray(np.average([getattr(model, name) for model in models], 0, shares))

        loadings = loadings @ (patterns.T @ strongest)
        rest = map(mean, ("overhead", "variability", "driven"))
        return cls(mean("level"), strongest, loadings, *rest)

    @property
    def periods(self) -> Periods:
        """How the week is cut up."""
        return PERIODS

    @cached_property
    def known(self) -> Mask:
        """For each edge, whether a journey took it."""
        return self.driven > 0

    def at(self, period: int) -> PeriodCosts:
        """The costs in one period."""
        centre = np.exp(self.level + self.loadings @ self.patterns[period])
        congestion = float(self._usual_loadings @ self.patterns[period])
        variation, error = centre * self.variability, centre * self._error_share
        return PeriodCosts(
            centre, centre, variation, error, congestion, float(self.overhead[period])
        )

    def costs_along(self, travelled: csr_array, period: Ints) -> csr_array:
        """What each journey is expected to have spent on each of its edges."""
        edges, periods = travelled.indices, np.repeat(period, np.diff(travelled.indptr))
        logs = self.level[edges]
        for pattern, loading in zip(self.patterns.T, self.loadings.T, strict=True):
            logs += pattern[periods] * loading[edges]
        return csr_array((travelled.data * np.exp(logs), edges, travelled.indptr), travelled.shape)

    def adding(self, travelled: csr_array, period: Ints, cost: Floats) -> Self:
        """Levels moved towards a new day's journeys, by one step of a Kalman filter.

        An edge moves the more, the less it has been driven. All edges also drift together.
        """
        from scipy.sparse import hstack
        from scipy.sparse.linalg import lsqr

        spent = self.costs_along(travelled, period)
        expected = spent.sum(axis=1) + self.overhead[period]
        miss = np.clip(np.log(cost / expected), -2 * OUTLYING, 2 * OUTLYING)
        shares = diags_array(1 / expected) @ spent @ diags_array(self._error_share)
        slopes = hstack([shares, np.full((len(cost), 1), DAILY_DRIFT)])
        moves = lsqr(slopes, miss, damp=NOISE, iter_lim=30)[0]
        level = self.level + moves[:-1] * self._error_share + moves[-1] * DAILY_DRIFT
        return replace(self, level=level, driven=self.driven + travelled.sum(axis=0))

    @cached_property
    def _error_share(self) -> Floats:
        return np.asarray(UNDRIVEN_ERROR / np.sqrt(1 + self.driven / JOURNEYS_TO_HALVE))

    @cached_property
    def _usual_loadings(self) -> Floats:
        """The loadings of the network as a whole, where journeys spend their time."""
        return np.asarray(np.average(self.loadings, 0, (self.driven + 1e-9) * np.exp(self.level)))


def sample_of(n_edges: int) -> slice:
    """Enough edges to show the patterns."""
    return slice(None, None, max(n_edges // SAMPLED_EDGES, 1))


def main_patterns(profiles: Floats) -> Floats:
    """The principal components over the week of some edges' profiles, one a column."""
    return np.asarray(np.linalg.eigh(profiles @ profiles.T)[1][:, -N_PATTERNS:])
