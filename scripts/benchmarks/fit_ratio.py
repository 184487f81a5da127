"""Time ``cia-graph fit`` against an earlier commit's, and compare the widths that they give."""

import argparse
import subprocess
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from _harness import DOCS, SCRIPTS, report, timed
from fitting import N_PAIRS, UNKNOWN_SHARE, write_case

from cia_graph import read_network


def checked_out(commit: str, folder: Path) -> Path:
    archive = folder / "source.tar"
    command = ["git", "archive", "--output", str(archive), commit, "cia_graph"]
    subprocess.run(command, cwd=SCRIPTS.parent, check=True)
    with tarfile.open(archive) as files:
        files.extractall(folder / commit, filter="data")
    return folder / commit


def seconds_and_width(source: Path, network: Path, pairs: Path) -> tuple[float, float]:
    model, routes = network.with_suffix(".cia"), network.with_suffix(".csv")
    seconds, _ = timed("fit", network, "-o", model, every=0.05, source=source)
    timed("route", model, "--pairs", pairs, "-o", routes, source=source)
    found = pd.read_csv(routes)
    return seconds, float((found["upper"] - found["lower"]).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="c386250")
    parser.add_argument("--networks", nargs="+", default=["anaheim", "chengdu"])
    parser.add_argument("--masks", type=int, default=10)
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()
    earlier = f"At {options.commit} | Ratio"
    lines = [
        f"| Network | `fit`, s | {earlier} | Mean width | {earlier} |",
        "| --- | --- | --- | --- | --- | --- | --- |",
    ]
    with tempfile.TemporaryDirectory() as scratch:
        sources = SCRIPTS.parent, checked_out(options.commit, Path(scratch))
        for name in options.networks:
            truth, runs = read_network(name, target="cost"), []
            for mask in range(options.masks):
                case = write_case(truth, Path(scratch, f"{name}-{mask}"), seed=mask)
                runs.append([seconds_and_width(source, *case) for source in sources])
            seconds, widths = np.transpose(runs)
            now, then = np.median(seconds, axis=1)
            ours, theirs = widths.mean(axis=1)
            error = np.std(widths[0] - widths[1] * ours / theirs) / theirs
            error /= np.sqrt(max(options.masks - 1, 1))
            lines.append(
                f"| {name} | {now:.1f} | {then:.1f} | {now / then:.2f}"
                f" | {ours:.3g} | {theirs:.3g} | {ours / theirs:.3f} ± {error:.3f} |"
            )
    note = (
        f"The two take turns on {options.masks} masks of {UNKNOWN_SHARE:.0%} unknown edges. Times"
        f" are medians for the whole command. Widths are of 90% intervals for {N_PAIRS:,} random"
        " pairs a mask, and their ratio has its standard error."
    )
    report("fit-ratio", [*lines, "", note], options.docs)


if __name__ == "__main__":
    main()
