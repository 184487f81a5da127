"""Choosing a route. The user's routes and the calibration routes are chosen by this same code."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths, PathTrees
from cia_graph.network.routing import Router
from cia_graph.planning.spread import Correlation
from cia_graph.planning.table import EdgeTable

# Each alternative is the cheapest route when an edge is charged a·σ + b·σ²/(a typical σ) extra.
AVERSIONS = ((0.0, 0.0), (0.0, 0.15), (0.4, 0.3), (1.2, 0.3))


@dataclass(frozen=True)
class RiskAversion:
    """A provisional upper bound, by which alternatives are compared."""

    quantile: float
    correlation: Correlation


class Chooser:
    """Chooses routes on one table of predictions."""

    def __init__(self, network: Network, table: EdgeTable) -> None:
        self._network, self._table = network, table
        self.cheapest = Router(network, table.centre)

    @cached_property
    def _routers(self) -> list[Router]:
        centre, scale = self._table.centre, self._table.scale
        if not scale.any():
            return [self.cheapest]
        variance = scale**2 / np.sqrt(np.mean(scale[scale > 0] ** 2))
        averse = (centre + a * scale + b * variance for a, b in AVERSIONS[1:])
        return [self.cheapest, *(Router(self._network, costs) for costs in averse)]

    def choose(
        self, sources: Ints, targets: Ints, aversion: RiskAversion | None, n_jobs: int | None = None
    ) -> Paths:
        """Each pair's cheapest route, or with ``aversion``, its alternative of lowest bound."""
        if aversion is None:
            return self.cheapest.shortest_paths(sources, targets, n_jobs=n_jobs)
        found = [router.shortest_paths(sources, targets, n_jobs=n_jobs) for router in self._routers]
        best = np.argmin([self._bounds(paths, aversion) for paths in found], axis=0)
        return Paths.concatenate(found).take(best * len(sources) + np.arange(len(sources)))

    def choose_all(
        self, sources: Ints, targets: Ints, aversion: RiskAversion | None
    ) -> Paths | PathTrees:
        """The same from the first source to every target, then from the second, and so on."""
        if aversion is None:
            return self.cheapest.paths_to_all(sources, targets)
        return self.choose(sources.repeat(len(targets)), np.tile(targets, len(sources)), aversion)

    def choose_one(self, source: int, target: int, aversion: RiskAversion | None) -> Ints | None:
        """The same for one pair; None if no route joins it."""
        if aversion is None:
            return self.cheapest.shortest_path(source, target)
        found = self.alternatives(source, target)
        return found[int(self._bounds(found, aversion).argmin())] if len(found) else None

    def alternatives(self, source: int, target: int) -> Paths:
        """The distinct routes that are compared, the cheapest first."""
        found = (router.shortest_path(source, target) for router in self._routers)
        distinct = {edges.tobytes(): edges for edges in found if edges is not None}
        return Paths.from_lists(list(distinct.values()))

    def _bounds(self, paths: Paths, aversion: RiskAversion) -> Floats:
        variances = aversion.correlation.variances(paths, self._table.scale[paths.edges])
        return paths.sum(self._table.centre) + aversion.quantile * np.sqrt(variances)
