"""Training the graph network on journeys, where sums of edges are seen and edges never are."""

import numpy as np
import torch
from torch import Tensor, nn

from cia_graph.arrays import Floats
from cia_graph.models.descent import adamw, checked_device, descend, reproducibly
from cia_graph.models.features.edges import EdgeFeatures
from cia_graph.models.gnn.layers import EdgeGnn, Neighbours
from cia_graph.models.journeys.costs import N_PARTS, Fitted, JourneySums

# More and larger steps fit the journeys more closely, and the decay keeps them from the noise.
STEPS = 120
LEARNING_RATE = 0.02
WEIGHT_DECAY = 0.1
# Place enters as so many random waves, about this many median edges to the radian.
N_WAVES, WAVE_LENGTH = 12, 15.0
# The parameters that belong to no edge learn this much faster than the network's weights.
SHARED_RATE = 3.0


class _Parameters(nn.Module):
    """The network, and the parameters that belong to no edge."""

    def __init__(self, n_inputs: int, n_shared: int) -> None:
        super().__init__()
        self.gnn = EdgeGnn(n_inputs, N_PARTS + 1)
        self.shared = nn.Parameter(torch.zeros(n_shared))

    def forward(self, inputs: Tensor, neighbours: Neighbours) -> tuple[Tensor, Tensor]:
        """The arguments of ``JourneySums.loss``."""
        outputs = self.gnn(inputs, neighbours, slice(None))
        return (outputs[:, :1] + outputs[:, 1:]) / 2, SHARED_RATE * self.shared


def fit_gnn(
    sums: JourneySums,
    features: EdgeFeatures,
    middles: Floats | None,
    rng: np.random.Generator,
    device_name: str,
) -> Fitted:
    """Costs from each edge's features, neighbours and place, which carry to edges never driven."""
    device = checked_device(device_name)
    driven = np.log1p(sums.driven)
    columns = [features.values, (driven - driven.mean()) / (driven.std() + 1e-9)]
    if middles is not None:
        phases = middles @ rng.normal(size=(2, N_WAVES)) / WAVE_LENGTH
        columns += [np.sin(phases), np.cos(phases)]

    def tensor(values: Floats) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=device)

    def arrays(tensors: tuple[Tensor, ...]) -> list[Floats]:
        return [values.detach().cpu().numpy().astype(float) for values in tensors]

    with reproducibly(rng, device):
        inputs = tensor(np.column_stack(columns))
        neighbours = Neighbours.of(features.graph, device)
        module = _Parameters(inputs.shape[1], sums.n_shared).to(device)
        optimiser = adamw(module, LEARNING_RATE, WEIGHT_DECAY)
        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, _warm_then_cool)
        for _ in range(STEPS):
            outputs = module(inputs, neighbours)
            # The loss gives its own gradients, which torch carries back through the network.
            gradients = map(tensor, sums.loss(*arrays(outputs))[1:])
            pulls = [(output * pull).sum() for output, pull in zip(outputs, gradients, strict=True)]
            descend(optimiser, torch.stack(pulls).sum() / len(sums.cost))
            schedule.step()
        return sums.fitted(*arrays(module(inputs, neighbours)))


def _warm_then_cool(step: int) -> float:
    """The share of the learning rate: it rises for ten steps, and falls over the last 40%."""
    return min(1, (step + 1) / 10, 2.5 * (1 - step / STEPS))
