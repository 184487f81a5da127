"""How long a generated layer of lines takes to read, in each kind of file.

The lines are the blocks of a grid, each bent in the middle. They have no node ids, so nodes are
found where their ends meet, and a tenth of the ends are a few centimetres out.
"""

import argparse
import json
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

from scripts.benchmarks.harness import DOCS, in_fresh_process, peak_megabytes, report

KINDS = {
    "gpkg": "GeoPackage",
    "shp": "Shapefile",
    "parquet": "GeoParquet",
    "geojson": "GeoJSON",
}
BLOCK_METRES = 100


def write_layer(path: Path, n_lines: int) -> int:
    """Write the layer, and give the number of its junctions."""
    import geopandas
    import numpy as np
    import shapely

    rng = np.random.default_rng(0)
    side = int(np.ceil(np.sqrt(n_lines / 2)))
    block, upwards = np.divmod(np.arange(n_lines), 2)
    start = np.column_stack(np.divmod(block, side))
    end = start + np.column_stack([1 - upwards, upwards])
    middle = (start + end) / 2 + rng.uniform(-0.1, 0.1, start.shape)
    points = np.stack([start, middle, end], axis=1) * BLOCK_METRES + (460_000, 6_200_000)
    points += rng.uniform(-0.05, 0.05, points.shape) * (rng.random((n_lines, 3, 1)) < 0.1)
    columns = {
        "highway": rng.choice(["primary", "secondary", "residential"], n_lines),
        "oneway": rng.choice(["yes", "no"], n_lines, p=[0.2, 0.8]),
        "lanes": rng.integers(1, 4, n_lines),
        "seconds": np.where(rng.random(n_lines) < 0.7, rng.uniform(7, 20, n_lines), np.nan),
    }
    layer = geopandas.GeoDataFrame(columns, geometry=shapely.linestrings(points), crs=32632)
    if path.suffix == ".parquet":
        layer.to_parquet(path)
    elif path.suffix == ".geojson":
        path.write_text(json.dumps(layer.to_crs(4326).to_geo_dict(drop_id=True)))
    else:
        layer.to_file(path, SPATIAL_INDEX="NO")
    return len(np.unique(np.concatenate([start, end]) @ (side + 1, 1)))


def read_layer(path: Path) -> tuple[int, int, float, float]:
    """Nodes, edges, seconds of CPU time and peak megabytes."""
    started = time.process_time()
    from cia_graph import read_network

    warnings.simplefilter("error", UserWarning)
    network = read_network(path, target="seconds")
    return network.n_nodes, network.n_edges, time.process_time() - started, peak_megabytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=1_000_000)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()
    rows = ["| File | Lines | Nodes | Edges | CPU seconds | Peak MB |", "| --- |" + " ---: |" * 5]
    for kind in options.kinds:
        with TemporaryDirectory() as folder:
            path = Path(folder, f"roads.{kind}")
            n_junctions = in_fresh_process(write_layer, path, options.lines)
            n_nodes, n_edges, seconds, megabytes = in_fresh_process(read_layer, path)
        if n_nodes != n_junctions:
            raise SystemExit(f"{KINDS[kind]}: {n_nodes:,} nodes for {n_junctions:,} junctions")
        counts = f"{options.lines:,} | {n_nodes:,} | {n_edges:,}"
        rows.append(f"| {KINDS[kind]} | {counts} | {seconds:.1f} | {megabytes:,.0f} |")
    report("layers", rows, options.docs)


if __name__ == "__main__":
    main()
