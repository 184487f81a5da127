"""Regenerate every table and figure in the docs. It takes hours, and needs the public data."""

import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
# The benchmarks come last, when the routing code has been compiled.
PATTERNS: tuple[str, ...] = ("pictures.py", "reproduce_*.py", "ablation.py", "measure_*.py")
PATTERNS += ("compare_osrm.py", "benchmark.py")
SCRIPTS = [script for pattern in PATTERNS for script in sorted(FOLDER.glob(pattern))]

if __name__ == "__main__":
    for script in SCRIPTS:
        print(f"\n{script.name}", flush=True)
        subprocess.run([sys.executable, script], check=True)
