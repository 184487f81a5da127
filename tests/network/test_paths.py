import numpy as np
import pytest

from cia_graph.network.paths import Paths

LISTS = [[3, 0, 3], None, [], [1]]


def as_lists(paths):
    return [
        path.tolist() if found else None for path, found in zip(paths, paths.found, strict=True)
    ]


def test_lists_come_back():
    paths = Paths.from_lists(LISTS)
    assert as_lists(paths) == LISTS
    assert paths.lengths.tolist() == [3, 0, 0, 1]
    assert paths[-1].tolist() == [1]
    with pytest.raises(IndexError):
        paths[4]


def test_an_edge_travelled_twice_counts_twice():
    paths = Paths.from_lists(LISTS)
    assert paths.matrix(4).toarray().tolist() == [[1, 0, 0, 2], [0] * 4, [0] * 4, [0, 1, 0, 0]]
    assert paths.sum([1, 10, 100, 1000]).tolist() == [2001, 0, 0, 10]
    assert as_lists(paths) == LISTS, "building the matrix must not sort the edges"


def test_a_gap_spoils_only_the_paths_that_meet_it():
    totals = Paths.from_lists(LISTS).sum([np.nan, 10, 100, 1000])
    np.testing.assert_array_equal(totals, [np.nan, 0, 0, 10])


def test_take_by_position_or_mask():
    paths = Paths.from_lists(LISTS)
    assert as_lists(paths.take([3, 1, 0, 0])) == [[1], None, [3, 0, 3], [3, 0, 3]]
    assert as_lists(paths.take(paths.found)) == [[3, 0, 3], [], [1]]
    assert as_lists(paths.take([])) == []


def test_concatenate():
    parts = [Paths.from_lists(part) for part in (LISTS[:1], [], LISTS[1:])]
    assert as_lists(Paths.concatenate(parts)) == LISTS
    assert Paths.concatenate([]).matrix(3).shape == (0, 3)
