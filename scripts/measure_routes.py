"""Measure the planner's coverage as a user meets it: one mask of unknown edges, fitted once.

The default model's tables take about an hour and a half of one core, and the others ten minutes.
"""

import argparse
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from masked_networks import Case, recalibrated
from reproduction import write_table

from cia_graph import RoutePlanner
from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS
from cia_graph.models.gaps.missingness import Missingness

DEFAULT_CASES = [
    Case(name, unknown)
    for name in ("anaheim", "chicago-sketch", "chengdu")
    for unknown in (0.05, 0.2, 0.5, 0.8, 0.9)
]
LENGTHS = {"1–10": (1, 10), "11–20": (11, 20), "21–30": (21, 30), "Over 30": (31, np.inf)}
CHANCES = (0.1, 0.3, 0.5, 0.7, 0.9, 0.95)

Measure = Callable[[Case, RoutePlanner, int], dict[str, float]]


@dataclass(frozen=True)
class Study:
    masks: int
    jobs: int
    store: Path
    docs: Path

    def run(self, case: Case, measure: Measure) -> pd.DataFrame:
        """One row of figures for each mask."""

        def one_mask(seed: int) -> dict[str, float]:
            return measure(case, case.fitted(seed, self.store), seed)

        return pd.DataFrame(Parallel(self.jobs)(map(delayed(one_mask), range(self.masks))))

    def write(self, name: str, header: list[str], rows: list[list[str]], note: str) -> None:
        note = f"{note} Means over {self.masks} masks."
        write_table(f"routes-{name}", header, rows, note, self.docs)


def basics(case: Case, planner: RoutePlanner, seed: int) -> dict[str, float]:
    both, upper = case.judged(planner, seed), case.judged(planner, seed, side="upper")
    figures = {"both": both["covered"].mean(), "width": both["width"].mean()}
    return figures | {"upper": upper["covered"].mean()}


def decisions(case: Case, planner: RoutePlanner, seed: int) -> dict[str, float]:
    figures = {}
    for objective in ("cheapest", "reliable"):
        routes = case.judged(planner, seed, exact_too=True, side="upper", objective=objective)
        figures[objective] = routes["covered"][routes["unknown_edges"] > 0].mean()
        figures[f"{objective} bound"] = routes["upper"].mean()
        figures[f"{objective} cost"] = routes["true"].mean()
    return figures


def in_depth(case: Case, planner: RoutePlanner, seed: int) -> dict[str, float]:
    both, strict = case.judged(planner, seed), case.judged(planner, seed, confidence=0.9)
    figures = {"both": both["covered"].mean(), "width": both["width"].mean()}
    figures |= {"strict": strict["covered"].mean(), "strict width": strict["width"].median()}
    figures["median width"] = both["width"].median()
    for name, ends in LENGTHS.items():
        figures[name] = both["covered"][both["edges"].map(len).between(*ends)].mean()
    # A deadline has the stated chance exactly when it is the upper bound at that level.
    for chance in CHANCES:
        upper = case.judged(planner, seed, side="upper", alpha=round(1 - chance, 2))
        figures[str(chance)] = upper["covered"].mean()
    return figures


def spread(coverage: pd.Series) -> str:
    return f"{coverage.mean():.3f} ± {coverage.std():.3f}"


def size(width: pd.Series) -> str:
    unbounded = np.isinf(width)
    if unbounded.all():
        return "unbounded"
    typical = np.format_float_positional(width[~unbounded].mean(), 3, fractional=False, trim="-")
    return typical + (f" (unbounded on {unbounded.sum()})" if unbounded.any() else "")


def default_model(study: Study) -> None:
    found = [([c.network, f"{c.unknown:.0%}"], study.run(c, in_depth)) for c in DEFAULT_CASES]
    start = ["Network", "Unknown"]
    study.write(
        "coverage",
        [*start, "Two-sided", "Width", "Upper bound"],
        [[*key, spread(f["both"]), size(f["width"]), spread(f["0.9"])] for key, f in found],
        "Coverage at α = 0.1 ± its standard deviation between masks.",
    )
    study.write(
        "length",
        [*start, *LENGTHS],
        [
            [*key, *(f"{f[name].mean():.3f}".replace("nan", "") for name in LENGTHS)]
            for key, f in found
        ],
        "Two-sided coverage at α = 0.1, by the route's number of edges.",
    )
    study.write(
        "chance",
        [*start, *map(str, CHANCES)],
        [[*key, *(f"{f[str(chance)].mean():.3f}" for chance in CHANCES)] for key, f in found],
        "How often routes met the deadline to which `probability_within` gave each chance.",
    )
    study.write(
        "strict",
        [*start, "Masks that reach 90%, by default", "With `confidence=0.9`", "Times as wide"],
        [
            [
                *key,
                *(f"{(f[name] >= 0.9).mean():.0%}" for name in ("both", "strict")),
                size(f["strict width"] / f["median width"]),
            ]
            for key, f in found
        ],
        "Widths are medians over routes. An unbounded interval counts as covering.",
    )


def reliable_routes(study: Study) -> None:
    rows = []
    for case in DEFAULT_CASES:
        f = study.run(case, decisions).mean()
        changes = (f[f"reliable {name}"] - f[f"cheapest {name}"] for name in ("bound", "cost"))
        figures = [
            f"{f['reliable']:.3f}",
            f"{f['cheapest bound']:.4g}",
            *(f"{c:+.3f}" for c in changes),
        ]
        rows.append([case.network, f"{case.unknown:.0%}", *figures])
    study.write(
        "reliable",
        ["Network", "Unknown", "Coverage", "Cheapest's bound", "Change in bound", "In true cost"],
        rows,
        "Upper bounds at α = 0.1 on `reliable` routes, against `cheapest` ones.",
    )


def splits_and_folds(study: Study) -> None:
    rows = []
    for unknown in (0.05, 0.2, 0.5, 0.8, 0.9):
        folds = Case("anaheim-paper", unknown, "kriging")
        cases = {"split": replace(folds, method="split"), "4 folds": folds}
        if unknown in (0.2, 0.8):
            cases |= {f"{n} folds": replace(folds, n_folds=n) for n in (2, 8)}
        for name, case in cases.items():
            f = study.run(case, basics)
            rows.append(
                [f"{unknown:.0%}", name, spread(f["both"]), size(f["width"]), spread(f["upper"])]
            )
    study.write(
        "folds",
        ["Unknown", "Method", "Two-sided", "Width", "Upper bound"],
        rows,
        "Log-volumes of anaheim-paper with the kriging model, at α = 0.1.",
    )


def aggregation_rules(study: Study) -> None:
    def each_rule(case: Case, planner: RoutePlanner, seed: int) -> dict[str, float]:
        figures: dict[str, float] = {}
        for rule in ("folds", *AGGREGATE_METHODS):
            routes = case.judged(recalibrated(planner, method=rule), seed)
            figures |= {rule: routes["covered"].mean(), f"{rule} width": routes["width"].mean()}
        return figures

    f = study.run(Case("anaheim-paper", 0.2, "kriging"), each_rule)
    study.write(
        "rules",
        ["Method", "Two-sided", "Width"],
        [
            [f"`{rule}`", spread(f[rule]), size(f[f"{rule} width"])]
            for rule in ("folds", *AGGREGATE_METHODS)
        ],
        "Log-volumes of anaheim-paper, 20% unknown, with the same four kriging folds, at α = 0.1.",
    )


def labels_on_main_roads(study: Study) -> None:
    def both_ways(case: Case, planner: RoutePlanner, seed: int) -> dict[str, float]:
        plain = recalibrated(planner, odds=Missingness.at_random(planner.network).odds)
        figures = {"warned": float(bool(planner.guarantee().failed_assumptions))}
        figures |= {f"plain {name}": value for name, value in basics(case, plain, seed).items()}
        return figures | basics(case, planner, seed)

    rows = []
    for name in ("anaheim-paper", "chicago-paper"):
        f = study.run(Case(name, 0.5, "kriging", on_main_roads=True), both_ways)
        coverages = (spread(f[key]) for key in ("plain both", "both", "plain upper", "upper"))
        rows.append([name, f"{f['warned'].mean():.0%}", *coverages])
    study.write(
        "main-roads",
        [
            "Network",
            "Warned",
            "Two-sided, unweighted",
            "Reweighted",
            "Upper, unweighted",
            "Reweighted",
        ],
        rows,
        "Half of the labels are hidden: 88% at the lowest capacity, falling to 12% at the highest."
        " Kriging model, α = 0.1.",
    )


def main() -> None:
    parts = (
        default_model,
        reliable_routes,
        splits_and_folds,
        aggregation_rules,
        labels_on_main_roads,
    )
    names = [part.__name__ for part in parts]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--masks", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--store", type=Path, help="a folder that keeps fits from run to run")
    parser.add_argument("--docs", type=Path, default=Path(__file__).parents[1] / "docs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        store = options.store or Path(scratch)
        store.mkdir(parents=True, exist_ok=True)
        for part in parts:
            if part.__name__ in options.only:
                part(Study(options.masks, options.jobs, store, options.docs))


if __name__ == "__main__":
    main()
