"""Run the benchmarks, one at a time, and write their tables into the docs.

Those with a rival time it in the same run. Use a quiet machine.
"""

import argparse
import subprocess
import sys

BENCHMARKS = (
    "routing",
    "through_time",
    "questions",
    "tours",
    "reading",
    "layers",
    "fitting",
    "records",
    "matching",
    "experiment",
    "cv_plus",
    "service",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=BENCHMARKS, default=BENCHMARKS)
    failed = []
    for name in parser.parse_args().only:
        print(f"\n{name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"scripts.benchmarks.{name}"]).returncode:
            failed.append(name)
    if failed:
        raise SystemExit(f"These benchmarks failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
