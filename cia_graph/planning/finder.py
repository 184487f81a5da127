"""Finding routes and their intervals on fitted evidence, with no work done twice."""

import warnings
from collections.abc import Callable, Hashable
from itertools import pairwise

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.errors import CoverageWarning
from cia_graph.network.paths import Paths
from cia_graph.planning.choice import Chooser
from cia_graph.planning.evidence import Evidence, RouteBounds
from cia_graph.planning.query import Query
from cia_graph.planning.route import Route

# A large network cannot keep a router for every period of the week.
MOST_CACHED_EDGES = 2_000_000


class RouteFinder:
    """Evidence with its routers and bounds. Each is made when first needed, and kept."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.network = evidence, evidence.network
        self._choosers: dict[int, Chooser] = {}
        self._bounds: dict[tuple[Query, int], RouteBounds] = {}
        self._warned_of: set[Guarantee] = set()
        self._node_ids = self.network.node_ids.to_numpy()
        self._edge_ids = self.network.edge_ids.to_numpy()

    def chooser(self, period: int = 0) -> Chooser:
        """Chooses the user's routes."""
        if period not in self._choosers:
            if len(self._choosers) * self.network.n_edges > MOST_CACHED_EDGES:
                self._choosers.clear()
            self._choosers[period] = Chooser(self.network, self.evidence.table(period))
        return self._choosers[period]

    def bounds(self, query: Query, period: int = 0) -> RouteBounds:
        """The bounds that answer this query."""
        if (query, period) not in self._bounds:
            query.check()
            bounds = self._bounds[query, period] = self.evidence.bounds(query, period)
            guarantee = bounds.guarantee
            # That given paths were not calibrated on is said by the guarantee, and is no surprise.
            expected = query.given_paths and guarantee.failed_assumptions
            if guarantee.basis == "none" and not expected and guarantee not in self._warned_of:
                self._warned_of.add(guarantee)
                warnings.warn(str(guarantee), CoverageWarning, stacklevel=3)
        return self._bounds[query, period]

    def paths_between(
        self, sources: Ints, targets: Ints, n_jobs: int | None
    ) -> Callable[[Ints, Query, int], Paths]:
        """What chooses the routes of some of these pairs, under a query and in a period."""

        def choose(rows: Ints, query: Query, period: int) -> Paths:
            aversion = self.bounds(query, period).aversion
            return self.chooser(period).choose(sources[rows], targets[rows], aversion, n_jobs)

        return choose

    def route(self, source: int, edges: Ints, bounds: RouteBounds) -> Route:
        """The route from ``source`` along these edges."""
        nodes = [self._node_ids.item(source), *self._node_ids[self.network.head[edges]].tolist()]
        ids = self._edge_ids[edges].tolist()
        return Route(nodes, ids, *bounds.interval(edges), bounds.guarantee, edges, bounds)

    def table(
        self, sources: Ints, paths: Paths, bounds: RouteBounds, deadline: Floats | None
    ) -> pd.DataFrame:
        """One row for each path. Where none was found, the figures are missing."""
        found = bounds.intervals(paths)
        visited = np.insert(
            self.network.head[paths.edges], paths.offsets[:-1][paths.found], sources[paths.found]
        )
        columns = {
            "nodes": _lists(self._node_ids[visited].tolist(), paths.lengths + paths.found),
            "edges": _lists(self._edge_ids[paths.edges].tolist(), paths.lengths),
            "estimate": np.where(paths.found, found.estimate, np.nan),
            "lower": np.where(paths.found, found.lower, np.nan),
            "upper": np.where(paths.found, found.upper, np.nan),
            "unknown_edges": pd.arrays.IntegerArray(found.unknown_edges, ~paths.found),
            "unusual": found.unusual,
        }
        if deadline is not None:
            chance = bounds.chance_within(paths, deadline)
            columns["probability_within"] = np.where(paths.found, chance, np.nan)
        return pd.DataFrame(columns)


def _lists(items: list[Hashable], lengths: Ints) -> pd.Series:
    cuts = [0, *np.cumsum(lengths).tolist()]
    return pd.Series([items[start:end] for start, end in pairwise(cuts)], dtype=object)
