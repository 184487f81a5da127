"""What each input adds, from the paper's own onwards: interval widths under its protocol."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cia_graph import DataWarning, Network, evaluate, read_network
from scripts.manual.reporting import parse_options, write_table

NETWORKS = {
    "anaheim-paper": "log-volume",
    "chicago-paper": "log-volume",
    "barcelona": "log-volume",
    "chengdu": "cost",
}


def variants(network: Network) -> Iterator[tuple[str, Network | None, str]]:
    """Each row's name, input and model. A step that adds nothing to the network has no input."""
    flows = network.kind == "log-volume"
    no_trips = replace(network, trips=None)
    # Of a label that is not declared a volume, no flows are totalled or conserved.
    attributes = replace(no_trips, kind="signed") if flows else no_trips
    bare = replace(attributes, features=network.features[[]], zone=np.zeros_like(network.zone))
    yield "A constant model", bare, "constant"
    yield "1. The paper's inputs: the graph and coordinates", bare, "default"
    yield "2. With link attributes and zones", attributes, "default"
    yield "3. With flow conservation", no_trips if flows else None, "default"
    yield "4. With the trips table", None if network.trips is None else network, "default"
    yield "Step 2 with trees alone", attributes, "trees"
    yield "Step 2 with the GNN alone", attributes, "gnn"


def main() -> None:
    options = parse_options(__doc__, trials=5)
    warnings.simplefilter("ignore", DataWarning)
    tables: dict[str, dict[str, list[str]]] = {"width": {}, "fit": {}}
    for name, target in NETWORKS.items():
        for row, network, model in variants(read_network(name, target=target)):
            width = fit = "as above"
            if network is not None:
                result = evaluate(
                    network,
                    model=model,
                    alphas=0.1,
                    methods=["cia-split", "cia-scaled"],
                    repeats=options.trials,
                    n_jobs=options.jobs,
                )
                found = result.to_frame().set_index("method")
                plain, scaled = found.loc[["cia-split", "cia-scaled"], "width"]
                width = f"{plain:#.3g} → **{scaled:#.3g}**".replace(". ", " ").replace(".*", "*")
                fit = f"{found.loc['cia-scaled', 'coverage']:.3f}, {result.rmse:#.3g}"
                print(f"{name}, {row}: {width}; {fit}", flush=True)
            tables["width"].setdefault(row, []).append(width)
            tables["fit"].setdefault(row, []).append(fit)

    header = ["Inputs and model", *(f"{name}, {target}" for name, target in NETWORKS.items())]
    notes = {
        "width": "Mean two-sided width at α = 0.1, with the paper's score (`cia-split`) → with the"
        f" **scaled score** (`cia-scaled`), over {options.trials} repeats of 100 trials.",
        "fit": "Coverage of `cia-scaled`, and RMSE on held-out edges, in the same runs.",
    }
    for kind, rows in tables.items():
        body = ([row, *cells] for row, cells in rows.items())
        write_table(f"steps-{kind}", header, body, notes[kind], options.docs)


if __name__ == "__main__":
    main()
