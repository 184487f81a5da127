"""The baseline methods for a trip's interval, which ``backtest`` and ``compare`` set beside ours.

None of them is calibrated. What they keep of the records is saved with a model, so it is bounded,
and holds no journey's date or exact ends. Start at ``baseline_methods``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cia_graph.arrays import Floats, Ints
from cia_graph.choices import Side
from cia_graph.io.archive import Parts
from cia_graph.io.records.records import Journeys, Observations, Times
from cia_graph.models.periods import DAY, Calendar, days_of, seconds_into_day
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.network.units import SECONDS

# Each trip's estimate, lower end and upper end.
Figures: TypeAlias = tuple[Floats, Floats, Floats]
Halves: TypeAlias = NDArray[np.float16]

BASELINE_METHODS = {
    "observations": ("independent-normal", "bonferroni", "historical"),
    "journeys": ("constant-speed", "similar-journeys"),
}
RESTS_ON = {
    "independent-normal": "The links' times are normal, and independent of each other.",
    "bonferroni": "Each link's time is normal; the links' own intervals are added up.",
    "historical": "The route takes what it did at this hour on earlier days of this kind.",
    "constant-speed": "Every journey has the same range of speeds, wherever and whenever it goes.",
    "similar-journeys": "The trip is like the earlier ones nearest in distance, hour and place.",
}

# So many numbers are kept, of two bytes each. More would make a large network's history finer.
MOST_KEPT = 2_000_000


def baseline_methods(
    records: Observations | Journeys, network: Network, calendar: Calendar, *, most: int = MOST_KEPT
) -> BaselineMethods:
    """The baseline methods for these records. They keep at ``most`` about this many numbers.

    They know the calendar's weekend, but not its holidays.

    >>> from cia_graph import generate_city, generate_readings, read_observations
    >>> city = generate_city()
    >>> readings = read_observations(generate_readings(city, days=5, every=240), city)
    >>> path, depart = Paths.from_lists([[0]]), np.array(["NaT"], "datetime64[s]")
    >>> list(baseline_methods(readings, city, Calendar()).intervals(path, depart, 0.1, "both"))
    ['independent-normal', 'bonferroni', 'historical']
    """
    week = calendar.without_dates()
    scale = float(np.median(records.cost[:: 1 + len(records) // 10_000]))
    if isinstance(records, Journeys):
        places = _places(network, np.r_[records.sources, records.targets])
        frame = np.array([places.mean(axis=0), np.where(np.ptp(places, 0), places.std(axis=0), 1)])
        none = np.empty((0, _N_COLUMNS), np.float16)
        ends_only = records.paths is None
        return PastJourneys(network, week, most, scale, ends_only, frame, none).adding(records)
    no_rows, costs = np.empty(0, np.int64), np.empty((0, _LAYOUTS[0][1], 0), np.float16)
    unit_seconds = SECONDS.get(records.unit or network.unit or "s", 0.0)
    return PastReadings(network, week, most, scale, unit_seconds, no_rows, no_rows, costs).adding(
        records
    )


def unpack_baseline_methods(
    network: Network, calendar: Calendar, parts: Parts
) -> BaselineMethods | None:
    """What ``pack`` gave; None if the file was saved without it. A ValueError if it is damaged."""
    if "usual/settings" not in parts:
        return None
    week = calendar.without_dates()
    most, scale, last = parts.take("usual/settings", "f", 3).tolist()
    shape = parts.take("usual/shape", "i").tolist()
    values = parts.take("usual/values", "i").view("<f2")[: math.prod(shape)].reshape(shape)
    if "usual/frame" in parts:
        if shape[1:] == [_N_COLUMNS] and len(values) and np.isfinite(values).all():
            frame = parts.take("usual/frame", "f", 4).reshape(2, 2)
            return PastJourneys(network, week, int(most), scale, bool(last), frame, values)
    elif values.ndim == 3 and values.size and shape[1] in [slots for _, slots in _LAYOUTS]:
        days = parts.take("usual/days", "i", shape[0])
        edges = parts.take("usual/edges", "i", shape[2], below=network.n_edges)
        return PastReadings(network, week, int(most), scale, last, days, edges, values)
    raise ValueError("its sample of the records does not fit the rest")


# Days, and slots a day, of which the first that fits is kept. Each count of slots divides the last.
_LAYOUTS = ((56, 48), (28, 48), (28, 24), (28, 12), (14, 12), (14, 6), (14, 3), (14, 1), (7, 1))
# With no departure a route has a history for every slot, so only so many are taken at once.
_ROUTES_AT_ONCE = 50


@dataclass(frozen=True, eq=False)
class PastReadings:
    """One reading of each link for each half hour of recent days, or fewer on a large network.

    Attributes:
        scale: What ``costs`` are multiples of.
        unit_seconds: The seconds in one unit of cost.
        days: The days that are kept, in order.
        edges: The links that have been read, in order.
        costs: By day, slot and link; NaN where there was no reading.
    """

    network: Network
    week: Calendar
    most: int
    scale: float
    unit_seconds: float
    days: Ints
    edges: Ints
    costs: Halves

    def adding(self, records: Any) -> Self:
        """The history with later readings added, and its oldest days dropped to make room."""
        if not len(records):
            return self
        read = np.zeros(self.network.n_edges, dtype=bool)
        read[self.edges] = read[records.edge] = True
        edges, column = np.flatnonzero(read), np.cumsum(read) - 1
        fits = (layout for layout in _LAYOUTS if layout[0] * layout[1] * len(edges) <= self.most)
        n_days, n_slots = next(fits, _LAYOUTS[-1])
        n_slots = min(n_slots, self.costs.shape[1])

        dates = np.arange(days_of(records.time[:1])[0], days_of(records.time[-1:])[0] + 2)
        starts = records.time.searchsorted(dates.astype("datetime64[D]").astype(records.time.dtype))
        days = np.union1d(self.days, dates[:-1][np.diff(starts) > 0])[-n_days:]
        costs = np.full((len(days), n_slots, len(edges)), np.nan, np.float16)
        kept, merged = self.days >= days[0], self.costs.shape[1] // n_slots
        where = np.ix_(days.searchsorted(self.days[kept]), np.arange(n_slots), column[self.edges])
        costs[where] = self.costs[kept, merged // 2 :: merged]
        for row in np.flatnonzero(days >= dates[0]):
            day = records.take(slice(*starts[days[row] - dates[0] :][:2]))
            _fill(costs[row], day.time, column[day.edge], day.cost / self.scale)
        return replace(self, days=days, edges=edges, costs=costs)

    def intervals(
        self, paths: Paths, depart: Times, alpha: float, side: Side
    ) -> dict[str, Figures]:
        """Three intervals, from each link's readings at the hour it is entered, on like days.

        ``independent-normal`` adds up the links' variances. ``bonferroni`` adds up their normal
        intervals, which share out α. ``historical`` takes quantiles of the route's own totals.
        Links with no history are taken to be as quick, for their length, as the route's others.
        """
        found = np.full((3, 3, len(paths)), np.nan)
        untimed = np.flatnonzero(np.isnat(depart))
        batches = np.split(untimed, range(_ROUTES_AT_ONCE, len(untimed), _ROUTES_AT_ONCE))
        for rows in (np.flatnonzero(~np.isnat(depart)), *batches):
            if len(rows := rows[paths.lengths[rows] > 0]):
                batch = paths.take(rows)
                history = pd.DataFrame(self._history(batch, depart[rows]))
                found[..., rows] = self._figures(history, batch, _tail(alpha, side))
        found[..., paths.found & (paths.lengths == 0)] = 0.0
        names = BASELINE_METHODS["observations"]
        return {
            name: _tidied(*figures, side=side) for name, figures in zip(names, found, strict=True)
        }

    def pack(self) -> dict[str, Any]:
        """The arrays that go in a saved model."""
        return {
            "usual/settings": np.array([self.most, self.scale, self.unit_seconds]),
            "usual/days": self.days,
            "usual/edges": self.edges,
            **_packed(self.costs),
        }

    def _history(self, paths: Paths, depart: Times) -> Floats:
        """A row for each step, and a column for each like day; or for every slot, if untimed."""
        column = self.edges.searchsorted(paths.edges).clip(max=len(self.edges) - 1)
        scale = np.where(self.edges[column] == paths.edges, self.scale, np.nan)[:, None]
        if np.isnat(depart[0]):
            return np.asarray(self.costs[..., column].reshape(-1, len(column)).T * scale)
        is_working = self.week.is_working
        alike = is_working(self.days.astype("datetime64[D]")) == is_working(depart)[:, None]
        history = np.empty((len(column), len(self.days)))
        clock = seconds_into_day(depart).astype(float)
        for step in range(paths.lengths.max()):
            rows = np.flatnonzero(paths.lengths > step)
            at = paths.offsets[rows] + step
            slots = (clock[rows] % DAY * self.costs.shape[1] // DAY).astype(np.int64)
            seen = np.where(alike[rows], self.costs[:, slots, column[at]].T * scale[at], np.nan)
            history[at] = seen
            clock[rows] += (
                self.unit_seconds * np.nansum(seen, 1) / np.isfinite(seen).sum(1).clip(min=1)
            )
        return history

    def _figures(self, history: pd.DataFrame, paths: Paths, tail: float) -> Floats:
        from scipy.special import ndtri

        has_history = history.count(axis=1).to_numpy() >= 2
        mean, sd = (
            np.where(has_history, moment, 0)
            for moment in (history.mean(axis=1), history.std(axis=1))
        )
        estimate, n_links = paths.sum_steps(mean), paths.sum_steps(has_history * 1.0)
        normal = -ndtri(tail) * np.sqrt(paths.sum_steps(sd**2))
        bonferroni = -ndtri(tail / n_links.clip(min=1)) * paths.sum_steps(sd)

        # A day counts if most of those links were read; the others take their means.
        excess = history.sub(np.where(has_history, mean, np.nan), axis=0)
        counts = excess.notna().groupby(paths.rows).sum().to_numpy() > n_links[:, None] / 2
        totals = np.where(counts, excess.groupby(paths.rows).sum().add(estimate, axis=0), np.nan)
        ends = np.full((2, len(paths)), np.nan)
        if (enough := counts.sum(axis=1) >= 2).any():
            ends[:, enough] = np.nanquantile(totals[enough], [tail, 1 - tail], 1, method="weibull")

        length = _lengths(self.network)[paths.edges]
        seen = np.where(n_links > 0, paths.sum_steps(length * has_history), np.nan)
        figures = [
            (estimate, estimate - normal, estimate + normal),
            (estimate, estimate - bonferroni, estimate + bonferroni),
            (estimate, ends[0], ends[1]),
        ]
        return np.asarray(np.array(figures) * paths.sum_steps(length) / seen)


def _fill(day: Halves, times: Times, columns: Ints, costs: Floats) -> None:
    """Give each slot the reading nearest its middle. An hourly reading stands for both halves."""
    halves = seconds_into_day(times) * 2 * len(day) // DAY
    rows = np.r_[np.flatnonzero(halves % 2 == 0), np.flatnonzero(halves % 2)[::-1]]
    day[halves[rows] // 2, columns[rows]] = _halves(costs[rows])  # The last to be written stays.
    if len(day) == _LAYOUTS[0][1]:
        np.copyto(day[1::2], day[::2], where=np.isnan(day[1::2]))
        np.copyto(day[::2], day[1::2], where=np.isnan(day[::2]))


# Quantiles are taken over so many like journeys. More would be steadier, and less alike.
N_SIMILAR = 60
# A journey's ends are rounded to this share of their spread, and its distance to this share of
# itself. Finer steps would find closer matches, and say more about where someone went.
PLACE_STEP, DISTANCE_STEP = 0.25, 0.1
# A row has the cost per distance, the distance, the four coordinates, and then the time's three.
_N_COLUMNS, _N_UNTIMED = 9, 5


@dataclass(frozen=True, eq=False)
class PastJourneys:
    """Recent journeys' costs per distance, in no order, each with roughly where and when it went.

    Attributes:
        scale: What the costs are multiples of.
        ends_only: Whether distances are those of the shortest paths, as no path was recorded.
        frame: The middle of the journeys' ends, and their spread, in x and y.
        rows: One for each journey.
    """

    network: Network
    week: Calendar
    most: int
    scale: float
    ends_only: bool
    frame: Floats
    rows: Halves

    def adding(self, records: Any) -> Self:
        """The sample with later journeys added, and random earlier ones dropped to make room."""
        room = max(self.most // (2 * _N_COLUMNS), 1)
        new = records.take(slice(-room, None))
        distance = self._distances(new.paths, new.sources, new.targets)
        features = self._features(distance, new.sources, new.targets, new.time)
        rows = _halves(np.column_stack([new.cost / self.scale / distance, features]))
        rows = np.vstack([self.rows[: room - len(rows)], rows])
        # Sorted first, since a shuffle with a known seed could be undone to give the dates.
        order = np.random.default_rng(0).permutation(np.lexsort(rows.T))
        return replace(self, rows=rows[order])

    def intervals(
        self,
        paths: Paths,
        depart: Times,
        alpha: float,
        side: Side,
        ends: tuple[Ints, Ints] | None = None,
    ) -> dict[str, Figures]:
        """Two intervals, each the distance times quantiles of the cost per distance.

        ``constant-speed`` takes them over all the journeys, and ``similar-journeys`` over those
        most alike in distance, hour, kind of day and the places of their ends. Give the ``ends``
        where a path may have no edge to tell them by.
        """
        from scipy.spatial import KDTree

        if ends is None:
            edges, network = np.r_[paths.edges, 0], self.network
            first, last = edges[paths.offsets[:-1]], edges[paths.offsets[1:] - 1]
            ends = (
                network.tail[first],
                np.where(paths.lengths, network.head[last], network.tail[first]),
            )
        distance, untimed = self._distances(paths, *ends), np.isnat(depart)
        asked = self._features(distance, *ends, np.where(untimed, np.datetime64(0, "s"), depart))
        cost_per_length = self.rows[:, 0].astype(float) * self.scale
        seen = self.rows[:, 1:].astype(float)
        spread = np.where(np.ptp(seen, axis=0) > 0, seen.std(axis=0), 1.0)
        ranks = range(1, min(N_SIMILAR, len(seen)) + 1)
        similar = np.empty((len(paths), len(ranks)), np.int64)
        for rows, n in ((untimed, _N_UNTIMED), (~untimed, _N_COLUMNS)):
            if rows.any():
                tree = KDTree((seen / spread)[:, :n])
                similar[rows] = tree.query((asked / spread)[rows, :n], k=ranks)[1]
        levels = [0.5, _tail(alpha, side), 1 - _tail(alpha, side)]
        return {
            name: _tidied(
                *distance * np.quantile(rates, levels, axis=1, method="weibull"), side=side
            )
            for name, rates in zip(
                BASELINE_METHODS["journeys"],
                (cost_per_length[None], cost_per_length[similar]),
                strict=True,
            )
        }

    def pack(self) -> dict[str, Any]:
        """The arrays that go in a saved model."""
        return {
            "usual/settings": np.array([self.most, self.scale, self.ends_only]),
            "usual/frame": self.frame.ravel(),
            **_packed(self.rows),
        }

    @cached_property
    def _length(self) -> Floats:
        return _lengths(self.network)

    def _distances(self, paths: Paths | None, sources: Ints, targets: Ints) -> Floats:
        if self.ends_only or paths is None:
            from cia_graph.network.routing import Router

            paths = Router(self.network, self._length).shortest_paths(sources, targets)
        # A journey whose ends share a node went some way all the same.
        return np.where(paths.lengths > 0, paths.sum(self._length), 1.0)

    def _features(self, distance: Floats, sources: Ints, targets: Ints, times: Times) -> Floats:
        middle, spread = self.frame
        ends = [(_places(self.network, nodes) - middle) / spread for nodes in (sources, targets)]
        angle = 2 * np.pi * (seconds_into_day(times) // 3600) / 24
        where = [np.round(np.log(distance) / DISTANCE_STEP), np.round(np.hstack(ends) / PLACE_STEP)]
        return np.column_stack([*where, np.sin(angle), np.cos(angle), self.week.is_working(times)])


BaselineMethods: TypeAlias = PastReadings | PastJourneys


def _lengths(network: Network) -> Floats:
    """Each link's length, as a multiple of the median one. With no lengths, all are alike."""
    if "length" in network.features and (given := network.features["length"]).gt(0).any():
        return np.asarray((given / given[given > 0].median()).where(given > 0, 1.0), float)
    return np.ones(network.n_edges)


def _places(network: Network, nodes: Ints) -> Floats:
    places = network.coordinates
    if places is None or not np.isfinite(places).all():
        return np.zeros((len(nodes), 2))
    return np.asarray(places[nodes])


def _halves(values: Floats) -> Halves:
    largest = float(np.finfo(np.float16).max)
    return values.clip(-largest, largest).astype(np.float16)


def _packed(values: Halves) -> dict[str, Ints]:
    """Pack four half-precision numbers into each integer, since a saved model has none."""
    flat = np.pad(values.ravel(), (0, -values.size % 4)).astype("<f2")
    return {"usual/shape": np.array(values.shape), "usual/values": flat.view("<i8")}


def _tail(alpha: float, side: Side) -> float:
    return alpha / 2 if side == "both" else alpha


def _tidied(estimate: Floats, lower: Floats, upper: Floats, *, side: Side) -> Figures:
    """The figures with no negative lower end, and with an unknown upper end unbounded."""
    lower = np.fmax(lower, 0.0) if side == "both" else np.zeros(len(lower))
    return estimate, lower, np.where(np.isnan(upper), np.inf, upper)
