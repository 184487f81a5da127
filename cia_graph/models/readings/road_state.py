"""What the latest readings say of each edge and of the roads around it, as a forecaster's inputs.

A residual is the logarithm of a reading over the edge's typical cost at that time of the week.
Residuals are averaged over several spans of the past, and passed along the graph to the edges
upstream and downstream, so that an edge with no sensor has inputs too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import sparse

from cia_graph.arrays import Floats, Ints, Matrix
from cia_graph.io.records.records import Times
from cia_graph.models.features.line_graph import LineGraph
from cia_graph.models.periods import DAY, Periods
from cia_graph.models.readings.costs import ReadingCosts
from cia_graph.network.network import Network

HOUR = 3600
HORIZONS = np.array([0, 900, 1800, HOUR, 2 * HOUR, 4 * HOUR, 6 * HOUR])
# At the last horizon the forecast is the profile, so nothing is learned for it.
AHEAD = HORIZONS[:-1]
# Readings are pooled by age between these bounds, and then averaged with weights that fade over
# each of these spans. Yesterday's readings of the hours to come have averages of their own.
AGES = HOUR * np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 9, 13, 18, 20.5, 22.5, 24])
SPANS = HOUR * np.array([0.4, 1.5, 8])
# A reading counts as at most this many times its baseline, so that no input is far from those seen.
MOST_RESIDUAL = np.log(20.0)
# Neighbours are averaged at each of these distances, in edges. Queues grow from downstream.
HOPS = {"after": (1, 2, 4), "before": (1, 3), "reverse": (1,), "touching": (2, 8)}
# The network's own state informs an edge in part from the first so many fresh sensors, and in
# full from the second.
SENSORS_FOR_NETWORK = (5, 30)
# A change from one reading to the next is suspect from the first of these factors, and in full
# from the second. Jams do come suddenly, but little makes a road quicker than its free flow.
SUSPECT_CHANGES, SUSPECT_GAINS = np.log([1.8, 3]), np.log([1.4, 2])
# Two slow readings in a row are a jam from the first of these factors, and in full from the second.
JAMS = np.log([1.5, 2.5])
N_FEATURES, N_GUESSES = 112, 5
# The baseline costs of at most so many pairs of edge and period are kept at hand.
MOST_KEPT = 8_000_000


@dataclass(frozen=True, eq=False)
class Residuals:
    """Readings against their profiles, in order of time.

    Attributes:
        edge: The position of each one's edge.
        second: Its stamp, in seconds since 1970.
        value: The residual.
    """

    edge: Ints
    second: Ints
    value: Floats

    def take(self, rows: np.ndarray | slice) -> "Residuals":
        """Those at these positions, or under this mask."""
        return Residuals(self.edge[rows], self.second[rows], self.value[rows])

    def between(self, start: int, end: int) -> "Residuals":
        """Those from one second up to, and not including, another."""
        return self.take(slice(*np.searchsorted(self.second, [start, end])))


@dataclass(frozen=True, eq=False)
class RoadState:
    """Each edge at one moment.

    Attributes:
        features: A row for each input, and a column for each edge.
        guesses: Rows of residuals, which a forecast weighs: the edge's newest, that against
            free flow, its recent mean, and the newest downstream and upstream.
        jump: The size of a change in its newest residual that is too large to be believed yet.
        jump_nearby: The largest such change on it or on a near neighbour.
        previous: The residual before its newest.
        jam: A large residual that its last two readings both reach, and else 0.
        informed: From 0 where no fresh reading bears on the edge, to 1.
        newest: The stamp of its own or a near neighbour's newest reading; minus infinity if none.
    """

    features: Matrix
    guesses: Matrix
    jump: Floats
    jump_nearby: Floats
    previous: Matrix
    jam: Floats
    informed: Floats
    newest: Floats


def neighbours_of(network: Network) -> dict[str, sparse.csr_array]:
    """For each relation in ``HOPS``, a matrix whose row e averages over edge e's neighbours."""
    graph = LineGraph.of(network)
    relations = graph.relations
    # A queue mostly stays on its own road, so the straightest way on counts three times.
    links = {way: relations[way] + 2 * relations[f"straight {way}"] for way in ("after", "before")}
    stay = sparse.eye_array(network.n_edges, dtype=np.float32)
    links |= {"reverse": relations["reverse"], "touching": graph.touching() + stay}
    return {
        name: sparse.csr_array(sparse.diags_array(1 / np.maximum(each.sum(axis=1), 1)) @ each)
        for name, each in links.items()
    }


class Roads:
    """Some or all of a network's edges, with their neighbours and their baseline costs.

    Attributes:
        n_edges: How many they are.
        periods: How the week is cut up.
        baseline: For a period, the logarithms of each edge's typical cost, of its variability, and
            of its mean over its typical cost.
    """

    def __init__(
        self,
        neighbours: dict[str, sparse.csr_array],
        costs: ReadingCosts,
        edges: Ints | None = None,
    ) -> None:
        chosen = slice(None) if edges is None else edges
        if edges is not None:
            neighbours = {name: each[edges][:, edges] for name, each in neighbours.items()}

        def baseline(period: int) -> Matrix:
            at = costs.at(period)
            typical = at.typical[chosen]
            rows = [typical, at.variation[chosen] / typical, at.centre[chosen] / typical]
            return np.log(np.array(rows, dtype=np.float32))

        self.n_edges, self.periods = len(costs.known[chosen]), costs.periods
        self.baseline: Callable[[int], Matrix] = lru_cache(MOST_KEPT // self.n_edges)(baseline)
        self._neighbours = neighbours
        self._free_flow = costs.free_flow_log[chosen].astype(np.float32)

    def baseline_at(self, seconds: Ints) -> Matrix:
        """``baseline`` at each of some moments, with the axes figure, moment and edge."""
        return np.stack(
            [self.baseline(period) for period in _periods(self.periods, seconds)], axis=1
        )

    def residuals(self, edge: Ints, time: Times, cost: Floats) -> Residuals:
        """The residuals of readings that are in order of time."""
        second = time.astype("datetime64[s]", copy=False).view(np.int64)
        value, width = np.log(cost), self.periods.slot_seconds
        if len(second):
            starts = np.arange(second[0] // width, second[-1] // width + 2) * width
            spans = pairwise(np.searchsorted(second, starts).tolist())
            for period, (start, end) in zip(_periods(self.periods, starts), spans, strict=False):
                if end > start:
                    value[start:end] -= self.baseline(period)[0][edge[start:end]]
        return Residuals(edge, second, np.clip(value, -MOST_RESIDUAL, MOST_RESIDUAL, out=value))

    def state(self, past: Residuals, now: int, step: int) -> RoadState:
        """The state at ``now``, from the last day of a feed whose readings last ``step``."""
        stamp, last, previous = _last_two(past, self.n_edges)
        age = np.clip(now - step - stamp, 0, DAY).astype(np.float32)
        fresh = np.where(age < DAY, np.exp(-age / HOUR), 0)
        weights, means, sizes = _averages(past, now - step, self.n_edges)
        typical, variability, skew = self.baseline_at(now + np.append(-step, AHEAD))
        delay = typical - self._free_flow
        slowness = np.where(age < DAY, last + delay[0], 0)
        # From -1 to 1, so that among neighbours many small surprises outweigh one large one.
        surprise = last / np.hypot(last, 2 * np.exp(variability[0]))
        trend, baseline_trend = last - previous, delay[4] - delay[0]
        features = np.array([last, means[1], slowness, trend, baseline_trend, sizes[0], surprise])
        cover, near = self._from_neighbours(features, fresh)

        # Residuals are mostly tiny and sometimes huge, and both sizes matter.
        signed = np.concatenate([[last, previous, trend, slowness], means, delay, *near[:, :-1]])
        features = np.concatenate(
            [
                np.arcsinh(8 * signed),
                np.log(sizes + 0.01),
                [fresh, np.sqrt(age / DAY), surprise, self._free_flow, np.arcsinh(30 * skew[1])],
                weights,
                variability,
                np.sqrt(cover),
                near[:, -1],
                np.repeat(self._clock(now)[:, None], self.n_edges, axis=1),
            ],
            dtype=np.float32,
        )
        downstream, upstream = near[[0, len(HOPS["after"])], 0]
        guesses = np.array([last * fresh, slowness * fresh, means[1], downstream, upstream])

        newest = self._most_nearby(stamp)
        nearby = np.clip(2 - (now - step - newest) / (HORIZONS[-1] / 2), 0, 1)
        informed = np.maximum(nearby, np.interp(fresh.sum(), SENSORS_FOR_NETWORK, (0, 1)))
        jump = fresh * _suspect_jumps(last, previous, slowness)
        twice = np.minimum(last, previous)
        jam = fresh * twice * np.interp(twice, JAMS, (0, 1))
        return RoadState(
            features, guesses, jump, self._most_nearby(jump), previous, jam, informed, newest
        )

    def _from_neighbours(self, features: Matrix, fresh: Matrix) -> tuple[Matrix, Matrix]:
        """How freshly each ring of neighbours was read, and its means of what the edges tell.

        The rings are those of ``HOPS``, and last the whole network.
        """
        message, received = np.vstack([fresh, fresh * features]).T.copy(), []
        for name, hops in HOPS.items():
            passed = message
            for hop in range(1, max(hops) + 1):
                passed = self._neighbours[name] @ passed
                if hop in hops:
                    received.append(passed.T)
        totals = message.sum(axis=0)[:, None]
        rings = np.array([*received, np.broadcast_to(totals / (totals[0] + 10), received[0].shape)])
        return rings[:, 0], rings[:, 1:] / (rings[:, :1] + 0.02)

    def _clock(self, now: int) -> Floats:
        """The hour of the day as two waves, and whether it is a weekend."""
        angles = 2 * np.pi * (now % DAY) / DAY * np.array([1, 2])
        kind = _periods(self.periods, now)[0] // self.periods.n_slots
        return np.array([*np.sin(angles), *np.cos(angles), self.periods.weekend[kind]])

    def _most_nearby(self, values: Floats) -> Floats:
        """The greatest value within two edges of each."""
        touching = self._neighbours["touching"]
        for _ in range(2):
            values = np.maximum.reduceat(values[touching.indices], touching.indptr[:-1])
        return values


def _periods(periods: Periods, seconds: Ints | int) -> list[int]:
    found: list[int] = periods.of(np.atleast_1d(seconds).astype("datetime64[s]")).tolist()
    return found


def _suspect_jumps(last: Matrix, previous: Matrix, slowness: Matrix) -> Floats:
    """The size of each change that takes an edge implausibly far from what it cost before."""
    change = np.minimum(abs(last - previous), abs(last))
    gain = np.minimum(previous - last, -slowness)
    doubts = np.interp(change, SUSPECT_CHANGES, (0, 1)), np.interp(gain, SUSPECT_GAINS, (0, 1))
    return np.asarray(change * np.maximum(*doubts))


def _last_two(past: Residuals, n_edges: int) -> tuple[Floats, Matrix, Matrix]:
    """Each edge's newest stamp, and its last two residuals. One that is missing is 0."""
    rows, places = np.full((2, n_edges), -1), np.arange(len(past.edge))
    np.maximum.at(rows[0], past.edge, places)
    places[rows[0][rows[0] >= 0]] = -1
    np.maximum.at(rows[1], past.edge, places)
    if not len(places):
        none = np.zeros(n_edges, dtype=np.float32)
        return np.full(n_edges, -np.inf), none, none
    last, previous = np.where(rows >= 0, past.value[rows], 0).astype(np.float32)
    return np.where(rows[0] >= 0, past.second[rows[0]], -np.inf), last, previous


def _averages(past: Residuals, newest: int, n_edges: int) -> tuple[Matrix, Matrix, Matrix]:
    """For each span and edge, how fully it was read, its mean residual, and their mean size."""
    bounds = np.searchsorted(past.second, newest - AGES[1:-1], side="right")
    n_pools = len(AGES) - 1
    counts = -np.diff([len(past.second), *bounds, 0])
    cells = np.repeat(np.arange(n_pools)[::-1] * n_edges, counts[::-1]) + past.edge
    fading = np.vstack([np.exp(-AGES[:-1] / SPANS[:, None]), np.eye(n_pools)[-3:]])
    weight, total, size = (
        fading @ np.bincount(cells, values, n_pools * n_edges).reshape(n_pools, n_edges)
        for values in (None, past.value, np.abs(past.value))
    )
    n = len(SPANS)
    found = weight[:n] / (weight[:n] + 2), total / (weight + 0.1), size[:n] / (weight[:n] + 0.1)
    return found[0].astype(np.float32), found[1].astype(np.float32), found[2].astype(np.float32)
