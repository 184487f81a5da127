"""``cia-graph groups``: each group's total or average, with an interval."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cia_graph.cli.options import (
    AlphaOption,
    DecimalOption,
    EncodingOption,
    Format,
    FormatOption,
    JobsOption,
    OutputOption,
    SchedulerOption,
    SeedOption,
    SheetOption,
    Side,
    SideOption,
    split_names,
)
from cia_graph.cli.output import print_result
from cia_graph.io.atomic import check_writable

_Statistic = StrEnum("_Statistic", ["sum", "mean"])
_Missing = StrEnum("_Missing", ["auto", "rows", "groups"])


def groups(
    table: Annotated[Path, Argument(metavar="TABLE", help="A CSV, Excel or Parquet file.")],
    target: Annotated[str, Option(metavar="NAME", help="The label's column; blank is unknown.")],
    by: Annotated[list[str], Option(metavar="A,B", help="The columns that make a group.")],
    statistic: Annotated[_Statistic, Option(help="What to give of a group.")] = _Statistic.sum,
    alpha: AlphaOption = 0.1,
    side: SideOption = Side.BOTH,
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
        _Missing, Option(help="Whether labels went missing by row or by whole group.")
    ] = _Missing.auto,
    folds: Annotated[int, Option(min=2, metavar="N", help="Models for cv+ and the like.")] = 5,
    seed: SeedOption = 0,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    form: FormatOption = Format.TABLE,
    output: OutputOption = None,
) -> None:
    """Give each group's total or average, where some labels are blank."""
    from cia_graph.cli.cluster import on_cluster
    from cia_graph.groups.intervals import group_intervals
    from cia_graph.io.tables.load import load_table

    if output is not None:
        check_writable(output)
    cells = load_table(table.expanduser(), encoding=encoding, decimal=decimal, sheet=sheet)
    chosen: dict[str, Any] = {
        "statistic": statistic.value,
        "side": side.value,
        "missing": missing.value,
    }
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
            **chosen,
        )
    about = {
        "target": result.target,
        "statistic": result.statistic,
        "guarantee": result.guarantee.to_dict(),
        "set_aside": result.set_aside,
    }
    notes = [str(result.guarantee)]
    if result.set_aside:
        unused = "; ".join(f"{name} ({reason})" for name, reason in result.set_aside.items())
        notes.append(f"Not used as features: {unused}.")
    print_result(result.to_frame(), form, output, key="groups", about=about, notes=notes)
