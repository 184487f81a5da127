"""Luo and Zhou's road protocol: the sets are cheapest paths between random pairs of nodes."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cia_graph.arguments import check_count
from cia_graph.arrays import Floats, Mask
from cia_graph.conformal.methods import METHODS
from cia_graph.conformal.predictions import Predictions, working_unit
from cia_graph.errors import InputError
from cia_graph.experiments.comparison import PAPER_ALPHAS, TrialPlan, compare
from cia_graph.experiments.evaluation import Evaluation
from cia_graph.experiments.methods import Methods
from cia_graph.experiments.sets import sets_of
from cia_graph.models.predict import Aids, Modelling, check_model, model_parts
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.network.routing import Router

# Pairs with no route, or too short a one, are drawn again, in at most this many rounds.
MOST_ROUNDS = 50


class RoadProblem:
    """A network, a model of its edges, and ``n_paths`` paths of ``least_edges`` edges or more.

    A user's ``sets`` take the place of those paths.
    """

    held_out_share = 0.4

    def __init__(
        self,
        network: Network,
        modelling: Modelling,
        *,
        n_paths: int,
        least_edges: int = 1,
        sets: Any = None,
    ) -> None:
        check_model(modelling.model)
        usable = np.ones(network.n_edges, bool) if network.usable is None else network.usable
        if not (network.known & usable).any():
            raise InputError(f"{network.name} has no labelled edge to compare intervals with")
        # No route takes the other edges, so they are neither held out nor scored.
        self.magnitude = working_unit(network.label[usable])
        self.label = np.where(usable, network.label / self.magnitude, np.nan)
        self._ends = np.union1d(network.tail[usable], network.head[usable])
        self.unit = np.arange(network.n_edges) if network.group is None else network.group
        self._network = network
        self._modelling = modelling
        self._n_paths = n_paths
        self._least_edges = least_edges
        self._sets = sets if sets is None or callable(sets) else sets_of(network, sets)

    def predict(self, hidden: Mask, seed: int) -> Predictions:
        """Predictions from a model that never sees the labels of ``hidden``."""
        found = self._modelling.predict(self._network.hide(hidden), seed)
        return Predictions(*(values / self.magnitude for values in astuple(found)))

    def sets(self, hidden: Mask, centre: Floats, seed: int) -> sparse.csr_array:
        """Paths routed on the labels that the model saw, and on its predictions elsewhere."""
        network, rng = self._network, np.random.default_rng(seed)
        costs = np.where(np.isnan(self.label) | hidden, centre, self.label)
        if callable(self._sets):
            return self._sampled(replace(network.hide(hidden), label=costs * self.magnitude), rng)
        if self._sets is not None:
            return self._sets
        router, paths = Router(network, costs), Paths.from_lists([])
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

    def _sampled(self, predicted: Network, rng: np.random.Generator) -> sparse.csr_array:
        try:
            sets = self._sets(predicted, rng)
            sets = list(sets) if isinstance(sets, Iterator) else sets
        except Exception as error:
            raise InputError(
                f"sets(network, rng) raised {type(error).__name__}: {error}"
            ) from error
        return sets_of(self._network, sets)


def evaluate(
    network: Network,
    *,
    model: Any = "default",
    alphas: float | Sequence[float] = PAPER_ALPHAS,
    methods: Methods = tuple(METHODS),
    sets: Any = None,
    paths: int = 2000,
    least_edges: int = 1,
    trials: int = 100,
    repeats: int = 1,
    random_state: int = 0,
    trend: bool = True,
    kriging: bool = True,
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
            may be named too: they train ten more models a repeat, for five trials. A method of
            your own is a function ``mine(trial, alpha)``, as ``Trial`` describes. It goes by its
            ``__name__``, or by its key if the methods are in a dict.
        sets: In place of random routes: paths, as lists of node ids; lists of edges, each a pair of
            node ids; a DataFrame or a dict with ``nodes``, or ids under ``edges``; or a sparse
            matrix. A function ``sample(network, rng)`` may give them anew for each repeat. In its
            network, predictions stand in for the held-out labels.
        paths: The number of routes.
        least_edges: Routes with fewer edges are drawn again. Longer routes overlap more.
        trials: How often the held-out edges are halved, for each model.
        repeats: How often edges are held out and the model is trained.
        random_state: The seed.
        trend: Whether a graph network learns only what a linear trend leaves.
        kriging: Whether the default model blends its graph network with kriging.
        device: Where torch trains.
        n_jobs: The number of joblib workers. It does not change the result.
        progress: Whether to show a progress bar.

    Raises:
        InputError: An option is wrong, the network has too few labels or routes, or a method of
            yours fails or gives what is no interval.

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
    aids = Aids(trend, kriging)
    modelling = Modelling(model, device, aids)
    problem = RoadProblem(network, modelling, n_paths=paths, least_edges=least_edges, sets=sets)
    drawn = {"paths": int(paths), "least_edges": int(least_edges)}
    parts = model_parts(network, model, aids)
    if not isinstance(model, str | pd.DataFrame):
        parts["repr"] = repr(model)
    settings = {"model": parts, "trend": bool(trend), "kriging": bool(kriging), "device": device}
    given = {"sets": getattr(sets, "__name__", "a function") if callable(sets) else "as given"}
    return compare(
        problem,
        TrialPlan(alphas, methods, trials, repeats, random_state, n_jobs, progress),
        settings=settings | (drawn if sets is None else given),
        name=network.name,
        target=network.target,
        counts={"nodes": network.n_nodes, "edges": network.n_edges},
    )
