"""A user's torch module: how it is called, and what its columns mean.

An ``edge_attr`` holds each pair's relation as a one-hot row, and an ``edge_weight`` is all ones.
"""

import copy
import inspect
from statistics import NormalDist
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch_geometric.data import Data

from cia_graph.arrays import Floats
from cia_graph.errors import InputError
from cia_graph.models.features.line_graph import RELATIONS
from cia_graph.models.gnn.layers import Neighbours

# Three columns are these quantiles, unless the module names others.
DEFAULT_QUANTILES = (0.05, 0.5, 0.95)
# Their weights in Pearson and Tukey's estimate of a mean. Medians would not add up to a sum's.
_WEIGHTS_IN_MEAN = (0.185, 0.63, 0.185)
# In torch-geometric's own layers and models, these optional arguments follow the graph.
_NOT_RELATIONS = ("edge_weight", "edge_attr", "size", "batch", "x_0")


class UsersModule(nn.Module):
    """A copy of a user's module, which is called as ``EdgeGnn`` is.

    Attributes:
        levels: The quantile that each column is; empty for a centre and perhaps a log scale.
    """

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module, self._name = copy.deepcopy(module), type(module).__name__
        self._wanted = _wanted_arguments(module)
        self.levels = _declared_levels(module)

    def forward(self, x: Tensor, neighbours: Neighbours, rows: Tensor | slice) -> Tensor:
        """The columns for ``rows``, from the inputs of all edges."""
        n, channels = x.shape
        try:
            output = self.module(*self._arguments(x, neighbours))
        except (RuntimeError, TypeError, ValueError, IndexError, AssertionError) as error:
            raise InputError(
                f"{self._name} failed on x with {channels} channels: {error}. Its first layer needs"
                f" in_channels={channels}, or -1; model_inputs(network) gives the data to try it on"
            ) from error
        allowed = (len(self.levels),) if self.levels else (1, 2, len(DEFAULT_QUANTILES))
        shape = tuple(output.shape) if isinstance(output, Tensor) else None
        if shape not in [(n, width) for width in allowed] + [(n,)] * (not self.levels):
            needed = "1 (a centre), 2 (and a log scale) or 3 (quantiles at 5%, 50% and 95%)"
            raise InputError(
                f"{self._name} gave {f'shape {shape}' if shape else f'a {type(output).__name__}'}"
                f" for {n} edges, but needs a row for each, with out_channels of"
                f" {f'{len(self.levels)}, one for each quantile' if self.levels else needed}"
            )
        columns: Tensor = output.reshape(n, -1)[rows]
        if not self.levels and columns.shape[1] == len(DEFAULT_QUANTILES):
            self.levels = DEFAULT_QUANTILES
        return columns

    def quantiles(self, columns: Tensor, levels: tuple[float, ...]) -> Tensor:
        """Any quantiles from the heads, put in order: linear in the normal score, and beyond."""
        predicted, wanted = (
            np.array([*map(NormalDist().inv_cdf, of)]) for of in (self.levels, levels)
        )
        right = np.clip(np.searchsorted(predicted, wanted), 1, len(predicted) - 1)
        share = columns.new_tensor(
            (wanted - predicted[right - 1]) / (predicted[right] - predicted[right - 1])
        )
        ordered = columns.sort(dim=1).values
        return torch.lerp(ordered[:, right - 1], ordered[:, right], share)

    def centre_and_scale(self, columns: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the standard deviation that the quantile heads imply."""
        quantiles = self.quantiles(columns, DEFAULT_QUANTILES)
        span = 2 * NormalDist().inv_cdf(DEFAULT_QUANTILES[-1])
        return quantiles @ quantiles.new_tensor(_WEIGHTS_IN_MEAN), (
            quantiles[:, -1] - quantiles[:, 0]
        ) / span + 0.01

    def pinball_loss(self, columns: Tensor, values: Tensor) -> Tensor:
        """Each row's loss, which is least when the heads are its quantiles."""
        miss = values[:, None] - columns
        return (miss * (columns.new_tensor(self.levels) - 1.0 * (miss < 0))).sum(dim=1)

    def _arguments(self, x: Tensor, graph: Neighbours) -> list[Any]:
        match self._wanted:
            case "x":
                return [x]
            case "data":
                return [Data(x=x, edge_index=graph.edge_index, edge_type=graph.edge_type)]
            case "edge_index":
                return [x, graph.untyped]
            case "edge_weight":
                return [x, graph.untyped, x.new_ones(graph.untyped.shape[1])]
            case "edge_attr":
                relations = nn.functional.one_hot(graph.edge_type, len(RELATIONS)).to(x.dtype)
                return [x, graph.edge_index, relations]
        return [x, graph.edge_index, graph.edge_type]


def _wanted_arguments(module: nn.Module) -> str:
    """The last argument that a module's ``forward`` is to be given."""
    every = inspect.signature(module.forward).parameters.values()
    if any(parameter.kind is parameter.VAR_POSITIONAL for parameter in every):
        return "edge_type"
    taken = [
        parameter
        for parameter in every
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    ]
    if (
        not taken
        or (needed := sum(parameter.default is parameter.empty for parameter in taken)) > 3
    ):
        raise InputError(
            f"{type(module).__name__}.forward must take x, edge_index and perhaps edge_type,"
            f" but takes {', '.join(parameter.name for parameter in taken) or 'nothing'}"
        )
    if len(taken) == 1 or (needed == 1 and taken[1].name in _NOT_RELATIONS):
        return "data" if taken[0].name == "data" else "x"
    if len(taken) == 2 or (needed < 3 and taken[2].name in _NOT_RELATIONS):
        return "edge_index"
    return taken[2].name if taken[2].name in ("edge_weight", "edge_attr") else "edge_type"


def _declared_levels(module: nn.Module) -> tuple[float, ...]:
    declared = getattr(module, "quantiles", None)
    if not isinstance(declared, tuple | list):
        return ()
    levels: Floats = np.array(declared, dtype=float)
    if len(levels) < 2 or not (np.diff(np.r_[0, levels, 1]) > 0).all():
        raise InputError(
            f"{type(module).__name__}.quantiles must be two or more rising levels between 0 and 1,"
            f" not {declared}"
        )
    return tuple(levels.tolist())
