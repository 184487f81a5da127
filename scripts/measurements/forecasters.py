"""Compare a linear model, boosted trees and two graph networks as the live forecaster.

Every model learns from the same moments of the first 70% of the days. Trips on fixed routes are
then driven through the readings of the later days. Each model's 90% intervals are calibrated on
those same trips, so their interval scores compare the forecasts alone.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits
from torch import Tensor, nn
from torch_geometric.nn import GraphConv

from cia_graph import read_network
from cia_graph.arrays import Floats, Ints, Matrix
from cia_graph.conformal.error_scale import ErrorScale
from cia_graph.io.records.observations import read_observations
from cia_graph.io.records.records import Observations
from cia_graph.models.descent import adamw
from cia_graph.models.periods import DAY, days_of
from cia_graph.models.readings import perceptron as training
from cia_graph.models.readings.costs import EdgePriors, ReadingCosts
from cia_graph.models.readings.forecast import (
    N_OUTPUTS,
    REACH,
    TAIL,
    ResidualLaw,
    log_factors,
    outputs_of,
)
from cia_graph.models.readings.forecast_sampling import Examples, later_residuals
from cia_graph.models.readings.forecast_training import STEPS
from cia_graph.models.readings.profiles import Profiles
from cia_graph.models.readings.road_state import (
    AHEAD,
    HORIZONS,
    HOUR,
    N_FEATURES,
    Roads,
    RoadState,
    neighbours_of,
)
from cia_graph.network.routing.router import Router
from scripts.manual.reporting import DOCS, write_table
from scripts.measurements.later_trips import public_folder

DATA = {"Taiwan": "taiwan", "Aarhus": "aarhus-quarters"}
# The shares of the days at which a block of them ends. The last block is judged.
CUTS = [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 1.0]
MOMENTS_A_BLOCK, JUDGED_MOMENTS, TRIPS_A_MOMENT = 200, 600, 30
# The recurrent network reads so many of each edge's last steps.
N_STEPS = 8


@dataclass(frozen=True)
class Moment:
    """What was known at one moment, and what was read after it. Columns are edges."""

    now: int
    state: RoadState
    last_steps: Matrix
    typical: Matrix
    variability: Matrix
    skew: Matrix
    truth: Matrix


Model = Callable[[Moment], ResidualLaw]


class Region:
    """A network's readings, cut into moments to learn from and moments to judge."""

    def __init__(self, folder: Path, rng: np.random.Generator) -> None:
        self.network = network = read_network(folder)
        readings = read_observations(folder / "observations.csv.gz", network)
        seconds, days = readings.time.astype(np.int64), days_of(readings.time)
        self.first, self.step = seconds[0], int(np.diff(np.unique(seconds)).min())
        table = np.full(((seconds[-1] - self.first + DAY) // self.step, network.n_edges), np.nan)
        table[(seconds - self.first) // self.step, readings.edge] = readings.cost
        self.driven = pd.DataFrame(table).bfill(limit=max(HOUR // self.step, 1)).to_numpy()
        self.neighbours, self.medians = neighbours_of(network), np.nanmedian(table, axis=0)

        ends = np.searchsorted(days, days[0] + np.multiply(CUTS, days[-1] + 1 - days[0]) // 1)
        profiles = Profiles.suited_to(readings.take(slice(ends[-2])))
        ones, blocks = np.ones(network.n_edges), []
        for learned, (start, end) in zip([0, *ends], pairwise(ends), strict=False):
            profiles = profiles.adding(readings.take(slice(learned, start)))
            self.costs = ReadingCosts(profiles, EdgePriors(self.medians, 0 * ones, ones, ones / 10))
            n = JUDGED_MOMENTS if end == ends[-1] else MOMENTS_A_BLOCK
            blocks.append(self._moments(readings, rng.choice(seconds[start:end], n)))
        self.learned, self.judged = [m for block in blocks[:-1] for m in block], blocks[-1]
        self.trips = self._trips(rng)

    def _moments(self, readings: Observations, moments: Ints) -> list[Moment]:
        roads, step, found = Roads(self.neighbours, self.costs), self.step, []
        residuals = roads.residuals(readings.edge, readings.time, readings.cost)
        for now in moments.tolist():
            state = roads.state(residuals.between(now - DAY, now), now, step)
            last = residuals.between(now - N_STEPS * step, now)
            steps = np.zeros((roads.n_edges, N_STEPS, 2), dtype=np.float32)
            cells = last.edge, (last.second - now) // step
            steps[*cells, 0], steps[*cells, 1] = np.arcsinh(8 * last.value), 1
            typical, variability, skew = roads.baseline_at(now + AHEAD)
            truth = later_residuals(residuals, now, step, roads.n_edges)
            found.append(
                Moment(now, state, steps, np.exp(typical), np.exp(variability), skew, truth)
            )
        return found

    def _trips(self, rng: np.random.Generator) -> Ints:
        """Routes between random nodes, each a row of edges that is padded with -1."""
        n = JUDGED_MOMENTS * TRIPS_A_MOMENT
        sources, targets = rng.integers(self.network.n_nodes, size=(2, n))
        paths = Router(self.network, self.medians).shortest_paths(sources, targets)
        paths = paths.take(rng.choice(np.flatnonzero(paths.lengths > 0), n))
        trips = np.full((n, paths.lengths.max()), -1)
        trips[np.arange(trips.shape[1]) < paths.lengths[:, None]] = paths.edges
        return trips

    def score(self, factors: Floats, wait: int) -> float:
        """The interval score over the mean time, from log factors by moment, field and horizon."""
        periods, moment = self.costs.periods, np.arange(len(self.trips)) // TRIPS_A_MOMENT
        each = map(self.costs.at, range(len(periods)))
        table = np.array([[costs.centre, costs.typical, costs.variation] for costs in each])
        factors = np.pad(factors, [(0, 0), (0, 0), (0, 1), (0, 0)])
        now = np.array([moment.now for moment in self.judged])[moment]
        sums, truth = np.zeros((len(now), 4)), np.zeros(len(now))
        for edges in self.trips.T:
            on = np.flatnonzero(edges >= 0)
            edge, ahead = edges[on], wait + sums[on, 0]
            place = np.interp(ahead - self.step / 2, HORIZONS, np.arange(len(HORIZONS)))
            below = np.minimum(place.astype(int), len(AHEAD) - 1)
            early, late = (factors[moment[on], :, row, edge] for row in (below, below + 1))
            baseline = table[periods.of((now[on] + ahead.astype(int)).astype("M8[s]")), :, edge]
            costs = baseline * np.exp(early + (place - below)[:, None] * (late - early))
            sums[on] += np.column_stack([costs, costs[:, 2] ** 2])
            row = (now[on] + wait + np.nan_to_num(truth[on]) - self.first) // self.step
            truth[on] += self.driven[row.astype(int), edge]
        return interval_score(sums[np.isfinite(truth)], truth[np.isfinite(truth)])


def interval_score(sums: Floats, truth: Floats) -> float:
    centre, typical, variation, squares = sums.T
    spread, errors = np.sqrt(0.8 * squares + 0.2 * variation**2) / typical, np.log(truth / typical)
    features = np.column_stack([np.log(typical), np.log(spread), np.log(centre / typical) / spread])
    scale = ErrorScale.fitted(errors, spread, features, typical / typical.mean(), len(truth))
    scores = np.quantile(scale.scores(errors, spread, features), [0.05, 0.95])
    lower, upper = (typical * np.exp(scale.errors(score, spread, features)) for score in scores)
    outside = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return float((upper - lower + 20 * outside).mean() / truth.mean())


def examples_of(moments: list[Moment]) -> Examples:
    def rows(part: Callable[[Moment], Matrix]) -> Matrix:
        return np.concatenate([part(moment).T for moment in moments])

    features, truth = rows(lambda m: m.state.features), rows(lambda m: m.truth)
    guesses, variability = rows(lambda m: m.state.guesses), rows(lambda m: m.variability)
    weight = rows(lambda m: m.typical) * np.isfinite(truth)
    return Examples(features, guesses, variability, truth, weight, np.zeros(len(truth), int))


def perceptron(
    region: Region, rng: np.random.Generator, widths: tuple[int, ...] = training.WIDTHS
) -> Model:
    examples = examples_of(region.learned)
    layers = training.train(examples, examples.weight.max(axis=1) > 0, STEPS[1], rng, widths=widths)
    return lambda m: ResidualLaw.of(
        outputs_of(layers, m.state.features), m.state.guesses, m.variability
    )


def linear(region: Region, rng: np.random.Generator) -> Model:
    """The perceptron with no hidden layer: the guesses' weights are linear in the inputs."""
    return perceptron(region, rng, ())


def trees(region: Region, rng: np.random.Generator) -> Model:
    """Three quantiles and a mean, with the horizon as one more input."""
    examples = examples_of(region.learned)
    chance = examples.weight.ravel().astype(float)
    row, horizon = np.divmod(rng.choice(len(chance), 400_000, p=chance / chance.sum()), len(AHEAD))
    inputs = np.column_stack([examples.features[row], horizon, examples.variability[row, horizon]])
    truth = examples.residual[row, horizon]

    def boosted(target: Matrix, **loss: object) -> HistGradientBoostingRegressor:
        model = HistGradientBoostingRegressor(
            learning_rate=0.15, min_samples_leaf=100, early_stopping=False, random_state=0, **loss
        )
        return model.fit(inputs, target)

    models = [boosted(truth, loss="quantile", quantile=level) for level in (TAIL, 0.5, 1 - TAIL)]
    models.append(boosted(np.exp(truth), loss="gamma"))

    def predict(moment: Moment) -> ResidualLaw:
        shape = moment.variability.shape
        features = np.tile(moment.state.features.T, (len(AHEAD), 1))
        inputs = np.column_stack(
            [features, np.indices(shape)[0].ravel(), moment.variability.ravel()]
        )
        lower, middle, upper, mean = (model.predict(inputs).reshape(shape) for model in models)
        below, above = np.maximum([middle - lower, upper - middle], 1e-3)
        return ResidualLaw(middle, below, above, np.log(mean) - middle)

    return predict


class SpatioTemporal(nn.Module):
    """A GRU over each edge's last steps, beside its state; then messages from either side."""

    def __init__(self, region: Region, width: int = 64) -> None:
        super().__init__()
        self.recurrent = nn.GRU(2, 16, batch_first=True)
        self.first = nn.Linear(N_FEATURES + 16, width)
        self.rounds = nn.ModuleList(GraphConv(width, width) for _ in range(4))
        self.last = nn.Linear(width, N_OUTPUTS)
        nn.init.zeros_(self.last.weight)
        nn.init.zeros_(self.last.bias)
        sample = examples_of(region.learned[::20]).features
        self.middle, self.unit = sample.mean(axis=0), sample.std(axis=0) + 0.05
        self.links = [region.neighbours[way].tocoo() for way in ("after", "before")]

    def forward(self, moments: list[Moment]) -> Tensor:
        """The outputs that ``ResidualLaw.of`` reads, with the moments' edges side by side."""
        features = (np.concatenate([m.state.features.T for m in moments]) - self.middle) / self.unit
        inputs = torch.from_numpy(features)
        inputs += self.training * training.INPUT_NOISE * torch.randn_like(inputs)
        steps = torch.from_numpy(np.concatenate([m.last_steps for m in moments]))
        hidden = self.first(torch.cat([inputs, self.recurrent(steps)[1][0]], 1))
        hidden = hidden.relu().view(len(moments), -1, hidden.shape[1])
        for layer, links in zip(self.rounds, self.links * 2, strict=True):
            pairs = torch.from_numpy(np.array([links.col, links.row], dtype=np.int64))
            hidden = hidden + layer(hidden, pairs, torch.from_numpy(links.data).float()).relu() / 2
        outputs: Tensor = self.last(hidden.flatten(0, 1)).T
        return outputs


def recurrent_gnn(region: Region, rng: np.random.Generator, n_steps: int = 1500) -> Model:
    """Trained on the perceptron's loss, four whole moments at a time."""
    torch.manual_seed(int(rng.integers(2**31)))
    model = SpatioTemporal(region)
    optimiser = adamw(model, 4e-3, training.WEIGHT_DECAY)
    rates = training.falling_rates(optimiser, n_steps)
    for _ in range(n_steps):
        moments = [region.learned[n] for n in rng.integers(len(region.learned), size=4)]
        batch = examples_of(moments)
        loss = training.loss(model(moments), batch) / float(batch.weight.sum() + 1)
        optimiser.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        nn.utils.clip_grad_norm_(model.parameters(), 0.03)
        optimiser.step()
        rates.step()
    model.eval().requires_grad_(False)
    return lambda m: ResidualLaw.of(model([m]).numpy(), m.state.guesses, m.variability)


def profile(region: Region, rng: np.random.Generator) -> Model:
    return lambda m: ResidualLaw(0 * m.skew, REACH * m.variability, REACH * m.variability, m.skew)


MODELS: dict[str, Callable[[Region, np.random.Generator], Model]] = {
    "Profile alone": profile,
    "Linear": linear,
    "Boosted trees": trees,
    "GRU and GraphConv": recurrent_gnn,
    "Perceptron": perceptron,
}


def judge(region: Region, name: str, seed: int) -> tuple[list[str], list[str]]:
    """A model's scores now and in an hour; and the time that it takes to train and to forecast."""
    fit, start = MODELS[name], time.process_time()
    model = fit(region, np.random.default_rng(seed))
    trained = time.process_time()
    laws = zip(map(model, region.judged), region.judged, strict=True)
    factors = np.array([log_factors(law, m.state, m.variability, m.skew) for law, m in laws])
    each = 1000 * (time.process_time() - trained) / len(factors)
    scores = [f"{region.score(factors * (fit is not profile), wait):.3f}" for wait in (0, HOUR)]
    return scores, ["", ""] if fit is profile else [f"{trained - start:.0f}", f"{each:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()
    torch.set_num_threads(1)
    found = []
    for data in DATA.values():
        region = Region(public_folder(data), np.random.default_rng(options.seed))
        found.append([judge(region, name, options.seed) for name in MODELS])
    rows = [
        [name, *(score for scores, _ in judged for score in scores), *judged[0][1]]
        for name, *judged in zip(MODELS, *found, strict=True)
    ]
    scores = [title for name in DATA for title in (f"{name}, now", "In an hour")]
    write_table(
        "forecasters",
        ["Model", *scores, "Training, s", "A forecast, ms"],
        rows,
        f"CPU times are for {next(iter(DATA))}, on one core, without making the inputs.",
        options.docs,
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
