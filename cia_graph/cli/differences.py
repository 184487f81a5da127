"""``cia-graph differences`` and ``alternatives``: which of two routes is the cheaper."""

from pathlib import Path
from typing import Annotated

from typer import Option

from cia_graph.cli.answers import print_routes
from cia_graph.cli.fitting import ModelArgument, PlannerSource, needs_planner
from cia_graph.cli.options import AlphaOption, Printing, SnapOption, prints
from cia_graph.cli.output import Caption
from cia_graph.cli.questions import DepartOption, FromOption, ToOption, place_in


@needs_planner
@prints("parquet")
def differences(
    model_or_network: ModelArgument,
    paths: Annotated[Path, Option(metavar="FILE", help="Paths, as nodes or as edges.")],
    others: Annotated[Path, Option(metavar="FILE", help="As many again, to compare them with.")],
    planners: PlannerSource,
    printing: Printing,
    depart: DepartOption = None,
    alpha: AlphaOption = 0.1,
) -> None:
    """Bound each path's cost less another's, and give the chance that it is the cheaper."""
    from cia_graph.io.records.pairs import read_path_table

    both, encoding, day_first = [], planners.reading.encoding, planners.records.day_first
    for file, timed in ((paths, planners.timed and depart is None), (others, False)):
        both.append(read_path_table(file, encoding=encoding, timed=timed, day_first=day_first))
        both[-1].attrs["file"] = str(file)
    planner, when = planners.leaving(depart)
    rows = planner.differences(*both, alpha=alpha, **when)
    note = "Each row is a path less its other, so it is below 0 where the path is the cheaper."
    print_routes(planner, rows, printing, Caption("differences", notes=[note]), side="both")


@needs_planner
@prints("parquet")
def alternatives(
    model_or_network: ModelArgument,
    source: FromOption,
    destination: ToOption,
    planners: PlannerSource,
    printing: Printing,
    snap: SnapOption = "node",
    depart: DepartOption = None,
    alpha: AlphaOption = 0.1,
) -> None:
    """List the cheapest route and its rivals, each with its chance of being cheaper."""
    import pandas as pd

    start = place_in(planners.network, source, "source")
    end = place_in(planners.network, destination, "target")
    planner, when = planners.leaving(depart, snap)
    routes = planner.alternatives(start, end, alpha=alpha, snap=snap, **when)
    rows = pd.concat([route.to_frame() for route in routes], ignore_index=True)
    rows["probability_cheaper"] = [route.probability_cheaper for route in routes]
    note = "probability_cheaper is the chance that a rival costs less than the first route."
    if len(routes) == 1:
        note = "Avoiding the uncertain links gives no other route."
    print_routes(planner, rows, printing, Caption(notes=[note]), side="both")
