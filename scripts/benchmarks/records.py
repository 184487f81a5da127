"""Time ``fit`` and one day's ``update`` on readings and journeys, from CSV files.

The largest sizes take several minutes each on two cores, and a gigabyte of temporary files.
"""

import argparse
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from cia_graph import Network, generate_journeys, generate_readings, read_network, write_network
from cia_graph.synthetic.region import generate_region
from scripts.benchmarks.harness import DOCS, report, timed

PUBLIC = ["aarhus", "porto"]
# Hourly readings from this share of the links for so many days are 20 million on 40,000 links.
LINKS, MEASURED_SHARE, DAYS = [5_000, 10_000, 20_000, 40_000], 0.84, 25
JOURNEYS = [100_000, 1_000_000]

Case = tuple[str, Network, str, pd.DataFrame]


def public_case(name: str) -> Case:
    folder = Path(os.environ.get("CIA_GRAPH_DATA", ""), name)
    for kind in ("observations", "journeys"):
        if (file := folder / f"{kind}.csv.gz").is_file():
            return name, read_network(folder), kind, pd.read_csv(file, parse_dates=["time"])
    raise SystemExit(f"Set CIA_GRAPH_DATA to the folder that holds {name}/")


def cases(options: argparse.Namespace) -> Iterator[Case]:
    """Each has a day more than is fitted, for the update."""
    yield from map(public_case, options.public)
    for n_links in options.links:
        region = generate_region(n_links)
        readings = generate_readings(region, days=DAYS + 1, measured=MEASURED_SHARE)
        yield "generated", region.hide(region.known), "observations", readings
    for n in options.journeys:
        region = generate_region(options.journey_links)
        journeys = generate_journeys(region, n * (DAYS + 1) // DAYS, days=DAYS + 1)
        yield "generated", region.hide(region.known), "journeys", journeys


def measure(name: str, network: Network, kind: str, records: pd.DataFrame) -> str:
    earlier = records["time"] < records["time"].max().normalize()
    with tempfile.TemporaryDirectory() as scratch:
        roads, past, day, model = (
            Path(scratch, part) for part in ("roads", "past.csv", "day.csv", "m.cia")
        )
        write_network(network, roads)
        records[earlier].to_csv(past, index=False, float_format="%.5g")
        records[~earlier].to_csv(day, index=False, float_format="%.5g")
        fit = timed("fit", roads, f"--{kind}", past, "-o", model)
        megabytes = model.stat().st_size / 1e6
        update = timed("update", model, f"--{kind}", day, "-o", model, every=0.05)
    noun = "readings" if kind == "observations" else kind
    return (
        f"| {name} | {network.n_edges:,} | {earlier.sum():,} {noun} | {fit[0]:.0f}"
        f" | {fit[1]:,.0f} | {megabytes:.1f} | {update[0]:.1f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--public", nargs="*", default=PUBLIC)
    parser.add_argument("--links", nargs="*", type=int, default=LINKS, help="with readings")
    parser.add_argument("--journeys", nargs="*", type=int, default=JOURNEYS)
    parser.add_argument("--journey-links", type=int, default=LINKS[-1])
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()
    lines = [
        "| Data | Edges | Records | `fit`, s | MB | Saved model, MB | `update` by a day, s |",
        "| --- | --- | --- | --- | --- | --- | --- |",
    ]
    for case in cases(options):
        lines.append(measure(*case))
        print(lines[-1], flush=True)
    report("records", lines, options.docs)


if __name__ == "__main__":
    main()
