"""What the aggregation rules do to sums, and how `groups` covers as more rows go unknown."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS
from cia_graph.errors import CoverageWarning
from cia_graph.experiments.roads import evaluate
from cia_graph.experiments.tables import evaluate_groups
from cia_graph.groups.intervals import group_intervals
from cia_graph.io.read import read_network
from scripts.manual.reporting import DOCS, standard_error, write_table
from scripts.reproductions.group_data import COLUMNS, grouped

SHARES = (0.05, 0.2, 0.5, 0.8, 0.9)
SIZES = (0, 15, 59, 1000)
LOTTERY_METHODS = ("cia-scaled", "cv+", "eu-mod-cross", "multi-split")


def hidden(data: dict[str, Any], share: float, mask: int, **options: Any) -> pd.DataFrame:
    """Blank a random share of the labels, and judge the groups that have unknown rows."""
    table, target = data["table"], data["target"]
    unknown = np.random.default_rng([mask, round(100 * share)]).random(len(table)) < share
    blanked = table.assign(**{target: table[target].mask(unknown)})
    result = group_intervals(**data | {"table": blanked}, **options)
    truth = table.groupby(data["by"], dropna=False)[target].sum().rename("truth").reset_index()
    found = result.to_frame().merge(truth, on=data["by"]).query("unknown_rows > 0")
    return found.assign(
        covered=found["truth"].between(found["lower"], found["upper"]),
        width=found["upper"] - found["lower"],
        grounds=f"`{result.guarantee.method}`, {result.guarantee.basis}",
    )


def by_share(masks: int, model: str) -> Iterator[list[str]]:
    for name in COLUMNS:
        data = grouped(name)
        for share in SHARES:
            runs = [hidden(data, share, k, model=model, random_state=k) for k in range(masks)]
            coverage = np.array([run["covered"].mean() for run in runs])
            yield [
                name,
                f"{share:.0%}",
                pd.Series([run["grounds"].iloc[0] for run in runs]).mode()[0],
                f"{coverage.mean():.3f} ± {standard_error(coverage):.3f}",
                f"{np.mean([run['width'].mean() for run in runs]):.2f}",
            ]


def by_size(masks: int) -> Iterator[list[str]]:
    data = grouped("communities") | {"by": ["state"]}
    for model in ("constant", Ridge(alpha=5)):
        for share in (0.25, 0.6):
            runs = [hidden(data, share, k, model=model, random_state=k) for k in range(masks)]
            by_run = [run.groupby(pd.cut(run["rows"], SIZES))["covered"].mean() for run in runs]
            coverage = pd.concat(by_run, axis=1)
            means, errors = coverage.mean(axis=1), coverage.sem(axis=1)
            cells = [f"{mean:.3f} ± {error:.3f}" for mean, error in zip(means, errors, strict=True)]
            yield ["constant" if model == "constant" else "ridge", f"{share:.0%}", *cells]


def lottery(seeds: int) -> Iterator[list[str]]:
    data = grouped("communities")
    for method in LOTTERY_METHODS:
        options = {"model": Ridge(alpha=5), "method": method}
        runs = [hidden(data, 0.15, 0, random_state=seed, **options) for seed in range(seeds)]
        width, covered, upper = (
            np.array([run[measure] for run in runs]) for measure in ("width", "covered", "upper")
        )
        yield [
            f"`{method}`",
            f"{covered.mean():.3f} ({covered.mean(axis=1).std(ddof=1):.3f})",
            f"{width.mean():.2f} ({width.mean(axis=1).std(ddof=1):.2f})",
            f"{upper.std(axis=0, ddof=1).mean():.3f}",
        ]


def rules(repeats: int) -> Iterator[list[str]]:
    methods = ("cia-scaled", *AGGREGATE_METHODS)
    options: dict[str, Any] = {"alphas": 0.1, "methods": methods, "repeats": repeats}
    results = [
        evaluate(read_network("anaheim-paper"), model="constant", **options),
        evaluate_groups(**grouped("communities"), model=Ridge(alpha=5), **options),
    ]
    frames = [result.to_frame().set_index("method") for result in results]
    for method in methods:
        cells = [
            (
                f"{row['coverage']:.3f} ({row['coverage_sd']:.3f})",
                f"{row['width']:.2f} ({row['width_sd']:.2f})",
            )
            for row in (frame.loc[method] for frame in frames)
        ]
        yield [f"`{method}`", *cells[0], *cells[1]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--masks", type=int, default=6, help="draws of the unknown rows")
    parser.add_argument("--model", default="trees", help="the model for the unknown shares")
    parser.add_argument("--seeds", type=int, default=10, help="seeds on one table")
    parser.add_argument("--repeats", type=int, default=4, help="repeats for the rules")
    parser.add_argument(
        "--only", choices=("rules", "lottery", "sizes", "unknown"), help="just one table"
    )
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", CoverageWarning)

    if options.only in (None, "rules"):
        write_table(
            "sums-rules",
            ["Method", "Anaheim: coverage", "Width", "Communities: coverage", "Width"],
            rules(options.repeats),
            f"α = 0.1 and {options.repeats} repeats, with the constant model on Anaheim and"
            " ridge on communities. In brackets, the standard deviation between trials.",
            options.docs,
        )
    if options.only in (None, "lottery"):
        write_table(
            "sums-lottery",
            ["Method", "Coverage", "Mean width", "Standard deviation of a group's upper end"],
            lottery(options.seeds),
            f"Communities with one fixed 15% of labels blank, ridge, α = 0.1 and"
            f" {options.seeds} seeds. In brackets, the standard deviation between seeds.",
            options.docs,
        )
    if options.only in (None, "sizes"):
        write_table(
            "sums-sizes",
            ["Model", "Unknown rows", "Up to 15 rows", "16 to 59", "60 to 278"],
            by_size(5 * options.masks),
            f"Coverage at α = 0.1 over {5 * options.masks} random masks, ± its standard error.",
            options.docs,
        )
    if options.only in (None, "unknown"):
        write_table(
            "sums-unknown",
            ["Table", "Unknown rows", "Method and basis", "Coverage", "Mean width"],
            by_share(options.masks, options.model),
            f"α = 0.1 and the `{options.model}` model. Means over {options.masks} random masks,"
            " ± their standard error.",
            options.docs,
        )


if __name__ == "__main__":
    main()
