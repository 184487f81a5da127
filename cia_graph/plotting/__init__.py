"""Figures and maps of a fitted planner and its answers.

Start at ``plot_overview``, which puts four of them together. ``network`` draws from above, on a
``canvas``; ``journey``, ``day`` and ``tour`` chart one trip; ``uncertainty`` shows what to measure;
``maps`` writes an interactive page; and ``style`` has the colours and words that they share.
"""

from cia_graph.plotting.comparison import plot_backtest, plot_comparison, plot_methods, plot_overlap
from cia_graph.plotting.day import plot_day, plot_departure
from cia_graph.plotting.journey import plot_arrival, plot_progress
from cia_graph.plotting.maps import write_map
from cia_graph.plotting.network import plot_live, plot_network, plot_route, plot_speeds
from cia_graph.plotting.overview import plot_overview
from cia_graph.plotting.tour import plot_tour
from cia_graph.plotting.traces import plot_match
from cia_graph.plotting.uncertainty import plot_explanation, plot_survey

__all__ = [
    "plot_arrival",
    "plot_backtest",
    "plot_comparison",
    "plot_day",
    "plot_departure",
    "plot_explanation",
    "plot_live",
    "plot_match",
    "plot_methods",
    "plot_network",
    "plot_overlap",
    "plot_overview",
    "plot_progress",
    "plot_route",
    "plot_speeds",
    "plot_survey",
    "plot_tour",
    "write_map",
]
