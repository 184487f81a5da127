"""Generated GPS traces of journeys through the generated traffic."""

from __future__ import annotations

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from cia_graph.arguments import check_count
from cia_graph.arrays import Floats, Ints
from cia_graph.errors import InputError
from cia_graph.network.geometry import EARTH_RADIUS, EdgeLines
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths, ranges
from cia_graph.network.units import SECONDS
from cia_graph.synthetic.traffic import FIRST_DAY, TrafficProcess, generate_journeys


def generate_traces(
    network: Network,
    n: int,
    *,
    days: int = 28,
    start: str | date = FIRST_DAY,
    every: int = 15,
    noise: float = 8.0,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """Generate the GPS fixes of the journeys that ``generate_journeys`` gives.

    Trip ``i`` drives row ``i`` of ``generate_journeys`` with the same arguments, so its true path
    and time are known. It is slow where the traffic is, and each fix is off by its own error.

    Args:
        network: A network with coordinates, and a travel time in a known unit on every link.
        n: How many trips.
        days: Over how many days.
        start: The first day.
        every: The seconds between fixes. There is one more on arrival.
        noise: The standard deviation of a fix's error in each direction, in metres.
        random_state: As for ``generate_readings``.

    Returns:
        The columns ``trip``, ``time``, ``x`` and ``y``, in order of trip and time.

    Examples:
        >>> from cia_graph import generate_city
        >>> traces = generate_traces(generate_city(), 10, every=30)
        >>> traces.columns.tolist(), traces["trip"].nunique()
        (['trip', 'time', 'x', 'y'], 10)
    """
    from cia_graph.network.matching import Plane, lines_of

    check_count("every", every)
    if not 0 <= noise < np.inf:
        raise InputError(f"noise must be 0 metres or more, not {noise!r}")
    if network.unit not in SECONDS:
        raise InputError(f"traces are generated from travel times, and {network.target!r} is none")
    lines = lines_of(network)
    numbered = replace(network, edge_ids=pd.RangeIndex(network.n_edges))
    journeys = generate_journeys(numbered, n, days=days, start=start, random_state=random_state)
    paths = Paths.from_lists([edges.split() for edges in journeys["edges"]])
    traffic = TrafficProcess.of(network, random_state)
    depart = pd.DatetimeIndex(journeys["time"])
    rng = np.random.default_rng([traffic.seed, depart[0].toordinal(), 4])
    total = np.maximum(np.rint(journeys["cost"].to_numpy() * SECONDS[network.unit]), 1)

    n_fixes = np.ceil(total / every).astype(np.int64) + 1
    trip = np.repeat(np.arange(n), n_fixes)
    seconds = np.minimum(ranges(0 * n_fixes, n_fixes) * every, total[trip])
    spent = _spent(traffic, paths, depart, rng)
    step, share = _reached(spent, paths.offsets, trip, seconds / total[trip])
    points = _points_along(lines, paths.edges[step], share)

    errors = rng.normal(0, noise, points.shape)
    if network.geographic:
        errors[:, 0] /= np.cos(np.radians(points[:, 1]))
        points += np.degrees(errors / EARTH_RADIUS)
    else:
        points += errors / Plane.of(network, lines).metres
    time = depart.to_numpy()[trip] + seconds.astype("timedelta64[s]")
    return pd.DataFrame({"trip": trip, "time": time, "x": points[:, 0], "y": points[:, 1]})


def _spent(
    traffic: TrafficProcess, paths: Paths, depart: pd.DatetimeIndex, rng: np.random.Generator
) -> Floats:
    """What each step of the paths costs, which shares a journey's time among its edges."""
    days, rows, spent = depart.normalize(), paths.rows, np.empty(len(paths.edges))
    hours = np.asarray((depart - days) / pd.Timedelta(hours=1))
    for day in days.unique():
        steps = (days == day)[rows]
        spent[steps] = traffic.costs(day, paths.edges[steps], hours[rows[steps]], rng)
    return spent


def _reached(sizes: Floats, offsets: Ints, run: Ints, share: Floats) -> tuple[Ints, Floats]:
    """The part that lies a share of the way through a run of parts, and how far through it."""
    before = np.r_[0, np.cumsum(sizes)]
    first, end = offsets[run], offsets[run + 1]
    goal = before[first] + share * (before[end] - before[first])
    part = np.clip(np.searchsorted(before, goal, side="right") - 1, first, end - 1)
    return part, np.clip((goal - before[part]) / np.maximum(sizes[part], 1e-12), 0, 1)


def _points_along(lines: EdgeLines, edges: Ints, share: Floats) -> Floats:
    """The point a share of the way along each edge's line."""
    within = np.diff(lines.owner) == 0
    starts, reach = lines.points[:-1][within], np.diff(lines.points, axis=0)[within]
    offsets = np.searchsorted(lines.owner[:-1][within], np.arange(len(lines) + 1))
    segment, share = _reached(np.hypot(*reach.T), offsets, edges, share)
    return np.asarray(starts[segment] + share[:, None] * reach[segment])
