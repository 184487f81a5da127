"""The colours and wording that the pictures of routes share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.conformal.guarantee import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    one_sided = route.side == "upper" and route.unknown_edges
    return cost_in_words(route.estimate, -math.inf if one_sided else route.lower, route.upper)


def bound_name(route: Route) -> str:
    """What a route's bounds are, such as "90% interval"."""
    kind = "interval" if route.side == "both" else "upper bound"
    return f"{percent(route.guarantee.level)} {kind}"


def colour_limits(values: Floats) -> tuple[float, float]:
    """The range of a colour scale, which a few extreme edges do not stretch."""
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.02, 0.98]) if len(finite) else (0.0, 1.0)
    return float(low), float(high if high > low else low + max(abs(low), 1.0))
