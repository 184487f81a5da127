"""``cia-graph edges``: every link with its interval."""

from cia_graph.cli.answers import check_drawable, print_costs
from cia_graph.cli.fitting import ModelArgument, PlannerSource, needs_planner
from cia_graph.cli.options import AlphaOption, Printing, prints
from cia_graph.cli.output import Caption
from cia_graph.cli.questions import DepartOption

_DO_NOT_ADD = "Do not add these intervals up along a route: route --paths gives a path's own."


@needs_planner
@prints("geojson", "gpkg", "parquet")
def edges(
    model_or_network: ModelArgument,
    planners: PlannerSource,
    printing: Printing,
    depart: DepartOption = None,
    alpha: AlphaOption = 0.1,
) -> None:
    """Write every link with its estimate and its interval."""
    check_drawable(planners.network, printing.form)
    planner, when = planners.leaving(depart)
    rows = planner.edges(alpha=alpha, **when)
    print_costs(planner, rows, printing, Caption("edges", about=when, notes=[_DO_NOT_ADD]))
