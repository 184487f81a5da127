"""The forecaster's network and loss in torch. What it learns is handed back as NumPy arrays."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR

from cia_graph.arrays import Mask, Matrix
from cia_graph.models.descent import adamw, descend, reproducibly
from cia_graph.models.readings.forecast import N_OUTPUTS, TAIL, law_terms, spread_of
from cia_graph.models.readings.forecast_sampling import Examples, stakes
from cia_graph.models.readings.road_state import MOST_RESIDUAL, N_FEATURES

WIDTHS = (64, 64)
# A step in torch has a large fixed cost, so the steps are few and the batches large.
BATCH, LEARNING_RATE = 1024, 6e-3
# The rate rises over so many steps, and then falls to nothing.
RISING_STEPS = 20
# A few days hold few jams. These keep the network from learning them by heart, and blur it.
WEIGHT_DECAY, INPUT_NOISE = 0.6, 0.2
# The weights of the median and of the mean in the loss, beside each tail's 1.
MIDDLE_WEIGHT, MEAN_WEIGHT = 0.5, 0.05
# A reading pulls the mean no harder once its logarithm is this far above it.
MOST_SURPLUS = 3.0

_CPU = torch.device("cpu")


def train(
    examples: Examples,
    used: Mask,
    n_steps: int,
    rng: np.random.Generator,
    *,
    widths: tuple[int, ...] = WIDTHS,
    start: tuple[Matrix, ...] | None = None,
) -> tuple[Matrix, ...]:
    """``Forecaster.layers``, learned from the ``used`` examples, afresh or from ``start``."""
    sample = examples.features[:: 1 + len(used) // 10_000].astype(np.float32)
    middle, unit = sample.mean(axis=0), sample.std(axis=0) + 0.05
    # The network learns on standardised inputs, and a forecaster is given raw ones.
    layers = _random(widths, rng) if start is None else _taking(start, middle, unit)
    # The caller may have turned gradients off.
    with reproducibly(rng, _CPU), torch.inference_mode(False), torch.enable_grad():
        network = Perceptron(layers)
        optimiser = adamw(network, LEARNING_RATE, WEIGHT_DECAY)
        rates = falling_rates(optimiser, n_steps)
        for batch in _batches(examples, used, middle, unit, n_steps, rng):
            descend(optimiser, loss(network(torch.from_numpy(batch.features.T)), batch))
            rates.step()
    return _taking(network.layers(), -middle / unit, 1 / unit)


class Perceptron(nn.Module):
    """``outputs_of`` as a module. Its weights start as a copy of these layers."""

    def __init__(self, layers: tuple[Matrix, ...]) -> None:
        super().__init__()
        self.weights = nn.ParameterList(torch.from_numpy(layer[:, :-1].copy()) for layer in layers)
        self.biases = nn.ParameterList(torch.from_numpy(layer[:, -1:].copy()) for layer in layers)

    def forward(self, values: Tensor) -> Tensor:
        """The outputs, from features with a column for each example."""
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            values = torch.addmm(bias, weight, values.relu() if depth else values)
        return values

    def layers(self) -> tuple[Matrix, ...]:
        """The weights, as a ``Forecaster`` holds them."""
        pairs = zip(self.weights, self.biases, strict=True)
        return tuple(torch.hstack(pair).detach().numpy() for pair in pairs)


def loss(outputs: Tensor, batch: Examples) -> Tensor:
    """The weighted sum, over examples and horizons, of two losses on the cost over its profile.

    One is the pinball loss of the two tails, which is the interval score, and of the median. The
    other is half the gamma deviance of the mean, in spreads. It trains only the skew.
    """
    residual = np.nan_to_num(batch.residual)  # What was not read has no weight.
    guesses, variability, truth, weight = (
        torch.from_numpy(np.ascontiguousarray(column.T))
        for column in (batch.guesses, batch.variability, residual, batch.weight)
    )
    middle, below, above, lean = law_terms(outputs, guesses, variability, torch.exp)

    quantiles = torch.stack([middle - below, middle, middle + above])
    levels = outputs.new_tensor([TAIL, 0.5, 1 - TAIL]).view(3, 1, 1)
    shares = outputs.new_tensor([1, MIDDLE_WEIGHT, 1]).view(3, 1, 1)
    missed = _tamed_exp(truth, MOST_RESIDUAL) - _tamed_exp(quantiles, MOST_RESIDUAL)
    pinball = (shares * (levels * missed + (-missed).relu())).sum(dim=0)

    spread = spread_of(below.detach(), above.detach())
    surplus = truth - middle.detach() - lean * spread
    deviance = _tamed_exp(surplus, MOST_SURPLUS) - surplus - 1
    return (weight * (pinball + MEAN_WEIGHT / spread * deviance)).sum()


def falling_rates(optimiser: torch.optim.Optimizer, n_steps: int) -> LambdaLR:
    """A learning rate that rises briefly, and then falls evenly over the steps."""
    return LambdaLR(optimiser, lambda n: min((n + 1) / RISING_STEPS, 1 - (n + 1) / (n_steps + 1)))


def _tamed_exp(logs: Tensor, most: float) -> Tensor:
    """The exponential up to ``most`` and its tangent beyond, so that no outlier swamps a batch."""
    touching = logs.detach().clamp(max=most)
    return touching.exp() * (logs - touching + 1)


def _batches(
    examples: Examples,
    used: Mask,
    middle: Matrix,
    unit: Matrix,
    n_steps: int,
    rng: np.random.Generator,
) -> Iterator[Examples]:
    """A batch for each step, with its features standardised and blurred."""
    # Examples with much at stake are drawn more often, and count for less each time.
    stake = stakes(examples.weight.T, examples.guesses.T, examples.variability.T)
    chance = used * stake.astype(float)
    draws = rng.permutation(
        np.repeat(np.arange(len(used)), rng.multinomial(n_steps * BATCH, chance / chance.sum()))
    )
    noise = INPUT_NOISE * rng.standard_normal((8 * BATCH, N_FEATURES), dtype=np.float32)
    for rows in draws.reshape(n_steps, BATCH):
        batch, blur = examples.take(rows), noise[rng.integers(7 * BATCH) :][:BATCH]
        # Torch widens half precision many times faster than NumPy.
        features = (torch.from_numpy(batch.features).float().numpy() - middle) / unit + blur
        yield replace(batch, features=features, weight=batch.weight / (BATCH * stake[rows, None]))


def _random(widths: tuple[int, ...], rng: np.random.Generator) -> tuple[Matrix, ...]:
    """Layers to start from. The last is small, so that the first forecasts are the profile's."""
    *hidden, last = (
        rng.normal(0, (3 * n_in) ** -0.5, (n_out, n_in + 1)).astype(np.float32)
        for n_in, n_out in pairwise([N_FEATURES, *widths, N_OUTPUTS])
    )
    return *hidden, 0.1 * last


def _taking(layers: tuple[Matrix, ...], middle: Matrix, unit: Matrix) -> tuple[Matrix, ...]:
    """Layers that give for ``(x - middle) / unit`` what these give for ``x``."""
    weight, bias = layers[0][:, :-1], layers[0][:, -1]
    return np.column_stack([weight * unit, bias + weight @ middle]), *layers[1:]
