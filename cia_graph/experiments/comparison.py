"""Run every repeat of a comparison through joblib, and gather the figures."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from html import escape
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arguments import check_choice, check_count, check_jobs
from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS
from cia_graph.conformal.index_sets import Overlap
from cia_graph.conformal.methods import METHODS
from cia_graph.conformal.rank import exact_alpha
from cia_graph.errors import InputError
from cia_graph.experiments.trials import Problem, Rotation, run_repeat, summarise
from cia_graph.jobs import job, run_jobs


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation:
    """Coverage and width of each method at each level. ``to_frame()`` gives the figures.

    Attributes:
        name: What the data is called.
        target: The label's name. Widths and ``rmse`` are in its units.
        counts: ``nodes`` and ``edges`` of a network, or ``rows`` and ``groups`` of a table.
        rmse: The model's error on held-out items, averaged over the repeats.
        overlap: How much the sets' held-out parts overlap, averaged over the repeats.
    """

    name: str
    target: str
    counts: Mapping[str, int]
    rmse: float
    overlap: Overlap
    _results: pd.DataFrame = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """One row for each ``method`` and ``alpha``.

        ``coverage`` is the mean over trials of the share of sums inside their intervals. ``width``
        is upper minus lower, averaged over the finite intervals; it is NaN if there are none.
        ``infinite_share`` is the share of intervals that are unbounded, and so count as covering.
        ``coverage_sd`` and ``width_sd`` are standard deviations between the ``trials``.

        Examples:
            >>> from cia_graph import evaluate
            >>> from cia_graph.synthetic.region import generate_region
            >>> result = evaluate(generate_region(400), model="constant", alphas=0.1, trials=2)
            >>> result.to_frame()["method"].tolist()[:3]
            ['cia-scaled', 'cia-split', 'cia-cqr']
        """
        return self._results.copy()

    def to_dict(self) -> dict[str, Any]:
        """Everything, as JSON-ready values.

        Examples:
            >>> from cia_graph import evaluate
            >>> from cia_graph.synthetic.region import generate_region
            >>> result = evaluate(generate_region(400), model="constant", alphas=0.1, trials=2)
            >>> result.to_dict()["edges"]
            400
        """
        results = self._results.astype(object).where(self._results.notna(), None)
        return {
            "name": self.name,
            "target": self.target,
            **self.counts,
            "rmse": self.rmse,
            "overlap": asdict(self.overlap),
            "results": results.to_dict("records"),
        }

    @property
    def notes(self) -> list[str]:
        """The data, the model's error and any warning about the figures, in sentences."""
        counts = ", ".join(f"{count:,} {what}" for what, count in self.counts.items())
        notes = [f"{self.name}: {counts}; the held-out RMSE of {self.target} is {self.rmse:.4g}."]
        if self.overlap.delta:
            notes.append(
                f"The sets overlap: Theorem 5.2's delta is {self.overlap.delta:.2g},"
                f" and the mean Jaccard index is {self.overlap.jaccard:.2g}."
            )
        if self._results["infinite_share"].any():
            notes.append("Unbounded intervals count as covering, and are left out of the width.")
        return notes

    def __repr__(self) -> str:
        return "\n".join([self._results.to_string(index=False, float_format=_figure), *self.notes])

    def _repr_html_(self) -> str:
        table = self._results.pivot(index="method", columns="alpha")
        table = table.loc[self._results["method"].unique()]
        parts = [
            table[[measure]].to_html(float_format=_figure, na_rep="", border=0)
            for measure in ("coverage", "width", "infinite_share")
            if measure != "infinite_share" or table[measure].any(axis=None)
        ]
        return f"<p>{escape(' '.join(self.notes))}</p>{''.join(parts)}"


def _figure(value: float) -> str:
    return f"{value:.3g}" if abs(value) < 100 else f"{value:,.0f}"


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
