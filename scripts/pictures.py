"""Draw the figures of the README, docs/pictures.md and docs/backtest.md, on the generated city."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from reproduction import DOCS, save_figure

from cia_graph import (
    Route,
    RoutePlanner,
    backtest,
    generate_city,
    generate_readings,
    plotting,
    read_network,
)
from cia_graph.cli.demo import featured_commute

CITY = Path(__file__).parents[1] / "data" / "city"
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
    """Four weeks of readings from every link, and the two weeks that followed."""
    city = generate_city()
    readings = generate_readings(city, days=28, regular=False)
    planner = RoutePlanner(random_state=0).fit(city, observations=readings)
    route, quickest = featured_commute(planner, 0.1, np.random.default_rng(0))
    later = generate_readings(city, start="2025-03-31", days=14, regular=False)
    figure = plotting.plot_overview(planner, route, alternatives=[quickest], observations=later)
    save_figure(figure, FIGURES / "overview.png")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 5.2), layout="constrained")
    plotting.plot_speeds(planner, depart="2025-03-31 08:00", relative=True, ax=left)
    both_sides = planner.route(
        route.nodes[0], route.nodes[-1], depart=route.depart, objective="reliable"
    )
    plotting.plot_day(planner, both_sides, observations=later, ax=right)
    save_figure(figure, FIGURES / "day.png")

    result = backtest(city, observations=generate_readings(city, days=70), past=0.5, update=True)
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


if __name__ == "__main__":
    draw_readings()
    draw_labels()
