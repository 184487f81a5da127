"""``cia-graph tour``: a window for the arrival at each of several stops."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from cia_graph.cli.fitting import ModelArgument, PlannerSource, needs_planner
from cia_graph.cli.inputs import Reading
from cia_graph.cli.options import FORMAT, AlphaOption, OutputOption, SideOption, optional
from cia_graph.cli.output import print_costs, remarks_on, write_picture
from cia_graph.cli.questions import (
    DepartOption,
    ExplainOption,
)
from cia_graph.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@needs_planner
def tour(
    model_or_network: ModelArgument,
    stops: Annotated[
        Path, Option(metavar="FILE", help="In order: a column node, or x and y; perhaps service.")
    ],
    planners: PlannerSource,
    depart: DepartOption = None,
    service: Annotated[
        str | None, optional("The time at each stop that the file gives none, as 10min.", "T")
    ] = None,
    joint: Annotated[bool, Option("--joint", help="Make all the windows hold at once.")] = False,
    alpha: AlphaOption = 0.1,
    side: SideOption = "both",
    explain: ExplainOption = False,
    plot: Annotated[
        Path | None, optional("Draw the tour and its windows, as PNG, SVG or PDF.", "FILE")
    ] = None,
    form: Annotated[Literal["table", "csv", "json", "parquet"], FORMAT] = "table",
    output: OutputOption = None,
) -> None:
    """Visit some stops in order, and give a window for the arrival at each."""
    reading = planners.reading
    places, waits = _read_stops(stops, reading, service)
    planner, when = planners.leaving(depart)
    legs = planner.tour(places, service=waits, joint=joint, alpha=alpha, side=side, **when)

    held = "all the windows at once" if joint else "each window on its own; --joint is for all"
    notes = [
        f"The level is for {held}.",
        "The figures run from the tour's departure, and count the time spent at earlier stops.",
        *remarks_on(planner, legs),
    ]
    rows = _for_people(legs, side) if form == "table" else legs
    shown: dict[str, Any] = {"side": side, "explain": explain, "about": {"joint": joint}}
    print_costs(planner, rows, form, output, key="legs", notes=notes, **shown)
    if plot is not None:
        from cia_graph.plotting.tour import SIZE, plot_tour

        write_picture(plot, SIZE, lambda on: plot_tour(planner, legs, axes=on.subplots(1, 2)))


def _read_stops(path: Path, reading: Reading, service: str | None) -> tuple[list[Any], list[Any]]:
    """The stops, and the time spent at each. A header such as ``service_min`` gives its unit."""
    import pandas as pd

    from cia_graph.io.records.pairs import places_in
    from cia_graph.io.tables.load import load_table
    from cia_graph.network.units import SECONDS, unit_named

    table = load_table(
        path.expanduser(), encoding=reading.encoding, decimal=reading.decimal, roles={}
    )
    if len(places := places_in(table)) < 2:
        raise InputError(f"{path}: a tour needs at least two stops")
    named = [name for name in table.headers if name.casefold().startswith("service")]
    if not named:
        return places, [service] * len(places)
    rest = named[0].casefold().removeprefix("service").replace("time", "").strip(" _()[]")
    if len(named) > 1 or (rest and unit_named(rest) not in SECONDS):
        raise InputError(f"{path}: is {named[-1]} the time at each stop? Call one column service")
    cells = table.frame[named[0]].astype(object).where(lambda own: own.notna() & (own != ""), None)
    if unit := unit_named(rest):
        numbers = pd.to_numeric(cells, errors="coerce")
        cells = cells.where(numbers.isna(), numbers.map(lambda size: f"{size:.10g}{unit}"))
    return places, [service if pd.isna(cell) else cell for cell in cells]


def _for_people(legs: pd.DataFrame, side: str) -> pd.DataFrame:
    """Without the paths, and with each window rounded outwards to the minute."""
    names = ["source", "target", "status", "estimate", "lower", "upper"]
    rows = legs[names + ["unusual"] * bool(legs["unusual"].any())].copy()
    if "arrival" in legs:
        times = {
            "depart": legs["depart"].dt.round("min"),
            "arrival": legs["arrival"].dt.round("min"),
            "earliest": legs["earliest"].dt.floor("min"),
            "latest": legs["latest"].dt.ceil("min"),
        }
        for name, own in times.items():
            if name != "earliest" or side == "both":
                rows[name] = own.dt.strftime("%a %H:%M")
    return rows
