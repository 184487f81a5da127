"""Checking a command's output files and format before it starts its work."""

import inspect
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, get_args

from cia_graph.cli.options import Callback, with_parameters
from cia_graph.cli.output import FORMATS, OTHER_FORMATS, PICTURES
from cia_graph.errors import CiaGraphError, InputError
from cia_graph.extras import import_extra
from cia_graph.io.atomic import check_writable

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
        formats = list(get_args(choices))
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
