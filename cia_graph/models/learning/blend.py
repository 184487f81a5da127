"""Learners joined into one model: blended, brought back to the user's units, and conserved."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from cia_graph.arrays import Floats, Mask
from cia_graph.conformal.predictions import LEVELS, Predictions
from cia_graph.models.features.edges import EdgeFeatures
from cia_graph.models.flows.conservation import Beliefs, balance_slack, conserved
from cia_graph.models.flows.volumes import Flow, NodeTotals
from cia_graph.models.gaps.measurements import measurements
from cia_graph.models.learning.task import Ratio, Task, Trainer
from cia_graph.network.network import NON_NEGATIVE_KINDS, Network

# Normal scores mixed in with the errors seen, which are too few to show their own tails.
NORMAL_SAMPLE = ndtri(np.linspace(0, 1, 102)[1:-1])


class LearnedModel:
    """A weighted mean of some learners, trained on a network's labels.

    How well flow balances is settled once, on the labels of ``tested``. Were it tested afresh for
    each prediction, the errors that calibrate could be of another kind than the user's.
    """

    def __init__(
        self,
        network: Network,
        features: EdgeFeatures,
        trainers: Sequence[tuple[float, Trainer]],
        *,
        conserve: bool,
        tested: Network,
    ) -> None:
        self._target = (Flow.of(network) if conserve else None) or Ratio.of(network)
        values = self._target.values(network)
        self._mean = float(np.nanmean(values))
        self._unit = float(np.nanstd(values)) + 1e-9 * (abs(self._mean) or 1)
        # Weighted by the reference, errors in the ratio add up to zero in the user's units.
        weight = self._target.reference if isinstance(self._target, Ratio) else np.ones(len(values))
        values = (values - self._mean) / self._unit
        totals = None
        # Where conservation follows, learners that knew the totals would count them twice.
        if network.kind in ("volume", "log-volume") and not conserve:
            offset = np.full(len(values), self._mean)
            totals = NodeTotals(offset, self._unit, logarithmic=network.kind == "log-volume")
        bounded = isinstance(self._target, Ratio) and network.kind in NON_NEGATIVE_KINDS
        floor = -self._mean / self._unit if bounded else None
        weight = weight / weight.mean()
        self._task = Task(features, values, weight, measurements(network), totals, floor)
        self._shares = np.array([share for share, _ in trainers])
        self._learners = [train(self._task) for _, train in trainers]
        self._tested: Network | None = None
        self._slack = None
        if isinstance(self._target, Flow):
            lacks_volume = self._lacks_volume(tested)
            self._tested = tested.hide(lacks_volume) if lacks_volume.any() else tested
            # Kept, since the tested network is usually predicted too.
            self._tested_blend = self._blend(self._tested)
            beliefs = Beliefs(self._target, ~self._tested.known, *self._tested_blend)
            self._slack = balance_slack(self._tested, beliefs)

    def predict(self, network: Network) -> Predictions:
        """Predictions for the unknown edges, in order. The network may have gained labels."""
        if (lacks_volume := self._lacks_volume(network)).any():
            # A cost without its volume says nothing of the flow, so it is passed over.
            fewer = network.hide(lacks_volume)
            found, asked = self.predict(fewer), ~lacks_volume[~fewer.known]
            return Predictions(found.centre[asked], found.scale[asked], found.quantiles[asked])
        centre, scale = self._tested_blend if network is self._tested else self._blend(network)
        if isinstance(self._target, Flow):
            beliefs = Beliefs(self._target, ~network.known, centre, scale)
            return conserved(network, beliefs, self._slack)
        reference = self._target.reference[~network.known]
        centre, scale = centre * reference, scale * reference
        return Predictions(centre, scale, centre[:, None] + scale[:, None] * self._error_shape())

    def _blend(self, network: Network) -> tuple[Floats, Floats]:
        """The centre and scale of each unknown edge, on the working scale."""
        task = replace(self._task, values=(self._target.values(network) - self._mean) / self._unit)
        outputs = np.array([learner.predict(task) for learner in self._learners])
        centres, scales = outputs[:, 0, ~network.known], outputs[:, 1, ~network.known]
        mean = self._shares @ centres
        # Where the learners disagree, at least one is wrong.
        variance = (self._shares @ scales) ** 2 + self._shares @ (centres - mean) ** 2
        return self._mean + self._unit * mean, self._unit * np.sqrt(variance)

    def _lacks_volume(self, network: Network) -> Mask:
        return np.asarray(network.known & np.isnan(self._target.values(network)))

    def _error_shape(self) -> Floats:
        errors = np.concatenate([NORMAL_SAMPLE, *(learner.errors for learner in self._learners)])
        return np.quantile(errors, LEVELS)
