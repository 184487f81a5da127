"""Sampling past moments for the forecaster, each seen with only what was known then."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from cia_graph.arrays import Floats, Ints, Mask, Matrix
from cia_graph.io.records.records import Observations
from cia_graph.models.periods import DAY, days_of
from cia_graph.models.readings.costs import ReadingCosts
from cia_graph.models.readings.profiles import Profiles
from cia_graph.models.readings.road_state import (
    AHEAD,
    HOUR,
    MOST_RESIDUAL,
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


class MomentSample:
    """A bounded sample of past moments, to which blocks of days are added in order of time.

    Attributes:
        examples: The sample; None until a block is fit to be sampled.
        n_moments: How many moments it was drawn from.
        step: The seconds for which a reading of the feed stands.
    """

    def __init__(self) -> None:
        self.examples: Examples | None = None
        self.n_moments, self.step = 0, 0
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
        step = self.step or _step_of(readings)
        if not 0 < step <= LONGEST_STEP or not len(readings):
            return
        self.step, self._neighbours = step, self._neighbours or neighbours_of(network)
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
        parts = [] if self.examples is None else [self.examples]
        for turn in np.unique(turns):
            edges, inner = _patches(self._neighbours["touching"], costs.known, rng)
            of_patch = _readings_of(edges, blocks, network.n_edges)
            baseline = _without_fold(costs, of_patch, turn % N_FOLDS) if in_sample else costs
            roads = Roads(self._neighbours, baseline, edges)
            residuals = roads.residuals(
                np.searchsorted(edges, of_patch.edge), of_patch.time, of_patch.cost
            )
            for now in moments[turns == turn].tolist():
                parts += self._moment(roads, residuals, inner & baseline.known[edges], now, rng)
                self.n_moments += 1
        examples = Examples.concatenate(parts)
        if len(examples.moment) > MOST_EXAMPLES:
            examples = examples.take(rng.permutation(len(examples.moment))[:MOST_EXAMPLES])
        self.examples = examples

    def _moment(
        self, roads: Roads, residuals: Residuals, wanted: Mask, now: int, rng: np.random.Generator
    ) -> Iterator[Examples]:
        past, baseline = residuals.between(now - DAY, now), roads.baseline_at(now + AHEAD)
        truth = later_residuals(residuals, now, self.step, roads.n_edges)
        feeds = [(past, 1.0)]
        if rng.random() < DEGRADED_SHARE:
            feeds.append((_degraded(past, now, roads.n_edges, rng), DEGRADED_WEIGHT))
        for feed, weight in feeds:
            state, counted = roads.state(feed, now, self.step), np.where(wanted, weight, 0.0)
            yield _sampled(state, baseline, truth, counted, self.n_moments, rng)


def _moments(stamps: Ints, step: int, rng: np.random.Generator) -> Ints:
    """Some of the stamps. Busy moments are the likelier, as they are to be asked about."""
    drawn = stamps[rng.integers(len(stamps), size=20 * MOST_MOMENTS)]
    distinct = drawn[np.sort(np.unique(drawn // step, return_index=True)[1])]
    n = max(round(min(FINE_STEP / step, 1) * len(distinct)), len(stamps) // READINGS_A_MOMENT, 1)
    return np.resize(distinct, min(n, MOST_MOMENTS))


def _sampled(
    state: RoadState,
    baseline: Matrix,
    truth: Matrix,
    wanted: Floats,
    moment: int,
    rng: np.random.Generator,
) -> Examples:
    """Some edges at one moment. Those that are long, unsteady or jammed are the likelier."""
    typical, variability = np.exp(baseline[:2])
    weight = np.isfinite(truth) * typical * wanted * (state.informed > 0)
    stake = stakes(weight, state.guesses, variability)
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


def stakes(weight: Matrix, guesses: Matrix, variability: Matrix) -> Matrix:
    """A rough size of each example's loss, before anything is learned."""
    size = variability.mean(axis=0) + 2 * np.abs(guesses).mean(axis=0)
    return np.asarray(weight.max(axis=0) * size)


def _step_of(readings: Observations) -> int:
    """The typical seconds between one reading of an edge and its next; 0 if none has two."""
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
    on_edges = [block.take(np.flatnonzero(taken[block.edge])) for block in blocks]
    edge, time, cost = zip(*((part.edge, part.time, part.cost) for part in on_edges), strict=True)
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
