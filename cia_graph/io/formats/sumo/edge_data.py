"""What a simulation measured on each edge, from its ``edgeData`` output."""

from pathlib import Path

import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io import limits
from cia_graph.io.formats.format import Request
from cia_graph.io.formats.xml import elements, root_tag, tag
from cia_graph.io.tables.table import Table, shorten

# A simulation's clock has no date, so it is taken to start at this midnight, a Monday's.
FIRST_DAY = pd.Timestamp("2024-01-01")
_UNITS = {"traveltime": "s", "overlapTraveltime": "s", "speed": "m/s"}
_SECONDS_IN = (1, 60, 3600, 86_400)


def read_edge_data(path: Path, request: Request) -> Table:
    """A row for each edge and interval, with the attribute that is the target.

    That is by default ``traveltime``, or else ``speed``. As labels, each interval is a period
    named by its ``begin``; as readings, it has a ``time``.
    """
    if root_tag(path) != "meandata":
        raise InputError(f"{path} is a SUMO network, and not the edgeData of a simulation")
    target = (request.options.get("target") or "").removeprefix("log-")
    wanted = [target] if target else ["traveltime", "speed"]
    names: dict[str, None] = {}
    rows, begin = [], 0.0
    for event, element in elements(path, request.encoding):
        name, given = tag(element), element.attrib
        if event == "end":
            element.clear()
        elif name == "interval":
            begin = _seconds(given.get("begin", "0"), path)
        elif name == "lane":
            raise InputError(f"{path} is laneData; have SUMO write edgeData")
        elif name == "edge" and not given.get("id", "").startswith(":"):
            names |= dict.fromkeys(given)
            values = [given.get(key, "") if _is_measured(given, key) else "" for key in wanted]
            rows.append((given.get("id", ""), begin, *values))
            limits.check_shape(path, len(rows), 4)
    if (chosen := next((name for name in wanted if name in names), None)) is None:
        raise InputError(
            f"{path} has no {' or '.join(wanted)}; choose with --target among"
            f" {shorten(', '.join(names), 400)}"
        )
    frame = pd.DataFrame(rows, range(1, len(rows) + 1), ["edge", "begin", *wanted], dtype=object)
    begins = frame["begin"].astype(float)
    if request.content == "labels":
        when = {"period": begins.map("{:.10g}".format)}
    else:
        when = {"time": (FIRST_DAY + pd.to_timedelta(begins, "s")).dt.strftime("%Y-%m-%d %H:%M:%S")}
    header = f"{chosen} ({_UNITS[chosen]})" if chosen in _UNITS else chosen
    frame = pd.DataFrame({"edge": frame["edge"], **when, header: frame[chosen]}, dtype=object)
    return Table(frame, str(path), row_word="edge element")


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
