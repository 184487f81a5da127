"""Regenerate the manual's tables and figures. It takes hours, and needs the public data."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]


def programs() -> list[str]:
    """The modules to run. The benchmarks come last, when the routing code has been compiled."""
    found = [
        f"scripts.{folder}.{path.stem}"
        for folder in ("measurements", "reproductions")
        for path in sorted((ROOT / "scripts" / folder).glob("*.py"))
        if "__main__" in path.read_text(encoding="utf-8")
    ]
    return ["scripts.manual.pictures", *found, "scripts.benchmarks"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    every = programs()
    parser.add_argument("--start", choices=every, default=every[0], help="go on from this one")
    failed = []
    for program in every[every.index(parser.parse_args().start) :]:
        print(f"\n{program}", flush=True)
        start = time.monotonic()
        # One failure should not cost the hours of those that follow.
        if subprocess.run([sys.executable, "-m", program], cwd=ROOT).returncode:
            failed.append(program)
        print(f"{program} took {time.monotonic() - start:,.0f} s", flush=True)
    if failed:
        raise SystemExit(f"These failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
