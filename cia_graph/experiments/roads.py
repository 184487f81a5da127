"""Luo and Zhou's road protocol: the sets are cheapest paths between random pairs of nodes."""

from dataclasses import astuple
from typing import Any

import numpy as np
from scipy import sparse

from cia_graph.arrays import Floats, Mask
from cia_graph.conformal.model_output import working_unit
from cia_graph.conformal.predictions import Predictions
from cia_graph.errors import InputError
from cia_graph.models.predict import check_model, predict_edges
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.network.routing import Router

# Pairs with no route, or too short a one, are drawn again, in at most this many rounds.
MOST_ROUNDS = 50


class RoadProblem:
    """A network, a model of its edges, and ``n_paths`` paths of ``least_edges`` edges or more."""

    held_out_share = 0.4

    def __init__(
        self, network: Network, *, model: Any, device: str, n_paths: int, least_edges: int = 1
    ) -> None:
        check_model(model)
        usable = np.ones(network.n_edges, bool) if network.usable is None else network.usable
        if not (network.known & usable).any():
            raise InputError(f"{network.name} has no labelled edge to compare intervals with")
        # No route takes the other edges, so they are neither held out nor scored.
        self.magnitude = working_unit(network.label[usable])
        self.label = np.where(usable, network.label / self.magnitude, np.nan)
        self._ends = np.union1d(network.tail[usable], network.head[usable])
        self.unit = np.arange(network.n_edges) if network.group is None else network.group
        self._network = network
        self._model = model
        self._device = device
        self._n_paths = n_paths
        self._least_edges = least_edges

    def predict(self, hidden: Mask, seed: int) -> Predictions:
        """Predictions from a model that never sees the labels of ``hidden``."""
        visible = self._network.hide(hidden)
        found = predict_edges(visible, model=self._model, random_state=seed, device=self._device)
        return Predictions(*(values / self.magnitude for values in astuple(found)))

    def sets(self, hidden: Mask, centre: Floats, seed: int) -> sparse.csr_array:
        """Paths routed on the labels that the model saw, and on its predictions elsewhere."""
        network = self._network
        router = Router(network, np.where(np.isnan(self.label) | hidden, centre, self.label))
        rng = np.random.default_rng(seed)
        paths = Paths.from_lists([])
        for _ in range(MOST_ROUNDS):
            sources, targets = rng.choice(self._ends, size=(2, self._n_paths))
            drawn = router.shortest_paths(sources, targets)
            paths = Paths.concatenate([paths, drawn.take(drawn.lengths >= self._least_edges)])
            if len(paths) >= self._n_paths:
                return paths.take(np.arange(self._n_paths)).matrix(network.n_edges)
        raise InputError(
            f"in {network.name}, only {len(paths):,} of {MOST_ROUNDS * self._n_paths:,} random"
            f" pairs of nodes are joined by a route of {self._least_edges} or more edges"
        )
