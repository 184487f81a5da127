from dataclasses import replace

import numpy as np
import pandas as pd

from cia_graph import Network
from cia_graph.models.gaps.measurements import measurements, whole_roads_or_declared


def road(*labels):
    """Edges 0→1, 1→0, 1→2, 2→1 and so on."""
    ends = [(k // 2 + k % 2, k // 2 + 1 - k % 2) for k in range(len(labels))]
    edges = pd.DataFrame(ends, columns=["source", "target"]).assign(cost=np.array(labels, float))
    return Network.from_frames(edges, target="cost")


def sharing(codes):
    return pd.factorize(codes)[0].tolist()


def test_two_directions_with_one_number_are_one_measurement():
    assert sharing(measurements(road(3, 3, 3, 4, 5, 6, None, None))) == [0, 0, 1, 2, 3, 4, 5, 6]


def test_unknown_roads_follow_the_majority():
    assert sharing(measurements(road(3, 3, 4, 4, 5, 6, None, None))) == [0, 0, 1, 1, 2, 3, 4, 4]


def test_directions_that_go_missing_one_by_one_are_held_out_so():
    whole, halves = [3, 3, 4, 4, None, None] * 8, [3, 3, 4, None, None, 5] * 8
    assert len(set(measurements(road(*whole)))) == 24
    assert len(set(measurements(road(*halves)))) == 48


def test_equal_costs_with_different_volumes_were_measured_apart():
    network = replace(road(3, 3, 4, 4), volume=np.array([10.0, 20, 30, 30]))
    assert sharing(measurements(network)) == [0, 1, 2, 2]


def test_declared_groups_and_equal_numbers_add_up():
    network = replace(road(3, 3, 4, 5), group=np.array([0, 1, 1, 2]))
    assert sharing(measurements(network)) == [0, 0, 0, 1]


def test_a_theorem_is_given_whole_roads_or_none():
    assert sharing(whole_roads_or_declared(road(3, 3, 4, 4, None, None))) == [0, 0, 1, 1, 2, 2]
    assert sharing(whole_roads_or_declared(road(3, 3, 4, 5))) == [0, 1, 2, 3]
