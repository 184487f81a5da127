"""Inner loops, compiled by Numba on their first call and cached on disk.

Importing Numba takes longer than answering one route does, so nothing imports it until there is
enough work to repay that.
"""

import hashlib
import logging
import re
import sys
from collections.abc import Callable, Sequence
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeAlias, TypeVar, cast, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

# Half the memory of ``Ints``. An unsigned index also spares the check for one below 0.
Indices: TypeAlias = NDArray[np.uint32]
Numbers: TypeAlias = NDArray[np.int32]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Python runs this many steps of a loop in a fraction of the time that Numba takes to import.
MOST_INTERPRETED_STEPS = 200_000
_REGISTERED: set[Callable[..., object]] = set()
_IMPORT = re.compile(r"(?m)^(?:from|import) ([\w.]+)(?: import (\([^)]*\)|.*))?")


def compiled(loop: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function. It releases the GIL, and checks no index against its array's bounds.

    This imports Numba, so import a module that uses it only when it is needed.
    """
    return cast(Callable[Arguments, Result], _compile(loop, None))


def compiled_on_demand(
    loop: Callable[..., Result], steps_each: int = 1, calls: Sequence[Callable[..., object]] = ()
) -> Callable[..., Result]:
    """Leave a function to Python until it has had much to do, or Numba is there anyway.

    Its arguments are contiguous arrays that it only reads, and the first has an entry for each
    step of its work, or for ``steps_each`` of them. ``calls`` are the plain functions that it
    calls, at any remove. The result is the same either way.
    """
    fast: Callable[..., Result] | None = None
    steps = 0

    @wraps(loop)
    def run(*arrays: Any) -> Result:
        nonlocal fast, steps
        if fast is None:
            steps += steps_each * len(arrays[0])
            if steps <= MOST_INTERPRETED_STEPS and "numba" not in sys.modules:
                with np.errstate(all="ignore"):
                    return loop(*arrays)
            callable_when_compiled(*calls)
            fast = _compile(loop, _read_only_signature(loop))
        return fast(*arrays)

    return run


def callable_when_compiled(*functions: Callable[..., object]) -> None:
    """Let compiled loops call these plain functions, which are then compiled into them."""
    from numba.extending import register_jitable

    for function in set(functions) - _REGISTERED:
        register_jitable(function)
        _REGISTERED.add(function)


def _read_only_signature(loop: Callable[..., object]) -> tuple[Any, ...]:
    """The annotated types. Numba would otherwise compile anew for each array that is read-only."""
    from numba import from_dtype, types

    hints = [hint for name, hint in get_type_hints(loop).items() if name != "return"]
    scalars = [get_args(get_args(hint)[-1])[0] for hint in hints]
    return tuple(types.Array(from_dtype(np.dtype(s)), 1, "C", readonly=True) for s in scalars)


def _compile(loop: Callable[..., object], signature: tuple[Any, ...] | None) -> Any:
    from numba import njit

    _listen_for_compiling()
    try:
        # Numba names a loop's cache after the loop, and looks for changes in its own file alone.
        # But constants and loops from other files are compiled into it too.
        loop.__qualname__ = f"{loop.__name__}_{_source_digest(loop.__module__)}"
        return njit(signature, cache=True, nogil=True)(loop)
    except (RuntimeError, OSError):  # There is no source, or no folder to write the cache to.
        return njit(signature, nogil=True)(loop)


@cache
def _source_digest(module: str) -> str:
    """A digest of a module's source, and of all that it imports from its package at any remove."""
    package, waiting, digests = module.partition(".")[0], [module], dict[str, str]()
    while waiting:
        name = waiting.pop()
        file = getattr(sys.modules.get(name), "__file__", None)
        if file and name not in digests and name.partition(".")[0] == package:
            digests[name], imported = _digest_and_imports(file, Path(file).stat().st_mtime_ns)
            waiting += imported
    return hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()[:12]


@cache
def _digest_and_imports(file: str, _changed: int) -> tuple[str, list[str]]:
    """Most loops import the same files, so each is read once."""
    source, imported = Path(file).read_text(encoding="utf-8"), []
    for home, names in _IMPORT.findall(source):
        imported += [home, *(f"{home}.{part}" for part in re.findall(r"\w+", names))]
    return hashlib.sha256(source.encode()).hexdigest(), imported


@cache
def _listen_for_compiling() -> None:
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        def on_start(self, compiling: Any) -> None:
            if compiling.data["dispatcher"].py_func.__module__.startswith("cia_graph."):
                _say_compiling()

        def on_end(self, compiling: Any) -> None:
            pass

    event.register("numba:compile", Notice())


@cache
def _say_compiling() -> None:
    logging.getLogger("cia_graph").warning(
        "Compiling routing code on its first use. This takes some seconds, once for each part."
    )
