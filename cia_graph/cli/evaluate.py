"""``cia-graph evaluate``: each method's coverage and width, on random splits or later days."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Context, Option

from cia_graph.cli.fitting import HolidaysOption, named_holidays, named_model
from cia_graph.cli.inputs import Reading, Records, reads_network, reads_records
from cia_graph.cli.options import (
    DeviceOption,
    JobsOption,
    KrigingOption,
    ModelOption,
    Printing,
    SchedulerOption,
    SeedOption,
    SideOption,
    TrendOption,
    check_alpha,
    given,
    optional,
    prints,
    split_names,
)
from cia_graph.cli.output import Caption, print_result, print_text, write_picture
from cia_graph.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from cia_graph.experiments.backtest.result import Backtest
    from cia_graph.experiments.evaluation import Evaluation

_TABLE_FLAGS = ("--target", "--exclude", "--missing", "--encoding", "--decimal", "--sheet")
_FOR_SPLITS = ("sets", "rows", "by", "least_edges", "trials", "repeats")
_FOR_BACKTESTS = ("past", "update", "side", "horizon", "holidays")


@reads_records
@reads_network
@prints("tex", has_guarantee=False)
def evaluate(
    context: Context,
    network: Annotated[
        str,
        Argument(
            metavar="NETWORK", help="A file, a folder or a public network; with --by, a table."
        ),
    ],
    reading: Reading,
    records: Records,
    printing: Printing,
    model: ModelOption = "default",
    alpha: Annotated[
        list[float] | None,
        Option(
            metavar="A",
            help="May be repeated. By default 0.01 to 0.1; in a backtest, 0.1.",
            callback=check_alpha,
        ),
    ] = None,
    method: Annotated[
        list[str] | None,
        Option(
            metavar="A,B",
            help="By default cia-scaled and the paper's ten, or in a backtest the baselines.",
        ),
    ] = None,
    by: Annotated[
        list[str] | None, Option(metavar="A,B", help="Compare on a table's groups, not on routes.")
    ] = None,
    sets: Annotated[
        Path | None,
        optional("Your own paths or lists of edges, in place of random routes.", "FILE"),
    ] = None,
    paths: Annotated[int, Option(min=1, metavar="N", help="Random routes.")] = 2000,
    least_edges: Annotated[int, Option(min=1, metavar="N", help="The shortest route.")] = 1,
    trials: Annotated[int, Option(min=1, metavar="N", help="Calibration/test splits.")] = 100,
    repeats: Annotated[int, Option(min=1, metavar="N", help="Times the model is trained.")] = 1,
    past: Annotated[
        float, Option(metavar="SHARE", help="In a backtest, the share of the days to fit on.")
    ] = 0.7,
    update: Annotated[
        bool, Option("--update", help="In a backtest, take in each day once it is judged.")
    ] = False,
    horizon: Annotated[
        str | None,
        optional("In a backtest, also plan with the live readings of so long before.", "MINUTES"),
    ] = None,
    holidays: HolidaysOption = None,
    side: SideOption = "both",
    seed: SeedOption = 0,
    trend: TrendOption = True,
    kriging: KrigingOption = True,
    rows: Annotated[
        Literal["methods", "trials", "lengths"],
        Option(help="A row for each method, for each of its trials, or for each class of length."),
    ] = "methods",
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw coverage and width: PNG, SVG or PDF.")
    ] = None,
    device: DeviceOption = "cpu",
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
) -> None:
    """Compare the methods' coverage and width.

    With --observations, --journeys or --traces this is a backtest: fit on the earlier days, and
    judge on the later ones. Otherwise it follows the paper's protocol on the labels.
    """
    from cia_graph.cli.fitting import on_cluster

    _refuse_idle_options(context, backtest=bool(records))
    if by and (sets or not trend or not kriging):
        raise InputError(
            "--sets, --no-trend and --no-kriging are for networks, and --by for tables"
        )
    if printing.form == "tex" and rows != "methods":
        raise InputError(f"LaTeX has a row for each method: write --rows {rows} as CSV")
    options: dict[str, Any] = {"model": model, "random_state": seed, "progress": True}
    options["n_jobs"] = -1 if scheduler else jobs
    if not records:
        options |= {"trials": trials, "repeats": repeats}
    else:
        options |= {"horizon": horizon, "holidays": named_holidays(holidays, reading)}
    if alpha:
        options["alphas"] = alpha
    if method:
        options["methods"] = split_names(method)
    result: Evaluation | Backtest
    with on_cluster(scheduler):
        if by:
            result = _on_table(Path(network), reading, split_names(by), options)
        else:
            from cia_graph.experiments.backtest.run import backtest
            from cia_graph.experiments.roads import evaluate as on_routes

            options |= {"model": named_model(model, reading), "paths": paths, "device": device}
            options |= {"trend": trend, "kriging": kriging}
            if sets is not None:
                from cia_graph.io.records.pairs import read_path_table

                options["sets"] = read_path_table(sets, encoding=reading.encoding, timed=False)
            roads, timed = records.read(network, reading, jobs)
            if timed:
                result = backtest(roads, **timed, past=past, update=update, side=side, **options)
            else:
                result = on_routes(roads, least_edges=least_edges, **options)

    if printing.form == "tex":
        print_text(result.to_latex(), printing.output)
    else:
        about = result.to_dict()
        del about["results"]
        frame = _rows(result, rows, printing.form)
        print_result(frame, printing, Caption("results", about=about, notes=result.notes))
    if plot is not None:
        _draw(result, plot)


def _rows(result: "Evaluation | Backtest", rows: str, form: str) -> "pd.DataFrame":
    from cia_graph.experiments.evaluation import Evaluation

    if not isinstance(result, Evaluation):
        return result.to_frame() if form == "json" else result.by_part()
    tables = {"methods": result.to_frame, "trials": result.trials, "lengths": result.by_length}
    frame = tables[rows]()
    if form == "table" and result.settings["repeats"] == 1:  # It has no standard errors.
        return frame.drop(columns=[name for name in frame if name.endswith("_se")])
    return frame


def _refuse_idle_options(context: Context, *, backtest: bool) -> None:
    for name in _FOR_SPLITS if backtest else _FOR_BACKTESTS:
        source = context.get_parameter_source(name)
        if source is not None and source.name != "DEFAULT":
            verb = "does not go" if backtest else "goes"
            raise InputError(f"--{name.replace('_', '-')} {verb} with --observations or --journeys")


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
    options |= {"exclude": split_names(reading.exclude), "missing": reading.missing or ()}
    return evaluate_groups(table, target=reading.target, by=by, **options)


def _draw(result: "Evaluation | Backtest", path: Path) -> None:
    from cia_graph.experiments.evaluation import Evaluation
    from cia_graph.plotting.comparison import SIZE, WIDTHS, plot_backtest, plot_comparison

    def draw(figure: Any) -> object:
        if isinstance(result, Evaluation):
            return plot_comparison(result, axes=figure.subplots(1, 2))
        return plot_backtest(result, axes=figure.subplots(1, 2, width_ratios=WIDTHS))

    write_picture(path, SIZE, draw)
