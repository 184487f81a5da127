"""Compare the methods on a network, over many random splits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from cia_graph.conformal.methods import METHODS
from cia_graph.conformal.overlap import Overlap
from cia_graph.experiments.result import Evaluation
from cia_graph.experiments.roads import RoadProblem
from cia_graph.experiments.tally import summarise
from cia_graph.experiments.trials import run_repeat
from cia_graph.network.network import Network
from cia_graph.progress import track

PAPER_ALPHAS = tuple(percent / 100 for percent in range(1, 11))


def evaluate(
    network: Network,
    *,
    model: Any = "default",
    alphas: Sequence[float] = PAPER_ALPHAS,
    methods: Sequence[str] = tuple(METHODS),
    paths: int = 2000,
    trials: int = 100,
    repeats: int = 1,
    random_state: int = 0,
    device: str = "cpu",
    n_jobs: int | None = None,
    progress: bool = False,
) -> Evaluation:
    """Run Luo and Zhou's road protocol."""
    problem = RoadProblem(network, model=model, device=device, n_paths=paths)
    jobs = (
        delayed(run_repeat)(problem, methods, tuple(alphas), trials, seed)
        for seed in np.random.SeedSequence(random_state).spawn(repeats)
    )
    running = Parallel(n_jobs, return_as="generator")(jobs)
    done = list(track(running, "Training and calibrating", total=repeats, show=progress))
    return Evaluation(
        name=network.name,
        target=network.target,
        counts={"nodes": network.n_nodes, "edges": network.n_edges},
        rmse=float(np.mean([repeat.rmse for repeat in done])),
        overlap=Overlap(
            float(np.mean([repeat.overlap.delta for repeat in done])),
            float(np.mean([repeat.overlap.jaccard for repeat in done])),
        ),
        _results=summarise([repeat.tally for repeat in done], methods, alphas),
    )
