"""``cia-graph edges``: every link with its interval."""

from typing import Annotated, Literal

from cia_graph.cli.answers import check_drawable, print_costs
from cia_graph.cli.fitting import ModelArgument, PlannerSource, needs_planner
from cia_graph.cli.options import FORMAT, AlphaOption, OutputOption
from cia_graph.cli.questions import (
    DepartOption,
    ExplainOption,
)

_DO_NOT_ADD = "Do not add these intervals up along a route: route --paths gives a path's own."


@needs_planner
def edges(
    model_or_network: ModelArgument,
    planners: PlannerSource,
    depart: DepartOption = None,
    alpha: AlphaOption = 0.1,
    explain: ExplainOption = False,
    form: Annotated[
        Literal["table", "csv", "json", "geojson", "gpkg", "parquet"], FORMAT
    ] = "table",
    output: OutputOption = None,
) -> None:
    """Write every link with its estimate and its interval."""
    check_drawable(planners.network, form)
    planner, when = planners.leaving(depart)
    rows = planner.edges(alpha=alpha, **when)
    print_costs(
        planner, rows, form, output, key="edges", explain=explain, about=when, notes=[_DO_NOT_ADD]
    )
