"""Transductive training of a torch module: hide some labels, show the rest, predict the hidden."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from cia_graph.arrays import Floats, Mask
from cia_graph.errors import InputError
from cia_graph.models.features.edges import Matrix
from cia_graph.models.gaps.measurements import random_parts
from cia_graph.models.gnn.layers import EdgeGnn, RelationalMean
from cia_graph.models.gnn.optimiser import ClippedAdamW
from cia_graph.models.gnn.patches import Patch, patches
from cia_graph.models.gnn.runtime import checked_device, reproducibly
from cia_graph.models.gnn.trend import Trend
from cia_graph.models.learning.task import Task

STEPS = 150
MOST_STEPS = 1500
CHECK_EVERY = 15
PATIENCE = 5
LEARNING_RATE = 0.01
AVERAGING = 0.05
HIDDEN_SHARE = 0.2
PATCH_EDGES = 3200
MOST_VALIDATION_PATCHES = 8


@dataclass(frozen=True)
class Regime:
    """How hard to train.

    Attributes:
        effort: The share of ``STEPS`` to take.
        weight_decay: The penalty on the weights.
        ridge: The penalty on the trend.
        trust: The power that the learned scales, which are noisy, are raised to.
    """

    effort: float = 1.0
    weight_decay: float = 1.5
    ridge: float = 20.0
    trust: float = 1.0


# Beside kriging, a short and free run does best. Alone, the GNN needs more restraint.
IN_BLEND = Regime(effort=0.6)
ALONE = Regime(effort=1.3, weight_decay=4.0, ridge=600.0, trust=0.7)


@dataclass(frozen=True, eq=False)
class Batch:
    """One patch of the task, with its relations as tensors."""

    patch: Patch
    task: Task
    edge_index: Tensor
    edge_type: Tensor

    @classmethod
    def of(cls, whole: Task, patch: Patch, device: torch.device) -> "Batch":
        """Cut a patch out of the task."""
        task = whole.restrict(patch.edges)
        links = [matrix.tocoo() for matrix in task.features.graph.relations.values()]
        index = np.hstack([[link.col, link.row] for link in links]).astype(np.int64)
        kind = np.repeat(np.arange(len(links)), [link.nnz for link in links])
        return cls(
            patch, task, torch.from_numpy(index).to(device), torch.from_numpy(kind).to(device)
        )

    @cached_property
    def neighbours(self) -> RelationalMean:
        """The relations as the built-in GNN takes them."""
        return RelationalMean(self.edge_index, self.edge_type, len(self.patch.edges))

    def own(self, edges: Mask) -> Mask:
        """A mask over the whole network, cut down to this patch's own edges."""
        inside: Mask = edges[self.patch.edges]
        inside[self.patch.n_own :] = False
        return inside


class TorchLearner:
    """The built-in GNN, or a user's module, trained with early stopping."""

    def __init__(
        self,
        module: nn.Module | None,
        task: Task,
        rng: np.random.Generator,
        device: str,
        regime: Regime,
    ) -> None:
        self._device, self._regime = checked_device(device), regime
        self._trend = Trend.of(task, regime.ridge)
        task = self._trend.removed_from(task)
        self._patches = patches(task.features.graph, PATCH_EDGES)
        validation = random_parts(task.group, task.known, 6, rng) == 0
        training = task.known & ~validation
        with reproducibly(rng, self._device):
            checks = self._batches(task, validation, MOST_VALIDATION_PATCHES, rng)
            inputs = self._inputs(checks[0].task, checks[0].task.known)
            self._module = EdgeGnn(inputs.shape[1]) if module is None else copy.deepcopy(module)
            # Lazy layers take their sizes from a first call.
            self._outputs(self._module.to(self._device), checks[0], inputs, checks[0].task.known)
            self._train(task, training, validation, checks, rng)
            error, scale, _ = self._validate(self._module, checks, validation)
        scale = scale**regime.trust
        # The scales were learned on training errors, which are too small.
        self._inflation = 1.25 * float(np.mean(np.abs(error / scale))) + 1e-6
        self.errors: Floats = error / (scale * self._inflation)

    def predict(self, task: Task) -> tuple[Floats, Floats]:
        """The centre and scale of each unknown edge, one patch at a time."""
        centre, scale = np.zeros(len(task.values)), np.ones(len(task.values))
        task = self._trend.removed_from(task)
        # Summaries reach further than a patch's halo, so they come from the whole network.
        summaries = task.inputs(task.known)
        with reproducibly(np.random.default_rng(0), self._device), torch.no_grad():
            for patch in self._patches:
                batch = Batch.of(task, patch, self._device)
                asked = batch.own(~task.known)
                inputs = self._inputs(batch.task, batch.task.known, summaries[patch.edges])
                outputs = self._outputs(self._module.eval(), batch, inputs, asked)
                edges = patch.edges[asked]
                centre[edges], scale[edges] = (part.cpu().numpy() for part in outputs)
        unit = self._trend.unit
        return (
            self._trend.values + unit * centre,
            unit * self._inflation * scale**self._regime.trust,
        )

    def _train(
        self,
        task: Task,
        training: Mask,
        validation: Mask,
        checks: list[Batch],
        rng: np.random.Generator,
    ) -> None:
        steps = min(round(self._regime.effort * STEPS * len(self._patches) ** 0.5), MOST_STEPS)
        batches = self._batches(task, training, steps // 8, rng)
        live = self._module.train()
        # A running average of the weights is steadier than the weights themselves.
        average = AveragedModel(live, multi_avg_fn=_moving_average).eval()
        optimiser = ClippedAdamW(live, LEARNING_RATE, self._regime.weight_decay)
        best, best_step, every = np.inf, 0, CHECK_EVERY * steps // STEPS
        for step in range(1, steps + 1):
            batch = batches[step % len(batches)]
            optimiser.step(self._loss(live, batch, batch.own(training), rng))
            average.update_parameters(live)
            if step % every == 0:
                error, _, weight = self._validate(average.module, checks, validation)
                missed = float(np.average(np.abs(error) ** 1.5, weights=weight))
                if missed < best:
                    best, best_step, self._module = missed, step, copy.deepcopy(average.module)
                elif step - best_step >= PATIENCE * every:
                    break
        if not np.isfinite(best):
            raise InputError("the torch module gave predictions that are not finite")

    def _loss(
        self, module: nn.Module, batch: Batch, trainable: Mask, rng: np.random.Generator
    ) -> Tensor:
        task = batch.task
        hidden = random_parts(task.group, trainable, round(1 / HIDDEN_SHARE), rng) == 0
        inputs = self._inputs(task, task.known & ~hidden)
        centre, scale = self._outputs(module, batch, inputs, hidden)
        error = self._tensor(task.values[hidden]) - centre
        # Squared error keeps the centre unbiased; the scale is fitted without pulling on it.
        centre_loss = error**2 / (scale.detach() + 0.1)
        scale_loss = scale.log() + 1.25 * error.detach().abs() / scale
        return (self._tensor(task.weight[hidden]) * (centre_loss + 0.3 * scale_loss)).mean()

    @torch.no_grad()
    def _validate(
        self, module: nn.Module, checks: list[Batch], validation: Mask
    ) -> tuple[Floats, Floats, Floats]:
        """The error, scale and weight of the validation edges."""
        found = []
        for batch in checks:
            task, hidden = batch.task, batch.own(validation)
            inputs = self._inputs(task, task.known & ~hidden)
            outputs = self._outputs(module, batch, inputs, hidden)
            centre, scale = (part.cpu().numpy() for part in outputs)
            found.append(np.array([task.values[hidden] - centre, scale, task.weight[hidden]]))
        error, scale, weight = np.hstack(found)
        return error, scale, weight

    def _batches(self, task: Task, edges: Mask, most: int, rng: np.random.Generator) -> list[Batch]:
        """A sample of the patches that hold some of these edges."""
        useful = [patch for patch in self._patches if edges[patch.edges[: patch.n_own]].any()]
        return [
            Batch.of(task, useful[i], self._device) for i in rng.permutation(len(useful))[:most]
        ]

    def _inputs(self, task: Task, shown: Mask, summaries: Matrix | None = None) -> Tensor:
        summaries = task.inputs(shown) if summaries is None else summaries
        label = np.where(shown, np.clip(task.values, -6, 6), 0)
        return self._tensor(np.column_stack([summaries, label.astype(np.float32), shown]))

    def _tensor(self, values: Floats | Matrix) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=self._device)

    @staticmethod
    def _outputs(
        module: nn.Module, batch: Batch, inputs: Tensor, asked: Mask
    ) -> tuple[Tensor, Tensor]:
        n, rows = len(inputs), torch.as_tensor(np.flatnonzero(asked), device=inputs.device)
        if isinstance(module, EdgeGnn):
            output = module(inputs, batch.neighbours, rows)
        else:
            output = module(inputs, batch.edge_index, batch.edge_type)
            if tuple(output.shape) not in {(n,), (n, 1), (n, 2)}:
                raise InputError(
                    f"the torch module must return one or two columns for its {n} edges,"
                    f" not shape {tuple(output.shape)}"
                )
            output = output.reshape(n, -1)[rows]
        log_scale = output[:, 1] if output.shape[1] == 2 else torch.zeros_like(output[:, 0])
        return output[:, 0], log_scale.clamp(max=3).exp() + 0.01


def _moving_average(
    averages: Sequence[Tensor], weights: Sequence[Tensor], count: Tensor | int
) -> None:
    """The plain mean of the weights at first, and then an exponential one."""
    get_ema_multi_avg_fn(1 - max(AVERAGING, 1 / (int(count) + 1)))(averages, weights, count)
