"""How much memory is left, and handing back what has been freed."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cia_graph.errors import InputError

# Less than this is not worth a look at the machine.
_SURELY_FREE = 200_000_000
# Where a container finds its limit, under the two versions of Linux's control groups.
_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_room(n_bytes: int, what: str, advice: str) -> None:
    """Refuse work that would need more memory than there is, before it starts."""
    if n_bytes > _SURELY_FREE and n_bytes > (free := free_bytes()):
        raise InputError(
            f"{what} would take about {n_bytes / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB"
            f" is free: {advice}"
        )


def free_bytes() -> int:
    """What this process can still take, within the machine, its container, and ``ulimit -v``."""
    import psutil

    process, room = psutil.Process(), [psutil.virtual_memory().available]
    held = process.memory_info()
    for file in _LIMIT_FILES:
        with suppress(OSError, ValueError):  # There is no such file, or it says "max".
            room.append(int(Path(file).read_text(encoding="ascii")) - held.rss)
    if hasattr(process, "rlimit") and (most := process.rlimit(psutil.RLIMIT_AS)[0]) >= 0:
        room.append(most - held.vms)
    return max(int(min(room)), 0)


def release_memory() -> None:
    """Collect garbage, which is slow, and then trim."""
    gc.collect()
    trim_memory()


def trim_memory() -> None:
    """Hand freed memory back to the system. glibc would keep its pages for this process."""
    call_glibc("malloc_trim", 0)


@contextmanager
def collector_paused() -> Iterator[None]:
    """While many lists are made, Python would search them for cycles again and again."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def call_glibc(name: str, *arguments: int) -> None:
    """Call a function of GNU's C library, where that is the one in use."""
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
