"""``cia-graph groups``: each group's total or average, with an interval."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from cia_graph.cli.answers import promise
from cia_graph.cli.options import (
    AlphaOption,
    DecimalOption,
    EncodingOption,
    JobsOption,
    Printing,
    SchedulerOption,
    SeedOption,
    SheetOption,
    SideOption,
    prints,
    split_names,
)
from cia_graph.cli.output import Caption, print_result


@prints()
def groups(
    table: Annotated[Path, Argument(metavar="TABLE", help="A CSV, Excel or Parquet file.")],
    target: Annotated[str, Option(metavar="NAME", help="The label's column; blank is unknown.")],
    by: Annotated[list[str], Option(metavar="A,B", help="The columns that make a group.")],
    printing: Printing,
    statistic: Annotated[Literal["sum", "mean"], Option(help="What to give of a group.")] = "sum",
    alpha: AlphaOption = 0.1,
    side: SideOption = "both",
    exclude: Annotated[
        list[str] | None, Option(metavar="A,B", help="Columns that are not features.")
    ] = None,
    minimum: Annotated[
        float | None, Option(metavar="X", help="The least a label can be, such as 0 for counts.")
    ] = None,
    model: Annotated[str, Option(metavar="NAME", help="default, trees or constant.")] = "default",
    method: Annotated[
        str, Option(metavar="NAME", help="Such as cia-scaled, cia-cqr, cv+ or multi-split.")
    ] = "auto",
    missing: Annotated[
        list[str] | None,
        Option(
            metavar="VALUE",
            help="A value that means unknown, such as 9999; or how labels went missing: auto,"
            " rows or groups. May be repeated.",
        ),
    ] = None,
    folds: Annotated[int, Option(min=2, metavar="N", help="Models for cv+ and the like.")] = 5,
    seed: SeedOption = 0,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
) -> None:
    """Give each group's total or average, where some labels are blank."""
    from cia_graph.cli.fitting import on_cluster
    from cia_graph.groups.intervals import group_intervals
    from cia_graph.io.tables.load import load_table

    cells = load_table(table.expanduser(), encoding=encoding, decimal=decimal, sheet=sheet)
    with on_cluster(scheduler):
        result = group_intervals(
            cells,
            target=target,
            by=split_names(by),
            alpha=alpha,
            exclude=split_names(exclude),
            minimum=minimum,
            model=model,
            method=method,
            folds=folds,
            random_state=seed,
            n_jobs=-1 if scheduler else jobs,
            progress=True,
            statistic=statistic,
            side=side,
            missing=missing or "auto",
        )
    about = {
        "target": result.target,
        "statistic": result.statistic,
        "guarantee": result.guarantee.to_dict(),
        "set_aside": result.set_aside,
    }
    notes = [promise(result.guarantee.to_dict(), explain=printing.explain)]
    if result.set_aside:
        unused = "; ".join(f"{name} ({reason})" for name, reason in result.set_aside.items())
        notes.append(f"Not used as features: {unused}.")
    print_result(result.to_frame(), printing, Caption("groups", about=about, notes=notes))
