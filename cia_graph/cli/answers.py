"""Printing a planner's answer, with the sentences that say what it is and what it rests on."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cia_graph.cli.options import Printing
from cia_graph.cli.output import LONGEST_LIST, Caption, Durations, print_result, print_text, tell
from cia_graph.errors import InputError
from cia_graph.extras import import_extra
from cia_graph.network.units import SECONDS

if TYPE_CHECKING:
    import pandas as pd

    from cia_graph.network.network import Network
    from cia_graph.planning.planner import RoutePlanner

_COSTS = ("estimate", "lower", "upper", "width", "scale", "true")
_DISTANCES = ("source_distance", "target_distance")
_FAILURES = {
    "no_route": "No route joins the ends",
    "unknown_node": "An end is not in the network, or is a point far from it (x comes first)",
    "not_reached": "Not reached, since an earlier leg has no route",
}
_UPPER_BOUNDS = "These are upper bounds: lower is only the least that a cost could ever be."
_ALWAYS_IN_JSON = ("depart", *_DISTANCES)
_UNIT_NAMES = {"s": "seconds", "min": "minutes", "h": "hours", "ms": "milliseconds"}


def print_routes(
    planner: RoutePlanner, routes: pd.DataFrame, printing: Printing, caption: Caption, *, side: str
) -> None:
    """Print what ``RoutePlanner.routes``, ``intervals`` or ``matrix`` gave."""
    from cia_graph.planning.route import streets_along

    form, notes = printing.form, [*remarks_on(planner, routes), *caption.notes]
    names = planner.network.street_names
    if names is not None and "edges" in routes and (form == "json" or len(routes) == 1):
        streets = [
            streets_along(names, planner.network.edge_positions(edges)) for edges in routes["edges"]
        ]
        if form == "json":
            routes = routes.assign(streets=streets)
        elif streets[0]:
            notes.insert(0, f"The route takes {', '.join(streets[0])}.")
    if form == "table":
        routes = _for_people(routes, in_metres=planner.network.geographic)
        if "nodes" in routes and len(routes) == 1:
            routes["nodes"] = [" ".join(map(str, routes["nodes"].iloc[0]))]
        elif "nodes" in routes and routes["nodes"].map(len).max() > LONGEST_LIST:
            notes.append("Long paths are shortened here; --format csv or json has them whole.")
    elif form == "json" and caption.key == "routes":
        routes = routes.assign(**{name: None for name in _ALWAYS_IN_JSON if name not in routes})
    side = "upper" if "arrive_by" in routes else side
    print_costs(planner, routes, printing, caption._replace(notes=notes), side=side)


def print_costs(
    planner: RoutePlanner,
    rows: pd.DataFrame,
    printing: Printing,
    caption: Caption,
    *,
    side: str = "both",
    as_times: bool = True,
) -> None:
    """Print rows that have an estimate and an interval, naming the label and its unit.

    A table, being for people, has times in minutes and seconds unless ``as_times`` is off, and
    under ``side="upper"`` no lower end.
    """
    form, (key, about, notes) = printing.form, caption
    guarantee, unit = rows.attrs.get("guarantee"), planner.unit
    clocked = as_times and form == "table" and unit in SECONDS
    said = list(_what_the_costs_are(planner, clocked=clocked))
    if guarantee:
        said.append(promise(guarantee, explain=printing.explain))
    if side == "upper" and form == "table":
        rows = rows.drop(columns="lower", errors="ignore")
    elif side == "upper":
        said.append(_UPPER_BOUNDS)
    if form == "geojson" or form == "gpkg":
        _export(planner, rows, form, printing.output, key, _about(planner, guarantee, about))
        for note in (*said, *notes):
            tell(note)
        return
    durations = Durations(_COSTS, unit) if clocked and unit else None
    about = _about(planner, guarantee, about)
    print_result(rows, printing, Caption(key, about, [*said, *notes]), durations)


def print_pieces(
    planner: RoutePlanner, pieces: Iterator[pd.DataFrame], printing: Printing, *, side: str
) -> None:
    """Write what ``RoutePlanner.matrix_pieces`` gives, as it comes: as CSV, Parquet or OMX."""
    from cia_graph.io import skims
    from cia_graph.io.strict_json import plain
    from cia_graph.io.tables import writing
    from cia_graph.progress import track

    form, output, explain = printing.form, printing.output, printing.explain
    first, counts = next(pieces), Counter[str]()
    guarantee, (n_sources, n_targets) = first.attrs["guarantee"], first.attrs["shape"]
    n_pieces = math.ceil(n_sources * n_targets / max(len(first), 1))
    to_file = output is not None and str(output) != "-"

    def counted() -> Iterator[pd.DataFrame]:
        show = to_file and n_pieces > 1
        for piece in track(chain([first], pieces), "Matrix", total=n_pieces, show=show):
            counts.update(remarkable(piece))
            yield piece

    if output is None or not to_file:
        for text in writing.csv_texts(counted()):
            print_text(text)
    elif form == "csv":
        writing.write_csv(counted(), output)
    elif form == "parquet":
        writing.write_parquet(counted(), output, plain(_about(planner, guarantee, None)))
    else:
        skims.write_skims(counted(), output)
        tell(f"Wrote the tables {', '.join(skims.TABLES)} to {output}.")
    said = [*_what_the_costs_are(planner, clocked=False), promise(guarantee, explain=explain)]
    for note in (*said, *[_UPPER_BOUNDS] * (side == "upper"), *remarks_on(planner, first, counts)):
        tell(note)


def promise(guarantee: Mapping[str, Any], *, explain: bool) -> str:
    """A guarantee in one short sentence; or in full, with its conditions."""
    return str(guarantee["sentence"] if explain else f"{guarantee['brief']} See --explain.")


def _for_people(routes: pd.DataFrame, *, in_metres: bool) -> pd.DataFrame:
    """Without the edges or a column that says nothing, and with the long list of nodes last."""
    idle = {"edges", "lasting_share", "exact", "start_share", "end_share"} | (
        set() if routes["unusual"].any() else {"unusual"}
    )
    if "depart" in routes and routes["depart"].isna().all():
        idle.add("depart")
    names = sorted((name for name in routes if name not in idle), key=lambda name: name == "nodes")
    return routes[names].round(dict.fromkeys(_DISTANCES, 0) if in_metres else {})


def _about(planner: RoutePlanner, guarantee: Any, more: Mapping[str, Any] | None) -> dict[str, Any]:
    about: dict[str, Any] = {
        "label": planner.label,
        "unit": planner.unit,
        "evidence": planner.evidence,
    }
    if planner.evidence != "labels":
        summary = planner.summary()
        about["timezone"] = summary["timezone"]
        if live := summary.get("live"):
            about |= {"live": live, "readings_age": live["age_seconds"]}
    if changes := planner.summary().get("changes"):
        about["changes"] = changes
    return about | ({"guarantee": guarantee} if guarantee else {}) | dict(more or {})


def _what_the_costs_are(planner: RoutePlanner, *, clocked: bool) -> Iterator[str]:
    from cia_graph.planning.route import readings_in_words

    label = f'"{planner.label}"' if clocked else label_and_unit(planner.label, planner.unit)
    summary = {} if planner.evidence == "labels" else planner.summary()
    zone = summary.get("timezone")
    yield f"The label is {label}." + (f" Times are in {zone}." if zone else "")
    if any(change["start"] or change["end"] for change in summary.get("changes", ())):
        yield f"{changes_in_words(summary)} A change with a time holds for trips with --depart."
    if live := summary.get("live"):
        age = math.inf if live["age_seconds"] is None else live["age_seconds"]
        yield f"As of {live['now'][:16].replace('T', ' ')}, {readings_in_words(age)}."


def remarkable(routes: pd.DataFrame) -> Counter[str]:
    """How many routes there are in all, and how many of each kind that draws a remark."""
    from cia_graph.planning.route import LARGE_PERSISTENT_SHARE

    counts = Counter(routes["status"].value_counts().to_dict())
    counts.update(all=len(routes), unusual=int(routes["unusual"].sum()))
    if "lasting_share" in routes:
        counts["persistent"] = int((routes["lasting_share"] >= LARGE_PERSISTENT_SHARE).sum())
    return counts


def remarks_on(
    planner: RoutePlanner, routes: pd.DataFrame, counts: Counter[str] | None = None
) -> Iterator[str]:
    """What a reader should know of some routes. If they are a piece, ``counts`` has the whole's."""
    counts = remarkable(routes) if counts is None else counts
    for status, count in counts.most_common():
        if status in _FAILURES:
            yield f"{_FAILURES[status]}: {count:,} of {counts['all']:,}."
    if unusual := counts["unusual"]:
        yield (
            f"Marked unusual: {unusual:,} of {counts['all']:,}. The model was checked on few such"
            " trips, so their intervals may miss more often."
        )
    if n := counts["persistent"]:
        which = "this route" if counts["all"] == 1 else f"{n:,} of {counts['all']:,} routes"
        yield (
            f"On {which}, most of the uncertainty is about roads with little or no data. That"
            " error is the same every day, so such a route may be late on most days."
        )
    network = planner.network
    if planner.evidence == "labels" and network.known.all():
        yield "Every link has a label. To see intervals at work, give the network with --hide 0.5."
    if planner.evidence == "labels" and "probability_within" in routes:
        yield (
            "probability_within covers only the unmeasured links, and is not the chance of"
            " being on time on a given day; that needs --observations or --journeys."
        )
    if _DISTANCES[0] in routes:
        unit = "metres" if network.geographic or network.crs else "the coordinates' unit"
        place = "place on a road" if routes.attrs.get("snap") == "road" else "usable node"
        yield f"Each point was moved to the nearest {place}; the distances are in {unit}."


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


def check_drawable(network: Network, form: str, map_file: Path | None = None) -> None:
    """Refuse a map or a layer that could not be made, before the network is fitted."""
    if form in ("geojson", "gpkg"):
        from cia_graph.io.export import check_export

        check_export(network, f"output.{form}")
    if map_file is not None:
        if map_file.suffix.lower() not in ("", ".html", ".htm"):
            raise InputError(f"cannot write the map as {map_file}: end its name in .html")
        import_extra("bokeh", extra="maps", purpose="An interactive map")


def label_and_unit(label: str, unit: str | None) -> str:
    """What the costs are, for a sentence.

    >>> print(label_and_unit("travel_time", "s"))
    "travel_time", in seconds
    >>> print(label_and_unit("minutes", "min"))
    "minutes"
    """
    if label == _UNIT_NAMES.get(unit or ""):
        return f'"{label}"'
    return f'"{label}", in {_UNIT_NAMES.get(unit, unit) if unit else "a unit that is not known"}'


def fitted_on(summary: Mapping[str, Any]) -> str:
    """The evidence in a planner's summary, for a sentence."""
    if summary["evidence"] == "labels":
        return f"{summary['measured']:,} labelled edges"
    return "{records:,} {evidence} on {measured:,} edges, from {first:.10} to {last:.10}".format(
        **summary
    )


def changes_in_words(summary: Mapping[str, Any]) -> str:
    """The closed and slowed links in a planner's summary, in a sentence for each change."""
    sentences = []
    for change in summary.get("changes", ()):
        counts = (f"{change[how]:,} {how}" for how in ("closed", "slowed") if change[how])
        times = (("from", change["start"]), ("until", change["end"]))
        when = "".join(f" {word} {time[:16].replace('T', ' ')}" for word, time in times if time)
        sentences.append(f"Links: {' and '.join(counts)}{when}.")
    return " ".join(sentences)


def calibrated_by(calibration: Mapping[str, Any]) -> str:
    """The calibration in a planner's summary, for a sentence."""
    score = {"cqr": "CQR"}.get(calibration["score"], calibration["score"])
    strata = f"{calibration['strata']} strata" if calibration["strata"] > 1 else "no strata"
    chosen = "chosen and calibrated" if calibration["selected"] else "calibrated"
    words = f"the {score} score with {strata}, {chosen} on {calibration['sums']:,} held-out sums"
    return "; ".join([words, *calibration["fallbacks"]])
