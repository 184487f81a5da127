from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from cia_graph.plotting.canvas import edge_curves, node_places


def test_coordinates_are_kept_and_a_gap_goes_among_its_neighbours(town):
    coordinates = town.coordinates.copy()
    coordinates[40] = np.nan
    expected = town.coordinates.copy()
    expected[40] = town.coordinates[town.head[town.tail == 40]].mean(axis=0)
    np.testing.assert_allclose(node_places(replace(town, coordinates=coordinates)), expected)


@pytest.mark.parametrize("blank", [False, True])
def test_a_schematic_resembles_the_real_layout(town, blank):
    coordinates = np.full((town.n_nodes, 2), np.nan) if blank else None
    places = node_places(replace(town, coordinates=coordinates))
    assert np.corrcoef(pdist(places), pdist(town.coordinates))[0, 1] > 0.85


@pytest.mark.parametrize("edges", [[0], [0, 300, 599]])
def test_tiny_and_disconnected_networks_keep_their_nodes_apart(town, edges):
    network = replace(town.subnetwork(np.isin(np.arange(600), edges)), coordinates=None)
    assert pdist(node_places(network)).min() > 1e-3


def test_each_edge_lies_just_to_the_right_of_its_road(town):
    lanes = edge_curves(town, town.coordinates).ends()
    along = town.coordinates[town.head] - town.coordinates[town.tail]
    aside = lanes[:, 0] - town.coordinates[town.tail]
    np.testing.assert_allclose(lanes[:, 1] - lanes[:, 0], along, atol=1e-12)
    assert (along[:, 0] * aside[:, 1] - along[:, 1] * aside[:, 0] < 0).all()
    assert (np.hypot(*aside.T) < 0.2 * np.hypot(*along.T)).all()
