"""Finding routes and their intervals on fitted evidence, with no work done twice."""

from collections.abc import Callable, Hashable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.errors import CoverageWarning, warn
from cia_graph.network.paths import Paths, offsets_of
from cia_graph.planning.asked import EndName, one_end
from cia_graph.planning.choice import Chooser
from cia_graph.planning.evidence import Evidence, RouteBounds, RouteIntervals
from cia_graph.planning.query import Query
from cia_graph.planning.route import Route

# A large network cannot keep a router for every period of the week.
MOST_CACHED_EDGES = 2_000_000


class RouteFinder:
    """Evidence with its routers and bounds. Each is made when first needed, and kept."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.network = evidence, evidence.network
        self._unit = evidence.unit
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
        if (bounds := self._bounds.get((query, period))) is None:
            query.check()
            bounds = self._bounds[query, period] = self.evidence.bounds(query, period)
            guarantee = bounds.guarantee
            # That given paths were not calibrated on is said by the guarantee, and is no surprise.
            expected = query.given_paths and guarantee.failed_assumptions
            if guarantee.basis == "none" and not expected and guarantee not in self._warned_of:
                self._warned_of.add(guarantee)
                warn(str(guarantee), CoverageWarning)
        return bounds

    def end(self, written: Any, end: EndName) -> tuple[int, float]:
        """A node's position, and how far the end was moved to reach it."""
        try:
            return self._positions[written], 0.0
        except (KeyError, TypeError):  # Another spelling of an id, or a point.
            return one_end(self.network, written, end)

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {id_: position for position, id_ in enumerate(self._node_ids.tolist())}

    @cached_property
    def _head_ids(self) -> NDArray[Any]:
        ids: NDArray[Any] = self._node_ids[self.network.head]
        return ids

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
        nodes = [self._node_ids.item(source), *self._head_ids[edges].tolist()]
        return Route._along(nodes, self._edge_ids[edges].tolist(), edges, bounds, self._unit)

    def table(
        self, sources: Ints, paths: Paths, bounds: RouteBounds, deadline: Floats | None
    ) -> pd.DataFrame:
        """One row for each path. Where none was found, the figures are missing."""
        visited = np.insert(
            self.network.head[paths.edges], paths.offsets[:-1][paths.found], sources[paths.found]
        )
        columns = {
            "nodes": _lists(self._node_ids, visited, paths.lengths + paths.found),
            "edges": _lists(self._edge_ids, paths.edges, paths.lengths),
            **figure_columns(bounds.intervals(paths), paths.found),
        }
        if deadline is not None:
            chance = bounds.chance_within(paths, deadline)
            columns["probability_within"] = np.where(paths.found, chance, np.nan)
        return pd.DataFrame(columns)


def figure_columns(figures: RouteIntervals, found: Mask) -> dict[str, Any]:
    """The columns for some routes' figures, which are missing where no route was found."""
    return {
        "estimate": np.where(found, figures.estimate, np.nan),
        "lower": np.where(found, figures.lower, np.nan),
        "upper": np.where(found, figures.upper, np.nan),
        "unknown_edges": pd.arrays.IntegerArray(figures.unknown_edges, ~found),
        "unusual": figures.unusual,
    }


def _lists(ids: NDArray[Any], positions: Ints, lengths: Ints) -> pd.Series:
    """The ids at these positions, cut into lists."""
    # In a large batch, lists that share one object for each id are made in a third of the time.
    items = (ids.astype(object) if len(positions) > 4 * len(ids) else ids)[positions]
    cuts = offsets_of(lengths).tolist()
    return pd.Series([items[start:end].tolist() for start, end in pairwise(cuts)], dtype=object)
