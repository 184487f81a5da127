"""Trips on later days, as questions that a user would put to the planner."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.side import Side
from cia_graph.io.evidence.links import EdgeFinder
from cia_graph.io.evidence.records import Times
from cia_graph.io.evidence.walks import walks_by_edges
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.planning.planner import RoutePlanner

# Each trip's estimate, lower end and upper end. An end that cannot be found is NaN.
Figures: TypeAlias = tuple[Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class LaterTrips:
    """Trips whose true cost is known.

    Attributes:
        depart: When each trip leaves.
        paths: Its edges.
        pairs: Its ends, if the planner is told only those, and chooses ``paths`` itself.
        truth: What it cost.
        baselines: The figures of the usual methods, by name, for an α and a side.
        stretches: Whether the trips are only parts of the routes that were chosen.
    """

    depart: Times
    paths: Paths
    pairs: pd.DataFrame | None
    truth: Floats
    baselines: Callable[[float, Side], dict[str, Figures]]
    stretches: bool = False

    def judge(self, planner: RoutePlanner, alpha: float, side: Side) -> pd.DataFrame:
        """A row for each method and trip, as in ``Backtest.trips``."""
        if self.pairs is None:
            answers = planner.intervals(self.paths, alpha=alpha, side=side, depart=self.depart)
        else:
            answers = planner.routes(self.pairs, alpha=alpha, side=side, depart=self.depart)
        ours = tuple(answers[["estimate", "lower", "upper"]].to_numpy(float).T)
        methods, parts = {"cia": ours, **self.baselines(alpha, side)}, []
        trips = {"depart": self.depart, "n_edges": self.paths.lengths, "stretch": self.stretches}
        for method, (estimate, lower, upper) in methods.items():
            columns = {"method": method, "alpha": alpha, **trips, "estimate": estimate}
            # No cost is negative, so no method is charged for width below zero.
            columns["lower"] = np.fmax(lower, 0.0) if side == "both" else 0.0
            columns["upper"] = np.where(np.isnan(upper), np.inf, upper)
            parts.append(pd.DataFrame(columns | {"truth": self.truth}))
        return pd.concat(parts)


def pairs_of(network: Network, sources: Ints, targets: Ints) -> pd.DataFrame:
    """The ids of these ends."""
    return pd.DataFrame({"source": network.node_ids[sources], "target": network.node_ids[targets]})


def chosen_paths(planner: RoutePlanner, pairs: pd.DataFrame, depart: Times) -> Paths:
    """The planner's route for each pair, by position; not found where it has no edge."""
    starts = planner.network.node_positions(pairs["source"])
    edges = planner.routes(pairs, depart=depart)["edges"]
    return walks_by_edges(EdgeFinder(planner.network), edges, starts).paths


def is_weekday(times: Times) -> Mask:
    """Whether each time falls from Monday to Friday."""
    return np.is_busday(times.astype("datetime64[D]"))
