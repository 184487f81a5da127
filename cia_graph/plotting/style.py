"""The colours and wording that the pictures of routes share."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from cia_graph.arrays import Floats, Mask
from cia_graph.conformal.guarantee import percent
from cia_graph.network.units import SECONDS, unit_named

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from cia_graph.planning.planner import RoutePlanner
    from cia_graph.planning.route import Route

# From Okabe and Ito's palette, whose colours stay distinct under colour blindness.
ROUTE = "#D55E00"
OTHER_ROUTES = ("#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
INK = "#222222"
FAINT = "#D3D7DB"

MOST_DECIMALS = 6


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """The axes given, or those of a new figure."""
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def literal(text: object) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def with_unit(quantity: str, unit: str) -> str:
    """An axis label. A target that is only called "cost" names no unit."""
    return quantity if unit.lower() in ("", "cost") else f"{quantity} ({unit})"


def unit_of(planner: RoutePlanner) -> str:
    """The label and its unit, for ``with_unit``. Neither is said twice."""
    label, unit = planner.label, planner.unit
    if unit is None or unit_named(label) == unit or f"({unit})" in label:
        return label
    return unit if label.lower() == "cost" else f"{label}, {unit}"


def cost_label(planner: RoutePlanner, template: str, unit: str | None) -> str:
    """An axis label with its unit. ``{}`` stands for "cost"; for timed trips, "time"."""
    timed = planner.evidence != "labels" and planner.unit in SECONDS
    quantity = template.format("time" if timed else "cost")
    return literal(with_unit(quantity[0].upper() + quantity[1:], unit or unit_of(planner)))


def measured_edges(planner: RoutePlanner) -> Mask:
    """For each edge, whether it has a label, a reading or a journey."""
    if planner.evidence == "labels":
        return planner.network.known
    return np.asarray(planner.edges()["known"], dtype=bool)


def without_live(planner: RoutePlanner) -> RoutePlanner:
    """The planner as it was before any live readings."""
    if "live" not in planner.summary():
        return planner
    from cia_graph.planning.planner import engine_of, with_evidence

    return with_evidence(planner, replace(cast(Any, engine_of(planner).evidence), live_table=None))


def finish_chart(ax: Axes, xlabel: str, ylabel: str) -> None:
    """Label the axes, and give the chart a light grid and no box."""
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)


def draw_band(ax: Axes, x: Floats, lower: Floats, upper: Floats, **options: Any) -> None:
    """Shade between two bounds. An unbounded side runs off the chart."""
    ax.update_datalim([(x[0], bound) for bound in np.r_[lower, upper] if np.isfinite(bound)])
    ax.autoscale_view()
    limits = ax.set_ylim(ax.get_ylim())
    lower, upper = np.clip(lower, *limits), np.clip(upper, *limits)
    ax.fill_between(x, lower, upper, color=ROUTE, alpha=0.22, linewidth=0, **options)


def reach(estimate: float, upper: float) -> float:
    """How far a cost may well exceed its estimate; a stand-in if that is nothing or endless."""
    return upper - estimate if 0 < upper - estimate < np.inf else 0.1 * abs(estimate) or 1.0


def chance_in_words(chance: float) -> str:
    """A chance in per cent. A likely event must never read as a certain one."""
    return f"{chance if chance == 1 else min(chance, 0.99):.0%}"


def number(value: float, *, spread: float = 0.0) -> str:
    """A figure for people: to three digits, or enough to show two digits of ``spread``."""
    needs = [(abs(value), 3), (spread, 2)]
    decimals = [n - 1 - math.floor(math.log10(size)) for size, n in needs if 0 < size < math.inf]
    return f"{value:,.{min(max([0, *decimals]), MOST_DECIMALS)}f}"


def cost_in_words(estimate: float, lower: float, upper: float) -> str:
    """An estimate with its interval.

    Examples:
        >>> cost_in_words(12.345, 11.0, 1400.2), cost_in_words(3.0, 3.0, 3.0)
        ('12.3 (11.0 to 1,400)', '3.00 (exact)')
        >>> cost_in_words(18.004, 17.95, 18.1)
        '18.00 (17.95 to 18.10)'
    """
    spread = upper - (estimate if math.isinf(lower) else lower)
    centre, low, high = (number(value, spread=spread) for value in (estimate, lower, upper))
    if lower == upper:
        return f"{centre} (exact)"
    if math.isinf(upper):
        return f"{centre} (no upper bound)"
    if math.isinf(lower):
        return f"{centre} (at most {high})"
    return f"{centre} ({low} to {high})"


def route_cost(route: Route) -> str:
    """A route's estimate, with its interval or its upper bound."""
    one_sided = route.side == "upper" and not route.lower == route.upper == route.estimate
    return cost_in_words(route.estimate, -math.inf if one_sided else route.lower, route.upper)


def other_than(route: Route, alternatives: Iterable[Route]) -> list[Route]:
    """The alternatives that take other edges than the route."""
    taken = route.edge_positions
    return [other for other in alternatives if not np.array_equal(other.edge_positions, taken)]


def bound_name(route: Route) -> str:
    """What a route's bounds are, such as "90% interval"."""
    kind = "interval" if route.side == "both" else "upper bound"
    return f"{percent(route.guarantee.level)} {kind}"


def colour_limits(values: Floats) -> tuple[float, float]:
    """The range of a colour scale, which a few extreme edges do not stretch."""
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.02, 0.98]) if len(finite) else (0.0, 1.0)
    return float(low), float(high if high > low else low + max(abs(low), 1.0))
