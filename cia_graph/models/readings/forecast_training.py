"""When the forecaster is trained, for how long, and whether it is worth keeping."""

import numpy as np
from threadpoolctl import threadpool_limits

from cia_graph.arrays import Matrix
from cia_graph.models.readings.forecast import Forecaster, ResidualLaw, outputs_of
from cia_graph.models.readings.forecast_sampling import Examples, MomentSample

# Training takes this many steps for each moment sampled, within these bounds.
STEPS_A_MOMENT, STEPS = 1.3, (100, 1600)
# Going on from earlier weights, it takes this share of them.
WARM_SHARE = 0.4
# Every so many moments are kept from training. On them the next reading's forecast must correlate
# with it by this much, and beyond chance; or else the newest reading must, over all moments.
HELD_OUT_EVERY, LEAST_CORRELATION, FEWEST_EXAMPLES = 12, 0.1, 500


class ForecastExamples(MomentSample):
    """A growing sample of past moments, and the weights that were last learned from it.

    Examples:
        >>> ForecastExamples().trained(seed=0) is None
        True
    """

    def __init__(self) -> None:
        super().__init__()
        self._layers: tuple[Matrix, ...] | None = None

    def trained(self, seed: int) -> Forecaster | None:
        """A forecaster of all that was added; None if readings say nothing of the next ones.

        Each call goes on from the weights of the one before, whose forecaster stays as it was.
        """
        examples = self.examples
        if examples is None or len(examples.moment) < FEWEST_EXAMPLES:
            return None
        from cia_graph.models.readings.perceptron import train  # Torch takes seconds to import.

        held_out = examples.moment % HELD_OUT_EVERY == HELD_OUT_EVERY // 2
        share = 1.0 if self._layers is None else WARM_SHARE
        n_steps = int(max(share * min(STEPS_A_MOMENT * self.n_moments, STEPS[1]), STEPS[0]))
        rng = np.random.default_rng([seed, self.n_moments])
        with threadpool_limits(1, "blas"):
            self._layers = layers = train(examples, ~held_out, n_steps, rng, start=self._layers)
            foretells = _foretells(layers, examples.take(held_out))
        # A few held-out moments can all be calm by chance, and then they show nothing.
        foretells = foretells or _goes_with_next(examples.guesses[:, 0], examples)
        return Forecaster(layers, self.step) if foretells else None


def _foretells(layers: tuple[Matrix, ...], held_out: Examples) -> bool:
    """Whether the forecast of the next residual correlates with the one that was read."""
    if not len(held_out.moment):
        return False
    outputs, variability = outputs_of(layers, held_out.features.T), held_out.variability.T
    law = ResidualLaw.of(outputs, held_out.guesses.T, variability)
    return _goes_with_next(law.middle[0], held_out)


def _goes_with_next(forecast: Matrix, examples: Examples) -> bool:
    pair = np.arcsinh([forecast, examples.residual[:, 0]] / examples.variability[:, 0])
    pair = pair[:, np.isfinite(pair[1])]
    if pair.shape[1] < 10 or pair.std(axis=1).min() < 1e-4:
        return False
    return bool(np.corrcoef(pair)[0, 1] > max(LEAST_CORRELATION, 3 / np.sqrt(pair.shape[1])))
