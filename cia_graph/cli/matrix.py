"""``cia-graph matrix``: estimates and bounds from every source to every target."""

from functools import partial
from pathlib import Path
from typing import Annotated

from cia_graph.cli.answers import print_pieces, print_routes
from cia_graph.cli.fitting import ModelArgument, PlannerSource, needs_planner, on_cluster
from cia_graph.cli.options import (
    AlphaOption,
    Printing,
    SideOption,
    SnapOption,
    optional,
    prints,
)
from cia_graph.cli.output import Caption, tell
from cia_graph.cli.questions import ConfidenceOption, DepartOption, ObjectiveOption
from cia_graph.errors import InputError
from cia_graph.memory import check_room

# The memory that a cell takes in the formats that are made whole. The others are written in pieces.
CELL_BYTES = {"table": 1500, "json": 2000}
_EACH_ALONE = "Each pair's interval holds on its own. For several stops in a row, use tour."


@needs_planner
@prints("parquet", "omx")
def matrix(
    model_or_network: ModelArgument,
    planners: PlannerSource,
    printing: Printing,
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
    n_sources = int(planners.network.zone.sum()) if starts is None else len(starts)
    shape = n_sources, n_sources if ends is None else len(ends)
    if printing.form in CELL_BYTES:
        check_room(
            shape[0] * shape[1] * CELL_BYTES[printing.form],
            "printing a matrix of {:,} by {:,}".format(*shape),
            "write it in pieces, with -o and a name that ends in .omx, .parquet or .csv",
        )
    planner, options = planners.leaving(depart, snap)
    options |= {"alpha": alpha, "side": side, "objective": objective, "confidence": confidence}
    with on_cluster(planners.fitting.scheduler):
        if printing.form in CELL_BYTES:
            rows = planner.matrix(starts, ends, snap=snap, **options)
            print_routes(planner, rows, printing, Caption("matrix", notes=[_EACH_ALONE]), side=side)
        else:
            pieces = planner.matrix_pieces(starts, ends, snap=snap, **options)
            print_pieces(planner, pieces, printing, side=side)
            tell(_EACH_ALONE)
