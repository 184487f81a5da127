"""The cost so far at each junction of a trip whose way is known."""

from typing import Any

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.network.path_trees import PathTrees
from cia_graph.network.paths import Paths
from cia_graph.planning.engine import Engine
from cia_graph.planning.query import Bounds, Query


def so_far(bounds: Bounds, way: Paths, start: float, pauses: Floats | None = None) -> Floats:
    """Rows of estimates, lower ends and upper ends: at the start, and after each step of a way.

    Its paths are driven one after another. Any ``pauses`` pass, but are not counted.
    """
    steps = np.arange(len(way.edges) + 1)
    prefixes = PathTrees(way.edges, steps[:-1], steps, way.portions)
    figures = np.array(bounds.intervals(prefixes, np.array([start]), pauses)[:3])
    figures[2, 0] = 0.0  # The start is no round trip.
    return figures


def along_legs(
    engine: Engine, legs: Paths, query: Query, depart: Any, service: float | None
) -> Floats:
    """The same for some legs, none of which is empty; a tour's, if there is a ``service`` time."""
    start, pauses = engine.start(depart)[1], None
    if service is not None:
        pauses = np.full(len(legs.edges), -1.0)
        pauses[legs.offsets[1:-1]] = service * engine.table.unit_seconds
    return so_far(engine.bounds(query, timed=not np.isnan(start)), legs, start, pauses)
