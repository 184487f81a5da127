"""What generated networks are made of: a bent lattice of streets, and classes of road."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree

from cia_graph.arrays import Floats, Ints, Mask

BLOCK_KM = 0.55
ARTERIAL_EVERY = 4

LOCAL, ARTERIAL, MOTORWAY, RAMP, CONNECTOR = range(5)
ROAD_CLASSES = pd.DataFrame(
    [
        ("local", 30.0, 500.0, 0.6),
        ("arterial", 50.0, 1400.0, 0.5),
        ("motorway", 100.0, 3600.0, 0.4),
        ("ramp", 45.0, 1500.0, 0.4),
        ("connector", 25.0, 4000.0, 0.15),
    ],
    columns=["link_type", "km_per_hour", "capacity", "b"],
)


def smooth_field(shape: tuple[int, int], reach: float, rng: np.random.Generator) -> Floats:
    """A standardised random value for each lattice point, alike within ``reach`` blocks."""
    field = gaussian_filter(rng.normal(size=shape), reach).ravel()
    standardised: Floats = (field - field.mean()) / field.std()
    return standardised


def bent_lattice(shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    """The place of each junction, in km from the centre, row by row."""
    row, column = np.indices(shape).reshape(2, -1)
    places = np.column_stack([column - column.mean(), row - row.mean()])
    places += 0.7 * np.column_stack([smooth_field(shape, 3.5, rng) for _ in "xy"])
    places += rng.normal(scale=0.08, size=places.shape)
    in_km: Floats = BLOCK_KM * places
    return in_km


def lattice_streets(shape: tuple[int, int]) -> tuple[Ints, Ints]:
    """The two ends of each street, and the number of the row or column that it runs along."""
    junction = np.arange(shape[0] * shape[1]).reshape(shape)
    across = np.column_stack([junction[:, :-1].ravel(), junction[:, 1:].ravel()])
    upward = np.column_stack([junction[:-1].ravel(), junction[1:].ravel()])
    line = np.concatenate([across[:, 0] // shape[1], upward[:, 0] % shape[1]])
    return np.concatenate([across, upward]), line


def numbered_names(line: Ints, across: Mask) -> list[str]:
    """Names such as "1st Street" for the lattice's rows, and "2nd Avenue" for its columns."""
    numbers = line + 1 - np.where(across, line[across].min(), line[~across].min())
    kinds = np.where(across, "Street", "Avenue")
    return [f"{_ordinal(n)} {kind}" for n, kind in zip(numbers.tolist(), kinds, strict=True)]


def _ordinal(number: int) -> str:
    last = 0 if number % 100 in (11, 12, 13) else number % 10
    return str(number) + {1: "st", 2: "nd", 3: "rd"}.get(last, "th")


def thin_streets(ends: Ints, road_class: Ints, keep: int, rng: np.random.Generator) -> Ints:
    """Choose ``keep`` streets, dropping local ones first and cutting no junction off."""
    order = np.argsort(rng.random(len(ends)) - road_class)
    size = int(ends.max()) + 1
    # Before scipy 1.17.1, a spanning tree needs 32-bit indices.
    pairs = tuple(ends[order].T.astype(np.int32))
    ranked = csr_array((np.arange(1.0, len(ends) + 1), pairs), shape=(size, size))
    spare = np.ones(len(ends), dtype=bool)
    spare[minimum_spanning_tree(ranked).data.astype(np.int64) - 1] = False
    return np.sort(order[np.argsort(spare, kind="stable")[:keep]])


def two_way_links(
    places: Floats, ends: Ints, road_class: Ints, rng: np.random.Generator
) -> tuple[Ints, Ints, pd.DataFrame]:
    """Tails, heads and attributes of a link each way along each street, in km and minutes."""
    classes = ROAD_CLASSES.iloc[road_class]
    straight = np.hypot(*(places[ends[:, 0]] - places[ends[:, 1]]).T)
    length = (np.maximum(straight, 0.05) * rng.uniform(1.0, 1.12, len(ends))).round(3)
    streets = pd.DataFrame(
        {
            "length": length,
            "free_flow_time": (60 * length / classes["km_per_hour"].to_numpy()).round(4),
            "capacity": classes["capacity"].to_numpy() * rng.choice([0.75, 1, 1.25], len(ends)),
            "b": classes["b"].to_numpy(),
            "power": 4.0,
            "link_type": pd.Categorical.from_codes(road_class, ROAD_CLASSES["link_type"].tolist()),
        }
    )
    links = streets.iloc[np.repeat(np.arange(len(ends)), 2)].reset_index(drop=True)
    return ends.ravel(), ends[:, ::-1].ravel(), links
