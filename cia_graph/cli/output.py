"""Printing a planner's answer or any other table: for people, as data, or as a picture."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rich.cells import cell_len

from cia_graph.errors import InputError
from cia_graph.extras import import_extra
from cia_graph.io.atomic import atomic_write, write_text
from cia_graph.network.units import SECONDS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from cia_graph.network.network import Network
    from cia_graph.planning.planner import RoutePlanner

FORMATS = {".csv": "csv", ".json": "json", ".geojson": "geojson", ".gpkg": "gpkg"}
FORMATS |= {".parquet": "parquet", ".pq": "parquet", ".omx": "omx", ".tex": "tex"}
PICTURES = (".png", ".svg", ".pdf")
# A name that ends in one of these promises a format, and a saved model is not it.
OTHER_FORMATS = (".tsv", ".xlsx", ".xls", ".shp", ".xml", ".html", ".gz", *PICTURES)

# Control characters, and those that turn text around, would let a name redraw the terminal.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_SIGNIFICANT_DIGITS = 4
# Outside these sizes, figures are written with an exponent.
_PLAIN_SIZES = (1e-6, 1e15)
LONGEST_LIST = 9
_COSTS = ("estimate", "lower", "upper", "width", "scale", "true")
_DISTANCES = ("source_distance", "target_distance")
_FAILURES = {
    "no_route": "No route joins the ends",
    "unknown_node": "An end is not in the network, or is a point far from it (x comes first)",
    "not_reached": "Not reached, since an earlier leg has no route",
}
_ALWAYS_IN_JSON = ("depart", *_DISTANCES)
_UNIT_NAMES = {"s": "seconds", "min": "minutes", "h": "hours", "ms": "milliseconds"}


def print_routes(
    planner: RoutePlanner,
    routes: pd.DataFrame,
    form: str,
    output: Path | None,
    *,
    key: str = "routes",
    side: str,
    explain: bool,
    about: Mapping[str, Any] | None = None,
    notes: Sequence[str] = (),
) -> None:
    """Print what ``RoutePlanner.routes``, ``intervals`` or ``matrix`` gave."""
    from cia_graph.planning.route import streets_along

    notes = [*remarks_on(planner, routes), *notes]
    names = planner.network.street_names
    if names is not None and "edges" in routes and (form == "json" or len(routes) == 1):
        streets = [
            streets_along(names, planner.network.edge_positions(own)) for own in routes["edges"]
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
    elif form == "json" and key == "routes":
        routes = routes.assign(**{name: None for name in _ALWAYS_IN_JSON if name not in routes})
    side = "upper" if "arrive_by" in routes else side
    print_costs(
        planner, routes, form, output, key=key, side=side, explain=explain, about=about, notes=notes
    )


def print_costs(
    planner: RoutePlanner,
    rows: pd.DataFrame,
    form: str,
    output: Path | None,
    *,
    key: str,
    side: str = "both",
    explain: bool,
    about: Mapping[str, Any] | None = None,
    notes: Sequence[str] = (),
    as_times: bool = True,
) -> None:
    """Print rows that have an estimate and an interval, naming the label and its unit.

    The arguments are those of ``print_result``. A table, being for people, has times in minutes
    and seconds unless ``as_times`` is off, and under ``side="upper"`` no lower end.
    """
    guarantee, unit = rows.attrs.get("guarantee"), planner.unit
    clocked = as_times and form == "table" and unit in SECONDS
    said = list(_what_the_costs_are(planner, clocked=clocked))
    if guarantee:
        said.append(promise(guarantee, explain=explain))
    if side == "upper" and form == "table":
        rows = rows.drop(columns="lower", errors="ignore")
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
    if any(own["start"] or own["end"] for own in summary.get("changes", ())):
        yield f"{changes_in_words(summary)} A change with a time holds for trips with --depart."
    if live := summary.get("live"):
        age = math.inf if live["age_seconds"] is None else live["age_seconds"]
        yield f"As of {live['now'][:16].replace('T', ' ')}, {readings_in_words(age)}."


def remarks_on(planner: RoutePlanner, routes: pd.DataFrame) -> Iterator[str]:
    """What a reader should know of some routes, beside their figures."""
    from cia_graph.planning.route import LARGE_LASTING_SHARE

    for status, count in routes["status"][routes["status"] != "ok"].value_counts().items():
        yield f"{_FAILURES[status]}: {count:,} of {len(routes):,}."
    if unusual := routes["unusual"].sum():
        yield (
            f"Marked unusual: {unusual:,} of {len(routes):,}. The model was checked on few such"
            " trips, so their intervals may miss more often."
        )
    if "lasting_share" in routes and (n := (routes["lasting_share"] >= LARGE_LASTING_SHARE).sum()):
        which = "this route" if len(routes) == 1 else f"{n:,} of {len(routes):,} routes"
        yield (
            f"On {which}, most of the doubt is about roads with little or no data. That error is"
            " the same every day, so such a route may be late on most days."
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


def write_picture(path: Path, size: tuple[float, float], draw: Callable[[Figure], object]) -> None:
    """Draw on a new figure, and write it whole or not at all."""
    from matplotlib.figure import Figure

    draw(figure := Figure(figsize=size, layout="constrained"))
    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=150, format=path.suffix[1:].lower() or "png")


def duration(value: float, unit: str) -> str:
    """A time in hours, minutes and seconds.

    >>> [duration(seconds, "s") for seconds in (8.26, 59.7, 815, 3599.6, 7500, math.inf)]
    ['8.3 s', '1 min 00 s', '13 min 35 s', '1 h 00 min', '2 h 05 min', 'inf']
    """
    seconds = value * SECONDS[unit]
    if not abs(seconds) < 1e9:
        return "" if math.isnan(value) else f"{value:.4g}" + f" {unit}" * math.isfinite(value)
    if seconds < 0:
        return f"-{duration(-value, unit)}"
    if round(seconds) < 60:
        return f"{seconds:.2g} s"
    if round(seconds) < 3600:
        return "{} min {:02} s".format(*divmod(round(seconds), 60))
    return "{} h {:02} min".format(*divmod(round(seconds / 60), 60))


def label_and_unit(label: str, unit: str | None) -> str:
    """What the costs are, for a sentence.

    >>> print(label_and_unit("travel_time", "s"))
    "travel_time", in seconds
    """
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


class Durations(NamedTuple):
    """The columns that a table shows in hours, minutes and seconds, and the unit they are in."""

    columns: Sequence[str]
    unit: str


def print_result(
    frame: pd.DataFrame,
    form: str,
    output: Path | None = None,
    *,
    key: str,
    about: Mapping[str, object] | None = None,
    notes: Iterable[str] = (),
    durations: Durations | None = None,
) -> None:
    """Print a result with one row for each thing asked.

    Args:
        frame: The rows.
        form: ``table``, ``csv``, ``json`` or ``parquet``.
        output: The file to write, in place of stdout.
        key: The JSON key of the rows.
        about: The JSON document's other keys.
        notes: Sentences for people: under a table, or on stderr beside CSV and Parquet.
        durations: The columns of a table that are lengths of time.
    """
    from cia_graph.io.strict_json import plain, to_json
    from cia_graph.io.tables.delimited import to_csv

    if form == "json":
        print_text(to_json({**(about or {}), key: frame}), output)
    elif form == "table":
        footer = "".join(f"{printable(note)}\n" for note in notes)
        print_text(as_table(frame, durations) + (footer and f"\n{footer}"), output)
    else:
        if form == "parquet" and output is not None:
            _write_parquet(frame, output, plain(about or {}))
        else:
            print_text(to_csv(frame), output)
        for note in notes:
            tell(note)


def print_text(text: str, output: Path | None = None) -> None:
    """Write to stdout, or to a file that is then either whole or untouched."""
    if output is not None and str(output) != "-":
        write_text(output, text)
        return
    if sys.stdout.isatty():
        text = "\n".join(map(printable, text.split("\n")))
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))


def tell(message: str) -> None:
    """Say one line on stderr."""
    print(printable(re.sub(r"\s*\n\s*", " ", message.strip())), file=sys.stderr)


def printable(text: str) -> str:
    """Text with its control characters spelled out."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def as_table(frame: pd.DataFrame, durations: Durations | None = None) -> str:
    """Aligned columns for people: figures are rounded, and long lists say what they leave out."""
    columns = []
    for name, values in frame.items():
        numeric = values.dtype.kind in "iuf"
        if durations and name in durations.columns:
            cells = [duration(value, durations.unit) for value in values]
        elif values.dtype.kind == "M":
            cells = _clock_times(values)
        else:
            cells = _figures(values.tolist()) if values.dtype.kind == "f" else [*map(_cell, values)]
        texts = [printable(text) for text in (str(name), *cells)]
        width = max(map(cell_len, texts))
        gaps = [" " * (width - cell_len(text)) for text in texts]
        pairs = zip(gaps, texts, strict=True) if numeric else zip(texts, gaps, strict=True)
        columns.append(["".join(pair) for pair in pairs])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*columns, strict=True))


def rounded_by_row(frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """With these columns as text, for a table whose rows differ in size by many powers of ten."""
    rows = [_figures(row) for row in frame[columns].to_numpy(float).tolist()]
    width = max(map(len, [*columns, *(text for row in rows for text in row)]))
    texts = {name: [row[n].rjust(width) for row in rows] for n, name in enumerate(columns)}
    return frame.assign(**texts).rename(columns={name: name.rjust(width) for name in columns})


def _figures(values: list[Any]) -> list[str]:
    """A column's numbers, with the decimals that a typical one needs."""
    numbers = [value if isinstance(value, float) else math.nan for value in values]
    sizes = sorted(abs(number) for number in numbers if number and math.isfinite(number))
    if sizes and not (_PLAIN_SIZES[0] <= sizes[len(sizes) // 2] and sizes[-1] < _PLAIN_SIZES[1]):
        return ["" if math.isnan(n) else f"{n:.{_SIGNIFICANT_DIGITS}g}" for n in numbers]
    whole_digits = math.floor(math.log10(sizes[len(sizes) // 2])) + 1 if sizes else 1
    decimals = max(_SIGNIFICANT_DIGITS - max(whole_digits, 1), 0) - min(whole_digits, 0)
    while decimals and all(round(size, decimals - 1) == size for size in sizes):
        decimals -= 1
    return ["" if math.isnan(number) else f"{number:.{decimals}f}" for number in numbers]


def _clock_times(times: pd.Series) -> list[str]:
    """With the day of the week, which is what the costs depend on."""
    seconds = ":%S" if (times.dt.second > 0).any() else ""
    return list(times.dt.strftime(f"%a %Y-%m-%d %H:%M{seconds}").fillna(""))


def _write_parquet(frame: pd.DataFrame, output: Path, about: Mapping[str, object]) -> None:
    """A column has one type, so ids of several, as where one was mistyped, become text."""
    import pandas as pd

    mixed = [name for name in frame if pd.api.types.infer_dtype(frame[name]) == "mixed-integer"]
    frame = frame.astype(dict.fromkeys(mixed, str))
    frame.attrs = dict(about)
    with atomic_write(output) as temporary:
        frame.to_parquet(temporary, index=False)


def _cell(value: object) -> str:
    import pandas as pd

    if isinstance(value, list | tuple):
        items = [str(item) for item in value]
        if len(items) > LONGEST_LIST:
            items[3:-3] = [f"… {len(items) - 6} more …"]
        return " ".join(items)
    return "" if pd.isna(value) is True else str(value)
