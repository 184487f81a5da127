"""Answering many trips at once, each in the period that it leaves in."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.errors import CoverageWarning, InputError, warn
from cia_graph.planning.dispatch import Dispatcher, PathFinder, deadlines_of
from cia_graph.planning.query import Query
from cia_graph.planning.route import Route, with_guarantee
from cia_graph.planning.timed import departures
from cia_graph.planning.timed.claims import at_times

if TYPE_CHECKING:
    from cia_graph.io.records.records import Times
    from cia_graph.planning.timed.evidence import TimedEvidence


class Timetable(Dispatcher):
    """Answers for trips with a time of departure, or of arrival."""

    def __init__(self, evidence: TimedEvidence) -> None:
        super().__init__(evidence)
        self._evidence, self._history = evidence, evidence.history

    @cached_property
    def seconds_per_unit(self) -> float:
        """How many seconds one unit of cost is."""
        costs = self._evidence.table(self._history.periods.any_time).centre
        return departures.seconds_per_unit(self._evidence.network, self._history, costs)

    def about(self) -> dict[str, Any]:
        """The same, with the records' number and span."""
        return self._evidence.summary()

    def edges(self, alpha: float, depart: Any) -> pd.DataFrame:
        """One row for each edge. It warns of a time that the records do not bear on."""
        self.guarantee(Query(alpha, "both", "cheapest", None), depart)
        return super().edges(alpha, depart)

    def period(self, depart: Any) -> int:
        """The period that answers for one departure, or for none."""
        return int(self._history.periods_of(self._times(depart, 1, "depart"))[0])

    def guarantee(self, query: Query, depart: Any) -> Guarantee:
        """The guarantee for one departure, or for none."""
        return self._guarantee(query, self._times(depart, 1, "depart"))[0]

    def route(
        self, source: int, target: int, query: Query, depart: Any, arrive_by: Any
    ) -> Route | None:
        """One trip; None if it has no route."""
        find = self.finder.paths_between(np.array([source]), np.array([target]), None)
        query, times, leaves, arrives = self._scheduled(1, find, query, depart, arrive_by)
        period = int(self._history.periods_of(times)[0])
        paths = find(np.zeros(1, dtype=np.int64), query, period)
        if not paths.found[0]:
            return None
        route = self.finder.route(source, paths[0], self.finder.bounds(query, period))
        guarantee, unusual = self._guarantee(query, times)
        return replace(
            route,
            guarantee=guarantee,
            unusual=route.unusual or bool(unusual[0]),
            depart=None if np.isnat(leaves[0]) else pd.Timestamp(leaves[0]),
            arrive_by=None if np.isnat(arrives[0]) else pd.Timestamp(arrives[0]),
        )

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
        if asked is not None and depart is None and arrive_by is None:
            depart, arrive_by = asked.get("depart"), asked.get("arrive_by")
        deadlines = deadlines_of(deadline, len(sources))
        query, times, leaves, arrives = self._scheduled(
            len(sources), find, query, depart, arrive_by
        )
        parts = []
        for period, rows in self._by_period(times):
            own_deadline = None if deadlines is None else deadlines[rows]
            paths, bounds = find(rows, query, period), self.finder.bounds(query, period)
            part = self.finder.table(sources[rows], paths, bounds, own_deadline)
            parts.append(part.set_axis(rows))
        frame = pd.concat(parts).sort_index().reset_index(drop=True)
        guarantee, unusual = self._guarantee(query, times)
        frame["unusual"] |= unusual & frame["estimate"].notna()
        if not np.isnat(arrives).all():
            frame.insert(0, "arrive_by", arrives)
        frame.insert(0, "depart", leaves)
        return with_guarantee(frame, guarantee)

    def leaving(self, rows: pd.DataFrame, query: Query, depart: Any) -> pd.DataFrame:
        """A matrix whose trips all leave at one time, with what that time adds to it."""
        times = self._times(depart, 1, "depart")
        guarantee, unusual = self._guarantee(query, times)
        rows["unusual"] |= unusual[0] & rows["estimate"].notna()
        rows.insert(rows.columns.get_loc("estimate"), "depart", times.repeat(len(rows)))
        return with_guarantee(rows, guarantee)

    def _scheduled(
        self, n_rows: int, find: PathFinder, query: Query, depart: Any, arrive_by: Any
    ) -> tuple[Query, Times, Times, Times]:
        """The query to answer, the time at which to cost each trip, its departure and arrival."""
        leaves = self._times(depart, n_rows, "depart")
        arrives = self._times(arrive_by, n_rows, "arrive_by")
        if np.isnat(arrives).all():
            return query, leaves, leaves, arrives
        if (both := ~np.isnat(leaves) & ~np.isnat(arrives)).any():
            row = f"row {both.argmax() + 1}: " if n_rows > 1 else ""
            raise InputError(f"{row}give depart or arrive_by, not both")
        # Being early is no miss, so the whole of α goes to being late.
        query = replace(query, side="upper")

        def budgets(rows: Ints, times: Times) -> Floats:
            upper = np.empty(len(rows))
            for period, own in self._by_period(times):
                paths = find(rows[own], query, period)
                found = self.finder.bounds(query, period).intervals(paths)
                upper[own] = np.where(paths.found, found.upper, np.nan)
            return upper * self.seconds_per_unit

        latest = departures.latest_departures(self._history, arrives, budgets)
        leaves = np.where(np.isnat(arrives), leaves, latest)
        return query, np.where(np.isnat(leaves), arrives, leaves), leaves, arrives

    def _by_period(self, times: Times) -> list[tuple[int, Ints]]:
        periods = self._history.periods_of(times)
        present = np.unique(periods).tolist() or [self._history.periods.any_time]
        return [(period, np.flatnonzero(periods == period)) for period in present]

    def _guarantee(self, query: Query, times: Times) -> tuple[Guarantee, Mask]:
        """One guarantee for all these times, and which of them the records do not bear on."""
        claimed = [
            self.finder.bounds(query, period).guarantee for period, _ in self._by_period(times)
        ]
        weakest = next((own for own in claimed if own.basis == "none"), claimed[0])
        guarantee, unusual = at_times(weakest, self._history, times)
        for failure in guarantee.failed_assumptions[len(weakest.failed_assumptions) :]:
            warn(f"coverage may fall short: {failure}", CoverageWarning)
        return guarantee, unusual

    def _times(self, values: Any, n_rows: int, name: str) -> Times:
        return departures.times_asked(values, n_rows, self._history, name)
