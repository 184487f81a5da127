"""``cia-graph fit``: train and calibrate on a network, and save the result."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from cia_graph.cli.answers import calibrated_by, fitted_on, label_and_unit, promise
from cia_graph.cli.fitting import Fitting, fits_network, is_saved_model
from cia_graph.cli.inputs import Reading, Records, reads_network, reads_records
from cia_graph.cli.options import ExplainOption, NetworkArgument, SnapOption
from cia_graph.cli.output import tell
from cia_graph.errors import InputError

if TYPE_CHECKING:
    from cia_graph.planning.planner import RoutePlanner


@reads_network
@reads_records
@fits_network
def fit(
    network: NetworkArgument,
    output: Annotated[Path, Option("--output", "-o", metavar="MODEL", help="The file to write.")],
    reading: Reading,
    records: Records,
    fitting: Fitting,
    snap: SnapOption = "node",
    explain: ExplainOption = False,
) -> None:
    """Learn a network's costs from labels, readings, journeys or traces, and save a model."""
    if is_saved_model(network):
        raise InputError(
            f"{network} is a fitted model; to add new days to it, run cia-graph update"
        )
    if snap != "node" and records.journeys is None:
        raise InputError("in fit, --snap is for the ends of --journeys; give it to route instead")
    roads, evidence = records.read(network, reading, fitting.jobs, snap)
    save(fitting.fit(roads, evidence, reading), output, explain=explain)


def save(planner: RoutePlanner, output: Path, *, explain: bool) -> None:
    """Write a model, and say what went into it and what it promises."""
    planner.save(output)
    summary = planner.summary()
    taken = fitted_on(summary)
    if planner.evidence == "labels":
        taken += f", {planner.network.n_edges - summary['measured']:,} predicted"
    tell(f"Saved {output}: {taken}. The label is {label_and_unit(planner.label, planner.unit)}.")
    if "calibration" in summary:
        tell(f"Intervals use {calibrated_by(summary['calibration'])}.")
    if summary.get("timezone") == "UTC":
        tell("Times are in UTC, and so are departures; for the local clock, fit with --timezone.")
    if (guarantee := planner.guarantee()).basis != "none":
        tell(promise(guarantee.to_dict(), explain=explain))
