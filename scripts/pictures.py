"""Draw the figures of docs/pictures.md and the README, from the generated city."""

from dataclasses import replace
from pathlib import Path

from matplotlib import pyplot
from matplotlib.figure import Figure

from cia_graph import Route, RoutePlanner, read_network
from cia_graph.io.atomic import atomic_write
from cia_graph.plotting import plot_arrival, plot_network, plot_overview, plot_progress, plot_route

ROOT = Path(__file__).parents[1]
FIGURES = ROOT / "docs" / "figures"
# The city's zones are numbered from west to east.
WEST, EAST = range(1, 13), range(61, 73)


def save(figure: Figure, name: str) -> None:
    FIGURES.mkdir(parents=True, exist_ok=True)
    with atomic_write(FIGURES / name) as temporary:
        figure.savefig(temporary, dpi=110)
    print(f"Wrote {FIGURES / name}")


def variety(routes: list[Route]) -> int:
    """How many edges the alternatives add to the first route, for a picture with much to see."""
    return len({edge for route in routes for edge in route.edges}) - len(routes[0].edges)


def main() -> None:
    city = replace(read_network(ROOT / "data" / "city"), name="generated city")
    planner = RoutePlanner(random_state=0).fit(city)
    route, *others = max((planner.alternatives(a, b) for a in WEST for b in EAST), key=variety)
    deadline = round(planner.route(route.nodes[0], route.nodes[-1], side="upper").upper, 1)
    save(plot_overview(planner, route, deadline=deadline), "overview.png")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 5.2), layout="constrained")
    plot_network(planner, ax=left)
    plot_network(planner, by="uncertainty", ax=right)
    save(figure, "network.png")

    figure, ax = pyplot.subplots(figsize=(7, 6), layout="constrained")
    plot_route(planner, route, alternatives=others, ax=ax)
    save(figure, "route.png")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 4), layout="constrained")
    plot_progress(planner, route, ax=left)
    plot_arrival(planner, route, deadline=deadline, ax=right)
    save(figure, "journey.png")


if __name__ == "__main__":
    main()
