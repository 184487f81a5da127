"""The ``cia-graph`` command: its exit codes, its help, and the checks on what it will write."""

import atexit
import gc
import inspect
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import fields
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any, NoReturn, get_args

import typer
from typer.core import TyperCommand

from cia_graph.cli import (
    demo,
    differences,
    edges,
    evaluate,
    explain,
    fit,
    groups,
    info,
    links_to_measure,
    match,
    matrix,
    route,
    serve,
    totals,
    tour,
    update,
    with_changes,
)
from cia_graph.cli.fitting import Fitting
from cia_graph.cli.inputs import Reading, Records
from cia_graph.cli.options import Callback, with_parameters
from cia_graph.cli.output import FORMATS, OTHER_FORMATS, PICTURES, tell
from cia_graph.errors import CiaGraphError, CoverageWarning, DataWarning, InputError, naming_flags
from cia_graph.extras import import_extra
from cia_graph.io.atomic import check_writable

_BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit. Bad input exits 2, with one line on stderr."""
    if arguments is None:
        arguments = sys.argv[1:]
        # Searching the imported modules for garbage would be a fifth of a short command's time.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    with warnings.catch_warnings(), naming_flags():
        warnings.simplefilter("default", DataWarning)
        warnings.simplefilter("default", CoverageWarning)
        warnings.showwarning = partial(_show_warning, set())
        sys.exit(_run(list(arguments) or ["--help"]))


def _run(arguments: list[str]) -> int:
    try:
        status = _application(arguments[0])(arguments, prog_name="cia-graph", standalone_mode=False)
        sys.stdout.flush()
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED
    except BrokenPipeError:
        # As after `| head`. Python flushes stdout once more on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except (CiaGraphError, OSError) as error:
        tell(f"error: {error}")
        return _BAD_INPUT
    except Exception as error:
        # Typer's releases keep their usage errors in different modules, all with this method.
        if not hasattr(error, "format_message"):
            raise
        tell(f"error: {error.format_message()}")
        return _BAD_INPUT
    return status if isinstance(status, int) else 0


def _application(asked: str) -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    application.callback()(_overview)
    commands = (
        demo.demo,
        info.info,
        match.match,
        fit.fit,
        update.update,
        route.route,
        tour.tour,
        matrix.matrix,
        edges.edges,
        differences.alternatives,
        differences.differences,
        totals.totals,
        explain.explain,
        links_to_measure.links_to_measure,
        with_changes.with_changes,
        serve.serve,
        evaluate.evaluate,
        groups.groups,
    )
    # Building a command's options takes a few milliseconds, so only the one asked for is built.
    named = {command.__name__.replace("_", "-"): command for command in commands}
    for command in [named[asked]] if asked in named else commands:
        whole = (command.__doc__ or "").partition("\n")[0]  # Typer would cut it short.
        application.command(cls=GroupedHelp, short_help=whole)(with_checked_outputs(command))
    return application


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"cia-graph {version('cia-graph')}")
        raise typer.Exit


def _overview(
    _: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Route costs and group totals with prediction intervals."""


def _show_warning(shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    """Each is said once, though both the routes and their map may raise it."""
    if str(message) not in shown:
        shown.add(str(message))
        tell(f"warning: {message}")


# The parameters under each heading. Any other, and any that is required, comes first.
SECTIONS = {
    "The trips": (*(field.name for field in fields(route.Questions)), "objective"),
    "Live readings": ("live", "now"),
    "The intervals": ("alpha", "side", "confidence", "deadline", "hide", "compare", "explain"),
    "Output": ("form", "output", "map_file", "plot", "picture"),
    "Readings over time, whole journeys, or GPS traces": tuple(
        field.name for field in fields(Records)
    ),
    "Reading the files": tuple(field.name for field in fields(Reading)),
    "Fitting": tuple(
        field.name for field in fields(Fitting) if field.name not in ("jobs", "scheduler", "device")
    ),
    "Computing": ("jobs", "scheduler", "device"),
}

EXAMPLES = {
    "demo": ["demo", "demo --serve"],
    "info": ["info data/city", "info city.cia"],
    "match": ["match roads.osm.pbf --traces fixes.csv -o journeys.csv --plot worst.png"],
    "fit": [
        "fit data/city -o city.cia",
        "fit data/city --observations data/traffic/readings.csv.gz -o week.cia",
        "fit data/city --journeys data/traffic/journeys.csv.gz -o trips.cia",
        "fit roads.osm.pbf --traces fixes.csv --holidays DK -o fleet.cia",
    ],
    "update": ["update week.cia --observations data/traffic/readings-next-day.csv.gz -o week.cia"],
    "route": [
        "route data/city --from 9 --to 65",
        'route week.cia --from 25 --to 46 --arrive-by "2025-03-25 09:00"',
        "route week.cia --from 25 --to 46 --live data/traffic/live.csv",
        "route city.cia --from 9 --to 65 --compare --plot methods.png",
        "route city.cia --pairs data/city/pairs.csv -o routes.csv",
        "route anaheim --hide 0.5",
    ],
    "tour": [
        'tour week.cia --stops data/city/stops.csv --depart "2025-03-25 08:00" --service 10min',
        "tour week.cia --stops data/city/stops.csv --live data/traffic/live.csv --joint",
    ],
    "matrix": [
        "matrix city.cia --sources data/city/nodes.csv -o matrix.csv",
        "matrix data/city-tntp -o skims.omx",
    ],
    "alternatives": ["alternatives city.cia --from 9 --to 65"],
    "differences": ["differences city.cia --paths ours.csv --others theirs.csv"],
    "totals": ["totals city.cia --table data/city/trips.csv", "totals city.cia --table links.csv"],
    "explain": ["explain city.cia --from 9 --to 65 --plot why.png"],
    "links-to-measure": ["links-to-measure city.cia -n 20 --cost length --plot gain.png"],
    "with-changes": [
        "with-changes city.cia --closed 17,18 --factors 40=1.5 -o works.cia",
        'with-changes week.cia --closed 17 --start "2025-03-25 07:00" --end "2025-03-25 10:00"'
        " -o works.cia",
    ],
    "edges": ["edges city.cia -o edges-with-intervals.csv"],
    "serve": ["serve week.cia --open"],
    "evaluate": [
        "evaluate data/city --trials 20",
        "evaluate data/city --model sage --no-trend --repeats 5 --alpha 0.1 -o table.tex",
        "evaluate data/city --observations data/traffic/readings.csv.gz --plot coverage.png",
        "evaluate data/city --observations data/traffic/readings.csv.gz --horizon 0",
        "evaluate data/city --journeys data/traffic/journeys.csv.gz --update",
    ],
    "groups": ["groups data/sales.csv --target sold --by shop,month --minimum 0"],
}


class GroupedHelp(TyperCommand):
    """A command with such help. Typer's releases differ in where they keep click's types."""

    def format_help_text(self, ctx: Any, formatter: Any) -> None:
        """Give the summary, and then the examples, where a long list cannot bury them."""
        super().format_help_text(ctx, formatter)
        with formatter.section("Examples"):
            for example in EXAMPLES[str(self.name)]:
                formatter.write(f"  cia-graph {example}\n")

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """List the options under their headings."""
        parameters = {str(parameter.name): parameter for parameter in self.get_params(ctx)}
        listed = {name for names in SECTIONS.values() for name in names}
        listed -= {name for name, parameter in parameters.items() if parameter.required}
        sections = {
            "Arguments and options": [name for name in parameters if name not in listed],
            **{
                heading: [name for name in names if name in parameters and name in listed]
                for heading, names in SECTIONS.items()
            },
        }
        for heading, names in sections.items():
            if names:
                with formatter.section(heading):
                    formatter.write_dl([parameters[name].get_help_record(ctx) for name in names])


_OUTPUTS = ("output", "map_file", "plot", "picture")
# Besides any Path, these parameters may name a file. The model that ``update`` reads is not among
# them, since it may be brought up to date in place.
_MAY_BE_FILES = ("network", "model_or_network", "model", "trips", "table", "cost")
_BINARY = ("parquet", "gpkg", "omx")


def with_checked_outputs(command: Callback) -> Callback:
    """Check a command's outputs before it starts, going by its parameters' names and types."""
    parameters = dict(inspect.signature(command, eval_str=True).parameters)
    formats = []
    if form := parameters.get("form"):
        choices = get_args(form.annotation)[0]
        formats = list(map(str, get_args(choices) or choices))
        parameters["form"] = form.replace(default=None)  # To tell whether one was asked for.

    def run(**values: Any) -> None:
        files = {
            name: Path(value)
            for name, value in values.items()
            if (isinstance(value, Path) or (value and name in _MAY_BE_FILES)) and str(value) != "-"
        }
        outputs = {name: files.pop(name) for name in _OUTPUTS if name in files}
        _check_destinations(list(outputs.values()), files.values())
        for picture in filter(None, map(outputs.get, ("plot", "picture"))):
            # The demo's picture is a PNG if its name has no suffix.
            if picture.suffix.lower() not in PICTURES and (picture.suffix or "plot" in outputs):
                raise InputError(f"cannot draw {picture}: the name must end in .png, .svg or .pdf")
        if formats:
            values["form"] = _chosen_format(values["form"], outputs.get("output"), formats)
        elif "output" in outputs:
            _check_model_name(outputs["output"])
        command(**values)

    return with_parameters(wraps(command)(run), parameters.values())


def _check_destinations(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    """Refuse a file that cannot be written, that is written twice, or that the command reads."""
    inputs = list(inputs)
    for place, output in enumerate(outputs):
        check_writable(output)
        path = output.expanduser()
        if any(path.resolve() == other.expanduser().resolve() for other in outputs[:place]):
            raise InputError(f"two outputs would both be written to {output}")
        if path.is_file() and any(map(path.samefile, _files_read(inputs))):
            raise InputError(f"{output} is an input, and would be overwritten; choose another name")


def _chosen_format(asked: str | None, output: Path | None, formats: Sequence[str]) -> str:
    """The format that was asked for, or else the one that the output's suffix names."""
    suffix = "" if output is None else output.suffix.lower()
    form = asked or FORMATS.get(suffix, "table")
    if form not in formats or (asked is None and suffix not in ("", ".txt", *FORMATS)):
        offered = ", ".join(f".{form}" for form in formats if form != "table")
        raise InputError(f"cannot write {output}: end its name in {offered} or .txt")
    if form in _BINARY and (output is None or FORMATS.get(suffix) != form):
        raise InputError(f"--format {form} needs a file to write: add -o FILE.{form}")
    if form == "parquet":
        import_extra("pyarrow", extra="parquet", purpose="Writing Parquet")
    if form == "omx":
        import_extra("openmatrix", extra="omx", purpose="Writing OMX")
    return form


def _check_model_name(output: Path) -> None:
    """Refuse to save a model under a name that promises another format."""
    if output.suffix.lower() in (*FORMATS, *OTHER_FORMATS):
        raise InputError(f"cannot save a model as {output}: end its name in .cia")


def _files_read(inputs: Iterable[Path]) -> Iterator[Path]:
    """The files named, and those that are found beside or inside them."""
    from cia_graph.io.read import files_of

    for source in (path.expanduser() for path in inputs):
        with suppress(CiaGraphError, OSError):  # It need not be a file, nor a network.
            if source.is_file():
                yield source
            if source.exists():
                yield from files_of(source)
