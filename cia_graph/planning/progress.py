"""A trip whose way is known: its cost so far at each junction, and its cost at other times."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cia_graph.arrays import Floats
from cia_graph.network.path_trees import PathTrees
from cia_graph.network.paths import Paths
from cia_graph.planning.engine import Engine, Timing
from cia_graph.planning.query import Bounds, Query
from cia_graph.planning.route import Route, origin_of, with_guarantee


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


def progress_table(engine: Engine, route: Route) -> pd.DataFrame:
    """A row for each node of a route, with the interval for the cost so far."""
    estimate, lower, upper = so_far(engine.bounds_of(route), route.path, origin_of(route).start)
    columns = {"node": route.nodes, "estimate": estimate, "lower": lower, "upper": upper}
    return with_guarantee(pd.DataFrame(columns), route.guarantee.unproved())


def across_day(
    engine: Engine, route: Route, times: Any, deadline: ArrayLike | None
) -> pd.DataFrame:
    """A row for the same route at each departure time, even one before the live readings."""
    n_rows = len(times) if pd.api.types.is_list_like(times) else 1
    sources = engine.network.node_positions(route.nodes[:1]).repeat(n_rows)
    path, query = route.path, origin_of(route).bounds.query
    timing = Timing(times, from_now=False)
    return engine.routes(sources, lambda rows, *_: path.take(0 * rows), query, deadline, timing)
