"""What the scripts that measure results share: options, data, trials, tables and figures."""

import argparse
import os
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from filelock import FileLock
from joblib import Parallel, delayed

from cia_graph.arrays import Floats
from cia_graph.conformal.prediction_sets import PredictionSets
from cia_graph.io.atomic import atomic_write, write_text
from cia_graph.progress import track
from scripts.manual.misses import with_misses_marked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOCS = Path(__file__).parents[2] / "docs"


def parse_options(description: str | None, *, trials: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--trials", type=int, default=trials, help="default: %(default)s")
    parser.add_argument("--jobs", type=int, default=1, help="how many trials run at once")
    parser.add_argument("--docs", type=Path, default=DOCS, help="where tables and figures go")
    options = parser.parse_args()
    if options.trials < 2:
        parser.error("--trials must be at least 2, to give a standard error")
    return options


def read_public_table(name: str) -> pd.DataFrame:
    path = Path(os.environ.get("CIA_GRAPH_DATA", ""), "tables", name)
    if not path.is_file():
        raise SystemExit(f"Set CIA_GRAPH_DATA to the folder that holds tables/{name}")
    return pd.read_csv(path, na_values="?")


def run_trials(trial: Callable[[int], Floats], options: argparse.Namespace) -> Floats:
    """Each trial's result, stacked. A trial is seeded by its number."""
    results = Parallel(n_jobs=options.jobs, return_as="generator")(
        delayed(trial)(seed) for seed in range(options.trials)
    )
    return np.array(list(track(results, "Trials", total=options.trials, show=True)))


def coverage_and_size(sets: PredictionSets, labels: Floats) -> tuple[float, float]:
    return float(sets.contains(labels).mean()), float(sets.size.mean())


def standard_error(trials: Floats) -> Floats:
    return np.asarray(trials.std(axis=0, ddof=1) / np.sqrt(len(trials)))


def write_table(
    name: str,
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    note: str = "",
    docs: Path = DOCS,
) -> None:
    """Publish a Markdown table, with a note below it."""
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
    publish(name, [*lines, "", note], docs)


def publish(name: str, lines: Iterable[str], docs: Path = DOCS) -> None:
    """Print the lines, and put them between ``<!-- table: NAME -->`` and ``<!-- /table -->``.

    The page is whichever in ``docs`` has that marker. A trial run may name a folder with no pages
    of the manual, and then the table gets a page of its own.
    """
    text = "\n".join(with_misses_marked(name, list(lines))).strip()
    print(text, end="\n\n", flush=True)
    docs.mkdir(parents=True, exist_ok=True)
    # Scripts that run side by side rewrite the same page.
    with FileLock(Path(tempfile.gettempdir(), "cia-graph-manual.lock")):
        _write_between_markers(name, text, docs)


def _write_between_markers(name: str, text: str, docs: Path) -> None:
    start, end = f"<!-- table: {name} -->", "<!-- /table -->"
    block = f"{start}\n\n{text}\n\n{end}"
    for page in sorted(docs.glob("*.md")):
        before, found, rest = page.read_text(encoding="utf-8").partition(start)
        if found:
            old, closed, after = rest.partition(end)
            if not closed or "<!-- table:" in old:
                raise SystemExit(f"{page}: {start} has no {end}")
            return write_text(page, before + block + after)
    if docs.resolve() == DOCS.resolve():
        raise SystemExit(f"No page in {docs} has the marker {start}")
    return write_text(docs / f"{name}.md", block + "\n")


def save_figure(figure: "Figure", path: Path, *, dpi: int = 110) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=dpi)
    print(f"Wrote {path}")
