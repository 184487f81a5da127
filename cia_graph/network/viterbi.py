"""The compiled loops of map matching: Viterbi's algorithm, with one search of the roads a fix.

A path's score is its cost to drive, plus each fix's penalty for lying off it; the lowest wins.
Since the cost adds up along the path, a single A* search that starts from all of one fix's states
at once finds the best way to each of the next fix's. No table of distances is needed.
"""

import heapq
from typing import NamedTuple

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.network.compiled import compiled

# No road vehicle is faster, in metres a second.
TOP_SPEED = 60.0
# The way between two fixes is at most this many times the straight line, plus so many metres.
MOST_DETOUR, SPARE_METRES = 3.0, 1500.0
# More fixes than one are passed over only within so many seconds. Then the path breaks.
MOST_SECONDS_PASSED = 30.0


class Roads(NamedTuple):
    """A network on a plane, in metres, with its lines cut into short segments and put in a grid.

    Attributes:
        side: The side of a cell, which no segment is longer than.
        cells: The cell of each segment's middle, in rising order; see ``cell_of``.
        segments: A row each: x and y of its start, its reach in x and y, and how far along its
            edge it starts.
        owner: The edge of each segment.
        length: The length of each edge.
        metre_cost: What a metre of each edge costs; 1 for an average road.
        least_metre_cost: The least of those.
        start: x and y of each edge's first point.
        first_turn: The turns out of edge ``e`` are ``first_turn[e]:first_turn[e + 1]``.
        turn_into: The edge that each turn leads into.
        turn_cost: What it costs, as metres of an average road.
    """

    side: float
    cells: Ints
    segments: Floats
    owner: Ints
    length: Floats
    metre_cost: Floats
    least_metre_cost: float
    start: Floats
    first_turn: Ints
    turn_into: Ints
    turn_cost: Floats


class Odds(NamedTuple):
    """How a trace is scored. Scores are minus the logarithms of chances.

    Attributes:
        noise: The scale of a fix's distance from its road, which follows Student's t.
        freedom: That distribution's degrees of freedom.
        radius: How far from a fix its road may be.
        detour: The metres of extra driving that add 1 to a score.
        passing: The score for passing over a fix.
        beam: How far behind the best a state may fall before it is dropped.
    """

    noise: float
    freedom: float
    radius: float
    detour: float
    passing: float
    beam: float


class Scratch(NamedTuple):
    """Working arrays with an entry for each edge. Each thread needs its own.

    Attributes:
        away: The distance from the fix at hand; infinite between uses.
        along: How far along the edge its nearest point is.
        score: The best score on entering the edge; infinite between uses.
        slack: How many more metres that way could have run in the time.
        before: The edge before on that way; or, below 0, the complement of the state it left.
    """

    away: Floats
    along: Floats
    score: Floats
    slack: Floats
    before: Ints

    @classmethod
    def of(cls, n_edges: int) -> "Scratch":
        """Arrays that are ready for use."""
        away, along, score, slack = np.full((4, n_edges), np.inf)
        return cls(away, along, score, slack, np.zeros(n_edges, np.int64))


# A state is a place where the vehicle may have been: its score, and its entry in the trail.
State = tuple[float, int]
# An entry is the entry before it, an edge, a fix or -1 for an edge between two fixes, how far
# along the edge the fix was, and how far from it.
Entry = tuple[int, int, int, float, float]

CELLS_A_ROW = 1 << 31


def cell_of(points: Floats, side: float) -> Ints:
    """The number of the cell that each point is in. Those of one row are consecutive."""
    column, row = np.floor(points / side).astype(np.int64).T
    return np.asarray(row * CELLS_A_ROW + column)


@compiled
def _edges_near(roads: Roads, x: float, y: float, radius: float, scratch: Scratch) -> list[int]:
    """The edges within the radius of a point. It fills in their ``away`` and ``along``."""
    away, along, segments, cells = scratch.away, scratch.along, roads.segments, roads.cells
    reach, near = radius + roads.side / 2, [0][:0]
    left, right = int(np.floor((x - reach) / roads.side)), int(np.floor((x + reach) / roads.side))
    low, high = int(np.floor((y - reach) / roads.side)), int(np.floor((y + reach) / roads.side))
    for row in range(low, high + 1):
        at, beyond = 0, len(cells)
        while at < beyond:
            middle = (at + beyond) // 2
            if cells[middle] < row * CELLS_A_ROW + left:
                at = middle + 1
            else:
                beyond = middle
        while at < len(cells) and cells[at] <= row * CELLS_A_ROW + right:
            east, north = x - segments[at, 0], y - segments[at, 1]
            dx, dy, edge = segments[at, 2], segments[at, 3], roads.owner[at]
            square = dx * dx + dy * dy + 1e-12
            share = min(max((east * dx + north * dy) / square, 0.0), 1.0)
            distance = np.sqrt((east - share * dx) ** 2 + (north - share * dy) ** 2)
            if distance <= radius and distance < away[edge]:
                if away[edge] == np.inf:
                    near.append(edge)
                away[edge], along[edge] = distance, segments[at, 4] + share * np.sqrt(square)
            at += 1
    return near


@compiled
def distances_to_roads(roads: Roads, points: Floats, radius: float, scratch: Scratch) -> Floats:
    """Each point's distance from the nearest road; infinite if that is beyond the radius."""
    nearest = np.empty(len(points))
    for point in range(len(points)):
        nearest[point] = np.inf
        for edge in _edges_near(roads, points[point, 0], points[point, 1], radius, scratch):
            nearest[point] = min(nearest[point], scratch.away[edge])
            scratch.away[edge] = np.inf
    return nearest


@compiled
def _penalty(distance: float, odds: Odds) -> float:
    """The score of a fix that lies so far from the vehicle."""
    return float((odds.freedom + 1) / 2 * np.log(1 + (distance / odds.noise) ** 2 / odds.freedom))


@compiled
def _search(
    roads: Roads,
    fixes: Floats,
    fix: int,
    states: list[State],
    trail: list[Entry],
    n_near: int,
    best: float,
    odds: Odds,
    scratch: Scratch,
) -> list[int]:
    """Find the best ways from the states into the edges near a fix. Gives the edges it touched."""
    away, along, score, slack, before = scratch
    length, metre_cost, start = roads.length, roads.metre_cost, roads.start
    x, y, touched = fixes[fix, 0], fixes[fix, 1], [0][:0]
    # An item is the least score that it could end with, its score so far, and an edge or ~state.
    queue = [(0.0, 0.0, 0)][:0]
    for state in range(len(states)):
        heapq.heappush(queue, (states[state][0], states[state][0], ~state))
    while queue and n_near and queue[0][0] <= best + odds.beam:
        _, so_far, item = heapq.heappop(queue)
        if item < 0:
            _, edge, seen, done, _ = trail[states[~item][1]]
            straight = np.sqrt((x - fixes[seen, 0]) ** 2 + (y - fixes[seen, 1]) ** 2)
            spare = TOP_SPEED * (fixes[fix, 2] - fixes[seen, 2]) + odds.radius
            spare = min(spare, MOST_DETOUR * straight + SPARE_METRES)
        elif so_far > score[item]:
            continue
        else:
            edge, done, spare = item, 0.0, slack[item]
            if away[edge] < np.inf:
                n_near -= 1
                if along[edge] <= spare:
                    driven = along[edge] * metre_cost[edge] / odds.detour
                    best = min(best, so_far + driven + _penalty(away[edge], odds))
        so_far += (length[edge] - done) * metre_cost[edge] / odds.detour
        spare -= length[edge] - done
        for turn in range(roads.first_turn[edge], roads.first_turn[edge + 1]):
            onto, entered = roads.turn_into[turn], so_far + roads.turn_cost[turn] / odds.detour
            if entered < score[onto]:
                apart = np.sqrt((x - start[onto, 0]) ** 2 + (y - start[onto, 1]) ** 2)
                left = max(apart - odds.radius, 0.0)
                if left <= spare:
                    if score[onto] == np.inf:
                        touched.append(onto)
                    score[onto], slack[onto], before[onto] = entered, spare, item
                    least = entered + left * roads.least_metre_cost / odds.detour
                    heapq.heappush(queue, (least, entered, onto))
    return touched


@compiled
def _advance(
    roads: Roads,
    fixes: Floats,
    fix: int,
    states: list[State],
    trail: list[Entry],
    odds: Odds,
    scratch: Scratch,
) -> list[State]:
    """The states at a fix, given those before it. With none before, a path starts here."""
    away, along, score, slack, before = scratch
    near = _edges_near(roads, fixes[fix, 0], fixes[fix, 1], odds.radius, scratch)
    # Each option is a score, whether the edge is newly entered, and the entry that it would make.
    options, best = [(0.0, False, trail[0])][:0], np.inf
    for so_far, entry in states:
        _, edge, seen, done, _ = trail[entry]
        ahead = along[edge] - done
        if (
            away[edge] < np.inf
            and ahead <= TOP_SPEED * (fixes[fix, 2] - fixes[seen, 2]) + odds.radius
        ):
            # Vehicles do not reverse: a fix that falls behind is noise around a standstill.
            distance = np.sqrt(away[edge] ** 2 + min(ahead, 0.0) ** 2)
            driven = max(ahead, 0.0) * roads.metre_cost[edge] / odds.detour
            if distance <= odds.radius:
                total = so_far + driven + _penalty(distance, odds)
                options.append((total, False, (entry, edge, fix, max(along[edge], done), distance)))
                best = min(best, total)
    touched = _search(roads, fixes, fix, states, trail, len(near), best, odds, scratch)
    for edge in near:
        total = _penalty(away[edge], odds)
        if states:
            total += score[edge] + along[edge] * roads.metre_cost[edge] / odds.detour
        if not states or (total < np.inf and along[edge] <= slack[edge]):
            options.append((total, len(states) > 0, (-1, edge, fix, along[edge], away[edge])))
            best = min(best, total)

    # From here on, `along` holds the best option on each edge, and -1 once that is taken.
    for edge in near:
        away[edge], along[edge] = np.inf, best + odds.beam
    for total, _, (_, edge, _, _, _) in options:
        along[edge] = min(along[edge], total)
    reached = states[:0]
    for total, is_new, (entry, edge, _, done, distance) in options:
        if total == along[edge]:
            along[edge] = -1.0
            if is_new:
                # The edges between are found last to first, so each points at the next one made.
                entry, step = len(trail) + 1, before[edge]
                trail.append((entry if step >= 0 else states[~step][1], edge, -1, 0.0, 0.0))
                while step >= 0:
                    between, step = step, before[step]
                    earlier = len(trail) + 1 if step >= 0 else states[~step][1]
                    trail.append((earlier, between, -1, 0.0, 0.0))
                entry -= 1
            reached.append((total, len(trail)))
            trail.append((entry, edge, fix, done, distance))
    for edge in touched:
        score[edge] = np.inf
    return reached


@compiled
def follow(
    roads: Roads, fixes: Floats, first: int, odds: Odds, scratch: Scratch
) -> tuple[Ints, Floats]:
    """The best path from a fix on, as far as it goes unbroken.

    Args:
        roads: The network.
        fixes: One trace, in order of time, as rows of x, y and seconds. Two more columns give each
            fix a noise and a radius of its own.
        first: The fix to start at.
        odds: How to score it.
        scratch: Working arrays.

    Returns:
        The path's edges; and a row for each fix that is on it, with the fix's number, its edge's
        place in the path, how far along that edge it is, and how far from it.
    """
    trail = [(-1, -1, -1, 0.0, 0.0)]
    states, last = [(0.0, 0)][:0], -1
    for fix in range(first, len(fixes)):
        if fixes.shape[1] > 3:
            noise, radius = fixes[fix, 3], fixes[fix, 4]
            odds = Odds(noise, odds.freedom, radius, odds.detour, odds.passing, odds.beam)
        reached, best = _advance(roads, fixes, fix, states, trail, odds, scratch), np.inf
        for score, entry in reached:
            if score < best:
                best, last = score, entry
        # Any fix may be wild, so the earlier states live on, at a price.
        for score, entry in states:
            seen = trail[entry][2]
            apart = np.sqrt(
                (fixes[fix, 0] - fixes[seen, 0]) ** 2 + (fixes[fix, 1] - fixes[seen, 1]) ** 2
            )
            recent = seen == fix - 1 or fixes[fix, 2] - fixes[seen + 1, 2] <= MOST_SECONDS_PASSED
            if recent and score + odds.passing + apart / odds.detour <= best + odds.beam:
                reached.append((score + odds.passing, entry))
        states = reached
        if not states:
            break

    n_edges, n_fixes, entry = 0, 0, last
    while entry >= 0:
        entry, _, fix, _, _ = trail[entry]
        n_edges, n_fixes = n_edges + (fix < 0 or entry < 0), n_fixes + (fix >= 0)
    edges, placed, entry = np.empty(n_edges, np.int64), np.empty((n_fixes, 4)), last
    while entry >= 0:
        entry, edge, fix, along, away = trail[entry]
        if fix >= 0:
            n_fixes -= 1
            placed[n_fixes, 0], placed[n_fixes, 1] = fix, n_edges - 1
            placed[n_fixes, 2], placed[n_fixes, 3] = along, away
        if fix < 0 or entry < 0:
            n_edges -= 1
            edges[n_edges] = edge
    return edges, placed


@compiled
def spaced(fixes: Floats, apart: float) -> Ints:
    """The first fix, each that is so far from the one taken before it, and the last."""
    taken, count = np.empty(len(fixes), np.int64), 0
    x, y = np.inf, np.inf
    for fix in range(len(fixes)):
        if (fixes[fix, 0] - x) ** 2 + (fixes[fix, 1] - y) ** 2 >= apart**2 or fix == len(fixes) - 1:
            taken[count], count = fix, count + 1
            x, y = fixes[fix, 0], fixes[fix, 1]
    return taken[:count]


@compiled
def standstills(fixes: Floats, trace: Ints, radius: float, seconds: float) -> Ints:
    """The first and last fix of each spell, of at least so long, within a radius of its first."""
    spells, count, first = np.empty((len(fixes), 2), np.int64), 0, 0
    while first < len(fixes):
        last, fix = first, first + 1
        # One stray fix does not end a spell.
        while fix < len(fixes) and fix <= last + 2 and trace[fix] == trace[first]:
            east, north = fixes[fix, 0] - fixes[first, 0], fixes[fix, 1] - fixes[first, 1]
            if east**2 + north**2 <= radius**2:
                last = fix
            fix += 1
        if fixes[last, 2] - fixes[first, 2] >= seconds:
            spells[count, 0], spells[count, 1] = first, last
            count, first = count + 1, last
        else:
            first += 1
    return spells[:count]
