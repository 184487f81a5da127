"""The graph network, built on torch-geometric. Its nodes are the road network's edges."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn
from torch_geometric import EdgeIndex
from torch_geometric.nn import GATConv, GCNConv, MessagePassing, SAGEConv
from torch_geometric.utils import coalesce

from cia_graph.models.features.line_graph import RELATIONS, LineGraph

# A wider or deeper network can learn more, but it is slower and overfits few labels.
WIDTH = 32
MESSAGE_WIDTH = 8
LAYERS = 2
# Attention heads share the width, so more of them are each narrower.
HEADS = 4
# The linear path from inputs to outputs learns this much slower than the rest.
DIRECT = 0.3


@dataclass(frozen=True, eq=False)
class Neighbours:
    """A line graph as tensors, in the forms that the convolutions take.

    Training keeps hundreds of these, so they hold small integers.

    Attributes:
        pairs: Pairs each neighbour with the edge that it sends a message to.
        relations: The place of each pair's relation in ``RELATIONS``.
        n_edges: The number of the road network's edges.
    """

    pairs: Tensor
    relations: Tensor
    n_edges: int

    @classmethod
    def of(cls, graph: LineGraph, device: torch.device) -> "Neighbours":
        """Put a line graph on a device."""
        links = [matrix.tocoo() for matrix in graph.relations.values()]
        index = np.hstack([[link.col, link.row] for link in links]).astype(np.int32)
        kind = np.repeat(np.arange(len(links), dtype=np.int8), [link.nnz for link in links])
        tensors = torch.from_numpy(index).to(device), torch.from_numpy(kind).to(device)
        return cls(*tensors, links[0].shape[0])

    @cached_property
    def edge_index(self) -> Tensor:
        """The pairs, as torch-geometric's layers take them."""
        return self.pairs.long()

    @cached_property
    def edge_type(self) -> Tensor:
        """The relations, likewise."""
        return self.relations.long()

    @cached_property
    def untyped(self) -> Tensor:
        """Each pair of neighbours once, whatever their relations."""
        pairs: Tensor = coalesce(self.pairs.long(), num_nodes=self.n_edges)
        return pairs

    @cached_property
    def by_relation(self) -> tuple[EdgeIndex, Tensor]:
        """A graph with a target for each edge and relation, and each pair's share in its mean."""
        source, target = self.pairs[0], self.pairs[1] * len(RELATIONS) + self.relations
        size = self.n_edges * len(RELATIONS)
        pairs = EdgeIndex(torch.stack([source, target]), sparse_size=(size, size))
        pairs, order = pairs.sort_by("col", stable=True)
        return pairs.fill_cache_(), 1 / torch.bincount(target)[target[order]]


class RelationalConv(MessagePassing):  # type: ignore[misc]
    """A relational graph convolution: each relation's mean message has its own weights.

    It is ``RGCNConv`` with one narrow message for all relations, so that a single sparse product
    takes every mean.
    """

    SUPPORTS_FUSED_EDGE_INDEX = True

    def __init__(self) -> None:
        super().__init__(aggr="sum")
        self.send = nn.Linear(WIDTH, MESSAGE_WIDTH)
        self.receive = nn.Linear(MESSAGE_WIDTH * len(RELATIONS), WIDTH)

    def forward(self, x: Tensor, neighbours: Neighbours, rows: Tensor | slice) -> Tensor:
        """The messages that ``rows`` receive from their neighbours."""
        pairs, share = neighbours.by_relation
        # Sources are padded to as many as the targets: the product's gradient needs a square.
        messages = nn.functional.pad(self.send(x), (0, 0, 0, (len(RELATIONS) - 1) * len(x)))
        means = self.propagate(pairs, x=messages, share=share)
        received: Tensor = self.receive(means.view(len(x), -1)[rows])
        return received

    def message_and_aggregate(self, edge_index: EdgeIndex, x: Tensor, share: Tensor) -> Tensor:
        """The mean of the messages to each target."""
        means: Tensor = edge_index.matmul(x, share, transpose=True)
        return means


# The convolution behind each name of a model. All but the first ignore the relations.
CONVOLUTIONS: dict[str, Callable[[], nn.Module]] = {
    "gnn": RelationalConv,
    "gcn": lambda: GCNConv(WIDTH, WIDTH),
    "sage": lambda: SAGEConv(WIDTH, WIDTH),
    "gat": lambda: GATConv(WIDTH, WIDTH // HEADS, heads=HEADS),
}


class Layer(nn.Module):
    """One round of messages, added to each edge's state."""

    def __init__(self, convolution: str) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(WIDTH)
        self.conv = CONVOLUTIONS[convolution]()

    def forward(self, state: Tensor, neighbours: Neighbours, rows: Tensor | slice) -> Tensor:
        """The new state of ``rows``."""
        x = nn.functional.silu(self.norm(state))
        if isinstance(self.conv, RelationalConv):
            received = self.conv(x, neighbours, rows)
        else:
            received = self.conv(x, neighbours.untyped)[rows]
        return state[rows] + nn.functional.silu(state[rows] + received)


class EdgeGnn(nn.Module):
    """Gives each edge some numbers: by default, a centre and the logarithm of a scale."""

    def __init__(self, n_inputs: int, n_outputs: int = 2, convolution: str = "gnn") -> None:
        super().__init__()
        self.embed = nn.Linear(n_inputs, WIDTH)
        self.layers = nn.ModuleList(Layer(convolution) for _ in range(LAYERS))
        self.head = nn.Sequential(nn.Linear(WIDTH, WIDTH), nn.SiLU(), nn.Linear(WIDTH, n_outputs))
        self.direct = nn.Linear(n_inputs, n_outputs, bias=False)
        nn.init.zeros_(self.direct.weight)

    def forward(self, x: Tensor, neighbours: Neighbours, rows: Tensor | slice) -> Tensor:
        """The outputs for ``rows``, from the inputs of all edges."""
        state = self.embed(x)
        for layer in self.layers:
            # Only the rows asked for need the last layer, which saves much of the work.
            state = layer(state, neighbours, rows if layer is self.layers[-1] else slice(None))
        output: Tensor = self.head(state) + DIRECT * self.direct(x[rows])
        return output
