"""Writing lines and their attributes as a GeoPackage."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.extras import import_extra
from cia_graph.io.atomic import atomic_write
from cia_graph.io.strict_json import plain
from cia_graph.network.geometry import EdgeLines

# Names that a user's columns are unlikely to have, since a clash would make one the row's key.
_OWN_COLUMNS = {"FID": "feature_id", "GEOMETRY_NAME": "geom"}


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
                layer_options=_OWN_COLUMNS,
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
    taken, distinct = set(_OWN_COLUMNS.values()), []
    for name in map(str, names):
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        distinct.append(name)
    return distinct
