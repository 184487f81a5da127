import itertools

import numpy as np
import pytest

from cia_graph.conformal import index_sets
from cia_graph.conformal.index_sets import Overlap, measure_overlap


@pytest.mark.parametrize("block", [1, 50, 10**6])
@pytest.mark.parametrize("seed", range(4))
def test_both_measures_equal_their_formulas(seed, block, monkeypatch):
    monkeypatch.setattr(index_sets, "BLOCK_PAIRS", block)
    rng = np.random.default_rng(seed)
    lists = [rng.integers(40, size=rng.integers(6)).tolist() for _ in range(30)]
    sets = [set(one) for one in lists]
    touched = [sum(bool(a & b) for b in sets if b is not a) for a in sets]
    ratios = [len(a & b) / (len(a | b) or 1) for a, b in itertools.combinations(sets, 2)]
    found = measure_overlap(lists)
    assert found.delta == max(touched) / 30
    assert found.jaccard == pytest.approx(np.mean(ratios))


@pytest.mark.parametrize("sets", [[], [[]], [[0, 0]], [[0, 1], [2], []]])
def test_disjoint_sets_have_no_overlap(sets):
    assert measure_overlap(sets) == Overlap(0, 0)
