"""Labels that were worked out from the map, and never measured."""

import warnings

from cia_graph.errors import DataWarning
from cia_graph.network.network import Network


def warn_if_computed(network: Network) -> None:
    """Say so, wherever such a network is read: its routes would otherwise be called exact."""
    if network.computed_from is not None:
        warnings.warn(
            f"{network.name}: {network.target} is just {network.computed_from}. It was computed"
            " and not measured, so no interval allows for traffic; give measured times with"
            " --labels, --observations or --journeys",
            DataWarning,
            stacklevel=3,
        )
