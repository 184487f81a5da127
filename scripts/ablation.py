"""What each part of the model adds: interval widths under the paper's protocol."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

from reproduction import parse_options, write_table

from cia_graph import DataWarning, Network, evaluate, read_network

NETWORKS = {
    "anaheim-paper": "log-volume",
    "chicago-paper": "log-volume",
    "barcelona": "log-volume",
    "chengdu": "cost",
}


def variants(network: Network) -> Iterator[tuple[str, Network | None, str]]:
    """Each row's name, input and model. A row that does not apply to the network has no input."""
    yield "Constant", network, "constant"
    # Of a label that is not declared a volume, no flows are totalled or conserved.
    flows = network.kind == "log-volume"
    plain = replace(network, kind="signed") if flows else network
    yield "GNN, coordinates only", replace(plain, features=network.features[[]]), "gnn"
    yield "Trees", network, "trees"
    yield "GNN", network, "gnn"
    yield "GNN and kriging, blind to flow totals", plain if flows else None, "default"
    no_trips = replace(network, trips=None) if flows and network.trips is not None else None
    yield "The same with conservation", no_trips, "default"
    yield "The same with any trips table: the default", network, "default"


def main() -> None:
    options = parse_options(__doc__, trials=5)
    warnings.simplefilter("ignore", DataWarning)
    tables: dict[str, dict[str, list[str]]] = {"width": {}, "fit": {}}
    for name, target in NETWORKS.items():
        for row, network, model in variants(read_network(name, target=target)):
            width = fit = "as below"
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

    header = ["Model", *(f"{name}, {target}" for name, target in NETWORKS.items())]
    notes = {
        "width": "Mean two-sided width at α = 0.1, with the paper's score (`cia-split`) → with the"
        f" **scaled score** (`cia-scaled`), over {options.trials} repeats of 100 trials.",
        "fit": "Coverage of `cia-scaled`, and RMSE on held-out edges, in the same runs.",
    }
    for kind, rows in tables.items():
        body = ([row, *cells] for row, cells in rows.items())
        write_table(f"ablation-{kind}", header, body, notes[kind], options.docs)


if __name__ == "__main__":
    main()
