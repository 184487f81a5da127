"""The options that say how to fit, which every command that may fit shares."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from cia_graph.cli.options import (
    DeviceOption,
    JobsOption,
    ModelOption,
    SchedulerOption,
    SeedOption,
    gathers,
)
from cia_graph.cli.reading import Reading
from cia_graph.errors import InputError
from cia_graph.models.names import MODEL_NAMES

if TYPE_CHECKING:
    from cia_graph.network.network import Network
    from cia_graph.planning.planner import RoutePlanner


@dataclass(frozen=True)
class Fitting:
    """How to fit a planner. Each field is an option."""

    model: ModelOption = "default"
    method: Annotated[
        str, Option(metavar="NAME", help="folds, split, cv+, cross and its variants, multi-split.")
    ] = "folds"
    folds: Annotated[
        int | None, Option(min=1, metavar="N", help="By default 4; for split, 1 calibration set.")
    ] = None
    trips: Annotated[
        str, Option(metavar="WHICH", help="Calibrate on: uniform, demand, or a file of pairs.")
    ] = "uniform"
    trip_paths: Annotated[
        Path | None, Option(metavar="FILE", help="Calibrate on the paths in this file.")
    ] = None
    seed: SeedOption = 0
    device: DeviceOption = "cpu"
    jobs: JobsOption = -1
    scheduler: SchedulerOption = None

    def fit(self, network: Network, records: Mapping[str, Any], reading: Reading) -> RoutePlanner:
        """Fit a network and any records of it. ``reading`` says how to read the other files."""
        from cia_graph.cli.cluster import on_cluster
        from cia_graph.io.pairs import read_pairs
        from cia_graph.io.paths import read_paths
        from cia_graph.planning.planner import RoutePlanner

        trips: Any = self.trips
        if trips not in ("uniform", "demand"):
            trips = read_pairs(
                trips, encoding=reading.encoding, decimal=reading.decimal, timed=False
            )
        paths = read_paths(self.trip_paths, encoding=reading.encoding) if self.trip_paths else None
        planner = RoutePlanner(
            model=named_model(self.model, reading),
            method=self.method,
            n_folds=self.folds,
            random_state=self.seed,
            n_jobs=self.jobs,
            device=self.device,
        )
        with on_cluster(self.scheduler):
            return planner.fit(network, trips=trips, paths=paths, **records)


fits_network = gathers("fitting", Fitting)


def named_model(name: str, reading: Reading) -> Any:
    """A built-in model's name, or the table of predictions in the file of that name."""
    from cia_graph.io.tables.load import load_table, typed_frame

    if name in (*MODEL_NAMES, "ridge"):
        return name
    if not (path := Path(name).expanduser()).is_file():
        raise InputError(
            f"--model {name} is no file of predictions, nor one of {', '.join(MODEL_NAMES)}"
        )
    table = load_table(path, encoding=reading.encoding, decimal=reading.decimal)
    predictions = typed_frame(table).set_axis(table.frame.index)
    predictions.attrs["file"] = table.name
    return predictions
