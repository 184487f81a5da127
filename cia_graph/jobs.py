"""Jobs for joblib that give one result on any backend, and outlive a worker."""

import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from cia_graph.memory import release_memory, trim_memory
from cia_graph.progress import track


def job(function: Callable[..., object], *arguments: object, **options: object) -> Any:
    """A call for ``run_jobs``, bound to its arguments.

    Given them apart, Dask would park the large ones on one worker, and lose them with it.
    """
    from joblib import delayed

    return delayed(partial(_on_one_worker, partial(function, *arguments, **options)))()


def run_jobs(
    jobs: Iterable[Any],
    n_jobs: int | None,
    *,
    description: str = "",
    progress: bool = False,
    total: int | None = None,
) -> list[Any]:
    """The jobs' results in order, from whichever backend is active, perhaps under a bar.

    Given their ``total``, each job is made only when a worker is free, so fewer are in memory.
    """
    from joblib import Parallel
    from joblib.parallel import get_active_backend

    ahead = "n_jobs" if total else "2 * n_jobs"
    if total is None:
        total = len(jobs := list(jobs))
    # The multiprocessing backend can only hand back all its results at once.
    streams = get_active_backend()[0].supports_return_generator
    run = Parallel(n_jobs, return_as="generator" if streams else "list", pre_dispatch=ahead)
    with _interrupts_held(n_jobs):
        started = run(jobs)
    results = []
    for result in track(started, description, total=total, show=progress):
        results.append(result)
        trim_memory()  # The bytes that it came in.
    return results


def starts_processes() -> bool:
    """Whether the active backend is joblib's default, whose workers must each import everything."""
    from joblib.parallel import LokyBackend, get_active_backend

    return isinstance(get_active_backend()[0], LokyBackend)


def cluster_workers(n_jobs: int | None) -> int:
    """How many workers of a Dask cluster ``n_jobs`` asks for; 0 if that is not the backend."""
    if n_jobs == 1 or "distributed" not in sys.modules:
        return 0
    from joblib.parallel import get_active_backend

    backend, configured = get_active_backend()
    if type(backend).__name__ != "DaskDistributedBackend":
        return 0
    return int(backend.effective_n_jobs(n_jobs or configured))


@contextmanager
def _interrupts_held(n_jobs: int | None) -> Iterator[None]:
    """Workers that start now never see Ctrl+C, so print no traceback. Their parent ends them."""
    from joblib import effective_n_jobs

    if sys.platform == "win32" or not starts_processes() or effective_n_jobs(n_jobs) == 1:
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as lokys_tracker

    # Started along with the first worker, either would lift the mask.
    resource_tracker.ensure_running()
    lokys_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _on_one_worker(call: Callable[[], object]) -> object:
    from joblib import parallel_config

    # On Dask, a forest would otherwise add up its trees in whatever order they finish.
    with parallel_config(backend="sequential"):
        result = call()
    trim_memory()  # Or the next job would start from this one's peak.
    return result


@contextmanager
def sparing_memory(is_large: bool, n_jobs: int | None) -> Iterator[None]:
    """Around large jobs: hand back what is free before the workers start, and end them after."""
    if is_large:
        release_memory()
    yield
    if is_large and n_jobs not in (None, 1) and starts_processes():
        release_workers()


def release_workers() -> None:
    """End joblib's idle worker processes, which would hold their memory for some minutes more."""
    from joblib.externals.loky import get_reusable_executor

    get_reusable_executor(reuse=True).shutdown(wait=True)
