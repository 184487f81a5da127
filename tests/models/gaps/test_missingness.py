import numpy as np
import pytest

from cia_graph.models.gaps.missingness import Missingness


def test_random_gaps_raise_no_alarm(town, hide):
    for seed in range(5):
        network = hide(town, 0.5, seed)
        assert Missingness.of(network, None, np.random.default_rng(seed)).auc is None


def test_odds_make_the_labels_resemble_the_unknown_edges(town):
    rng, local = np.random.default_rng(0), (town.features["link_type"] == "local").to_numpy()
    network = town.hide(rng.random(town.n_edges) < np.where(local, 0.7, 0.1))
    found = Missingness.of(network, None, rng)
    assert found.auc > 0.7
    assert found.odds.sum() == pytest.approx((~network.known).sum())
    assert local[network.known].mean() < 0.5
    assert np.average(local, weights=found.odds) == pytest.approx(
        local[~network.known].mean(), abs=0.08
    )
