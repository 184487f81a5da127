"""Why a route's interval is as wide as it is: each link's share of the variance."""

import math

import numpy as np
import pandas as pd

from cia_graph.planning.engine import Engine
from cia_graph.planning.questions.answers import steps_along
from cia_graph.planning.route import Route, origin_of, with_guarantee


def explanation(engine: Engine, route: Route) -> pd.DataFrame:
    """A row for each link of the route, in travel order."""
    engine.check_route(route, "explain")
    network, table, edges = engine.network, engine.costing, route.edge_positions
    start = origin_of(route).start
    scales = steps_along(engine, route.path, np.array([start]))[1]
    models = table.errors.of_variation(not math.isnan(start)), table.errors.persistent
    parts = np.array(
        [model.contributions(edges, row) for model, row in zip(models, scales, strict=True)]
    )
    varying, persistent = parts / (np.inf if route.exact else parts.sum() or 1)
    columns = {
        "edge": network.edge_ids[edges],
        "source": network.node_ids[network.tail[edges]],
        "target": network.node_ids[network.head[edges]],
        "known": table.costs.known[edges],
        "scale": np.hypot(*scales),
        "share": varying + persistent,
        "lasting_share": persistent,
        "removable": persistent > varying,
    }
    return with_guarantee(pd.DataFrame(columns), route.guarantee)
