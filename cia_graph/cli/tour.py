"""``cia-graph tour``: the arrival at each of several stops, and the chance that it is on time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from cia_graph.cli.answers import print_costs, remarks_on
from cia_graph.cli.fitting import ModelArgument, PlannerSource, needs_planner
from cia_graph.cli.options import (
    AlphaOption,
    Printing,
    SideOption,
    SnapOption,
    optional,
    prints,
)
from cia_graph.cli.output import Caption, duration, write_picture
from cia_graph.cli.questions import DepartOption, place_in
from cia_graph.network.units import SECONDS

if TYPE_CHECKING:
    import pandas as pd


@needs_planner
@prints("parquet")
def tour(
    model_or_network: ModelArgument,
    stops: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="In order: a column node, or x and y; perhaps opens, closes and service.",
        ),
    ],
    planners: PlannerSource,
    printing: Printing,
    depart: DepartOption = None,
    service: Annotated[
        str | None, optional("The time at each stop that the file gives none, as 10min.", "T")
    ] = None,
    joint: Annotated[bool, Option("--joint", help="Make all the intervals hold at once.")] = False,
    on_time: Annotated[
        float | None, optional("Leave as late as keeps every window with this chance.", "P")
    ] = None,
    visited: Annotated[
        int, Option(metavar="N", min=0, help="So many stops are done, and --depart is now.")
    ] = 0,
    position: Annotated[
        str | None, optional("With --visited, where the van is: a node, or X,Y.", "A")
    ] = None,
    snap: SnapOption = "node",
    alpha: AlphaOption = 0.1,
    side: SideOption = "both",
    plot: Annotated[
        Path | None, optional("Draw the tour and its windows, as PNG, SVG or PDF.", "FILE")
    ] = None,
) -> None:
    """Visit some stops in order, and give each arrival's interval and chance of being on time."""
    from cia_graph.io.records.stops import StopTable

    spelling = {"encoding": planners.reading.encoding, "decimal": planners.reading.decimal}
    table = StopTable.read(stops, day_first=planners.records.day_first, **spelling)
    planner, options = planners.leaving(depart, snap)
    options |= {"service": service, "joint": joint, "on_time": on_time, "visited": visited}
    if position is not None:
        options["position"] = place_in(planner.network, position, "source")
    legs = planner.tour(table, alpha=alpha, side=side, snap=snap, **options)

    whole = legs.attrs.get("tour")
    held = "all the intervals at once" if joint else "each interval alone; --joint is for all"
    notes = [
        *(_in_words(whole, planner.unit, on_time) if whole else ()),
        f"The level is for {held}.",
        "The figures run from the tour's departure, and count the time spent at earlier stops.",
        *remarks_on(planner, legs),
    ]
    rows = _for_people(legs, side, planner.unit) if printing.form == "table" else legs
    about = {"joint": joint} | ({"tour": whole} if whole else {})
    print_costs(planner, rows, printing, Caption("legs", about=about, notes=notes), side=side)
    if plot is not None:
        from cia_graph.plotting.tour import plot_tour, size_for

        size = size_for(legs)
        write_picture(plot, size, lambda on: plot_tour(planner, legs, axes=on.subplots(1, 2)))


def _for_people(legs: pd.DataFrame, side: str, unit: str | None) -> pd.DataFrame:
    """Without the paths, and with each interval rounded outwards to the minute."""
    from cia_graph.conformal.guarantee import chance_in_words

    names = ["source", "target", "status", "estimate", "lower", "upper"]
    rows = legs[names + ["unusual"] * bool(legs["unusual"].any())].copy()
    if "arrival" in legs:
        times = {
            "depart": legs["depart"].dt.round("min"),
            "arrival": legs["arrival"].dt.round("min"),
            "earliest": legs["earliest"].dt.floor("min"),
            "latest": legs["latest"].dt.ceil("min"),
        }
        times |= {end: legs[end] for end in ("opens", "closes") if end in legs}
        for name, column in times.items():
            if name != "earliest" or side == "both":
                rows[name] = column.dt.strftime("%a %H:%M")
    if "wait" in legs:
        for name in ("wait",) if "arrival" in legs else ("opens", "closes", "wait"):
            rows[name] = [_length(value, unit) for value in legs[name]]
        rows["on_time"] = legs["probability_on_time"].map(chance_in_words)
        if "arrival" in legs:  # The clock says the same, and the table must fit a screen.
            rows = rows.drop(columns=["estimate", "lower", "upper"])
    return rows


def _in_words(whole: dict[str, Any], unit: str | None, on_time: float | None) -> Iterator[str]:
    """What is said of the whole tour."""
    import pandas as pd

    from cia_graph.conformal.guarantee import chance_in_words, percent

    end, chance = whole["end"], whole["probability_all_on_time"]
    if on_time is not None and whole["delay"] is not None:
        when = f"up to {_length(whole['delay'], unit)} later"
        if "depart" in whole:
            when = f"by {pd.Timestamp(whole['depart']):%a %H:%M:%S}"
        yield f"To keep every window with a chance of {percent(on_time)}, leave {when}."
    if chance is not None:
        yield f"The chance that every stop is on time is {chance_in_words(chance)}."
    if end.get("latest"):
        expected = pd.Timestamp(end["time"]).round("min")
        last = pd.Timestamp(end["latest"]).ceil("min")
        yield f"The tour ends at about {expected:%a %H:%M}, and by {last:%a %H:%M}."
    elif end["upper"] is not None and "time" not in end:
        expected, last = (_length(end[name], unit) for name in ("estimate", "upper"))
        yield f"The tour ends after about {expected}, and at most {last}."


def _length(amount: float, unit: str | None) -> str:
    if math.isnan(amount):
        return ""
    return duration(round(amount * SECONDS[unit]), "s") if unit in SECONDS else f"{amount:.4g}"
