"""Time the command line against an earlier commit's, and compare the widths that they give.

The million edges take several minutes on two cores.
"""

import argparse
import subprocess
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from _harness import DOCS, SCRIPTS, report, timed
from fitting import FIGURES, N_PAIRS, UNKNOWN_SHARE, measure, write_case

from cia_graph import read_network
from cia_graph.synthetic.region import generate_region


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
    timed("route", model, "--pairs", pairs, "--format", "csv", "-o", routes, source=source)
    found = pd.read_csv(routes)
    return seconds, float((found["upper"] - found["lower"]).mean())


def compare_fits(earlier: Path, options: argparse.Namespace) -> None:
    then = f"At {options.commit} | Ratio"
    lines = [f"| Network | `fit`, s | {then} | Mean width | {then} |", "| --- " * 7 + "|"]
    for name in options.networks:
        truth, runs = read_network(name, target="cost"), []
        for mask in range(options.masks):
            case = write_case(truth, earlier.parent / f"{name}-{mask}", seed=mask)
            runs.append([seconds_and_width(source, *case) for source in (SCRIPTS.parent, earlier)])
        seconds, widths = np.transpose(runs)
        now, before = np.median(seconds, axis=1)
        ours, theirs = widths.mean(axis=1)
        error = np.std(widths[0] - widths[1] * ours / theirs) / theirs
        error /= np.sqrt(max(options.masks - 1, 1))
        lines.append(
            f"| {name} | {now:.1f} | {before:.1f} | {now / before:.2f}"
            f" | {ours:.3g} | {theirs:.3g} | {ours / theirs:.3f} ± {error:.3f} |"
        )
    note = (
        f"The two take turns on {options.masks} masks of {UNKNOWN_SHARE:.0%} unknown edges. Times"
        f" are medians for the whole command. Widths are of 90% intervals for {N_PAIRS:,} random"
        " pairs a mask, and their ratio has its standard error."
    )
    report("fit-ratio", [*lines, "", note], options.docs)


def compare_sizes(earlier: Path, options: argparse.Namespace) -> None:
    lines = [f"| Generated edges | Work | Now | At {options.commit} | Ratio |", "| --- " * 5 + "|"]
    for size in options.sizes:
        truth = generate_region(size)
        figures = zip(FIGURES.items(), measure(truth), measure(truth, earlier), strict=True)
        lines += [
            f"| {size:,} | {work} | {now:{form}} | {before:{form}} | {now / before:.2f} |"
            for (work, form), now, before in figures
        ]
    report("size-ratio", lines, options.docs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="c386250")
    parser.add_argument("--networks", nargs="*", default=["anaheim", "chengdu"])
    parser.add_argument("--masks", type=int, default=10)
    parser.add_argument("--sizes", nargs="*", type=int, default=[1_000, 1_000_000])
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        earlier = checked_out(options.commit, Path(scratch))
        if options.networks:
            compare_fits(earlier, options)
        if options.sizes:
            compare_sizes(earlier, options)


if __name__ == "__main__":
    main()
