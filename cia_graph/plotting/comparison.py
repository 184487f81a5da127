"""Pictures that compare methods: on one route, in ``evaluate``, and in a backtest."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle, islice
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import dates, pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS
from cia_graph.conformal.guarantee import percent
from cia_graph.errors import InputError
from cia_graph.plotting import style
from cia_graph.plotting.style import FAINT, INK, OTHER_ROUTES, ROUTE, axes_or_new, literal

if TYPE_CHECKING:
    import pandas as pd

    from cia_graph.experiments.backtest.result import Backtest
    from cia_graph.experiments.evaluation import Evaluation


SIZE = (11.0, 4.0)
# A mean width says little once more than this share of the intervals is unbounded.
MOST_UNBOUNDED = 0.01

_BLUE, _GREEN, _PINK, _ORANGE, _SKY = OTHER_ROUTES
_FAMILIES = {
    ("cia-scaled",): (ROUTE, "D"),
    ("cia-split", "cia-cqr"): (_BLUE, "o"),
    ("cia-split-stratified", "cia-cqr-stratified"): (_SKY, "s"),
    ("group-split", "group-cqr"): (_GREEN, "^"),
    ("normal-homo", "normal-hetero"): (_ORANGE, "v"),
    ("bonferroni-split", "bonferroni-cqr"): (_PINK, "P"),
}
# A family shares a colour and a marker. Its member that uses quantiles is dashed and hollow.
_STYLES: dict[str, dict[str, Any]] = {
    method: {"color": colour, "marker": marker, "ls": line, "mfc": face}
    for family, (colour, marker) in _FAMILIES.items()
    for method, line, face in zip(family, ("-", "--"), (colour, "white"), strict=False)
} | {
    method: {"color": INK, "marker": marker, "ls": ":"}
    for method, marker in zip(AGGREGATE_METHODS, "ox+<>sD^v*", strict=True)
}


def plot_methods(
    comparison: pd.DataFrame, *, truth: float | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each method's interval for one route, side by side.

    Args:
        comparison: The result of ``RoutePlanner.compare``, or some of its rows.
        truth: The route's true cost, if it is known.
        ax: The axes to draw on. By default, those of a new figure.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from cia_graph import RoutePlanner
        >>> from cia_graph.synthetic.region import generate_region
        >>> town = generate_region(400)
        >>> planner = RoutePlanner(model="constant").fit(town.hide(np.arange(400) % 7 == 0))
        >>> ax = plot_methods(planner.compare(planner.route(1, 140)), ax=Figure().subplots())
    """
    needed = {"method", "estimate", "lower", "upper"}
    if not needed <= set(getattr(comparison, "columns", ())) or comparison.empty:
        raise InputError("plot_methods needs rows of the table that `RoutePlanner.compare` gives")
    ax = axes_or_new(ax, (8.0, 1.4 + 0.36 * len(comparison)))
    figures = comparison[["estimate", "lower", "upper"]].to_numpy(float)
    shown = np.append(figures[np.isfinite(figures)], [] if truth is None else truth)
    margin = 0.05 * (np.ptp(shown) or abs(shown[0]) or 1)
    limits = shown.min() - margin, shown.max() + margin
    about, widths = comparison.attrs, []
    one_sided = about.get("side") == "upper"
    colours = cycle(OTHER_ROUTES)
    for place, (method, (estimate, lower, upper)) in enumerate(
        zip(comparison["method"], figures, strict=True)
    ):
        look = _STYLES.get("cia-scaled" if method == "default" else method)
        colour = look["color"] if look else next(colours)
        # An unbounded side runs off the chart.
        ends = np.clip([lower, upper], *limits)
        ax.plot(ends, [place] * 2, color=colour, lw=7, solid_capstyle="butt", label=method)
        ax.plot(estimate, place, "o", color=INK, mfc="white", ms=6)
        size = upper if one_sided else upper - lower
        widths.append(style.number(size) if np.isfinite(size) else "unbounded")
    keys = [Line2D([], [], marker="o", color=INK, mfc="white", ls="", label="Estimate")]
    if truth is not None:
        keys.append(ax.axvline(truth, color=INK, ls="dashed", lw=1, label="True cost"))
    ax.set(xlim=limits, ylim=(len(comparison) - 0.4, -0.6))
    ax.set_yticks(range(len(comparison)), map(literal, comparison["method"]))
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(range(len(widths)), widths)
    beside.set_ylabel("Upper bound" if one_sided else "Width")
    beside.tick_params(length=0)
    beside.spines["right"].set_visible(False)
    ax.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    if "guarantee" in about:
        kind = "upper bounds" if one_sided else "intervals"
        title = (
            f"{about['source']} → {about['target']}: {percent(about['guarantee']['level'])} {kind}"
        )
        ax.set_title(literal(title), loc="left")
    quantity = style.with_unit("Cost of the route", about.get("unit") or about.get("label", ""))
    style.finish_chart(ax, literal(quantity), "")
    ax.grid(visible=False, axis="y")
    return ax


def plot_comparison(
    evaluation: Evaluation,
    *,
    methods: Sequence[str] | None = None,
    axes: Sequence[Axes] | None = None,
) -> tuple[Axes, Axes]:
    """Draw coverage against α, and width against coverage: figures 2, 3 and 5.

    With several repeats, the bars are one standard error to each side.

    Args:
        evaluation: The result of ``evaluate`` or ``evaluate_groups``.
        methods: The methods to draw. By default, all that were evaluated.
        axes: The two axes to draw on. By default, those of a new figure.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from cia_graph import evaluate
        >>> from cia_graph.synthetic.region import generate_region
        >>> result = evaluate(generate_region(400), model="constant", alphas=0.1, trials=2)
        >>> left, right = plot_comparison(result, axes=Figure().subplots(1, 2))
    """
    results = list(_by_method(evaluation.to_frame(), methods))
    left, right = (
        pyplot.subplots(1, 2, figsize=SIZE, layout="constrained")[1] if axes is None else axes
    )
    widths = []
    for (method, rows), method_style in zip(
        results, _styles(name for name, _ in results), strict=True
    ):
        look = {"label": _in_legend(method), "ms": 4, "lw": 1.2, **method_style}
        left.plot(rows["alpha"], rows["coverage"], **look)
        bounded = rows[rows["infinite_share"] <= MOST_UNBOUNDED]
        right.plot(bounded["coverage"], bounded["width"], **look)
        if "width_se" in rows and bounded["width_se"].notna().any():
            x, y, of_x, of_y = bounded[
                ["coverage", "width", "coverage_se", "width_se"]
            ].T.to_numpy()
            right.errorbar(
                x, y, of_y, of_x, "none", ecolor=look["color"], elinewidth=0.8, alpha=0.5
            )
        widths += bounded["width"].tolist()

    left.set(xlim=left.get_xlim(), xlabel="Miscoverage asked for, α", ylabel="Coverage")
    ends = left.get_xlim()
    target = left.plot(ends, [1 - end for end in ends], c=FAINT, lw=4, zorder=0, label="1 − α")
    left.set_title(literal(evaluation.name), loc="left")
    right.set(xlabel="Coverage", ylabel=f"Mean width, in units of\n{literal(evaluation.target)}")
    if widths and max(widths) > 5 * min(widths) > 0:
        right.set_yscale("log")
        right.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        right.yaxis.set_major_formatter("{x:,g}")
        right.yaxis.set_minor_formatter(ticker.NullFormatter())
    if len(widths) < sum(len(rows) for _, rows in results):
        note = f"Left out: levels with over {MOST_UNBOUNDED:.0%} unbounded"
        right.set_title(note, loc="right", size="small")
    _finish(left, right, handles=[*right.lines, *target])
    return left, right


def plot_overlap(
    evaluations: Sequence[Evaluation],
    *,
    alpha: float = 0.1,
    methods: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the coverage gap against the overlap of the routes: figure 4.

    Args:
        evaluations: Results of ``evaluate`` on one network, with different ``least_edges``.
        alpha: The level to draw, which every result must have.
        methods: The methods to draw. By default, the CIA methods that were evaluated.
        ax: The axes to draw on. By default, those of a new figure.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from cia_graph import evaluate
        >>> from cia_graph.synthetic.region import generate_region
        >>> result = evaluate(generate_region(400), model="constant", alphas=0.1, trials=2)
        >>> ax = plot_overlap([result], ax=Figure().subplots())
    """
    import pandas as pd

    frames = [one.to_frame().assign(overlap=one.overlap.jaccard) for one in evaluations]
    frames = [frame[(frame["alpha"] - alpha).abs() < 1e-12] for frame in frames]
    if not frames or any(frame.empty for frame in frames):
        raise InputError(f"plot_overlap needs evaluations that all have alpha={alpha}")
    results = pd.concat(frames)
    if methods is None:
        methods = [method for method in results["method"].unique() if method.startswith("cia")]
    lines = list(_by_method(results, methods, order="overlap"))
    ax = axes_or_new(ax, (7.0, 4.0))
    for (method, rows), method_style in zip(lines, _styles(name for name, _ in lines), strict=True):
        look: dict[str, Any] = {"label": _in_legend(method), "ms": 4, "lw": 1.2, **method_style}
        gap = 1 - alpha - rows["coverage"]
        ax.plot(rows["overlap"], gap, **look)
    handles = list(ax.lines)
    ax.axhline(0, c=FAINT, lw=4, zorder=0)
    ax.set(xlabel="Overlap of routes, mean Jaccard index", ylabel=f"{1 - alpha:g} − coverage")
    ax.set_title(literal(evaluations[0].name), loc="left")
    _finish(ax, handles=handles)
    return ax


def _styles(methods: Iterable[str]) -> list[dict[str, Any]]:
    """Each method's look. A user's own are black and bold, and differ by their markers."""
    markers = cycle("*XhpdH")
    return [
        _STYLES.get(method) or {"color": INK, "marker": next(markers), "ms": 8, "lw": 1.8}
        for method in methods
    ]


def _in_legend(name: str) -> str:
    """A user's name as it is. A legend would leave out one that starts with an underscore."""
    return literal(f" {name}" if name.startswith("_") else name)


def _by_method(
    results: pd.DataFrame, methods: Sequence[str] | None, order: str = "alpha"
) -> Iterator[tuple[str, pd.DataFrame]]:
    evaluated = list(results["method"].unique())
    for method in evaluated if methods is None else methods:
        if method not in evaluated:
            raise InputError(f"{method!r} was not evaluated; these were: {', '.join(evaluated)}")
        yield method, results[results["method"] == method].sort_values(order)


def _finish(*axes: Axes, handles: Sequence[Any]) -> None:
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    axes[-1].legend(
        handles=handles, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, fontsize="small"
    )


WIDTHS = (2.6, 1.0)
# A line is the coverage over this many days with trips: a single day's is mostly its weather.
WINDOW_DAYS = 7


def plot_backtest(
    backtest: Backtest, *, alpha: float | None = None, axes: Sequence[Axes] | None = None
) -> tuple[Axes, Axes]:
    """Draw each method's coverage over time, and beside it the interval scores.

    Args:
        backtest: The result of ``backtest``.
        alpha: The level to draw. By default, the first that was judged.
        axes: The two axes to draw on. By default, those of a new figure.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from cia_graph import backtest, generate_readings
        >>> from cia_graph.synthetic.region import generate_region
        >>> network = generate_region(100)
        >>> readings = generate_readings(network, days=14)
        >>> result = backtest(network, observations=readings, model="constant")
        >>> left, right = plot_backtest(result, axes=Figure().subplots(1, 2))
    """
    results, days = backtest.to_frame(), backtest.by_day()
    alpha = results["alpha"].iloc[0] if alpha is None else alpha
    results, days = (frame[np.isclose(frame["alpha"], alpha)] for frame in (results, days))
    if results.empty:
        raise InputError(f"alpha={alpha} was not judged in this backtest")
    if axes is None:
        axes = pyplot.subplots(1, 2, figsize=SIZE, width_ratios=WIDTHS, layout="constrained")[1]
    left, right = axes
    colours = [ROUTE, *islice(cycle(OTHER_ROUTES), len(results) - 1)]
    window = WINDOW_DAYS if days["day"].nunique() >= 2 * WINDOW_DAYS else 1

    for row, colour in zip(results.itertuples(), colours, strict=True):
        by_day, ours = days[days["method"] == row.method], colour == ROUTE
        counts = by_day.assign(covered=by_day["coverage"] * by_day["trips"])[["covered", "trips"]]
        sums = counts.rolling(window, center=True, min_periods=1).sum()
        line: dict[str, Any] = {
            "color": colour,
            "linewidth": 2.6 if ours else 1.4,
            "zorder": 3 if ours else 2,
        }
        label = f"{_in_legend(row.method)}: {row.coverage:.1%}"
        left.plot(by_day["day"], sums["covered"] / sums["trips"], label=label, **line)
        if ours:
            left.plot(
                by_day["day"], by_day["coverage"], "o", color=colour, markersize=3.5, alpha=0.55
            )
    asked = f"asked for: {percent(1 - alpha)}"
    left.axhline(1 - alpha, color=INK, linestyle="dashed", linewidth=1, label=asked)
    every = (days["day"].max() - days["day"].min()).days // 8 + 1
    locator = dates.DayLocator(interval=every)
    left.xaxis.set(major_locator=locator, major_formatter=dates.DateFormatter("%d %b"))
    left.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    left.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    left.set_ylim(top=1.005)
    left.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3, frameon=False)
    left.set_title(f"Coverage on later days: {literal(backtest.name)}", loc="left")
    if window > 1:
        left.set_title(f"dots: one day; lines: {window} days", loc="right", size="small")
    style.finish_chart(left, "", "Trips inside their intervals")

    bars = right.barh(
        results["method"].map(literal), results["score"].fillna(0), color=colours, height=0.6
    )
    scores = ["unbounded" if np.isnan(score) else f"{score:.3f}" for score in results["score"]]
    right.bar_label(bars, scores, padding=3)
    right.set_title("Interval score", loc="left")
    right.margins(x=0.25)
    right.invert_yaxis()
    style.finish_chart(right, "Share of the mean trip\n(lower is better)", "")
    right.grid(visible=False, axis="y")
    return left, right
