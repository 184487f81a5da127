"""Blocks of searches on threads, which share the hierarchy since its loops release the GIL."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Block = TypeVar("Block")
Result = TypeVar("Result")


def in_threads(
    work: Callable[[Block], Result], blocks: Sequence[Block], n_jobs: int | None
) -> list[Result]:
    """Each block's result, in order. ``n_jobs`` is read as joblib does, for this machine."""
    if len(blocks) < 2 or n_jobs in (None, 1):
        return [work(block) for block in blocks]
    from joblib import cpu_count

    assert n_jobs is not None
    with ThreadPoolExecutor(n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1)) as pool:
        return list(pool.map(work, blocks))
