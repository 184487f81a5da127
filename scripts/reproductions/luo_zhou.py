"""Luo and Zhou's tables 1 to 3 and figures 2 to 5, on two networks and two tables.

In the tables, labels are divided by their mean. Bike is grouped by holiday, temp and atemp, as in
their code, and lacks the two columns that add up to its label. Communities is grouped by state and
county, which gives fewer groups than their 350.
"""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from cia_graph.conformal.methods import METHODS
from cia_graph.experiments.evaluation import Evaluation
from cia_graph.experiments.roads import evaluate
from cia_graph.experiments.tables import evaluate_groups
from cia_graph.io.read import read_network
from cia_graph.plotting.comparison import plot_comparison, plot_overlap
from scripts.manual.reporting import DOCS, save_figure, write_table
from scripts.reproductions.group_data import COLUMNS, grouped

ROADS = ("anaheim-paper", "chicago-paper")
MAIN_TEXT = ("cia-scaled", "cia-cqr-stratified", "group-cqr", "normal-hetero", "bonferroni-cqr")
LEAST_EDGES = (1, 6, 10, 13, 16)
DPI = 90

# From the paper's tables 1 to 3, for its ten methods in the order of METHODS.
PAPER_METHODS = tuple(METHODS)[1:]
PAPER_COVERAGE = {
    ("anaheim-paper", 0.1): (0.89, 0.89, 0.90, 0.89, 0.83, 0.88, 0.83, 0.80, 0.99, 0.98),
    ("anaheim-paper", 0.01): (0.99, 0.99, 0.98, 0.98, 0.95, 0.97, 0.96, 0.93, 1.00, 0.99),
    ("chicago-paper", 0.1): (0.90, 0.90, 0.90, 0.90, 0.75, 0.79, 0.76, 0.74, 0.99, 0.97),
    ("chicago-paper", 0.01): (0.99, 0.99, 0.99, 0.99, 0.95, 0.95, 0.95, 0.93, 1.00, 0.99),
    ("bike", 0.1): (0.90, 0.90, 0.90, 0.90, 0.89, 0.90, 0.89, 0.87, 0.96, 0.96),
    ("communities", 0.1): (0.90, 0.90, 0.90, 0.90, 0.88, 0.89, 0.88, 0.76, 0.91, 0.91),
}
PAPER_SIZE = {
    ("bike", 0.1): (3.89, 5.56, 4.00, 0.42, 3.28, 4.13, 3.18, 4.37, 25.84, 24.27),
    ("communities", 0.1): (2.53, 2.27, 2.63, 1.48, 2.47, 2.20, 2.36, 1.81, 3.46, 3.04),
}


def column(result: Evaluation, measure: str, alpha: float) -> list[str]:
    """Our figure for each method, with the paper's in brackets."""
    published = PAPER_COVERAGE if measure == "coverage" else PAPER_SIZE
    paper = dict(zip(PAPER_METHODS, published.get((result.name, alpha), ()), strict=False))
    frame = result.to_frame()
    cells = []
    for _, row in frame[frame["alpha"] == alpha].iterrows():
        cell = f"{row[measure]:.3f}" if measure == "coverage" else f"{row[measure]:.2f}"
        cell += "*" if row["infinite_share"] > 0.01 else ""
        cells.append(cell + (f" ({paper[row['method']]:.2f})" if row["method"] in paper else ""))
    return cells


def tabulate(docs: Path, result: Evaluation, alphas: Sequence[float]) -> None:
    columns = {f"Coverage, α = {alpha}": column(result, "coverage", alpha) for alpha in alphas}
    columns["Width, α = 0.1"] = column(result, "width", 0.1)
    rows = zip((f"`{method}`" for method in METHODS), *columns.values(), strict=True)
    note = " ".join(sentence for sentence in result.notes if "Unbounded" not in sentence)
    write_table(f"sums-{result.name}", ["Method", *columns], rows, note, docs)


def compared(results: Sequence[Evaluation], methods: Sequence[str] | None = None) -> Figure:
    figure = Figure(figsize=(11, 3.4 * len(results)), layout="constrained")
    for result, axes in zip(results, figure.subplots(len(results), 2), strict=True):
        plot_comparison(result, methods=methods, axes=axes)
    return figure


def overlaps(series: Mapping[str, Sequence[Evaluation]]) -> Figure:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    axes = figure.subplots(1, len(series), sharey=True)
    for results, ax in zip(series.values(), axes, strict=True):
        plot_overlap(results, ax=ax)
    axes[0].get_legend().remove()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="default: %(default)s")
    parser.add_argument("--jobs", type=int, default=1, help="how many repeats run at once")
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()
    shared = {"repeats": options.repeats, "n_jobs": options.jobs, "progress": True}
    figures = options.docs / "figures"

    networks = [read_network(name) for name in ROADS]
    roads = [evaluate(network, model="constant", **shared) for network in networks]
    for result in roads:
        tabulate(options.docs, result, (0.1, 0.01))
    groups = [replace(evaluate_groups(**grouped(name), **shared), name=name) for name in COLUMNS]
    for result in groups:
        tabulate(options.docs, result, (0.1,))
    groups = [replace(result, target=f"mean {result.target}") for result in groups]
    save_figure(compared(groups, MAIN_TEXT), figures / "sums-tables.png", dpi=DPI)
    save_figure(compared(roads, MAIN_TEXT), figures / "sums-roads.png", dpi=DPI)
    save_figure(compared([*roads, *groups]), figures / "sums-all.png", dpi=DPI)

    cia = {"model": "constant", "alphas": 0.1, "methods": PAPER_METHODS[:4], **shared}
    series = {
        network.name: [evaluate(network, least_edges=least, **cia) for least in LEAST_EDGES]
        for network in networks
    }
    save_figure(overlaps(series), figures / "sums-overlap.png", dpi=DPI)


if __name__ == "__main__":
    main()
