"""``cia-graph evaluate``: the coverage and width of each method, over many random splits."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from cia_graph.cli.fitting import named_model
from cia_graph.cli.options import (
    DeviceOption,
    Format,
    FormatOption,
    JobsOption,
    ModelOption,
    OutputOption,
    SchedulerOption,
    SeedOption,
    check_alpha,
    given,
    split_names,
)
from cia_graph.cli.output import print_result
from cia_graph.cli.reading import Reading, reads_network
from cia_graph.errors import InputError
from cia_graph.io.atomic import atomic_write, check_writable

if TYPE_CHECKING:
    from cia_graph.experiments.result import Evaluation

_TABLE_FLAGS = ("--target", "--exclude", "--encoding", "--decimal", "--sheet")


@reads_network
def evaluate(
    network: Annotated[
        str,
        Argument(
            metavar="NETWORK", help="A file, a folder or a public network; with --by, a table."
        ),
    ],
    reading: Reading,
    model: ModelOption = "default",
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
    by: Annotated[
        list[str] | None, Option(metavar="A,B", help="Compare on a table's groups, not on routes.")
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

    if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot draw {plot}: the name must end in .png, .svg or .pdf")
    for path in filter(None, (plot, output)):
        check_writable(path)
    options: dict[str, Any] = {"model": model, "trials": trials, "repeats": repeats}
    options |= {"random_state": seed, "n_jobs": -1 if scheduler else jobs, "progress": True}
    if alpha:
        options["alphas"] = alpha
    if method:
        options["methods"] = split_names(method)
    with on_cluster(scheduler):
        if by:
            result = _on_table(Path(network), reading, split_names(by), options)
        else:
            from cia_graph.experiments.evaluate import evaluate as on_routes

            options |= {"paths": paths, "least_edges": least_edges, "device": device}
            options["model"] = named_model(model, reading)
            result = on_routes(reading.read(network), **options)

    about = result.to_dict()
    del about["results"]
    print_result(result.to_frame(), form, output, key="results", about=about, notes=result.notes)
    if plot is not None:
        _draw(result, plot)


def _on_table(path: Path, reading: Reading, by: list[str], options: dict[str, Any]) -> "Evaluation":
    from cia_graph.experiments.tables import evaluate_groups
    from cia_graph.io.tables.load import load_table

    if reading.target is None:
        raise InputError("--by needs --target, to name the label's column")
    if foreign := [flag for flag in given(reading) if flag not in _TABLE_FLAGS]:
        raise InputError(f"{foreign[0]} is for networks, and --by is for tables")
    table = load_table(
        path.expanduser(), encoding=reading.encoding, decimal=reading.decimal, sheet=reading.sheet
    )
    exclude = split_names(reading.exclude)
    return evaluate_groups(table, target=reading.target, by=by, exclude=exclude, **options)


def _draw(result: "Evaluation", path: Path) -> None:
    from matplotlib.figure import Figure

    from cia_graph.plotting.comparison import SIZE, plot_comparison

    figure = Figure(figsize=SIZE, layout="constrained")
    plot_comparison(result, axes=figure.subplots(1, 2))
    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=150)
