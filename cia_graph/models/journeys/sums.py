"""Journeys as sums of edge costs, and how well some costs explain them.

An edge's cost is a few parts, each with its own rhythm through the week: one steady part, and one
for each stretch of the day. Both learners fit these, through this one loss.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from cia_graph.arrays import Floats, Ints
from cia_graph.models.periods import Periods

PERIODS = Periods(n_kinds=7, n_slots=24)
N_PARTS = 4
STEADY_SHARE = 0.6
# The usual error in a journey's logarithm. Past the second figure, an error counts only linearly.
NOISE, OUTLYING = 0.17, 0.25
# How far a rhythm's logarithm is expected to move: with the others, if steady or not; or alone.
STEADY_SWING, SWING, OWN_SWING = 0.05, 0.25, 0.08
# The share of a typical journey that is expected to be overhead.
OVERHEAD = 0.05


class Fitted(NamedTuple):
    """Each edge's cost in each part, each part's factor in each period, and a trip's overhead."""

    parts: Floats
    rhythms: Floats
    overhead: float


@dataclass(frozen=True, eq=False)
class JourneySums:
    """Journeys to learn from.

    Attributes:
        travelled: How many times each journey (a row) took each edge.
        period: When each left.
        cost: What each cost.
        extent: A first guess at each edge's cost, in any unit.
    """

    travelled: csr_array
    period: Ints
    cost: Floats
    extent: Floats

    @cached_property
    def reference(self) -> Floats:
        """Each edge's cost at a constant speed."""
        return self.extent * float(np.median(self.cost / (self.travelled @ self.extent)))

    @cached_property
    def weight(self) -> Floats:
        """Each journey's precision. A long one averages out more of its accidents."""
        length = self.travelled @ self.extent
        weight: Floats = np.sqrt(np.clip(length / np.median(length), 0.1, 3))
        return np.asarray(weight / (weight.mean() * NOISE**2))

    @property
    def n_shared(self) -> int:
        """How many parameters belong to no edge: the rhythms, the level and the overhead."""
        return int(_WEEK.shape[1]) * (N_PARTS + 1) + 2

    def fitted(self, log_factors: Floats, shared: Floats) -> Fitted:
        """The costs that some parameters stand for. ``shared`` has a standard normal prior."""
        rhythms = _USUAL_RHYTHMS * np.exp(_WEEK @ shared[2:].reshape(-1, N_PARTS + 1) @ _SWINGS)
        parts = self.reference[:, None] * np.exp(np.minimum(log_factors + 0.1 * shared[0], 20))
        return Fitted(parts, rhythms, OVERHEAD * self._typical * np.exp(0.3 * shared[1]))

    def loss(self, log_factors: Floats, shared: Floats) -> tuple[float, Floats, Floats]:
        """The pseudo-Huber loss on logarithms, with the prior on ``shared``; and its gradients."""
        parts, rhythms, overhead = self.fitted(log_factors, shared)
        own_rhythms = rhythms[self.period]
        terms = (self.travelled @ parts + overhead) * own_rhythms
        totals = terms.sum(axis=1)
        miss = np.log(totals / self.cost)
        softened = np.sqrt(1 + (miss / OUTLYING) ** 2)
        pull = (self.weight * miss / softened / totals)[:, None]
        by_edge = (self.travelled.T @ (pull * own_rhythms)) * parts
        by_rhythm = _WEEK.T @ (self._in_period @ (pull * terms)) @ _SWINGS.T
        by_level = [0.1 * by_edge.sum(), 0.3 * overhead * (pull * own_rhythms).sum()]
        value = OUTLYING**2 * self.weight @ (softened - 1) + shared @ shared / 2
        return float(value), by_edge, shared + np.concatenate([by_level, by_rhythm.ravel()])

    def shared_curvature(self) -> Floats:
        """Roughly, the loss's second derivative in each shared parameter."""
        moves = (_SWINGS * _USUAL_RHYTHMS.mean(axis=0)).sum(axis=1) ** 2
        by_rhythm = np.outer((self._in_period @ self.weight) @ _WEEK**2, moves)
        return np.concatenate([np.array([1e-2, 1e-3]) * self.weight.sum(), by_rhythm.ravel()])

    @cached_property
    def _typical(self) -> float:
        return float(np.median(self.cost))

    @cached_property
    def _in_period(self) -> csr_array:
        n = len(self.cost)
        return csr_array((np.ones(n), (self.period, np.arange(n))), shape=(len(PERIODS), n))


def _week_basis() -> Floats:
    """Smooth curves over the week: for every day, for working days or weekends, and for one day."""
    sharp, broad = (PERIODS.near_slots(hours) for hours in (0.9, 2.0))
    sharp, broad = (bumps / np.linalg.norm(bumps[0]) for bumps in (sharp, broad))
    sorts = np.column_stack([~PERIODS.weekend, PERIODS.weekend])
    days = (np.ones((7, 1)), 0.7 * sorts, 0.25 * np.eye(7))
    return np.hstack(list(map(np.kron, days, (broad, sharp, broad))))


def _usual_rhythms() -> Floats:
    """Factors that add up to 1 at every hour."""
    turn = np.arange(len(PERIODS))[:, None] / 24 - np.arange(N_PARTS - 1) / (N_PARTS - 1)
    bumps = np.exp(1.5 * np.cos(2 * np.pi * turn))
    bumps *= (1 - STEADY_SHARE) / bumps.sum(axis=1, keepdims=True)
    return np.column_stack([np.full(len(PERIODS), STEADY_SHARE), bumps])


_WEEK, _USUAL_RHYTHMS = _week_basis(), _usual_rhythms()
_SWINGS = np.vstack([[STEADY_SWING] + [SWING] * (N_PARTS - 1), OWN_SWING * np.eye(N_PARTS)])
PART_SHARES: Floats = _USUAL_RHYTHMS.mean(axis=0)
