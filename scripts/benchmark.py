"""Run the benchmarks, one at a time, and write their tables into the docs.

Those with a rival time it in the same run. Use a quiet machine.
"""

import argparse
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).with_name("benchmarks")
BENCHMARKS = {path.stem: path for path in sorted(FOLDER.glob("[!_]*.py"))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=BENCHMARKS, default=list(BENCHMARKS))
    for name in parser.parse_args().only:
        print(f"\n{name}", flush=True)
        subprocess.run([sys.executable, BENCHMARKS[name]], check=True)


if __name__ == "__main__":
    main()
