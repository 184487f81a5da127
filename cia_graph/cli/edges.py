"""``cia-graph edges``: every link with its interval."""

from typing import Annotated, Literal

from cia_graph.cli.fitting import Fitting, ModelArgument, PlannerSource, fits_network
from cia_graph.cli.inputs import Reading, Records, reads_network, reads_records
from cia_graph.cli.options import FORMAT, AlphaOption, OutputOption
from cia_graph.cli.output import check_drawable, print_costs
from cia_graph.cli.questions import (
    DepartOption,
    ExplainOption,
    Feed,
    check_times,
    local_times,
    takes_feed,
)

_DO_NOT_ADD = "Do not add these intervals up along a route: route --paths gives a path's own."


@reads_network
@reads_records
@fits_network
@takes_feed
def edges(
    model_or_network: ModelArgument,
    reading: Reading,
    records: Records,
    fitting: Fitting,
    feed: Feed,
    depart: DepartOption = None,
    alpha: AlphaOption = 0.1,
    explain: ExplainOption = False,
    form: Annotated[
        Literal["table", "csv", "json", "geojson", "gpkg", "parquet"], FORMAT
    ] = "table",
    output: OutputOption = None,
) -> None:
    """Write every link with its estimate and its interval."""
    planners = PlannerSource(model_or_network, reading, records, fitting, feed)
    times = {"depart": depart}
    check_times(times, timed=planners.timed, day_first=records.day_first)
    check_drawable(planners.network, form)
    planner = planners.planner()
    when = local_times(times, planner, records.day_first)
    rows = planner.edges(alpha=alpha, **when)
    print_costs(
        planner, rows, form, output, key="edges", explain=explain, about=when, notes=[_DO_NOT_ADD]
    )
