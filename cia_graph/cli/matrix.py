"""``cia-graph matrix``: estimates and bounds from every source to every target."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from cia_graph.cli.fitting import Fitting, ModelArgument, PlannerSource, fits_network
from cia_graph.cli.inputs import Reading, Records, reads_network, reads_records
from cia_graph.cli.options import FORMAT, AlphaOption, OutputOption, SideOption, optional
from cia_graph.cli.output import print_routes
from cia_graph.cli.questions import (
    ConfidenceOption,
    DepartOption,
    ExplainOption,
    Feed,
    ObjectiveOption,
    check_times,
    local_times,
    takes_feed,
)

_EACH_ALONE = "Each pair's interval holds on its own. For several stops in a row, use tour."


@reads_network
@reads_records
@fits_network
@takes_feed
def matrix(
    model_or_network: ModelArgument,
    sources: Annotated[Path, Option(metavar="FILE", help="A column node, or columns x and y.")],
    reading: Reading,
    records: Records,
    fitting: Fitting,
    feed: Feed,
    targets: Annotated[Path | None, optional("The same. By default, the sources.", "FILE")] = None,
    depart: DepartOption = None,
    objective: ObjectiveOption = "cheapest",
    alpha: AlphaOption = 0.1,
    side: SideOption = "both",
    confidence: ConfidenceOption = None,
    explain: ExplainOption = False,
    form: Annotated[Literal["table", "csv", "json", "parquet"], FORMAT] = "table",
    output: OutputOption = None,
) -> None:
    """Give an estimate and an interval from every source to every target."""
    from cia_graph.io.records.pairs import read_places
    from cia_graph.planning.query import Query

    Query(alpha, side, objective, confidence).check()
    planners = PlannerSource(model_or_network, reading, records, fitting, feed)
    times = {"depart": depart}
    check_times(times, timed=planners.timed, day_first=records.day_first)
    read = partial(read_places, encoding=reading.encoding, decimal=reading.decimal)
    starts, ends = read(sources), read(targets) if targets else None
    planner = planners.planner()
    when = local_times(times, planner, records.day_first)
    rows = planner.matrix(
        starts, ends, alpha=alpha, side=side, objective=objective, confidence=confidence, **when
    )
    print_routes(
        planner, rows, form, output, key="matrix", side=side, explain=explain, notes=[_EACH_ALONE]
    )
