"""Planners fitted with some labels hidden, and judged against the true costs."""

import warnings
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cia_graph import Network, RoutePlanner, read_network
from cia_graph.planning.labels.calibration import calibrate
from cia_graph.planning.labels.evidence import LabelEvidence

N_PAIRS = 2000
# With labels on main roads, the lowest capacity is this many times as likely to be hidden as the
# highest, in odds.
MAIN_ROAD_ODDS = 50.0


@cache
def true_network(name: str) -> Network:
    """A public network without its trips table, which few users have."""
    network = read_network(name, target=None if name.endswith("paper") else "cost")
    return replace(network, trips=None)


@dataclass(frozen=True)
class Case:
    """A way of hiding a network's labels, and of fitting what is left."""

    network: str
    unknown: float
    model: str = "default"
    method: str = "folds"
    n_folds: int | None = None
    on_main_roads: bool = False

    def fitted(self, seed: int, store: Path) -> RoutePlanner:
        """The planner for one mask. It is kept in ``store``, since several tables share it."""
        file = store / f"{'_'.join(map(str, vars(self).values()))}_{seed}.cia"
        if not file.exists():
            truth, chance = true_network(self.network), self.unknown
            if self.on_main_roads:
                rank = truth.features["capacity"].rank(pct=True).to_numpy()
                odds = chance / (1 - chance) * MAIN_ROAD_ODDS ** (0.5 - rank)
                chance = odds / (1 + odds)
            hidden = np.random.default_rng(seed).random(truth.n_edges) < chance
            options: dict[str, Any] = {"method": self.method, "n_folds": self.n_folds}
            with warnings.catch_warnings(action="ignore"):
                planner = RoutePlanner(
                    model=self.model, random_state=seed, progress=False, **options
                )
                planner.fit(truth.hide(hidden)).save(file)
        return RoutePlanner.load(file)

    def judged(
        self, planner: RoutePlanner, seed: int, *, exact_too: bool = False, **options: Any
    ) -> pd.DataFrame:
        """Random routes that have an unknown edge, with their ``true`` cost and ``covered``."""
        truth = true_network(self.network)
        pairs = np.random.default_rng([seed, 2]).choice(truth.node_ids, size=(N_PAIRS, 2))
        with warnings.catch_warnings(action="ignore"):
            routes = planner.routes(pairs, **options)
        routes = routes[routes["unknown_edges"].fillna(-1) >= (0 if exact_too else 1)]
        costs = dict(zip(truth.edge_ids, truth.label, strict=True))
        true = np.array([sum(map(costs.__getitem__, edges)) for edges in routes["edges"]])
        covered = (routes["lower"] - 1e-9 <= true) & (true <= routes["upper"] + 1e-9)
        return routes.assign(true=true, covered=covered, width=routes["upper"] - routes["lower"])


def recalibrated(planner: RoutePlanner, **changes: Any) -> RoutePlanner:
    """The same trained folds under another rule or other weights, to compare like with like."""
    assert isinstance(planner._evidence, LabelEvidence)
    fit = replace(planner._evidence.fit, **changes)
    return RoutePlanner()._adopt(LabelEvidence(fit, calibrate(fit), None))
