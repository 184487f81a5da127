"""Transductive training of a torch module: hide some labels, show the rest, predict the hidden."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.swa_utils import AveragedModel

from cia_graph.arrays import Floats, Mask, Matrix
from cia_graph.conformal.predictions import LEVELS
from cia_graph.errors import InputError
from cia_graph.memory import trim_memory
from cia_graph.models.descent import adamw, checked_device, descend, reproducibly
from cia_graph.models.features.line_graph import Patch, patches
from cia_graph.models.gaps.measurements import random_parts
from cia_graph.models.gnn.layers import EdgeGnn, Neighbours
from cia_graph.models.gnn.users_module import UsersModule
from cia_graph.models.learning.task import Task


@dataclass(frozen=True, eq=False)
class Batch:
    """One patch of the task, with its relations as tensors."""

    patch: Patch
    task: Task
    neighbours: Neighbours

    @classmethod
    def of(cls, whole: Task, trend: "Trend", patch: Patch, device: torch.device) -> "Batch":
        """One patch of the trend's residuals, with the trend as one more feature."""
        task = whole.restrict(patch.edges)
        inputs = np.column_stack(
            [task.features.values, trend.values[patch.edges].astype(np.float32)]
        )
        task = replace(task, features=replace(task.features, values=inputs))
        return cls(patch, task, Neighbours.of(task.features.graph, device))

    def in_core(self, edges: Mask) -> Mask:
        """A mask over the whole network, cut down to this patch's core edges."""
        inside: Mask = edges[self.patch.edges]
        inside[self.patch.n_core :] = False
        return inside

    def example(self, asked: Mask, summaries: Matrix | None = None) -> "Example":
        """The patch with the ``asked`` edges' labels hidden."""
        task, shown = self.task, self.task.known & ~asked
        summaries = task.summaries(shown) if summaries is None else summaries
        label = np.where(shown, np.clip(task.values, -6, 6), 0).astype(np.float32)
        return Example(
            self,
            self._tensor(np.column_stack([task.features.values, summaries, label, shown])),
            torch.as_tensor(np.flatnonzero(asked), device=self._device),
            self._tensor(task.values[asked]),
            self._tensor(task.weight[asked]),
        )

    @property
    def _device(self) -> torch.device:
        return self.neighbours.pairs.device

    def _tensor(self, values: Floats | Matrix) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=self._device)


@dataclass(frozen=True, eq=False)
class Example:
    """The inputs of a patch's edges, and the rows to predict with their values and weights."""

    batch: Batch
    inputs: Tensor
    rows: Tensor
    values: Tensor
    weight: Tensor

    def columns(self, module: nn.Module) -> Tensor:
        """What a module gives the rows."""
        output: Tensor = module(self.inputs, self.batch.neighbours, self.rows)
        return output

    def outputs(self, module: nn.Module) -> tuple[Tensor, Tensor]:
        """The same, as a centre and a scale."""
        output = self.columns(module)
        if isinstance(module, UsersModule) and module.levels:
            return module.centre_and_scale(output)
        log_scale = output[:, 1] if output.shape[1] == 2 else torch.zeros_like(output[:, 0])
        return output[:, 0], log_scale.clamp(max=3).exp() + 0.01


@dataclass(frozen=True, eq=False)
class Trend:
    """A ridge regression of each edge's value, and the typical size of its residuals.

    A neighbour's label says more once it is known to be high or low for a road of its kind.
    """

    values: Floats
    unit: float

    @classmethod
    def of(cls, task: Task, ridge: float | None) -> "Trend":
        """Fit the trend to the known edges. With no ``ridge`` it is off, and is their mean."""
        inputs, known = task.features.values, task.known
        if ridge is None:
            values = np.full(len(known), np.average(task.values[known], weights=task.weight[known]))
        else:
            weighted = inputs[known].T * task.weight[known]
            gram = weighted @ inputs[known] + ridge * np.eye(inputs.shape[1])
            values = inputs @ np.linalg.solve(gram, weighted @ task.values[known])
        return cls(values, float(np.nanstd(task.values - values)) + 1e-6)

    def removed_from(self, task: Task) -> Task:
        """The task of predicting the trend's residuals."""
        values, totals = (task.values - self.values) / self.unit, task.totals
        if totals is not None:
            offset = totals.offset + totals.unit * self.values
            totals = replace(totals, offset=offset, unit=totals.unit * self.unit)
        return replace(task, values=values, totals=totals, floor=None)


# A patch gets about this many steps, and a network of many patches at most the second figure. More
# fit the labels more closely, and take longer.
STEPS = 150
MOST_STEPS = 1500
# Training stops after so many checks with no gain. Sooner saves time, and may stop on noise.
PATIENCE = 5
# A step takes one patch. A larger one has fewer edges on its border, and makes each step slower.
PATCH_EDGES = 3200
# More patches judge the stopping point better, and each check takes longer.
MOST_VALIDATION_PATCHES = 8
_NOT_FINITE = "the torch module gave predictions that are not finite"


@dataclass(frozen=True)
class Schedule:
    """The numbers of steps and other settings of the training.

    Attributes:
        effort: The share of ``STEPS`` to take.
        learning_rate: The size of a step.
        weight_decay: The penalty on the weights.
        ridge: The penalty on the trend.
        scale_power: The power that the learned scales, which are noisy, are raised to.
        parts: A step hides one label in so many.
        reuse: How many steps each draw of hidden labels serves. Its inputs take long to make.
        averaging: The newest weights' share in their running average.
        validation_parts: One label in so many is kept to validate on.
        checks: How many times to validate.
    """

    effort: float = 1.0
    learning_rate: float = 0.01
    weight_decay: float = 1.5
    ridge: float = 20.0
    scale_power: float = 1.0
    parts: int = 5
    reuse: int = 1
    averaging: float = 0.05
    validation_parts: int = 6
    checks: int = 10


# Beside kriging, a short and free run does best. Alone, the GNN needs more restraint.
IN_BLEND = Schedule(
    effort=0.27,
    learning_rate=0.02,
    weight_decay=0.7,
    parts=4,
    reuse=2,
    averaging=0.12,
    validation_parts=9,
    checks=3,
)
ALONE = Schedule(effort=1.3, weight_decay=4.0, ridge=600.0, scale_power=0.7)


class TorchLearner:
    """A user's module, or the built-in GNN with the named convolution, stopped early."""

    def __init__(
        self,
        module: nn.Module | str,
        task: Task,
        rng: np.random.Generator,
        device: str,
        schedule: Schedule,
        trend: bool = True,
    ) -> None:
        self._device, self._schedule = checked_device(device), schedule
        self._trend = Trend.of(task, schedule.ridge if trend else None)
        task = self._trend.removed_from(task)
        self._patches = patches(task.features.graph, PATCH_EDGES)
        validation = random_parts(task.group, task.known, schedule.validation_parts, rng) == 0
        with reproducibly(rng, self._device):
            batches = self._batches(task, validation, MOST_VALIDATION_PATCHES, rng)
            checks = [batch.example(batch.in_core(validation)) for batch in batches]
            n_inputs = checks[0].inputs.shape[1]
            self._module = (
                EdgeGnn(n_inputs, convolution=module)
                if isinstance(module, str)
                else UsersModule(module)
            )
            # Lazy layers take their sizes from a first call.
            if checks[0].columns(self._module.to(self._device)).requires_grad:
                self._train(task, task.known & ~validation, checks, rng)
            self._module.eval()
            error, scale, _ = _validate(self._module, checks)
        trim_memory()  # The patches' memory would not serve the large arrays that come next.
        scale = scale**schedule.scale_power
        # The scales were learned on training errors, which are too small.
        self._inflation = 1.25 * float(np.mean(np.abs(error / scale))) + 1e-6
        self.errors: Floats = error / (scale * self._inflation)

    def predict(self, task: Task) -> tuple[Floats, Floats]:
        """The centre and scale of each unknown edge, one patch at a time."""
        outputs = self._unknown(task, lambda batch: torch.stack(batch.outputs(self._module), 1), 2)
        (centre, scale), unit = outputs.T, self._trend.unit
        scale = np.where(task.known, 1.0, scale) ** self._schedule.scale_power
        return self._trend.values + unit * centre, unit * self._inflation * scale

    def quantiles(self, task: Task) -> Floats | None:
        """Each unknown edge's quantiles at ``LEVELS``, if the module has heads for some."""
        if not isinstance(module := self._module, UsersModule) or not module.levels:
            return None
        found = self._unknown(
            task, lambda batch: module.quantiles(batch.columns(module), LEVELS), len(LEVELS)
        )
        return np.asarray(self._trend.values[:, None] + self._trend.unit * found)

    def _unknown(self, task: Task, ask: Callable[[Example], Tensor], width: int) -> Floats:
        """A row for each edge, which is 0 unless it is unknown."""
        found, task = np.zeros((len(task.values), width)), self._trend.removed_from(task)
        # Summaries reach further than a patch's halo, so they come from the whole network.
        summaries = task.summaries(task.known)
        with reproducibly(np.random.default_rng(0), self._device), torch.no_grad():
            for patch in self._patches:
                batch = Batch.of(task, self._trend, patch, self._device)
                asked = batch.in_core(~task.known)
                example = batch.example(asked, summaries[patch.edges])
                found[patch.edges[asked]] = ask(example).cpu().numpy()
        if not np.isfinite(found).all():
            raise InputError(_NOT_FINITE)
        return found

    def _train(
        self, task: Task, training: Mask, checks: list[Example], rng: np.random.Generator
    ) -> None:
        schedule, live = self._schedule, self._module.train()
        steps = min(round(schedule.effort * STEPS * len(self._patches) ** 0.5), MOST_STEPS)
        examples = self._examples(self._batches(task, training, steps // 8, rng), training, rng)
        if schedule.reuse > 1:
            examples = cycle(islice(examples, steps // schedule.reuse))
        # A running average of the weights is steadier than the weights themselves.
        average = AveragedModel(live, multi_avg_fn=partial(_follow, schedule.averaging)).eval()
        optimiser = adamw(live, schedule.learning_rate, schedule.weight_decay)
        best, best_step, every = np.inf, 0, steps // schedule.checks
        for step, example in enumerate(islice(examples, steps), start=1):
            descend(optimiser, _loss(live, example))
            average.update_parameters(live)
            if (steps - step) % every == 0 and step >= every:
                if (missed := _validation_loss(average.module, checks)) < best:
                    best, best_step = missed, step
                    kept = {
                        name: value.clone() for name, value in average.module.state_dict().items()
                    }
                elif step - best_step >= PATIENCE * every:
                    break
        if not np.isfinite(best):
            raise InputError(_NOT_FINITE)
        live.eval().load_state_dict(kept)

    def _examples(
        self, batches: list[Batch], training: Mask, rng: np.random.Generator
    ) -> Iterator[Example]:
        """The patches in turn, with each training label hidden once in every round."""
        while True:
            dealt = [
                random_parts(batch.task.group, batch.in_core(training), self._schedule.parts, rng)
                for batch in batches
            ]
            for hidden in range(self._schedule.parts):
                for batch, part in zip(batches, dealt, strict=True):
                    if (part == hidden).any():
                        yield batch.example(part == hidden)

    def _batches(self, task: Task, edges: Mask, most: int, rng: np.random.Generator) -> list[Batch]:
        """A sample of the patches that hold some of these edges."""
        useful = [patch for patch in self._patches if edges[patch.edges[: patch.n_core]].any()]
        return [
            Batch.of(task, self._trend, useful[i], self._device)
            for i in rng.permutation(len(useful))[:most]
        ]


def _loss(module: nn.Module, example: Example) -> Tensor:
    if isinstance(module, UsersModule) and module.levels:
        losses = module.pinball_loss(example.columns(module), example.values)
        return (example.weight * losses).mean()
    centre, scale = example.outputs(module)
    error = example.values - centre
    # Squared error keeps the centre unbiased; the scale is fitted without pulling on it.
    centre_loss = error**2 / (scale.detach() + 0.1)
    scale_loss = scale.log() + 1.25 * error.detach().abs() / scale
    return (example.weight * (centre_loss + 0.3 * scale_loss)).mean()


@torch.no_grad()
def _validate(module: nn.Module, checks: list[Example]) -> Floats:
    """Rows of the error, scale and weight of the validation edges."""
    found = []
    for example in checks:
        centre, scale = example.outputs(module)
        found.append(torch.stack([example.values - centre, scale, example.weight]))
    return torch.hstack(found).cpu().numpy().astype(float)


@torch.no_grad()
def _validation_loss(module: nn.Module, checks: list[Example]) -> float:
    """What training stops by: the error of the centre, or the loss of any quantile heads."""
    if isinstance(module, UsersModule) and module.levels:
        return sum(float(_loss(module, example)) * len(example.rows) for example in checks)
    error, _, weight = _validate(module, checks)
    return float(np.average(np.abs(error) ** 1.5, weights=weight))


def _follow(
    least_share: float, averages: Sequence[Tensor], weights: Sequence[Tensor], count: Tensor | int
) -> None:
    """Average the weights: a plain mean at first, and then an exponential moving one."""
    share = max(least_share, 1 / (int(count) + 1))
    for average, weight in zip(averages, weights, strict=True):
        average.lerp_(weight, share)
