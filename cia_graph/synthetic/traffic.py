"""Generated readings and journeys, for examples, tests and benchmarks that need no download."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from cia_graph.arguments import check_choice, check_count
from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.network.network import NON_NEGATIVE_KINDS, Network
from cia_graph.network.paths import Paths
from cia_graph.network.routing import Router

EDGES_PER_DISTRICT = 100
# The hour of each peak, and its standard deviation in hours.
MORNING, EVENING, WEEKEND = (8.2, 1.0), (17.2, 1.4), (13.5, 3.0)
# The delay at the peak, as a share of the label: with the commuters' flow, and against it.
WITH_THE_FLOW, AGAINST_THE_FLOW, AT_THE_WEEKEND = 0.65, 0.25, 0.2
# Standard deviations of the log cost at the peak. At night they are half as large.
DAY_SD, DISTRICT_SD, LINK_SD = 0.05, 0.08, 0.16
# The fastest links of some districts jam together, in some hours, by this many times their label.
FAST_SHARE, JAMMING_DISTRICTS, JAM_CHANCE, JAM_DELAY = 0.15, 0.5, 0.2, 2.0
HOURS = 24
# One link in so many has an incident on a day. It starts between these hours, and lasts so long.
EDGES_PER_INCIDENT, INCIDENT_STARTS, INCIDENT_HOURS = 100, (6.0, 20.5), (1.5, 3.0)
# It typically adds this many times the label. Each link upstream gets a share, a while later.
INCIDENT_DELAY, UPSTREAM_SHARE, UPSTREAM_HOURS, LEAST_DELAY = 6.0, 0.75, 0.08, 0.5
# A queue takes so many hours to build up, and to clear.
QUEUE_HOURS = 0.25

JourneyRecord = Literal["edges", "nodes", "ends", "coordinates"]

FIRST_DAY = "2025-03-03"  # A Monday.
# Drivers plan for the nearest of these hours, each with one of a few mistaken views of the costs.
PLANNING_HOURS = np.array([MORNING[0], 12.5, EVENING[0], 22.0])
VIEWS_AN_HOUR = 3
VIEW_SD = 0.25
DRIVER_SD = 0.07
MOST_DRAWS = 50


class Incident(NamedTuple):
    """A blocked link, and the queue behind it.

    Attributes:
        edges: The link, and then those upstream that the queue reaches.
        delays: What it adds to each at its worst, as a multiple of the label.
        starts: The hour at which it reaches each.
        end: The hour by which it has cleared.
    """

    edges: Ints
    delays: Floats
    starts: Floats
    end: float


@dataclass(frozen=True, eq=False)
class TrafficProcess:
    """Each link's persistent traits, and the seed of each day's events.

    Attributes:
        label: The cost in light traffic.
        district: The district that the link leads into.
        morning: The delay at the morning peak, as a share of the label.
        evening: The same, at the evening peak.
        lag: How many hours after the usual time the link's peaks come.
        jams: Whether the link is fast but unreliable.
        seed: With the date, it settles everything that happens on a day.
        roads: The network, if there are incidents on it.
    """

    label: Floats
    district: Ints
    morning: Floats
    evening: Floats
    lag: Floats
    jams: Mask
    seed: int
    roads: Network | None = None

    @classmethod
    def of(
        cls, network: Network, random_state: int | None, *, incidents: bool = False
    ) -> TrafficProcess:
        """The traffic that this seed gives on a fully labelled network."""
        if not network.known.all() or network.kind not in NON_NEGATIVE_KINDS:
            raise InputError(
                f"traffic is generated from a cost on every link, such as generate_city() has;"
                f" {network.name!r} has a {network.kind} label on {network.known.sum():,} of"
                f" {network.n_edges:,}"
            )
        rng = np.random.default_rng(random_state)
        district, inbound = _geography(network, rng)
        n_districts, n_edges = district.max() + 1, network.n_edges
        load = rng.lognormal(0, 0.25, n_districts)[district] * rng.lognormal(0, 0.25, n_edges)
        jamming = rng.permutation(n_districts) < JAMMING_DISTRICTS * n_districts
        return cls(
            label=network.label,
            district=district,
            morning=load * np.where(inbound, WITH_THE_FLOW, AGAINST_THE_FLOW),
            evening=load * np.where(inbound, AGAINST_THE_FLOW, WITH_THE_FLOW),
            lag=rng.normal(0, 0.25, n_districts)[district] + rng.normal(0, 0.1, n_edges),
            jams=_fastest(network, rng) & jamming[district],
            seed=int(rng.integers(2**62)),
            roads=network if incidents else None,
        )

    def mean_costs(self, edges: Ints, hours: Floats, *, weekend: bool) -> Floats:
        """The cost of each edge at its hour of the day, when nothing special happens."""
        return self.label[edges] * (1 + self._delay(edges, hours, weekend))

    def costs(
        self, day: pd.Timestamp, edges: Ints, hours: Floats, rng: np.random.Generator
    ) -> Floats:
        """The cost of each edge at its hour of this day. ``rng`` draws only each link's noise."""
        events = np.random.default_rng([self.seed, day.toordinal()])
        shape = (self.district.max() + 1, HOURS + 1)
        weather = events.gumbel(-0.45, 0.78)  # Mean 0 and variance 1, with a few very bad days.
        local = (events.normal(size=shape) + events.normal(size=(shape[0], 1))) / np.sqrt(2)
        jam = (events.random(shape) < JAM_CHANCE) * events.gamma(2.0, JAM_DELAY / 2, shape)

        district, hour = self.district[edges], np.rint(hours).astype(np.int64)
        delay = self._delay(edges, hours, weekend=day.day_of_week >= 5)
        busy = np.minimum(delay / WITH_THE_FLOW, 1.0)
        noise = rng.gumbel(-0.45, 0.78, len(edges))
        shock = DAY_SD * weather + DISTRICT_SD * local[district, hour] + LINK_SD * noise
        jammed = self.jams[edges] * jam[district, hour] * np.sqrt(busy)
        for incident in self.incidents(day):
            rows = np.flatnonzero(np.isin(edges, incident.edges))
            link = pd.Index(incident.edges).get_indexer(edges[rows])
            queue = np.minimum(hours[rows] - incident.starts[link], incident.end - hours[rows])
            jammed[rows] += incident.delays[link] * (queue / QUEUE_HOURS).clip(0, 1)
        costs: Floats = self.label[edges] * (1 + delay + jammed) * np.exp(shock * (1 + busy) / 2)
        return costs

    def incidents(self, day: pd.Timestamp) -> list[Incident]:
        """The day's incidents, which are likelier on the busier roads."""
        if (roads := self.roads) is None:
            return []
        rng = np.random.default_rng([self.seed, day.toordinal(), 5])
        flow = 1 + np.nan_to_num(np.zeros(roads.n_edges) if roads.volume is None else roads.volume)
        n, found = rng.poisson(max(roads.n_edges / EDGES_PER_INCIDENT, 1)), []
        for edge in rng.choice(roads.n_edges, n, p=flow / flow.sum()):
            start, delay = rng.uniform(*INCIDENT_STARTS), INCIDENT_DELAY * rng.lognormal(0, 0.3)
            edges, delays, steps = _queue(roads, flow, int(edge), delay)
            end = start + rng.uniform(*INCIDENT_HOURS)
            found.append(Incident(edges, delays, start + UPSTREAM_HOURS * steps, end))
        return found

    def trip_costs(
        self, paths: Paths, depart: pd.DatetimeIndex, rng: np.random.Generator
    ) -> Floats:
        """The total of each path, with every edge costed at its departure."""
        days, totals = depart.normalize(), np.zeros(len(paths))
        hours = np.asarray((depart - days) / pd.Timedelta(hours=1))
        for day in days.unique():
            rows = np.flatnonzero(days == day)
            driven = paths.take(rows)
            along = self.costs(day, driven.edges, hours[rows][driven.rows], rng)
            totals[rows] = np.bincount(driven.rows, along, minlength=len(rows))
        return totals

    def _delay(self, edges: Ints, hours: Floats, weekend: bool) -> Floats:
        hours = hours - self.lag[edges]
        if weekend:
            return AT_THE_WEEKEND * _bell(hours, *WEEKEND)
        peaks = self.morning[edges] * _bell(hours, *MORNING)
        peaks += self.evening[edges] * _bell(hours, *EVENING)
        return peaks + AT_THE_WEEKEND / 2 * _bell(hours, *WEEKEND)


def _queue(roads: Network, flow: Floats, edge: int, worst: float) -> tuple[Ints, Floats, Ints]:
    """The links that queue behind one, each with its delay and how many links back it is."""
    queue = [(edge, worst, 0)]
    for ahead, delay, steps in queue:
        feeds = (roads.head == roads.tail[ahead]) & (roads.tail != roads.head[ahead])
        for behind in np.setdiff1d(np.flatnonzero(feeds), [entry[0] for entry in queue]).tolist():
            # Most of the queue is on the road that brings most of the traffic.
            if (
                passed_on := delay * UPSTREAM_SHARE * flow[behind] / flow[feeds].max()
            ) >= LEAST_DELAY:
                queue.append((behind, passed_on, steps + 1))
    edges, delays, back = map(np.array, zip(*queue, strict=True))
    return edges, delays, back


def _bell(hours: Floats, peak: float, width: float) -> Floats:
    return np.exp(-0.5 * ((hours - peak) / width) ** 2)


def _geography(network: Network, rng: np.random.Generator) -> tuple[Ints, Mask]:
    """Each edge's district, and whether it leads towards the centre. No coordinates are needed."""
    shape = (network.n_nodes, network.n_nodes)
    graph = csr_array((np.ones(network.n_edges), (network.tail, network.head)), shape=shape)
    n_districts = min(network.n_nodes, max(2, network.n_edges // EDGES_PER_DISTRICT))
    hubs = rng.choice(network.n_nodes, n_districts, replace=False)
    search = {"directed": False, "unweighted": True}
    hub = dijkstra(graph, indices=hubs, min_only=True, return_predecessors=True, **search)[2]
    steps = np.minimum(dijkstra(graph, indices=hubs[:16], **search), network.n_nodes)
    remoteness = dijkstra(graph, indices=(steps**2).sum(axis=0).argmin(), **search)
    district = np.unique(hub[network.head], return_inverse=True)[1]
    return district, remoteness[network.head] < remoteness[network.tail]


def _fastest(network: Network, rng: np.random.Generator) -> Mask:
    """The links of highest speed; or any, where no lengths tell."""
    speed = rng.random(network.n_edges)
    if "length" in network.features:
        length = network.features["length"].to_numpy(float)
        speed = np.nan_to_num(length / np.maximum(network.label, 1e-9))
    fast: Mask = speed > np.quantile(speed, 1 - FAST_SHARE)
    return fast


def generate_readings(
    network: Network,
    *,
    days: int = 28,
    start: str | date = FIRST_DAY,
    every: int = 60,
    regular: bool = True,
    measured: float = 1.0,
    incidents: bool = False,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """Generate timed readings of the links of a fully labelled network.

    A link's label is its cost in light traffic. Rush hours differ by road and direction, weekends
    are quiet, whole days and districts are slow together, and some of the fastest roads jam.

    Args:
        network: A network with a cost on every link.
        days: How many days, one after another.
        start: The first day.
        every: The minutes between one reading of a link and the next.
        regular: Whether each round of readings is at the start of its interval, or at a random
            minute of it. Only the second shows how costs change between the rounds.
        measured: The share of links that have a sensor.
        incidents: Whether links are also blocked at random, for a few hours, with a queue that
            spreads upstream. The rest of the traffic is the same either way.
        random_state: Settles the roads' character, and each date's events. The same seed with a
            later ``start`` gives later days of the same traffic, as does ``generate_journeys``.

    Returns:
        The columns ``edge``, ``time`` and ``cost`` (in the label's unit), in order of time. Where
        edges share ids, ``source`` and ``target`` stand for ``edge``.

    Examples:
        >>> from cia_graph import generate_city
        >>> generate_readings(generate_city(), days=2).shape
        (72000, 3)
    """
    check_count("every", every)
    if not 0 < measured <= 1:
        raise InputError(f"measured must be a share above 0 and at most 1, not {measured!r}")
    dates = _dates(start, days)
    traffic = TrafficProcess.of(network, random_state, incidents=incidents)
    order = np.random.default_rng(traffic.seed).permutation(network.n_edges)
    sensors = np.sort(order[: max(1, round(measured * network.n_edges))])
    clock = np.arange(0, HOURS * 60, every)
    edges, spans = np.tile(sensors, len(clock)), np.diff(clock, append=HOURS * 60)
    costs, times = np.empty((days, len(edges))), np.empty((days, len(edges)), "datetime64[s]")
    for row, day in enumerate(dates):
        noise = np.random.default_rng([traffic.seed, day.toordinal(), 1])
        minutes = np.repeat(clock if regular else clock + noise.integers(spans), len(sensors))
        costs[row] = traffic.costs(day, edges, minutes / 60, noise)
        times[row] = day.to_datetime64() + minutes.astype("timedelta64[m]")

    names = {"edge": network.edge_ids[edges]}
    if not network.edge_ids.is_unique:
        names = _ends(network, network.tail[edges], network.head[edges])
    columns = {name: np.tile(ids, days) for name, ids in names.items()}
    return pd.DataFrame(columns | {"time": times.ravel(), "cost": costs.ravel()}, copy=False)


def generate_journeys(
    network: Network,
    n: int,
    *,
    days: int = 28,
    start: str | date = FIRST_DAY,
    record: JourneyRecord = "edges",
    incidents: bool = False,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """Generate whole journeys through the traffic of ``generate_readings``.

    Some places are more popular than others, and most journeys are by day. Drivers take roughly
    the best route for the hour, and some drive faster than others.

    Args:
        network: A network with a cost on every link.
        n: How many journeys.
        days: Over how many days.
        start: The first day.
        record: What is kept of the way: the ids of its ``edges`` or ``nodes``, with spaces
            between; its ``ends``, as ``source`` and ``target``; or the ``coordinates`` of those,
            as ``origin_x``, ``origin_y``, ``destination_x`` and ``destination_y``.
        incidents: As for ``generate_readings``. The drivers do not know of them.
        random_state: As for ``generate_readings``.

    Returns:
        The columns ``time`` (of departure), ``cost`` (in the label's unit) and those of
        ``record``, in order of time.

    Examples:
        >>> from cia_graph import generate_city
        >>> generate_journeys(generate_city(), 100, record="ends").columns.tolist()
        ['time', 'cost', 'source', 'target']
    """
    check_count("n", n)
    check_choice("record", record, get_args(JourneyRecord))
    if record == "coordinates" and network.coordinates is None:
        raise InputError(f"{network.name!r} has no coordinates: use record='ends'")
    dates = _dates(start, days)
    traffic = TrafficProcess.of(network, random_state, incidents=incidents)
    rng = np.random.default_rng([traffic.seed, dates[0].toordinal(), 2])
    seconds = np.sort(rng.integers(days, size=n) * HOURS * 3600 + _departures(n, rng))
    times = dates.to_numpy()[0] + seconds.astype("timedelta64[s]")
    paths = _drive(network, traffic, seconds / 3600 % HOURS, rng)
    costs = rng.lognormal(0, DRIVER_SD, n) * traffic.trip_costs(paths, pd.DatetimeIndex(times), rng)
    return pd.DataFrame({"time": times, "cost": costs} | _recorded(network, paths, record))


def _dates(start: str | date, days: int) -> pd.DatetimeIndex:
    check_count("days", days)
    try:
        return pd.date_range(pd.Timestamp(start).date(), periods=days, unit="s")
    except ValueError:
        raise InputError(f"start must be a date such as {FIRST_DAY}, not {start!r}") from None


def _departures(n: int, rng: np.random.Generator) -> Ints:
    """Seconds after midnight: two rush hours, over a long day that thins out at night."""
    crowds = np.array([MORNING, EVENING, (13.5, 5.5)])
    peak, width = crowds[rng.choice(len(crowds), n, p=[0.15, 0.2, 0.65])].T
    return np.asarray(rng.normal(peak, width) * 3600, dtype=np.int64) % (HOURS * 3600)


def _drive(
    network: Network, traffic: TrafficProcess, hours: Floats, rng: np.random.Generator
) -> Paths:
    """A path for each departure, between places drawn by their popularity."""
    habits = np.random.default_rng([traffic.seed, 0, 3])
    popularity = habits.lognormal(0, 1, network.n_nodes)
    popularity /= popularity.sum()
    planned_for = np.abs(hours[:, None] - PLANNING_HOURS).argmin(axis=1)
    views = planned_for * VIEWS_AN_HOUR + rng.integers(VIEWS_AN_HOUR, size=len(hours))
    edges = np.arange(network.n_edges)
    parts = []
    for view, hour in enumerate(np.repeat(PLANNING_HOURS, VIEWS_AN_HOUR)):
        mean_costs = traffic.mean_costs(edges, np.full(len(edges), hour), weekend=False)
        router = Router(network, mean_costs * habits.lognormal(0, VIEW_SD, len(edges)))
        wanted = int((views == view).sum())
        for _ in range(MOST_DRAWS):
            paths = router.shortest_paths(*rng.choice(network.n_nodes, (2, wanted), p=popularity))
            parts.append(paths.take(paths.sum(mean_costs) > 0))
            if not (wanted := wanted - len(parts[-1])):
                break
        else:
            raise InputError(f"too few pairs of nodes in {network.name!r} are joined by a route")
    return Paths.concatenate(parts).take(np.argsort(np.argsort(views, kind="stable")))


def _recorded(network: Network, paths: Paths, record: JourneyRecord) -> dict[str, Any]:
    sources = network.tail[paths.edges[paths.offsets[:-1]]]
    targets = network.head[paths.edges[paths.offsets[1:] - 1]]
    if record == "ends":
        return _ends(network, sources, targets)
    if record == "coordinates" and network.coordinates is not None:
        places = np.hstack([network.coordinates[sources], network.coordinates[targets]])
        names = ["origin_x", "origin_y", "destination_x", "destination_y"]
        return dict(zip(names, places.T, strict=True))
    if record == "edges":
        ids = network.edge_ids.astype(str).to_numpy(object)
        return {"edges": [" ".join(ids[path]) for path in paths]}
    ids = network.node_ids.astype(str).to_numpy(object)
    heads = ids[network.head]
    walks = zip(ids[sources], paths, strict=True)
    return {"nodes": [" ".join([first, *heads[path]]) for first, path in walks]}


def _ends(network: Network, sources: Ints, targets: Ints) -> dict[str, pd.Index]:
    return {"source": network.node_ids[sources], "target": network.node_ids[targets]}
