"""The libraries that the routing benchmark times, behind one interface.

Each is set up from what it would have on disk, and asked by node position. Where a batch
yields costs anyway, they are returned, to be checked against the planner's.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cia_graph import RoutePlanner
from cia_graph.arrays import Floats, Ints


class Roads(NamedTuple):
    """A saved model, and its estimates on a plain graph in which no zone can be passed through."""

    model_file: Path
    node_ids: Ints
    departure: Ints
    tail: Ints
    head: Ints
    cost: Floats
    places: Floats

    @classmethod
    def of(cls, model_file: Path) -> "Roads":
        from cia_graph.network.routing.topology import Topology  # Older releases lack it.

        planner = RoutePlanner.load(model_file)
        network, graph = planner.network, Topology.of(planner.network)
        assert network.coordinates is not None
        places = np.empty((graph.n_vertices, 2))
        places[: network.n_nodes] = places[graph.departure] = np.nan_to_num(network.coordinates)
        cost = np.maximum(planner.edges()["estimate"].to_numpy(), 0)[graph.edge]
        ids = network.node_ids.to_numpy()
        return cls(model_file, ids, graph.departure, graph.tail, graph.head, cost, places)


class CiaGraph:
    name = "cia-graph"

    def __init__(self, roads: Roads) -> None:
        self._ids, self._planner = roads.node_ids, RoutePlanner.load(roads.model_file)

    def routes(self, pairs: Ints) -> Floats:
        return np.asarray(self._planner.routes(self._ids[pairs])["estimate"])

    def route(self, source: int, target: int) -> object:
        return self._planner.route(self._ids.item(source), self._ids.item(target))

    def matrix(self, sources: Ints, targets: Ints) -> Floats:
        return np.asarray(self._planner.matrix(self._ids[sources], self._ids[targets])["estimate"])


class RoutingKit:
    name = "RoutingKit"
    UNITS = 10_000  # Its weights are integers.

    def __init__(self, roads: Roads) -> None:
        import routingkit_cch as kit

        tail, head, (x, y) = roads.tail.tolist(), roads.head.tolist(), roads.places.T.tolist()
        hierarchy = kit.CCH(kit.compute_order_inertial(len(x), tail, head, y, x), tail, head, False)
        weights = np.round(roads.cost * self.UNITS).astype(int).tolist()
        self._metric, self._departure = kit.CCHMetric(hierarchy, weights), roads.departure
        self._query = kit.CCHQuery(self._metric)

    def routes(self, pairs: Ints) -> Floats:
        costs = np.array([self.route(*pair)[0] for pair in pairs.tolist()], float)
        return np.asarray(costs / self.UNITS)

    def route(self, source: int, target: int) -> tuple[int | None, list[int]]:
        found = self._query.run(self._departure.item(source), target)
        return found.distance, found.arc_path

    def matrix(self, sources: Ints, targets: Ints) -> Floats:
        from routingkit_cch import CCHOneToMany

        query = CCHOneToMany(self._metric, targets.tolist())
        rows = [query.distances_from(source) for source in self._departure[sources].tolist()]
        return np.asarray(np.array(rows, float).ravel() / self.UNITS)


class Pandana:
    name = "pandana"
    LEAST_COST = 1e-3  # It keeps three decimals, and has no edge of cost 0.

    def __init__(self, roads: Roads) -> None:
        import pandana

        columns = map(pd.Series, (*roads.places.T, roads.tail, roads.head))
        costs = pd.DataFrame({"cost": np.maximum(roads.cost, self.LEAST_COST)})
        self._network = pandana.Network(*columns, costs, twoway=False)
        self._departure = roads.departure

    def routes(self, pairs: Ints) -> None:
        self._network.shortest_paths(self._departure[pairs[:, 0]], pairs[:, 1])

    def route(self, source: int, target: int) -> object:
        return self._network.shortest_path(self._departure.item(source), target)

    def matrix(self, sources: Ints, targets: Ints) -> None:
        starts = self._departure[sources].repeat(len(targets))
        self._network.shortest_path_lengths(starts, np.tile(targets, len(sources)))
