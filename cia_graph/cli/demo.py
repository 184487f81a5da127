"""``cia-graph demo``: when to leave and how to miss a jam, checked on later generated days."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Option

from cia_graph.cli.options import AlphaOption, JobsOption, SeedOption
from cia_graph.cli.output import as_table, print_text, tell, write_picture
from cia_graph.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from cia_graph import Network, Route, RoutePlanner
    from cia_graph.experiments.backtest.trips import Roads

PAST_DAYS, LATER_DAYS, MINUTES_A_READING = 21, 14, 30
# The Monday after the readings end, and a meeting on that morning.
FIRST_LATER_DAY, MEETING = "2025-03-24", "2025-03-24 09:00"
MEASURED_SHARE = 0.95
N_COMMUTES = 2000
N_TRIPS = 2000
N_SHOWN = 5


class Detour(NamedTuple):
    """A trip in an incident: its usual route, that route as it now is, and the way round."""

    planner: RoutePlanner
    planned: Route
    jammed: Route
    round_it: Route


def demo(
    picture: Annotated[
        Path, Option(metavar="FILE.png", help="Where to draw the city and its routes.")
    ] = Path("cia-graph-demo.png"),
    alpha: AlphaOption = 0.1,
    seed: SeedOption = 0,
    jobs: JobsOption = -1,
    serve: Annotated[
        bool, Option("--serve", help="Then open a map of the city to click on.")
    ] = False,
    port: Annotated[
        int | None,
        Option(min=0, max=65535, metavar="N", help="The port for --serve; by default, a free one."),
    ] = None,
) -> None:
    """Learn from generated readings when to leave and how to miss a jam, and check that."""
    import numpy as np

    from cia_graph import RoutePlanner, generate_city, read_observations
    from cia_graph.experiments.backtest.trips import Roads

    if serve:
        from cia_graph.cli.serve import check_port

        check_port(port or 0)
    elif port is not None:
        raise InputError("--port goes with --serve")
    city, rng = generate_city(), np.random.default_rng(seed)
    past, feed, later = generated_feed(city, seed)
    tell(
        f"A generated city of {city.n_edges:,} links, with {PAST_DAYS} days of generated readings"
        f" from {past['edge'].nunique():,} of them."
    )
    planner = RoutePlanner(random_state=seed, n_jobs=jobs)
    planner.fit(city.hide(city.known), observations=past)
    roads = Roads.of(planner, read_observations(later, city))

    route, quickest = featured_commute(planner, alpha, rng)
    print_text(_story(route, quickest))
    print_text(_check(_later_trips(planner, roads, alpha, rng)) + f"{route.guarantee.brief}\n")
    detour = featured_detour(planner, city, feed, alpha, seed)
    print_text(_incident(detour, roads))

    def draw(figure: Figure) -> None:
        from cia_graph.plotting import plot_overview

        rows = figure.add_gridspec(2, 1, height_ratios=[1.7, 1])
        above, below = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
        seen = roads.readings
        plot_overview(planner, route, alternatives=[quickest], observations=seen, figure=above)
        draw_detour(detour, *below.subplots(1, 2))

    write_picture(picture, (12.0, 14.0), draw)
    print_text(f"\nA picture of both trips: {picture.resolve()}\n")
    if serve:
        _serve(planner, port or 0)


def generated_feed(city: Network, seed: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The sensors' earlier readings and their later ones, and what every link then cost."""
    import numpy as np

    from cia_graph import generate_readings

    days = PAST_DAYS + LATER_DAYS
    every_link = generate_readings(
        city, days=days, every=MINUTES_A_READING, incidents=True, random_state=seed
    )
    sensors = city.edge_ids[np.random.default_rng([seed, 1]).random(city.n_edges) < MEASURED_SHARE]
    read, later = every_link["edge"].isin(sensors), every_link["time"] >= FIRST_LATER_DAY
    return every_link[read & ~later], every_link[read & later], every_link[later]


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


def featured_detour(
    planner: RoutePlanner, city: Network, feed: pd.DataFrame, alpha: float, seed: int
) -> Detour:
    """An hour into the first later day's worst incident, the trip that expects most of a detour."""
    import numpy as np
    import pandas as pd

    from cia_graph.synthetic.traffic import TrafficProcess

    day = pd.Timestamp(FIRST_LATER_DAY)
    incidents = TrafficProcess.of(city, seed, incidents=True).incidents(day)
    worst = max(incidents, key=lambda incident: incident.delays @ city.label[incident.edges])
    now = (day + pd.Timedelta(hours=worst.starts[0] + 1)).round(f"{MINUTES_A_READING}min")
    live = planner.live(feed[feed["time"] < now], now=now)
    pairs = np.random.default_rng([seed, 2]).choice(city.node_ids[city.zone], (N_COMMUTES, 2))
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    as_planned = live.intervals(planner.routes(pairs, depart=now)[["edges"]])
    gain = as_planned["estimate"] - live.routes(pairs)["estimate"]
    ends = pairs[gain.idxmax()].tolist()
    planned = planner.route(*ends, alpha=alpha, depart=now)
    figures = live.across_day(planned, now)[["estimate", "lower", "upper"]].iloc[0].to_dict()
    return Detour(live, planned, replace(planned, **figures), live.route(*ends, alpha=alpha))


def draw_detour(detour: Detour, left: Axes, right: Axes) -> None:
    """The delays with the usual route through them, and the way round."""
    from cia_graph.plotting import plot_live, plot_route

    plot_live(detour.planner, route=detour.planned, ax=left)
    plot_route(detour.planner, detour.round_it, alternatives=[detour.jammed], ax=right)
    left.set_title(f"{left.get_title('left')}, and the usual route", loc="left", weight="bold")
    right.set_title("The way round, with live readings", loc="left", weight="bold")


def _incident(detour: Detour, roads: Roads) -> str:
    import numpy as np
    import pandas as pd

    from cia_graph.network.paths import Paths

    _, planned, jammed, round_it = detour
    paths = Paths.from_lists([route.edge_positions for route in (planned, jammed, round_it)])
    took = roads.drive(paths, np.full(3, planned.depart, "datetime64[s]"))
    names = ["usual route, usual traffic", "usual route, live readings", "detour, live readings"]
    figures = [(route.estimate, route.lower, route.upper) for route in (planned, jammed, round_it)]
    table = pd.DataFrame(figures, columns=["estimate", "lower", "upper"]).assign(took=took).round(1)
    table.insert(0, "minutes", names)
    return (
        f"\nAt {planned.depart:%H:%M} that {planned.depart:%A}, an incident is blocking a road. A"
        f" trip from zone {planned.nodes[0]} to zone {planned.nodes[-1]},\npicked as the one that"
        f" expects to gain most from the latest readings:\n\n{as_table(table)}"
    )


def _serve(planner: RoutePlanner, port: int) -> None:
    from tempfile import TemporaryDirectory

    from cia_graph.cli.serve import run_server

    with TemporaryDirectory() as folder:
        planner.save(model := Path(folder, "generated-city.cia"))
        run_server(model, port=port, open_browser=True)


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
    planner: RoutePlanner, roads: Roads, alpha: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Random trips, each leaving when it is told to, through the traffic of a later day."""
    import pandas as pd

    from cia_graph.network.paths import Paths

    city = planner.network
    pairs = rng.choice(city.node_ids, size=(N_TRIPS, 2))
    quarters = rng.integers(LATER_DAYS, size=N_TRIPS) * 96 + rng.integers(7 * 4, 22 * 4, N_TRIPS)
    due = pd.Timestamp(FIRST_LATER_DAY) + pd.to_timedelta(15 * quarters, unit="min")
    trips = planner.routes(pairs, alpha=alpha, objective="reliable", arrive_by=due)
    trips = trips[trips["depart"].notna() & (trips["source"] != trips["target"])]
    paths = Paths.from_lists([city.edge_positions(edges) for edges in trips["edges"]])
    took = roads.drive(paths, trips["depart"].to_numpy())
    return trips.assign(took=took, arrived=trips["depart"] + pd.to_timedelta(took, unit="min"))


def _check(trips: pd.DataFrame) -> str:
    from cia_graph.experiments.backtest.result import standard_error_by_day

    on_time, day = trips["arrived"] <= trips["arrive_by"], trips["arrive_by"].dt.normalize()
    by_day, error = on_time.groupby(day).mean(), standard_error_by_day(on_time, day)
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
        f"Single days range from {by_day.min():.0%} to {by_day.max():.0%}, so the share over"
        f" {LATER_DAYS} days has a standard error of {100 * error:.1f} points.\n"
    )
