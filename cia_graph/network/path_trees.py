"""Paths that share their first steps, kept as trees, so that each step is added up once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.network.compiled import compiled_on_demand
from cia_graph.network.paths import Paths, Summable, one_a_step

NO_ROUTE = -1


@dataclass(frozen=True, eq=False)
class PathTrees(Summable):
    """Paths as trees of steps. Their totals equal those of ``Paths``, to the last bit.

    Steps are numbered from 1, each after the one before it on its path, and 0 is a path's start.

    Attributes:
        edges: The edge of each step.
        before: The number of the step before it.
        tips: The number of each path's last step, or ``NO_ROUTE``.
        portions: As in ``Paths``.

    Examples:
        >>> trees = PathTrees(np.array([0, 2, 1]), np.array([0, 1, 1]), np.array([2, 3, 0]))
        >>> trees.sum([1.5, 4.0, 2.0]).tolist()
        [3.5, 5.5, 0.0]
    """

    edges: Ints
    before: Ints
    tips: Ints
    portions: Floats | None = None

    @classmethod
    def of(cls, paths: Paths) -> PathTrees:
        """Each path as a tree of its own."""
        before, moves = np.arange(len(paths.edges)), paths.lengths > 0
        before[paths.offsets[:-1][moves]] = 0
        tips = np.where(paths.found, paths.offsets[1:] * moves, NO_ROUTE)
        return cls(paths.edges, before, tips, paths.portions)

    def __len__(self) -> int:
        return len(self.tips)

    @property
    def found(self) -> Mask:
        """False where there is no route."""
        return np.asarray(self.tips != NO_ROUTE)

    @cached_property
    def lengths(self) -> Ints:
        """The number of edges in each path."""
        return self.sum_steps(np.ones(len(self.edges))).astype(np.int64)

    def sum_steps(self, values: Floats) -> Floats:
        """Each path's total, given a value for each entry of ``edges``."""
        return _tree_totals(one_a_step(values, self.edges), self.before, self.tips)

    def only(self, edges: Mask) -> PathTrees:
        """The same paths with just their steps along these edges, which need not join up."""
        return self._of_entries(*_passing_over(edges.take(self.edges), self.before, self.tips))

    def take(self, rows: Ints) -> PathTrees:
        """The paths at these positions, without the steps that lead to none of them."""
        return self._of_entries(*_leading_to(self.tips[rows], self.before))

    def joined(self, other: PathTrees) -> PathTrees:
        """These paths and then the others. Steps that both have are there once."""
        in_parts = self.portions is not None or other.portions is not None
        # Beside trees that have portions, those that have none drive every edge whole.
        ours, theirs = (
            np.ones(len(trees.edges) if in_parts else 0)
            if trees.portions is None
            else trees.portions
            for trees in (self, other)
        )
        new, before, tips = _grafted(
            self.edges, self.before, ours, other.edges, other.before, theirs, other.tips
        )
        portions = np.r_[ours, theirs[new]] if in_parts else None
        edges, before = np.r_[self.edges, other.edges[new]], np.r_[self.before, before]
        return PathTrees(edges, before, np.r_[self.tips, tips], portions)

    def _of_entries(self, entries: Ints, before: Ints, tips: Ints) -> PathTrees:
        portions = None if self.portions is None else self.portions[entries]
        return PathTrees(self.edges[entries], before, tips, portions)


def depth_first(before: Ints) -> tuple[Ints, Ints]:
    """The entries of some trees' steps, each followed by all that lie beyond it; and their depths.

    A path's first step has depth 1.
    """
    n = len(before)
    sizes, depth = np.ones(n + 1, np.uint32), np.zeros(n + 1, np.uint32)
    for entry in range(n - 1, -1, -1):
        sizes[np.uint64(before[entry])] += sizes[entry + 1]
    # Once a step is placed, its size gives way to the next free place among those beyond it.
    entries, depths, free = np.empty(n, np.int64), np.empty(n, np.int64), sizes
    free[0] = 0
    for entry in range(n):
        past = np.uint64(before[entry])
        place = free[past]
        free[past] += sizes[entry + 1]
        free[entry + 1], depth[entry + 1] = place + 1, depth[past] + 1
        entries[place], depths[place] = entry, depth[entry + 1]
    return entries, depths


@compiled_on_demand
def _grafted(
    edges: Ints,
    before: Ints,
    portions: Floats,
    other_edges: Ints,
    other_before: Ints,
    other_portions: Floats,
    other_tips: Ints,
) -> tuple[Ints, Ints, Ints]:
    """The other trees' entries that the first lack; and their ``before`` and tips among all."""
    n, count = len(edges), 0
    child, sibling = np.zeros(n + 1, np.uint32), np.zeros(n + 1, np.uint32)
    for entry in range(n):
        sibling[entry + 1], child[before[entry]] = child[before[entry]], entry + 1
    new, earlier = np.empty((2, len(other_edges)), np.int64)
    numbers = np.zeros(len(other_edges) + 1, np.int64)
    for entry in range(len(other_edges)):
        past = numbers[other_before[entry]]
        step = np.int64(child[past]) if past <= n else 0
        while step and (
            edges[step - 1] != other_edges[entry]
            or (len(portions) > 0 and portions[step - 1] != other_portions[entry])
        ):
            step = np.int64(sibling[step])
        if not step:
            new[count], earlier[count], count = entry, past, count + 1
        numbers[entry + 1] = step if step else n + count
    tips = np.empty(len(other_tips), np.int64)
    for path, tip in enumerate(other_tips):
        tips[path] = NO_ROUTE if tip == NO_ROUTE else numbers[tip]
    return new[:count], earlier[:count], tips


def _on_the_way(tips: Ints, before: Ints) -> tuple[Ints, Ints, Ints]:
    """The entries that lead to some tips, and ``before`` and ``tips`` among them."""
    numbers, count = np.zeros(len(before) + 1, np.uint32), 0
    entries, earlier, branch = np.empty((3, len(before)), np.int64)
    new_tips = np.empty(len(tips), np.int64)
    for path, tip in enumerate(tips):
        step, length = max(tip, 0), 0
        while step and not numbers[step]:
            branch[length], step, length = step, before[step - 1], length + 1
        past = int(numbers[step])
        for place in range(length - 1, -1, -1):
            entries[count], earlier[count] = branch[place] - 1, past
            numbers[branch[place]] = past = count = count + 1
        new_tips[path] = NO_ROUTE if tip == NO_ROUTE else past
    return entries[:count], earlier[:count], new_tips


_leading_to = compiled_on_demand(_on_the_way, steps_each=10)


@compiled_on_demand
def _passing_over(is_kept: Mask, before: Ints, tips: Ints) -> tuple[Ints, Ints, Ints]:
    """The kept entries, and ``before`` and ``tips`` among them."""
    n, count = len(before), 0
    kept, earlier = np.empty(n + 1, np.int64), np.empty(n + 1, np.int64)
    numbers, new_tips = np.zeros(n + 1, np.uint32), np.empty(len(tips), np.int64)
    # Every step is written down, and only a kept one is moved on from, which needs no branch.
    for entry in range(n):
        past = np.int64(numbers[np.uint64(before[entry])])
        kept[count], earlier[count] = entry, past
        count += is_kept[entry]
        numbers[entry + 1] = past + is_kept[entry] * (count - past)
    for path in range(len(tips)):
        new_tips[path] = NO_ROUTE if tips[path] == NO_ROUTE else numbers[tips[path]]
    return kept[:count], earlier[:count], new_tips


@compiled_on_demand
def _tree_totals(values: Floats, before: Ints, tips: Ints) -> Floats:
    so_far, totals = np.empty(len(values) + 1), np.empty(len(tips))
    so_far[0] = 0.0
    for step in range(len(values)):
        so_far[step + 1] = so_far[np.uint64(before[step])] + values[step]
    for path in range(len(tips)):
        totals[path] = so_far[max(tips[path], 0)]
    return totals
