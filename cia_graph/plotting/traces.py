"""A map of a GPS trace beside its match."""

from __future__ import annotations

import warnings
from itertools import cycle
from typing import Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import DataWarning, InputError
from cia_graph.io.records.blocks import RecordSource
from cia_graph.io.records.fixes import TraceOptions
from cia_graph.io.records.traces import Match
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.network import Network
from cia_graph.plotting import style
from cia_graph.plotting.canvas import SIZE

# The map shows this share more than the trace on each side, and at least so many metres.
MARGIN, LEAST_MARGIN = 0.08, 100.0


def plot_match(
    network: Network,
    traces: RecordSource,
    trip: object = None,
    *,
    ax: Axes | None = None,
    **options: Unpack[TraceOptions],
) -> Axes:
    """Draw one trace's fixes over the roads, with the path that they were matched to.

    Each piece of the trace has its own colour, and the fixes that were set aside are crosses.

    Args:
        network: A network with coordinates.
        traces: What ``match_traces`` takes. All of it is matched, so give a part of a large file.
        trip: The trip or the vehicle to draw; by default, the one that matched worst.
        ax: Where to draw; by default, in a new figure.
        **options: As for ``match_traces``.

    Examples:
        >>> from cia_graph import generate_city, generate_traces
        >>> city = generate_city()
        >>> plot_match(city, generate_traces(city, 5), trip=3).get_title(loc="left")[:6]
        'Trip 3'
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The picture shows what was set aside.
        return draw_match(Match.of(network, traces, options), trip, ax)


def draw_match(match: Match, trip: object, ax: Axes | None) -> Axes:
    """The picture of ``plot_match``, from traces that are matched already."""
    from cia_graph.network.matching import lines_of

    fixes, plane, table = match.fixes, match.matcher.plane, match.table()
    trace_of = fixes.trace[match.ends[0]]
    worst = np.lexsort((-table["error_m"], table["near_share"]))[0]
    trace = int(trace_of[worst]) if trip is None else _named(match, trip)
    journeys, of_trace = np.flatnonzero(trace_of == trace), np.flatnonzero(fixes.trace == trace)
    points, used = plane.place(fixes.points[of_trace]), np.zeros(len(of_trace), dtype=bool)
    lines = lines_of(match.network)
    lines = EdgeLines(plane.place(lines.points), lines.offsets)

    ax = style.axes_or_new(ax, SIZE)
    for journey, colour in zip(journeys, cycle([style.ROUTE, *style.OTHER_ROUTES])):
        piece = match.pieces[journey]
        used[piece.fixes[0] - of_trace[0] : piece.fixes[-1] - of_trace[0] + 1] = True
        used[piece.passed - of_trace[0]] = False
        way = _driven_line(lines, piece.edges, piece.places[0], piece.places[-1])
        ax.plot(*way.T, color=colour, linewidth=4, alpha=0.8, solid_capstyle="round", label="path")
        ax.plot(
            *way[0], "o", color="white", markeredgecolor=colour, markeredgewidth=2, markersize=11
        )
    dots = ax.plot(
        *points[used].T, ".", color=style.INK, markersize=5 if len(of_trace) < 200 else 2
    )
    crosses = ax.plot(*points[~used].T, "x", color=style.INK, markersize=6, alpha=0.7)
    usable = match.network.usable
    roads = lines if usable is None else lines.take(usable)
    _frame(ax, roads, points, points[used] if used.any() else points)

    start = Line2D([], [], color=style.ROUTE, linewidth=3, marker="o", mfc="white", markersize=9)
    labels = [
        "matched path, and its start",
        f"fixes ({used.sum():,})",
        f"set aside ({(~used).sum():,})",
    ]
    keys = [start, *dots, *crosses]
    ax.legend(keys, labels, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
    name = (
        ", ".join(f"{role} {ids.iloc[trace]}" for role, ids in fixes.names.items()) or "the trace"
    )
    rows, outcome = table.iloc[journeys], "no match"
    if len(rows):
        outcome = f"{rows['length_m'].sum() / 1000:.1f} km"
        outcome += f" in {len(rows)} pieces" * (len(rows) > 1)
        error = np.average(rows["error_m"], weights=rows["fixes"])
        outcome += f", with fixes {error:.0f} m from the path on average"
    ax.set_title(style.literal(f"{name[0].upper()}{name[1:]}: {outcome}"), loc="left")
    return ax


def _named(match: Match, name: object) -> int:
    """The trace of this trip, or else the first of this vehicle."""
    names, present = match.fixes.names, np.unique(match.fixes.trace)
    for role in names.columns[::-1]:
        if (found := names[role].iloc[present].astype(str).to_numpy() == str(name)).any():
            return int(present[found.argmax()])
    raise InputError(f"{match.fixes.screening.name} has no trip or vehicle {str(name)!r}")


def _driven_line(lines: EdgeLines, edges: Ints, first: float, last: float) -> Floats:
    """The points of a path between two places on it, each counted in edges."""
    points, taken = lines.along(edges), lines.take(edges)
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(points, axis=0).T))]
    junctions = np.r_[0, np.cumsum(taken.lengths(geographic=False))]
    start, end = np.interp([first, last], np.arange(len(junctions)), junctions)
    shown = np.r_[start, along[(start < along) & (along < end)], end]
    return np.column_stack([np.interp(shown, along, axis) for axis in points.T])


def _frame(ax: Axes, lines: EdgeLines, points: Floats, matched: Floats) -> None:
    """Draw the roads around the matched fixes, and a scale. Far strays stay out of the picture."""
    size = np.ptp(matched, axis=0).max() + LEAST_MARGIN
    middle = (matched.min(axis=0) + matched.max(axis=0)) / 2
    shown = points[(np.abs(points - middle) <= size).all(axis=1)]
    margin = max(MARGIN * size, LEAST_MARGIN)
    low, high = shown.min(axis=0) - margin, shown.max(axis=0) + margin
    near = np.unique(lines.owner[(np.abs(lines.points - middle) < 3 * size + 2000).all(axis=1)])
    roads = LineCollection(list(lines.take(near)), colors=style.FAINT, linewidths=1.2, zorder=0)
    ax.add_collection(roads, autolim=False)
    ax.ignore_existing_data_limits = True
    ax.update_datalim([low, high])
    ax.set_aspect(1, adjustable="datalim")
    ax.autoscale_view()
    ax.set_axis_off()
    bar = 10 ** np.floor(np.log10(size / 2))
    ax.plot([low[0], low[0] + bar], [low[1], low[1]], "|-", color=style.INK, linewidth=1)
    text = f"{bar / 1000:g} km" if bar >= 1000 else f"{bar:g} m"
    ax.annotate(text, (low[0] + bar / 2, low[1]), (0, 4), textcoords="offset points", ha="center")
