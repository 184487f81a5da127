"""``cia-graph match``: from GPS traces to a table of journeys."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

from cia_graph.cli.inputs import (
    DayFirstOption,
    NoiseOption,
    Reading,
    StepOption,
    StopOption,
    reads_network,
    split_trace_columns,
)
from cia_graph.cli.options import (
    JobsOption,
    NetworkArgument,
    Printing,
    optional,
    prints,
)
from cia_graph.cli.output import Caption, Durations, print_result, write_picture
from cia_graph.errors import InputError


@reads_network
@prints("parquet", has_guarantee=False)
def match(
    network: NetworkArgument,
    traces: Annotated[
        Path, Option(metavar="FILE", help="Fixes: a trip or a vehicle, a time, x and y. Or GPX.")
    ],
    reading: Reading,
    printing: Printing,
    stop: StopOption = None,
    noise: NoiseOption = None,
    step: StepOption = None,
    timezone: Annotated[
        str | None, optional("The local clock's zone, such as Europe/Lisbon.", "NAME")
    ] = None,
    day_first: DayFirstOption = None,
    max_set_aside: Annotated[
        float | None,
        Option(min=0, max=1, metavar="SHARE", help="How many fixes may be bad, or fail to match."),
    ] = None,
    plot: Annotated[
        Path | None, optional("Draw a trace beside its match, as PNG, SVG or PDF.", "FILE")
    ] = None,
    trip: Annotated[
        str | None, optional("The trip or vehicle to draw. By default the worst match.", "NAME")
    ] = None,
    jobs: JobsOption = -1,
) -> None:
    """Cut GPS traces into trips, match them to the roads, and write the journeys."""
    from cia_graph.io.records.fixes import TraceOptions
    from cia_graph.io.records.traces import Match

    if trip is not None and plot is None:
        raise InputError("--trip goes with --plot")
    if not traces.expanduser().exists():
        raise InputError(f"there is no file {traces}")
    reading, trace_columns = split_trace_columns(reading)
    roads = reading.read(network)
    options = TraceOptions(
        columns=trace_columns,
        stop=stop,
        noise=noise,
        step=step,
        timezone=timezone,
        day_first=day_first,
        max_set_aside=max_set_aside,
        encoding=reading.encoding,
        decimal=reading.decimal,
        sheet=reading.sheet,
    )
    matched = Match.of(roads, traces, options, jobs, progress=True)
    journeys = matched.table()
    if printing.form == "table":
        journeys = journeys.drop(columns=["travel_time_s", "first_share", "last_share"])
    summary = (
        f"{len(journeys):,} journeys, of {journeys['length_m'].sum() / 1000:,.1f} km in all, from"
        f" {journeys['fixes'].sum():,} fixes with a noise of {matched.noise:.0f} m."
    )
    print_result(
        journeys,
        printing,
        Caption("journeys", about={"noise": matched.noise}, notes=[summary]),
        durations=Durations(["duration_s"], "s"),
    )
    if plot is not None:
        from cia_graph.plotting.canvas import SIZE
        from cia_graph.plotting.traces import draw_match

        write_picture(plot, SIZE, lambda figure: draw_match(matched, trip, figure.subplots()))
