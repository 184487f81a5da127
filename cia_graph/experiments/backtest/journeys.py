"""Later journeys as they were driven; and the usual intervals, from the pace of earlier ones."""

import numpy as np
from scipy.spatial import KDTree

from cia_graph.arrays import Floats
from cia_graph.conformal.side import Side
from cia_graph.experiments.backtest.questions import (
    Figures,
    LaterTrips,
    chosen_paths,
    is_weekday,
    pairs_of,
)
from cia_graph.io.evidence.records import Journeys
from cia_graph.network.network import Network
from cia_graph.network.routing import Router
from cia_graph.planning.planner import RoutePlanner

N_SIMILAR = 60
HISTORY_JOURNEYS = 100_000


def trips_from_journeys(planner: RoutePlanner, past: Journeys, later: Journeys) -> LaterTrips:
    """Every later journey, asked for by its path if that is known, and otherwise by its ends."""
    network, paths, pairs = planner.network, later.paths, None
    if paths is None:
        pairs = pairs_of(network, later.sources, later.targets)
        paths = chosen_paths(planner, pairs, later.time)
        joined = paths.found | (later.sources == later.targets)
        later, pairs, paths = later.take(joined), pairs[joined], paths.take(joined)
    pace = _Pace(network, past.take(slice(-HISTORY_JOURNEYS, None)), later)
    return LaterTrips(later.time, paths, pairs, later.cost, pace.usual_intervals)


class _Pace:
    """Earlier journeys' costs per distance, as a guide to later ones."""

    def __init__(self, network: Network, past: Journeys, later: Journeys) -> None:
        driven, self._distance = _distances(network, past), _distances(network, later)
        seen, asked = _features(network, past, driven), _features(network, later, self._distance)
        spread = np.where(np.ptp(seen, axis=0) > 0, seen.std(axis=0), 1.0)
        ranks = range(1, min(N_SIMILAR, len(past)) + 1)
        self._similar = KDTree(seen / spread).query(asked / spread, k=ranks)[1]
        self._pace = past.cost / driven

    def usual_intervals(self, alpha: float, side: Side) -> dict[str, Figures]:
        """Two intervals, each the distance times quantiles of the pace.

        ``constant-speed`` takes them over all earlier journeys, and ``similar-journeys`` over
        those most alike in distance, hour, kind of day and the places of their ends.
        """
        tail = alpha / 2 if side == "both" else alpha
        paces = {"constant-speed": self._pace[None], "similar-journeys": self._pace[self._similar]}
        found = {}
        for method, pace in paces.items():
            middle, low, high = np.quantile(pace, [0.5, tail, 1 - tail], axis=1, method="weibull")
            found[method] = (self._distance * middle, self._distance * low, self._distance * high)
        return found


def _distances(network: Network, journeys: Journeys) -> Floats:
    """The length of each path, or of the shortest between its ends. With no lengths, its links."""
    length = np.ones(network.n_edges)
    if "length" in network.features and (given := network.features["length"]).gt(0).any():
        length = given.where(given > 0, given[given > 0].median()).to_numpy(float)
    paths = journeys.paths
    if paths is None:
        paths = Router(network, length).shortest_paths(journeys.sources, journeys.targets)
    # A journey whose ends share a node went some way all the same.
    return np.where(paths.lengths > 0, paths.sum(length), np.median(length))


def _features(network: Network, journeys: Journeys, distance: Floats) -> Floats:
    share_of_day = (journeys.time - journeys.time.astype("datetime64[D]")) / np.timedelta64(1, "D")
    angle = 2 * np.pi * share_of_day
    columns = [np.log(distance), np.sin(angle), np.cos(angle), is_weekday(journeys.time)]
    if (places := network.coordinates) is not None and np.isfinite(places).all():
        columns += [*places[journeys.sources].T, *places[journeys.targets].T]
    return np.column_stack(columns)
