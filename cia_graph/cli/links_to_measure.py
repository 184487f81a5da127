"""``cia-graph links-to-measure``: where to count next."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from cia_graph.cli.answers import print_costs
from cia_graph.cli.fitting import ModelArgument, PlannerSource, needs_planner
from cia_graph.cli.options import Printing, optional, prints
from cia_graph.cli.output import Caption, write_picture
from cia_graph.cli.questions import DepartOption

_COST = "What measuring costs: a feature such as length, or a file with edge and cost."
_GAIN = "gain is the share of the trips' mean width that a link removes, after those above it."


@partial(needs_planner, also=("--trips",))
@prints("parquet", has_guarantee=False)
def links_to_measure(
    model_or_network: ModelArgument,
    n: Annotated[int, Option("-n", "--links", metavar="N", help="How many links to name.")],
    planners: PlannerSource,
    printing: Printing,
    cost: Annotated[str | None, optional(_COST, "WHICH")] = None,
    depart: DepartOption = None,
    plot: Annotated[Path | None, optional("Draw the gain against the budget.", "FILE")] = None,
) -> None:
    """Name the unmeasured links whose labels would narrow your trips most.

    The trips are those that the model was calibrated on, or those of --trips.
    """
    prices: Any = cost
    if cost is not None and Path(cost).expanduser().is_file():
        prices = planners.reading.table(cost)
    trips = (
        None
        if planners.fitting.trips == "uniform"
        else planners.fitting.named_trips(planners.reading)
    )
    planner, when = planners.leaving(depart)
    links = planner.links_to_measure(n, trips=trips, cost=prices, **when)
    rows = (
        links.drop(columns=["cost", "total_cost"])
        if printing.form == "table" and not cost
        else links
    )
    print_costs(planner, rows, replace(printing, explain=True), Caption("links", notes=[_GAIN]))
    if plot is not None:
        from cia_graph.plotting.uncertainty import plot_survey

        write_picture(plot, (6.5, 4.0), lambda on: plot_survey(links, ax=on.subplots()))
