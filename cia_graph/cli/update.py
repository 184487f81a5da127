"""``cia-graph update``: take new days into a saved model, without training again."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cia_graph.cli.fit import save
from cia_graph.cli.inputs import Reading, Records, reads_records
from cia_graph.cli.options import ExplainOption, gathers, given
from cia_graph.errors import InputError

# The network is in the model already, so only the options that also describe records are taken.
_FOR_RECORDS = ("target", "unit", "missing", "column", "encoding", "decimal", "sheet")


@gathers("reading", Reading, only=_FOR_RECORDS)
@reads_records
def update(
    saved: Annotated[str, Argument(metavar="MODEL", help="A model of readings or of journeys.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="MODEL", help="The file to write; may be the same.")
    ],
    reading: Reading,
    records: Records,
    explain: ExplainOption = False,
) -> None:
    """Take new days into a saved model, without training again."""
    from cia_graph.planning.planner import RoutePlanner

    if not records:
        raise InputError("give the new days with --observations, --journeys or --traces")
    planner = RoutePlanner.load(saved)
    if planner.evidence == "labels":
        raise InputError(
            f"{saved} was fitted on one label a link, and has no days to add to; run fit with"
            f" {given(records)[0]}"
        )
    zone = planner.summary()["timezone"]
    if zone and records.timezone not in (None, zone):
        raise InputError(f"{saved} keeps its times in {zone}, so leave out --timezone")
    records = replace(records, timezone=zone or records.timezone)
    evidence = records.of(planner.network, reading, snap=planner.summary().get("snap", "node"))
    planner.update(**evidence)
    save(planner, output, explain=explain)
