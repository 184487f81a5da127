"""Reading a request in OSRM's protocol, and refusing one in its codes."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polyline

from cia_graph.arrays import Floats
from cia_graph.choices import Side
from cia_graph.errors import InputError
from cia_graph.io.tables.table import shorten

# The fewest and the most coordinates. A tour of more would hold up the other requests.
COORDINATES = {"route": (2, 500), "table": (1, 10_000), "nearest": (1, 1), "day": (2, 25)}
MOST_CELLS = 1_000_000
# No way of writing a coordinate takes more characters, so a longer text need not be read.
_LONGEST_COORDINATE = 60

_ESTIMATE_PROFILES = ("driving", "car")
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
        side: ``"upper"`` under a profile such as ``p90``, where a duration is the upper bound.
    """

    points: Floats
    side: Side = "both"
    alpha: float = 0.1
    depart: str | None = None
    arrive_by: str | None = None
    radiuses: list[float] | None = None
    skip_waypoints: bool = False
    annotations: tuple[str, ...] = ()
    alternatives: int = 0
    geometries: str = "polyline"
    overview: str = "simplified"
    service: float = 0.0
    joint: bool = False
    sources: list[int] | None = None
    destinations: list[int] | None = None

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


def _radiuses(text: str) -> list[float]:
    return [np.inf if part in ("", "unlimited") else _amount(part) for part in text.split(";")]


def _indices(text: str) -> list[int] | None:
    if text == "all":
        return None
    if not re.fullmatch("[0-9]{1,9}(;[0-9]{1,9})*", text):
        raise ValueError("all, or positions such as 0;2;3")
    return [int(part) for part in text.split(";")]


_SEGMENT_FACTS = ("nodes", "distance", "duration", "weight", "speed")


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
    "radiuses": Option(_radiuses, "How many metres each coordinate may be moved to reach a node."),
    "skip_waypoints": Option(read_flag, "Leave the waypoints out of the answer."),
}
_TOUR = {
    "service": Option(_amount, "The seconds spent at each stop between the first and the last."),
    "joint": Option(read_flag, "Bound the arrivals at all stops at once."),
}
_ROUTE = {
    "alternatives": Option(_alternatives, "true, false, or the most other routes to give."),
    "geometries": Option(
        _one_of("polyline", "polyline6", "geojson"), "polyline, polyline6 or geojson."
    ),
    "overview": Option(
        _one_of("simplified", "full", "false"), "false leaves the line out. It is never simplified."
    ),
    "annotations": Option(_segment_facts, f"true, false, or some of {', '.join(_SEGMENT_FACTS)}."),
}
_TABLE = {
    "sources": Option(_indices, "all, or the positions of the rows' coordinates, as 0;2;3."),
    "destinations": Option(_indices, "The same for the columns."),
    "annotations": Option(_some_of("duration", "distance"), "duration, distance, or both."),
}
OPTIONS = {
    "route": _GENERAL | _TOUR | _ROUTE,
    "table": _GENERAL | _TABLE,
    "nearest": _GENERAL,
    "day": {name: _GENERAL[name] for name in ("depart", "alpha", "radiuses")} | _TOUR,
}

# OSRM's other options: the values that ask for nothing we lack, and why the rest are refused.
_LEFT_OUT = {
    "hints": (".*", ""),
    "generate_hints": (".*", ""),
    "fallback_coordinate": (".*", ""),
    "snapping": ("default", "a coordinate goes only to a road that routes can use"),
    "steps": ("false", "there are no turn-by-turn instructions"),
    "bearings": ("(;|[0-9]+,180)*", "a trip starts at a node, in any direction"),
    "approaches": ("(;|unrestricted)*", "the side of the road is not known"),
    "continue_straight": ("default|false", "a route may turn round at a stop"),
    "exclude": ("", "the intervals were calibrated with every road open"),
    "waypoints": ("", "every coordinate is a stop"),
    "number": ("1", "only the nearest node is given"),
    "fallback_speed": ("", "a straight line has no interval, so a pair with no route is null"),
    "scale_factor": (r"1(\.0*)?", "for a safety margin, use a profile such as p90"),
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
    values = read_options(OPTIONS[service], (pair for pair in options if not _is_harmless(*pair)))
    if profile not in _ESTIMATE_PROFILES:
        if "alpha" in values:
            raise Refusal("InvalidOptions", "alpha goes with the profile driving, and no other")
        values |= {"alpha": _alpha_of(profile), "side": "upper"}
    question = Question(points=_points(service, coordinates.removesuffix(".json")), **values)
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
        except ValueError as wanted:
            message = f"{name} is {shorten(text)}, but must be {wanted}"
            raise Refusal("InvalidQuery", message) from None
    return values


def _is_harmless(name: str, text: str) -> bool:
    """Whether an option can be passed over. One whose neglect would mislead is refused."""
    if name not in _LEFT_OUT:
        return False
    harmless, reason = _LEFT_OUT[name]
    if reason and not re.fullmatch(harmless, text):
        raise Refusal("InvalidOptions", f"{name} cannot be {shorten(text)}: {reason}")
    return True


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
    if service == "route" and n_points > 2 and question.arrive_by is not None:
        raise Refusal("InvalidOptions", "arrive_by takes two coordinates; give a tour its depart")
    if question.radiuses is not None and len(question.radiuses) != n_points:
        raise Refusal("InvalidOptions", f"radiuses needs {n_points:,} values, one a coordinate")
    for name in ("sources", "destinations"):
        if (last := max(getattr(question, name) or [0])) >= n_points:
            message = f"{name} has {last}, but the coordinates run from 0 to {n_points - 1}"
            raise Refusal("InvalidOptions", message)
    if service == "table" and question.n_cells > MOST_CELLS:
        message = f"the table has {question.n_cells:,} cells, and the limit is {MOST_CELLS:,}"
        raise Refusal("TooBig", message)
