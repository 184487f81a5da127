"""The rules for the files that a command writes, which are checked before it starts work."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from cia_graph.cli.options import Callback, with_parameters
from cia_graph.errors import CiaGraphError, InputError
from cia_graph.extras import import_extra
from cia_graph.io.atomic import check_writable

if TYPE_CHECKING:
    from cia_graph.network.network import Network

_OUTPUTS = ("output", "map_file", "plot", "picture")
# Besides any Path, these parameters may name a file. The model that ``update`` reads is not among
# them, since it may be brought up to date in place.
_MAY_BE_FILES = ("network", "model_or_network", "model", "trips")
_FORMATS = {".csv": "csv", ".json": "json", ".geojson": "geojson", ".gpkg": "gpkg"}
_FORMATS |= {".parquet": "parquet", ".pq": "parquet"}
_BINARY = ("parquet", "gpkg")
# A name that ends in one of these promises a format, and a table for people is not it.
_OTHER_FORMATS = (".tsv", ".xlsx", ".xls", ".shp", ".xml", ".html", ".png", ".svg", ".pdf", ".gz")


def with_checked_outputs(command: Callback) -> Callback:
    """Apply the rules to a command, going by the names and the types of its parameters."""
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
            if (isinstance(value, Path) or name in _MAY_BE_FILES) and str(value) != "-"
        }
        outputs = {name: files.pop(name) for name in _OUTPUTS if name in files}
        _check_destinations(list(outputs.values()), files.values())
        if formats:
            values["form"] = _chosen_format(values["form"], outputs.get("output"), formats)
        elif "output" in outputs:
            _check_model_name(outputs["output"])
        command(**values)

    return with_parameters(functools.wraps(command)(run), parameters.values())


def check_drawable(network: Network, form: str, map_file: Path | None = None) -> None:
    """Refuse a map or a layer that could not be made, before the network is fitted."""
    if form in ("geojson", "gpkg"):
        from cia_graph.io.export import check_export

        check_export(network, f"output.{form}")
    if map_file is not None:
        if map_file.suffix.lower() in {*_FORMATS, *_OTHER_FORMATS} - {".html"}:
            raise InputError(f"cannot write the map as {map_file}: end its name in .html")
        import_extra("bokeh", extra="maps", purpose="An interactive map")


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
    form = asked or _FORMATS.get(suffix, "table")
    if form not in formats or (asked is None and suffix in (*_OTHER_FORMATS, ".cia", ".zip")):
        offered = ", ".join(f".{form}" for form in formats if form != "table")
        raise InputError(f"cannot write {output}: end its name in {offered} or .txt")
    if form in _BINARY and (output is None or _FORMATS.get(suffix) != form):
        raise InputError(f"--format {form} needs a file to write: add -o FILE.{form}")
    if form == "parquet":
        import_extra("pyarrow", extra="parquet", purpose="Writing Parquet")
    return form


def _check_model_name(output: Path) -> None:
    """Refuse to save a model under a name that promises another format."""
    if output.suffix.lower() in (*_FORMATS, *_OTHER_FORMATS):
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
