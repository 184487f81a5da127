"""What the pictures of a network from above share: its roads, their colours, and the keys."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, ListedColormap, Normalize, PowerNorm
from matplotlib.lines import Line2D

from cia_graph.arrays import Floats, Mask
from cia_graph.network.network import Network
from cia_graph.plotting import style
from cia_graph.plotting.layout import edge_curves, has_coordinates, node_places

SIZE = (7.5, 6.5)
DASHES = (0, (1.6, 1.0))
# Viridis from light to dark, without the yellow that is lost on white.
COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0.9, 0.0, 256)))


class NetworkCanvas:
    """Axes that are a map of a network.

    Attributes:
        ax: The axes given, or those of a new figure.
        places: Where each node is drawn.
        widths: How thick each edge is drawn.
        usable: Whether routes may take each edge. The others are never coloured.
    """

    def __init__(self, network: Network, ax: Axes | None) -> None:
        self.ax = ax = style.axes_or_new(ax, SIZE)
        self.places, self.widths = node_places(network), _line_widths(network)
        self.usable = np.ones(network.n_edges, bool) if network.usable is None else network.usable
        self._network, self._aspect = network, 1.0
        if not has_coordinates(network):
            ax.set_title("schematic: no coordinates", loc="right", fontsize="small", color="grey")
        elif network.geographic:
            self._aspect = 1 / np.cos(np.radians(self.places[:, 1].mean()))
        ax.set_aspect(self._aspect, adjustable="datalim")
        ax.update_datalim(self.places)
        ax.margins(0.03)
        ax.set_axis_off()

    def draw_lanes(self, known: Mask) -> tuple[LineCollection, LineCollection]:
        """Draw each edge on the right of its road, and give the measured and the predicted ones."""
        lanes = edge_curves(self._network, self.places, aspect=self._aspect)
        layers = {
            "unusable": (~self.usable, 0.5),
            "measured": (self.usable & known, 1.0),
            "predicted": (self.usable & ~known, 1.3),
        }
        drawn = []
        for name, (edges, weight) in layers.items():
            lines, widths = list(lanes.take(edges)), weight * self.widths[edges]
            drawn.append(LineCollection(lines, linewidths=widths, label=name))
            self.ax.add_collection(drawn[-1])
        drawn[0].set_color(style.FAINT)
        return drawn[1], drawn[2]

    def colour_lanes(
        self, known: Mask, values: Floats, scale: ScalarMappable, caption: str
    ) -> Colorbar:
        """Colour every usable edge by its value, and dash the predicted ones."""
        measured, predicted = self.draw_lanes(known)
        colours = {"cmap": scale.cmap, "norm": scale.norm}
        measured.set(array=values[self.usable & known], **colours)
        predicted.set(array=values[self.usable & ~known], linestyle=DASHES, **colours)
        keys = [Line2D([], [], color=style.INK, linestyle=line) for line in ("solid", DASHES)]
        return self.explain(known, keys, scale, caption)

    def explain(
        self, known: Mask, keys: list[Line2D], scale: ScalarMappable, caption: str
    ) -> Colorbar:
        """Count the measured and the predicted edges below the map, and set the scale beside it."""
        counts = {
            "measured": (self.usable & known).sum(),
            "predicted": (self.usable & ~known).sum(),
        }
        self.legend_below(keys, [f"{name} ({count:,})" for name, count in counts.items()])
        beside = self.ax.inset_axes((1.02, 0.2, 0.025, 0.6))
        bar = self.ax.figure.colorbar(scale, cax=beside, extend="both", label=caption)
        bar.outline.set_visible(False)
        return bar

    def legend_below(self, keys: list[Line2D], labels: list[str], title: str | None = None) -> None:
        """Put a legend under the map."""
        self.ax.legend(
            keys, labels, title=title, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2
        ).set_frame_on(False)


def colour_scale(values: Floats, colours: Colormap = COLOURS) -> ScalarMappable:
    """A linear scale, or a square-root one where most values crowd at the bottom."""
    low, high = style.colour_limits(values)
    crowded = np.count_nonzero(values < low + 0.1 * (high - low)) > len(values) / 2
    return ScalarMappable(PowerNorm(0.5, low, high) if crowded else Normalize(low, high), colours)


def _line_widths(network: Network) -> Floats:
    """Thinner lines in a larger network, and thicker ones for its faster roads."""
    usual = np.clip(50 / np.sqrt(network.n_edges), 0.3, 2.5)
    widths = np.full(network.n_edges, usual)
    if {"length", "free_flow_time"} <= set(network.features):
        speed = network.features["length"] / network.features["free_flow_time"]
        speed = speed.where(np.isfinite(speed) & (speed > 0))
        widths *= (speed / speed.median()).fillna(1.0).clip(0.6, 2.5).to_numpy() ** 0.6
    # Zone connectors are not real roads, whatever speed they are given.
    connector = ~(network.through[network.tail] & network.through[network.head])
    return np.where(connector, 0.45 * usual, widths)
