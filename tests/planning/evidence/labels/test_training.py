from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cia_graph import CoverageWarning, RoutePlanner
from cia_graph.models.features.edges import EdgeFeatures
from cia_graph.models.gaps.measurements import opposite_edges
from cia_graph.planning.evidence.labels.calibration import calibration_routes
from cia_graph.synthetic.gaps import GAPS


def fit_of(network, **options):
    return RoutePlanner(random_state=0, **options).fit(network)._evidence.fit


@pytest.mark.slow
@pytest.mark.parametrize("method", ["folds", "split"])
def test_a_folds_labels_reach_neither_its_predictions_nor_its_routes(town, hide, method):
    network = hide(town, 0.2)
    before = fit_of(network, model="kriging", method=method, n_folds=2)
    held = before.folds[0].held
    scrambled = replace(network, label=np.where(held, 3 * town.label[::-1], network.label))
    after = fit_of(scrambled, model="kriging", method=method, n_folds=2)
    np.testing.assert_array_equal(before.folds[0].table.centre, after.folds[0].table.centre)
    np.testing.assert_array_equal(before.folds[0].table.scale, after.folds[0].table.scale)
    routes = [calibration_routes(fit, 0, None, None).edges for fit in (before, after)]
    np.testing.assert_array_equal(*routes)


def test_every_label_calibrates_once_and_with_its_group(town):
    group = pd.factorize(
        np.minimum(town.tail, town.head) * 1000 + np.maximum(town.tail, town.head)
    )[0]
    network = replace(town, group=group).hide(group % 4 == 0)
    folds = fit_of(network, model="constant").folds
    np.testing.assert_array_equal(sum(fold.held for fold in folds), network.known)
    for fold in folds:
        assert not set(group[fold.held]) & set(group[~fold.held])


def test_a_symmetric_split_holds_out_as_many_as_are_unknown(town, hide):
    network = hide(town, 0.1)
    folds = fit_of(network, model="constant", method="split", n_folds=3).folds
    assert [fold.held.sum() for fold in folds] == [(~network.known).sum()] * 3
    assert sum(fold.held for fold in folds).max() == 1


@pytest.mark.slow
def test_the_number_of_processes_changes_nothing(town, hide, tmp_path):
    for n_jobs in (1, 2):
        planner = RoutePlanner(n_folds=2, random_state=0, n_jobs=n_jobs).fit(hide(town, 0.3))
        planner.save(tmp_path / f"{n_jobs}.cia")
    assert (tmp_path / "1.cia").read_bytes() == (tmp_path / "2.cia").read_bytes()


def test_two_directions_with_one_number_are_held_out_together_unasked(town):
    (edge, back), label = opposite_edges(town), town.label.copy()
    label[back] = label[edge]
    network = replace(town, label=label).hide(GAPS["roads"](town, 0.4, np.random.default_rng(0)))
    for fold in fit_of(network, model="constant").folds:
        np.testing.assert_array_equal(fold.held[edge], fold.held[back])


def test_a_wild_label_moves_no_other_interval(town, hide):
    network = hide(town, 0.3)
    busiest = np.argmax(EdgeFeatures.of(town).use * network.known)
    closed = replace(network, label=np.where(np.arange(600) == busiest, 9999, network.label))
    before, after = (
        RoutePlanner(model="constant", random_state=0).fit(each) for each in (network, closed)
    )
    path = [before.route(1, 200).nodes]
    assert busiest not in before.route(1, 200).edge_positions
    for end in ("lower", "upper"):
        assert after.intervals(path)[end][0] == pytest.approx(before.intervals(path)[end][0], 0.01)


def test_unusable_edges_need_no_label(town):
    footpath = np.arange(town.n_edges) < 6
    planner = RoutePlanner().fit(replace(town.hide(footpath), usable=~footpath))
    assert planner.guarantee().proven_level == 1
    assert planner.edges()["estimate"].isna().tolist() == footpath.tolist()


def test_what_was_learned_of_the_gaps_is_saved(town, tmp_path):
    network = town.hide(GAPS["one side"](town, 0.7, np.random.default_rng(0)))
    with pytest.warns(CoverageWarning, match="measure some edges inside those holes"):
        planner = RoutePlanner(model="constant", random_state=0).fit(network)
    planner.save(tmp_path / "town.cia")
    routes = [each.routes([(1, 200)]) for each in (planner, planner.load(tmp_path / "town.cia"))]
    pd.testing.assert_frame_equal(*routes)
    assert routes[0].attrs == routes[1].attrs
