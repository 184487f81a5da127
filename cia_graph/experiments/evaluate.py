"""Compare the methods on a network, over many random splits."""

from collections.abc import Sequence
from typing import Any

from cia_graph.arguments import check_count
from cia_graph.conformal.methods import METHODS
from cia_graph.errors import InputError
from cia_graph.experiments.compare import PAPER_ALPHAS, compare
from cia_graph.experiments.result import Evaluation
from cia_graph.experiments.roads import RoadProblem
from cia_graph.network.network import Network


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
        model: ``default``, ``gnn``, ``kriging``, ``trees``, ``constant``, a scikit-learn
            regressor, a torch module, or a table of predictions made without the labels.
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
