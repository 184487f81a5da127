"""Training the forecaster on past moments, each seen with only what was known then.

The network is small enough for NumPy to train in a second or two, which is less time than torch
takes to import.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from threadpoolctl import threadpool_limits

from cia_graph.arrays import Floats, Ints, Mask, Matrix
from cia_graph.io.records.records import Observations
from cia_graph.models.periods import DAY, days_of
from cia_graph.models.readings.costs import ReadingCosts
from cia_graph.models.readings.forecast import (
    N_OUTPUTS,
    TAIL,
    Forecaster,
    ResidualLaw,
    activations,
)
from cia_graph.models.readings.profiles import Profiles
from cia_graph.models.readings.road_state import (
    AHEAD,
    HOUR,
    MOST_RESIDUAL,
    N_FEATURES,
    Residuals,
    Roads,
    RoadState,
    neighbours_of,
)
from cia_graph.network.network import Network

# A feed whose readings of one edge lie further apart than this says little of the next hour.
LONGEST_STEP = 3 * HOUR
# At most so many of a block's moments are sampled, and at each about so many edges. Past the last
# figure, the examples are thinned. More of each is slower and a little better.
MOST_MOMENTS, EDGES_A_MOMENT, MOST_EXAMPLES = 300, 170, 400_000
# A feed with a longer step than this gains less from a forecast, so fewer of its moments are
# sampled. But a large one gets a moment for every so many readings, in other patches each time.
FINE_STEP, READINGS_A_MOMENT = 1500, 5000
# A block with no days before it is cut into so many folds of days, each set against the profiles
# of the others. Profiles that had seen a day would make it look easy to forecast.
N_FOLDS = 3
# A larger network is sampled in some patches of so many read edges, anew every so many moments.
N_PATCHES, PATCH_SIZE, MOMENTS_A_PATCH = 4, 200, 50
# This share of the moments is shown again through a poorer feed, with this weight. That costs a
# little on a whole feed, and buys honesty on others.
DEGRADED_SHARE, DEGRADED_WEIGHT = 0.4, 0.5
# How often such a feed lacks many sensors, has late ones, began lately, or holds wild readings.
FAULT_CHANCES = (0.7, 0.25, 0.35, 0.15)

WIDTHS = (64, 64)
BATCH, LEARNING_RATE = 512, 6e-3
# A few days hold few jams. These keep the network from learning them by heart, and blur it.
WEIGHT_DECAY, INPUT_NOISE = 0.6, 0.2
# Training takes this many steps for each moment sampled, within these bounds.
STEPS_A_MOMENT, STEPS = 2.0, (100, 2500)
# The weights of the median and of the mean in the loss, beside each tail's 1.
MIDDLE_WEIGHT, MEAN_WEIGHT = 0.5, 0.05
# Every so many moments are kept from training. On them the next reading's forecast must correlate
# with it by this much, and beyond chance; or else the newest reading must, over all moments.
HELD_OUT_EVERY, LEAST_CORRELATION, FEWEST_EXAMPLES = 12, 0.1, 500


@dataclass(frozen=True, eq=False)
class Examples:
    """Edges at past moments, one a row.

    Attributes:
        features: As in ``RoadState``, but in half precision to save memory.
        guesses: As in ``RoadState``.
        variability: The profile's, at each horizon.
        residual: What was then read at each horizon; NaN if nothing was.
        weight: How much each horizon counts: the edge's typical cost, over its chance of being
            sampled. An error on a trip is in seconds, so long edges matter most.
        moment: The number of its moment.
    """

    features: NDArray[np.floating]
    guesses: Matrix
    variability: Matrix
    residual: Matrix
    weight: Matrix
    moment: Ints

    @classmethod
    def concatenate(cls, parts: list["Examples"]) -> "Examples":
        """The rows of each part, one part after another."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def take(self, rows: Ints | Mask) -> "Examples":
        """The examples at these positions, or under this mask."""
        return Examples(*(column[rows] for column in vars(self).values()))


class ForecastExamples:
    """A bounded sample of past moments, to which blocks of days are added in order of time.

    Examples:
        >>> ForecastExamples().trained(seed=0) is None
        True
    """

    def __init__(self) -> None:
        self._parts: list[Examples] = []
        self._n_moments, self._step = 0, 0
        self._neighbours: dict[str, sparse.csr_array] = {}
        self._last_day: Observations | None = None

    def add(
        self,
        network: Network,
        costs: ReadingCosts,
        readings: Observations,
        rng: np.random.Generator,
        *,
        in_sample: bool = False,
    ) -> None:
        """Sample a block of days, given the costs that were learned before it.

        ``in_sample`` says that the costs were learned from this very block instead.
        """
        step = self._step or _step_of(readings)
        if not 0 < step <= LONGEST_STEP or not len(readings):
            return
        self._step, self._neighbours = step, self._neighbours or neighbours_of(network)
        stamps = readings.time.astype("datetime64[s]", copy=False).view(np.int64)
        moments = _moments(stamps, step, rng)
        # The day before the block is history for its first moments.
        before = self._last_day
        follows = before is not None and before.time[-1] < readings.time[0]
        blocks = [before, readings] if before is not None and follows else [readings]
        self._last_day = readings.take(slice(np.searchsorted(stamps, stamps[-1] - DAY), None))

        is_large = costs.known.sum() > N_PATCHES * PATCH_SIZE
        turns = np.arange(len(moments)) // MOMENTS_A_PATCH * is_large
        if in_sample:
            turns = turns // N_FOLDS * N_FOLDS + moments // DAY % N_FOLDS
        for turn in np.unique(turns):
            edges, inner = _patches(self._neighbours["touching"], costs.known, rng)
            own = _readings_of(edges, blocks, network.n_edges)
            usual = _without_fold(costs, own, turn % N_FOLDS) if in_sample else costs
            roads = Roads(self._neighbours, usual, edges)
            residuals = roads.residuals(np.searchsorted(edges, own.edge), own.time, own.cost)
            for now in moments[turns == turn].tolist():
                self._add_moment(roads, residuals, inner & usual.known[edges], now, rng)
        examples = Examples.concatenate(self._parts)
        if len(examples.moment) > MOST_EXAMPLES:
            examples = examples.take(rng.permutation(len(examples.moment))[:MOST_EXAMPLES])
        self._parts = [examples]

    def trained(self, seed: int) -> Forecaster | None:
        """A forecaster of all that was added; None if readings say nothing of the next ones."""
        if not self._parts or len(self._parts[0].moment) < FEWEST_EXAMPLES:
            return None
        examples, rng = self._parts[0], np.random.default_rng(seed)
        held_out = examples.moment % HELD_OUT_EVERY == HELD_OUT_EVERY // 2
        n_steps = int(np.clip(STEPS_A_MOMENT * self._n_moments, *STEPS))
        with threadpool_limits(1, "blas"):
            layers = train(examples, ~held_out, WIDTHS, n_steps, rng)
            foretells = _foretells(layers, examples.take(held_out))
        # A few held-out moments can all be calm by chance, and then they show nothing.
        foretells = foretells or _goes_with_next(examples.guesses[:, 0], examples)
        return Forecaster(layers, self._step) if foretells else None

    def _add_moment(
        self, roads: Roads, residuals: Residuals, wanted: Mask, now: int, rng: np.random.Generator
    ) -> None:
        past, usual = residuals.between(now - DAY, now), roads.usual_at(now + AHEAD)
        truth = later_residuals(residuals, now, self._step, roads.n_edges)
        feeds = [(past, 1.0)]
        if rng.random() < DEGRADED_SHARE:
            feeds.append((_degraded(past, now, roads.n_edges, rng), DEGRADED_WEIGHT))
        for feed, weight in feeds:
            state, counted = roads.state(feed, now, self._step), np.where(wanted, weight, 0.0)
            self._parts.append(_sampled(state, usual, truth, counted, self._n_moments, rng))
        self._n_moments += 1


def _moments(stamps: Ints, step: int, rng: np.random.Generator) -> Ints:
    """Some of the stamps. Busy moments are the likelier, as they are to be asked about."""
    drawn = stamps[rng.integers(len(stamps), size=20 * MOST_MOMENTS)]
    distinct = drawn[np.sort(np.unique(drawn // step, return_index=True)[1])]
    n = max(round(min(FINE_STEP / step, 1) * len(distinct)), len(stamps) // READINGS_A_MOMENT, 1)
    return np.resize(distinct, min(n, MOST_MOMENTS))


def _sampled(
    state: RoadState,
    usual: Matrix,
    truth: Matrix,
    wanted: Floats,
    moment: int,
    rng: np.random.Generator,
) -> Examples:
    """Some edges at one moment. Those that are long, unsteady or jammed are the likelier."""
    typical, variability = np.exp(usual[:2])
    weight = np.isfinite(truth) * typical * wanted * (state.informed > 0)
    stake = _stakes(weight, state.guesses, variability)
    chance = np.minimum(EDGES_A_MOMENT * wanted.max() * stake / (stake.sum() + 1e-30), 1)
    rows = np.flatnonzero(rng.random(len(chance)) < chance)
    return Examples(
        state.features.T[rows].astype(np.float16),
        state.guesses.T[rows],
        variability.T[rows],
        truth.T[rows],
        (weight.T[rows] / chance[rows, None]).astype(np.float32),
        np.full(len(rows), moment),
    )


def later_residuals(residuals: Residuals, now: int, step: int, n_edges: int) -> Matrix:
    """For each horizon and edge, the reading that stands for that time, and was not yet known."""
    found = np.full((len(AHEAD), n_edges), np.nan, dtype=np.float32)
    for row, horizon in zip(found, AHEAD.tolist(), strict=True):
        start = max(now, now + horizon - step + 1)
        read = residuals.between(start, start + step)
        row[read.edge] = read.value
    return found


def train(
    examples: Examples, used: Mask, widths: tuple[int, ...], n_steps: int, rng: np.random.Generator
) -> tuple[Matrix, ...]:
    """The layers, by Adam with weight decay on the examples that are ``used``."""
    sample = examples.features[:: 1 + len(used) // 10_000].astype(np.float32)
    middle, unit = sample.mean(axis=0), sample.std(axis=0) + 0.05
    # Examples with much at stake are drawn more often, and count for less each time.
    stake = _stakes(examples.weight.T, examples.guesses.T, examples.variability.T)
    chance = used * stake.astype(float)
    draws = rng.permutation(
        np.repeat(np.arange(len(used)), rng.multinomial(n_steps * BATCH, chance / chance.sum()))
    )
    layers = tuple(
        rng.normal(0, (3 * n_in) ** -0.5, (n_out, n_in + 1)).astype(np.float32)
        for n_in, n_out in pairwise([N_FEATURES, *widths, N_OUTPUTS])
    )
    layers[-1][:] *= 0.1
    noise = INPUT_NOISE * rng.standard_normal((8 * BATCH, N_FEATURES), dtype=np.float32)
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    for step, rows in enumerate(draws.reshape(n_steps, BATCH), start=1):
        batch, blur = examples.take(rows), noise[rng.integers(7 * BATCH) :][:BATCH]
        features = (batch.features.astype(np.float32) - middle) / unit + blur
        batch = replace(batch, features=features, weight=batch.weight / (BATCH * stake[rows, None]))
        rate = LEARNING_RATE * min(step / 20, 1 - step / (n_steps + 1))
        slopes = gradients(layers, batch)
        for layer, slope, mean, square in zip(layers, slopes, means, squares, strict=True):
            mean += 0.1 * (slope - mean)
            square += max(0.01, 1 / step) * (slope**2 - square)
            layer -= rate * (mean / (np.sqrt(square) + 1e-8) + WEIGHT_DECAY * layer)
    # The first layer takes over the scaling of its inputs.
    layers[0][:, :-1] /= unit
    layers[0][:, -1] -= layers[0][:, :-1] @ middle
    return layers


def gradients(layers: tuple[Matrix, ...], batch: Examples) -> list[Matrix]:
    """The slope of the loss in each layer's weights, by back-propagation."""
    *inputs, outputs = activations(layers, batch.features.T)
    slope, found = output_gradients(outputs, batch), []
    for layer, values in zip(layers[::-1], inputs[::-1], strict=True):
        found.append(np.column_stack([slope @ values.T, slope.sum(axis=1)]))
        if layer is not layers[0]:
            slope = (layer[:, :-1].T @ slope) * (values > 0)
    return found[::-1]


def output_gradients(outputs: Matrix, batch: Examples) -> Matrix:
    """The slope of the loss in each output.

    The loss is the pinball loss of the cost's two tails, which is the interval score, and of its
    median; and the gamma deviance of its mean, which moves only the skew.
    """
    guesses, variability, truth, weight = (
        np.ascontiguousarray(column.T)
        for column in (batch.guesses, batch.variability, batch.residual, batch.weight)
    )
    law = ResidualLaw.of(outputs, guesses, variability)

    def pinball(quantile: Matrix, level: float) -> Matrix:
        side = (truth < quantile) - np.float32(level)
        return np.asarray(weight * side * np.exp(np.minimum(quantile, float(MOST_RESIDUAL))))

    lower, upper = pinball(law.middle - law.below, TAIL), pinball(law.middle + law.above, 1 - TAIL)
    middle = lower + upper + MIDDLE_WEIGHT * pinball(law.middle, 0.5)
    surplus = np.fmin(truth - law.middle - law.skew, 3, where=weight > 0, out=np.zeros_like(truth))
    skew = -MEAN_WEIGHT * weight * np.expm1(surplus)
    own = [middle * law.unit(guesses, variability), -lower * law.below, upper * law.above, skew]
    return np.concatenate([*own, *(middle * guesses[:, None])])


def _stakes(weight: Matrix, guesses: Matrix, variability: Matrix) -> Matrix:
    """A rough size of each example's loss, before anything is learned."""
    size = variability.mean(axis=0) + 2 * np.abs(guesses).mean(axis=0)
    return np.asarray(weight.max(axis=0) * size)


def _foretells(layers: tuple[Matrix, ...], held_out: Examples) -> bool:
    """Whether the forecast of the next reading's residual goes with what was read."""
    if not len(held_out.moment):
        return False
    outputs, variability = activations(layers, held_out.features.T)[-1], held_out.variability.T
    law = ResidualLaw.of(outputs, held_out.guesses.T, variability)
    return _goes_with_next(law.middle[0], held_out)


def _goes_with_next(forecast: Matrix, examples: Examples) -> bool:
    pair = np.arcsinh([forecast, examples.residual[:, 0]] / examples.variability[:, 0])
    pair = pair[:, np.isfinite(pair[1])]
    if pair.shape[1] < 10 or pair.std(axis=1).min() < 1e-4:
        return False
    return bool(np.corrcoef(pair)[0, 1] > max(LEAST_CORRELATION, 3 / np.sqrt(pair.shape[1])))


def _step_of(readings: Observations) -> int:
    """The usual seconds between one reading of an edge and its next; 0 if none has two."""
    some = readings.take(slice(2_000_000))
    order = np.argsort(some.edge, kind="stable")
    gaps = np.diff(some.time[order]).astype("timedelta64[s]").astype(np.int64)
    gaps = gaps[(np.diff(some.edge[order]) == 0) & (gaps > 0)]
    return int(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 0


def _patches(
    touching: sparse.csr_array, known: Mask, rng: np.random.Generator
) -> tuple[Ints, Mask]:
    """The edges to sample, and which of them lie well inside a patch. A small network is whole."""
    if known.sum() <= N_PATCHES * PATCH_SIZE:
        return np.arange(len(known)), np.ones(len(known), dtype=bool)
    taken, inner = np.zeros((2, len(known)), dtype=bool)
    for seed in rng.permutation(np.flatnonzero(known))[:PATCH_SIZE]:
        outward = breadth_first_order(touching, seed, return_predecessors=False)
        n_read = np.cumsum(known[outward])
        taken[outward[n_read <= PATCH_SIZE]] = inner[outward[n_read <= PATCH_SIZE // 2]] = True
        if (taken & known).sum() > (N_PATCHES - 0.5) * PATCH_SIZE:
            break
    return np.flatnonzero(taken), inner[taken]


def _readings_of(edges: Ints, blocks: list[Observations], n_edges: int) -> Observations:
    """The readings of some edges, one block after another."""
    taken = np.zeros(n_edges, dtype=bool)
    taken[edges] = True
    own = [block.take(np.flatnonzero(taken[block.edge])) for block in blocks]
    edge, time, cost = zip(*((part.edge, part.time, part.cost) for part in own), strict=True)
    return Observations(np.concatenate(edge), np.concatenate(time), np.concatenate(cost))


def _without_fold(costs: ReadingCosts, readings: Observations, fold: int) -> ReadingCosts:
    """Costs like these, learned from the days of the other folds if there are any."""
    others = readings.take(days_of(readings.time) % N_FOLDS != fold)
    if not len(others):
        return costs
    empty = Profiles.empty(costs.periods, costs.profiles.smoothing)
    return ReadingCosts(empty.adding(others), costs.priors)


def _degraded(past: Residuals, now: int, n_edges: int, rng: np.random.Generator) -> Residuals:
    """The feed, made as poor as a user's may be."""
    is_thinned, is_delayed, is_short, is_spoiled = rng.random(4) < FAULT_CHANCES
    if is_short:
        past = past.between(now - int(HOUR * 2 ** rng.uniform(-2, 3)), now)
    if is_thinned:
        share = rng.uniform(0.3, 0.9) if rng.random() < 0.6 else 10 ** rng.uniform(-2, -0.5)
        past = past.take((rng.random(n_edges) < share)[past.edge])
    if is_delayed:
        delay = (rng.random(n_edges) < rng.random()) * rng.exponential(2 * HOUR, n_edges)
        past = past.take(past.second < now - delay[past.edge])
    if is_spoiled and len(past.value):
        value, newest = past.value.copy(), np.arange(len(past.value))[-n_edges:]
        wild = newest[rng.random(len(newest)) < 0.01]
        value[wild] = rng.choice([-1, 1], len(wild)) * rng.uniform(1, MOST_RESIDUAL, len(wild))
        past = Residuals(past.edge, past.second, value)
    return past
