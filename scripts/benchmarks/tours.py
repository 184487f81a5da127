"""Time a tour with time windows, against the same tour without."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph import RoutePlanner, generate_city, generate_journeys, generate_readings
from cia_graph.network.units import SECONDS
from scripts.benchmarks.harness import DOCS, report

N_STOPS, N_TOURS, SERVICE, DEPART = 25, 40, "5min", "2025-03-24 08:00"


def milliseconds(planner: RoutePlanner, stops: pd.DataFrame, **options: object) -> float:
    start = time.perf_counter()
    planner.tour(stops, service=SERVICE, **options)  # type: ignore[arg-type]
    return 1000 * (time.perf_counter() - start)


def with_windows(planner: RoutePlanner, stops: pd.DataFrame, depart: str | None) -> pd.DataFrame:
    """Every stop opens just before the expected arrival, so that every wait is in doubt."""
    legs = planner.tour(stops, service=SERVICE, depart=depart)
    opens = pd.Series([0, *legs["estimate"]]) * SECONDS[planner.unit or "s"]
    ends = {"opens": opens.round(), "closes": opens.round() + 3600}
    start = pd.Timedelta(0) if depart is None else pd.Timestamp(depart)
    return stops.assign(
        **{name: start + pd.to_timedelta(seconds, "s") for name, seconds in ends.items()}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    city, rng = generate_city(), np.random.default_rng(0)
    network = city.hide(rng.random(city.n_edges) < 0.5)
    evidence = {
        "Link times": {},
        "Readings": {"observations": generate_readings(city, start="2025-03-03", days=21)},
        "Journeys": {"journeys": generate_journeys(city, 4000, start="2025-03-03", days=21)},
    }
    lines = [
        "| Fitted on | Without windows | With | Ratio | The latest departure |",
        "| --- " * 5 + "|",
    ]
    for name, records in evidence.items():
        planner = RoutePlanner(random_state=0, progress=False).fit(network, **records)
        depart, times = DEPART if records else None, []
        for _ in range(N_TOURS):
            plain = pd.DataFrame({"node": rng.choice(city.node_ids, N_STOPS, replace=False)})
            stops = with_windows(planner, plain, depart)
            asked = (plain, None), (stops, None), (stops, 0.5)
            times.append(
                [milliseconds(planner, stops, depart=depart, on_time=p) for stops, p in asked]
            )
        without, windowed, latest = np.median(times, axis=0)
        ratio = windowed / without
        lines.append(f"| {name} | {without:.1f} | {windowed:.1f} | {ratio:.1f} | {latest:.0f} |")
    report("tours-speed", lines, options.docs)


if __name__ == "__main__":
    main()
