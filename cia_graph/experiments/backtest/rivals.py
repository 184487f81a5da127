"""A user's own method for timed trips, judged on the same days as the planner."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cia_graph.arrays import Floats
from cia_graph.choices import Side
from cia_graph.experiments.methods import Asked, answer_of, check_ends
from cia_graph.io.records.records import Journeys, Observations
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.planning.evidence.baselines import Figures


@dataclass(frozen=True, eq=False, kw_only=True)
class BacktestTrial:
    """A method's inputs for some later trips: all of them, or with ``update`` one day's.

    A method is a function ``mine(trial, alpha)``. It returns two arrays, with a lower and an upper
    end for each trip, and perhaps a third with its estimates.

    Attributes:
        network: The network.
        side: If it is ``"upper"``, only the upper ends are judged.
        prediction: The planner's estimate of each trip.
        past: The earlier records, each with its ``time``, ``source``, ``target`` and ``cost``. A
            reading has its ``edge``, and a journey its ``edges`` if those were recorded.
        trips: Those that are asked about, with ``source``, ``target``, ``depart`` and ``edges``.
            Where a journey's path was not recorded, the edges are those of the planner's route.
        sets: How often each trip (a row) takes each edge (a column).

    Examples:
        >>> from cia_graph import backtest, generate_journeys
        >>> from cia_graph.synthetic.region import generate_region
        >>> def a_third(trial, alpha):
        ...     return trial.prediction * 2 / 3, trial.prediction * 4 / 3
        >>> town = generate_region(100)
        >>> journeys = generate_journeys(town, 500)
        >>> result = backtest(town, journeys=journeys, model="constant", methods=[a_third])
        >>> result.to_frame()["method"].tolist()
        ['cia', 'a_third']
    """

    network: Network
    side: Side
    prediction: Floats
    past: pd.DataFrame = field(repr=False)
    trips: pd.DataFrame = field(repr=False)
    sets: sparse.csr_array = field(repr=False)


def past_table(network: Network, past: Observations | Journeys) -> pd.DataFrame:
    """The earlier records, by the network's own ids."""
    columns: dict[str, Any] = {}
    if isinstance(past, Observations):
        columns["edge"] = network.edge_ids[past.edge]
        sources, targets = network.tail[past.edge], network.head[past.edge]
    else:
        sources, targets = past.sources, past.targets
        if past.paths is not None:
            columns["edges"] = edge_lists(network, past.paths)
    columns |= {"source": network.node_ids[sources], "target": network.node_ids[targets]}
    return pd.DataFrame({"time": past.time, **columns, "cost": past.cost})


def edge_lists(network: Network, paths: Paths) -> list[list[Any]]:
    """The ids of each path's edges."""
    ids = network.edge_ids.to_numpy()
    return [ids[edges].tolist() for edges in paths]


def rival_figures(
    name: str, method: Callable[..., Any], trial: BacktestTrial, alpha: float
) -> Figures:
    """A user's estimates and ends for each trip. The estimates are NaN if it gave none."""
    n, day = len(trial.prediction), trial.trips["depart"].min().date()
    asked = Asked(f"method {name}, trips from {day}, alpha {alpha:g}", "trip", n)
    lower, upper, *estimate = answer_of(method, trial, alpha, asked, (2, 3))
    lower = lower if trial.side == "both" else np.full(n, -np.inf)
    check_ends(lower, upper, asked, np.arange(n))
    return estimate[0] if estimate else np.full(n, np.nan), lower, upper
