"""Reading a request in OSRM's protocol, and refusing one in its codes."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polyline

from cia_graph.arrays import Floats
from cia_graph.choices import Side
from cia_graph.errors import InputError
from cia_graph.io.tables.table import shorten

# The fewest and the most coordinates. A tour of more would hold up the other requests.
COORDINATES = {"route": (2, 500), "table": (1, 10_000), "nearest": (1, 1), "day": (2, 25)}
COORDINATES["match"] = 2, 2_000
MOST_CELLS, MOST_NEAREST, MOST_CLOSED = 1_000_000, 100, 20
# Unless a radius says otherwise, a trip's stop so many metres from any road is taken for a mistake.
FURTHEST_STOP = 100_000.0
# No way of writing a coordinate takes more characters, so a longer text need not be read.
_LONGEST_COORDINATE = 60

# The profiles whose durations are estimates, each with the ``use`` that a model needs for it.
PROFILE_USES = {"driving": None, "car": None, "truck": "truck", "bus": "bus"}
PROFILE_USES |= dict.fromkeys(("bike", "bicycle", "cycling"), "bike")
PROFILE_USES |= dict.fromkeys(("foot", "walk", "walking"), "walk")
_BOUND_PROFILE = re.compile(r"p([5-9][0-9](?:\.[0-9])?)")
_POLYLINE = re.compile(r"polyline(6?)\((.*)\)")
# A number takes at most six characters, of which only the last is below "_".
_POLYLINE_TEXT = re.compile(r"(?:[_-~]{0,5}[?-^])+")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


class Refusal(InputError):
    """A request that cannot be answered, with OSRM's code for why and the HTTP status."""

    def __init__(self, code: str, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.code, self.status = code, status


@dataclass(frozen=True, eq=False, kw_only=True)
class Question:
    """A request, read and checked. Beside these, the attributes are the ``OPTIONS``.

    Attributes:
        points: The longitude and latitude of each coordinate.
        profile: As it stands in the URL.
        furthest: The radius of a coordinate that is given none.
        side: ``"upper"`` under a profile such as ``p90``, where a duration is the upper bound.
    """

    points: Floats
    profile: str = "driving"
    furthest: float = np.inf
    side: Side = "both"
    alpha: float = 0.1
    depart: str | None = None
    arrive_by: str | None = None
    radiuses: list[float | None] | None = None
    bearings: list[tuple[int, int] | None] | None = None
    approaches: list[str | None] | None = None
    hints: list[str | None] | None = None
    snapping: str = "default"
    exclude: tuple[str, ...] = ()
    closed: Floats | None = None
    generate_hints: bool = True
    skip_waypoints: bool = False
    annotations: tuple[str, ...] = ()
    alternatives: int = 0
    geometries: str = "polyline"
    overview: str = "simplified"
    service: float = 0.0
    joint: bool = False
    sources: list[int] | None = None
    destinations: list[int] | None = None
    steps: bool = False
    continue_straight: bool | None = None
    waypoints: list[int] | None = None
    number: int = 1
    fallback_speed: float | None = None
    fallback_coordinate: str = "input"
    scale_factor: float = 1.0
    timestamps: list[int] | None = None
    gaps: str = "split"
    tidy: bool = False

    @property
    def stops(self) -> Sequence[int]:
        """The coordinates at which legs start and end."""
        return self.waypoints or range(len(self.points))

    def radius(self, row: int) -> float:
        """How many metres a coordinate may be from its road."""
        radius = self.radiuses[row] if self.radiuses else None
        return self.furthest if radius is None else radius

    @property
    def n_cells(self) -> int:
        """The size of the table that is asked for."""
        return len(self.sources or self.points) * len(self.destinations or self.points)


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
    return _on_earth([_point(part) for part in text.split(";")]) if text else None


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


_SEGMENT_FACTS = ("nodes", "distance", "duration", "weight", "speed", "datasources")


def _segment_facts(text: str) -> tuple[str, ...]:
    if text in ("true", "false"):
        return _SEGMENT_FACTS if text == "true" else ()
    return _some_of(*_SEGMENT_FACTS)(text)


class Option(NamedTuple):
    """How to read an option, and what to say of it in the schema."""

    read: Callable[[str], Any]
    about: str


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
_ONE_A_COORDINATE = ("radiuses", "bearings", "approaches", "hints", "timestamps")

# Clients send these to every service. At such values they ask for nothing, so any takes them.
_IDLE_VALUES = {
    "steps": "false",
    "continue_straight": "default|false",
    "waypoints": "",
    "number": "1",
    "fallback_speed": "",
    "fallback_coordinate": ".*",
    "scale_factor": r"1(\.0*)?",
    **dict.fromkeys(_ONE_A_COORDINATE, ";*"),
}


def read_question(
    service: str, profile: str, coordinates: str, options: Iterable[tuple[str, str]]
) -> Question:
    """The question in the parts of a URL.

    Raises:
        Refusal: It is malformed, too large, or asks for what cannot be given.

    Examples:
        >>> asked = read_question("table", "p95", "10.2,56.1;10.3,56.2", [("sources", "0")])
        >>> asked.alpha, asked.side, asked.n_cells
        (0.05, 'upper', 2)
    """
    values = read_options(
        OPTIONS[service], (pair for pair in options if not _is_idle(service, *pair))
    )
    if profile not in PROFILE_USES:
        if "alpha" in values:
            raise Refusal("InvalidOptions", "alpha goes with the profile driving, and no other")
        values |= {"alpha": _alpha_of(profile), "side": "upper"}
    if service in ("route", "day"):
        values["furthest"] = FURTHEST_STOP
    points = _points(service, coordinates.removesuffix(".json"))
    question = Question(points=points, profile=profile, **values)
    _check_together(service, question)
    return question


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


def _is_idle(service: str, name: str, text: str) -> bool:
    """Whether an option asks for nothing."""
    is_obeyed = name in OPTIONS[service] and text.strip(";")
    return not is_obeyed and name in _IDLE_VALUES and bool(re.fullmatch(_IDLE_VALUES[name], text))


def _alpha_of(profile: str) -> float:
    if not (match := _BOUND_PROFILE.fullmatch(profile)):
        raise Refusal(
            "InvalidUrl",
            f"there is no profile {shorten(profile)}: driving gives estimates, and p50 to p99.9"
            " give upper bounds",
        )
    return round(1 - float(match[1]) / 100, 3)


def _points(service: str, text: str) -> Floats:
    fewest, most = COORDINATES[service]
    too_many = f"{service} takes at most {most:,} coordinate{'s' * (most > 1)}"
    if text.count(";") >= most or len(text) > most * _LONGEST_COORDINATE:
        raise Refusal("TooBig" if most > 1 else "InvalidOptions", too_many)
    if encoded := _POLYLINE.fullmatch(text):
        points = _decoded(encoded[2], precision=6 if encoded[1] else 5)
    else:
        points = [_point(part) for part in text.split(";")]
    if len(points) > most:
        raise Refusal("TooBig" if most > 1 else "InvalidOptions", too_many)
    if len(points) < fewest:
        raise Refusal("InvalidOptions", f"{service} needs at least {fewest} coordinates")
    return _on_earth(points)


def _on_earth(points: list[tuple[float, float]]) -> Floats:
    for longitude, latitude in points:
        if abs(longitude) > 180 or abs(latitude) > 90:
            message = f"{longitude:.10g},{latitude:.10g} is not a longitude and a latitude"
            raise Refusal("InvalidValue", message)
    return np.array(points)


def _point(text: str) -> tuple[float, float]:
    longitude, _, latitude = text.partition(",")
    if not (_NUMBER.fullmatch(longitude) and _NUMBER.fullmatch(latitude)):
        raise Refusal("InvalidQuery", f"the coordinate {shorten(text)} is not LONGITUDE,LATITUDE")
    return float(longitude), float(latitude)


def _decoded(text: str, precision: int) -> list[tuple[float, float]]:
    if not _POLYLINE_TEXT.fullmatch(text) or sum(letter < "_" for letter in text) % 2:
        raise Refusal("InvalidQuery", f"{shorten(text)} is not an encoded polyline")
    return list(polyline.decode(text, precision, geojson=True))


def _check_together(service: str, question: Question) -> None:
    n_points = len(question.points)
    if question.depart is not None and question.arrive_by is not None:
        raise Refusal("InvalidOptions", "give depart or arrive_by, not both")
    for name in _ONE_A_COORDINATE:
        if (values := getattr(question, name)) is not None and len(values) != n_points:
            raise Refusal("InvalidOptions", f"{name} needs {n_points:,} values, one a coordinate")
    for name in ("fallback_speed", "scale_factor", "number"):
        if (value := getattr(question, name)) is not None and not 1e-6 <= value < 1e9:
            raise Refusal("InvalidOptions", f"{name} must be above 0, and below a billion")
    if question.number > MOST_NEAREST:
        raise Refusal("TooBig", f"nearest gives at most {MOST_NEAREST} roads")
    for name in ("sources", "destinations", "waypoints"):
        if (last := max(getattr(question, name) or [0])) >= n_points:
            message = f"{name} has {last}, but the coordinates run from 0 to {n_points - 1}"
            raise Refusal("InvalidOptions", message)
    if service == "table" and question.n_cells > MOST_CELLS:
        message = f"the table has {question.n_cells:,} cells, and the limit is {MOST_CELLS:,}"
        raise Refusal("TooBig", message)
    stops = question.stops
    if (stops[0], stops[-1]) != (0, n_points - 1) or any(a >= b for a, b in pairwise(stops)):
        raise Refusal("InvalidValue", "waypoints must rise from the first coordinate to the last")
    if service == "match":
        _check_trace(question)


def _check_trace(question: Question) -> None:
    if any(a > b for a, b in pairwise(question.timestamps or ())):
        raise Refusal("InvalidValue", "timestamps must not go back")
    if np.inf in (question.radiuses or ()):
        raise Refusal("TooBig", "in a trace, a radius is a standard deviation, and has a limit")
    asked = {name: any(getattr(question, name) or ()) for name in ("bearings", "approaches")}
    for name, is_asked in (asked | {"exclude": bool(question.exclude)}).items():
        if is_asked:
            raise Refusal("InvalidOptions", f"match cannot take {name}: the fixes show the way")
