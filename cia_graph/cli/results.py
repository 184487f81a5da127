"""Printing a planner's figures, with what they are figures of."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cia_graph.cli.output import (
    LONGEST_LIST,
    Durations,
    label_and_unit,
    print_result,
    print_text,
    tell,
)

if TYPE_CHECKING:
    import pandas as pd

    from cia_graph.planning.planner import RoutePlanner

_COSTS = ("estimate", "lower", "upper", "scale", "true")
_DISTANCES = ("source_distance", "target_distance")
_FAILURES = {
    "no_route": "No route joins the ends",
    "unknown_node": "An end is not in the network, or is a point far from it (x comes first)",
}
_ALWAYS_IN_JSON = ("depart", *_DISTANCES)


def print_costs(
    planner: RoutePlanner,
    rows: pd.DataFrame,
    form: str,
    output: Path | None,
    *,
    key: str,
    side: str = "both",
    about: Mapping[str, Any] | None = None,
    notes: Sequence[str] = (),
) -> None:
    """Print rows that have an estimate and an interval, naming the label and its unit.

    The arguments are those of ``print_result``. A table, being for people, has times in minutes
    and seconds, and under ``side="upper"`` no lower end.
    """
    from cia_graph.network.units import SECONDS

    guarantee, unit = rows.attrs.get("guarantee"), planner.unit
    clocked = form == "table" and unit in SECONDS
    said = [_what_the_costs_are(planner, clocked=clocked)]
    if guarantee:
        said.append(guarantee["sentence"])
    if side == "upper" and form == "table":
        rows = rows.drop(columns="lower")
    elif side == "upper":
        said.append("These are upper bounds: lower is only the least that a cost could ever be.")
    if form == "geojson" or form == "gpkg":
        _export(planner, rows, form, output, key, _about(planner, guarantee, about))
        for note in (*said, *notes):
            tell(note)
        return
    durations = Durations(_COSTS, unit) if clocked and unit else None
    about = _about(planner, guarantee, about)
    print_result(
        rows, form, output, key=key, about=about, notes=[*said, *notes], durations=durations
    )


def print_routes(
    planner: RoutePlanner,
    routes: pd.DataFrame,
    form: str,
    output: Path | None,
    *,
    key: str = "routes",
    side: str,
    about: Mapping[str, Any] | None = None,
    notes: Sequence[str] = (),
) -> None:
    """Print what ``RoutePlanner.routes``, ``intervals`` or ``matrix`` gave."""
    notes = [*_remarks(planner, routes), *notes]
    if form == "table":
        routes = _for_people(routes, in_metres=planner.network.geographic)
        if "nodes" in routes and len(routes) == 1:
            routes["nodes"] = [" ".join(map(str, routes["nodes"].iloc[0]))]
        elif "nodes" in routes and routes["nodes"].map(len).max() > LONGEST_LIST:
            notes.append("Long paths are shortened here; --format csv or json has them whole.")
    elif form == "json" and key == "routes":
        routes = routes.assign(**{name: None for name in _ALWAYS_IN_JSON if name not in routes})
    side = "upper" if "arrive_by" in routes else side
    print_costs(planner, routes, form, output, key=key, side=side, about=about, notes=notes)


def _for_people(routes: pd.DataFrame, *, in_metres: bool) -> pd.DataFrame:
    """Without the edges or a column that says nothing, and with the long list of nodes last."""
    idle = {"edges"} if routes["unusual"].any() else {"edges", "unusual"}
    if "depart" in routes and routes["depart"].isna().all():
        idle.add("depart")
    names = sorted((name for name in routes if name not in idle), key=lambda name: name == "nodes")
    return routes[names].round(dict.fromkeys(_DISTANCES, 0) if in_metres else {})


def _about(planner: RoutePlanner, guarantee: Any, more: Mapping[str, Any] | None) -> dict[str, Any]:
    about = {"label": planner.label, "unit": planner.unit, "evidence": planner.evidence}
    if planner.evidence != "labels":
        about["timezone"] = planner.summary()["timezone"]
    return about | ({"guarantee": guarantee} if guarantee else {}) | dict(more or {})


def _what_the_costs_are(planner: RoutePlanner, *, clocked: bool) -> str:
    label = f'"{planner.label}"' if clocked else label_and_unit(planner.label, planner.unit)
    if planner.evidence == "labels":
        return f"The label is {label}."
    zone = planner.summary()["timezone"]
    clock = f" Times are in {zone}." if zone else ""
    return f"The label is {label}. Every link is costed at the time of departure.{clock}"


def _remarks(planner: RoutePlanner, routes: pd.DataFrame) -> Iterator[str]:
    for status, count in routes["status"][routes["status"] != "ok"].value_counts().items():
        yield f"{_FAILURES[status]}: {count:,} of {len(routes):,}."
    if unusual := routes["unusual"].sum():
        yield f"Unlike the trips calibrated on, and marked unusual: {unusual:,} of {len(routes):,}."
    network = planner.network
    if planner.evidence == "labels" and network.known.all():
        yield "Every link has a label. To see intervals at work, give the network with --hide 0.5."
    if planner.evidence == "labels" and "probability_within" in routes:
        yield (
            "probability_within is about the labels that are missing, and is not the chance of"
            " being on time on a given day; that needs --observations or --journeys."
        )
    if _DISTANCES[0] in routes:
        unit = "metres" if network.geographic or network.crs else "the coordinates' unit"
        yield f"Each point was moved to the nearest usable node; the distances are in {unit}."


def _export(
    planner: RoutePlanner,
    rows: pd.DataFrame,
    form: str,
    output: Path | None,
    key: str,
    about: Mapping[str, Any],
) -> None:
    from cia_graph.io import export
    from cia_graph.io.formats.layers.geojson import edges_geojson, routes_geojson

    network = planner.network
    if form == "gpkg" and output is not None:
        (export.write_edges if key == "edges" else export.write_routes)(network, rows, output)
    elif key == "edges":
        print_text(edges_geojson(network, rows), output)
    else:
        print_text(routes_geojson(network, rows, about), output)
