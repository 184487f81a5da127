"""A map of the speeds at one time of day."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import PercentFormatter

from cia_graph.arrays import Floats
from cia_graph.errors import InputError
from cia_graph.io.evidence.times import parse_times
from cia_graph.network.units import METRES_PER_SECOND, SECONDS
from cia_graph.plotting import style
from cia_graph.plotting.canvas import NetworkCanvas, colour_scale

if TYPE_CHECKING:
    from cia_graph.planning.planner import RoutePlanner

# Slow roads are dark, and stand out.
COLOURS = ListedColormap(colormaps["plasma"](np.linspace(0.0, 0.88, 256)))


def plot_speeds(
    planner: RoutePlanner, *, depart: Any = None, relative: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw the expected speed on every edge, with the predicted ones dashed.

    Speeds are in km/h where the units are known, and otherwise in length per unit of cost. A
    network with no lengths is drawn as with ``relative``.

    Args:
        planner: A fitted planner.
        depart: From readings or journeys, the time to show; by default, all hours together.
        relative: Whether to show each edge's speed as a share of its own over all hours. That
            picks out congestion, where plain speeds mostly pick out the class of road.
        ax: Where to draw; by default, in a new figure.
    """
    edges = planner.edges(depart=depart)
    distance, unit = (None, "") if relative else _distances(planner)
    caption, relative = style.literal(f"Speed ({unit})"), distance is None
    if distance is None:
        if planner.evidence == "labels":
            raise InputError("with one label a link, speeds need lengths, and cannot be relative")
        distance, caption = planner.edges()["estimate"].to_numpy(), "Share of its usual speed"
    speeds = distance / edges["estimate"].where(edges["estimate"] > 0).to_numpy()

    canvas = NetworkCanvas(planner.network, ax)
    scale = colour_scale(speeds[canvas.usable], COLOURS.with_extremes(bad=style.FAINT))
    bar = canvas.colour_lanes(edges["known"].to_numpy(bool), speeds, scale, caption)
    if relative:
        bar.formatter = PercentFormatter(1, decimals=0)
    when = "" if planner.evidence == "labels" else " over all hours"
    if depart is not None:
        time = parse_times(depart, timezone=planner.summary()["timezone"], name="depart")[0]
        when = f" on {pd.Timestamp(time):%A at %H:%M}"
    canvas.ax.set_title(f"Speeds{when}", loc="left")
    return canvas.ax


def _distances(planner: RoutePlanner) -> tuple[Floats | None, str]:
    """What to divide by each edge's cost to get its speed, and the unit of that speed."""
    network, metres = planner.network, planner.network.lengths_in_metres()
    if metres is not None and planner.unit in SECONDS:
        return metres / SECONDS[planner.unit] / METRES_PER_SECOND["km/h"], "km/h"
    if "length" not in network.features:
        return None, ""
    unit = f"{network.length_unit or 'length'} / {planner.unit or planner.label}"
    return network.features["length"].to_numpy(float), unit
