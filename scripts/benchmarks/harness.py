"""What the benchmarks share. It imports little, since they measure a process's memory."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"

Result = TypeVar("Result")


def in_fresh_process(
    function: Callable[..., Result], *arguments: object, tree: Path = ROOT
) -> Result:
    """Call a function in a new process, which imports the package from the folder ``tree``."""
    sys.path.insert(0, str(tree))  # The process starts with a copy.
    try:
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
            return process.submit(function, *arguments).result()
    finally:
        sys.path.remove(str(tree))


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def timed(*words: object, every: float = 0.25) -> tuple[float, float]:
    """A command's seconds, and the peak of its processes' summed resident memory, in MB."""
    import psutil

    start, peak = time.perf_counter(), 0
    command = [str(Path(sys.executable).with_name("cia-graph")), *map(str, words)]
    process = psutil.Popen(
        command, stdout=subprocess.DEVNULL, env=os.environ | {"PYTHONPATH": str(ROOT)}
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(every)
    if process.returncode:
        raise SystemExit(f"cia-graph {words[0]} failed")
    return time.perf_counter() - start, peak / 1e6


def report(name: str, lines: Sequence[str], docs: Path = DOCS) -> None:
    """Print the lines of a table, and write them into its page."""
    from scripts.manual.reporting import publish

    publish(name, lines, docs)
