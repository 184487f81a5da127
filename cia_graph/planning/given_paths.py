"""Paths that the user chose, as nodes or as edges."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints
from cia_graph.errors import InputError
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.network.routing import Router
from cia_graph.planning.asked import paths_of_edges
from cia_graph.planning.trips import paths_along, walks_of


@dataclass(frozen=True, eq=False)
class GivenPaths:
    """Paths by position, with their ends, and the index of the table that they came in."""

    network: Network
    paths: Paths
    sources: Ints
    targets: Ints
    index: pd.Index | None

    @classmethod
    def of(cls, network: Network, given: Any, router: Router) -> Self:
        """From lists of node ids, or a table. ``router`` picks among parallel edges."""
        index = given.index if isinstance(given, pd.DataFrame) else None
        if index is not None and "edges" in given:
            given = paths_of_edges(network, given["edges"])
        elif index is not None and "nodes" in given:
            given = [cell.split() if isinstance(cell, str) else cell for cell in given["nodes"]]
        elif index is not None:
            raise InputError("a table of paths needs a column edges or nodes")
        if isinstance(given, Paths):
            first, last = given.edges[given.offsets[:-1]], given.edges[given.offsets[1:] - 1]
            return cls(network, given, network.tail[first], network.head[last], index)
        walks = walks_of(network, given)
        sources, targets = (np.array([w[end] for w in walks], dtype=np.int64) for end in (0, -1))
        return cls(network, paths_along(router, walks), sources, targets, index)

    def take(self, rows: Ints, *_: object) -> Paths:
        """The paths of these rows, whatever the query and the period."""
        return self.paths.take(rows)

    def labelling(self, figures: pd.DataFrame) -> pd.DataFrame:
        """The paths' figures, with their ends in front."""
        figures.insert(0, "status", "ok")
        figures.insert(0, "target", self.network.node_ids[self.targets])
        figures.insert(0, "source", self.network.node_ids[self.sources])
        if self.index is not None:
            figures.index = self.index
        return figures
