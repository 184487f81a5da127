"""Run every repeat of a comparison through joblib, and gather the figures."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from cia_graph.arguments import check_choice, check_count, check_jobs
from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS
from cia_graph.conformal.methods import METHODS
from cia_graph.conformal.overlap import Overlap
from cia_graph.conformal.rank import exact_alpha
from cia_graph.errors import InputError
from cia_graph.experiments.problem import Problem
from cia_graph.experiments.result import Evaluation
from cia_graph.experiments.rotation import Rotation
from cia_graph.experiments.tally import summarise
from cia_graph.experiments.trials import run_repeat
from cia_graph.jobs import job, run_jobs

PAPER_ALPHAS = tuple(percent / 100 for percent in range(1, 11))


def compare(
    problem: Problem,
    *,
    name: str,
    target: str,
    counts: Mapping[str, int],
    alphas: float | Sequence[float],
    methods: str | Sequence[str],
    trials: int,
    repeats: int,
    random_state: int,
    n_jobs: int | None,
    progress: bool,
) -> Evaluation:
    """Compare ``methods`` on ``problem``. No figure depends on ``n_jobs`` or on other methods."""
    levels, names = _levels(alphas), _names(methods)
    check_count("trials", trials)
    check_count("repeats", repeats)
    check_count("random_state", random_state, least=0)
    check_jobs(n_jobs)
    single = [method for method in names if method in METHODS]
    rules = [method for method in names if method not in METHODS]

    seeds = np.random.SeedSequence(random_state).spawn(repeats)
    rotations = [Rotation(problem, seed.spawn(1)[0]) for seed in seeds if rules]
    jobs = [job(run_repeat, problem, single, levels, trials, seed) for seed in seeds]
    jobs += [fit for rotation in rotations for fit in rotation.jobs()]
    done = iter(run_jobs(jobs, n_jobs, description="Training and calibrating", progress=progress))
    splits = [next(done) for _ in seeds]
    tallies = [repeat.tally for repeat in splits]
    tallies += [rotation.tally(done, rules, levels) for rotation in rotations]
    results = summarise(tallies, names, levels)
    results[["width", "width_sd"]] *= problem.magnitude

    overlap = pd.DataFrame([repeat.overlap for repeat in splits]).mean()
    return Evaluation(
        name=name,
        target=target,
        counts=counts,
        rmse=float(np.mean([repeat.rmse for repeat in splits])) * problem.magnitude,
        overlap=Overlap(float(overlap["delta"]), float(overlap["jaccard"])),
        _results=results,
    )


def _levels(alphas: float | Sequence[float]) -> tuple[float, ...]:
    given = list(alphas) if np.iterable(alphas) else [alphas]
    if not given or not all(isinstance(alpha, Real) for alpha in given):
        raise InputError(f"alphas must be one or more numbers, not {alphas!r}")
    return tuple(dict.fromkeys(float(exact_alpha(alpha)) for alpha in given))


def _names(methods: str | Sequence[str]) -> list[str]:
    names = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    if not names:
        raise InputError("methods must name at least one method")
    for method in names:
        check_choice("method", method, (*METHODS, *AGGREGATE_METHODS))
    return names
