"""Write the generated city to data/city, with some travel times left blank, and pairs to route.

Usage: python scripts/generate_city.py [FOLDER]
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph.io.atomic import atomic_write
from cia_graph.io.write import write_network
from cia_graph.network.city import generate_city

UNKNOWN_SHARE = 0.3
N_PAIRS = 20


def main(folder: Path) -> None:
    rng = np.random.default_rng(0)
    city = generate_city()
    # An example is for reading: times alone, to a few decimals.
    city = replace(city, label=city.label.round(4), volume=None)
    city = city.hide(rng.random(city.n_edges) < UNKNOWN_SHARE)
    write_network(city, folder)

    zones = city.node_ids[city.zone]
    pairs = rng.choice(zones, size=(N_PAIRS, 2), replace=False)
    with atomic_write(folder / "pairs.csv") as temporary:
        pd.DataFrame(pairs, columns=["source", "target"]).to_csv(temporary, index=False)
    print(f"Wrote {city.n_edges:,} edges, {city.known.sum():,} with a time, to {folder}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "data" / "city")
