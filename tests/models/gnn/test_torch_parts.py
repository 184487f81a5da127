import copy
import subprocess
import sys

import numpy as np
import pytest
import torch

from cia_graph.models.features.line_graph import RELATIONS
from cia_graph.models.gnn.layers import RelationalMean
from cia_graph.models.gnn.optimiser import ClippedAdamW
from cia_graph.models.gnn.runtime import reproducibly


def test_the_optimiser_takes_the_steps_of_torchs_own():
    with reproducibly(np.random.default_rng(0), torch.device("cpu")):
        ours, inputs = torch.nn.Linear(3, 2), torch.randn(8, 3)
    theirs = copy.deepcopy(ours)
    optimiser = ClippedAdamW(ours, 0.05, 0.5)
    reference = torch.optim.AdamW(theirs.parameters(), 0.05, weight_decay=0.5)
    # Some gradients are clipped and some are not.
    for size in (50, 0.01, 5, 0.1):
        optimiser.step(size * ours(inputs).square().mean())
        reference.zero_grad()
        (size * theirs(inputs).square().mean()).backward()
        torch.nn.utils.clip_grad_norm_(theirs.parameters(), 1.0)
        reference.step()
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())


@pytest.mark.filterwarnings("ignore:Sparse")
def test_neighbours_means_and_their_gradient_on_paper():
    # Edge 0 hears edges 1 and 2 under relation 0; edge 1 hears edge 2 under relation 3.
    means = RelationalMean(torch.tensor([[1, 2, 2], [0, 0, 1]]), torch.tensor([0, 0, 3]), 3)
    state = torch.tensor([[1.0], [2.0], [6.0]], requires_grad=True)
    wanted = torch.zeros(3, len(RELATIONS))
    wanted[0, 0], wanted[1, 3] = 4, 6
    torch.testing.assert_close(means(state), wanted)
    means(state).sum().backward()
    assert state.grad.ravel().tolist() == [0, 0.5, 1.5]


def test_a_gpus_generator_is_seeded_and_then_restored(monkeypatch):
    """No GPU is needed: a CPU generator stands in for its own."""
    gpu, new_generator = torch.Generator().manual_seed(5), torch.Generator
    monkeypatch.setattr(torch.cuda, "get_rng_state", lambda device: gpu.get_state())
    monkeypatch.setattr(torch.cuda, "set_rng_state", lambda state, device: gpu.set_state(state))
    monkeypatch.setattr(torch, "Generator", lambda device: new_generator())
    with reproducibly(np.random.default_rng(0), torch.device("cuda", 0)):
        assert gpu.initial_seed() == torch.initial_seed() != 5
    assert gpu.initial_seed() == 5


def test_training_makes_none_of_the_slow_imports():
    program = """
import sys
from cia_graph.models.predict import predict_edges
from cia_graph.synthetic.region import generate_region
network = generate_region(200)
predict_edges(network.hide(network.tail % 4 == 0))
print(sorted({"torch", "torch._dynamo", "torch_geometric", "sklearn"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "['torch']\n"
