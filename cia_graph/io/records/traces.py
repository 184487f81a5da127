"""From GPS traces to journeys: cutting them into trips, matching those, and counting the rest."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
import pandas as pd

from cia_graph.arguments import check_jobs
from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.io.records.blocks import RecordSource
from cia_graph.io.records.fixes import (
    Fixes,
    TraceOptions,
    check_options,
    cut_into_trips,
    read_fixes,
    screen_repeated_times,
    screen_shuttling,
)
from cia_graph.io.records.records import Journeys
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths, offsets_of, ranges

if TYPE_CHECKING:
    from cia_graph.network.matching import Matcher, Piece

# A stop is this many seconds within so many metres, or so many times the noise. No red light lasts
# so long, and a queue creeps further. A shorter limit would take more queues for stops.
STOP_SECONDS, STOP_METRES, STOP_NOISES = 300.0, 50.0, 5.0
# A fix this many times the noise from its place on the path counts against the match.
NEAR_NOISES = 4.0
# With less than this share of the moving fixes matched, the file or the map is the wrong one.
LEAST_MATCHED = 0.25
# Receivers are seldom worse, in metres. Coordinates on another datum are.
SUSPECT_NOISE = 40.0
_SEVERAL_VEHICLES = "If the fixes are of several vehicles, add --column vehicle=NAME"


@dataclass(frozen=True, eq=False)
class Timings:
    """When each journey was where along its path.

    Attributes:
        paths: The edges of each, with the first and the last driven only in part.
        offsets: The marks of journey ``i`` are ``offsets[i]:offsets[i + 1]``: two or more.
        seconds: The time of each mark since its journey left.
        places: Where it is on the path: 2.25 is a quarter of the way along the third edge.
    """

    paths: Paths
    offsets: Ints
    seconds: Floats
    places: Floats

    def take(self, rows: Ints) -> Timings:
        """The timings of the journeys at these positions."""
        sizes = np.diff(self.offsets)[rows]
        marks = ranges(self.offsets[rows], sizes)
        return Timings(
            self.paths.take(rows), offsets_of(sizes), self.seconds[marks], self.places[marks]
        )

    @cached_property
    def durations(self) -> Floats:
        """Each journey's seconds from its first mark to its last."""
        return self.seconds[self.offsets[1:] - 1]

    @cached_property
    def shares(self) -> Floats:
        """For each entry of ``paths.edges``, how much of the edge was driven."""
        shares, ends = np.ones(len(self.paths.edges)), self.paths.offsets
        shares[ends[:-1]] -= self.places[self.offsets[:-1]]
        shares[ends[1:] - 1] -= self.paths.lengths - self.places[self.offsets[1:] - 1]
        return shares

    def driven(self, values: Floats) -> Floats:
        """Each journey's total of a value of the edges, over as much of each as it drove."""
        return self.paths.sum_steps(values[self.paths.edges] * self.shares)

    def rounded_paths(self) -> Paths:
        """The paths between the nodes nearest to their ends. None is left with no edge."""
        paths = self.paths
        most = np.maximum.reduceat(self.shares, paths.offsets[:-1])
        kept = self.shares >= np.minimum(most, 0.5)[paths.rows]
        return Paths(
            paths.edges[kept], offsets_of(kept.astype(np.int64))[paths.offsets], paths.found
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TracedJourneys(Journeys):
    """Journeys from GPS traces. Their ends are the nodes that a question by coordinates would get.

    Attributes:
        timings: The times along each, and the shares driven of its first and last edges.
    """

    timings: Timings

    def take(self, rows: Ints | Mask | slice) -> Self:
        """The journeys at these positions, or under this mask."""
        return replace(super().take(rows), timings=self.timings.take(np.arange(len(self))[rows]))


def match_traces(
    network: Network,
    traces: RecordSource,
    *,
    n_jobs: int | None = None,
    progress: bool = False,
    **options: Unpack[TraceOptions],
) -> pd.DataFrame:
    """Cut GPS traces into trips, and find the edges that each trip drove.

    The paths obey one-way streets, closed roads and banned turns. A trip ends where its vehicle
    stays within 50 m for five minutes, or sends no fix for as long (half an hour, in a trip that
    the file names). A trace that leaves the map gives a row for each piece that is on it. Fixes
    that are set aside are counted by cause, each in a ``DataWarning``.

    Args:
        network: A network with coordinates.
        traces: A file or a DataFrame with a row a fix, in any order: a ``time``, ``x`` and ``y``,
            and a ``trip`` or a ``vehicle``, under these names or their known synonyms. Or one
            with a row a trip and a ``POLYLINE``, or a line and a list of times; or a GPX file; or a
            folder of such files.
        n_jobs: How many threads to use; -1 is one a core.
        progress: Whether to show a progress bar.
        **options: ``stop``, ``noise``, ``timezone`` and the rest of ``TraceOptions``.

    Returns:
        A row a journey, in order of time, which ``fit`` takes as ``journeys``. It has the
        ``vehicle`` and ``trip`` as given, and the ``piece`` of that trace, from 1; the ``time`` of
        the first fix, and the ``duration_s`` to the last; the ``edges``, from the node ``source``
        to ``target``; the ``first_share`` and ``last_share`` driven of the end edges, and the
        ``length_m`` driven; ``travel_time_s``, the duration stretched to cover those edges whole;
        the number of ``fixes``, their mean distance from the path as ``error_m``, and the
        ``near_share`` of them that are within four times the noise of it. ``attrs["noise"]`` is
        that noise, in metres.

    Raises:
        InputError: A column is missing, or little matches. The message gives the likely cause.

    Examples:
        >>> from cia_graph import generate_city, generate_traces
        >>> city = generate_city()
        >>> journeys = match_traces(city, generate_traces(city, 20))
        >>> len(journeys), bool(journeys["near_share"].min() > 0.9)
        (20, True)
    """
    return Match.of(network, traces, options, n_jobs, progress).table()


def journeys_of_traces(
    traces: RecordSource | Journeys,
    network: Network,
    *,
    n_jobs: int | None = None,
    progress: bool = False,
    **options: Unpack[TraceOptions],
) -> Journeys:
    """The journeys that ``match_traces`` finds, as a planner learns from them, with their timings.

    Journeys that are given are handed back as they are.
    """
    if isinstance(traces, Journeys):
        return traces
    return Match.of(network, traces, options, n_jobs, progress).journeys()


@dataclass(frozen=True, eq=False)
class Match:
    """Traces, and the journeys in them, in order of time.

    Attributes:
        network: The network.
        matcher: The network, as it was laid out for matching.
        fixes: The fixes that have a time and a place.
        noise: The standard deviation of their error, in metres.
        pieces: Each journey, with its fixes numbered as they are in ``fixes``.
    """

    network: Network
    matcher: Matcher
    fixes: Fixes
    noise: float
    pieces: list[Piece]

    @classmethod
    def of(
        cls,
        network: Network,
        traces: RecordSource,
        options: TraceOptions,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> Self:
        """Read, clean, cut and match; then warn of what was set aside."""
        from cia_graph.network.matching import Matcher

        check_options(network, options)
        check_jobs(n_jobs)
        matcher = Matcher(network)
        fixes, placed = _cleaned(read_fixes(traces, options), network, matcher)
        noise = options.get("noise") or matcher.noise(placed, fixes.trace)
        radius = max(STOP_METRES, STOP_NOISES * noise)
        kept = np.ones(len(fixes), dtype=bool)
        trips = cut_into_trips(fixes, placed, kept, radius, options.get("stop") or STOP_SECONDS)
        pieces = matcher.match_in_batches(placed, trips, noise, n_jobs, progress)
        pieces.sort(key=lambda piece: fixes.seconds[piece.fixes[0]])
        match = cls(network, matcher, fixes, noise, pieces)
        match = match._screened(placed, kept, radius, options.get("max_set_aside"))
        if noise > SUSPECT_NOISE and not options.get("noise"):
            fixes.screening.remark(
                "noise",
                f"{fixes.screening.name}: the fixes lie about {noise:.0f} m off the roads, so the"
                " paths are unsure; check that they and the map use the same datum",
            )
        fixes.screening.report(int(kept.sum()))
        return match

    @cached_property
    def marks(self) -> Ints:
        """The fixes that the journeys rest on, one journey after another."""
        return np.concatenate([np.empty(0, np.int64), *(piece.fixes for piece in self.pieces)])

    @cached_property
    def timings(self) -> Timings:
        """The journeys' paths, and the times along them."""
        sizes = np.array([len(piece.fixes) for piece in self.pieces], dtype=np.int64)
        offsets, seconds = offsets_of(sizes), self.fixes.seconds[self.marks]
        return Timings(
            Paths.from_lists([piece.edges for piece in self.pieces]),
            offsets,
            seconds - np.repeat(seconds[offsets[:-1]], sizes),
            np.concatenate([np.empty(0), *(piece.places for piece in self.pieces)]),
        )

    @property
    def ends(self) -> tuple[Ints, Ints]:
        """The first and the last fix of each journey."""
        return self.marks[self.timings.offsets[:-1]], self.marks[self.timings.offsets[1:] - 1]

    def table(self) -> pd.DataFrame:
        """The table that ``match_traces`` describes."""
        network, fixes, timings, roads = self.network, self.fixes, self.timings, self.matcher.roads
        (first, last), paths, starts = self.ends, timings.paths, timings.offsets[:-1]
        errors = np.concatenate([piece.errors for piece in self.pieces])
        n_marks, n_passed = np.diff(timings.offsets), [len(piece.passed) for piece in self.pieces]
        near = np.add.reduceat(errors <= NEAR_NOISES * self.noise, starts) / (n_marks + n_passed)
        cost, ids = roads.length * roads.metre_cost, network.edge_ids[paths.edges].tolist()
        opening, closing, trace = paths.offsets[:-1], paths.offsets[1:] - 1, fixes.trace[first]
        columns: dict[str, Any] = {
            **{role: names.array.take(trace) for role, names in fixes.names.items()},
            "piece": pd.Series(trace).groupby(trace).cumcount().to_numpy() + 1,
            "time": fixes.stamps(first),
            "duration_s": timings.durations,
            "travel_time_s": (timings.durations * paths.sum(cost) / timings.driven(cost)).round(1),
            "source": network.node_ids[network.tail[paths.edges[opening]]],
            "target": network.node_ids[network.head[paths.edges[closing]]],
            "first_share": timings.shares[opening].round(3),
            "last_share": timings.shares[closing].round(3),
            "length_m": timings.driven(roads.length).round(),
            "fixes": last - first + 1,
            "error_m": (np.add.reduceat(errors, starts) / n_marks).round(1),
            "near_share": near.round(3),
            "edges": [ids[start : end + 1] for start, end in zip(opening, closing, strict=True)],
        }
        table = pd.DataFrame(columns)
        table.attrs["noise"] = round(self.noise, 1)
        return table

    def journeys(self) -> TracedJourneys:
        """The journeys, for a planner."""
        from cia_graph.network.nearest import snap

        network, fixes, (first, last) = self.network, self.fixes, self.ends
        paths = self.timings.rounded_paths()
        sources = snap(network, *fixes.points[first].T, end="source")[0]
        targets = snap(network, *fixes.points[last].T, end="target")[0]
        journeys = TracedJourneys(
            time=fixes.time[first],
            cost=self.timings.durations,
            sources=np.where(sources < 0, network.tail[paths.edges[paths.offsets[:-1]]], sources),
            targets=np.where(
                targets < 0, network.head[paths.edges[paths.offsets[1:] - 1]], targets
            ),
            paths=paths,
            label="duration",
            unit="s",
            timezone=fixes.timezone,
            name=fixes.screening.name,
            column_roles=fixes.column_roles,
            set_aside=fixes.screening.counts,
            timings=self.timings,
        )
        return journeys.take(np.argsort(journeys.time, kind="stable"))

    def _screened(self, placed: Floats, kept: Mask, radius: float, most: float | None) -> Self:
        """Without the journeys that go nowhere. The fixes that are in none leave ``kept``."""
        fixes, (first, last), n_moving = self.fixes, self.ends, int(kept.sum())

        def set_aside(rows: Ints, reason: str, problem: str) -> None:
            bad = np.bincount(rows, minlength=len(fixes)) > 0
            fixes.screening.set_aside(
                kept, bad, reason, lambda fix: f"{fixes.where(fix)} {problem}", fault=False
            )

        goes = self.timings.driven(self.matcher.roads.length) > radius
        sizes, unmatched = last - first + 1, kept.copy()
        unmatched[ranges(first, sizes)] = False
        rest = np.flatnonzero(unmatched)
        off_map = rest[np.isinf(self.matcher.distances(placed[rest]))]
        set_aside(off_map, "as off the map", f"is far from every road of {self.network.name}")
        set_aside(rest, "as on no path", "is joined to no other fix by a way that can be driven")
        set_aside(
            ranges(first[~goes], sizes[~goes]),
            "as going nowhere",
            f"is in a trip of under {radius:.0f} m",
        )
        passed = np.concatenate([rest[:0], *(piece.passed for piece in self.pieces)])
        set_aside(passed, "as strays", "lies off the way between the fixes around it")
        if not goes.any() or kept.sum() < n_moving * (LEAST_MATCHED if most is None else 1 - most):
            remedy = " To go on with these, raise --max-set-aside" if goes.any() else ""
            raise InputError(
                f"{fixes.screening.name}: only {kept.sum():,} of {len(fixes):,} fixes match"
                f" {self.network.name}. {_likely_cause(fixes, self.network, self.matcher)}.{remedy}"
            )
        if goes.all():
            return self
        return replace(self, pieces=[self.pieces[piece] for piece in np.flatnonzero(goes)])


def _cleaned(fixes: Fixes, network: Network, matcher: Matcher) -> tuple[Fixes, Floats]:
    """The fixes that a vehicle could have made; and those as the matcher takes them."""
    from cia_graph.network.matching import jumps

    placed = np.column_stack([matcher.plane.place(fixes.points), fixes.seconds])
    kept, nowhere = np.ones(len(fixes), dtype=bool), np.isnan(placed[:, 0])
    if nowhere.mean() > 1 - LEAST_MATCHED:
        raise InputError(f"{fixes.screening.name}: {_likely_cause(fixes, network, matcher)}")
    if matcher.plane.axes is not None:
        nowhere |= (fixes.points == 0).all(axis=1)  # What a receiver says before it has a fix.

    def at(fix: int) -> str:
        return "{} is at {:.10g},{:.10g}".format(fixes.where(fix), *fixes.points[fix])

    fixes.screening.set_aside(kept, nowhere, "for an impossible place", at, fault=False)
    screen_shuttling(fixes, placed, kept)
    screen_repeated_times(fixes, kept)
    fixes.screening.check(int(kept.sum()))
    wild = np.zeros(len(fixes), dtype=bool)
    wild[kept] = jumps(placed[kept], fixes.trace[kept])
    # With no column of vehicles, many jumps mean that several are taken for one.
    unnamed = fixes.names.shape[1] == 0
    problem = "too far to reach in the time" + f". {_SEVERAL_VEHICLES}" * unnamed
    fixes.screening.set_aside(
        kept, wild, "as jumps", lambda fix: f"{at(fix)}, {problem}", fault=unnamed
    )
    return (fixes, placed) if kept.all() else (fixes.take(kept), placed[kept])


def _likely_cause(fixes: Fixes, network: Network, matcher: Matcher) -> str:
    """Why so few fixes match, as a sentence without its full stop."""
    from cia_graph.network.matching import lines_of

    points = fixes.points[:: 1 + len(fixes) // 1000]
    as_given, swapped = (
        np.isfinite(matcher.distances(matcher.plane.place(fixes)))
        for fixes in (points, points[:, ::-1])
    )
    if swapped.mean() > max(2 * as_given.mean(), LEAST_MATCHED):
        names = "x and y" if matcher.plane.axes is None else "Latitude and longitude"
        return f"{names} look swapped; name them with --column x=NAME --column y=NAME"
    if as_given.mean() < 0.5:
        drawn = lines_of(network).points
        places = np.median(points, axis=0), drawn.min(axis=0), drawn.max(axis=0)
        middle, low, high = ("{:.7g},{:.7g}".format(*place) for place in places)
        return (
            f"They seem to be of another place, or in other coordinates: they lie around {middle},"
            f" and the network between {low} and {high}"
        )
    if matcher.plane.axes is None and network.length_unit is None:
        return "The coordinates are taken to be metres; if they are not, give --length-unit"
    if fixes.names.shape[1] == 0:
        return _SEVERAL_VEHICLES
    if np.median(np.bincount(fixes.trace)) < 2:
        return "Most traces have a single fix; name their column with --column trip=NAME"
    return (
        "They are near roads, but the vehicles stand still, or move in a way that cannot be driven;"
        " check the times, and that the map has the roads and their directions (see --use)"
    )
