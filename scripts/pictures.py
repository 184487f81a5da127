"""Draw the figures of docs/pictures.md and the README, from the generated city."""

from dataclasses import replace
from pathlib import Path

from matplotlib import pyplot
from reproduction import DOCS, save_figure

from cia_graph import Route, RoutePlanner, read_network
from cia_graph.plotting import plot_arrival, plot_network, plot_overview, plot_progress, plot_route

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


def main() -> None:
    city = replace(read_network(CITY), name="generated city")
    planner = RoutePlanner(random_state=0).fit(city)
    route, *others = max((planner.alternatives(a, b) for a in WEST for b in EAST), key=variety)
    deadline = round(planner.route(route.nodes[0], route.nodes[-1], side="upper").upper, 1)
    save_figure(plot_overview(planner, route, deadline=deadline), FIGURES / "overview.png")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 5.2), layout="constrained")
    plot_network(planner, ax=left)
    plot_network(planner, by="uncertainty", ax=right)
    save_figure(figure, FIGURES / "network.png")

    figure, ax = pyplot.subplots(figsize=(7, 6), layout="constrained")
    plot_route(planner, route, alternatives=others, ax=ax)
    save_figure(figure, FIGURES / "route.png")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 4), layout="constrained")
    plot_progress(planner, route, ax=left)
    plot_arrival(planner, route, deadline=deadline, ax=right)
    save_figure(figure, FIGURES / "journey.png")


if __name__ == "__main__":
    main()
