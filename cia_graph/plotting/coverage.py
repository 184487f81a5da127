"""How a backtest's coverage went from day to day."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import dates, pyplot
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from cia_graph.conformal.guarantee import percent
from cia_graph.errors import InputError
from cia_graph.plotting import style
from cia_graph.plotting.comparison import SIZE

if TYPE_CHECKING:
    from cia_graph.experiments.backtest.result import Backtest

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
    """
    results, days = backtest.to_frame(), backtest.by_day()
    alpha = results["alpha"].iloc[0] if alpha is None else alpha
    results, days = (frame[np.isclose(frame["alpha"], alpha)] for frame in (results, days))
    if results.empty:
        raise InputError(f"alpha={alpha} was not judged in this backtest")
    if axes is None:
        axes = pyplot.subplots(1, 2, figsize=SIZE, width_ratios=WIDTHS, layout="constrained")[1]
    left, right = axes
    colours = [style.ROUTE, *style.OTHER_ROUTES][: len(results)]
    window = WINDOW_DAYS if days["day"].nunique() >= 2 * WINDOW_DAYS else 1

    for row, colour in zip(results.itertuples(), colours, strict=True):
        own, ours = days[days["method"] == row.method], colour == style.ROUTE
        counts = own.assign(covered=own["coverage"] * own["trips"])[["covered", "trips"]]
        sums = counts.rolling(window, center=True, min_periods=1).sum()
        line: dict[str, Any] = {
            "color": colour,
            "linewidth": 2.6 if ours else 1.4,
            "zorder": 3 if ours else 2,
        }
        label = f"{row.method}: {row.coverage:.1%}"
        left.plot(own["day"], sums["covered"] / sums["trips"], label=label, **line)
        if ours:
            left.plot(own["day"], own["coverage"], "o", color=colour, markersize=3.5, alpha=0.55)
    asked = f"asked for: {percent(1 - alpha)}"
    left.axhline(1 - alpha, color=style.INK, linestyle="dashed", linewidth=1, label=asked)
    every = (days["day"].max() - days["day"].min()).days // 8 + 1
    locator = dates.DayLocator(interval=every)
    left.xaxis.set(major_locator=locator, major_formatter=dates.DateFormatter("%d %b"))
    left.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    left.yaxis.set_major_formatter(PercentFormatter(1))
    left.set_ylim(top=1.005)
    left.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3, frameon=False)
    left.set_title(f"Coverage on later days: {style.literal(backtest.name)}", loc="left")
    if window > 1:
        left.set_title(f"dots: one day; lines: {window} days", loc="right", size="small")
    style.finish_chart(left, "", "Trips inside their intervals")

    bars = right.barh(results["method"], results["score"].fillna(0), color=colours, height=0.6)
    scores = ["unbounded" if np.isnan(score) else f"{score:.3f}" for score in results["score"]]
    right.bar_label(bars, scores, padding=3)
    right.set_title("Interval score", loc="left")
    right.margins(x=0.25)
    right.invert_yaxis()
    style.finish_chart(right, "Share of the mean trip\n(lower is better)", "")
    right.grid(visible=False, axis="y")
    return left, right
