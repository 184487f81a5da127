"""Where a command's planner comes from: a saved model, or a network and the options to fit it."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Option

from cia_graph.choices import MODEL_NAMES, Snap
from cia_graph.cli.inputs import Reading, Records, reads_network, reads_records, tell_what_was_read
from cia_graph.cli.options import (
    Callback,
    DeviceOption,
    JobsOption,
    KrigingOption,
    ModelOption,
    SchedulerOption,
    SeedOption,
    TrendOption,
    gathers,
    given,
    optional,
    split_names,
    with_parameters,
)
from cia_graph.cli.questions import Feed, check_times, local_times, takes_feed
from cia_graph.errors import InputError
from cia_graph.extras import import_extra

if TYPE_CHECKING:
    from cia_graph.arrays import Mask
    from cia_graph.choices import ScoreName
    from cia_graph.network.network import Network
    from cia_graph.planning.planner import RoutePlanner

HolidaysOption = Annotated[
    str | None,
    optional("Costed as days of rest: a country such as DK, dates, or a file of dates.", "WHICH"),
]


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
    score: Annotated[
        str | None, optional("plain, scaled or cqr. By default, the best on held-out sums.", "NAME")
    ] = None
    strata: Annotated[
        bool | None,
        Option(help="Calibrate routes by their size. By default, if it helps.", show_default=False),
    ] = None
    trend: TrendOption = True
    kriging: KrigingOption = True
    holidays: HolidaysOption = None
    seed: SeedOption = 0
    device: DeviceOption = "cpu"
    jobs: JobsOption = -1
    scheduler: SchedulerOption = None

    def fit(self, network: Network, records: Mapping[str, Any], reading: Reading) -> RoutePlanner:
        """Fit a network and any records of it. ``reading`` says how to read the other files."""
        from cia_graph.io.records.pairs import read_paths
        from cia_graph.planning.planner import RoutePlanner

        tell_what_was_read(network, records)
        trips = self.named_trips(reading)
        paths = read_paths(self.trip_paths, encoding=reading.encoding) if self.trip_paths else None
        planner = RoutePlanner(
            model=named_model(self.model, reading),
            method=self.method,
            n_folds=self.folds,
            random_state=self.seed,
            n_jobs=self.jobs,
            device=self.device,
            holidays=named_holidays(self.holidays, reading),
            score=cast("ScoreName | None", self.score),
            strata=self.strata,
            trend=self.trend,
            kriging=self.kriging,
        )
        with on_cluster(self.scheduler):
            return planner.fit(network, trips=trips, paths=paths, **records)

    def named_trips(self, reading: Reading) -> Any:
        """The kind of trips that ``--trips`` names, or the pairs in its file."""
        from cia_graph.io.records.pairs import read_pairs

        if self.trips in ("uniform", "demand"):
            return self.trips
        how: dict[str, Any] = {"encoding": reading.encoding, "decimal": reading.decimal}
        return read_pairs(self.trips, timed=False, **how)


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


def named_holidays(text: str | None, reading: Reading) -> str | list[str] | None:
    """A country's code; or the dates in the text, or in the file that it names."""
    if text is None:
        return None
    import numpy as np

    from cia_graph.io.records.times import parse_times
    from cia_graph.planning.holidays import check_country, is_country

    where, dates = "--holidays", split_names([text])
    if (path := Path(text).expanduser()).is_file():
        where, dates = text, _date_column(path, reading.encoding)
    elif path.suffix[1:].isalpha():
        raise InputError(f"there is no file {text}")
    elif is_country(text):
        check_country(text)
        return text
    if not dates:
        raise InputError(f"{where} has no dates")
    days = parse_times(dates, name=f"{where}: date").astype("datetime64[D]")
    return [str(day) for day in days[~np.isnat(days)]]


def _date_column(path: Path, encoding: str | None) -> list[str]:
    """The column called date, or else the first, which need have no heading."""
    from cia_graph.io.tables.load import load_table

    table = load_table(path, encoding=encoding)
    first = table.frame[table.first_of(("date",)) or table.headers[0]]
    heading = [str(first.name)] if str(first.name)[:1].isdigit() else []
    return [*heading, *first.dropna().astype(str)]


CONNECT_SECONDS = 10


@contextmanager
def on_cluster(address: str | None) -> Iterator[None]:
    """Within the block, parallel work runs on the scheduler at ``address``, if there is one."""
    if address is None:
        yield
        return
    from joblib import parallel_config

    distributed = import_extra("distributed", extra="dask", purpose="running on a cluster")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client, parallel_config(backend="dask"):
        yield


ModelArgument = Annotated[
    str, Argument(metavar="MODEL|NETWORK", help="A saved model, or a network to fit first.")
]
# These say how to read the questions, or where to work, so they go with a model too.
_ALSO_FOR_MODELS = ("--encoding", "--decimal", "--day-first", "--jobs", "--scheduler")
_ALSO_FOR_FEEDS = ("--target", "--unit", "--missing", "--column", "--sheet")


def is_saved_model(name: str) -> bool:
    """Whether an argument names a saved model, and not a network."""
    from cia_graph.io.archive import is_archive

    path = Path(name).expanduser()
    return is_archive(path) or (path.suffix.lower() == ".cia" and not path.is_dir())


def refuse_for_model(name: str, *options: Any, but: tuple[str, ...] = _ALSO_FOR_MODELS) -> None:
    """Refuse the options that only fitting could obey, so that none is silently ignored."""
    if flags := [flag for gathered in options for flag in given(gathered) if flag not in but]:
        hint = (
            "; see cia-graph update"
            if flags[0] in ("--observations", "--journeys", "--traces")
            else ""
        )
        raise InputError(f"{flags[0]} is for fitting a network, and {name} is a fitted model{hint}")


class PlannerSource:
    """Gives a command its planner in stages, so that every quick check comes before a long fit.

    Attributes:
        saved: The model, if the name was that of a saved one.
        timed: Whether the planner knows, or will know, how costs vary with the time.
    """

    def __init__(
        self,
        name: str,
        reading: Reading,
        records: Records,
        fitting: Fitting,
        feed: Feed,
        also: tuple[str, ...] = (),
    ) -> None:
        """``also`` names the options of fitting that the command obeys with a saved model too."""
        from cia_graph.planning.planner import RoutePlanner

        self._name, self.reading, self.records, self.fitting = name, reading, records, fitting
        self._feed, self.saved, self.timed = feed, None, bool(records)
        if is_saved_model(name):
            allowed = also + _ALSO_FOR_MODELS + _ALSO_FOR_FEEDS * (feed.live is not None)
            refuse_for_model(name, records, reading, fitting, but=allowed)
            self.saved = RoutePlanner.load(name, n_jobs=fitting.jobs)
            self.timed = self.saved.evidence != "labels"
        feed.check(timed=self.timed, day_first=records.day_first)

    @cached_property
    def network(self) -> Network:
        """The saved model's network, or the one to fit."""
        return self.saved.network if self.saved else self.records.network(self._name, self.reading)

    def planner(self, hidden: Mask | None = None, snap: Snap = "node") -> RoutePlanner:
        """The saved model, or one fitted without any ``hidden`` labels; with any live readings."""
        if (planner := self.saved) is None:
            network = self.network if hidden is None else self.network.hide(hidden)
            records = self.records.of(network, self.reading, self.fitting.jobs, snap)
            planner = self.fitting.fit(network, records, self.reading)
        return self._feed.applied_to(planner, self.reading, self.records.day_first)

    def leaving(
        self, depart: str | None, snap: Snap = "node"
    ) -> tuple[RoutePlanner, dict[str, Any]]:
        """The planner, and any ``depart`` as a keyword for it. A bad time is refused first."""
        times, day_first = {"depart": depart}, self.records.day_first
        check_times(times, timed=self.timed, day_first=day_first)
        planner = self.planner(snap=snap)
        return planner, local_times(times, planner, day_first)


def needs_planner(command: Callback, also: tuple[str, ...] = ()) -> Callback:
    """Give a command the options of a ``PlannerSource``, gathered into ``planners``."""
    gathered = ("reading", "records", "fitting", "feed")

    @wraps(command)
    def run(**arguments: Any) -> None:
        reading, records, fitting, feed = map(arguments.pop, gathered)
        source = PlannerSource(arguments["model_or_network"], reading, records, fitting, feed, also)
        command(**arguments, planners=source)

    declared = inspect.signature(command, eval_str=True).parameters
    with_parameters(run, (declared[name] for name in declared if name != "planners"))
    return reads_network(reads_records(fits_network(takes_feed(run))))
