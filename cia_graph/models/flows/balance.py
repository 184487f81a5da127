"""Inflow equals outflow, up to a slack: Gaussian conditioning on that, in sparse algebra."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cia_graph.arrays import Floats, Ints
from cia_graph.network.network import Network

JUNCTION, ZONE, ARRIVALS = range(3)
# The slacks tried, as shares of the mean volume: from exact conservation to none.
SLACKS = (1e-5, 1e-4, 1e-3, 0.003, 0.01, 0.02, 0.04, 0.07, 0.12, 0.2, 0.35, 0.6, 1, 3, 30)
# A tighter slack is believed only if it raises the log-likelihood by this much.
EVIDENCE = 2.0
FEWEST_EXACT_ZONES = 5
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
        factor, root = self._factorised(variance, slack), np.sqrt(variance)[:, None]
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
        factor = self._factorised(variance, slack)
        return -float(gap @ factor.solve(gap) + np.log(np.abs(factor.U.diagonal())).sum()) / 2

    def _factorised(self, variance: Floats, slack: Floats) -> Any:
        laplacian = self.incidence @ sparse.diags_array(variance) @ self.incidence.T
        # The second term keeps the matrix positive definite in floating point.
        diagonal = sparse.diags_array(slack + 1e-13 * laplacian.diagonal())
        return splu((laplacian + diagonal).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
