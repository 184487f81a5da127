import numpy as np
import pandas as pd
import pytest

from cia_graph.network.network import Network
from cia_graph.synthetic.assignment import DelayCurve, assign_traffic


def test_braess_paradox_settles_where_the_textbook_says():
    # Times are 10v, 50 + v, 50 + v, 10 + v and 10v. Two of six drivers take each route, in 92.
    intercept = np.array([1e-8, 50, 50, 10, 1e-8])
    slope = np.array([10, 1, 1, 1, 10])
    features = pd.DataFrame(
        {"free_flow_time": intercept, "capacity": 1.0, "b": slope / intercept, "power": 1.0}
    )
    network = Network(
        node_ids=pd.RangeIndex(4),
        edge_ids=pd.RangeIndex(5),
        tail=np.array([0, 0, 1, 1, 2]),
        head=np.array([1, 2, 3, 2, 3]),
        label=np.full(5, np.nan),
        target="cost",
        kind="cost",
        features=features,
        zone=np.zeros(4, dtype=bool),
        through=np.ones(4, dtype=bool),
    )
    trips = pd.DataFrame({"source": [0], "target": [3], "weight": [6.0]})
    volume = assign_traffic(network, trips, gap=1e-6)
    assert volume == pytest.approx([4, 2, 2, 2, 4], abs=1e-3)
    assert DelayCurve.of(features).time(volume)[[0, 2]].sum() == pytest.approx(92, abs=1e-2)
