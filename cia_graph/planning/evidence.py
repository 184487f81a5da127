"""What a planner needs of each kind of evidence: labels, readings or journeys."""

from typing import NamedTuple, Protocol

import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths, PathTrees
from cia_graph.planning.choice import RiskAversion
from cia_graph.planning.query import Query
from cia_graph.planning.table import EdgeTable


class RouteIntervals(NamedTuple):
    """The figures of a ``Route``, for many paths."""

    estimate: Floats
    lower: Floats
    upper: Floats
    unknown_edges: Ints
    unusual: Mask


class RouteBounds(Protocol):
    """Gives paths their intervals, under one query and in one period.

    Attributes:
        query: What was asked.
        aversion: How the routes that these bounds were calibrated on were chosen.
        guarantee: What the intervals promise.
    """

    query: Query
    aversion: RiskAversion | None
    guarantee: Guarantee

    def intervals(self, paths: Paths | PathTrees) -> RouteIntervals:
        """The figures of each path."""

    def interval(self, edges: Ints) -> tuple[float, float, float, int, bool]:
        """The same for one path, with little overhead."""

    def chance_within(self, paths: Paths, deadline: Floats) -> Floats:
        """The chance that a path costs at most a deadline. The two are broadcast together."""


class Evidence(Protocol):
    """What was learned of a network's costs. One label a link has the single period 0."""

    @property
    def network(self) -> Network:
        """The network that was fitted."""

    @property
    def unit(self) -> str | None:
        """The unit of the costs, if it is known."""

    def table(self, period: int) -> EdgeTable:
        """The table on which routes are chosen."""

    def bounds(self, query: Query, period: int) -> RouteBounds:
        """Bounds that were calibrated on routes chosen as this query's will be."""

    def edges(self, alpha: float, period: int) -> pd.DataFrame:
        """One row for each edge, with its own interval."""
