"""A task as tensors, one patch at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn

from cia_graph.arrays import Floats, Mask
from cia_graph.errors import InputError
from cia_graph.models.features.edges import Matrix
from cia_graph.models.gnn.layers import EdgeGnn, RelationalMean, relation_tensors
from cia_graph.models.gnn.patches import Patch
from cia_graph.models.learning.task import Task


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
        return cls(patch, task, *relation_tensors(task.features.graph, device))

    @cached_property
    def neighbours(self) -> RelationalMean:
        """The relations as the built-in GNN takes them."""
        return RelationalMean(self.edge_index, self.edge_type, len(self.patch.edges))

    def own(self, edges: Mask) -> Mask:
        """A mask over the whole network, cut down to this patch's own edges."""
        inside: Mask = edges[self.patch.edges]
        inside[self.patch.n_own :] = False
        return inside

    def example(self, asked: Mask, summaries: Matrix | None = None) -> "Example":
        """The patch with the ``asked`` edges' labels hidden."""
        task, shown = self.task, self.task.known & ~asked
        summaries = task.inputs(shown) if summaries is None else summaries
        label = np.where(shown, np.clip(task.values, -6, 6), 0).astype(np.float32)
        return Example(
            self,
            self._tensor(np.column_stack([summaries, label, shown])),
            torch.as_tensor(np.flatnonzero(asked), device=self.edge_index.device),
            self._tensor(task.values[asked]),
            self._tensor(task.weight[asked]),
        )

    def _tensor(self, values: Floats | Matrix) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=self.edge_index.device)


@dataclass(frozen=True, eq=False)
class Example:
    """The inputs of a patch's edges, and the rows to predict with their values and weights."""

    batch: Batch
    inputs: Tensor
    rows: Tensor
    values: Tensor
    weight: Tensor

    def outputs(self, module: nn.Module) -> tuple[Tensor, Tensor]:
        """The centre and scale that a module gives the rows."""
        batch, n = self.batch, len(self.inputs)
        if isinstance(module, EdgeGnn):
            output = module(self.inputs, batch.neighbours, self.rows)
        else:
            output = module(self.inputs, batch.edge_index, batch.edge_type)
            if tuple(output.shape) not in {(n,), (n, 1), (n, 2)}:
                raise InputError(
                    f"the torch module must return one or two columns for its {n} edges,"
                    f" not shape {tuple(output.shape)}"
                )
            output = output.reshape(n, -1)[self.rows]
        log_scale = output[:, 1] if output.shape[1] == 2 else torch.zeros_like(output[:, 0])
        return output[:, 0], log_scale.clamp(max=3).exp() + 0.01
