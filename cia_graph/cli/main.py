"""The ``cia-graph`` command: its exit codes, its help, and the checks on what it will write."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Annotated, NoReturn

import typer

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
from cia_graph.cli.destinations import (
    with_checked_outputs,
)
from cia_graph.cli.help import GroupedHelp
from cia_graph.cli.output import tell
from cia_graph.errors import CiaGraphError, CoverageWarning, DataWarning, naming_flags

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
