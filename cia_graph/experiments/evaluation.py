"""The result of a comparison, and the tables that a paper takes from it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from html import escape
from typing import Any

import pandas as pd

from cia_graph.arguments import check_choice, check_count
from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS
from cia_graph.conformal.index_sets import Overlap
from cia_graph.errors import InputError
from cia_graph.experiments.reporting import latex_table
from cia_graph.models.predict import parts_in_words


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation:
    """Coverage and width of each method at each level. ``to_frame()`` gives the figures.

    Attributes:
        name: What the data is called.
        target: The label's name. Widths and ``rmse`` are in its units.
        counts: ``nodes`` and ``edges`` of a network, or ``rows`` and ``groups`` of a table.
        rmse: The model's error on held-out items, averaged over the repeats.
        overlap: How much the sets' held-out parts overlap, averaged over the repeats.
        settings: The options, the seed, the model's parts and the ``versions`` that repeat it.
    """

    name: str
    target: str
    counts: Mapping[str, int]
    rmse: float
    overlap: Overlap
    _results: pd.DataFrame = field(repr=False)
    settings: Mapping[str, Any] = field(default_factory=dict)
    _trials: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    _lengths: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    def to_frame(self) -> pd.DataFrame:
        """One row for each ``method`` and ``alpha``.

        ``coverage`` is the mean over trials of the share of sums inside their intervals. ``width``
        is upper minus lower, averaged over the finite intervals; it is NaN if there are none.
        ``infinite_share`` is the share of intervals that are unbounded, and so count as covering.
        ``coverage_sd`` and ``width_sd`` are standard deviations between the ``trials``.
        ``coverage_se`` and ``width_se`` are standard errors. The trials of one repeat share a model
        and its sets, so the repeats are the sample, and with a single one these are NaN.

        Examples:
            >>> from cia_graph import evaluate
            >>> from cia_graph.synthetic.region import generate_region
            >>> result = evaluate(generate_region(400), model="constant", alphas=0.1, trials=2)
            >>> result.to_frame()["method"].tolist()[:3]
            ['cia-scaled', 'cia-split', 'cia-cqr']
        """
        return self._results.copy()

    def trials(self) -> pd.DataFrame:
        """One row for each ``repeat``, ``trial``, ``method`` and ``alpha``.

        It has the figures of ``to_frame()`` for that trial alone, and how many ``sums`` it judged.

        Examples:
            >>> from cia_graph import evaluate
            >>> from cia_graph.synthetic.region import generate_region
            >>> result = evaluate(generate_region(400), model="constant", alphas=0.1, trials=2)
            >>> len(result.trials().query("method == 'cia-split'"))
            2
        """
        rows = self._trials[["repeat", "trial", "method", "alpha"]].assign(**_shares(self._trials))
        return rows.assign(sums=self._trials["sums"].astype(int))

    def paired(self, method: str, other: str) -> pd.DataFrame:
        """For each ``alpha``, one method's ``coverage`` and ``width`` less another's.

        The differences are taken trial by trial, so their standard errors ``coverage_se`` and
        ``width_se`` are usually far smaller than those of ``to_frame()``. Repeats are the sample.

        Raises:
            InputError: A method was not evaluated, or the two did not meet the same trials.

        Examples:
            >>> from cia_graph import evaluate
            >>> from cia_graph.synthetic.region import generate_region
            >>> result = evaluate(generate_region(400), model="constant", alphas=0.1, trials=2)
            >>> bool(result.paired("cia-split", "bonferroni-split")["width"].item() < 0)
            True
        """
        names, rows = tuple(self._results["method"].unique()), self.trials()
        check_choice("method", method, names)
        check_choice("other", other, names)
        which = self.settings["methods"]
        if (which[method] in AGGREGATE_METHODS) != (which[other] in AGGREGATE_METHODS):
            raise InputError(f"{method} and {other} met different trials, so they cannot be paired")
        rows = rows.set_index(["method", "alpha", "repeat", "trial"])[["coverage", "width"]]
        gaps = rows.xs(method) - rows.xs(other)
        repeats = gaps.groupby(["alpha", "repeat"], sort=False).mean().groupby("alpha", sort=False)
        found = pd.concat([repeats.mean(), repeats.sem().add_suffix("_se")], axis=1)
        return found[["coverage", "coverage_se", "width", "width_se"]].reset_index()

    def by_length(self, classes: int = 4) -> pd.DataFrame:
        """Each method's figures among sets of similar length, pooled over all trials.

        A set's length is its number of edges or rows, tested or not. The sets are cut into about so
        many equally large ``classes``, each from ``shortest`` to ``longest``.

        Examples:
            >>> from cia_graph import evaluate
            >>> from cia_graph.synthetic.region import generate_region
            >>> result = evaluate(generate_region(400), model="constant", alphas=0.1, trials=2)
            >>> len(result.by_length(2).query("method == 'cia-split'"))
            2
        """
        check_count("classes", classes)
        counts = self._lengths.groupby("length")["sums"].sum()
        class_of = ((counts.cumsum() - counts / 2) * classes // counts.sum()).astype(int)
        lengths = counts.index.to_series().groupby(class_of)
        ends = {"shortest": lengths.transform("min"), "longest": lengths.transform("max")}
        rows = self._lengths.join(pd.DataFrame(ends), on="length").drop(columns="length")
        keys = ["method", "alpha", *ends]
        rows["method"] = pd.Categorical(rows["method"], rows["method"].unique())
        repeats = rows.groupby([*keys, "repeat"], observed=True).sum()
        totals = repeats.groupby(keys, observed=True).sum()
        errors = _shares(repeats)["coverage"].groupby(keys, observed=True).sem()
        found = pd.DataFrame(_shares(totals)).assign(sums=totals["sums"].astype(int))
        found.insert(1, "coverage_se", errors)
        return found.reset_index().astype({"method": str})

    def to_latex(self) -> str:
        """Coverage and width with their standard errors, as a table for the package booktabs.

        The notes and the settings stand above it, as comments.

        Examples:
            >>> from cia_graph import evaluate
            >>> from cia_graph.synthetic.region import generate_region
            >>> result = evaluate(generate_region(400), model="constant", alphas=0.1, trials=2)
            >>> result.to_latex().splitlines()[-1]
            '\\\\end{tabular}'
        """
        return latex_table(self._results, ["coverage", "width"], self.notes, self.settings)

    def to_dict(self) -> dict[str, Any]:
        """All but the single trials, as JSON-ready values.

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
            "settings": dict(self.settings),
            "results": results.to_dict("records"),
        }

    @property
    def notes(self) -> list[str]:
        """The data, the model's error and any warning about the figures, in sentences."""
        counts = ", ".join(f"{count:,} {what}" for what, count in self.counts.items())
        notes = [f"{self.name}: {counts}; the held-out RMSE of {self.target} is {self.rmse:.4g}."]
        if isinstance(model := self.settings.get("model"), Mapping):
            notes.append(parts_in_words(model))
        if self.overlap.delta:
            notes.append(
                f"The sets overlap: Theorem 5.2's delta is {self.overlap.delta:.2g},"
                f" and the mean Jaccard index is {self.overlap.jaccard:.2g}."
            )
        if self._results["infinite_share"].any():
            notes.append("Unbounded intervals count as covering, and are left out of the width.")
        return notes

    def __repr__(self) -> str:
        shown = self._results
        if self.settings.get("repeats") == 1:
            shown = shown.drop(columns=["coverage_se", "width_se"])
        return "\n".join([shown.to_string(index=False, float_format=_figure), *self.notes])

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


def summarised(trials: pd.DataFrame) -> pd.DataFrame:
    """One row for each method and level, from the totals of each trial."""
    shares = trials.assign(**_shares(trials), finite=1 - trials["infinite"] / trials["sums"])
    # A trial counts towards the mean width by the share of its intervals that are finite.
    shares["weighted"] = shares["total_width"] / shares["sums"]

    def means(*keys: str) -> pd.DataFrame:
        columns = ["coverage", "infinite_share", "weighted", "finite"]
        found = shares.groupby(["method", "alpha", *keys], sort=False)[columns].mean()
        return found.assign(width=found["weighted"] / found["finite"])

    each, overall = shares.groupby(["method", "alpha"], sort=False), means()
    errors = means("repeat").groupby(["method", "alpha"], sort=False).sem()
    columns = {
        "coverage": overall["coverage"],
        "coverage_sd": each["coverage"].std(ddof=0),
        "width": overall["width"],
        "width_sd": each["width"].std(ddof=0),
        "infinite_share": overall["infinite_share"],
        "trials": each.size(),
        "coverage_se": errors["coverage"],
        "width_se": errors["width"],
    }
    return pd.DataFrame(columns).reset_index()


def _shares(totals: pd.DataFrame) -> dict[str, pd.Series]:
    return {
        "coverage": totals["covered"] / totals["sums"],
        "width": totals["total_width"] / (totals["sums"] - totals["infinite"]),
        "infinite_share": totals["infinite"] / totals["sums"],
    }
