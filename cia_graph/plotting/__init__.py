"""Figures and maps."""

from cia_graph.plotting.comparison import plot_backtest, plot_comparison, plot_methods, plot_overlap
from cia_graph.plotting.day import plot_day, plot_departure
from cia_graph.plotting.journey import plot_arrival, plot_progress
from cia_graph.plotting.maps import write_map
from cia_graph.plotting.network import plot_network, plot_route, plot_speeds
from cia_graph.plotting.overview import plot_overview
from cia_graph.plotting.traces import plot_match

__all__ = [
    "plot_arrival",
    "plot_backtest",
    "plot_comparison",
    "plot_day",
    "plot_departure",
    "plot_match",
    "plot_methods",
    "plot_network",
    "plot_overlap",
    "plot_overview",
    "plot_progress",
    "plot_route",
    "plot_speeds",
    "write_map",
]
