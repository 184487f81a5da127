"""Figures and maps."""

from cia_graph.plotting.comparison import plot_comparison, plot_overlap
from cia_graph.plotting.coverage import plot_backtest
from cia_graph.plotting.day import plot_day
from cia_graph.plotting.departure import plot_departure
from cia_graph.plotting.journey import plot_arrival, plot_progress
from cia_graph.plotting.maps import write_map
from cia_graph.plotting.network import plot_network, plot_route
from cia_graph.plotting.overview import plot_overview
from cia_graph.plotting.speeds import plot_speeds

__all__ = [
    "plot_arrival",
    "plot_backtest",
    "plot_comparison",
    "plot_day",
    "plot_departure",
    "plot_network",
    "plot_overlap",
    "plot_overview",
    "plot_progress",
    "plot_route",
    "plot_speeds",
    "write_map",
]
