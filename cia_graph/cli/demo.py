"""``cia-graph demo``: when to leave, from generated readings, checked on the days after them."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from cia_graph.cli.options import AlphaOption, JobsOption, SeedOption
from cia_graph.cli.output import as_table, print_text, tell
from cia_graph.errors import InputError
from cia_graph.io.atomic import atomic_write

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from cia_graph import Network, Route, RoutePlanner

PAST_DAYS, LATER_DAYS = 28, 14
# The Monday after the readings end, and a meeting on that morning.
FIRST_LATER_DAY, MEETING = "2025-03-31", "2025-03-31 09:00"
MEASURED_SHARE = 0.9
N_COMMUTES = 2000
N_TRIPS = 2000
N_SHOWN = 5


def demo(
    picture: Annotated[
        Path, Option(metavar="FILE.png", help="Where to draw the city and a route.")
    ] = Path("cia-graph-demo.png"),
    alpha: AlphaOption = 0.1,
    seed: SeedOption = 0,
    jobs: JobsOption = -1,
) -> None:
    """Learn from generated readings when to leave, and check that on later days."""
    import numpy as np

    from cia_graph import RoutePlanner, generate_city, generate_readings
    from cia_graph.plotting import plot_overview

    city, rng = generate_city(), np.random.default_rng(seed)
    readings = generate_readings(
        city, days=PAST_DAYS, regular=False, measured=MEASURED_SHARE, random_state=seed
    )
    tell(
        f"A generated city of {city.n_edges:,} links, with {PAST_DAYS} days of generated readings"
        f" from {readings['edge'].nunique():,} of them."
    )
    planner = RoutePlanner(random_state=seed, n_jobs=jobs)
    planner.fit(city.hide(city.known), observations=readings)

    route, quickest = featured_commute(planner, alpha, rng)
    print_text(_story(route, quickest))
    print_text(_check(_later_trips(planner, city, alpha, seed, rng)) + f"{route.guarantee}\n")

    later = generate_readings(
        city, days=LATER_DAYS, start=FIRST_LATER_DAY, regular=False, random_state=seed
    )
    figure = plot_overview(planner, route, alternatives=[quickest], observations=later)
    with atomic_write(picture) as temporary:
        figure.savefig(temporary, dpi=130, format="png")
    print_text(f"\nA picture of that morning: {picture.resolve()}\n")


def featured_commute(
    planner: RoutePlanner, alpha: float, rng: np.random.Generator
) -> tuple[Route, Route]:
    """The reliable and the quickest route, on the trip where the planner sees most between them.

    Only a route with a sensor on every link is featured. The error on an unmeasured link is the
    same every day, so it averages out over routes, and not over one route's mornings.
    """
    pairs = rng.choice(planner.network.node_ids[planner.network.zone], size=(N_COMMUTES, 2))
    safe = planner.routes(pairs, alpha=alpha, objective="reliable", arrive_by=MEETING)
    if safe["depart"].isna().all():
        raise InputError(f"{PAST_DAYS} days of readings are too few for --alpha {alpha:g}")
    quick = planner.routes(pairs, alpha=alpha, side="upper", depart=safe["depart"])
    gain = (quick["upper"] - safe["upper"]).where(safe["edges"] != quick["edges"], 0.0)
    ends = pairs[gain.where(safe["unknown_edges"].eq(0).fillna(False)).argmax()].tolist()
    route = planner.route(*ends, alpha=alpha, objective="reliable", arrive_by=MEETING)
    return route, planner.route(*ends, alpha=alpha, side="upper", depart=route.depart)


def _story(route: Route, quickest: Route) -> str:
    level = route.guarantee.level
    often = "nine times in ten" if level == 0.9 else f"{100 * level:g} times in a hundred"
    story = (
        f"\nA {route.arrive_by:%A} commute from zone {route.nodes[0]} to zone {route.nodes[-1]},"
        " picked for its choice of routes and a sensor on every link:\n\n"
        f"    Leave at {route.depart:%H:%M}, and you are there by {route.arrive_by:%H:%M}"
        f" {often}.\n\n"
        f"Expect {route.estimate:.1f} minutes, and allow {route.upper:.1f}."
    )
    if quickest.edges != route.edges:
        story += (
            f" The quickest way takes {quickest.estimate:.1f} on average,\nbut it is less sure:"
            f" for that one, allow {quickest.upper:.1f}."
        )
    return story + "\n"


def _later_trips(
    planner: RoutePlanner, city: Network, alpha: float, seed: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Random trips, each leaving when it is told to, through the traffic of a later day."""
    import pandas as pd

    from cia_graph.network.paths import Paths
    from cia_graph.synthetic.traffic import TrafficProcess

    pairs = rng.choice(city.node_ids, size=(N_TRIPS, 2))
    quarters = rng.integers(LATER_DAYS, size=N_TRIPS) * 96 + rng.integers(7 * 4, 22 * 4, N_TRIPS)
    due = pd.Timestamp(FIRST_LATER_DAY) + pd.to_timedelta(15 * quarters, unit="min")
    trips = planner.routes(pairs, alpha=alpha, objective="reliable", arrive_by=due)
    trips = trips[trips["depart"].notna() & (trips["source"] != trips["target"])]
    paths = Paths.from_lists([city.edge_positions(edges) for edges in trips["edges"]])
    took = TrafficProcess.of(city, seed).trip_costs(paths, pd.DatetimeIndex(trips["depart"]), rng)
    return trips.assign(took=took, arrived=trips["depart"] + pd.to_timedelta(took, unit="min"))


def _check(trips: pd.DataFrame) -> str:
    on_time = trips["arrived"] <= trips["arrive_by"]
    shown = trips[["source", "target"]].assign(
        due=trips["arrive_by"].dt.strftime("%a %d %b %H:%M"),
        left=trips["depart"].dt.strftime("%H:%M:%S"),
        arrived=trips["arrived"].dt.strftime("%H:%M:%S"),
        on_time=on_time.map({True: "yes", False: "no"}),
    )
    return (
        f"\nThe same advice for random trips on the next {LATER_DAYS} generated days, which the"
        f" planner never saw:\n\n{as_table(shown.head(N_SHOWN))}\n"
        f"Of {len(trips):,} trips, {on_time.mean():.1%} were on time. They were allowed"
        f" {trips['upper'].mean():.1f} minutes on average, and took {trips['took'].mean():.1f}.\n"
    )
