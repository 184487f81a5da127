"""How well and how fast GPS traces are matched: beside fastmm on real tracks, and at scale.

The real tracks are those of ``gps-tracks`` in ``CIA_GRAPH_DATA``, each with its own map and a known
route. The figure is the length that the matched and the true routes share, over the length of the
longer. Set-up is timed too: from the tables of edges and nodes to a matcher, for every track.
"""

import argparse
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import cia_graph
from scripts.benchmarks.harness import DOCS, in_fresh_process, report, timed

RATES = (1, 15, 60)
# fastmm's reach between fixes, its candidates, their radius and the noise, by the seconds between
# fixes. Distances are in metres. They are the most accurate of a few that were tried.
FASTMM = {1: (150, 16, 50, 20), 15: (1000, 16, 50, 40), 60: (3000, 32, 50, 40)}
REVERSE_TOLERANCE = 30
METRES_A_DEGREE = 111_195

Matcher = Callable[[pd.DataFrame, pd.DataFrame, pd.DataFrame, int], set[int]]


def with_cia_graph(
    edges: pd.DataFrame, nodes: pd.DataFrame, fixes: pd.DataFrame, _: int
) -> set[int]:
    network = cia_graph.Network.from_frames(edges, nodes)
    fixes = fixes.assign(
        trip=0, time=pd.Timestamp("2024-03-05") + pd.to_timedelta(fixes["seconds"], "s")
    )
    return set(cia_graph.match_traces(network, fixes)["edges"].sum())


def with_fastmm(
    edges: pd.DataFrame, nodes: pd.DataFrame, fixes: pd.DataFrame, every: int
) -> set[int]:
    import fastmm

    scale = METRES_A_DEGREE * np.array([np.cos(np.radians(nodes["y"].mean())), 1])
    places = dict(zip(nodes["id"], map(tuple, (nodes[["x", "y"]] * scale).to_numpy()), strict=True))
    network = fastmm.Network()
    for edge, tail, head in edges[["edge", "source", "target"]].to_numpy().tolist():
        network.add_edge(edge, source=tail, target=head, geom=[places[tail], places[head]])
    network.finalize()
    reach, n_candidates, radius, noise = FASTMM[every]
    points = fastmm.Trajectory.from_xy_tuples([*map(tuple, (fixes[["x", "y"]] * scale).to_numpy())])
    with TemporaryDirectory() as cache:
        matcher = fastmm.FastMapMatch(
            network, fastmm.TransitionMode.SHORTEST, reach, cache_dir=cache
        )
        found = matcher.match(points, n_candidates, radius, noise, REVERSE_TOLERANCE)
    segments = (segment for piece in found.subtrajectories for segment in piece.segments)
    return {edge.edge_id for segment in segments for edge in segment.edges}


@contextmanager
def quietly() -> Iterator[None]:
    """Hide warnings, and the log that fastmm writes to stdout from C++."""
    sys.stdout.flush()
    kept = os.dup(1)
    with Path(os.devnull).open("w") as nowhere, warnings.catch_warnings(action="ignore"):
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            os.dup2(kept, 1)
            os.close(kept)


def read_tracks(folder: Path) -> list[tuple[pd.DataFrame, ...]]:
    """Each track's edges, nodes, fixes and true edges."""
    names = ("edges", "nodes", "traces", "truth")
    tables = (pd.read_csv(folder / f"{name}.csv.gz", index_col="trip") for name in names)
    parts = (
        [fixes.reset_index(drop=True) for _, fixes in table.groupby("trip")] for table in tables
    )
    return list(zip(*parts, strict=True))


def judged(
    matcher: Matcher, tracks: list[tuple[pd.DataFrame, ...]], every: int
) -> tuple[float, float]:
    """The share of the length that is right, and the fixes matched in a second of CPU time."""
    shared = longer = n_fixes = seconds = 0.0
    with quietly():
        matcher(tracks[0][0], tracks[0][1], tracks[0][2][::every], every)  # To import and compile.
        for edges, nodes, fixes, truth in tracks:
            thinned = fixes.iloc[np.unique(np.r_[0 : len(fixes) : every, len(fixes) - 1])]
            started = time.process_time()
            found = matcher(edges, nodes, thinned, every)
            seconds, n_fixes = seconds + time.process_time() - started, n_fixes + len(thinned)
            length, true = edges.set_index("edge")["length"], set(truth["edge"])
            shared += length[list(found & true)].sum()
            longer += max(length[list(found)].sum(), length[list(true)].sum())
    return shared / longer, n_fixes / seconds


def write_region(folder: Path, n_links: int, sizes: list[int]) -> list[int]:
    """Write a generated network, and files of about so many fixes. Gives their true sizes."""
    from cia_graph.synthetic.region import generate_region

    region = generate_region(n_links)
    cia_graph.write_network(region, folder / "region")
    n_trips = max(sizes) * 100 // len(cia_graph.generate_traces(region, 100))
    fixes = cia_graph.generate_traces(region, int(1.2 * n_trips)).round({"x": 4, "y": 4})
    for size in sizes:
        fixes[:size].to_csv(folder / f"{size}.csv", index=False)
    return [min(size, len(fixes)) for size in sizes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tracks", type=int, default=50, help="0 skips the comparison")
    parser.add_argument("--links", type=int, default=40_000)
    parser.add_argument(
        "--fixes", type=int, nargs="*", default=[1_250_000, 2_500_000, 5_000_000, 12_500_000]
    )
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()

    if options.tracks:
        tracks = read_tracks(Path(os.environ["CIA_GRAPH_DATA"], "gps-tracks"))[: options.tracks]
        lines = ["| A fix every | Share right | fastmm's | Fixes a CPU second | fastmm's |"]
        lines.append("| --- | --- | --- | --- | --- |")
        for every in RATES:
            shares, rates = zip(
                *(judged(matcher, tracks, every) for matcher in (with_cia_graph, with_fastmm)),
                strict=True,
            )
            cells = [f"{every} s", *(f"{s:.3f}" for s in shares), *(f"{r:,.0f}" for r in rates)]
            lines.append(f"| {' | '.join(cells)} |")
        report("matching", lines, options.docs)

    if options.fixes:
        lines = [
            f"| Generated fixes on {options.links:,} links | Seconds | For each million | Peak MB |"
        ]
        lines.append("| --- | --- | --- | --- |")
        with TemporaryDirectory() as name:
            folder = Path(name)
            counts = in_fresh_process(write_region, folder, options.links, options.fixes)
            for size, count in zip(options.fixes, counts, strict=True):
                files = ["--traces", folder / f"{size}.csv", "-o", folder / "journeys.csv"]
                seconds, megabytes = timed("match", folder / "region", *files)
                each = 1e6 * seconds / count
                lines.append(f"| {count:,} | {seconds:.0f} | {each:.1f} | {megabytes:,.0f} |")
        report("matching-at-scale", lines, options.docs)


if __name__ == "__main__":
    main()
