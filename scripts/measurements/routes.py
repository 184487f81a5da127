"""Measure the planner's coverage as a user meets it: one mask of unknown edges, fitted once."""

import argparse
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from cia_graph import RoutePlanner
from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS
from scripts.manual.reporting import DOCS, write_table
from scripts.measurements.masked_networks import N_PAIRS, ONE_NUMBER, Case, recalibrated

SCATTERED = [
    Case(name, unknown)
    for name in ("anaheim", "chicago-sketch", "chengdu")
    for unknown in (0.05, 0.2, 0.5, 0.8, 0.9)
]
REGIONAL = Case("chicago-regional", 0.5)
SHAPED = [
    Case("chengdu", 0.5, "probes"),
    Case("chengdu", 0.8, "probes"),
    Case("chengdu", 0.7, "buses"),
    Case("chengdu", 0.3, "stretches"),
    Case("chengdu", 0.3, "districts"),
    Case("chengdu", 0.5, "one side"),
    Case("chengdu", 0.6, "minor roads"),
    Case("chengdu" + ONE_NUMBER, 0.5, "roads"),
    Case("chicago-sketch", 0.5, "probes"),
    Case("chicago-sketch", 0.3, "districts"),
]
# Coverage varies most between masks on a small network.
MASKS_FACTOR = {"anaheim": 3, "anaheim-paper": 2}
LENGTHS = {"1–10 links": (1, 10), "Over 30": (31, np.inf)}
CHANCES = ("0.1", "0.5", "0.9")
CONFIDENCES = (0.5, 0.9)
# A route is as good as exact if its interval is narrower than this share of its cost.
EXACT = 1e-4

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

        seeds = range(max(round(self.masks * MASKS_FACTOR.get(case.network, 1)), 2))
        return pd.DataFrame(Parallel(self.jobs)(map(delayed(one_mask), seeds)))

    def write(self, name: str, header: list[str], rows: list[list[str]], note: str) -> None:
        write_table(f"routes-{name}", header, rows, note, self.docs)


def basics(case: Case, planner: RoutePlanner, seed: int) -> dict[str, float]:
    both, upper = case.judged(planner, seed), case.judged(planner, seed, side="upper")
    inexact = both["width"] > EXACT * both["estimate"].abs()
    figures = {"both": both["covered"].mean(), "width": both["width"].mean()}
    figures |= {"inexact": both["covered"][inexact].mean(), "exact": 1 - inexact.mean()}
    figures |= {"upper": upper["covered"].mean(), "median width": both["width"].median()}
    for name, ends in LENGTHS.items():
        figures[name] = both["covered"][both["edges"].map(len).between(*ends)].mean()
    return figures | {"warned": float(bool(planner.guarantee().failed_assumptions))}


def in_depth(case: Case, planner: RoutePlanner, seed: int) -> dict[str, float]:
    figures = basics(case, planner, seed)
    # A route meets the deadline of chance p exactly when its true cost has a chance of p at most.
    true = case.judged(planner, seed, labelled_too=True)["true"]
    routes = case.judged(planner, seed, deadline=true.reindex(range(N_PAIRS), fill_value=0))
    chances = routes["probability_within"][routes["width"] > EXACT * routes["estimate"]]
    figures |= {chance: (chances <= float(chance)).sum() for chance in CHANCES} | {
        "n": len(chances)
    }
    for confidence in CONFIDENCES:
        strict = case.judged(planner, seed, confidence=confidence)
        figures[f"reached {confidence}"] = float(strict["covered"].mean() >= 0.9)
        figures[f"wider {confidence}"] = strict["width"].median() / figures["median width"]
    for objective in ("cheapest", "reliable"):
        routes = case.judged(planner, seed, labelled_too=True, side="upper", objective=objective)
        figures[objective] = routes["covered"][routes["unknown_edges"] > 0].mean()
        figures[f"{objective} bound"] = routes["upper"].mean()
        figures[f"{objective} cost"] = routes["true"].mean()
    return figures


def spread(coverage: pd.Series) -> str:
    return f"{coverage.mean():.3f} ± {coverage.std():.3f}"


def size(width: pd.Series) -> str:
    unbounded = np.isinf(width)
    if unbounded.all():
        return "unbounded"
    typical = np.format_float_positional(width[~unbounded].mean(), 3, fractional=False, trim="-")
    return typical + (f" (unbounded on {unbounded.sum()})" if unbounded.any() else "")


COVERAGE = ["Masks", "Two-sided", "Exact routes", "Without them", "Width", "Upper bound"]


def coverage(f: pd.DataFrame) -> list[str]:
    exact = [f"{f['exact'].mean():.0%}", f"{f['inexact'].mean():.3f}"]
    return [str(len(f)), spread(f["both"]), *exact, size(f["width"]), f"{f['upper'].mean():.3f}"]


def scattered_gaps(study: Study) -> None:
    found = [([c.network, f"{c.unknown:.0%}"], study.run(c, in_depth)) for c in SCATTERED]

    def table(
        name: str,
        header: list[str],
        cells: Callable[[pd.DataFrame], list[str]],
        note: str,
        shares: tuple[str, ...] = (),
    ) -> None:
        rows = [[*key, *cells(f)] for key, f in found if not shares or key[1] in shares]
        study.write(name, ["Network", "Unknown", *header], rows, note)

    def detail(f: pd.DataFrame) -> list[str]:
        met = (f"{f[chance].sum() / f['n'].sum():.2f}" for chance in CHANCES)
        return [*(f"{f[name].mean():.3f}" for name in LENGTHS), *met]

    def strictness(f: pd.DataFrame) -> list[str]:
        reached = (f"{f[f'reached {confidence}'].mean():.0%}" for confidence in CONFIDENCES)
        return [f"{(f['both'] >= 0.9).mean():.0%}", *reached, size(f["wider 0.9"])]

    def choices(f: pd.DataFrame) -> list[str]:
        bound, cost = (f[f"reliable {name}"] - f[f"cheapest {name}"] for name in ("bound", "cost"))
        changes = (f"{change:+.3f}" for change in (bound.mean(), bound.max(), cost.mean()))
        return [f"{f['reliable'].mean():.3f}", f"{f['cheapest bound'].mean():.4g}", *changes]

    table(
        "coverage",
        COVERAGE,
        coverage,
        "Mean coverage at α = 0.1 ± its standard deviation between masks.",
    )
    table(
        "detail",
        [*LENGTHS, f"Chance {CHANCES[0]}", *CHANCES[1:]],
        detail,
        "Coverage of the shortest and longest routes; then how often routes that are not exact met"
        " the deadline to which `probability_within` gave each chance.",
    )
    table(
        "strict",
        ["Default", *map(str, CONFIDENCES), "Times as wide at 0.9"],
        strictness,
        "The share of masks on which 90% of routes were covered, for each `confidence`. Widths are"
        " medians over routes. An unbounded interval counts as covering.",
    )
    table(
        "reliable",
        ["Coverage", "Cheapest's bound", "Change in bound", "On the worst mask", "In true cost"],
        choices,
        "Mean upper bounds at α = 0.1 on `reliable` routes, against `cheapest` ones.",
        shares=("50%", "90%"),
    )


def shaped_gaps(study: Study) -> None:
    rows = []
    for case in SHAPED:
        f = study.run(case, basics)
        key = [case.network, case.gaps, f"{case.unknown:.0%}"]
        figures = [spread(f["both"]), size(f["width"]), f"{f['upper'].mean():.3f}"]
        rows.append([*key, *figures, f"{f['warned'].mean():.0%}"])
    header = ["Network", "Gaps", "Unknown", "Two-sided", "Width", "Upper bound", "Warned"]
    study.write("shapes", header, rows, f"At α = 0.1, over {len(f)} masks.")


def large_network(study: Study) -> None:
    row = [REGIONAL.network, f"{REGIONAL.unknown:.0%}", *coverage(study.run(REGIONAL, basics))]
    study.write("regional", ["Network", "Unknown", *COVERAGE], [row], "At α = 0.1.")


def splits_and_folds(study: Study) -> None:
    rows = []
    for unknown in (0.2, 0.5, 0.8):
        folds = Case("anaheim-paper", unknown, model="kriging")
        cases = {"split": replace(folds, method="split"), "4 folds": folds}
        if unknown != 0.5:
            cases |= {f"{n} folds": replace(folds, n_folds=n) for n in (2, 8)}
        for name, case in cases.items():
            f = study.run(case, basics)
            rows.append([f"{unknown:.0%}", name, spread(f["both"]), size(f["width"])])
    study.write(
        "folds",
        ["Unknown", "Method", "Two-sided", "Width"],
        rows,
        f"Log-volumes of anaheim-paper with the kriging model, at α = 0.1, over {len(f)} masks.",
    )


def aggregation_rules(study: Study) -> None:
    rules = ("folds", *AGGREGATE_METHODS)

    def each_rule(case: Case, planner: RoutePlanner, seed: int) -> dict[str, float]:
        figures: dict[str, float] = {}
        for rule in rules:
            routes = case.judged(recalibrated(planner, rule), seed)
            figures |= {rule: routes["covered"].mean(), f"{rule} width": routes["width"].mean()}
        return figures

    f = study.run(Case("anaheim-paper", 0.2, model="kriging"), each_rule)
    study.write(
        "rules",
        ["Method", "Two-sided", "Width"],
        [[f"`{rule}`", spread(f[rule]), size(f[f"{rule} width"])] for rule in rules],
        "Log-volumes of anaheim-paper, 20% unknown, with the same four kriging folds, at α = 0.1,"
        f" over {len(f)} masks.",
    )


def main() -> None:
    parts = (scattered_gaps, shaped_gaps, large_network, splits_and_folds, aggregation_rules)
    names = [part.__name__ for part in parts]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--masks", type=int, default=10, help="small networks get more")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--store", type=Path, help="a folder that keeps fits from run to run")
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        store = options.store or Path(scratch)
        store.mkdir(parents=True, exist_ok=True)
        for part in parts:
            if part.__name__ in options.only:
                part(Study(options.masks, options.jobs, store, options.docs))


if __name__ == "__main__":
    main()
