"""The trips that intervals are calibrated on, and the user's ids for trips and paths."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import InputError, UnknownNodeError
from cia_graph.io.archive import Parts
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.network.routing import Router

Pairs: TypeAlias = pd.DataFrame | Iterable[Iterable[Hashable]]

TRIPS_A_FOLD = 2000
# Each source costs a search of the whole network, so on a large one trips share their sources.
SEARCHED_EDGES_A_FOLD = 40_000_000
FEWEST_SOURCES = 100

DESCRIPTIONS = {
    "uniform": "routes between random nodes",
    "demand": "routes drawn from the network's trips table",
    "pairs": "routes like the trips given for calibration",
    "paths": "paths like those given for calibration",
}


@dataclass(frozen=True, eq=False)
class Trips:
    """Trips by node position, with one row for each fold.

    Attributes:
        kind: A key of ``DESCRIPTIONS``.
        sources: Where each trip starts.
        targets: Where each trip ends.
        paths: The edges travelled, if the user gave them. Then all folds have the same trips.
    """

    kind: str
    sources: Ints
    targets: Ints
    paths: Paths | None = None

    @classmethod
    def draw(
        cls, network: Network, trips: str | Pairs, n_folds: int, rng: np.random.Generator
    ) -> Trips:
        """Draw from all pairs, from the network's trips table, or from the user's pairs."""
        shape = (n_folds, TRIPS_A_FOLD)
        if not isinstance(trips, str):
            return cls._among("pairs", *weighted_pairs(network, trips), shape, rng)
        if trips == "uniform":
            sources, targets = rng.integers(network.n_nodes, size=(2, *shape))
            distinct = max(SEARCHED_EDGES_A_FOLD // network.n_edges, FEWEST_SOURCES)
            return cls(trips, sources[:, np.arange(TRIPS_A_FOLD) % distinct], targets)
        if trips != "demand":
            raise InputError(f"trips must be 'uniform', 'demand' or pairs of nodes, not {trips!r}")
        return cls._among(trips, *demand_of(network), shape, rng)

    @classmethod
    def along(cls, network: Network, paths: Iterable[Iterable[Hashable]], n_folds: int) -> Trips:
        """The user's own paths. Between parallel edges the shortest is taken, as in a journey.

        A question takes the cheapest, but evidence must not be chosen by labels that it holds out.
        """
        walks = walks_of(network, paths)
        lengths = np.asarray(network.features.get("length", np.zeros(network.n_edges)), dtype=float)
        ranks = np.argsort(np.argsort(lengths, kind="stable")) + 1.0
        travelled = paths_along(Router(network, ranks), walks)
        ends = np.array([(walk[0], walk[-1]) for walk in walks], dtype=np.int64)
        if not len(ends):
            raise InputError("there are no paths to calibrate on")
        sources, targets = (np.tile(column, (n_folds, 1)) for column in ends.T)
        return cls("paths", sources, targets, travelled)

    def joined(self, network: Network) -> Trips:
        """The first fold's trips alone, without those that have no route, unless all are such."""
        sources, targets = self.sources[:1], self.targets[:1]
        if self.paths is None:
            router = Router(network, np.ones(network.n_edges))
            if (kept := router.shortest_paths(sources[0], targets[0]).lengths > 0).any():
                sources, targets = sources[:, kept], targets[:, kept]
        return Trips(self.kind, sources, targets, self.paths)

    def pack(self) -> dict[str, Ints]:
        """The arrays of a saved model."""
        arrays = {"trips/sources": self.sources, "trips/targets": self.targets}
        if self.paths is not None:
            arrays |= {"trips/edges": self.paths.edges, "trips/offsets": self.paths.offsets}
        return arrays

    @classmethod
    def unpack(cls, network: Network, kind: str, n_folds: int, parts: Parts) -> Trips:
        """The trips that ``pack`` gave."""
        if kind not in DESCRIPTIONS:
            raise ValueError("it names an unknown kind of trips")
        sources = parts.take("trips/sources", "i", below=network.n_nodes)
        targets = parts.take("trips/targets", "i", len(sources), network.n_nodes)
        paths = None
        if kind == "paths":
            edges = parts.take("trips/edges", "i", below=network.n_edges)
            offsets = parts.take("trips/offsets", "i", len(sources) // n_folds + 1, len(edges) + 1)
            if offsets[0] or offsets[-1] != len(edges) or (np.diff(offsets) < 0).any():
                raise ValueError("its paths do not fit the rest")
            paths = Paths(edges, offsets, np.ones(len(offsets) - 1, dtype=bool))
        return cls(kind, sources.reshape(n_folds, -1), targets.reshape(n_folds, -1), paths)

    @classmethod
    def _among(
        cls, kind: str, ends: Ints, weight: Floats, shape: tuple[int, int], rng: np.random.Generator
    ) -> Trips:
        drawn = ends[rng.choice(len(ends), size=shape, p=weight / weight.sum())]
        return cls(kind, drawn[..., 0], drawn[..., 1])


def pair_frame(pairs: Pairs) -> pd.DataFrame:
    """Pairs in any accepted form, as columns ``source`` and ``target`` and perhaps ``weight``."""
    if isinstance(pairs, pd.DataFrame):
        if {"source", "target"} <= set(pairs.columns):
            return pairs
        if pairs.shape[1] == 2:
            return pairs.set_axis(["source", "target"], axis=1)
        found = ", ".join(map(str, pairs.columns))
        raise InputError(f"the pairs need columns source and target; they have: {found}")
    if isinstance(pairs, np.ndarray) and pairs.ndim == 2 and pairs.shape[1] == 2:
        return pd.DataFrame(pairs, columns=["source", "target"])
    rows = _listed(pairs)
    if not set(map(type, rows)) <= {tuple, list}:
        rows = list(map(_listed, rows))
    if set(map(len, rows)) - {2}:
        number, row = next((n, list(row)) for n, row in enumerate(rows, 1) if len(row) != 2)
        raise InputError(f"pair {number} is {row!r}, but a pair is a source and a target")
    sources, targets = (np.fromiter(map(itemgetter(end), rows), object) for end in (0, 1))
    return pd.DataFrame({"source": sources, "target": targets}, dtype=object).infer_objects()


def walks_of(network: Network, paths: Iterable[Iterable[Hashable]]) -> list[Ints]:
    """Paths of node ids, as node positions."""
    walks = []
    for number, path in enumerate(paths, 1):
        nodes = _listed(path)
        if not nodes or not pd.api.types.is_list_like(path):
            raise InputError(f"path {number} is {path!r}, but a path is a list of node ids")
        walks.append(network.node_positions(nodes))
        if (walks[-1] < 0).any():
            node = nodes[int(walks[-1].argmin())]
            raise UnknownNodeError(f"path {number}: node {node!r} is not in {network.name}")
    return walks


def paths_along(router: Router, walks: list[Ints]) -> Paths:
    """The edges of each walk: the cheapest, where several join two nodes."""
    paths = []
    for number, walk in enumerate(walks, 1):
        try:
            paths.append(router.edges_along(walk))
        except InputError as error:
            raise InputError(f"path {number}, {error}") from error
    return Paths.from_lists(paths)


def _listed(items: Any) -> list[Any]:
    return list(items) if pd.api.types.is_list_like(items) else [items]


def demand_of(network: Network) -> tuple[Ints, Floats]:
    """The ends of the pairs in the network's trips table, and the trips between each."""
    if network.trips is None:
        raise InputError(f"{network.name} has no trips table")
    return network.trips[["source", "target"]].to_numpy(), network.trips["weight"].to_numpy()


def weighted_pairs(network: Network, pairs: Pairs, file: str = "") -> tuple[Ints, Floats]:
    """The same for a user's pairs."""
    frame, trip = pair_frame(pairs), f"{file}, trip" if file else "trip"
    ends = np.column_stack([network.node_positions(frame[end]) for end in ("source", "target")])
    if (ends < 0).any():
        row, column = np.argwhere(ends < 0)[0]
        node = frame[("source", "target")[column]].tolist()[row]
        raise UnknownNodeError(f"{trip} {row + 1}: node {node!r} is not in {network.name}")
    weight = np.ones(len(frame))
    if "weight" in frame:
        weight = pd.to_numeric(frame["weight"], errors="coerce").to_numpy(dtype=float)
    if (bad := ~(np.isfinite(weight) & (weight >= 0))).any():
        raise InputError(f"{trip} {bad.argmax() + 1}: its weight is not a number from 0 up")
    if not weight.any():
        raise InputError("there are no trips with a weight above 0")
    return ends, weight
