"""Generated traffic: what each link of a network costs at any time of any day."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.network.network import NON_NEGATIVE_KINDS, Network
from cia_graph.network.paths import Paths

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


@dataclass(frozen=True, eq=False)
class TrafficProcess:
    """Each link's lasting character, and the seed of each day's events.

    Attributes:
        label: The cost in light traffic.
        district: The district that the link leads into.
        morning: The delay at the morning peak, as a share of the label.
        evening: The same, at the evening peak.
        lag: How many hours after the usual time the link's peaks come.
        jams: Whether the link is fast but unreliable.
        seed: With the date, it settles everything that happens on a day.
    """

    label: Floats
    district: Ints
    morning: Floats
    evening: Floats
    lag: Floats
    jams: Mask
    seed: int

    @classmethod
    def of(cls, network: Network, random_state: int | None) -> TrafficProcess:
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
        )

    def usual(self, edges: Ints, hours: Floats, *, weekend: bool) -> Floats:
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
        costs: Floats = self.label[edges] * (1 + delay + jammed) * np.exp(shock * (1 + busy) / 2)
        return costs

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
