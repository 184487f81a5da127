"""Write the generated city to data/city, and generated records of its traffic to data/traffic.

Usage: python -m scripts.generators.city [FOLDER [TRAFFIC_FOLDER]]
"""

import gzip
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph.io.atomic import atomic_write
from cia_graph.io.formats.saved_folder import write_network
from cia_graph.synthetic.city import generate_city
from cia_graph.synthetic.traffic import generate_journeys, generate_readings

DATA = Path(__file__).parents[2] / "data"
UNKNOWN_SHARE = 0.3
N_PAIRS = 20
# Three weeks from a Monday, and the Monday after them, for `update`.
PERIODS = {"": ("2025-03-03", 21), "-next-day": ("2025-03-24", 1)}
MEASURED_SHARE = 0.5
JOURNEYS_A_DAY = 200
STOPS = {"node": [25, 46, 60, 38, 17, 25], "service": ["", "10min", "5min", "15min", "10min", ""]}
# The same stops, with time windows.
WINDOWS = {
    "opens": ["", "08:15", "", "09:30", "", ""],
    "closes": ["", "08:45", "09:30", "10:00", "10:10", ""],
}
N_DELIVERIES = 20
# The last readings before a moment on the day after those, for `--live`.
LIVE_DAY, LIVE_HOURS = "2025-03-25", (6, 7)


def deliveries(
    nodes: np.ndarray, rng: np.random.Generator, minutes: tuple[int, ...] = (30, 60)
) -> pd.DataFrame:
    """A depot that closes at 14:00, and stops that open in the morning for one of these times."""
    n = len(nodes) - 1
    opens = pd.Timestamp("2025-01-01 08:30") + pd.to_timedelta(30 * rng.integers(7, size=n), "min")
    closes = opens + pd.to_timedelta(rng.choice(minutes, n), "min")
    columns = {
        "node": nodes,
        "opens": ["", *opens.strftime("%H:%M")],
        "closes": ["14:00", *closes.strftime("%H:%M")],
        "service": ["", *["5min"] * n],
        "demand": [0, *rng.integers(1, 6, n)],
    }
    return pd.DataFrame(columns)


def write_city(folder: Path) -> None:
    rng = np.random.default_rng(0)
    city = generate_city()
    # An example is for reading: times alone, to a few decimals.
    city = replace(city, label=city.label.round(4), volume=None)
    city = city.hide(rng.random(city.n_edges) < UNKNOWN_SHARE)
    write_network(city, folder)

    zones = city.node_ids[city.zone]
    pairs = rng.choice(zones, size=(N_PAIRS, 2), replace=False)
    tables = {
        "pairs": pd.DataFrame(pairs, columns=["source", "target"]),
        "stops": pd.DataFrame(STOPS),
        "windows": pd.DataFrame(STOPS | WINDOWS),
        "deliveries": deliveries(rng.choice(zones, N_DELIVERIES + 1, replace=False), rng),
    }
    for name, table in tables.items():
        with atomic_write(folder / f"{name}.csv") as temporary:
            table.to_csv(temporary, index=False)
    print(f"Wrote {city.n_edges:,} edges, {city.known.sum():,} with a time, to {folder}")


def write_traffic(folder: Path) -> None:
    city = generate_city()
    folder.mkdir(parents=True, exist_ok=True)
    for suffix, (start, days) in PERIODS.items():
        readings = generate_readings(
            city, start=start, days=days, measured=MEASURED_SHARE, incidents=True
        )
        tables = {
            # Link by link, the file compresses best.
            "readings": readings.sort_values(["edge", "time"]),
            "journeys": generate_journeys(
                city, days * JOURNEYS_A_DAY, start=start, days=days, incidents=True
            ),
        }
        for name, table in tables.items():
            table = table.assign(cost=table["cost"].round(2)).rename(columns={"cost": "minutes"})
            with atomic_write(folder / f"{name}{suffix}.csv.gz") as temporary:
                text = table.to_csv(index=False, date_format="%Y-%m-%d %H:%M", lineterminator="\n")
                temporary.write_bytes(gzip.compress(text.encode(), mtime=0))
            print(f"Wrote {len(table):,} {name} from {start} on to {folder}")
    live = generate_readings(city, start=LIVE_DAY, days=1, measured=MEASURED_SHARE, incidents=True)
    live = live[live["time"].dt.hour.isin(LIVE_HOURS)].round({"cost": 2})
    with atomic_write(folder / "live.csv") as temporary:
        live = live.rename(columns={"cost": "minutes"})
        live.to_csv(temporary, index=False, date_format="%Y-%m-%d %H:%M", lineterminator="\n")


if __name__ == "__main__":
    folders = [Path(name) for name in sys.argv[1:]] or [DATA / "city", DATA / "traffic"]
    for write, folder in zip((write_city, write_traffic), folders, strict=False):
        write(folder)
