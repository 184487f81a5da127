"""Every edge's cost through the week, and the loss by which it is learned from journeys.

An edge's cost is the sum of a few parts, each with its own rhythm through the week: one steady
part, and one for each time of day. Both learners fit these through ``JourneySums.loss``, and
``JourneyCosts`` keeps the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, diags_array

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.models.journeys.stretches import Stretches
from cia_graph.models.periods import PeriodCosts, Periods

PERIODS = Periods(n_kinds=7, n_slots=24)
N_PARTS = 4
STEADY_SHARE = 0.6
# The typical error in a journey's logarithm. Past the second figure, an error counts only linearly.
NOISE, OUTLYING = 0.17, 0.25
# How far a rhythm's logarithm is expected to move: with the others, if steady or not; or alone.
STEADY_SWING, SWING, PART_SWING = 0.05, 0.25, 0.08
# The share of a typical journey that is expected to be overhead.
OVERHEAD = 0.05
# A leg's time has about this many seconds times its mean as its variance. Less trusts legs more.
LEG_DISPERSION = 15.0
# A leg whose deviance is this large counts for half. So a driver's one long wait hardly moves an
# edge, while a queue, which trip after trip meets, does.
LEG_OUTLYING = 4.0

# The logarithms of the costs are kept as this many patterns over the week.
N_PATTERNS = 8
SAMPLED_EDGES = 5000
# The error on an edge that was never driven, as a share of its cost; and how many journeys halve
# its square.
UNDRIVEN_ERROR, JOURNEYS_TO_HALVE = 0.3, 10
# How far the whole network's level is expected to move in a day.
DAILY_DRIFT = 0.003


class Fitted(NamedTuple):
    """Each edge's cost in each part, each part's factor in each period, and a trip's overhead."""

    parts: Floats
    rhythms: Floats
    overhead: float


@dataclass(frozen=True, eq=False)
class JourneySums:
    """Journeys to learn from.

    Attributes:
        stretches: Which edges each took, and when.
        cost: What each cost.
        extent: A first guess at each edge's cost, in any unit.
    """

    stretches: Stretches
    cost: Floats
    extent: Floats

    @cached_property
    def driven(self) -> Floats:
        """How many times each edge was taken."""
        return self.by_edge(np.ones(len(self.cost)))

    def by_edge(self, values: Floats) -> Floats:
        """Each edge's sum of a value of the journeys that took it."""
        return np.asarray(self.stretches.travelled.T @ values[self.stretches.journey])

    @cached_property
    def reference(self) -> Floats:
        """Each edge's cost at a constant speed."""
        return self.extent * float(np.median(self.cost / self._lengths))

    @cached_property
    def _lengths(self) -> Floats:
        return self.stretches.totals(self.stretches.travelled @ self.extent)

    @cached_property
    def weight(self) -> Floats:
        """Each journey's precision. A long one averages out more of its accidents."""
        length = self._lengths
        weight: Floats = np.sqrt(np.clip(length / np.median(length), 0.1, 3))
        return np.asarray(weight / (weight.mean() * NOISE**2))

    @property
    def n_shared(self) -> int:
        """How many parameters belong to no edge: the rhythms, the level and the overhead."""
        return int(_WEEK.shape[1]) * (N_PARTS + 1) + 2

    def fitted(self, log_factors: Floats, shared: Floats) -> Fitted:
        """The costs that some parameters stand for. ``shared`` has a standard normal prior."""
        rhythms = _PRIOR_RHYTHMS * np.exp(_WEEK @ shared[2:].reshape(-1, N_PARTS + 1) @ _SWINGS)
        parts = self.reference[:, None] * np.exp(np.minimum(log_factors + 0.1 * shared[0], 20))
        return Fitted(parts, rhythms, OVERHEAD * self._typical * np.exp(0.3 * shared[1]))

    def terms(self, fitted: Fitted) -> Floats:
        """What each stretch is expected to cost, part by part."""
        stretches, (parts, rhythms, overhead) = self.stretches, fitted
        steady = stretches.travelled @ parts + overhead * stretches.overhead[:, None]
        return np.asarray(steady * rhythms[stretches.period])

    def loss(self, log_factors: Floats, shared: Floats) -> tuple[float, Floats, Floats]:
        """The loss on the totals and any legs, with the prior on ``shared``; and its gradients."""
        stretches, fitted = self.stretches, self.fitted(log_factors, shared)
        terms = self.terms(fitted)
        value, pull = self._misfit(terms @ np.ones(N_PARTS))
        pulled = pull[:, None] * fitted.rhythms[stretches.period]
        by_edge = (stretches.travelled.T @ pulled) * fitted.parts
        by_rhythm = _WEEK.T @ (self._in_period @ (pull[:, None] * terms)) @ _SWINGS.T
        by_level = [
            0.1 * by_edge.sum(),
            0.3 * fitted.overhead * (stretches.overhead @ pulled).sum(),
        ]
        by_shared = shared + np.concatenate([by_level, by_rhythm.ravel()])
        return value + float(shared @ shared) / 2, by_edge, by_shared

    def _misfit(self, expected: Floats) -> tuple[float, Floats]:
        """The loss, given what each stretch is expected to cost, and its gradient in those.

        On a total it is the pseudo-Huber loss on logarithms. Legs say only how the total was
        shared out, so a slow driver counts once. Theirs is a Poisson deviance, which fits means,
        so that the times of short legs add up to those of long ones.
        """
        stretches, totals = self.stretches, self.stretches.totals(expected)
        miss = np.log(totals / self.cost)
        softened = np.sqrt(1 + (miss / OUTLYING) ** 2)
        value, pull = OUTLYING**2 * self.weight @ (softened - 1), self.weight * miss / softened
        if (legs := stretches.legs) is None:
            return float(value), (pull / totals)[stretches.journey]
        by_leg_expected = np.bincount(legs.of_stretch, expected)
        due = by_leg_expected * (self.cost / totals)[legs.journey]
        deviance = (due - legs.cost - legs.cost * np.log(due / legs.cost)) / LEG_DISPERSION
        value += LEG_OUTLYING * np.log1p(deviance / LEG_OUTLYING).sum()
        by_leg = (due - legs.cost) / LEG_DISPERSION / (1 + deviance / LEG_OUTLYING)
        pull -= np.bincount(legs.journey, by_leg)
        return float(value), (pull / totals)[stretches.journey] + (by_leg / by_leg_expected)[
            legs.of_stretch
        ]

    def shared_curvature(self) -> Floats:
        """Roughly, the loss's second derivative in each shared parameter."""
        moves = (_SWINGS * _PRIOR_RHYTHMS.mean(axis=0)).sum(axis=1) ** 2
        journey = self.stretches.journey
        weight = (self.weight / np.bincount(journey))[journey]
        by_rhythm = np.outer((self._in_period @ weight) @ _WEEK**2, moves)
        return np.concatenate([np.array([1e-2, 1e-3]) * self.weight.sum(), by_rhythm.ravel()])

    @cached_property
    def _typical(self) -> float:
        return float(np.median(self.cost))

    @cached_property
    def _in_period(self) -> csr_array:
        n = len(period := self.stretches.period)
        return csr_array((np.ones(n), (period, np.arange(n))), shape=(len(PERIODS), n))


def _week_basis() -> Floats:
    """Smooth curves over the week: for every day, for working days or weekends, and for one day."""
    sharp, broad = (PERIODS.near_slots(hours) for hours in (0.9, 2.0))
    sharp, broad = (bumps / np.linalg.norm(bumps[0]) for bumps in (sharp, broad))
    sorts = np.column_stack([~PERIODS.weekend, PERIODS.weekend])
    days = (np.ones((7, 1)), 0.7 * sorts, 0.25 * np.eye(7))
    return np.hstack(list(map(np.kron, days, (broad, sharp, broad))))


def _prior_rhythms() -> Floats:
    """Factors that add up to 1 at every hour."""
    turn = np.arange(len(PERIODS))[:, None] / 24 - np.arange(N_PARTS - 1) / (N_PARTS - 1)
    bumps = np.exp(1.5 * np.cos(2 * np.pi * turn))
    bumps *= (1 - STEADY_SHARE) / bumps.sum(axis=1, keepdims=True)
    return np.column_stack([np.full(len(PERIODS), STEADY_SHARE), bumps])


_WEEK, _PRIOR_RHYTHMS = _week_basis(), _prior_rhythms()
_SWINGS = np.vstack([[STEADY_SWING] + [SWING] * (N_PARTS - 1), PART_SWING * np.eye(N_PARTS)])
PART_SHARES: Floats = _PRIOR_RHYTHMS.mean(axis=0)


@dataclass(frozen=True, eq=False)
class JourneyCosts:
    """The cost of edge e in period p is ``exp(level[e] + patterns[p] @ loadings[e])``.

    Attributes:
        level: The logarithm of each edge's typical cost.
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
            [share * model.patterns for model, share in zip(models, shares, strict=True)]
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
        congestion = float(self._mean_loadings @ self.patterns[period])
        variation, error = centre * self.variability, centre * self._error_share
        return PeriodCosts(
            centre, centre, variation, error, congestion, float(self.overhead[period])
        )

    def costs_along(self, travelled: csr_array, period: Ints) -> csr_array:
        """What each stretch is expected to have spent on each of its edges."""
        edges, periods = travelled.indices, np.repeat(period, np.diff(travelled.indptr))
        logs = self.level[edges]
        for pattern, loading in zip(self.patterns.T, self.loadings.T, strict=True):
            logs += pattern[periods] * loading[edges]
        return csr_array((travelled.data * np.exp(logs), edges, travelled.indptr), travelled.shape)

    def adding(self, stretches: Stretches, cost: Floats) -> Self:
        """Levels moved towards a new day's journeys, by one step of a Kalman filter.

        An edge moves the more, the less it has been driven. All edges also drift together.
        """
        from scipy.sparse import hstack
        from scipy.sparse.linalg import lsqr

        travelled, period = stretches.travelled, stretches.period
        spent = stretches.by_journey(self.costs_along(travelled, period))
        expected = spent.sum(axis=1) + stretches.totals(stretches.overhead * self.overhead[period])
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
    def _mean_loadings(self) -> Floats:
        """The loadings of the network as a whole, where journeys spend their time."""
        return np.asarray(np.average(self.loadings, 0, (self.driven + 1e-9) * np.exp(self.level)))


def sample_of(n_edges: int) -> slice:
    """Enough edges to show the patterns."""
    return slice(None, None, max(n_edges // SAMPLED_EDGES, 1))


def main_patterns(profiles: Floats) -> Floats:
    """The principal components over the week of some edges' profiles, one a column."""
    return np.asarray(np.linalg.eigh(profiles @ profiles.T)[1][:, -N_PATTERNS:])
