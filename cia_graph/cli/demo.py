"""``cia-graph demo``: the whole job, on a generated city whose true costs are known."""

from pathlib import Path
from typing import Annotated

from typer import Option

from cia_graph.cli.options import AlphaOption, JobsOption, SeedOption
from cia_graph.cli.output import as_table, print_text, tell
from cia_graph.io.atomic import atomic_write, check_writable

UNKNOWN_SHARE = 0.5
N_PAIRS = 2000
N_SHOWN = 6


def demo(
    picture: Annotated[
        Path, Option(metavar="FILE.png", help="Where to draw the city and a route.")
    ] = Path("cia-graph-demo.png"),
    alpha: AlphaOption = 0.1,
    seed: SeedOption = 0,
    jobs: JobsOption = -1,
) -> None:
    """Plan routes on a generated city, and check the intervals against the true costs."""
    import numpy as np

    from cia_graph import RoutePlanner, generate_city
    from cia_graph.plotting import plot_overview

    check_writable(picture)
    city, rng = generate_city(), np.random.default_rng(seed)
    hidden = rng.random(city.n_edges) < UNKNOWN_SHARE
    tell(f"A generated city of {city.n_edges:,} links, with {hidden.sum():,} travel times hidden.")
    planner = RoutePlanner(random_state=seed, n_jobs=jobs).fit(city.hide(hidden))

    routes = planner.routes(rng.choice(city.node_ids, size=(N_PAIRS, 2)), alpha=alpha)
    routes = routes[routes["unknown_edges"].fillna(0) > 0]
    minutes = dict(zip(city.edge_ids, city.label, strict=True))
    routes = routes.assign(true=[sum(map(minutes.__getitem__, edges)) for edges in routes["edges"]])
    routes["covered"] = routes["true"].between(routes["lower"], routes["upper"])
    width = routes["upper"] - routes["lower"]
    columns = ["source", "target", "unknown_edges", "lower", "estimate", "upper", "true", "covered"]
    print_text(
        f"\nTravel times in minutes:\n\n{as_table(routes[columns].head(N_SHOWN))}\n"
        f"Of {len(routes):,} routes with a hidden link, {routes['covered'].mean():.1%} have their"
        f" true time inside the interval.\nIntervals are {width.mean():.2f} minutes wide on"
        f" average, on trips of {routes['true'].mean():.1f}.\n{planner.guarantee(alpha=alpha)}\n"
    )

    source, target = routes.loc[width.idxmax(), ["source", "target"]]
    figure = plot_overview(planner, planner.route(source, target, alpha=alpha))
    with atomic_write(picture) as temporary:
        figure.savefig(temporary, dpi=130, format="png")
    print_text(f"\nA picture of the city and its least certain route: {picture.resolve()}\n")
