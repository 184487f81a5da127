"""Luo and Zhou's road protocol: the sets are cheapest paths between random pairs of nodes."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
from scipy import sparse

from cia_graph.arguments import check_count
from cia_graph.arrays import Floats, Mask
from cia_graph.conformal.methods import METHODS
from cia_graph.conformal.predictions import Predictions, working_unit
from cia_graph.errors import InputError
from cia_graph.experiments.comparison import PAPER_ALPHAS, Evaluation, compare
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


def evaluate(
    network: Network,
    *,
    model: Any = "default",
    alphas: float | Sequence[float] = PAPER_ALPHAS,
    methods: str | Sequence[str] = tuple(METHODS),
    paths: int = 2000,
    least_edges: int = 1,
    trials: int = 100,
    repeats: int = 1,
    random_state: int = 0,
    device: str = "cpu",
    n_jobs: int | None = None,
    progress: bool = False,
) -> Evaluation:
    """Measure each method's coverage and width on routes, by Luo and Zhou's protocol.

    A model is trained on 60% of the labelled edges, and random pairs of nodes are routed on those
    labels and on its predictions. Each trial halves the other 40% into calibration and test edges,
    and asks for each route's sum over its test edges.

    Args:
        network: A network with labels. Its unknown edges carry routes, and are never scored.
            Edges that are not ``usable`` carry none.
        model: ``default``, ``gnn``, ``gcn``, ``sage``, ``gat``, ``kriging``, ``trees``,
            ``constant``, a scikit-learn regressor, a torch module, or a table of predictions made
            without the labels.
        alphas: The miscoverage levels. By default 0.01, 0.02 and so on to 0.1.
        methods: By default ``cia-scaled`` and the paper's ten. Aggregation rules such as ``cv+``
            may be named too: they train ten more models a repeat, for five trials.
        paths: The number of routes.
        least_edges: Routes with fewer edges are drawn again. Longer routes overlap more.
        trials: How often the held-out edges are halved, for each model.
        repeats: How often edges are held out and the model is trained.
        random_state: The seed.
        device: Where torch trains.
        n_jobs: The number of joblib workers. It does not change the result.
        progress: Whether to show a progress bar.

    Raises:
        InputError: An option is wrong, or the network has too few labels or routes.

    Examples:
        >>> from cia_graph.synthetic.region import generate_region
        >>> result = evaluate(generate_region(400), model="constant", alphas=0.1, trials=2)
        >>> widths = result.to_frame().set_index("method")["width"]
        >>> bool(widths["cia-split"] < widths["bonferroni-split"])
        True
    """
    if not isinstance(network, Network):
        raise InputError(
            f"evaluate needs a Network, not a {type(network).__name__}: see `read_network`,"
            " or `evaluate_groups` for a table"
        )
    check_count("paths", paths)
    check_count("least_edges", least_edges)
    return compare(
        RoadProblem(network, model=model, device=device, n_paths=paths, least_edges=least_edges),
        name=network.name,
        target=network.target,
        counts={"nodes": network.n_nodes, "edges": network.n_edges},
        alphas=alphas,
        methods=methods,
        trials=trials,
        repeats=repeats,
        random_state=random_state,
        n_jobs=n_jobs,
        progress=progress,
    )
