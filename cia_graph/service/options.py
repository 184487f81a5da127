"""The options of each of OSRM's services, and how their text is read."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.io.tables.table import shorten
from cia_graph.service.refusal import Refusal

_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
MOST_CLOSED = 20

# Each reader of an option's text raises ValueError with what the text should have been.


def _one_of(*choices: str) -> Callable[[str], str]:
    def read(text: str) -> str:
        if text not in choices:
            raise ValueError(f"one of {', '.join(choices)}")
        return text

    return read


def _some_of(*choices: str) -> Callable[[str], tuple[str, ...]]:
    return lambda text: tuple(dict.fromkeys(map(_one_of(*choices), text.split(","))))


def read_flag(text: str) -> bool:
    """The value of ``true`` or ``false``."""
    return _one_of("true", "false")(text.lower()) == "true"


def _amount(text: str) -> float:
    if not _NUMBER.fullmatch(text) or not 0 <= float(text) < 1e9:
        raise ValueError("a number from 0 up")
    return float(text)


def _alpha(text: str) -> float:
    # The planner keeps what it works out for each level, so there must not be endlessly many.
    if not _NUMBER.fullmatch(text) or not 0 < (alpha := float(text)) < 1:
        raise ValueError("between 0 and 1; 0.1 gives 90% intervals")
    if abs(round(alpha, 3) - alpha) > 1e-9 or not 0 < round(alpha, 3) < 1:
        raise ValueError("a multiple of 0.001")
    return round(alpha, 3)


def _alternatives(text: str) -> int:
    if re.fullmatch("[0-9]{1,9}", text):
        return int(text)
    return int(_one_of("true", "false", "a count")(text.lower()) == "true")


def _each(read: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    """A value for each coordinate, which is None where it is left blank."""
    return lambda text: [read(part) if part else None for part in text.split(";")]


def _radius(text: str) -> float:
    return np.inf if text == "unlimited" else _amount(text)


def _bearing(text: str) -> tuple[int, int] | None:
    if not re.fullmatch("[0-9]{1,9},[0-9]{1,9}", text):
        raise ValueError("whole degrees and a range for each coordinate, as 90,20;180,45")
    value, spread = map(int, text.split(","))
    if value > 360 or spread > 180:
        raise Refusal("InvalidOptions", "a bearing is at most 360, and its range at most 180")
    return None if spread == 180 else (value, spread)


def _approach(text: str) -> str | None:
    return None if _one_of("unrestricted", "curb", "opposite")(text) == "unrestricted" else text


def _classes(text: str) -> tuple[str, ...]:
    if not re.fullmatch(r"(\w{1,30}(,\w{1,30}){0,9})?", text, re.ASCII):
        raise ValueError("classes of road, such as motorway,toll")
    return tuple(sorted(set(filter(None, text.split(",")))))


def _closed(text: str) -> Floats | None:
    if text.count(";") >= MOST_CLOSED:
        raise Refusal("TooBig", f"closed takes at most {MOST_CLOSED} points")
    return on_earth([read_point(part) for part in text.split(";")]) if text else None


def _flag_or_default(text: str) -> bool | None:
    return (
        None if _one_of("default", "true", "false")(text.lower()) == "default" else read_flag(text)
    )


def _signed(text: str) -> float:
    if not _NUMBER.fullmatch(text):
        raise ValueError("a number")
    return float(text)


def _count(text: str) -> int:
    if not re.fullmatch("[0-9]{1,9}", text):
        raise ValueError("a whole number")
    return int(text)


def _timestamps(text: str) -> list[int]:
    if not re.fullmatch("[0-9]{1,10}(;[0-9]{1,10})*", text):
        raise ValueError("whole seconds since 1970, one for each coordinate")
    return [int(part) for part in text.split(";")]


def _indices(text: str) -> list[int] | None:
    if text == "all":
        return None
    if not re.fullmatch("[0-9]{1,9}(;[0-9]{1,9})*", text):
        raise ValueError("all, or positions such as 0;2;3")
    return [int(part) for part in text.split(";")]


def _segment_facts(text: str) -> tuple[str, ...]:
    if text in ("true", "false"):
        return _SEGMENT_FACTS if text == "true" else ()
    return _some_of(*_SEGMENT_FACTS)(text)


class Option(NamedTuple):
    """How to read an option, and what to say of it in the schema."""

    read: Callable[[str], Any]
    about: str


_SEGMENT_FACTS = ("nodes", "distance", "duration", "weight", "speed", "datasources")
_GENERAL = {
    "depart": Option(str, "When the trip leaves, such as 2025-03-31T08:00, or now."),
    "arrive_by": Option(str, "Leave as late as possible, to be there by this time."),
    "alpha": Option(_alpha, "The share of intervals that may miss; by default 0.1."),
    "radiuses": Option(_each(_radius), "How many metres each coordinate may be from its road."),
    "bearings": Option(_each(_bearing), "For each, the road's direction and a range, as 90,20."),
    "approaches": Option(_each(_approach), "For each, curb, opposite or unrestricted."),
    "snapping": Option(_one_of("default", "any"), "any allows roads that few trips can reach."),
    "exclude": Option(_classes, "Some of motorway, toll and ferry, which are then closed."),
    "hints": Option(
        _each(str), "They are not needed, since a coordinate always goes to one place."
    ),
    "generate_hints": Option(read_flag, "false leaves the waypoints' hints out."),
    "skip_waypoints": Option(read_flag, "Leave the waypoints out of the answer."),
}
_CLOSED = {"closed": Option(_closed, "Points, as LON,LAT;LON,LAT, whose nearest roads are closed.")}
_TOUR = {
    "service": Option(_amount, "The seconds spent at each stop between the first and the last."),
    "joint": Option(read_flag, "Bound the arrivals at all stops at once."),
    "continue_straight": Option(_flag_or_default, "false lets a trip turn round at a stop."),
}
_ROUTE = {
    "steps": Option(read_flag, "Give each leg's manoeuvres, with the interval for reaching each."),
    "geometries": Option(
        _one_of("polyline", "polyline6", "geojson"), "polyline, polyline6 or geojson."
    ),
    "overview": Option(
        _one_of("simplified", "full", "by_legs", "false"),
        "false leaves the line out, and by_legs gives each leg its own.",
    ),
    "annotations": Option(_segment_facts, f"true, false, or some of {', '.join(_SEGMENT_FACTS)}."),
    "waypoints": Option(
        _indices, "The positions of the stops, as 0;3. The rest are passed through."
    ),
}
_ALTERNATIVES = {"alternatives": Option(_alternatives, "true, false, or the most other routes.")}
_TABLE = {
    "sources": Option(_indices, "all, or the positions of the rows' coordinates, as 0;2;3."),
    "destinations": Option(_indices, "The same for the columns."),
    "annotations": Option(_some_of("duration", "distance"), "duration, distance, or both."),
    "fallback_speed": Option(
        _signed, "For pairs with no route, metres a second as the crow flies."
    ),
    "fallback_coordinate": Option(_one_of("input", "snapped"), "Between which points that is."),
    "scale_factor": Option(_signed, "A factor on every duration and on both ends of its interval."),
}
_MATCH = {
    "radiuses": Option(_each(_radius), "The standard deviation of each fix, in metres."),
    "timestamps": Option(_timestamps, "The time of each fix, in seconds since 1970."),
    "gaps": Option(_one_of("split", "ignore"), "Whether a long gap in time splits the trace."),
    "tidy": Option(read_flag, "Leave out the fixes that crowd together."),
}
OPTIONS = {
    "route": _GENERAL | _CLOSED | _TOUR | _ROUTE | _ALTERNATIVES,
    "table": _GENERAL | _CLOSED | _TABLE,
    "nearest": _GENERAL | {"number": Option(_count, "How many roads to give.")},
    "match": {k: v for k, v in _GENERAL.items() if k != "arrive_by"} | _ROUTE | _MATCH,
    "day": {k: v for k, v in _GENERAL.items() if k != "arrive_by"} | _CLOSED | _TOUR,
}


def read_options(known: dict[str, Option], options: Iterable[tuple[str, str]]) -> dict[str, Any]:
    """The value of each option that is given."""
    values: dict[str, Any] = {}
    for name, text in options:
        if name not in known:
            message = f"there is no option {shorten(name)} here; there are {', '.join(known)}"
            raise Refusal("InvalidQuery", message)
        if name in values:
            raise Refusal("InvalidQuery", f"{name} is given twice")
        try:
            values[name] = known[name].read(text)
        except Refusal:
            raise
        except ValueError as wanted:
            message = f"{name} is {shorten(text)}, but must be {wanted}"
            raise Refusal("InvalidQuery", message) from None
    return values


def on_earth(points: list[tuple[float, float]]) -> Floats:
    for longitude, latitude in points:
        if abs(longitude) > 180 or abs(latitude) > 90:
            message = f"{longitude:.10g},{latitude:.10g} is not a longitude and a latitude"
            raise Refusal("InvalidValue", message)
    return np.array(points)


def read_point(text: str) -> tuple[float, float]:
    longitude, _, latitude = text.partition(",")
    if not (_NUMBER.fullmatch(longitude) and _NUMBER.fullmatch(latitude)):
        raise Refusal("InvalidQuery", f"the coordinate {shorten(text)} is not LONGITUDE,LATITUDE")
    return float(longitude), float(latitude)
