"""``cia-graph evaluate``: the coverage and width of each method, over many random splits."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cia_graph.cli.options import (
    DeviceOption,
    Format,
    FormatOption,
    JobsOption,
    OutputOption,
    Reading,
    SchedulerOption,
    SeedOption,
    check_alpha,
    reads_network,
    split_names,
)
from cia_graph.cli.output import print_result
from cia_graph.models.names import MODEL_NAMES


@reads_network
def evaluate(
    network: Annotated[
        str,
        Argument(
            metavar="NETWORK", help="A file, a folder or a public network; with --by, a table."
        ),
    ],
    reading: Reading,
    model: Annotated[str, Option(metavar="NAME", help=f"{', '.join(MODEL_NAMES)}.")] = "default",
    alpha: Annotated[
        list[float] | None,
        Option(metavar="A", help="May be repeated. By default 0.01 to 0.1.", callback=check_alpha),
    ] = None,
    method: Annotated[
        list[str] | None,
        Option(
            metavar="A,B",
            help="By default cia-scaled and the paper's ten. Rules such as cv+ may be named too.",
        ),
    ] = None,
    paths: Annotated[int, Option(min=1, metavar="N", help="Random routes.")] = 2000,
    least_edges: Annotated[int, Option(min=1, metavar="N", help="The shortest route.")] = 1,
    trials: Annotated[int, Option(min=1, metavar="N", help="Calibration/test splits.")] = 100,
    repeats: Annotated[int, Option(min=1, metavar="N", help="Times the model is trained.")] = 1,
    seed: SeedOption = 0,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw coverage and width: PNG, SVG or PDF.")
    ] = None,
    device: DeviceOption = "cpu",
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    form: FormatOption = Format.TABLE,
    output: OutputOption = None,
) -> None:
    """Compare the methods' coverage and width, by the paper's protocol."""
    from cia_graph.cli.cluster import on_cluster
    from cia_graph.experiments.evaluate import evaluate as evaluate_routes

    options: dict[str, Any] = {"model": model, "trials": trials, "repeats": repeats}
    options |= {"random_state": seed, "n_jobs": -1 if scheduler else jobs, "progress": True}
    if alpha:
        options["alphas"] = alpha
    if method:
        options["methods"] = split_names(method)
    with on_cluster(scheduler):
        result = evaluate_routes(
            reading.read(network), paths=paths, least_edges=least_edges, device=device, **options
        )
    about = result.to_dict()
    del about["results"]
    print_result(
        result.to_frame(), form, output, key="results", about=about, notes=[result.heading]
    )
