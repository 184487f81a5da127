"""One label a link, as the planner sees it."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from cia_graph.network.network import Network
from cia_graph.planning.choice import RiskAversion
from cia_graph.planning.labels.bounds import LabelBounds
from cia_graph.planning.labels.calibration import Calibration, calibrate
from cia_graph.planning.labels.edges import edge_intervals
from cia_graph.planning.labels.fit import LabelFit
from cia_graph.planning.labels.quantiles import pooled_quantile
from cia_graph.planning.query import Query
from cia_graph.planning.spread import Correlation
from cia_graph.planning.table import EdgeTable


class LabelEvidence:
    """A fit with its calibrations, each of which is made when first needed."""

    def __init__(self, fit: LabelFit, calibration: Calibration, n_jobs: int | None) -> None:
        self.fit, self.calibration, self.n_jobs = fit, calibration, n_jobs
        self._calibrations: dict[RiskAversion | None, Calibration] = {None: calibration}

    @property
    def network(self) -> Network:
        """The network that was fitted."""
        return self.fit.network

    def table(self, period: int) -> EdgeTable:
        """The table on which routes are chosen."""
        return self.fit.routing

    def bounds(self, query: Query, period: int) -> LabelBounds:
        """Bounds that were calibrated on routes chosen as this query's will be."""
        aversion = self._aversion(query.alpha) if query.objective == "reliable" else None
        if aversion not in self._calibrations:
            self._calibrations[aversion] = calibrate(self.fit, aversion, self.n_jobs)
        return LabelBounds(self.fit, self._calibrations[aversion], query, aversion)

    def edges(self, alpha: float, period: int) -> pd.DataFrame:
        """One row for each edge. A labelled edge is exact."""
        return edge_intervals(self.fit, alpha)

    def _aversion(self, alpha: float) -> RiskAversion:
        quantile = pooled_quantile(self.calibration, Query(alpha, "upper", "cheapest", None))
        # A symmetric split's theorem needs a choice that no calibration label has touched.
        if self.fit.method == "split" or not np.isfinite(quantile):
            return RiskAversion(NormalDist().inv_cdf(1 - alpha), Correlation())
        return RiskAversion(quantile, self.calibration.correlation)
