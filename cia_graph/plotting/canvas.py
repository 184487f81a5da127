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
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from cia_graph.arrays import Floats, Mask
from cia_graph.io.frames import edge_lines
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.network import Network
from cia_graph.plotting import style

SIZE = (7.5, 6.5)
DASHES = (0, (1.6, 1.0))
# Viridis from light to dark, without the yellow that is lost on white.
COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0.9, 0.0, 256)))
# A network with no coordinates is laid out from so many nodes. More would take longer.
N_PIVOTS = 30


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
        """Set the scale beside the map. If some edges are predicted, count both kinds below it."""
        counts = {
            "measured": (self.usable & known).sum(),
            "predicted": (self.usable & ~known).sum(),
        }
        if all(counts.values()):
            labels = [f"{name} ({count:,})" for name, count in counts.items()]
            self.legend_below(keys, labels)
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
    width = np.clip(50 / np.sqrt(network.n_edges), 0.3, 2.5)
    widths = np.full(network.n_edges, width)
    if {"length", "free_flow_time"} <= set(network.features):
        speed = network.features["length"] / network.features["free_flow_time"]
        speed = speed.where(np.isfinite(speed) & (speed > 0))
        widths *= (speed / speed.median()).fillna(1.0).clip(0.6, 2.5).to_numpy() ** 0.6
    # Zone connectors are not real roads, whatever speed they are given.
    connector = ~(network.through[network.tail] & network.through[network.head])
    return np.where(connector, 0.45 * width, widths)


def has_coordinates(network: Network) -> bool:
    """Whether any node has a place of its own."""
    return network.coordinates is not None and bool(np.isfinite(network.coordinates).all(1).any())


def node_places(network: Network) -> Floats:
    """x and y of every node. One without coordinates is put among its neighbours.

    A network with no coordinates at all is laid out from its connections.
    """
    ends = np.r_[network.tail, network.head], np.r_[network.head, network.tail]
    links = csr_array((np.ones(len(ends[0])), ends), shape=(network.n_nodes,) * 2)
    if network.coordinates is None or not has_coordinates(network):
        return _schematic(links)
    placed = np.asarray(np.isfinite(network.coordinates).all(axis=1))
    places = np.where(placed[:, None], network.coordinates, 0.0)
    while (reached := ~placed & (links @ placed > 0)).any():
        places[reached] = (links @ places)[reached] / (links @ placed)[reached, None]
        placed = placed | reached
    places[~placed] = places[placed].mean(axis=0)
    return places


def edge_curves(network: Network, places: Floats, *, aspect: float = 1.0) -> EdgeLines:
    """Each edge's line, moved a little to its right so that both directions of a road show.

    ``aspect`` is the length of a unit of y, in units of x.
    """
    lines = edge_lines(network, places)
    scale = np.array([1.0, aspect])
    points, owner = lines.points * scale, lines.owner
    along = np.diff(points, axis=0) * (owner[1:] == owner[:-1])[:, None]
    length = np.hypot(*along.T)
    right = _unit(along[:, ::-1] * [1, -1])
    # A bend moves along the mean of its two sides.
    right = _unit(np.pad(right, ((1, 0), (0, 0))) + np.pad(right, ((0, 1), (0, 0))))
    typical = np.median(np.bincount(owner[1:], length))
    gap = min(0.07 * typical, 0.006 * np.ptp(points, axis=0).max())
    return EdgeLines((points + gap * right) / scale, lines.offsets)


def _unit(vectors: Floats) -> Floats:
    length = np.hypot(*vectors.T)
    return np.asarray(vectors / np.where(length > 0, length, 1.0)[:, None])


def _schematic(links: csr_array) -> Floats:
    """Each connected piece laid out alone, with edges about 1 long, and the pieces set in rows."""
    piece = connected_components(links)[1]
    pieces = np.split(np.argsort(piece, kind="stable"), np.bincount(piece).cumsum()[:-1])
    places = np.zeros((len(piece), 2))
    row_width = 1.5 * np.sqrt(len(piece))
    x = y = row_height = 0.0
    for nodes in sorted(pieces, key=len, reverse=True):
        shape = _shape_of(links[nodes][:, nodes])
        width, height = np.ptp(shape, axis=0) + 1
        if x > row_width:
            x, y, row_height = 0.0, y + row_height, 0.0
        places[nodes] = shape - shape.min(axis=0) + [x, y]
        x, row_height = x + width, max(row_height, height)
    # Nodes with the same neighbours would otherwise hide each other.
    return places + np.random.default_rng(0).normal(scale=0.04, size=places.shape)


def _shape_of(links: csr_array) -> Floats:
    """Multidimensional scaling of the number of hops from a few far-flung nodes."""
    if links.shape[0] == 1:
        return np.zeros((1, 2))
    hops = [dijkstra(links, indices=0, unweighted=True)]
    while len(hops) < min(N_PIVOTS, links.shape[0]):
        hops.append(dijkstra(links, indices=np.min(hops, axis=0).argmax(), unweighted=True))
    squares = np.square(hops).T
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    directions, spreads, _ = np.linalg.svd(squares, full_matrices=False)
    shape = directions[:, :2] * np.sqrt(spreads[:2])
    tails, heads = links.nonzero()
    scaled: Floats = shape / np.hypot(*(shape[tails] - shape[heads]).T).mean()
    return scaled
