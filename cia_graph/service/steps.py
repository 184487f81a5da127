"""Turn-by-turn steps, with OSRM's manoeuvres.

They come from the shape of each junction, its streets' names and their classes. A network has no
lanes or signs, so there is no ``use lane`` or ``notification``, and a rotary is a ``roundabout``.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.once import once_for_each
from cia_graph.service.junctions import MINOR, MOTORWAY, Arm, Junctions, bearings_of
from cia_graph.service.roads import Roads, Way

# Turns of up to so many degrees are straight, slight and plain. Any more is sharp.
STRAIGHT, SLIGHT, PLAIN = 20.0, 40.0, 120.0
# A street that keeps its name or its class may bend by so many degrees and still be the way on.
BEND = 60.0
# The way on is plain if each other choice turns by so many degrees more.
CLEARLY = 25.0
# Manoeuvres within so many metres are one to a driver, as when crossing a dual carriageway.
TOGETHER = 30.0
# A name that lasts for fewer metres, as a bridge's does, is not announced.
BRIEF = 100.0
# Less than so many metres of an edge is rounding, and has no direction.
_NOTHING = 0.05

_junctions_of = once_for_each(Junctions)


class Step(NamedTuple):
    """A manoeuvre, and the drive from there to the next.

    Attributes:
        first: It drives ``way.edges[first:last]``.
        last: For the closing ``arrive``, both are the number of edges.
        points: Its line, of two points or more.
        facts: The parts of OSRM's RouteStep that do not depend on times or on the geometry's form.
    """

    first: int
    last: int
    points: Floats
    facts: dict[str, Any]


@dataclass
class _Passage:
    """A way's passage through a junction. It is a step if it has a ``kind`` of manoeuvre."""

    position: int  # Of the edge after it, in the way.
    metres: float  # From the start of the way.
    before: int
    after: int
    arms: list[Arm]
    came: int
    goes: int
    name: str
    kind: str = ""
    modifier: str = ""
    exit: int = 0

    @property
    def heading(self) -> float:
        return self.arms[self.came].bearing + 180

    def turn_to(self, arm: Arm) -> float:
        """Degrees to the right."""
        return (arm.bearing - self.heading + 180) % 360 - 180

    @property
    def turn(self) -> float:
        return self.turn_to(self.arms[self.goes])

    @property
    def others(self) -> list[Arm]:
        return [arm for i, arm in enumerate(self.arms) if i not in (self.came, self.goes)]


def steps_of(
    roads: Roads, way: Way, *, left_hand: bool = False, mode: str = "driving"
) -> list[Step]:
    """The steps of one leg, from ``depart`` to ``arrive``. Each of its edges is in just one."""
    junctions, lines, edges = _junctions_of(roads), roads.lines_of(way), way.edges.tolist()
    metres = np.nan_to_num(lines.lengths(geographic=True))
    # A way that starts or ends at a junction makes no turn there.
    driven = np.flatnonzero(metres > _NOTHING).tolist()
    reached, passages = metres.cumsum().tolist(), []
    for i, j in pairwise(driven):
        before, after = edges[i], edges[j]
        arms = junctions.between(before, after)
        passage = _Passage(j, reached[i], before, after, *arms, roads.names[after])
        passage.kind, passage.modifier = _manoeuvre(roads, junctions, passage, left_hand)
        passages.append(passage)
    _count_exits(junctions, passages)
    first_name = roads.names[edges[driven[0] if driven else 0]]
    _simplify(roads, passages, first_name)

    line = _without_repeats(lines.points)
    if driven:
        setting_out, coming_in = bearings_of(line[[0, -2]], line[[1, -1]]).tolist()
    else:
        setting_out = coming_in = _bearing_at(roads, way)
    places = lines.points[np.append(lines.offsets[:-1], -1)].round(6).tolist()

    def facts(name: str, maneuver: dict[str, Any], crossing: dict[str, Any]) -> dict[str, Any]:
        side = "left" if left_hand else "right"
        maneuver["location"] = crossing["location"]
        about = {"name": name, "mode": mode, "driving_side": side}
        return about | {"maneuver": maneuver, "intersections": [crossing]}

    depart = {"type": "depart", "bearing_before": 0, "bearing_after": _whole(setting_out)}
    start = {"location": places[0], "bearings": [_whole(setting_out)], "entry": [True], "out": 0}
    firsts, worded = [0], [facts(first_name, depart, start)]
    for passage in passages:
        if passage.kind:
            crossing = _intersection(passage, places[passage.position])
            firsts.append(passage.position)
            worded.append(facts(passage.name, _worded(passage), crossing))
        elif len(passage.arms) > 2:
            worded[-1]["intersections"].append(_intersection(passage, places[passage.position]))
    steps = [
        Step(i, j, _without_repeats(lines.points[lines.offsets[i] : lines.offsets[j]]), maneuver)
        for (i, j), maneuver in zip(pairwise([*firsts, len(edges)]), worded, strict=True)
    ]
    arrive = {"type": "arrive", "bearing_before": _whole(coming_in), "bearing_after": 0}
    end = {"location": places[-1], "bearings": [_whole(coming_in + 180)], "entry": [True], "in": 0}
    last = facts(roads.names[edges[driven[-1] if driven else 0]], arrive, end)
    return [*steps, Step(len(edges), len(edges), lines.points[[-1, -1]], last)]


def summary_of(roads: Roads, way: Way) -> str:
    """The two named streets on which a leg runs furthest, in the order that it meets them."""
    if roads.network.street_names is None:
        return ""
    metres: dict[str, float] = {}
    driven = (roads.metres[way.edges] * way.portions()).tolist()
    for name, length in zip(roads.names[way.edges].tolist(), driven, strict=True):
        if name and length > 0:
            metres[name] = metres.get(name, 0.0) + length
    longest = sorted(metres, key=metres.__getitem__, reverse=True)[:2]
    return ", ".join(name for name in metres if name in longest)


def _manoeuvre(
    roads: Roads, junctions: Junctions, passage: _Passage, left_hand: bool
) -> tuple[str, str]:
    """The type and modifier at one junction, taken alone. No type means nothing to say."""
    before, after, turn = passage.before, passage.after, passage.turn
    old, new, modifier = roads.names[before], passage.name, _modifier(turn)
    if passage.came == passage.goes:
        return "continue" if old == new else "turn", "uturn"
    circling = junctions.roundabout[before], junctions.roundabout[after]
    if any(circling):
        return "" if all(circling) else "roundabout" if circling[1] else "exit roundabout", modifier

    choices = [arm for arm in passage.others if arm.exit >= 0]
    if ramp := _ramp(junctions, passage, choices, left_hand):
        return ramp
    rivals = [arm for arm in choices if _rivals(roads, junctions, passage, arm)]
    if not rivals and _is_the_way_on(roads, junctions, passage):
        if not new or new == old:
            return "", modifier
        # A street that was there before this junction is turned into, however gently.
        joined = any(roads.names[arm.edge] == new for arm in passage.others)
        return "turn" if joined and abs(turn) > STRAIGHT else "new name", modifier
    prongs = [passage.turn_to(arm) for arm in rivals if abs(passage.turn_to(arm)) <= SLIGHT]
    if prongs and abs(turn) <= SLIGHT and _is_fork(junctions, passage, rivals):
        side = "left" if turn <= min(prongs) else "right" if turn >= max(prongs) else ""
        return "fork", f"slight {side}" if side else "straight"
    if new and new == old:
        return "continue", modifier
    if len(passage.others) == 1:
        across = passage.turn_to(passage.others[0])
        if turn * across < 0 and all(abs(abs(one) - 90) < SLIGHT for one in (turn, across)):
            return "end of road", "right" if turn > 0 else "left"
    return "turn", modifier


def _ramp(
    junctions: Junctions, passage: _Passage, choices: list[Arm], left_hand: bool
) -> tuple[str, str] | None:
    """The manoeuvre that joins or leaves a motorway, if this is one."""
    before, after, turn = passage.before, passage.after, passage.turn
    rank, ramp = junctions.rank, junctions.ramp
    if ramp[after] and not ramp[before]:
        if rank[before] != MOTORWAY:
            return "on ramp", _modifier(turn)
        if choices:
            ahead = min((passage.turn_to(arm) for arm in choices), key=abs)
            slight = "slight right" if turn > ahead else "slight left"
            return "off ramp", slight if abs(turn) <= SLIGHT else _modifier(turn)
    if ramp[before] and not ramp[after] and rank[after] == MOTORWAY and abs(turn) <= BEND:
        behind = [passage.turn_to(arm) for arm in passage.others if arm.exit < 0]
        if behind:
            # The driver moves towards the side from which the motorway comes up.
            side = max(behind, key=abs)
            right = left_hand if abs(side) > 179 else side > 0
            return "merge", "slight right" if right else "slight left"
    return None


def _rivals(roads: Roads, junctions: Junctions, passage: _Passage, arm: Arm) -> bool:
    """Whether a driver who was told nothing might take this arm in place of the right one."""
    turn, other = abs(passage.turn), abs(passage.turn_to(arm))
    before, after, rank = passage.before, passage.after, junctions.rank
    if junctions.ramp[arm.exit] and not junctions.ramp[after]:
        return False
    if turn <= BEND and rank[arm.exit] >= max(rank[before], rank[after]) + 2:
        return False
    old = roads.names[before]
    if old and turn <= BEND and passage.name == old != roads.names[arm.exit]:
        return other + CLEARLY < turn
    if old and other <= BEND and roads.names[arm.exit] == old != passage.name:
        return True
    return other < turn + CLEARLY


def _is_the_way_on(roads: Roads, junctions: Junctions, passage: _Passage) -> bool:
    """Whether the road itself leads this way, so that taking it is no turn."""
    turn, rank = abs(passage.turn), junctions.rank
    road_rank = max(rank[passage.before], rank[passage.after])
    # A driveway beside a bend does not make a junction of it.
    others = [arm for arm in passage.others if not road_rank < rank[arm.edge] == MINOR]
    if turn <= SLIGHT or not others:
        return True
    if passage.name != roads.names[passage.before]:
        return False
    if passage.name and all(arm.exit < 0 for arm in others):
        return True
    return turn <= BEND and (
        bool(passage.name) or all(rank[arm.edge] > road_rank for arm in others)
    )


def _is_fork(junctions: Junctions, passage: _Passage, rivals: list[Arm]) -> bool:
    """Whether the road divides into others of about one class."""
    rank = junctions.rank
    return all(abs(rank[arm.exit] - rank[passage.after]) <= 1 for arm in rivals)


def _count_exits(junctions: Junctions, passages: list[_Passage]) -> None:
    """Give both ends of each roundabout the number of its exit, and the name of that street."""
    entry, passed = None, 0
    for passage in passages:
        if passage.kind == "roundabout":
            entry, passed = passage, 0
        elif passage.kind == "exit roundabout":
            passage.exit = passed + 1
            if entry is not None:
                entry.exit, entry.name = passage.exit, passage.name
        elif junctions.roundabout[passage.after]:
            passed += any(arm.exit >= 0 for arm in passage.others)


def _simplify(roads: Roads, passages: list[_Passage], name: str) -> None:
    """Make one manoeuvre of those that a driver takes as one, and drop those that say nothing."""
    steps = [passage for passage in passages if passage.kind]
    for step, following in pairwise(steps):
        if step.kind == following.kind == "new name" and following.metres - step.metres < BRIEF:
            step.kind = ""
    last: _Passage | None = None
    crossings = 0
    for passage in passages:
        if passage.kind == "new name" and passage.name == name:
            passage.kind = ""  # It has only come back after a stretch with none, or a brief one.
        if passage.kind == "end of road" and not crossings:
            passage.kind = "turn"  # There has been no earlier turning to mistake for it.
        if passage.kind and last and passage.metres - last.metres <= TOGETHER:
            _join(last, passage, roads.names[last.before])
        if passage.kind:
            last, crossings = passage, 0
        else:
            crossings += len(passage.arms) > 2
        name = last.name if last else name


def _join(first: _Passage, second: _Passage, old: str) -> None:
    """Fold a manoeuvre into the one just before it, if the two can be said as one."""
    turns = ("turn", "continue", "end of road")
    back = abs(abs(first.turn + second.turn) - 180) < SLIGHT
    if "uturn" in (first.modifier, second.modifier):
        return
    if first.kind in (*turns, "new name") and second.kind == "new name":
        first.name, second.kind = second.name, ""
    elif first.kind in turns and second.kind in turns and back and old == second.name:
        first.kind, first.modifier = "continue", "uturn"
        first.name, second.kind = second.name, ""


def _modifier(turn: float) -> str:
    side = "right" if turn > 0 else "left"
    if abs(turn) <= STRAIGHT:
        return "straight"
    return (
        f"slight {side}" if abs(turn) <= SLIGHT else side if abs(turn) <= PLAIN else f"sharp {side}"
    )


def _worded(passage: _Passage) -> dict[str, Any]:
    """OSRM's StepManeuver, but for its location."""
    return {
        "type": passage.kind,
        "modifier": passage.modifier,
        "bearing_before": _whole(passage.heading),
        "bearing_after": _whole(passage.arms[passage.goes].bearing),
        **({"exit": passage.exit} if passage.exit else {}),
    }


def _intersection(passage: _Passage, place: list[float]) -> dict[str, Any]:
    return {
        "location": place,
        "bearings": [_whole(arm.bearing) for arm in passage.arms],
        "entry": [arm.exit >= 0 for arm in passage.arms],
        "in": passage.came,
        "out": passage.goes,
    }


def _bearing_at(roads: Roads, way: Way) -> float:
    """The direction of the road at the start of a way that goes nowhere."""
    around = Way(way.edges[:1], max(way.start - 1e-3, 0), min(way.start + 1e-3, 1))
    line = roads.lines_of(around).points
    return float(bearings_of(line[:1], line[-1:])[0])


def _without_repeats(points: Floats) -> Floats:
    """The line with each junction once. It keeps two points, even if it goes nowhere."""
    line = points[np.append(True, (points[1:] != points[:-1]).any(axis=1))]
    return line if len(line) > 1 else points[[0, 0]]


def _whole(bearing: float) -> int:
    return round(bearing) % 360
