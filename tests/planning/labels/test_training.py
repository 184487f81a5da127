from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cia_graph import RoutePlanner
from cia_graph.planning.labels.calibration import calibration_routes


def fit_of(network, **options):
    return RoutePlanner(random_state=0, **options).fit(network)._evidence.fit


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


def test_the_number_of_processes_changes_nothing(town, hide, tmp_path):
    for n_jobs in (1, 2):
        planner = RoutePlanner(n_folds=2, random_state=0, n_jobs=n_jobs).fit(hide(town, 0.3))
        planner.save(tmp_path / f"{n_jobs}.cia")
    assert (tmp_path / "1.cia").read_bytes() == (tmp_path / "2.cia").read_bytes()
