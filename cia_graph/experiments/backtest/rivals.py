"""A user's own method for timed trips, judged on the same days as the planner."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cia_graph.arrays import Floats
from cia_graph.choices import Side
from cia_graph.experiments.methods import answer_of, check_ends
from cia_graph.io.records.records import Journeys, Observations, Times
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.planning.evidence.baselines import Figures


@dataclass(frozen=True, eq=False, kw_only=True)
class BacktestTrial:
    """All that a method is told of some later trips: all of them, or with ``update`` one day's.

    A method is a function ``mine(trial, alpha)``. It returns two arrays, with a lower and an upper
    end for each trip, and perhaps a third with its estimates.

    Attributes:
        network: The network.
        side: If it is ``"upper"``, only the upper ends are judged.
        prediction: The planner's estimate of each trip.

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
    _past: Observations | Journeys = field(repr=False)
    _paths: Paths = field(repr=False)
    _ends: pd.DataFrame = field(repr=False)
    _depart: Times = field(repr=False)

    @cached_property
    def past(self) -> pd.DataFrame:
        """The earlier records, each with its ``time`` and ``cost``.

        A reading has its ``edge``, ``source`` and ``target``. A journey has its ``source`` and
        ``target``, and its ``edges`` if those were recorded.
        """
        network, past = self.network, self._past
        columns: dict[str, Any] = {}
        if isinstance(past, Observations):
            columns["edge"] = network.edge_ids[past.edge]
            sources, targets = network.tail[past.edge], network.head[past.edge]
        else:
            sources, targets = past.sources, past.targets
            if past.paths is not None:
                columns["edges"] = self._listed(past.paths)
        columns |= {"source": network.node_ids[sources], "target": network.node_ids[targets]}
        return pd.DataFrame({"time": past.time, **columns, "cost": past.cost})

    @cached_property
    def trips(self) -> pd.DataFrame:
        """The trips that are asked about: ``source``, ``target``, ``depart`` and ``edges``.

        Where a journey's path was not recorded, the edges are those of the planner's route.
        """
        ends = self._ends[["source", "target"]].reset_index(drop=True)
        return ends.assign(depart=self._depart, edges=self._listed(self._paths))

    @cached_property
    def sets(self) -> sparse.csr_array:
        """How often each trip (a row) takes each edge (a column)."""
        return self._paths.matrix(self.network.n_edges)

    def _listed(self, paths: Paths) -> list[list[Any]]:
        ids = self.network.edge_ids.to_numpy()
        return [ids[edges].tolist() for edges in paths]


def rival_figures(
    name: str, method: Callable[..., Any], trial: BacktestTrial, alpha: float
) -> Figures:
    """A user's estimates and ends for each trip. The estimates are NaN if it gave none."""
    n, day = len(trial.prediction), trial._depart.min().astype("datetime64[D]")
    where = f"method {name}, trips from {day}, alpha {alpha:g}"
    lower, upper, *estimate = answer_of(method, trial, alpha, where, n, "trip", (2, 3))
    lower = lower if trial.side == "both" else np.full(n, -np.inf)
    check_ends(lower, upper, where, "trip", np.arange(n))
    return estimate[0] if estimate else np.full(n, np.nan), lower, upper
