from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cia_graph.network.path_trees import NO_ROUTE, PathTrees, depth_first
from cia_graph.network.paths import Paths


@st.composite
def forests(draw):
    n = draw(st.integers(0, 12))
    before = [draw(st.integers(0, step)) for step in range(n)]
    edges = draw(st.lists(st.integers(0, 3), min_size=n, max_size=n))
    portions = draw(st.lists(st.sampled_from([0.5, 1.0]), min_size=n, max_size=n))
    tips = draw(st.lists(st.integers(NO_ROUTE, n), max_size=6))
    return PathTrees(
        *(np.array(values, np.int64) for values in (edges, before, tips)), np.array(portions)
    )


def way_to(trees, step):
    if step <= 0:
        return None if step else []
    return [
        *way_to(trees, trees.before[step - 1]),
        (trees.edges[step - 1], trees.portions[step - 1]),
    ]


def ways(trees):
    return [way_to(trees, tip) for tip in trees.tips]


@given(forests(), forests())
def test_joined_trees_have_the_paths_of_both(first, second):
    assert ways(first.joined(second)) == ways(first) + ways(second)


@given(forests(), forests())
def test_trees_between_nodes_join_those_that_end_along_a_road(in_parts, other):
    """A matrix's rivals are for some of its pairs, whose ends may all be nodes."""
    whole = replace(other, portions=None)
    spelt_out = replace(other, portions=np.ones(len(other.edges)))
    assert ways(in_parts.joined(whole)) == ways(in_parts) + ways(spelt_out)
    assert ways(whole.joined(in_parts)) == ways(spelt_out) + ways(in_parts)


def test_joined_trees_have_shared_steps_once():
    first, second = (PathTrees.of(Paths.from_lists([edges])) for edges in ([4, 5, 6], [4, 5, 7]))
    assert first.joined(second).edges.tolist() == [4, 5, 6, 7]


@given(forests())
def test_taken_paths_keep_only_their_own_steps(trees):
    rows = np.arange(len(trees))[::-2]
    taken = trees.take(rows)
    assert ways(taken) == ways(trees)[::-2]
    assert set(range(1, len(taken.edges) + 1)) <= {*taken.tips, *taken.before}


@given(forests())
def test_steps_along_other_edges_are_passed_over(trees):
    expected = [way and [step for step in way if step[0] % 2] for way in ways(trees)]
    assert ways(trees.only(np.arange(4) % 2 == 1)) == expected


@given(forests())
def test_depth_first_each_step_follows_the_last_one_a_level_up(trees):
    entries, depths = depth_first(trees.before)
    assert sorted(entries) == list(range(len(trees.edges)))
    latest = {0: 0}
    for entry, depth in zip(entries, depths, strict=True):
        assert trees.before[entry] == latest[depth - 1]
        latest[depth] = entry + 1


def test_paths_as_trees():
    trees = PathTrees.of(Paths.from_lists([[2, 0], None, [], [1]]))
    assert trees.sum([1.0, 2.0, 4.0]).tolist() == [5, 0, 0, 2]
    assert trees.found.tolist() == [True, False, True, True]
