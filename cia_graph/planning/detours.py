"""Choosing routes round changes that start and end.

Whether such a change matters depends on when a trip reaches it. So a route is first searched for
without them, and again with each that it turns out to meet.
"""

import math
from collections.abc import Iterator

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.network.path_trees import PathTrees
from cia_graph.network.paths import Paths
from cia_graph.planning.changes import Change
from cia_graph.planning.choice import RiskAversion, TripChooser, between
from cia_graph.planning.clock import nearest_ticks
from cia_graph.planning.table import CostTable

# Each set of changes that trips meet has routers of its own, and so many sets are kept.
MOST_KEPT_SETS = 8


def chooser_on(table: CostTable) -> TripChooser:
    """What chooses routes on this table, with any changes that it has."""
    return DetourChooser(table) if table.changes.dated else TripChooser(table)


class DetourChooser(TripChooser):
    """A ``TripChooser`` for a table with dated changes. No route enters a link while it is shut."""

    def __init__(self, table: CostTable) -> None:
        super().__init__(table)
        self._plain: dict[frozenset[Change], TripChooser] = {}

    def choose(
        self,
        sources: Ints,
        targets: Ints,
        starts: Floats,
        aversion: RiskAversion | None,
        n_jobs: int | None = None,
    ) -> Paths:
        """Each trip's best open route."""
        if not self.table.changes.bear_on(starts).any():
            return self._assuming(frozenset()).choose(sources, targets, starts, aversion, n_jobs)
        found = [Paths.from_lists([None])]
        best, least = np.zeros(len(starts), np.int64), np.full(len(starts), np.inf)
        for _, rows, paths, is_open in self._searches(sources, targets, starts, aversion, n_jobs):
            bounds = self._walked(paths, nearest_ticks(starts[rows]), aversion)[1]
            better = np.flatnonzero(is_open & (bounds < least[rows]))
            best[rows[better]], least[rows[better]] = sum(map(len, found)) + better, bounds[better]
            found.append(paths)
        return Paths.concatenate(found).take(best)

    def candidates(self, source: int, target: int, start: float, *, averse: bool) -> list[Ints]:
        """The distinct open routes that one trip chooses among."""
        if math.isnan(start):
            return self._assuming(frozenset()).candidates(source, target, start, averse=averse)
        trip = np.array([source]), np.array([target]), np.array([start])
        found = {
            edges.tobytes(): edges
            for chooser, *_ in self._searches(*trip, None, None)
            for edges in chooser.candidates(source, target, start, averse=averse)
        }
        paths = between(list(found.values()), source, target)
        return list(paths.take(~self.table.blocked(paths, np.full(len(paths), start))))

    def choose_all(
        self, sources: Ints, targets: Ints, start: float, aversion: RiskAversion | None
    ) -> Paths | PathTrees:
        """The same from every source to every target. Near a change, they form no trees."""
        if not self.table.changes.bear_on(np.array([start]))[0]:
            return self._assuming(frozenset()).choose_all(sources, targets, start, aversion)
        return self._pair_by_pair(sources, targets, start, aversion)

    def _searches(
        self,
        sources: Ints,
        targets: Ints,
        starts: Floats,
        aversion: RiskAversion | None,
        n_jobs: int | None,
    ) -> Iterator[tuple[TripChooser, Ints, Paths, Mask]]:
        """Each search's chooser, its trips, their routes, and which of those are open."""
        dated, everyone = self.table.changes.dated, np.arange(len(starts))
        # No route would meet a link that is made quicker, unless it were searched for.
        quicker = frozenset(change for change in dated if (change.factors < 1).any())
        pending = [(assumed, everyone) for assumed in dict.fromkeys([frozenset(), quicker])]
        while pending:
            assumed, rows = pending.pop(0)
            chooser = self._assuming(assumed)
            paths = chooser.choose(sources[rows], targets[rows], starts[rows], aversion, n_jobs)
            met, blocked = self.table.meetings(paths, starts[rows])
            yield chooser, rows, paths, paths.found & ~blocked
            patterns, pattern = np.unique(met, axis=0, return_inverse=True)
            for place, meets in enumerate(patterns):
                if (more := assumed.union(dated[n] for n in np.flatnonzero(meets))) != assumed:
                    pending.append((more, rows[pattern.ravel() == place]))

    def _assuming(self, changes: frozenset[Change]) -> TripChooser:
        """A chooser that treats these dated changes as permanent."""
        if (chooser := self._plain.get(changes)) is None:
            if len(self._plain) >= MOST_KEPT_SETS:
                self._plain.clear()
            chooser = self._plain[changes] = TripChooser(self.table, assumed=changes)
        return chooser
