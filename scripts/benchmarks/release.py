"""Timing the working tree beside the last release, in turns, since a machine's speed drifts."""

import argparse
import io
import statistics
import subprocess
import tarfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from scripts.benchmarks.harness import ROOT

LAST_RELEASE = "3872b20"
# Work that takes this many times as long as it did is flagged.
MOST_SLOWING = 1.15

# The figure for each piece of work, by its name.
Figures = dict[str, float]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--release", default=LAST_RELEASE, help="the commit to compare with")
    parser.add_argument("--rounds", type=int, default=3, help="how many turns each one gets")


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    """A temporary folder with the package as it was at a commit."""
    done = subprocess.run(["git", "archive", commit, "cia_graph"], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise SystemExit(f"Cannot get {commit} from git: {done.stderr.decode().strip()}")
    with TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(done.stdout)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


def in_turns(runs: Mapping[str, Callable[[], Figures]], rounds: int) -> dict[str, Figures]:
    """Each contender's median figures. Every round starts with another contender."""
    names, found = list(runs), {name: list[Figures]() for name in runs}
    for turn in range(rounds):
        for name in names[turn % len(names) :] + names[: turn % len(names)]:
            found[name].append(runs[name]())
    return {
        name: {work: statistics.median(run[work] for run in runs) for work in runs[0]}
        for name, runs in found.items()
    }


def against_release(ours: float, released: float) -> str:
    """The release's time over ours, flagged if we have slowed."""
    flag = f" **slower by {ours / released - 1:.0%}**" if ours > MOST_SLOWING * released else ""
    return f"{released / ours:.2f}×{flag}"
