"""Jobs for joblib that give one result on any backend, and outlive a worker."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

from cia_graph.progress import track


def job(function: Callable[..., object], *arguments: object, **options: object) -> Any:
    """A call for ``run_jobs``, bound to its arguments.

    Given them apart, Dask would park the large ones on one worker, and lose them with it.
    """
    from joblib import delayed

    return delayed(partial(_on_one_worker, partial(function, *arguments, **options)))()


def run_jobs(
    jobs: Iterable[Any], n_jobs: int | None, *, description: str = "", progress: bool = False
) -> list[Any]:
    """The jobs' results in order, from whichever backend is active, perhaps under a bar."""
    from joblib import Parallel
    from joblib.parallel import get_active_backend

    jobs = list(jobs)
    # The multiprocessing backend can only hand back all its results at once.
    streams = get_active_backend()[0].supports_return_generator
    results = Parallel(n_jobs, return_as="generator" if streams else "list")(jobs)
    return list(track(results, description, total=len(jobs), show=progress))


def starts_processes() -> bool:
    """Whether the active backend is joblib's default, whose workers must each import everything."""
    from joblib.parallel import LokyBackend, get_active_backend

    return isinstance(get_active_backend()[0], LokyBackend)


@contextmanager
def workers_importing(module: str, n_jobs: int | None) -> Iterator[None]:
    """While the caller prepares its jobs, start the processes that will run them."""
    from joblib import Parallel, delayed, effective_n_jobs

    if not starts_processes() or (n_workers := effective_n_jobs(n_jobs)) == 1:
        yield
        return
    imports = Parallel(n_jobs, return_as="generator")([delayed(_import)(module)] * n_workers)
    try:
        yield
    finally:
        list(imports)


def _import(module: str) -> None:
    import_module(module)


def _on_one_worker(call: Callable[[], object]) -> object:
    from joblib import parallel_config

    # On Dask, a forest would otherwise add up its trees in whatever order they finish.
    with parallel_config(backend="sequential"):
        return call()
