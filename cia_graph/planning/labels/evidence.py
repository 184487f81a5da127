"""One label a link, as the planner sees it."""

from functools import cached_property
from statistics import NormalDist

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.network.network import Network
from cia_graph.planning.choice import Chooser, RiskAversion
from cia_graph.planning.labels.bounds import LabelBounds
from cia_graph.planning.labels.calibration import Calibration, calibrate
from cia_graph.planning.labels.edges import edge_intervals
from cia_graph.planning.labels.fit import LabelFit
from cia_graph.planning.labels.quantiles import pooled_quantile
from cia_graph.planning.query import Query
from cia_graph.planning.spread import Correlation
from cia_graph.planning.table import EdgeTable

# Reliable routes must lower the trips' mean bound by this many standard errors.
CLEAR_GAIN = 3.0


class LabelEvidence:
    """A fit with its calibrations, each of which is made when first needed.

    Attributes:
        calibration: On the paths that were given to ``fit``, or else on the cheapest routes.
    """

    def __init__(self, fit: LabelFit, calibration: Calibration, n_jobs: int | None) -> None:
        self.fit, self.calibration, self.n_jobs = fit, calibration, n_jobs
        self._reliable: dict[RiskAversion, Calibration] = {}

    @property
    def network(self) -> Network:
        """The network that was fitted."""
        return self.fit.network

    @property
    def unit(self) -> str | None:
        """The unit of the labels, if it is known."""
        return self.network.unit

    def table(self, period: int) -> EdgeTable:
        """The table on which routes are chosen."""
        return self.fit.routing

    def bounds(self, query: Query, period: int) -> LabelBounds:
        """Bounds that were calibrated on routes chosen as this query's will be."""
        if query.given_paths:
            return LabelBounds(self.fit, self.calibration, query, None)
        cheapest = LabelBounds(self.fit, self._cheapest, query, None)
        if query.objective == "cheapest":
            return cheapest
        aversion = self._aversion(query.alpha)
        if aversion not in self._reliable:
            # A route chosen by its bound is judged by the spread that it was chosen by.
            self._reliable[aversion] = calibrate(
                self.fit, aversion, self.n_jobs, chosen=True, correlation=self._cheapest.correlation
            )
        reliable = LabelBounds(self.fit, self._reliable[aversion], query, aversion)
        # A symmetric split's theorem needs a choice that no calibration label has touched.
        theorem = reliable.guarantee.basis == "theorem"
        return reliable if theorem or self._is_lower(reliable, cheapest) else cheapest

    def edges(self, alpha: float, period: int) -> pd.DataFrame:
        """One row for each edge. A labelled edge is exact."""
        return edge_intervals(self.fit, alpha)

    def errors(self) -> tuple[EdgeTable, Correlation, Floats, float]:
        """Unbiased costs, their correlation, signed scores, and what the scores are worth.

        A cheapest route's error is a score times its spread.
        """
        calibration, costs = self._cheapest, self.fit.costs
        table = EdgeTable(costs.centre + calibration.bias * costs.scale, costs.scale)
        correlation = self.fit.with_unchecked(calibration.correlation)
        return table, correlation, calibration.scores, calibration.n_effective

    @cached_property
    def _cheapest(self) -> Calibration:
        if self.fit.trips.paths is None:
            return self.calibration
        # Choosing favours underestimated edges, as the given paths did not.
        return calibrate(self.fit, None, self.n_jobs, chosen=True)

    def _aversion(self, alpha: float) -> RiskAversion:
        calibration = self._cheapest
        quantile = pooled_quantile(calibration, Query(alpha, "upper", "cheapest", None))
        if self.fit.method == "split" or not np.isfinite(quantile):
            return RiskAversion(NormalDist().inv_cdf(1 - alpha), Correlation())
        return RiskAversion(quantile, self.fit.with_unchecked(calibration.correlation))

    def _is_lower(self, reliable: LabelBounds, cheapest: LabelBounds) -> bool:
        """Whether choosing by the bound still lowers it, once that choice has been paid for."""
        chooser, trips = Chooser(self.network, self.fit.routing), self.fit.trips
        ours, theirs = (
            bounds.intervals(
                chooser.choose(trips.sources[0], trips.targets[0], bounds.aversion, self.n_jobs)
            ).upper
            for bounds in (reliable, cheapest)
        )
        if np.isinf(ours).any() or np.isinf(theirs).any():
            return bool(np.isinf(theirs).any())
        gain = theirs - ours
        return bool(gain.mean() >= CLEAR_GAIN * gain.std() / np.sqrt(len(gain)))
