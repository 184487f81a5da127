"""Jobs for joblib that give one result on any backend, and outlive a worker."""

from collections.abc import Callable
from functools import partial
from typing import Any


def job(function: Callable[..., object], *arguments: object, **options: object) -> Any:
    """A call for ``joblib.Parallel``, bound to its arguments.

    Given them apart, Dask would park the large ones on one worker, and lose them with it.
    """
    from joblib import delayed

    return delayed(partial(_on_one_worker, partial(function, *arguments, **options)))()


def _on_one_worker(call: Callable[[], object]) -> object:
    from joblib import parallel_config

    # On Dask, a forest would otherwise add up its trees in whatever order they finish.
    with parallel_config(backend="sequential"):
        return call()
