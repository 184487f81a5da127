from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from cia_graph.models.features.edges import EdgeFeatures
from cia_graph.models.gaps.folds import Gaps
from cia_graph.models.gaps.measurements import measurements, opposite_edges
from cia_graph.models.gaps.shapes import depths
from cia_graph.synthetic.gaps import GAPS
from cia_graph.synthetic.region import generate_region


@pytest.fixture(scope="module")
def region():
    """Drivers gain by knowing these costs, which no attribute gives away."""
    network = generate_region(3000)
    return replace(network, label=network.label * np.random.default_rng(0).lognormal(0, 0.4, 3000))


@pytest.fixture(scope="module")
def study(region):
    features = EdgeFeatures.of(region)

    def studied(shape, share, network=region):
        rng = np.random.default_rng(1)
        network = network.hide(GAPS[shape](network, share, rng))
        return network, Gaps.of(network, features, measurements(network), 4, rng)

    return studied


def held_depth(network, gaps):
    return np.concatenate([depths(network, network.known & ~h)[h] for h in gaps.held]).mean()


def test_depth_is_the_number_of_hops_to_a_label(town):
    labelled = np.arange(town.n_edges) < 5
    graph = nx.Graph(zip(town.tail, town.head, strict=True))
    hops = nx.multi_source_dijkstra_path_length(graph, {*town.tail[:5], *town.head[:5]})
    expected = [min(hops[a], hops[b]) for a, b in zip(town.tail, town.head, strict=True)]
    assert depths(town, labelled).tolist() == expected


@pytest.mark.parametrize("share", [0.05, 0.5, 0.9])
def test_scattered_gaps_get_plain_folds(study, share):
    network, gaps = study("scattered", share)
    assert gaps.shape == "scattered"
    assert np.ptp([held.sum() for held in gaps.held]) <= 1
    assert not (gaps.too_deep | gaps.unmatched).any()
    np.testing.assert_array_equal(sum(gaps.held), network.known)


def test_roads_that_go_missing_both_ways_are_held_out_both_ways(region, study):
    network, gaps = study("roads", 0.4)
    fold, (edge, back) = np.argmax(gaps.held, axis=0), opposite_edges(region)
    assert (fold[edge] == fold[back])[network.known[edge]].mean() > 0.9


def test_stretches_are_held_out_in_runs(region, study):
    network, gaps = study("stretches", 0.3)
    edge, onward = EdgeFeatures.of(region).graph.relations["straight after"].nonzero()
    fold, labelled = np.argmax(gaps.held, axis=0), network.known[edge] & network.known[onward]
    # By chance alone it would be a quarter.
    assert (fold[edge] == fold[onward])[labelled].mean() > 0.45
    assert held_depth(network, gaps) < 0.5


def test_districts_are_held_out_as_deep_as_the_gaps_lie(study):
    network, gaps = study("districts", 0.3)
    depth = depths(network, network.known)[~network.known].mean()
    assert gaps.shape == "clustered"
    assert depth > 1
    assert 0.5 < held_depth(network, gaps) / depth < 2
    np.testing.assert_array_equal(sum(gaps.held), network.known)


def test_no_fold_is_as_deep_as_most_of_a_city(study):
    network, gaps = study("one side", 0.7)
    assert gaps.too_deep[~network.known].mean() > 0.4


@pytest.mark.slow
def test_probes_are_told_from_buses_and_their_folds_hold_slow_edges(region, study):
    (network, probes), (_, buses) = study("probes", 0.5), study("buses", 0.5)
    assert probes.shape == buses.shape == "undriven"
    assert buses.steering < probes.steering
    assert probes.steering > 0.95
    slowness = np.log(region.label / generate_region(3000).label)
    for held in probes.held:
        assert slowness[held].mean() > slowness[network.known & ~held].mean() + 0.05


def test_unusable_edges_are_neither_gaps_nor_held_out(region):
    rng, features = np.random.default_rng(0), EdgeFeatures.of(region)
    paths = GAPS["one side"](region, 0.4, rng)
    hidden = rng.random(3000) < np.where(paths, 0.9, 0.2)
    network = replace(region.hide(hidden), usable=~paths)
    gaps = Gaps.of(network, features, measurements(network), 4, rng)
    assert gaps.shape == "scattered"
    np.testing.assert_array_equal(sum(gaps.held), ~hidden & ~paths)
    assert gaps.odds.sum() == pytest.approx((hidden & ~paths).sum())
