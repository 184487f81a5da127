"""``cia-graph fit``: train and calibrate on a network, and save the result."""

from pathlib import Path
from typing import Annotated

from typer import Option

from cia_graph.cli.fitting import Fitting
from cia_graph.cli.options import NetworkArgument, gathers
from cia_graph.cli.output import tell
from cia_graph.cli.reading import Reading, reads_network
from cia_graph.io.atomic import check_writable


@reads_network
@gathers("fitting", Fitting)
def fit(
    network: NetworkArgument,
    output: Annotated[Path, Option("--output", "-o", metavar="MODEL", help="The file to write.")],
    reading: Reading,
    fitting: Fitting,
) -> None:
    """Predict a network's unknown edges, calibrate, and save a model."""
    check_writable(output)
    planner = fitting.fit(network, reading)
    planner.save(output)
    known = planner.network.known
    tell(f"Saved {output}: {known.sum():,} labelled edges, {(~known).sum():,} predicted.")
    if (guarantee := planner.guarantee()).basis != "none":
        tell(str(guarantee))
