"""The coverage and width of each row of ``RoutePlanner.compare``, on the routes of a user."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from cia_graph import RoutePlanner, read_network
from scripts.manual.reporting import parse_options, write_table

NETWORKS = ("anaheim-paper", "chicago-paper")
CASES = [(name, share) for name in NETWORKS for share in (0.1, 0.35, 0.6)]
N_PAIRS = 80


def one_mask(name: str, share: float, seed: int) -> pd.DataFrame:
    """Each method's coverage and mean width, over random routes that have an unknown edge."""
    warnings.simplefilter("ignore")
    truth, rng = read_network(name), np.random.default_rng(seed)
    network = truth.hide(rng.random(truth.n_edges) < share)
    planner = RoutePlanner(random_state=seed, n_jobs=1, progress=False).fit(network)
    asked = planner.routes(rng.choice(truth.node_ids, (N_PAIRS, 2)))
    rows = []
    for pair in asked.loc[asked["unknown_edges"].fillna(0) > 0, ["source", "target"]].to_numpy():
        route = planner.route(*pair)
        found, true = planner.compare(route), truth.label[route.edge_positions].sum()
        rows.append(found.assign(covered=(found["lower"] <= true) & (true <= found["upper"])))
    return pd.concat(rows).groupby("method", sort=False)[["covered", "width"]].mean()


def main() -> None:
    options = parse_options(__doc__, trials=8)
    columns, errors = {}, []
    for name, share in CASES:
        jobs = (delayed(one_mask)(name, share, seed) for seed in range(options.trials))
        masks = pd.concat(Parallel(options.jobs)(jobs)).groupby("method", sort=False)
        errors.append(masks["covered"].sem().max())
        columns[f"{name}, {share:.0%}"] = [
            f"{row.covered:.2f}, {row.width:,.{1 if row.width < 100 else 0}f}".replace("inf", "∞")
            for row in masks.mean().itertuples()
        ]
    rows = zip((f"`{method}`" for method in masks.mean().index), *columns.values(), strict=True)
    note = (
        "Coverage and mean width at α = 0.1, by network and share of edges unknown, with the"
        f" default model. Each cell has {options.trials} masks of {N_PAIRS} random pairs, and a"
        f" coverage has a standard error of up to {max(errors):.2f}."
    )
    write_table("compared-routes", ["Method", *columns], rows, note, options.docs)


if __name__ == "__main__":
    main()
