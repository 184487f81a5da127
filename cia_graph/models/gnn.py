"""The graph network: edges are its nodes, and each relation between them has its own weights."""

import torch
from torch import Tensor, nn
from torch_geometric import EdgeIndex

from cia_graph.models.line_graph import RELATIONS

WIDTH = 32
LAYERS = 2


class RelationalMean:
    """The mean of each edge's neighbours under every relation, as one sparse product."""

    def __init__(self, edge_index: Tensor, edge_type: Tensor, n_edges: int) -> None:
        row, order = torch.sort(edge_index[1] * len(RELATIONS) + edge_type, stable=True)
        self._index = EdgeIndex(
            torch.stack([row, edge_index[0][order]]),
            sparse_size=(n_edges * len(RELATIONS), n_edges),
            sort_order="row",
        ).fill_cache_()
        self._share = 1 / torch.bincount(row)[row]

    def __call__(self, state: Tensor) -> Tensor:
        means: Tensor = self._index.matmul(state, input_value=self._share)
        return means.view(len(state), -1)


class EdgeGnn(nn.Module):
    """Gives each edge a centre and the logarithm of a scale."""

    def __init__(self, n_inputs: int) -> None:
        super().__init__()
        self.embed = nn.Linear(n_inputs, WIDTH)
        self.norms = nn.ModuleList(nn.LayerNorm(WIDTH) for _ in range(LAYERS))
        self.own = nn.ModuleList(nn.Linear(WIDTH, WIDTH) for _ in range(LAYERS))
        self.messages = nn.ModuleList(
            nn.Linear(WIDTH * len(RELATIONS), WIDTH, bias=False) for _ in range(LAYERS)
        )
        self.head = nn.Sequential(nn.Linear(WIDTH, WIDTH), nn.SiLU(), nn.Linear(WIDTH, 2))
        self._cached: tuple[Tensor, RelationalMean] | None = None

    def forward(self, x: Tensor, edge_index: Tensor, edge_type: Tensor) -> Tensor:
        """``edge_index`` lists (neighbour, edge) pairs, and ``edge_type`` their relations."""
        if self._cached is None or self._cached[0] is not edge_index:
            self._cached = edge_index, RelationalMean(edge_index, edge_type, len(x))
        neighbours = self._cached[1]
        state = self.embed(x)
        for norm, own, message in zip(self.norms, self.own, self.messages, strict=True):
            seen = nn.functional.silu(norm(state))
            state = state + nn.functional.silu(own(seen) + message(neighbours(seen)))
        output: Tensor = self.head(state)
        return output
