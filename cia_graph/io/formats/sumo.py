"""SUMO: a ``.net.xml`` file, through sumolib, and the ``edgeData`` of a simulation."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.extras import import_extra
from cia_graph.io import limits
from cia_graph.io.formats.format import Format, Request
from cia_graph.io.formats.xml import elements, root_tag, tag
from cia_graph.io.networks.access import OPEN, chosen_use
from cia_graph.io.networks.source import Source, Turns
from cia_graph.io.tables.table import Table, shorten
from cia_graph.network.geometry import EdgeLines

# A simulation's clock has no date, so it is taken to start at this midnight, a Monday's.
FIRST_DAY = pd.Timestamp("2024-01-01")
_VEHICLE_CLASSES = {"car": "passenger", "bike": "bicycle", "walk": "pedestrian", "all": "ignoring"}
_UNITS = {"traveltime": "s", "overlapTraveltime": "s", "speed": "m/s"}
_SECONDS_IN = (1, 60, 3600, 86_400)


def read(path: Path, request: Request) -> Source:
    """The edges between junctions. Those inside junctions are left out."""
    if root_tag(path) != "net":
        raise InputError(f"{path} is SUMO's output; give the .net.xml, and this with --labels")
    sumolib = import_extra("sumolib", extra="sumo", purpose="Reading a SUMO network")
    use = chosen_use(request.options, also=sumolib.net.lane.SUMO_VEHICLE_CLASSES)
    vehicle = _VEHICLE_CLASSES.get(use, use)
    net, location = _parse(sumolib.net.NetReader(withFoes=False), path, request.encoding)
    if not (edges := net.getEdges()):
        raise InputError(f"{path} has no edges")
    limits.check_shape(path, len(edges), 10)
    if broken := next((edge for edge in edges if not _is_whole(edge)), None):
        raise InputError(f"{path}: the edge {broken.getID()!r} lacks a lane or a junction")
    frame = pd.DataFrame([_row(edge, vehicle) for edge in edges])
    if not any(frame["name"]):  # netconvert writes names only if it is asked to.
        frame = frame.drop(columns="name")
    on_foot = vehicle == "pedestrian"  # People walk either way, and need no connection.
    frame = frame.set_axis(frame["edge_id"].to_numpy()).assign(directed=not on_foot)
    places = [(node.getID(), *node.getCoord()) for node in net.getNodes() if node.getType()]
    nodes = pd.DataFrame(places, columns=["node_id", "x", "y"])
    return Source(
        edges=Table(frame, str(path), row_word="edge"),
        nodes=Table(nodes, str(path), row_word="junction"),
        units={"length": "m"},
        directions="listed",
        access=OPEN * np.array([edge.allows(vehicle) for edge in edges]),
        turns=None if on_foot else _unconnected(edges, vehicle),
        geometry=EdgeLines.of([edge.getRawShape() for edge in edges]),
        crs=_crs(location),
        geographic=False,
    )


def _parse(reader: Any, path: Path, encoding: str | None) -> tuple[Any, dict[str, str]]:
    """sumolib's own parser has no limits, so it is handed the elements from ours."""
    location: dict[str, str] = {}
    for event, element in elements(path, encoding):
        name = tag(element)
        try:
            if event == "start":
                location = dict(element.attrib) if name == "location" else location
                reader.startElement(name, element.attrib)
            else:
                reader.endElement(name)
                element.clear()
        except (LookupError, ValueError, TypeError, AttributeError) as error:
            which = element.get("id") or element.get("from") or ""
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise InputError(f"{path}: cannot read the {name} {which!r}: {cause}") from error
    return reader.getNet(), location


def _is_whole(edge: Any) -> bool:
    ends = edge.getFromNode(), edge.getToNode()
    return bool(edge.getLanes()) and all(node and node.getType() for node in ends)


def _row(edge: Any, vehicle: str) -> dict[str, Any]:
    lanes = [lane for lane in edge.getLanes() if lane.allows(vehicle)] or edge.getLanes()
    return {
        "edge_id": edge.getID(),
        "from_node_id": edge.getFromNode().getID(),
        "to_node_id": edge.getToNode().getID(),
        "length": edge.getLength(),
        "speed_limit (m/s)": max(lane.getSpeed() for lane in lanes),
        "lanes": len(lanes),
        "type": edge.getType(),
        "name": edge.getName(),
        "priority": edge.getPriority(),
        "signal": edge.getToNode().getType().startswith("traffic_light"),
    }


def _unconnected(edges: list[Any], vehicle: str) -> Turns:
    """The turns between this vehicle's edges that no connection of its lanes makes."""
    row = {edge: place for place, edge in enumerate(edges) if edge.allows(vehicle)}
    banned = []
    for edge, first in row.items():
        connected = edge.getAllowedOutgoing(vehicle)
        onward = edge.getToNode().getOutgoing()
        banned += [
            (first, row[other]) for other in onward if other in row and other not in connected
        ]
    return Turns(*np.array(banned, dtype=np.int64).reshape(-1, 2).T)


def _crs(location: dict[str, str]) -> str | None:
    """The file's projection with its offset added, so that coordinates stay as SUMO shows them."""
    terms = dict(re.findall(r"\+(\w+)=?(\S*)", location.get("projParameter", "")))
    try:
        if terms["proj"] == "utm":  # Its origin is fixed, so it is spelt out.
            north = 0 if terms.pop("south", None) is None else 10_000_000
            meridian = 6 * int(terms.pop("zone")) - 183
            terms |= {"proj": "tmerc", "lon_0": meridian, "k": 0.9996, "x_0": 500_000, "y_0": north}
        offset = map(float, location["netOffset"].split(","))
        for origin, shift in zip(("x_0", "y_0"), offset, strict=False):
            terms[origin] = float(terms.get(origin, 0)) + shift
    except (KeyError, ValueError):
        return None
    return " ".join(f"+{name}={value}".removesuffix("=") for name, value in terms.items())


def read_edge_data(path: Path, request: Request) -> Table:
    """A row for each edge and interval, with the attribute that is the target.

    That is by default ``traveltime``, or else ``speed``. As labels, each interval is a period
    named by its ``begin``; as readings, it has a ``time``. Where intervals of several ids
    begin together, as for each kind of vehicle, a target such as ``cars.speed`` chooses among them.
    """
    if root_tag(path) != "meandata":
        raise InputError(f"{path} is a SUMO network, and not the edgeData of a simulation")
    target = (request.options.get("target") or "").removeprefix("log-")
    interval, _, target = target.rpartition(".")
    wanted = [target] if target else ["traveltime", "speed"]
    names: dict[str, None] = {}
    rows, begin, id_ = [], 0.0, ""
    for event, element in elements(path, request.encoding):
        name, given = tag(element), element.attrib
        if event == "end":
            element.clear()
        elif name == "interval":
            begin, id_ = _seconds(given.get("begin", "0"), path), given.get("id", "")
        elif name == "lane":
            raise InputError(f"{path} is laneData; have SUMO write edgeData")
        elif name == "edge" and not given.get("id", "").startswith(":"):
            names |= dict.fromkeys(given)
            values = [given.get(key, "") if _is_measured(given, key) else "" for key in wanted]
            rows.append((given.get("id", ""), begin, id_, *values))
            limits.check_shape(path, len(rows), 4)
    if (chosen := next((name for name in wanted if name in names), None)) is None:
        raise InputError(
            f"{path} has no {' or '.join(wanted)}; choose with --target among"
            f" {shorten(', '.join(names), 400)}"
        )
    frame = pd.DataFrame(
        rows, range(1, len(rows) + 1), ["edge", "begin", "of", *wanted], dtype=object
    )
    frame = _of_one_kind(frame, interval, chosen, path)
    begins = frame["begin"].astype(float)
    if request.content == "labels":
        when = {"period": begins.map("{:.10g}".format)}
    else:
        when = {"time": (FIRST_DAY + pd.to_timedelta(begins, "s")).dt.strftime("%Y-%m-%d %H:%M:%S")}
    header = f"{chosen} ({_UNITS[chosen]})" if chosen in _UNITS else chosen
    header = f"{interval}.{header}" if interval else header
    frame = pd.DataFrame({"edge": frame["edge"], **when, header: frame[chosen]}, dtype=object)
    return Table(frame, str(path), row_word="edge element")


def _of_one_kind(rows: pd.DataFrame, interval: str, attribute: str, path: Path) -> pd.DataFrame:
    """The rows of the intervals with this id. It may be left out if no two ids share a time."""
    ids = rows["of"].unique().tolist()
    if interval in ids and interval:
        return rows[rows["of"] == interval]
    if interval or rows.drop_duplicates(["begin", "of"])["begin"].duplicated().any():
        raise InputError(
            f"{path} has intervals with the ids {shorten(', '.join(ids), 400)}, which may be kinds"
            f" of vehicle and are not pooled; choose one, as with --target {ids[0]}.{attribute}"
        )
    return rows


def _is_measured(given: dict[str, str], key: str) -> bool:
    """SUMO fills in the free-flow time where no one drove, and a cap where no one moved."""
    zeros = (name in given and not given[name].strip("0.") for name in ("sampledSeconds", "speed"))
    return key not in _UNITS or not any(zeros)


def _seconds(text: str, path: Path) -> float:
    """A time in seconds, or as SUMO's [day:]hour:minute:second."""
    try:
        parts = [float(part) for part in reversed(text.split(":"))]
    except ValueError:
        parts = []
    seconds = sum(part * size for part, size in zip(parts, _SECONDS_IN, strict=False))
    if len(parts) not in (1, 3, 4) or not 0 <= seconds < 5e9:
        raise InputError(f"{path}: an interval begins at {shorten(text)}, which is not a time")
    return seconds


FORMAT = Format(
    suffixes=(".xml",),
    read=read,
    recognises=lambda path: root_tag(path) in ("net", "meandata"),
    table=read_edge_data,
)
