"""A generated city at rush hour, for examples and tests that need no download."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from functools import lru_cache
from typing import Literal

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import InputError
from cia_graph.network.network import Network
from cia_graph.network.routing import Router
from cia_graph.synthetic import streets
from cia_graph.synthetic.assignment import DelayCurve, assign_traffic

LATTICE = (27, 31)
N_JUNCTIONS = 340
N_STREETS = 566
N_ZONES = 72
N_INTERCHANGES = 10
TRIPS_PER_HOUR = 62_000
# A trip this many minutes longer is e times less likely.
DETERRENCE_MINUTES = 12.0
# The solver leaves traces of traffic on routes that it gave up, whose logarithms would be huge.
LEAST_VOLUME = 0.01
# Longitude and latitude in the open Atlantic, where no one can take the city for a real one.
CENTRE = (-35.0, 40.0)
KM_PER_DEGREE = 111.2


def generate_city(
    *,
    target: Literal["cost", "volume", "log-volume"] = "cost",
    random_state: int | None = 0,
) -> Network:
    """Generate a city of about 1,500 links, with every link labelled.

    Local streets and arterials lie on both banks of a river, under a ring motorway. Trips between
    the zones, nodes 1 to 72, follow a gravity model and are assigned to user equilibrium. Lengths
    are in km, times in minutes, and volumes and capacities in vehicles an hour.

    Args:
        target: The label. ``cost`` is the travel time. ``log-volume`` leaves out the links that
            carry no traffic.
        random_state: Each seed gives another city.

    Examples:
        >>> city = generate_city()
        >>> city.target, int(city.zone.sum()), bool(city.known.all())
        ('minutes', 72, True)
    """
    if target not in ("cost", "volume", "log-volume"):
        raise InputError(f"the city's target is cost, volume or log-volume, not {target!r}")
    is_seed = isinstance(random_state, int)
    city, volume = deepcopy(_remembered(random_state)) if is_seed else _assigned(random_state)
    if target == "cost":
        return replace(city, label=DelayCurve.of(city.features).time(volume), volume=volume)
    city = replace(city, label=volume, target=target, kind=target, unit=None)
    if target == "volume":
        return city
    used = city.subnetwork(volume >= LEAST_VOLUME)
    return replace(used, label=np.log(used.label))


def _assigned(random_state: int | None) -> tuple[Network, Floats]:
    """A city with its trips, and the volume on each link."""
    rng = np.random.default_rng(random_state)
    city = _empty_city(rng)
    trips = _gravity_trips(city, rng)
    return replace(city, trips=trips), assign_traffic(city, trips)


# The assignment takes a second, and most examples start with the same city.
_remembered = lru_cache(maxsize=2)(_assigned)


def _empty_city(rng: np.random.Generator) -> Network:
    """The roads before any traffic. Nodes run: zones, junctions, then the motorway's."""
    junctions, street_ends, street_class, street_names = _town(rng)
    zones, connectors = _zones(junctions, rng)
    ring, ring_ends, ramps = _ring(junctions, street_ends[street_class == streets.ARTERIAL], rng)
    first_junction, first_ring = len(zones), len(zones) + len(junctions)
    roads: list[tuple[Ints, Ints | int]] = [
        (connectors + np.array([0, first_junction]), streets.CONNECTOR),
        (street_ends + first_junction, street_class),
        (ramps + np.array([first_ring, first_junction]), streets.RAMP),
        (ring_ends + first_ring, streets.MOTORWAY),
    ]
    places = np.concatenate([zones, junctions, ring])
    tail, head, features = streets.two_way_links(
        places,
        np.concatenate([ends for ends, _ in roads]),
        np.concatenate([np.broadcast_to(road_class, len(ends)) for ends, road_class in roads]),
        rng,
    )
    exits = [f"Exit {number + 1}" for number in range(len(ramps))]
    names = [*[None] * len(connectors), *street_names, *exits, *["Ring Motorway"] * len(ring_ends)]
    zone = np.arange(len(places)) < len(zones)
    km_per_degree = KM_PER_DEGREE * np.array([np.cos(np.radians(CENTRE[1])), 1.0])
    return Network(
        node_ids=pd.Index(np.arange(1, len(places) + 1)),
        edge_ids=pd.RangeIndex(len(tail)),
        tail=tail,
        head=head,
        label=features["free_flow_time"].to_numpy(),
        target="minutes",
        kind="cost",
        features=features,
        zone=zone,
        through=~zone,
        coordinates=(CENTRE + places / km_per_degree).round(6),
        geographic=True,
        name="generated city",
        unit="min",
        length_unit="km",
        street_names=pd.Categorical(names).repeat(2),
        use="car",
    )


def _town(rng: np.random.Generator) -> tuple[Floats, Ints, Ints, list[str]]:
    """The junctions' places, and each street's ends, class and name."""
    places = streets.bent_lattice(LATTICE, rng)
    ends, line = streets.lattice_streets(LATTICE)
    road_class = np.where(line % streets.ARTERIAL_EVERY == 3, streets.ARTERIAL, streets.LOCAL)

    remoteness = np.hypot(places[:, 0] / 1.2, places[:, 1])
    remoteness += 0.55 * streets.smooth_field(LATTICE, 1.8, rng)
    built = np.argsort(np.argsort(remoteness)) < N_JUNCTIONS

    # The river winds from west to east, and only arterials bridge it.
    river = 0.9 * np.sin(places[:, 0] / 2.2 + rng.uniform(0, 2 * np.pi)) - 0.2 * places[:, 0]
    north = places[:, 1] > river
    places[:, 1] += np.where(north, 0.2, -0.2)
    dry = north[ends[:, 0]] == north[ends[:, 1]]
    kept = built[ends].all(axis=1) & (dry | (road_class == streets.ARTERIAL))

    links = csr_array((np.ones(kept.sum()), tuple(ends[kept].T)), shape=(len(places),) * 2)
    component = connected_components(links, directed=False)[1]
    kept &= component[ends[:, 0]] == np.bincount(component).argmax()
    across = ends[:, 1] - ends[:, 0] == 1
    junctions, ends = np.unique(ends[kept], return_inverse=True)
    chosen = streets.thin_streets(ends, road_class[kept], N_STREETS, rng)
    names = streets.numbered_names(line[kept][chosen], across[kept][chosen])
    return places[junctions], ends[chosen], road_class[kept][chosen], names


def _zones(junctions: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Zones spread evenly over the town, and the (zone, junction) ends of their connectors."""
    zones = junctions[rng.choice(len(junctions), N_ZONES, replace=False)]
    for _ in range(10):
        members = np.eye(N_ZONES)[_distances(junctions, zones).argmin(axis=1)].T
        zones = (zones + members @ junctions) / (1 + members.sum(axis=1, keepdims=True))
    zones = zones[np.argsort(zones[:, 0])]
    nearest = np.argsort(_distances(zones, junctions), axis=1)[:, :2]
    return zones, np.column_stack([np.repeat(np.arange(N_ZONES), 2), nearest.ravel()])


def _ring(
    junctions: Floats, arterials: Ints, rng: np.random.Generator
) -> tuple[Floats, Ints, Ints]:
    """The motorway's places, its sections' ends, and the (motorway, junction) ends of its ramps."""
    node = np.arange(3 * N_INTERCHANGES)
    angle = 2 * np.pi * node / len(node)
    radius = 1.4 + 0.1 * np.sin(3 * angle + rng.uniform(0, 2 * np.pi))
    circle = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    places = junctions.mean(axis=0) + junctions.std(axis=0) * circle
    exits, on_arterial = node[::3], np.unique(arterials)
    nearest = on_arterial[_distances(places[exits], junctions[on_arterial]).argmin(axis=1)]
    return places, np.column_stack([node, np.roll(node, -1)]), np.column_stack([exits, nearest])


def _gravity_trips(city: Network, rng: np.random.Generator) -> pd.DataFrame:
    """Morning trips: from homes everywhere to jobs, which gather in the centre."""
    sources, targets = np.nonzero(~np.eye(N_ZONES, dtype=bool))
    minutes = Router(city, city.label).shortest_paths(sources, targets).sum(city.label)
    remoteness = minutes.reshape(N_ZONES, -1).mean(axis=1)
    homes = rng.lognormal(sigma=0.35, size=N_ZONES)
    jobs = rng.lognormal(sigma=0.45, size=N_ZONES) * remoteness**-1.5
    pull = homes[sources] * jobs[targets] * np.exp(-minutes / DETERRENCE_MINUTES)
    weight = (TRIPS_PER_HOUR * pull / pull.sum()).round(2)
    return pd.DataFrame({"source": sources, "target": targets, "weight": weight})


def _distances(these: Floats, those: Floats) -> Floats:
    distances: Floats = np.linalg.norm(these[:, None] - those, axis=2)
    return distances
