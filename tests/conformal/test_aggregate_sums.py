import numpy as np
import pytest

from cia_graph.conformal.aggregate import FoldSums, aggregate_sums


def test_mod_cross_holds_every_sum_that_leaving_its_own_score_out_keeps():
    rng = np.random.default_rng(0)
    folds = [
        FoldSums(rng.normal(size=12), rng.uniform(1, 2, 12), rng.exponential(size=12))
        for _ in range(3)
    ]
    low, high = aggregate_sums("mod-cross", folds, [0.3], "both", 0)
    grid = np.linspace(-15, 15, 601)
    for group in range(12):
        p_values = []
        for fold in folds:
            score = np.abs(grid - fold.centre[group]) / fold.spread[group]
            others = np.delete(fold.scores, group)
            p_values.append((1 + (others >= score[:, None]).sum(axis=1)) / 12)
        kept = grid[np.mean(p_values, axis=0) > 0.3]
        assert -15 < low[0, group] <= kept.min() <= kept.max() <= high[0, group] < 15


@pytest.mark.parametrize(("n_scores", "upper"), [(10, 5 + 2 * 10), (9, np.inf)])
def test_one_fold_needs_as_many_scores_as_a_single_split(n_scores, upper):
    fold = FoldSums(np.array([5.0]), np.array([2.0]), np.arange(1.0, n_scores + 1))
    assert aggregate_sums("mod-cross", [fold], [0.1], "both", 0).high.item() == upper


def test_the_mean_estimate_stands_for_an_empty_set():
    folds = [FoldSums(np.array([centre]), np.ones(1), np.ones(50)) for centre in (0.0, 10.0)]
    assert np.ravel(aggregate_sums("multi-split", folds, [0.2], "both", 0)).tolist() == [5, 5]
