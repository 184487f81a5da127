import numpy as np
import pytest
import torch
from torch_geometric.nn import GATConv, GCNConv, MessagePassing, RGCNConv, SAGEConv

from cia_graph.choices import GNN_NAMES
from cia_graph.models.features.line_graph import RELATIONS, LineGraph
from cia_graph.models.gnn.layers import WIDTH, EdgeGnn, Neighbours, RelationalConv
from cia_graph.models.gnn.training import reproducibly

CPU = torch.device("cpu")


@pytest.fixture(autouse=True)
def seeded():
    with reproducibly(np.random.default_rng(0), CPU):
        yield


def test_the_relational_convolution_and_its_gradient_are_rgcns(town):
    graph, ours = Neighbours.of(LineGraph.of(town), CPU), RelationalConv()
    theirs = RGCNConv(ours.send.out_features, WIDTH, len(RELATIONS), root_weight=False)
    theirs.weight.data = ours.receive.weight.data.T.reshape(theirs.weight.shape)
    theirs.bias.data = ours.receive.bias.data
    x, pull = torch.randn(town.n_edges, WIDTH, requires_grad=True), torch.randn(town.n_edges, WIDTH)
    found = ours(x, graph, slice(None))
    wanted = theirs(ours.send(x), graph.edge_index, graph.edge_type)
    torch.testing.assert_close(found, wanted)
    torch.testing.assert_close(*(torch.autograd.grad(out, x, pull) for out in (found, wanted)))


@pytest.mark.parametrize(
    ("name", "kind"),
    list(zip(GNN_NAMES, [MessagePassing, GCNConv, SAGEConv, GATConv], strict=True)),
)
def test_each_convolution_carries_a_message_two_edges_and_no_further(name, kind):
    chain = Neighbours(torch.tensor([[0, 1, 2], [1, 2, 3]]), torch.tensor([1, 1, 1]), 4)
    network, x = EdgeGnn(3, convolution=name), torch.randn(4, 3, requires_grad=True)
    assert all(isinstance(layer.conv, kind) for layer in network.layers)
    network(x, chain, torch.tensor([3])).sum().backward()
    assert x.grad.any(dim=1).tolist() == [False, True, True, True]


@pytest.mark.parametrize("name", GNN_NAMES)
def test_edges_with_no_neighbours_are_predicted(name):
    alone = Neighbours(torch.empty(2, 0, dtype=torch.int64), torch.empty(0, dtype=torch.int64), 4)
    output = EdgeGnn(3, convolution=name)(torch.randn(4, 3), alone, slice(None))
    output.sum().backward()
    assert output.shape == (4, 2)
    assert output.isfinite().all()
