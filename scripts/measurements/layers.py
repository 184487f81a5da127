"""What each graph convolution reaches in the same network, under Luo and Zhou's protocol."""

from cia_graph import evaluate, read_network
from cia_graph.choices import GNN_NAMES
from scripts.manual.reporting import parse_options, write_table

NETWORKS = ("anaheim-paper", "chicago-paper")


def main() -> None:
    options = parse_options(__doc__, trials=5)
    rows = [[f'`"{model}"`'] for model in GNN_NAMES]
    for network in map(read_network, NETWORKS):
        for model, row in zip(GNN_NAMES, rows, strict=True):
            result = evaluate(
                network,
                model=model,
                alphas=0.1,
                methods="cia-scaled",
                repeats=options.trials,
                n_jobs=options.jobs,
            )
            found = result.to_frame().iloc[0]
            row += [f"{result.rmse:.3f}", f"{found['width']:.2f}", f"{found['coverage']:.3f}"]
    columns = [cell for name in NETWORKS for cell in (f"{name}: RMSE", "Width", "Coverage")]
    note = (
        "The RMSE of log-volume on held-out edges, and the mean width and coverage of `cia-scaled`"
        f" at α = 0.1, over {options.trials} repeats of 100 trials."
    )
    write_table("layers-of-the-gnn", ["`model`", *columns], rows, note, options.docs)


if __name__ == "__main__":
    main()
