import subprocess
import sys

import numpy as np
import pytest
import torch

from cia_graph.models.gnn.training import descend, reproducibly

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("slope", "moved"), [(50.0, 1.0), (0.25, 0.25)])
def test_only_a_steep_gradient_is_clipped_and_none_is_carried_over(slope, moved):
    weight = torch.nn.Parameter(torch.zeros(1))
    optimiser = torch.optim.SGD([weight], lr=1)
    for _ in range(2):
        descend(optimiser, slope * weight.sum())
    assert weight.item() == pytest.approx(-2 * moved)


def test_a_gpus_generator_is_seeded_and_then_restored(monkeypatch):
    """No GPU is needed: a CPU generator stands in for its own."""
    gpu, new_generator = torch.Generator().manual_seed(5), torch.Generator
    monkeypatch.setattr(torch.cuda, "get_rng_state", lambda device: gpu.get_state())
    monkeypatch.setattr(torch.cuda, "set_rng_state", lambda state, device: gpu.set_state(state))
    monkeypatch.setattr(torch, "Generator", lambda device: new_generator())
    with reproducibly(np.random.default_rng(0), torch.device("cuda", 0)):
        assert gpu.initial_seed() == torch.initial_seed() != 5
    assert gpu.initial_seed() == 5


def test_the_default_trains_on_torch_geometric_without_scikit_learn():
    program = """
import sys
from cia_graph.models.predict import Modelling
from cia_graph.synthetic.region import generate_region
network = generate_region(200)
Modelling().predict(network.hide(network.tail % 4 == 0), 0)
print(sorted({"torch_geometric", "sklearn"} & set(sys.modules)))
"""
    loaded = subprocess.check_output([sys.executable, "-W", "error::UserWarning", "-c", program])
    assert loaded.decode().strip() == "['torch_geometric']"
