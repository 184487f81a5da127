"""Draw the figures of the README, docs/pictures.md and docs/backtest.md, on the generated city."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib import pyplot

from cia_graph import (
    Route,
    RoutePlanner,
    backtest,
    generate_city,
    generate_readings,
    plotting,
    read_network,
)
from cia_graph.cli.demo import (
    draw_detour,
    featured_commute,
    featured_detour,
    generated_feed,
)
from scripts.manual.reporting import DOCS, save_figure

CITY = Path(__file__).parents[2] / "data" / "city"
FIGURES = DOCS / "figures"
# The city's zones are numbered from west to east.
WEST, EAST = range(1, 13), range(61, 73)


def variety(routes: list[Route]) -> int:
    """The fewest new edges that any alternative adds, so that none hides under another."""
    seen, added = set(routes[0].edges), []
    for route in routes[1:]:
        added.append(len(set(route.edges) - seen))
        seen.update(route.edges)
    return min(added, default=0)


def draw_readings() -> None:
    """The demo's three weeks of readings, and the two weeks that followed."""
    city = generate_city()
    past, feed, later = generated_feed(city, 0)
    planner = RoutePlanner(random_state=0).fit(city.hide(city.known), observations=past)
    route, quickest = featured_commute(planner, 0.1, np.random.default_rng(0))
    figure = plotting.plot_overview(planner, route, alternatives=[quickest], observations=later)
    save_figure(figure, FIGURES / "overview.png")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 5.2), layout="constrained")
    plotting.plot_speeds(planner, depart=route.depart, relative=True, ax=left)
    both_sides = planner.route(
        route.nodes[0], route.nodes[-1], depart=route.depart, objective="reliable"
    )
    plotting.plot_day(planner, both_sides, observations=later, ax=right)
    save_figure(figure, FIGURES / "day.png")

    figure, axes = pyplot.subplots(1, 2, figsize=(12, 5.2), layout="constrained")
    draw_detour(featured_detour(planner, city, feed, 0.1, 0), *axes)
    save_figure(figure, FIGURES / "live.png")

    tour = planner.tour(CITY / "windows.csv", depart="2025-03-25 08:00")
    plotting.plot_tour(planner, tour)
    save_figure(pyplot.gcf(), FIGURES / "tour.png")


def draw_backtest() -> None:
    city = generate_city()
    readings = generate_readings(city, days=56, incidents=True)
    result = backtest(city, observations=readings, past=0.5, update=True, horizon=0)
    plotting.plot_backtest(result)
    save_figure(pyplot.gcf(), FIGURES / "backtest.png")


def draw_labels() -> None:
    city = replace(read_network(CITY), name="generated city")
    planner = RoutePlanner(random_state=0).fit(city)
    route, *others = max((planner.alternatives(a, b) for a in WEST for b in EAST), key=variety)
    deadline = round(planner.route(route.nodes[0], route.nodes[-1], side="upper").upper, 1)

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 5.2), layout="constrained")
    plotting.plot_network(planner, ax=left)
    plotting.plot_network(planner, by="uncertainty", ax=right)
    save_figure(figure, FIGURES / "network.png")

    figure, ax = pyplot.subplots(figsize=(7, 6), layout="constrained")
    plotting.plot_route(planner, route, alternatives=others, ax=ax)
    save_figure(figure, FIGURES / "route.png")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 4), layout="constrained")
    plotting.plot_progress(planner, route, ax=left)
    plotting.plot_arrival(planner, route, deadline=deadline, ax=right)
    save_figure(figure, FIGURES / "journey.png")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 4.6), layout="constrained")
    plotting.plot_explanation(planner, planner.route(9, 65), ax=left)
    plotting.plot_survey(planner.links_to_measure(40), ax=right)
    save_figure(figure, FIGURES / "doubt.png")


if __name__ == "__main__":
    draw_readings()
    draw_labels()
    draw_backtest()
