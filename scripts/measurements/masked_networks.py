"""Planners fitted with some labels hidden, and judged against the true costs."""

import warnings
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cia_graph import Network, RoutePlanner, read_network
from cia_graph.models.gaps.measurements import opposite_edges
from cia_graph.network.paths import Paths
from cia_graph.planning.evidence.labels.calibration import calibrate
from cia_graph.planning.evidence.labels.evidence import LabelEvidence
from cia_graph.planning.planner import engine_of, with_evidence
from cia_graph.synthetic.gaps import GAPS
from cia_graph.synthetic.region import generate_region

N_PAIRS = 2000
ONE_NUMBER = ", one number a road"


@cache
def true_network(name: str) -> Network:
    """A public network without its trips table, which few users have; or a generated one."""
    if name == "generated":
        return generate_region(1500, random_state=7)
    if name.endswith(ONE_NUMBER):
        network = true_network(name.removesuffix(ONE_NUMBER))
        (edge, back), label = opposite_edges(network), network.label.copy()
        label[edge] = label[back] = (label[edge] + label[back]) / 2
        return replace(network, label=label)
    network = read_network(name, target=None if name.endswith("paper") else "cost")
    return replace(network, trips=None)


@dataclass(frozen=True)
class Case:
    """A way of hiding a network's labels, and of fitting what is left."""

    network: str
    unknown: float
    gaps: str = "scattered"
    model: str = "default"
    method: str = "folds"
    n_folds: int | None = None

    def fitted(self, seed: int, store: Path) -> RoutePlanner:
        """The planner for one mask. It is kept in ``store``, since several tables share it."""
        file = store / f"{'_'.join(map(str, vars(self).values()))}_{seed}.cia"
        if not file.exists():
            truth = true_network(self.network)
            hidden = GAPS[self.gaps](truth, self.unknown, np.random.default_rng(seed))
            options: dict[str, Any] = {"method": self.method, "n_folds": self.n_folds}
            with warnings.catch_warnings(action="ignore"):
                planner = RoutePlanner(
                    model=self.model, random_state=seed, progress=False, **options
                )
                planner.fit(truth.hide(hidden)).save(file)
        return RoutePlanner.load(file)

    def judged(
        self, planner: RoutePlanner, seed: int, *, labelled_too: bool = False, **options: Any
    ) -> pd.DataFrame:
        """Random routes that have an unknown edge, with their ``true`` cost and ``covered``."""
        truth = true_network(self.network)
        pairs = np.random.default_rng([seed, 2]).choice(truth.node_ids, size=(N_PAIRS, 2))
        with warnings.catch_warnings(action="ignore"):
            routes = planner.routes(pairs, **options)
        ids = [edge for edges in routes["edges"] for edge in edges]
        offsets = np.cumsum([0, *map(len, routes["edges"])])
        paths = Paths(truth.edge_ids.get_indexer(ids), offsets, np.ones(N_PAIRS, dtype=bool))
        true = paths.sum(truth.label)
        covered = (routes["lower"] - 1e-9 <= true) & (true <= routes["upper"] + 1e-9)
        routes = routes.assign(true=true, covered=covered, width=routes["upper"] - routes["lower"])
        return routes[routes["unknown_edges"].fillna(-1) >= (0 if labelled_too else 1)]


def recalibrated(planner: RoutePlanner, method: str) -> RoutePlanner:
    """The same trained folds under another rule, to compare like with like."""
    evidence = engine_of(planner).evidence
    assert isinstance(evidence, LabelEvidence)
    fit = replace(evidence.fit, method=method)
    return with_evidence(planner, LabelEvidence(fit, calibrate(fit), None))
