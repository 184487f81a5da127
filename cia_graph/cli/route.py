"""``cia-graph route``: routes with intervals, from a saved model or straight from a network."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from cia_graph.cli.answers import check_drawable, print_costs, print_routes, remarks_on
from cia_graph.cli.fitting import Fitting, ModelArgument, PlannerSource, fits_network
from cia_graph.cli.inputs import Reading, Records, reads_network, reads_records
from cia_graph.cli.options import (
    AlphaOption,
    Printing,
    SideOption,
    SnapOption,
    gathers,
    optional,
    prints,
)
from cia_graph.cli.output import Caption, tell, write_picture
from cia_graph.cli.questions import (
    ConfidenceOption,
    DepartOption,
    Feed,
    ObjectiveOption,
    check_times,
    deadline_in,
    local_times,
    place_in,
    takes_feed,
)
from cia_graph.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from cia_graph.arrays import Mask
    from cia_graph.network.network import Network
    from cia_graph.planning.planner import RoutePlanner
    from cia_graph.planning.route import Route

_RANDOM_PAIRS, _RANDOM_ROUTES_SHOWN = 2000, 10


@dataclass(frozen=True)
class Questions:
    """The trips that ``route`` is asked about. Each field is an option."""

    source: Annotated[
        str | None, optional("A node, or X,Y with the longitude first.", "A", "--from")
    ] = None
    destination: Annotated[str | None, optional("The same, for the end.", "B", "--to")] = None
    pairs: Annotated[
        Path | None, optional("Many ends, as nodes or points; perhaps with depart.", "FILE")
    ] = None
    paths: Annotated[Path | None, optional("Paths of your own, as nodes or as edges.", "FILE")] = (
        None
    )
    depart: DepartOption = None
    arrive_by: Annotated[
        str | None, optional("Find the latest departure that is in time for this.", "TIME")
    ] = None

    @property
    def times(self) -> dict[str, str | None]:
        """The times as they were typed, under the planner's keywords."""
        return {"depart": self.depart, "arrive_by": self.arrive_by}

    def check(self, *, needed: bool) -> None:
        """Refuse more than one kind of question, or none where one is ``needed``."""
        n_kinds = sum(kind is not None for kind in (self.source, self.pairs, self.paths))
        if not needed <= n_kinds <= 1 or (self.source is None) != (self.destination is None):
            raise InputError("give --from and --to, or --pairs, or --paths")

    def read(self, planners: PlannerSource, reading: Reading, day_first: bool | None) -> Any:
        """The pairs or the paths, as the planner takes them; None if there are none."""
        check_times(self.times, timed=planners.timed, day_first=day_first)
        if self.source is not None and self.destination is not None:
            source = place_in(planners.network, self.source, "source")
            return [(source, place_in(planners.network, self.destination, "target"))]
        from cia_graph.io.records.pairs import read_pairs, read_path_table

        timed = planners.timed and self.depart is None and self.arrive_by is None
        how: dict[str, Any] = {"encoding": reading.encoding, "timed": timed, "day_first": day_first}
        if self.paths is not None:
            return read_path_table(self.paths, **how)
        return (
            None if self.pairs is None else read_pairs(self.pairs, decimal=reading.decimal, **how)
        )


@reads_network
@reads_records
@fits_network
@takes_feed
@gathers("questions", Questions)
@prints("geojson", "gpkg", "parquet")
def route(
    model_or_network: ModelArgument,
    questions: Questions,
    reading: Reading,
    records: Records,
    fitting: Fitting,
    feed: Feed,
    printing: Printing,
    objective: ObjectiveOption = "cheapest",
    snap: SnapOption = "node",
    hide: Annotated[
        float | None,
        optional("Hide this share of the labels, and check the intervals against them.", "SHARE"),
    ] = None,
    alpha: AlphaOption = 0.1,
    side: SideOption = "both",
    deadline: Annotated[
        str | None, optional("Add the chance of a cost within this, as 23 or 25min.", "T")
    ] = None,
    confidence: ConfidenceOption = None,
    map_file: Annotated[
        Path | None, Option("--map", metavar="FILE.html", help="Write an interactive map.")
    ] = None,
    compare: Annotated[
        bool, Option("--compare", help="Give one route's interval by each of several methods.")
    ] = False,
    plot: Annotated[
        Path | None, optional("Draw one route, or its methods, as PNG, SVG or PDF.", "FILE")
    ] = None,
) -> None:
    """Choose routes, and bound their costs."""
    from cia_graph.planning.query import Query

    questions.check(needed=hide is None)
    if questions.paths is not None and objective != "cheapest":
        raise InputError("--objective chooses a route, so it cannot go with --paths")
    if snap != "node" and (questions.paths is not None or hide is not None):
        raise InputError("--paths and --hide take whole links, so they cannot go with --snap road")
    if (compare or plot) and questions.source is None:
        raise InputError(
            f"{'--compare' if compare else '--plot'} is for one route: give --from and --to"
        )
    if compare and (deadline is not None or printing.form in ("geojson", "gpkg")):
        raise InputError("--compare gives a table of methods, with no --deadline and no layer")
    Query(alpha, side, objective, confidence).check()
    planners = PlannerSource(model_or_network, reading, records, fitting, feed)
    asked = questions.read(planners, reading, records.day_first)
    if deadline is not None:
        deadline_in(deadline, "s")
    check_drawable(planners.network, printing.form, map_file)
    hiding = None if hide is None else Hiding.draw(planners, hide, fitting.seed)

    planner = planners.planner(hiding.hidden if hiding else None, snap)
    options: dict[str, Any] = {"alpha": alpha, "side": side, "confidence": confidence}
    options |= local_times(questions.times, planner, records.day_first)
    options["deadline"] = None if deadline is None else deadline_in(deadline, planner.unit)
    if questions.paths is not None:
        routes = _along(planner, asked, questions.paths, options)
    else:
        options |= {"objective": objective, "snap": snap}
        pairs = hiding.random_pairs if hiding and asked is None else asked
        routes = planner.routes(pairs, **options)

    if compare or plot:
        chosen = planner.route(*asked[0], **{k: v for k, v in options.items() if k != "deadline"})
    if compare:
        truth = float(hiding.network.label[chosen.edge_positions].sum()) if hiding else math.nan
        known = None if math.isnan(truth) else truth
        _print_methods(planner, chosen, printing, plot, truth=known)
    elif hiding is None:
        print_routes(planner, routes, printing, Caption(), side=side)
    else:
        judged = trial = hiding.judged(routes)
        if questions.source is not None:  # One route shows nothing of coverage.
            trial = hiding.judged(planner.routes(hiding.random_pairs, **options))
        report, sentence = hiding.report(
            trial, at_random=questions.pairs is questions.paths is None
        )
        if asked is None and printing.form == "table":
            judged = judged.dropna(subset="covered").head(_RANDOM_ROUTES_SHOWN)
            sentence += f" The first {len(judged)} are shown."
        print_routes(
            planner,
            judged,
            printing,
            Caption(about={"hidden": report}, notes=[sentence]),
            side=side,
        )
    if plot is not None and not compare:
        _draw(planner, chosen, plot)
    if map_file is not None:
        from cia_graph.plotting.maps import write_map

        write_map(planner, routes, map_file, alpha=alpha)
        tell(f"Wrote the map {map_file}.")


def _along(
    planner: RoutePlanner, paths: pd.DataFrame, file: Path, options: dict[str, Any]
) -> pd.DataFrame:
    try:
        return planner.intervals(paths, **options)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error


def _print_methods(
    planner: RoutePlanner,
    chosen: Route,
    printing: Printing,
    plot: Path | None,
    *,
    truth: float | None,
) -> None:
    """The route's interval by each method. For people, what each rests on stands below."""
    methods, row = planner.compare(chosen), chosen.to_frame()
    notes = ["That is for the default; basis says what stands behind each of the others."]
    notes += remarks_on(planner, row.assign(lasting_share=chosen.lasting_share))
    notes.append(f"The route is {' '.join(map(str, chosen.nodes))}.")
    about: dict[str, Any] = {"nodes": chosen.nodes, "edges": chosen.edges, "depart": chosen.depart}
    if truth is not None:
        about["true"] = truth
        notes.append(f"With the hidden labels, its true cost is {truth:.6g}.")
    if printing.form == "table":
        grounds = methods.iloc[1:].groupby("rests_on", sort=False)["method"].agg(", ".join)
        notes += ["", *(f"{names}: {sentence}" for sentence, names in grounds.items())]
    rows = methods.drop(columns="rests_on") if printing.form == "table" else methods
    print_costs(planner, rows, printing, Caption("methods", about, notes), side=chosen.side)
    if plot is not None:
        from cia_graph.plotting.comparison import plot_methods

        size = (8.0, 1.4 + 0.36 * len(methods))
        write_picture(plot, size, lambda on: plot_methods(methods, truth=truth, ax=on.subplots()))


def _draw(planner: RoutePlanner, chosen: Route, plot: Path) -> None:
    from cia_graph.plotting.canvas import SIZE
    from cia_graph.plotting.network import plot_route

    write_picture(plot, SIZE, lambda figure: plot_route(planner, chosen, ax=figure.subplots()))


@dataclass(frozen=True, eq=False)
class Hiding:
    """For ``--hide``: a network with all its labels, and those that the planner is not shown."""

    network: Network
    hidden: Mask
    seed: int

    @classmethod
    def draw(cls, planners: PlannerSource, share: float, seed: int) -> Hiding:
        """Hide this share of the labels. Edges that share a measurement go together."""
        import numpy as np

        if planners.timed:
            raise InputError(
                "--hide is for labels; cia-graph evaluate checks readings and journeys"
            )
        if planners.saved:
            raise InputError("--hide is for fitting a network, and cannot go with a fitted model")
        if not 0 < share < 1:
            raise InputError(f"--hide is a share between 0 and 1, such as 0.5, not {share:g}")
        network = planners.network
        group = np.arange(network.n_edges) if network.group is None else network.group
        measured = np.unique(group[network.known])
        if not 0 < (count := round(share * len(measured))) < len(measured):
            raise InputError(
                f"--hide {share:g} must hide some labels and leave some, of the {len(measured):,}"
                f" that {network.name} has"
            )
        # A stream of its own: the folds are dealt from the same seed.
        chosen = np.random.default_rng([seed, 2718]).choice(measured, count, replace=False)
        return cls(network, np.isin(group, chosen) & network.known, seed)

    @property
    def random_pairs(self) -> pd.DataFrame:
        """Pairs of nodes to judge the intervals on."""
        import numpy as np
        import pandas as pd

        rng, ids = np.random.default_rng([self.seed, 3141]), self.network.node_ids
        source, target = rng.integers(len(ids), size=(2, _RANDOM_PAIRS))
        return pd.DataFrame({"source": ids[source], "target": ids[target]})

    def judged(self, routes: pd.DataFrame) -> pd.DataFrame:
        """The routes with their ``true`` cost, and whether it was ``covered``.

        Only a route with a hidden link, and with no link that never had a label, can be judged.
        """
        import numpy as np
        import pandas as pd

        from cia_graph.io.records.links import EdgeFinder, walks_by_edges

        starts = self.network.node_positions(routes["source"])
        paths = walks_by_edges(EdgeFinder(self.network), routes["edges"], starts).paths
        true = np.where(routes["status"] == "ok", paths.sum(self.network.label), np.nan)
        slack = 1e-9 * np.abs(true)  # The sums are added up in different orders.
        inside = (routes["lower"] <= true + slack) & (true - slack <= routes["upper"])
        unjudged = np.isnan(true) | (paths.sum(self.hidden) == 0)
        return routes.assign(true=true, covered=pd.arrays.BooleanArray(inside.to_numpy(), unjudged))

    def report(self, judged: pd.DataFrame, *, at_random: bool) -> tuple[dict[str, Any], str]:
        """How often the truth fell inside, as JSON values and as a sentence."""
        covered, n_hidden = judged["covered"].dropna(), int(self.hidden.sum())
        which = "random routes" if at_random else "routes"
        coverage = float(covered.mean()) if len(covered) else None
        sentence = f"{n_hidden:,} of {self.network.known.sum():,} labels were hidden at random. "
        if coverage is None:
            sentence += f"None of the {which} has both a hidden link and a known true cost."
        else:
            sentence += (
                f"Of {len(covered):,} {which} with a hidden link and a known true cost,"
                f" {coverage:.1%} have it inside the interval. Routes share links, so this varies"
                " with --seed."
            )
        still_open = covered[~judged["exact"]]
        of_open = float(still_open.mean()) if len(still_open) else None
        if len(still_open) < len(covered):
            sentence += f" {len(covered) - len(still_open):,} of those routes are exact"
            sentence += "." if of_open is None else f", and {of_open:.1%} of the others are inside."
        figures = {"edges": n_hidden, "routes": len(covered), "coverage": coverage}
        return figures | {"open_routes": len(still_open), "open_coverage": of_open}, sentence
