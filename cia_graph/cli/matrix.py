"""``cia-graph matrix``: estimates and bounds from every source to every target."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from cia_graph.cli.answers import print_routes, promise, remarks_on
from cia_graph.cli.fitting import ModelArgument, PlannerSource, needs_planner
from cia_graph.cli.options import (
    FORMAT,
    AlphaOption,
    OutputOption,
    SideOption,
    SnapOption,
    optional,
)
from cia_graph.cli.output import tell
from cia_graph.cli.questions import (
    ConfidenceOption,
    DepartOption,
    ExplainOption,
    ObjectiveOption,
)
from cia_graph.errors import InputError

_EACH_ALONE = "Each pair's interval holds on its own. For several stops in a row, use tour."


@needs_planner
def matrix(
    model_or_network: ModelArgument,
    planners: PlannerSource,
    sources: Annotated[
        Path | None, optional("A column node, or columns x and y. By default, the zones.", "FILE")
    ] = None,
    targets: Annotated[Path | None, optional("The same. By default, the sources.", "FILE")] = None,
    depart: DepartOption = None,
    objective: ObjectiveOption = "cheapest",
    snap: SnapOption = "node",
    alpha: AlphaOption = 0.1,
    side: SideOption = "both",
    confidence: ConfidenceOption = None,
    explain: ExplainOption = False,
    form: Annotated[Literal["table", "csv", "json", "parquet", "omx"], FORMAT] = "table",
    output: OutputOption = None,
) -> None:
    """Give an estimate and an interval from every source to every target."""
    from cia_graph.io.records.pairs import read_places
    from cia_graph.planning.query import Query

    Query(alpha, side, objective, confidence).check()
    reading = planners.reading
    read = partial(read_places, encoding=reading.encoding, decimal=reading.decimal)
    starts, ends = (read(file) if file else None for file in (sources, targets))
    if sources is None and not planners.network.zone.any():
        raise InputError(f"{planners.network.name} has no zones, so give --sources")
    planner, when = planners.leaving(depart, snap)
    rows = planner.matrix(
        starts,
        ends,
        alpha=alpha,
        side=side,
        objective=objective,
        confidence=confidence,
        snap=snap,
        **when,
    )
    if form == "omx" and output is not None:
        from cia_graph.io.skims import TABLES, write_skims

        write_skims(rows, output)
        tell(f"Wrote the tables {', '.join(TABLES)} to {output}.")
        for note in (promise(rows.attrs["guarantee"], explain=explain), *remarks_on(planner, rows)):
            tell(note)
        return
    print_routes(
        planner, rows, form, output, key="matrix", side=side, explain=explain, notes=[_EACH_ALONE]
    )
