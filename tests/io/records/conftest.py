import pandas as pd
import pytest

from cia_graph import Network


@pytest.fixture(scope="session")
def roads():
    """A ring 1, 2, 3, 4 near Aarhus. Edge 20 runs both ways, and 40 and 41 are parallel."""
    edges = pd.DataFrame(
        {
            "edge": [10, 20, 30, 40, 41],
            "source": [1, 2, 3, 4, 4],
            "target": [2, 3, 4, 1, 1],
            "directed": [1, 0, 1, 1, 1],
            "length_m": [1000, 500, 1000, 900, 600],
        }
    )
    nodes = pd.DataFrame(
        {"id": [1, 2, 3, 4], "lon": [10, 10.016, 10.016, 10], "lat": [56, 56, 56.005, 56.005]}
    )
    return Network.from_frames(edges, nodes)
