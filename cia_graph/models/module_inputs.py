"""What a torch module is given, as a torch-geometric ``Data``."""

from typing import Any

import numpy as np

from cia_graph.errors import InputError
from cia_graph.models.features.edges import EdgeFeatures
from cia_graph.models.features.line_graph import Patch
from cia_graph.models.learning.task import Ratio
from cia_graph.models.predict import standardised, without_outliers
from cia_graph.network.network import Network


def model_inputs(network: Network, *, trend: bool = True) -> Any:
    """The line graph of a network, as a torch module of yours is given it. Each link is a node.

    ``x`` has each link's attributes, summaries of the labels near it and the trend; and last its
    own ``y`` and whether that is shown, which are 0 for a link without a label. ``edge_index``
    pairs neighbouring links, and ``edge_type`` numbers their relation. ``y`` is what the module is
    to predict, and is NaN where there is no label. In the label's unit, a prediction is
    ``offset + unit * y``. Each step of training hides some labels from ``x``, and asks for those.

    Args:
        network: The network. Hide the labels that the module is not to see.
        trend: Whether ``y`` is what a linear trend leaves, as in ``RoutePlanner``.

    Examples:
        >>> from cia_graph.synthetic.region import generate_region
        >>> data = model_inputs(generate_region(100))
        >>> data.num_nodes, data.num_features == data.x.shape[1]
        (100, True)
    """
    import torch
    from torch_geometric.data import Data

    from cia_graph.models.gnn.training import Batch, Schedule, Trend

    if not isinstance(network, Network) or not network.known.any():
        raise InputError("model_inputs needs a Network with some labels")
    network, n = without_outliers(network), network.n_edges
    target = Ratio.of(network)
    task, mean, unit = standardised(network, EdgeFeatures.of(network), target, conserve=False)
    fitted = Trend.of(task, Schedule().ridge if trend else None)
    batch = Batch.of(fitted.removed_from(task), fitted, Patch(np.arange(n), n), torch.device("cpu"))
    return Data(
        x=batch.example(~task.known).inputs,
        edge_index=batch.neighbours.edge_index,
        edge_type=batch.neighbours.edge_type,
        y=torch.tensor(batch.task.values, dtype=torch.float32),
        offset=torch.tensor(target.reference * (mean + unit * fitted.values)),
        unit=torch.tensor(target.reference * unit * fitted.unit),
    )
