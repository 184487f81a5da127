"""The graph network: edges are its nodes, and each relation between them has its own weights."""

import torch
from torch import Tensor, nn
from torch_geometric import EdgeIndex

from cia_graph.models.line_graph import RELATIONS

WIDTH = 32
MESSAGE_WIDTH = 8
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
    """Gives each edge a centre and the logarithm of a scale."""

    def __init__(self, n_inputs: int) -> None:
        super().__init__()
        self.embed = nn.Linear(n_inputs, WIDTH)
        self.layers = nn.ModuleList(Layer() for _ in range(LAYERS))
        self.head = nn.Sequential(nn.Linear(WIDTH, WIDTH), nn.SiLU(), nn.Linear(WIDTH, 2))
        self.direct = nn.Linear(n_inputs, 2, bias=False)
        nn.init.zeros_(self.direct.weight)
        self._cached: tuple[Tensor, RelationalMean] | None = None

    def forward(self, x: Tensor, edge_index: Tensor, edge_type: Tensor, rows: Tensor) -> Tensor:
        """The outputs for ``rows``. ``edge_index`` lists (neighbour, edge) pairs."""
        if self._cached is None or self._cached[0] is not edge_index:
            self._cached = edge_index, RelationalMean(edge_index, edge_type, len(x))
        state = self.embed(x)
        for layer in self.layers:
            # Only the rows asked for need the last layer, which saves much of the work.
            state = layer(state, self._cached[1], rows if layer is self.layers[-1] else slice(None))
        output: Tensor = self.head(state) + DIRECT * self.direct(x[rows])
        return output
DIRECT=0.3
