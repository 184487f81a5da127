"""The planner that a command asks: a saved model, or a network that is fitted first."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from cia_graph.cli.fitting import Fitting
from cia_graph.cli.options import given
from cia_graph.cli.reading import Reading
from cia_graph.cli.records import Records
from cia_graph.errors import InputError

if TYPE_CHECKING:
    from cia_graph.arrays import Mask
    from cia_graph.network.network import Network
    from cia_graph.planning.planner import RoutePlanner

ModelArgument = Annotated[
    str, Argument(metavar="MODEL|NETWORK", help="A saved model, or a network to fit first.")
]
# These say how to read the questions, or where to work, so they go with a model too.
_ALSO_FOR_MODELS = ("--encoding", "--decimal", "--day-first", "--jobs", "--scheduler")


def is_saved_model(name: str) -> bool:
    """Whether an argument names a saved model, and not a network."""
    from cia_graph.io.archive import is_archive

    path = Path(name).expanduser()
    return is_archive(path) or (path.suffix.lower() == ".cia" and not path.is_dir())


def refuse_for_model(name: str, *options: Any, but: tuple[str, ...] = _ALSO_FOR_MODELS) -> None:
    """Refuse the options that only fitting could obey, so that none is silently ignored."""
    if flags := [flag for gathered in options for flag in given(gathered) if flag not in but]:
        hint = "; see cia-graph update" if flags[0] in ("--observations", "--journeys") else ""
        raise InputError(f"{flags[0]} is for fitting a network, and {name} is a fitted model{hint}")


class PlannerSource:
    """Gives a command its planner in stages, so that every quick check comes before a long fit.

    Attributes:
        saved: The model, if the name was that of a saved one.
        timed: Whether the planner knows, or will know, how costs vary with the time.
    """

    def __init__(self, name: str, reading: Reading, records: Records, fitting: Fitting) -> None:
        from cia_graph.planning.planner import RoutePlanner

        self._name, self._reading, self._records, self._fitting = name, reading, records, fitting
        self.saved, self.timed = None, bool(records)
        if is_saved_model(name):
            refuse_for_model(name, records, reading, fitting)
            self.saved = RoutePlanner.load(name, n_jobs=fitting.jobs)
            self.timed = self.saved.evidence != "labels"

    @cached_property
    def network(self) -> Network:
        """The saved model's network, or the one to fit."""
        return (
            self.saved.network if self.saved else self._records.network(self._name, self._reading)
        )

    def planner(self, hidden: Mask | None = None) -> RoutePlanner:
        """The saved model; or one fitted now, without the labels of any ``hidden`` edges."""
        if self.saved:
            return self.saved
        network = self.network if hidden is None else self.network.hide(hidden)
        return self._fitting.fit(network, self._records.of(network, self._reading), self._reading)
