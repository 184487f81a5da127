"""``cia-graph route``: routes with intervals, from a saved model or straight from a network."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from cia_graph.cli.fitting import Fitting
from cia_graph.cli.options import (
    AlphaOption,
    OutputOption,
    Side,
    SideOption,
    gathers,
    given,
)
from cia_graph.cli.output import print_result, print_text, tell
from cia_graph.cli.reading import Reading, reads_network
from cia_graph.errors import InputError
from cia_graph.io.atomic import check_writable

if TYPE_CHECKING:
    import pandas as pd

    from cia_graph.planning.planner import RoutePlanner

Objective = StrEnum("Objective", ["cheapest", "reliable"])
RouteFormat = StrEnum("RouteFormat", ["table", "csv", "json", "geojson"])

# These say how to read the pairs or paths, or where to search, so they go with a model too.
_ALSO_FOR_MODELS = ("--encoding", "--decimal", "--jobs", "--scheduler")


@reads_network
@gathers("fitting", Fitting)
def route(
    model_or_network: Annotated[
        str, Argument(metavar="MODEL|NETWORK", help="A saved model, or a network to fit first.")
    ],
    reading: Reading,
    fitting: Fitting,
    source: Annotated[str | None, Option("--from", metavar="A", help="The first node.")] = None,
    destination: Annotated[str | None, Option("--to", metavar="B", help="The last node.")] = None,
    pairs: Annotated[Path | None, Option(metavar="FILE", help="Sources and targets.")] = None,
    paths: Annotated[Path | None, Option(metavar="FILE", help="Paths of your own.")] = None,
    alpha: AlphaOption = 0.1,
    side: SideOption = Side.BOTH,
    objective: Annotated[
        Objective, Option(help="reliable: the lowest upper bound.")
    ] = Objective.cheapest,
    deadline: Annotated[
        float | None, Option(metavar="T", help="Add the chance of a cost within this.")
    ] = None,
    confidence: Annotated[
        float | None, Option(metavar="P", help="Reach the level on this network with this chance.")
    ] = None,
    map_file: Annotated[
        Path | None, Option("--map", metavar="FILE.html", help="Write an interactive map.")
    ] = None,
    form: Annotated[
        RouteFormat, Option("--format", help="How to print the result.")
    ] = RouteFormat.table,
    output: OutputOption = None,
) -> None:
    """Choose routes, and bound their costs."""
    from cia_graph.cli.cluster import on_cluster
    from cia_graph.io.pairs import read_pairs
    from cia_graph.io.paths import read_paths
    from cia_graph.planning.query import Query

    one_pair = source is not None or destination is not None
    if one_pair + (pairs is not None) + (paths is not None) != 1 or (
        one_pair and None in (source, destination)
    ):
        raise InputError("give --from and --to, or --pairs, or --paths")
    if paths is not None and objective is not Objective.cheapest:
        raise InputError("--objective chooses a route, so it cannot go with --paths")
    options: dict[str, Any] = {"alpha": alpha, "side": side.value, "confidence": confidence}
    choice: dict[str, Any] = {"objective": objective.value}
    Query(**options, **choice).check()
    for file in (map_file, output):
        if file is not None:
            check_writable(file)

    asked: Any = [(source, destination)]
    if paths is not None:
        asked = read_paths(paths, encoding=reading.encoding)
    elif pairs is not None:
        asked = read_pairs(pairs, encoding=reading.encoding, decimal=reading.decimal)
    planner = _planner(model_or_network, reading, fitting)
    if paths is not None:
        try:
            routes = planner.intervals(asked, deadline=deadline, **options)
        except InputError as error:
            raise InputError(f"{paths}: {error}") from error
    else:
        if one_pair:
            asked = _checked_pair(planner, asked[0])
        with on_cluster(fitting.scheduler):
            routes = planner.routes(asked, deadline=deadline, **options, **choice)

    _print(planner, routes, form, output)
    if map_file is not None:
        from cia_graph.plotting.maps import write_map

        write_map(planner, routes, map_file, alpha=alpha)
        tell(f"Wrote the map {map_file}.")


def _planner(name: str, reading: Reading, fitting: Fitting) -> RoutePlanner:
    from cia_graph.io.archive import is_archive
    from cia_graph.planning.planner import RoutePlanner

    path = Path(name).expanduser()
    if not (is_archive(path) or (path.suffix.lower() == ".cia" and not path.is_dir())):
        return fitting.fit(name, reading)
    if flags := [flag for flag in given(reading) + given(fitting) if flag not in _ALSO_FOR_MODELS]:
        raise InputError(f"{flags[0]} is for fitting a network, and {name} is a fitted model")
    # Starting processes takes longer than most batches do, so they must be asked for.
    parallel = fitting.scheduler is not None or "--jobs" in given(fitting)
    return RoutePlanner.load(path, n_jobs=fitting.jobs if parallel else None)


def _checked_pair(planner: RoutePlanner, pair: tuple[str, str]) -> list[tuple[str, str]]:
    """A mistyped node is bad input, where in a file of pairs it is one row's status."""
    for node, position in zip(pair, planner.network.node_positions(pair), strict=True):
        if position < 0:
            raise InputError(f"node {node} is not in {planner.network.name}")
    return [pair]


def _print(planner: RoutePlanner, routes: pd.DataFrame, form: str, output: Path | None) -> None:
    guarantee = routes.attrs["guarantee"]
    about = {"guarantee": guarantee}
    if form == "geojson":
        from cia_graph.io.formats.geojson import routes_geojson

        print_text(routes_geojson(planner.network, routes, about), output)
        return
    notes = [guarantee["sentence"]]
    if unusual := routes["unusual"].sum():
        notes.append(
            f"Unlike the trips calibrated on, and marked unusual: {unusual:,} of {len(routes):,}."
        )
    if form == "table":
        figures = routes.drop(columns=["nodes", "edges"] + ([] if unusual else ["unusual"]))
        routes = figures.assign(nodes=routes["nodes"])
    print_result(routes, form, output, key="routes", about=about, notes=notes)
