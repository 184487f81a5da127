"""Reading a request in OSRM's protocol, and refusing one in its codes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polyline

from cia_graph.arrays import Floats
from cia_graph.choices import Side
from cia_graph.io.tables.table import shorten
from cia_graph.service.options import (
    OPTIONS,
    on_earth,
    read_options,
    read_point,
)
from cia_graph.service.refusal import Refusal

# The fewest and the most coordinates. A tour of more would hold up the other requests.
COORDINATES = {"route": (2, 500), "table": (1, 10_000), "nearest": (1, 1), "day": (2, 25)}
COORDINATES["match"] = 2, 2_000
MOST_CELLS, MOST_NEAREST = 1_000_000, 100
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
        points = [read_point(part) for part in text.split(";")]
    if len(points) > most:
        raise Refusal("TooBig" if most > 1 else "InvalidOptions", too_many)
    if len(points) < fewest:
        raise Refusal("InvalidOptions", f"{service} needs at least {fewest} coordinates")
    return on_earth(points)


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
