"""Labels that were worked out from the map, and never measured."""

import warnings

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.errors import DataWarning
from cia_graph.io.networks.features import as_numbers
from cia_graph.io.networks.headers import names_a_speed
from cia_graph.io.networks.labels import Labels
from cia_graph.io.tables.columns import all_words
from cia_graph.io.tables.table import Table
from cia_graph.network.network import Network
from cia_graph.network.outliers import SMALLEST
from cia_graph.network.units import METRES, METRES_PER_SECOND, SECONDS

_LIMIT_WORDS = {"limit", "maxspeed", "max", "speedlimit", "posted", "free", "freeflow", "freespeed"}
_MEASURED_WORDS = {"avg", "average", "mean", "median", "observed", "measured", "actual", "current"}
# With fewer edges than this, any ratio could be chance, so it must be one that units explain.
_ENOUGH_EDGES = 5
_UNIT_RATIOS = [
    METRES[length] / METRES_PER_SECOND[speed] / SECONDS[time]
    for length in ("m", "km", "mi")
    for speed in ("km/h", "mph", "m/s")
    for time in ("s", "min", "h")
]
_TOLERANCE, _MOST_ROUNDING = 0.002, 0.1


def computed_from(table: Table, labels: Labels, roads: Network) -> str | None:
    """What the labels were worked out from, if most are just length over a speed limit."""
    length = roads.features["length"].to_numpy() if "length" in roads.features else None
    length = roads.lengths_in_metres() if length is None else length
    if labels.header is None or labels.kind != "cost" or length is None:
        return None
    if names_a_speed(labels.header):
        is_limit = _LIMIT_WORDS.intersection(all_words(labels.header))
        return f"length over {labels.header}" if is_limit else None
    if labels.volume is not None and not labels.in_edge_table:
        return None  # A model's loaded times, which on empty roads are the free-flow ones.
    for column in filter(names_a_speed, table.headers):
        speed = as_numbers(table.frame[column])
        compared = (labels.values > 0) & (length > SMALLEST) & (speed > SMALLEST)
        if compared.sum() > 1 and _are_limits(column, speed[compared]):
            n_equal = _n_proportional(labels.values[compared], length[compared] / speed[compared])
            n_known = int((labels.values > 0).sum())
            if n_equal == n_known:
                return f"length over {column}"
            if n_equal >= _ENOUGH_EDGES and 2 * n_equal > compared.sum():
                return f"length over {column} on {n_equal:,} of {n_known:,} labelled edges"
    return None


def warn_if_computed(network: Network) -> None:
    """Say so, wherever such a network is read: its routes would otherwise be called exact."""
    if network.computed_from is not None:
        warnings.warn(
            f"{network.name}: {network.target} is just {network.computed_from}. It was computed"
            " and not measured, so no interval allows for traffic; give measured times with"
            " --labels, --observations or --journeys",
            DataWarning,
            stacklevel=3,
        )


def _are_limits(column: str, speed: Floats) -> bool:
    """A bare "speed" may be a measurement. Limits are round, in km/h or in mph, or few."""
    parts = set(all_words(column))
    if parts & (_LIMIT_WORDS | _MEASURED_WORDS):
        return not parts & _MEASURED_WORDS
    in_fives = speed[:, None] / (5, 5 * METRES["mi"] / METRES["km"])
    is_round = (np.abs(in_fives - in_fives.round()) < 0.01).any(axis=1)
    return bool(is_round.mean() > 0.5 or len(np.unique(speed)) <= min(30, len(speed) / 4))


def _n_proportional(times: Floats, free_flow: Floats) -> int:
    """How many times are one multiple of the free-flow ones, to within their own rounding."""
    step = next((10.0**-n for n in range(5) if np.allclose(times, times.round(n), rtol=0)), 0.0)
    allowed = _TOLERANCE * times + np.minimum(step / 2, _MOST_ROUNDING * times)
    ratios = _UNIT_RATIOS + ([np.median(times / free_flow)] if len(times) >= _ENOUGH_EDGES else [])
    return max(int((np.abs(times - ratio * free_flow) <= allowed).sum()) for ratio in ratios)
