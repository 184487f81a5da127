"""Forecasting how far each edge will depart from its profile in the next hours.

``road_state`` passes the latest readings along the graph. A small neural network then turns each
edge's state into the middle and the two tails of its residual, at every horizon at once.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from cia_graph.arrays import Floats, Matrix
from cia_graph.io.archive import Parts
from cia_graph.io.records.records import Observations
from cia_graph.models.periods import DAY
from cia_graph.models.readings.costs import ReadingCosts
from cia_graph.models.readings.road_state import (
    AHEAD,
    HORIZONS,
    HOUR,
    N_FEATURES,
    N_GUESSES,
    Roads,
    RoadState,
    neighbours_of,
)
from cia_graph.network.network import Network

__all__ = ["HORIZONS", "Forecast", "Forecaster"]

# The share of the residuals that is meant to lie in each tail, and a normal error's reach to it.
TAIL = 0.05
REACH = NormalDist().inv_cdf(1 - TAIL)
# For each horizon the last layer gives a shift, two tails, a skew, and a weight for each guess.
N_OUTPUTS = (4 + N_GUESSES) * len(AHEAD)
# No forecast moves a cost by more than this factor, either way.
MOST_FACTOR = 20.0
# A jump that no earlier reading bears out leaves a spread of this share of it, fading over so long.
SUSPECT_SHARE, SUSPICION_LASTS = 0.25, HOUR
# At least this share of a jam is expected to remain, and it fades as a suspicion does.
JAM_SHARE = 0.5

# An array when forecasting, and a tensor in training.
Array = TypeVar("Array", bound=Any)


@dataclass(frozen=True, eq=False)
class Forecast:
    """Factors on the baseline costs, with a row for each of ``HORIZONS`` and a column an edge.

    Attributes:
        centre: On the expected cost.
        typical: On the typical cost.
        variation: On the scale of the cost's variation.
        age: For each edge, the seconds since the stamp of its own or a near neighbour's newest
            reading; infinite if there is none.
    """

    centre: Floats
    typical: Floats
    variation: Floats
    age: Floats


@dataclass(frozen=True, eq=False)
class ResidualLaw:
    """The distribution of residuals to come, with a row for each horizon.

    Attributes:
        middle: Its median.
        below: How far below that the lower tail begins.
        above: How far above it the upper tail begins.
        skew: How far above it the logarithm of the mean cost lies.
    """

    middle: Matrix
    below: Matrix
    above: Matrix
    skew: Matrix

    @classmethod
    def of(cls, outputs: Matrix, guesses: Matrix, variability: Matrix) -> Self:
        """Read a last layer's outputs."""
        middle, below, above, lean = law_terms(outputs, guesses, variability, np.exp)
        return cls(middle, below, above, lean * spread_of(below, above))


def law_terms(
    outputs: Array, guesses: Array, variability: Array, exp: Callable[[Array], Array]
) -> tuple[Array, Array, Array, Array]:
    """A ``ResidualLaw``'s fields, with the skew in spreads. ``exp`` is NumPy's or torch's."""
    shift, below, above, lean, *weights = outputs.reshape(-1, *variability.shape)
    # A rough size of the error, before anything is learned. Outputs are multiples of it.
    unit = (variability**2 + (0.3 * guesses[0]) ** 2) ** 0.5
    middle = shift * unit + sum(w * g for w, g in zip(weights, guesses, strict=True))
    below, above = (REACH * unit * exp(side.clip(-4, 4)) for side in (below, above))
    return middle, below, above, lean


def spread_of(below: Array, above: Array) -> Array:
    """The standard deviation of a normal error whose tails begin about as far out."""
    spread: Array = (below * above) ** 0.5 / REACH
    return spread


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A trained forecaster. ``ForecastExamples`` makes one.

    Attributes:
        layers: Each layer's weights, with a row for each output and the bias as the last column.
        step: The seconds for which a reading of the feed stands.
    """

    layers: tuple[Matrix, ...]
    step: int
    _kept: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def predict(
        self, network: Network, costs: ReadingCosts, recent: Observations, now: np.datetime64
    ) -> Forecast:
        """Forecast factors on the baseline costs, given readings in order of time.

        Only those stamped from a day before ``now`` up to ``now`` are used. Every factor is 1 at
        the last horizon, where no reading bears on an edge, and once the feed is six hours old.
        """
        first, last = (now - np.timedelta64(DAY, "s"), now)
        recent = recent.take(
            slice(recent.time.searchsorted(first), recent.time.searchsorted(last, "right"))
        )
        if not len(recent):
            ones = np.ones((3, len(HORIZONS), network.n_edges))
            return Forecast(ones[0], ones[1], ones[2], np.full(network.n_edges, np.inf))
        roads, second = self._roads(network, costs), int(now.astype("datetime64[s]").astype(int))
        past = roads.residuals(recent.edge, recent.time, recent.cost)
        # A late feed is forecast from where it ends, and so much further ahead.
        start = min(second, int(past.second[-1]) + self.step)
        state = roads.state(past, start, self.step)
        _, log_variability, skew = roads.baseline_at(start + AHEAD)
        variability = np.exp(log_variability)
        outputs = outputs_of(self.layers, state.features)
        law = ResidualLaw.of(outputs, state.guesses, variability)
        later = [
            np.interp(HORIZONS + second - start, HORIZONS, row) for row in np.eye(len(HORIZONS))
        ]
        logs = np.transpose(later[:-1]) @ log_factors(law, state, variability, skew)
        centre, typical, variation = np.exp(logs)
        return Forecast(centre, typical, variation, second - state.newest)

    def pack(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What goes in a saved model's manifest, and the arrays."""
        about = {"step": self.step, "widths": [len(layer) for layer in self.layers[:-1]]}
        return about, {f"forecaster/{n}": layer for n, layer in enumerate(self.layers)}

    @classmethod
    def unpack(cls, about: dict[str, Any], parts: Parts) -> Self:
        """The forecaster that ``pack`` described."""
        widths, step = [N_FEATURES, *map(int, about["widths"]), N_OUTPUTS], int(about["step"])
        layers = tuple(
            parts.take(f"forecaster/{n}", "f", widths[n + 1] * (width + 1))
            .reshape(-1, width + 1)
            .astype(np.float32)
            for n, width in enumerate(widths[:-1])
        )
        if not 0 < step <= DAY or not all(np.isfinite(layer).all() for layer in layers):
            raise ValueError("its forecaster is out of range")
        return cls(layers, step)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.layers, self.step)

    def _roads(self, network: Network, costs: ReadingCosts) -> Roads:
        """The ``Roads`` for a network and its costs, cached from the last call if they match."""
        last_network, neighbours, last_costs, roads = self._kept.get("last", [None] * 4)
        if network is not last_network:
            neighbours, last_costs = neighbours_of(network), None
        found: Roads = roads if costs is last_costs else Roads(neighbours, costs)
        self._kept["last"] = network, neighbours, costs, found
        return found


def outputs_of(layers: tuple[Matrix, ...], features: NDArray[np.floating]) -> Matrix:
    """The last layer's outputs, with a column for each example."""
    values: Matrix = features.astype(layers[0].dtype, copy=False)
    for layer in layers:
        values = layer[:, :-1] @ values
        values += layer[:, -1:]
        if layer is not layers[-1]:
            np.maximum(values, 0, out=values)
    return values


def log_factors(law: ResidualLaw, state: RoadState, variability: Matrix, skew: Matrix) -> Floats:
    """The logarithms of the factors on centre, typical cost and variation."""
    most, fading = np.log(MOST_FACTOR), np.exp(-AHEAD / SUSPICION_LASTS)[:, None]
    middle, jam = law.middle.clip(-most, most), state.jam * fading
    # A network that was trained on calm weeks would take its first jam for noise.
    middle = np.maximum(middle, np.minimum(middle, 0) + JAM_SHARE * jam)
    # The reading may be false, or the start of a jam. The spread must cover both.
    without_it = middle.clip(np.minimum(state.previous, 0), np.maximum(state.previous, 0))
    least_spread = np.maximum(
        SUSPECT_SHARE * state.jump * fading,
        np.minimum(state.jump_nearby, np.abs(middle - without_it)) / REACH,
    )
    least_spread = np.maximum(least_spread, (jam - np.maximum(middle, 0)) / REACH)
    spread = np.maximum(spread_of(law.below, law.above), least_spread)
    centre = (middle + law.skew.clip(-1, 1) - skew).clip(-most, most)
    return np.asarray(state.informed * [centre, middle, middle + np.log(spread / variability)])
