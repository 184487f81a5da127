"""The graph network: edges are its nodes, and each relation between them has its own weights."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from cia_graph.models.features.line_graph import RELATIONS, LineGraph

WIDTH = 32
MESSAGE_WIDTH = 8
LAYERS = 2
# The linear path from inputs to outputs learns this much slower than the rest.
DIRECT = 0.3


def relation_tensors(graph: LineGraph, device: torch.device) -> tuple[Tensor, Tensor]:
    """``edge_index``, which pairs each neighbour with the edge it tells, and ``edge_type``."""
    links = [matrix.tocoo() for matrix in graph.relations.values()]
    index = np.hstack([[link.col, link.row] for link in links]).astype(np.int64)
    kind = np.repeat(np.arange(len(links)), [link.nnz for link in links])
    return torch.from_numpy(index).to(device), torch.from_numpy(kind).to(device)


class RelationalMean:
    """The mean of each edge's neighbours under every relation, as one sparse product."""

    def __init__(self, edge_index: Tensor, edge_type: Tensor, n_edges: int) -> None:
        row = edge_index[1] * len(RELATIONS) + edge_type
        share = 1 / torch.bincount(row)[row]
        shape = (n_edges * len(RELATIONS), n_edges)
        matrix = torch.sparse_coo_tensor(torch.stack([row, edge_index[0]]), share, shape)
        self._matrices = matrix.to_sparse_csr(), matrix.t().to_sparse_csr()

    def __call__(self, state: Tensor) -> Tensor:
        means: Tensor = _SparseProduct.apply(*self._matrices, state)  # type: ignore[no-untyped-call]
        return means.view(len(state), -1)


class _SparseProduct(torch.autograd.Function):
    """A product with a fixed matrix, whose transpose torch would otherwise build at every step."""

    @staticmethod
    def forward(ctx: Any, matrix: Tensor, transpose: Tensor, dense: Tensor) -> Tensor:
        ctx.transpose = transpose
        return matrix @ dense

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[None, None, Tensor]:
        return None, None, ctx.transpose @ gradient


class Layer(nn.Module):
    """One round of messages."""

    def __init__(self) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(WIDTH)
        self.send = nn.Linear(WIDTH, MESSAGE_WIDTH)
        self.receive = nn.Linear(MESSAGE_WIDTH * len(RELATIONS), WIDTH)

    def forward(self, state: Tensor, neighbours: RelationalMean, rows: Tensor | slice) -> Tensor:
        """The new state of ``rows``."""
        heard = neighbours(self.send(nn.functional.silu(self.norm(state))))
        return state[rows] + nn.functional.silu(state[rows] + self.receive(heard[rows]))


class EdgeGnn(nn.Module):
    """Gives each edge some numbers: by default, a centre and the logarithm of a scale."""

    def __init__(self, n_inputs: int, n_outputs: int = 2) -> None:
        super().__init__()
        self.embed = nn.Linear(n_inputs, WIDTH)
        self.layers = nn.ModuleList(Layer() for _ in range(LAYERS))
        self.head = nn.Sequential(nn.Linear(WIDTH, WIDTH), nn.SiLU(), nn.Linear(WIDTH, n_outputs))
        self.direct = nn.Linear(n_inputs, n_outputs, bias=False)
        nn.init.zeros_(self.direct.weight)

    def forward(self, x: Tensor, neighbours: RelationalMean, rows: Tensor) -> Tensor:
        """The outputs for ``rows``, from the inputs of all edges."""
        state = self.embed(x)
        for layer in self.layers:
            # Only the rows asked for need the last layer, which saves much of the work.
            state = layer(state, neighbours, rows if layer is self.layers[-1] else slice(None))
        output: Tensor = self.head(state) + DIRECT * self.direct(x[rows])
        return output
