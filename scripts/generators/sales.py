"""Write the generated table of sales to data/sales.csv, with some figures left blank.

Usage: python -m scripts.generators.sales [FILE]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph.io.atomic import atomic_write

N_SHOPS = 20
MONTHS = ("2024-01", "2024-02", "2024-03")
PRICES = {"bread": 2.5, "cake": 4.0, "coffee": 3.0, "juice": 3.5, "soup": 5.0}
N_ROWS = 900
UNKNOWN_SHARE = 0.2


def main(file: Path) -> None:
    rng = np.random.default_rng(0)
    shop = rng.integers(N_SHOPS, size=N_ROWS)
    product = rng.choice(list(PRICES), N_ROWS)
    price = (pd.Series(product).map(PRICES) * rng.uniform(0.8, 1.2, N_ROWS)).round(1)
    sold = rng.poisson(rng.lognormal(4.5, 0.4, N_SHOPS)[shop] / price)
    table = pd.DataFrame(
        {
            "shop": [f"shop {number + 1:02}" for number in shop],
            "month": rng.choice(MONTHS, N_ROWS),
            "product": product,
            "price": price,
            "sold": pd.Series(sold, dtype="Int64").mask(rng.random(N_ROWS) < UNKNOWN_SHARE),
        }
    )
    with atomic_write(file) as temporary:
        table.sort_values(["shop", "month"]).to_csv(temporary, index=False)
    print(f"Wrote {N_ROWS} rows, {table['sold'].count()} with a figure, to {file}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "data" / "sales.csv")
