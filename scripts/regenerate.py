"""Regenerate every table and figure in the docs. It takes hours, and needs the public data."""

import subprocess
import sys
from pathlib import Path

SCRIPTS = (
    "pictures",
    "reproduce_luo_zhou",
    "reproduce_barber",
    "reproduce_gasparin",
    "reproduce_solari",
    "ablation",
    "measure_groups",
    "measure_routes",
    "benchmark",
)

if __name__ == "__main__":
    for name in SCRIPTS:
        print(f"\n{name}.py", flush=True)
        subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=True)
