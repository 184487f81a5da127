"""OSRM's match service, on our matcher: from one trace to the ways between its points.

OSRM's options are honoured as follows.

- ``radiuses``: each is a fix's standard deviation, 5 m by default, and is held between 4 m (the
  map's own error) and 200 m. A larger one widens the search and softens the penalty for distance.
  The search reaches 50 m plus four deviations, which is further than OSRM's.
- ``gaps=split`` cuts a trace where its timestamps leap by over 60 s. A trace that is always that
  sparse is cut only at four times its typical interval. With ``gaps=ignore`` a trace still breaks
  where no vehicle could have driven from one fix to the next.
- ``tidy=true`` leaves out the fixes that crowd within four deviations of the one before. The path
  is the same either way, since the matcher never rests it on them.

``bearings`` and ``approaches`` cannot be honoured, since the path itself sets each fix's heading.
Only the best path is kept, so a tracepoint's ``alternatives_count`` is not known.
"""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.network.network import Network
from cia_graph.network.paths import offsets_of, ranges
from cia_graph.once import once_for_each
from cia_graph.service.roads import Roads, Way

if TYPE_CHECKING:
    from cia_graph.network.matching import Matcher, Piece

# The standard deviation of a fix that states none, in metres.
DEFAULT_NOISE = 5.0
# A gap is longer than so many seconds, and than so many of the trace's typical intervals.
GAP_SECONDS, GAP_INTERVALS = 60.0, 4.0
# With no timestamps, a gap is more than so many fixes in a row that are near no road.
GAP_FIXES = 10
# With none, a step is given so many seconds and this speed, in which any likely way can be driven.
_UNTIMED_SECONDS, _UNTIMED_SPEED = 10.0, 20.0
# A fix within so many standard deviations of its place fits it.
_FITTING_NOISES = 3.0


class Matching(NamedTuple):
    """An unbroken stretch of a trace, on the roads.

    Attributes:
        rows: The points that were matched, rising. There are at least two.
        legs: The way from each of those to the next. Each starts where the one before ended.
        confidence: A score from 0 to 1, and not a probability: the share of the stretch's points
            that lie within three standard deviations of their places, times the straight distance
            from point to point as a share of the distance driven. Stray fixes and detours lower it.
    """

    rows: Ints
    legs: list[Way]
    confidence: float


def matchings_of(
    roads: Roads,
    points: Floats,
    timestamps: Floats | None,
    radiuses: Floats | None,
    *,
    split_at_gaps: bool = True,
    tidy: bool = False,
) -> list[Matching]:
    """The stretches of a trace that fit the roads, in order; none if nothing does.

    Args:
        roads: The network.
        points: The longitude and latitude of each fix.
        timestamps: The seconds of each, which do not fall.
        radiuses: The standard deviation of each, in metres. One that is not finite is unstated.
        split_at_gaps: Whether a long silence ends a stretch.
        tidy: Whether to leave out the fixes that crowd the one before.
    """
    from cia_graph.network.matching import LEAST_NOISE, OFF_THE_MAP, radius_for

    matcher = _matcher_of(roads.network)
    places = matcher.plane.place(np.asarray(points, dtype=float))
    stated = np.full(len(places), np.nan) if radiuses is None else np.asarray(radiuses, float)
    noises = np.where(np.isfinite(stated), stated, DEFAULT_NOISE).clip(LEAST_NOISE, OFF_THE_MAP)
    radii = radius_for(noises)
    near = np.flatnonzero(matcher.distances(places, float(radii.max(initial=0))) <= radii)
    if len(near) < 2:
        return []
    if timestamps is None:
        steps = np.hypot(*np.diff(places[near], axis=0).T)
        seconds = np.append(0.0, np.cumsum(_UNTIMED_SECONDS + steps / _UNTIMED_SPEED))
        gaps = np.diff(near) > GAP_FIXES + 1
    else:
        every = np.asarray(timestamps, dtype=float)
        interval, seconds = np.quantile(np.diff(every), 0.5, method="lower"), every[near]
        gaps = np.diff(seconds) > max(GAP_SECONDS, GAP_INTERVALS * interval)
    fixes = np.column_stack([places[near], seconds])

    matchings = []
    for run in np.split(np.arange(len(near)), np.flatnonzero(gaps & split_at_gaps) + 1):
        rows = near[run]
        for piece in matcher.match_one(fixes[run], noises[rows]):
            kept, along, errors = _with_crowded(roads, matcher, piece, places[rows], radii[rows])
            found = rows[kept]
            fitting = (errors <= _FITTING_NOISES * noises[found]).sum() / (np.ptp(found) + 1)
            directness = _directness(matcher, piece, places[rows], float(noises[found].mean()))
            if tidy:
                found, along = rows[piece.fixes], piece.places
            matchings.append(
                Matching(found, _legs(piece.edges, along), float(fitting * directness))
            )
    return matchings


@once_for_each
def _matcher_of(network: Network) -> Matcher:
    # Importing it imports Numba, which a server that matches nothing need not wait for.
    from cia_graph.network.matching import Matcher

    return Matcher(network)


def _with_crowded(
    roads: Roads, matcher: Matcher, piece: Piece, fixes: Floats, radii: Floats
) -> tuple[Ints, Floats, Floats]:
    """A piece's fixes, places and errors, with those that the matcher thinned out put back.

    Each goes to the nearest place on the path between the two fixes around it.
    """
    span = np.arange(piece.fixes[0], piece.fixes[-1] + 1)
    crowded = np.setdiff1d(span, np.append(piece.fixes, piece.passed))
    if not len(crowded):
        return piece.fixes, piece.places, piece.errors
    lines = roads.lines_of(Way(piece.edges, 0.0, 1.0))
    line, owner = matcher.plane.place(lines.points), lines.owner
    metres = np.append(0.0, np.hypot(*np.diff(line, axis=0).T).cumsum())
    opens, closes = metres[lines.offsets[:-1]][owner], metres[lines.offsets[1:] - 1][owner]
    marks = owner + (metres - opens) / np.maximum(closes - opens, 1e-9)

    def position(places: Floats) -> Floats:
        return np.column_stack([np.interp(places, marks, axis) for axis in line.T])

    after = piece.fixes.searchsorted(crowded)
    low, high = piece.places[after - 1], piece.places[after]
    first = (marks.searchsorted(low, side="right") - 1).clip(0, len(line) - 2)
    counts = np.maximum(marks.searchsorted(high).clip(max=len(line) - 1) - first, 1)
    fix, segment = np.repeat(np.arange(len(crowded)), counts), ranges(first, counts)
    reach, offset = line[segment + 1] - line[segment], fixes[crowded[fix]] - line[segment]
    share = ((offset * reach).sum(axis=1) / ((reach**2).sum(axis=1) + 1e-12)).clip(0, 1)
    options = (marks[segment] + share * np.diff(marks)[segment]).clip(low[fix], high[fix])
    away = np.hypot(*(position(options) - fixes[crowded[fix]]).T)
    best = np.lexsort((away, fix))[offsets_of(counts)[:-1]]
    best = best[away[best] <= radii[crowded]]

    kept = np.append(piece.fixes, crowded[fix[best]])
    order = kept.argsort()
    # Vehicles do not reverse: a fix that falls behind is noise around a standstill.
    places = np.maximum.accumulate(np.append(piece.places, options[best])[order])
    return kept[order], places, np.append(piece.errors, away[best])[order]


def _directness(matcher: Matcher, piece: Piece, fixes: Floats, noise: float) -> float:
    """The straight distance from fix to fix, as a share of the distance driven."""
    marks = np.append(0.0, matcher.roads.length[piece.edges].cumsum())
    driven = np.ptp(np.interp(piece.places, np.arange(len(marks)), marks))
    straight = np.hypot(*np.diff(fixes[piece.fixes], axis=0).T).sum()
    return min(float((straight + noise) / (driven + noise)), 1.0)


def _legs(edges: Ints, places: Floats) -> list[Way]:
    """The ways between places on a path, where 2.25 is a quarter along its third edge."""
    steps = np.minimum(places.astype(np.int64), len(edges) - 1)
    stops = zip(steps.tolist(), (places - steps).tolist(), strict=True)
    return [Way(edges[i : j + 1], start, end) for (i, start), (j, end) in pairwise(stops)]
