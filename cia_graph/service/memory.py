"""Keeping a server's memory level, while it makes a new planner for every update."""

import os
import weakref

from cia_graph.memory import call_glibc, release_memory

_M_ARENA_MAX = -8  # From glibc's malloc.h.


def share_one_heap() -> None:
    """Have all threads allocate from one heap, unless the user has chosen otherwise.

    glibc gives each its own, which grows when an update falls to that thread and is never wholly
    trimmed. Python's threads take turns anyway, so they seldom wait for the one heap.
    """
    if "MALLOC_ARENA_MAX" not in os.environ:
        call_glibc("mallopt", _M_ARENA_MAX, 1)


class Replaced:
    """Snapshots that are no longer served, though requests under way may still have them."""

    def __init__(self) -> None:
        self._each: list[weakref.ref[object]] = []

    def add(self, snapshot: object) -> None:
        """Watch for the last request to let go of it."""
        self._each.append(weakref.ref(snapshot))

    def release(self) -> None:
        """Free the planners of those let go. They have cycles, and glibc would keep their pages."""
        if gone := [reference for reference in self._each if reference() is None]:
            for reference in gone:  # In place, since another thread may be adding one.
                self._each.remove(reference)
            release_memory()
