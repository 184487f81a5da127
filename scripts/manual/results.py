"""Regenerate the manual's tables and figures. It takes hours, and needs the public data."""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[2]
BENCHMARKS = "scripts.benchmarks"
# This takes nearly as long as all the other measurements together, so it starts first.
LONGEST = "scripts.measurements.routes"
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def programs() -> list[str]:
    """The modules to run. The benchmarks come last, since they need a quiet machine."""
    found = [
        f"scripts.{folder}.{path.stem}"
        for folder in ("measurements", "reproductions")
        for path in sorted((ROOT / "scripts" / folder).glob("*.py"))
        if "__main__" in path.read_text(encoding="utf-8")
    ]
    found.remove(LONGEST)
    return [LONGEST, "scripts.manual.pictures", *found, BENCHMARKS]


def run(program: str, environment: dict[str, str]) -> bool:
    """Run a module, print all its output in one piece, and say whether it succeeded."""
    start = time.monotonic()
    done = subprocess.run(
        [sys.executable, "-m", program],
        cwd=ROOT,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    outcome = "failed after" if done.returncode else "took"
    print(f"{done.stdout}{program} {outcome} {time.monotonic() - start:,.0f} s\n", flush=True)
    return not done.returncode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    every = programs()
    parser.add_argument("--start", choices=every, default=every[0], help="go on from this one")
    parser.add_argument(
        "--jobs", type=int, default=os.cpu_count(), help="how many measurements run at once"
    )
    options = parser.parse_args()
    measurements = every[every.index(options.start) : -1]
    # One failure should not cost the hours of those that follow.
    with ThreadPoolExecutor(options.jobs) as pool:
        outcomes = pool.map(lambda program: run(program, ONE_THREAD), measurements)
        succeeded = dict(zip(measurements, outcomes, strict=True))
    succeeded[BENCHMARKS] = run(BENCHMARKS, {})
    if failed := [program for program in succeeded if not succeeded[program]]:
        raise SystemExit(f"These failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
