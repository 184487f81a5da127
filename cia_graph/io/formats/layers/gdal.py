"""GeoPackages, shapefiles and FlatGeobuf, zipped or not, through pyogrio."""

import json
import shutil
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.extras import import_extra
from cia_graph.io import limits
from cia_graph.io.atomic import atomic_write
from cia_graph.io.formats.format import Format, Request
from cia_graph.io.formats.layers import shapes
from cia_graph.io.formats.layers.roads import with_lines
from cia_graph.io.networks.edges import id_column
from cia_graph.io.networks.source import Source
from cia_graph.io.strict_json import plain
from cia_graph.io.tables.columns import EDGE_ID_NAMES
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import read_bytes, suffix
from cia_graph.network.geometry import EdgeLines

# GDAL goes by a file's content, and some kinds that it knows point to other files or to URLs.
_SIGNATURES = {".gpkg": b"SQLite format 3\0", ".shp": b"\0\0\x27\x0a", ".fgb": b"fgb"}
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
SUFFIXES = (*_SIGNATURES, ".zip")


@dataclass(frozen=True, eq=False)
class _Layer:
    """A layer's attributes, each feature's well-known binary, and the declared CRS."""

    table: Table
    geometries: Any
    crs: str | None


@dataclass(frozen=True)
class _Entry:
    file: Path
    name: str
    kind: str | None


def read(path: Path, request: Request) -> Source:
    """The layer of lines; or a table of links that has node ids and no geometry."""
    layer = _read_layer(path, request.layer, request.encoding)
    source = Source(edges=layer.table, crs=layer.crs)
    if "fid" in layer.table.headers and not id_column(layer.table, request.named):
        source = replace(source, columns={"id": "fid"}, rewrite_labels=_by_feature_id)
    if layer.geometries is None:
        return source
    return with_lines(source, shapes.from_column(layer.geometries, layer.table), request)


def _by_feature_id(labels: Table) -> Table:
    if labels.first_of(EDGE_ID_NAMES) or not (column := labels.find("fid")):
        return labels
    return replace(labels, frame=labels.frame.rename(columns={column: "edge_id"}))


def read_table(path: Path, request: Request) -> Table:
    """A layer's attributes, with its points' places if it is wanted for nodes."""
    layer = _read_layer(path, request.layer, request.encoding, content=request.content)
    if request.content != "nodes" or layer.geometries is None:
        return layer.table
    x, y = shapes.places(layer.geometries).T
    return replace(layer.table, frame=layer.table.frame.assign(x=x, y=y))


def _read_layer(
    path: Path, name: str | None, encoding: str | None, content: str = "edges"
) -> _Layer:
    """The layer of this name; or else the only one that could hold this content."""
    pyogrio = import_extra("pyogrio", extra="gis", purpose=f"Reading {path.name}")
    errors = pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError
    with _datasets(path) as files, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Measured .M. geometry types")
        try:
            entries = [_Entry(file, *row) for file in files for row in pyogrio.list_layers(file)]
            entry = _choose(path, entries, name, content)
            # Only a shapefile leaves its encoding in doubt.
            chosen = {"layer": entry.name, "encoding": encoding if _is_shp(entry.file) else None}
            about = pyogrio.read_info(entry.file, **chosen, force_feature_count=True)
            limits.check_shape(path, about["features"], len(about["fields"]) + 1)
            meta, ids, geometries, values = pyogrio.raw.read(
                entry.file, **chosen, force_2d=True, return_fids=True, datetime_as_string=True
            )
        except (UnicodeError, LookupError) as error:
            raise InputError(f"{path}: cannot decode its text; give --encoding") from error
        except errors as error:
            raise InputError(f"{path} is not a whole layer: {error}") from error
    columns = dict(zip(meta["fields"], values, strict=True))
    if about["fid_column"]:
        columns.setdefault(about["fid_column"], ids)
    title = f"{path}, layer {entry.name}" if len(entries) > 1 else str(path)
    table = Table(pd.DataFrame(columns, index=ids), title, row_word="feature")
    return _Layer(table, geometries, meta["crs"])


def _choose(path: Path, entries: list[_Entry], name: str | None, content: str) -> _Entry:
    listing = ", ".join(f"{entry.name} ({entry.kind or 'a table'})" for entry in entries)
    if name is not None:
        found = [entry for entry in entries if entry.name == name]
        found = found or [entry for entry in entries if entry.name.casefold() == name.casefold()]
        if not found:
            raise InputError(f"{path} has no layer {name!r}; it has {listing}")
    elif content == "edges" and len(entries) > 1:
        found = [entry for entry in entries if "Line" in str(entry.kind)]
        found = found or [entry for entry in entries if entry.kind == "Unknown"]
    else:
        found = [entry for entry in entries if entry.name.casefold() == content] or entries
    if not found:
        raise InputError(f"{path} has no layer of lines; it has {listing or 'none at all'}")
    if len(found) > 1:
        names = ", ".join(entry.name for entry in found)
        remedy = "choose one with --layer" if content == "edges" else f"name one {content!r}"
        raise InputError(f"{path} has the layers {names}; {remedy}")
    return found[0]


@contextmanager
def _datasets(path: Path) -> Iterator[list[Path]]:
    """The files that hold the layers: this one, or those unpacked from it."""
    with TemporaryDirectory() as folder:
        try:
            if suffix(path) == ".zip":
                files = _unzip(path, Path(folder))
            elif path.suffix.lower() == ".gz":
                files = [Path(folder, path.stem)]
                files[0].write_bytes(read_bytes(path))
            else:
                files = [path.absolute()]
            for file in files:
                _check(file, path)
        except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {path}: {cause}") from error
        yield files


def _unzip(path: Path, folder: Path) -> list[Path]:
    with zipfile.ZipFile(path) as archive:
        members = {PurePosixPath(m.filename.replace("\\", "/")): m for m in archive.infolist()}
        members = {
            name: member
            for name, member in members.items()
            if name.suffix.lower() in (*_SIGNATURES, *_SIDECARS) and not name.name.startswith(".")
        }
        size = sum(member.file_size for member in members.values())
        limits.check_size(path, size, packed=path.stat().st_size)
        # The archive's own folders are numbered, so that no name can lead out of ours.
        folders = {parent: n for n, parent in enumerate({name.parent: 0 for name in members})}
        for name, member in members.items():
            file = folder / str(folders[name.parent]) / f"{name.stem}{name.suffix.lower()}"
            file.parent.mkdir(exist_ok=True)
            with archive.open(member) as packed, file.open("wb") as unpacked:
                shutil.copyfileobj(packed, unpacked)
    if files := sorted(file for file in folder.glob("*/*") if file.suffix in _SIGNATURES):
        return files
    raise InputError(f"{path} holds no shapefile or GeoPackage; unzip it, and give what it holds")


def _check(file: Path, path: Path) -> None:
    signature = _SIGNATURES[suffix(file)]
    with file.open("rb") as content:
        header, size = content.read(28), file.stat().st_size
    if not header.startswith(signature):
        raise InputError(f"{path} does not start as a {suffix(file)} file does")
    # GDAL would give the features that are cut off as having no geometry.
    if _is_shp(file) and size < 2 * int.from_bytes(header[24:]):
        raise InputError(f"{path} is cut short")
    for ending in (".shx", ".dbf") if _is_shp(file) else ():
        beside = [file.with_suffix(spelling) for spelling in (ending, ending.upper())]
        if not (found := [other for other in beside if other.is_file()]):
            raise InputError(f"{path}: {beside[0].name} is missing, and a shapefile needs it")
        size += found[0].stat().st_size
    limits.check_size(path, size)


def _is_shp(file: Path) -> bool:
    return suffix(file) == ".shp"


FORMAT = Format(suffixes=SUFFIXES, read=read, table=read_table, companions="named")


# Names that a user's columns are unlikely to have, since a clash would make one the row's key.
_RESERVED_COLUMNS = {"FID": "feature_id", "GEOMETRY_NAME": "geom"}


def import_writers() -> tuple[Any, Any]:
    """pyogrio and shapely, or an error that says how to install them."""
    purpose = "Writing a GeoPackage"
    pyogrio = import_extra("pyogrio", extra="gis", purpose=purpose)
    return pyogrio, import_extra("shapely", extra="gis", purpose=purpose)


def write_geopackage(
    path: str | Path, layer: str, rows: pd.DataFrame, lines: EdgeLines, crs: str | None
) -> None:
    """Write a file of one layer, with a feature for each row. No line may be a single point."""
    pyogrio, shapely = import_writers()
    shapes = np.full(len(lines), None)
    shapely.linestrings(lines.points, indices=lines.owner, out=shapes)
    fields = [_field(column) for _, column in rows.items()]
    with atomic_write(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        try:
            pyogrio.raw.write(
                str(temporary),
                shapely.to_wkb(shapes),
                [values for values, _ in fields],
                _distinct_names(rows.columns),
                field_mask=[blank for _, blank in fields],
                layer=layer,
                driver="GPKG",
                geometry_type="LineString",
                crs=crs,
                layer_options=_RESERVED_COLUMNS,
            )
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise InputError(f"cannot write {path}: {error}") from error


def _field(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """A column's values in a type that GDAL takes, and which are blank. So is an unbounded end."""
    blank = column.isna().to_numpy()
    if column.dtype.kind == "f":
        values = column.to_numpy(dtype=float, na_value=np.nan)
        return values, ~np.isfinite(values)
    if column.dtype.kind in "ib":
        return column.to_numpy(dtype=bool if column.dtype.kind == "b" else int, na_value=0), blank
    texts = [cell if isinstance(cell, str) else json.dumps(cell) for cell in plain(column)]
    return np.array(texts, dtype=object), blank


def _distinct_names(names: pd.Index) -> list[str]:
    """SQLite does not tell names apart by their case."""
    taken, distinct = set(_RESERVED_COLUMNS.values()), []
    for name in map(str, names):
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        distinct.append(name)
    return distinct
