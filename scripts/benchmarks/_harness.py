"""What the benchmarks share. It imports little, since they measure a process's memory."""

import resource
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

SCRIPTS = Path(__file__).parents[1]
DOCS = SCRIPTS.parent / "docs"

Result = TypeVar("Result")


def in_fresh_process(function: Callable[..., Result], *arguments: object) -> Result:
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def report(name: str, lines: Sequence[str], docs: Path = DOCS) -> None:
    """Print the lines of a table, and write them into its page."""
    sys.path.append(str(SCRIPTS))
    from reproduction import publish

    publish(name, lines, docs)
