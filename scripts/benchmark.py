"""Run the benchmarks, one at a time, and write their tables into the docs.

Each times its rival in the same run, and records peak memory. Use a quiet machine.
"""

import argparse
import subprocess
import sys
from pathlib import Path

BENCHMARKS = {path.stem: path for path in sorted(Path(__file__).parent.glob("benchmarks/*.py"))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=BENCHMARKS, default=list(BENCHMARKS))
    for name in parser.parse_args().only:
        print(f"\n{name}", flush=True)
        subprocess.run([sys.executable, BENCHMARKS[name]], check=True)


if __name__ == "__main__":
    main()
