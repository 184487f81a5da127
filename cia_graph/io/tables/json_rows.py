"""The table in a JSON list of rows, or in the properties and places of GeoJSON features."""

from pathlib import Path
from typing import Any

import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io import limits
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import read_json


def read_json_rows(path: Path, encoding: str | None = None) -> Table:
    """A row for each feature, with its properties and its place; or for each object in a list."""
    document = read_json(path, encoding)
    try:
        if isinstance(document, list):
            rows = [dict(row) for row in document]
        else:
            rows = [_row(feature) for feature in document["features"]]
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is neither a GeoJSON FeatureCollection nor a list of rows"
        ) from error
    limits.check_shape(path, len(rows), len(set().union(*rows)))
    frame = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)
    return Table(frame, str(path), row_word="feature")


def _row(feature: Any) -> dict[str, Any]:
    row = dict(feature.get("properties") or {})
    if "id" in feature:
        row.setdefault("id", feature["id"])
    geometry = feature.get("geometry") or {}
    kind, points = geometry.get("type"), geometry.get("coordinates")
    if kind in ("Point", "MultiPoint") and points:
        row["x"], row["y"] = (points if kind == "Point" else points[0])[:2]
    elif kind in ("LineString", "MultiLineString") and points:
        parts = [points] if kind == "LineString" else points
        line = ", ".join(f"{point[0]} {point[1]}" for part in parts for point in part)
        row["geometry"] = f"LINESTRING ({line})"
    return row
