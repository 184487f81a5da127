"""Flow conservation applied to predictions, by expectation propagation.

Conservation is linear in volumes, but beliefs about a volume are skewed and never negative. So
each edge keeps its own belief on a grid, and shows the others only a Gaussian summary of it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.predictions import LEVELS, Predictions
from cia_graph.models.flows.volumes import Flow
from cia_graph.network.network import Network

JUNCTION, ZONE, ARRIVALS = range(3)
# The slacks tried, as shares of the mean volume: from exact conservation to none.
SLACKS = (1e-5, 1e-4, 1e-3, 0.003, 0.01, 0.02, 0.04, 0.07, 0.12, 0.2, 0.35, 0.6, 1, 3, 30)
# A tighter slack is believed only if it raises the log-likelihood by this much.
EVIDENCE = 2.0
# So many zones that balance exactly vouch for the rest. Fewer could do so by chance.
FEWEST_EXACT_ZONES = 5
# Random probes estimate the variances. More are more exact, and each costs a solve.
PROBES = 192
PROBE_BLOCK = 32
MOST_PROBE_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class Balance:
    """``incidence @ unknown volumes = owed``, up to each equation's slack.

    Each node has an equation. With a trips table, what a zone keeps or sends is known, and a
    second equation says that all which enters a zone ends there.
    """

    incidence: sparse.csr_array
    owed: Floats
    kind: Ints
    unit: float

    @classmethod
    def of(cls, network: Network, volume: Floats) -> "Balance":
        """The equations for the edges whose ``volume`` is NaN."""
        n, unknown = network.n_edges, np.isnan(volume)
        ends = (np.concatenate([network.head, network.tail]), np.tile(np.arange(n), 2))
        incidence = sparse.csc_array((np.repeat([1.0, -1.0], n), ends), (network.n_nodes, n))
        demand, kind = np.zeros(network.n_nodes), np.where(network.zone, ZONE, JUNCTION)
        if (trips := network.trips) is not None:
            leaving, arriving = (
                np.bincount(trips[end], trips["weight"], network.n_nodes) * network.zone
                for end in ("source", "target")
            )
            entering = incidence.maximum(0).tocsr()[np.flatnonzero(network.zone)]
            incidence = sparse.vstack([incidence, entering], format="csc")
            demand = np.append(arriving - leaving, arriving[network.zone])
            kind = np.append(kind, np.full(entering.shape[0], ARRIVALS))
        owed = demand - incidence @ np.nan_to_num(volume)
        unit = float(np.nanmean(volume)) or 1.0
        return cls(incidence[:, unknown].tocsr(), owed, kind, unit)

    def fitted_slack(self, mean: Floats, variance: Floats) -> Floats:
        """Each equation's slack variance: one value for each kind of equation.

        This is the test of conservation. Each is the loosest slack that explains the labelled
        volumes about as well as any, so data that does not conserve flow is left alone.
        """
        slack = np.full(len(self.owed), (SLACKS[-1] * self.unit) ** 2)
        gap = self.owed - self.incidence @ mean
        tightest, closed = SLACKS[0] * self.unit, np.diff(self.incidence.indptr) == 0
        for kind in np.unique(self.kind):
            alike = self.kind == kind
            # Zones are few, so one poor prediction could outweigh all those seen to balance.
            seen = np.abs(self.owed[alike & closed])
            if kind != JUNCTION and len(seen) >= FEWEST_EXACT_ZONES and seen.max() <= tightest:
                slack = np.where(alike, tightest**2, slack)
                continue
            trials = [np.where(alike, (share * self.unit) ** 2, slack) for share in SLACKS]
            fits = np.array([self._log_likelihood(gap, variance, trial) for trial in trials])
            slack = trials[np.flatnonzero(fits >= fits.max() - EVIDENCE)[-1]]
        return slack

    def implied(self, mean: Floats, variance: Floats, slack: Floats) -> tuple[Floats, Floats]:
        """For each unknown edge, the mean and variance of its volume implied by all the others."""
        factor, root = self.factorised(variance, slack), np.sqrt(variance)[:, None]
        # Random errors, split into the part that the equations reveal and the part that they
        # do not. Their ratio needs no inverse, and stays accurate where an edge is pinned.
        rng = np.random.default_rng(0)
        revealed, remaining = np.zeros(len(mean)), np.zeros(len(mean))
        for _ in range(0, min(PROBES, MOST_PROBE_CELLS // len(mean) + 1), PROBE_BLOCK):
            error = rng.choice([-1.0, 1.0], (len(mean), PROBE_BLOCK))
            leak = np.sqrt(slack)[:, None] * rng.choice([-1.0, 1.0], (len(slack), PROBE_BLOCK))
            seen = root * (self.incidence.T @ factor.solve(self.incidence @ (root * error) + leak))
            revealed += (seen**2).sum(axis=1)
            remaining += ((error - seen) ** 2).sum(axis=1)
        odds = np.clip(remaining / (revealed + 1e-300), 1e-16, 1e8)
        pull = self.incidence.T @ factor.solve(self.owed - self.incidence @ mean)
        return mean + variance * pull * (1 + odds), variance * odds

    def _log_likelihood(self, gap: Floats, variance: Floats, slack: Floats) -> float:
        factor = self.factorised(variance, slack)
        return -float(gap @ factor.solve(gap) + np.log(np.abs(factor.U.diagonal())).sum()) / 2

    def factorised(self, variance: Floats, slack: Floats) -> Any:
        """The covariance of the equations' gaps, ready to solve with."""
        laplacian = self.incidence @ sparse.diags_array(variance) @ self.incidence.T
        # The second term keeps the matrix positive definite in floating point.
        diagonal = sparse.diags_array(slack + 1e-13 * laplacian.diagonal())
        return splu((laplacian + diagonal).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)


# More rounds settle the beliefs further, and each factorises the equations again.
ROUNDS = 5
# The share of each update that is taken. Larger steps settle sooner, or oscillate.
DAMPING = 0.6
# An edge pushes on the others by at most so many deviations: stability against exactness.
MOST_PULL = 3.0
# So many edges' grids are held at once: fewer calls, against more memory.
CHUNK = 20_000
GRID = np.sinh(np.linspace(-1, 1, 41) * np.arcsinh(6))
# Heavy tails, so that exact arithmetic can overrule a confident, wrong prediction.
DEGREES_OF_FREEDOM = 6
# Looser balance than this share of the mean volume tells less than the learners already know.
LOOSEST_SLACK = 0.025
# In testing for balance, no prediction is trusted closer than this share of the mean volume. One
# edge wrongly taken for empty would otherwise outweigh hundreds of junctions seen to balance.
LEAST_SD = 0.05


@dataclass(frozen=True, eq=False)
class Beliefs:
    """The learners' centre and scale on the working scale, for each unknown edge."""

    flow: Flow
    unknown: Mask
    centre: Floats
    scale: Floats

    def on_grid(
        self, implied: tuple[Floats, Floats] | None
    ) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Chunks of edges, with points and their probabilities given the ``implied`` volumes."""
        edges = np.flatnonzero(self.unknown)
        for rows in np.array_split(np.arange(len(edges)), len(edges) // CHUNK + 1):
            centre, scale = self.centre[rows, None], self.scale[rows, None]
            points, log_density = centre + scale * GRID, np.zeros(1)
            if implied is not None:
                mean, spread = implied[0][rows, None], np.sqrt(implied[1][rows, None])
                if self.flow.logarithmic:
                    # A volume with a logarithm is above 0, so what says otherwise is doubted.
                    spread = np.maximum(spread, -mean / 2)
                sharp = self.flow.working(np.maximum(mean, 0) + spread * GRID)
                # Weak evidence must not stretch the grid to absurd volumes.
                informative = spread < self.flow.volume(centre + 2 * scale)
                points = np.sort(np.hstack([points, np.where(informative, sharp, centre)]), axis=1)
                log_density = -(((self.flow.volume(points) - mean) / spread) ** 2) / 2
            squared = ((points - centre) / scale) ** 2 / (DEGREES_OF_FREEDOM - 2)
            log_density = log_density - (DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(squared)
            if self.flow.link_cost is not None:
                log_density += self.flow.link_cost.log_plausibility(
                    self.flow.volume(points), edges[rows]
                )
            log_mass = log_density + np.log(np.gradient(points, axis=1) + 1e-300)
            mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
            yield edges[rows], points, mass / mass.sum(axis=1, keepdims=True)

    def first_summary(self, least_spread: float) -> tuple[Floats, Floats]:
        """A mean and a variance for each volume, without the far tail, which would swamp them."""
        low, mean, high = (self.flow.volume(self.centre + k * self.scale) for k in (-1, 0, 1))
        return (low + 4 * mean + high) / 6, (high - low) ** 2 / 4 + least_spread**2

    def volume_moments(self, implied: tuple[Floats, Floats] | None) -> tuple[Floats, Floats]:
        """The mean and variance of each volume."""
        found = [_moments(self.flow.volume(at), mass) for _, at, mass in self.on_grid(implied)]
        mean, variance = np.hstack(found)
        return mean, variance


def balance_slack(network: Network, beliefs: Beliefs) -> Floats | None:
    """How loosely each of ``Balance``'s equations holds; None if flow is not conserved."""
    balance = _balance(network, beliefs.flow)
    mean, variance = beliefs.first_summary(LEAST_SD * balance.unit)
    slack = balance.fitted_slack(mean, variance)
    return None if slack.min() > (LOOSEST_SLACK * balance.unit) ** 2 else slack


def conserved(network: Network, beliefs: Beliefs, slack: Floats | None) -> Predictions:
    """Predictions of the unknown edges' labels, given that flow is conserved up to ``slack``."""
    implied = None if slack is None else _implied_volumes(network, beliefs, slack)
    flow, columns = beliefs.flow, []
    for edges, points, mass in beliefs.on_grid(implied):
        labels = flow.label(points, edges)
        columns.append(np.column_stack([*_moments(labels, mass), _quantiles(labels, mass)]))
    table = np.vstack(columns)
    mismatch = 0.0 if flow.link_cost is None else flow.link_cost.mismatch
    return Predictions(table[:, 0], np.sqrt(table[:, 1]) + mismatch, table[:, 2:])


def conserving(network: Network, links: Ints) -> Callable[[Floats], Floats] | None:
    """A projection that removes from errors the part that would break flow conservation.

    Errors are in columns, with every volume taken to be equally uncertain. It is None unless the
    labels follow from volumes that are seen to balance.
    """
    if not network.known.any() or (flow := Flow.of(network)) is None:
        return None
    volume = flow.volume(flow.values(network))
    balance, unknown = Balance.of(network, volume), np.flatnonzero(np.isnan(volume))
    variance = np.full(len(unknown), np.nanvar(volume) + (LEAST_SD * balance.unit) ** 2)
    slack = balance.fitted_slack(np.full(len(unknown), balance.unit), variance)
    if slack.min() > (LOOSEST_SLACK * balance.unit) ** 2:
        return None
    balance = replace(balance, incidence=balance.incidence[:, np.searchsorted(unknown, links)])
    incidence = balance.incidence
    factor = balance.factorised(np.ones(len(links)), slack / variance[0])
    return lambda errors: errors - incidence.T @ factor.solve(incidence @ errors)


def _balance(network: Network, flow: Flow) -> Balance:
    return Balance.of(network, flow.volume(flow.values(network)))


def _implied_volumes(network: Network, beliefs: Beliefs, slack: Floats) -> tuple[Floats, Floats]:
    """Each unknown volume's mean and variance, as implied by the other edges."""
    flow, balance = beliefs.flow, _balance(network, beliefs.flow)
    least = (1e-6 * balance.unit) ** 2
    mean, variance = beliefs.first_summary(1e-6 * balance.unit)
    widest = 9 * variance + (0.1 * balance.unit) ** 2
    for _ in range(ROUNDS):
        others_mean, others_variance = implied = balance.implied(mean, variance, slack)
        volume_mean, volume_variance = beliefs.volume_moments(implied)
        # Divide the others' Gaussian out of the edge's belief, to leave its new summary.
        precision = np.maximum(1 / (volume_variance + least) - 1 / others_variance, 1 / widest)
        pull = (volume_mean - others_mean) / others_variance
        if flow.logarithmic:
            # A belief that is pressed against 0 pushes back without limit, and must be reined in.
            pull = np.clip(pull, -MOST_PULL * np.sqrt(precision), MOST_PULL * np.sqrt(precision))
        shifted = volume_mean * precision + pull
        step = np.where(others_variance > 1e-3 * variance, DAMPING, 0.0)
        precision = step * precision + (1 - step) / variance
        mean, variance = (step * shifted + (1 - step) * mean / variance) / precision, 1 / precision
    return balance.implied(mean, variance, slack)


def _moments(values: Floats, mass: Floats) -> Floats:
    mean = (values * mass).sum(axis=1)
    return np.array([mean, ((values - mean[:, None]) ** 2 * mass).sum(axis=1)])


def _quantiles(values: Floats, mass: Floats) -> Floats:
    """``LEVELS`` of each row, whose values are in order."""
    below, row = np.cumsum(mass, axis=1) - mass / 2, np.arange(len(values))
    found = []
    for level in LEVELS:
        right = np.clip((below < level).sum(axis=1), 1, values.shape[1] - 1)
        start, end = below[row, right - 1], below[row, right]
        share = np.clip((level - start) / (end - start + 1e-300), 0, 1)
        found.append((1 - share) * values[row, right - 1] + share * values[row, right])
    return np.sort(np.column_stack(found), axis=1)
