"""A generated road network of any size, for seeing how time and memory grow."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.network.network import Network
from cia_graph.synthetic import streets
from cia_graph.synthetic.assignment import DelayCurve

EDGES_PER_NODE = 3
MOTORWAY_EVERY = 24
FEWEST_EDGES = 100


def generate_region(n_edges: int, *, random_state: int | None = 0) -> Network:
    """Generate a strongly connected network of ``n_edges`` links, each with its time in minutes.

    Congestion is drawn at random, alike on nearby links; no traffic is assigned. Coordinates are
    in km.

    Examples:
        >>> generate_region(10_000).n_edges
        10000
    """
    if n_edges < FEWEST_EDGES or n_edges % 2:
        raise InputError(f"n_edges must be even and at least {FEWEST_EDGES}, not {n_edges}")
    rng = np.random.default_rng(random_state)
    side = math.ceil(math.sqrt(n_edges / EDGES_PER_NODE))
    shape = (side, side)
    places = streets.bent_lattice(shape, rng)
    ends, line = streets.lattice_streets(shape)
    road_class = np.select(
        [line % MOTORWAY_EVERY == MOTORWAY_EVERY // 2, line % streets.ARTERIAL_EVERY == 0],
        [streets.MOTORWAY, streets.ARTERIAL],
        streets.LOCAL,
    )
    kept = streets.thin_streets(ends, road_class, n_edges // 2, rng)
    tail, head, features = streets.two_way_links(places, ends[kept], road_class[kept], rng)

    # A district's load, a junction's queue and the link's own noise.
    busy = 0.25 * streets.smooth_field(shape, 8, rng) + 0.15 * streets.smooth_field(shape, 1, rng)
    mean_load = np.where(features["link_type"] == "local", 0.6, 0.85)
    load = mean_load * (1 + np.tanh(busy[head] + rng.normal(scale=0.1, size=n_edges)))
    curve = DelayCurve.of(features)
    return Network(
        node_ids=pd.RangeIndex(1, len(places) + 1),
        edge_ids=pd.RangeIndex(n_edges),
        tail=tail,
        head=head,
        label=curve.time(load * curve.capacity),
        target="minutes",
        kind="cost",
        features=features,
        zone=np.zeros(len(places), dtype=bool),
        through=np.ones(len(places), dtype=bool),
        coordinates=places,
        name="generated region",
        unit="min",
        length_unit="km",
    )
