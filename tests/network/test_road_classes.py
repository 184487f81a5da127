from dataclasses import replace

import pandas as pd
import pytest

from cia_graph.network.network import Network
from cia_graph.network.road_classes import road_classes


def roads(**columns):
    return Network.from_frames(pd.DataFrame({"from": [1, 2, 3], "to": [2, 3, 1], **columns}))


def classes(network):
    return {name: edges.nonzero()[0].tolist() for name, edges in road_classes(network).items()}


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({}, {}),
        ({"link_type": [1, 2, 3]}, {}),
        ({"link_type": ["highway", "local", "local"]}, {}),
        ({"highway": ["primary", None, "service"]}, {}),
        ({"highway": ["primary", "trunk_link", "trail"]}, {"motorway": [], "ferry": []}),
        ({"highway": ["motorway", "motorway_link", "trunk"]}, {"motorway": [0, 1], "ferry": []}),
        ({"type": ["highway.motorway_link", "odd", "odd"]}, {"motorway": [0]}),
        (
            {"link_type": [1, 2, 3], "facility_type": ["Local", "Freeway", "Ferry"]},
            {"motorway": [1], "ferry": [2]},
        ),
        ({"toll": [0, 2.5, None]}, {"toll": [1]}),
        ({"toll": [0, 0, 0]}, {"toll": []}),
        ({"toll": ["yes", None, "['no', 'yes']"]}, {"toll": [0, 2]}),
        ({"toll": [None] * 3}, {}),
        ({"toll": ["A", "B", "A"]}, {}),
    ],
)
def test_a_class_is_given_only_where_the_data_can_tell(columns, expected):
    assert classes(roads(**columns)) == expected


def test_an_older_model_tells_tolls_by_its_feature():
    assert classes(replace(roads(toll=[0, 2.5, None]), tolled=None)) == {"toll": [1]}
