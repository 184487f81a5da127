"""``cia-graph route``: routes with intervals, from a saved model or straight from a network."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from cia_graph.cli.destinations import check_drawable
from cia_graph.cli.fitting import (
    Fitting,
    ModelArgument,
    PlannerSource,
    TimedRecords,
    fits_network,
    reads_timed_records,
)
from cia_graph.cli.hiding import Hiding
from cia_graph.cli.inputs import Reading, reads_network
from cia_graph.cli.options import FORMAT, AlphaOption, OutputOption, SideOption, gathers, optional
from cia_graph.cli.output import tell
from cia_graph.cli.questions import (
    ConfidenceOption,
    ObjectiveOption,
    Questions,
    deadline_in,
    local_times,
)
from cia_graph.cli.results import print_routes
from cia_graph.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from cia_graph.planning.planner import RoutePlanner

_RANDOM_ROUTES_SHOWN = 10


@reads_network
@reads_timed_records
@fits_network
@gathers("questions", Questions)
def route(
    model_or_network: ModelArgument,
    questions: Questions,
    reading: Reading,
    records: TimedRecords,
    fitting: Fitting,
    objective: ObjectiveOption = "cheapest",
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
    form: Annotated[
        Literal["table", "csv", "json", "geojson", "gpkg", "parquet"], FORMAT
    ] = "table",
    output: OutputOption = None,
) -> None:
    """Choose routes, and bound their costs."""
    from cia_graph.planning.query import Query

    questions.check(needed=hide is None)
    if questions.paths is not None and objective != "cheapest":
        raise InputError("--objective chooses a route, so it cannot go with --paths")
    Query(alpha, side, objective, confidence).check()
    planners = PlannerSource(model_or_network, reading, records, fitting)
    asked = questions.read(planners, reading, records.day_first)
    if deadline is not None:
        deadline_in(deadline, "s")
    check_drawable(planners.network, form, map_file)
    hiding = None if hide is None else Hiding.draw(planners, hide, fitting.seed)

    planner = planners.planner(hiding.hidden if hiding else None)
    options: dict[str, Any] = {"alpha": alpha, "side": side, "confidence": confidence}
    options |= local_times(questions.times, planner, records.day_first)
    options["deadline"] = None if deadline is None else deadline_in(deadline, planner.unit)
    if questions.paths is not None:
        routes = _along(planner, asked, questions.paths, options)
    else:
        options["objective"] = objective
        pairs = hiding.random_pairs if hiding and asked is None else asked
        routes = planner.routes(pairs, **options)

    if hiding is None:
        print_routes(planner, routes, form, output, side=side)
    else:
        judged = trial = hiding.judged(routes)
        if questions.source is not None:  # One route shows nothing of coverage.
            trial = hiding.judged(planner.routes(hiding.random_pairs, **options))
        report, sentence = hiding.report(
            trial, at_random=questions.pairs is questions.paths is None
        )
        if asked is None and form == "table":
            judged = judged.dropna(subset="covered").head(_RANDOM_ROUTES_SHOWN)
            sentence += f" The first {len(judged)} are shown."
        print_routes(
            planner, judged, form, output, side=side, about={"hidden": report}, notes=[sentence]
        )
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
