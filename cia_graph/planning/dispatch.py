"""Sending each trip to the period that answers for it. One label a link has only the one."""

from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.errors import InputError
from cia_graph.network.paths import Paths
from cia_graph.planning.evidence import Evidence
from cia_graph.planning.finder import RouteFinder
from cia_graph.planning.query import Query
from cia_graph.planning.route import Route, with_guarantee

# Gives the paths of some rows, under a query and in a period.
PathFinder: TypeAlias = Callable[[Ints, Query, int], Paths]


class Dispatcher:
    """Answers for trips that have no time. ``Timetable`` extends it to those that do."""

    def __init__(self, evidence: Evidence) -> None:
        self.finder, self.network = RouteFinder(evidence), evidence.network

    @property
    def seconds_per_unit(self) -> float:
        """How many seconds one unit of a trip's cost is."""
        self._refuse_times()

    def about(self) -> dict[str, Any]:
        """The evidence, its label and unit, and how many edges it measures."""
        network = self.network
        named = {"evidence": "labels", "label": network.target, "unit": network.unit}
        return named | {"measured": int(network.known.sum())}

    def period(self, depart: Any) -> int:
        """The period that answers for one departure, or for none."""
        if depart is not None:
            self._refuse_times()
        return 0

    def guarantee(self, query: Query, depart: Any) -> Guarantee:
        """The guarantee for one departure, or for none."""
        return self.finder.bounds(query, self.period(depart)).guarantee

    def edges(self, alpha: float, depart: Any) -> pd.DataFrame:
        """One row for each edge."""
        return self.finder.evidence.edges(alpha, self.period(depart))

    def route(
        self, source: int, target: int, query: Query, depart: Any, arrive_by: Any
    ) -> Route | None:
        """One trip; None if it has no route."""
        if depart is not None or arrive_by is not None:
            self._refuse_times()
        finder = self.finder
        bounds = finder.bounds(query)
        edges = finder.chooser().choose_one(source, target, bounds.aversion)
        return None if edges is None else finder.route(source, edges, bounds)

    def table(
        self,
        sources: Ints,
        find: PathFinder,
        query: Query,
        deadline: ArrayLike | None,
        depart: Any,
        arrive_by: Any,
        asked: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """One row for each trip, with the guarantee. ``asked`` may hold a time for each."""
        if depart is not None or arrive_by is not None:
            self._refuse_times()
        deadlines, bounds = deadlines_of(deadline, len(sources)), self.finder.bounds(query)
        paths = find(np.arange(len(sources)), query, 0)
        return with_guarantee(
            self.finder.table(sources, paths, bounds, deadlines), bounds.guarantee
        )

    def leaving(self, rows: pd.DataFrame, query: Query, depart: Any) -> pd.DataFrame:
        """A matrix whose trips all leave at one time, with what that time adds to it."""
        return rows

    def _refuse_times(self) -> NoReturn:
        raise InputError(
            f"{self.network.name} was fitted with one label a link, which says nothing of the"
            " hour: for a time of departure or arrival, fit on observations or journeys"
        )


def deadlines_of(deadline: ArrayLike | None, n_rows: int) -> Floats | None:
    """A deadline for each row, from one or from one a row."""
    if deadline is None:
        return None
    deadlines = np.asarray(deadline, dtype=float)
    if np.isnan(deadlines).any() or deadlines.shape not in ((), (n_rows,)):
        raise InputError("the deadline must be a number, or one for each row")
    return np.broadcast_to(deadlines, n_rows)
