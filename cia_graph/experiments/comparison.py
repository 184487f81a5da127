"""Run every repeat of a comparison through joblib, and gather the figures."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cia_graph.arguments import check_count, check_jobs
from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS
from cia_graph.conformal.index_sets import Overlap
from cia_graph.conformal.methods import METHODS
from cia_graph.conformal.rank import exact_alpha
from cia_graph.errors import InputError
from cia_graph.experiments.evaluation import Evaluation, summarised
from cia_graph.experiments.methods import Method, Methods, named_methods
from cia_graph.experiments.reporting import versions
from cia_graph.experiments.trials import Problem, Rotation, run_repeat, tabulated
from cia_graph.jobs import job, run_jobs

PAPER_ALPHAS = tuple(percent / 100 for percent in range(1, 11))


class TrialPlan(NamedTuple):
    """The options that ``evaluate`` and ``evaluate_groups`` share."""

    alphas: float | Sequence[float]
    methods: Methods
    trials: int
    repeats: int
    random_state: int
    n_jobs: int | None
    progress: bool


def compare(
    problem: Problem,
    plan: TrialPlan,
    *,
    name: str,
    target: str,
    counts: Mapping[str, int],
    settings: Mapping[str, Any],
) -> Evaluation:
    """Compare methods on a problem. No figure depends on ``n_jobs`` or on the other methods."""
    alphas, methods, trials, repeats, random_state, n_jobs, progress = plan
    levels, named = _levels(alphas), named_methods(methods, (*METHODS, *AGGREGATE_METHODS))
    if not named:
        raise InputError("methods must name at least one method")
    check_count("trials", trials)
    check_count("repeats", repeats)
    check_count("random_state", random_state, least=0)
    check_jobs(n_jobs)
    rules = {
        key: method
        for key, method in named.items()
        if isinstance(method, str) and method not in METHODS
    }
    single = {key: method for key, method in named.items() if key not in rules}

    seeds = np.random.SeedSequence(random_state).spawn(repeats)
    rotations = [Rotation(problem, seed.spawn(1)[0]) for seed in seeds if rules]
    jobs = [
        job(run_repeat, problem, single, levels, trials, *repeat) for repeat in enumerate(seeds)
    ]
    jobs += [fit for rotation in rotations for fit in rotation.jobs()]
    done = iter(run_jobs(jobs, n_jobs, description="Training and calibrating", progress=progress))
    splits = [next(done) for _ in seeds]
    tallies = list(enumerate(repeat.tally for repeat in splits))
    tallies += enumerate(rotation.tally(done, rules, levels) for rotation in rotations)
    by_trial, by_length = (
        totals.assign(total_width=totals["total_width"] * problem.magnitude)
        for totals in tabulated(tallies, named, levels)
    )
    options = {
        "methods": {key: _described(method) for key, method in named.items()},
        "alphas": [*levels],
    }
    counted = {"trials": int(trials), "repeats": int(repeats), "random_state": int(random_state)}

    overlap = pd.DataFrame([repeat.overlap for repeat in splits]).mean()
    return Evaluation(
        name=name,
        target=target,
        counts=counts,
        rmse=float(np.mean([repeat.rmse for repeat in splits])) * problem.magnitude,
        overlap=Overlap(float(overlap["delta"]), float(overlap["jaccard"])),
        settings={**settings, **options, **counted, "versions": versions()},
        _results=summarised(by_trial),
        _trials=by_trial,
        _lengths=by_length,
    )


def _levels(alphas: float | Sequence[float]) -> tuple[float, ...]:
    given = list(alphas) if np.iterable(alphas) else [alphas]
    if not given or not all(isinstance(alpha, Real) for alpha in given):
        raise InputError(f"alphas must be one or more numbers, not {alphas!r}")
    return tuple(dict.fromkeys(float(exact_alpha(alpha)) for alpha in given))


def _described(method: Method) -> str:
    """One of our names, or where a function was defined."""
    if isinstance(method, str):
        return method
    function = getattr(method, "func", method)
    return f"{function.__module__}.{getattr(function, '__qualname__', type(function).__name__)}"
