"""The arguments and options that several commands share."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from cia_graph.models.names import MODEL_NAMES

if TYPE_CHECKING:
    from cia_graph.network.network import Network

Command = Callable[..., None]


class Format(StrEnum):
    """How a result is printed."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"


class Side(StrEnum):
    """Which ends an interval has."""

    BOTH = "both"
    UPPER = "upper"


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


def _text(about: str, metavar: str, *names: str) -> Any:
    return Option(*names, help=about, metavar=metavar, show_default=False)


NetworkArgument = Annotated[
    str, Argument(metavar="NETWORK", help="A file, a folder, or the name of a public network.")
]
FormatOption = Annotated[Format, Option("--format", help="How to print the result.")]
OutputOption = Annotated[Path | None, _text("Write to this file.", "FILE", "--output", "-o")]
AlphaOption = Annotated[
    float, Option(help="The share of intervals that may miss.", callback=check_alpha)
]
SideOption = Annotated[Side, Option(help="An interval, or an upper bound: the budget to allow.")]
ModelOption = Annotated[
    str, Option(metavar="NAME", help=f"{', '.join(MODEL_NAMES)}, or a file of predictions.")
]
SeedOption = Annotated[int, Option(min=0, max=2**32 - 1, metavar="N", help="The random seed.")]
JobsOption = Annotated[
    int,
    Option(
        "--n-jobs", "--jobs", metavar="N", help="Processes; -1 is one a core.", callback=_check_jobs
    ),
]
SchedulerOption = Annotated[str | None, _text("Run on this Dask cluster.", "ADDRESS")]
DeviceOption = Annotated[str, Option(metavar="NAME", help="Where the GNN trains: cpu or cuda.")]
EncodingOption = Annotated[str | None, _text("The files' encoding, such as cp1250.", "NAME")]
DecimalOption = Annotated[str | None, _text("The decimal mark, where in doubt: . or ,", "MARK")]
SheetOption = Annotated[str | None, _text("The sheet of a workbook.", "NAME")]


@dataclass(frozen=True)
class Reading:
    """How to read a network. Each field is an option of every command that ``reads_network``."""

    target: Annotated[
        str | None, _text("The label's column; for TNTP cost, volume or log-volume.", "NAME")
    ] = None
    labels: Annotated[Path | None, _text("Labels, by edge id or by ends.", "FILE")] = None
    nodes: Annotated[Path | None, _text("A table of nodes.", "FILE")] = None
    column: Annotated[
        list[str] | None, _text("Name a column, as in from=A. May be repeated.", "ROLE=NAME")
    ] = None
    kind: Annotated[
        str | None, _text("What the label is: cost, volume, log-volume or signed.", "KIND")
    ] = None
    period: Annotated[str | None, _text("The time period of the labels.", "NAME")] = None
    group: Annotated[
        str | None,
        _text("A column shared by edges with one measurement, or both-directions.", "NAME"),
    ] = None
    undirected: Annotated[bool, Option("--undirected", help="Every row runs both ways.")] = False
    exclude: Annotated[list[str] | None, _text("Columns that are not features.", "A,B")] = None
    include: Annotated[list[str] | None, _text("Columns to use though set aside.", "A,B")] = None
    categorical: Annotated[list[str] | None, _text("Columns of codes.", "A,B")] = None
    geographic: Annotated[
        bool | None,
        _text("Whether x and y are longitude and latitude.", "", "--geographic/--projected"),
    ] = None
    encoding: EncodingOption = None
    decimal: DecimalOption = None
    sheet: SheetOption = None

    def read(self, source: str | Path) -> Network:
        """The network in a file or a folder, or with a public name."""
        from cia_graph.io.read import read_network

        options = vars(self).copy()
        options["columns"] = dict(map(_role_and_name, split_names(options.pop("column"))))
        for name in ("exclude", "include", "categorical"):
            options[name] = split_names(options[name])
        return read_network(source, **options)


def gathers(name: str, options: type) -> Callable[[Command], Command]:
    """Give a command each field of the dataclass ``options``, gathered into one parameter."""
    shared = inspect.get_annotations(options, eval_str=True)
    by_name = inspect.Parameter.KEYWORD_ONLY

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            gathered = options(**{field: arguments.pop(field) for field in shared})
            command(**arguments, **{name: gathered})

        own = inspect.signature(command, eval_str=True).parameters
        parameters = [own[kept].replace(kind=by_name) for kept in own if kept != name]
        parameters += [
            inspect.Parameter(field, by_name, default=getattr(options, field), annotation=kind)
            for field, kind in shared.items()
        ]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return run

    return decorate


reads_network = gathers("reading", Reading)


def given(options: Any) -> list[str]:
    """Which of the gathered options the user gave."""
    values = ((field, getattr(options, field.name)) for field in fields(options))
    names = [field.name for field, value in values if value not in (field.default, [])]
    return [f"--{name.replace('_', '-')}" for name in names]


def _role_and_name(text: str) -> tuple[str, str]:
    role, _, name = text.partition("=")
    if not name:
        raise BadParameter(f"{text!r} is not ROLE=NAME, as in from=A", param_hint="--column")
    return role.strip(), name.strip()
