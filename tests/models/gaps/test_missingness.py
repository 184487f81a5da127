import numpy as np
import pytest

from cia_graph.models.features.edges import EdgeFeatures
from cia_graph.models.gaps.folds import Missingness


@pytest.fixture(scope="module")
def study(town):
    features, each_alone = EdgeFeatures.of(town).values, np.arange(town.n_edges)
    return lambda known, rng: Missingness.of(known, features, each_alone, rng)


def test_random_gaps_raise_no_alarm(town, hide, study):
    for seed in range(5):
        assert study(hide(town, 0.5, seed).known, np.random.default_rng(seed)).auc is None


def test_odds_make_the_labels_resemble_the_unknown_edges(town, study):
    rng, local = np.random.default_rng(0), (town.features["link_type"] == "local").to_numpy()
    known = rng.random(town.n_edges) >= np.where(local, 0.7, 0.1)
    found = study(known, rng)
    assert found.auc > 0.7
    assert found.odds.sum() == pytest.approx((~known).sum())
    assert local[known].mean() < 0.5
    assert np.average(local, weights=found.odds) == pytest.approx(local[~known].mean(), abs=0.08)
    assert found.unmatched.mean() < 0.05


def test_a_kind_with_no_label_is_unmatched(town, study):
    local = (town.features["link_type"] == "local").to_numpy()
    unmatched = study(~local, np.random.default_rng(0)).unmatched
    assert unmatched[local].mean() > 0.9
    assert not unmatched[~local].any()
