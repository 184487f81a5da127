"""The arguments and options that several commands share."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, BadParameter, Option

from cia_graph.choices import MODEL_NAMES, Side, Snap

Callback = Callable[..., None]


def check_alpha(alpha: Any) -> Any:
    """Refuse a miscoverage, or any of several, that is not strictly between 0 and 1."""
    for value in alpha if isinstance(alpha, list | tuple) else [alpha]:
        if value is not None and not 0 < value < 1:
            raise BadParameter(f"{value:g} is not between 0 and 1; 0.1 gives 90% intervals")
    return alpha


def _check_jobs(jobs: int) -> int:
    if jobs == 0:
        raise BadParameter("0 is no number of processes; -1 is one a core")
    return jobs


def split_names(values: Iterable[str] | None) -> list[str]:
    """The names in an option that may be repeated, or hold several with commas between."""
    return [name.strip() for value in values or () for name in value.split(",") if name.strip()]


def named_columns(values: Iterable[str] | None) -> dict[str, str]:
    """The column that each ``--column ROLE=NAME`` or ``FILE.ROLE=NAME`` names."""
    named: dict[str, str] = {}
    for text in split_names(values):
        role, _, name = text.partition("=")
        if not name:
            raise BadParameter(f"{text!r} is not ROLE=NAME, as in from=A", param_hint="--column")
        if named.setdefault(role := role.strip(), name.strip()) != name.strip():
            remedy = f"say which file each is in, as in network.{role} and observations.{role}"
            raise BadParameter(f"{role} is given two names; {remedy}", param_hint="--column")
    return named


def optional(about: str, metavar: str, *names: str) -> Any:
    """An option with no default to show."""
    return Option(*names, help=about, metavar=metavar, show_default=False)


NetworkArgument = Annotated[
    str, Argument(metavar="NETWORK", help="A file, a folder, or the name of a public network.")
]
ExplainOption = Annotated[
    bool, Option("--explain", help="Give the guarantee in full, with its conditions.")
]
OutputOption = Annotated[Path | None, optional("Write to this file.", "FILE", "--output", "-o")]
AlphaOption = Annotated[
    float, Option(metavar="A", help="The share of intervals that may miss.", callback=check_alpha)
]
SnapOption = Annotated[
    Snap, Option(help="road: a point goes to the nearest place on a road, and not to a node.")
]
SideOption = Annotated[Side, Option(help="An interval, or an upper bound: the budget to allow.")]
ModelOption = Annotated[
    str,
    Option(
        metavar="NAME",
        help=f"{', '.join(MODEL_NAMES)}; ridge for journeys; or a file of predictions.",
    ),
]
TrendOption = Annotated[bool, Option(help="Let the GNN learn only what a linear trend leaves.")]
KrigingOption = Annotated[bool, Option(help="Blend the default model's GNN with kriging.")]
SeedOption = Annotated[int, Option(min=0, max=2**32 - 1, metavar="N", help="The random seed.")]
JobsOption = Annotated[
    int,
    Option(
        "--n-jobs", "--jobs", metavar="N", help="Cores to use; -1 is all.", callback=_check_jobs
    ),
]
SchedulerOption = Annotated[str | None, optional("Run on this Dask cluster.", "ADDRESS")]
DeviceOption = Annotated[str, Option(metavar="NAME", help="Where the GNN trains: cpu or cuda.")]
EncodingOption = Annotated[str | None, optional("The files' encoding, such as cp1250.", "NAME")]
DecimalOption = Annotated[str | None, optional("The decimal mark, where in doubt: . or ,", "MARK")]
SheetOption = Annotated[str | None, optional("The sheet of a workbook.", "NAME")]


@dataclass(frozen=True)
class Printing:
    """How a result is printed, and where. Each field is an option of a command that ``prints``."""

    explain: ExplainOption = False
    form: str = "table"
    output: OutputOption = None


def prints(*formats: str, has_guarantee: bool = True) -> Callable[[Callback], Callback]:
    """Give a command its ``printing``, which offers a table, CSV, JSON and these formats."""
    offered = ("table", "csv", "json", *formats)
    about = "By default, as the suffix of -o says, or else a table."
    option = Option("--format", help=about, show_default=False)
    form = Annotated[Literal[offered], option]  # type: ignore[valid-type]
    return gathers("printing", Printing, () if has_guarantee else ("form", "output"), form=form)


def gathers(
    name: str, options: type, only: Sequence[str] = (), **annotations: Any
) -> Callable[[Callback], Callback]:
    """Give a command the fields of the dataclass ``options``, gathered into one parameter.

    Any ``annotations`` replace those of the fields that they name.
    """
    shared = inspect.get_annotations(options, eval_str=True) | annotations
    shared = {field: shared[field] for field in only or shared}
    by_name = inspect.Parameter.KEYWORD_ONLY

    def decorate(command: Callback) -> Callback:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            gathered = options(**{field: arguments.pop(field) for field in shared})
            command(**arguments, **{name: gathered})

        declared = inspect.signature(command, eval_str=True).parameters
        parameters = [declared[kept].replace(kind=by_name) for kept in declared if kept != name]
        parameters += [
            inspect.Parameter(field, by_name, default=getattr(options, field), annotation=kind)
            for field, kind in shared.items()
        ]
        return with_parameters(run, parameters)

    return decorate


def with_parameters(command: Callback, parameters: Iterable[inspect.Parameter]) -> Callback:
    """A function of keywords, made to show typer these parameters."""
    signature = inspect.Signature(list(parameters))
    command.__annotations__ = {name: one.annotation for name, one in signature.parameters.items()}
    command.__signature__ = signature  # type: ignore[attr-defined]
    return command


def given(options: Any) -> list[str]:
    """Which of the gathered options the user gave."""
    values = ((field, getattr(options, field.name)) for field in fields(options))
    names = [field.name for field, value in values if value not in (field.default, [])]
    return [f"--{name.replace('_', '-')}" for name in names]
