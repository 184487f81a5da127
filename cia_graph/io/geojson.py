"""GeoJSON, in and out."""

from pathlib import Path
from typing import Any

import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io.text import read_json
from cia_graph.network.tabular.table import Table


def read_features(path: Path, encoding: str | None = None) -> Table:
    """One row for each feature, with its properties and its place; or for each of a list's objects."""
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
        first, last = (points, points) if kind == "LineString" else (points[0], points[-1])
        row["geometry"] = f"LINESTRING ({first[0][0]} {first[0][1]}, {last[-1][0]} {last[-1][1]})"
    return row
