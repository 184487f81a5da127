"""What a user asks of a tour."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from cia_graph.errors import InputError


@dataclass(frozen=True, eq=False)
class TourRequest:
    """The arguments of ``RoutePlanner.tour``, as they were given, but for those of a ``Query``."""

    stops: Any
    depart: Any = None
    service: Any = None
    joint: bool = False
    on_time: float | None = None
    visited: int = 0
    position: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.visited, Integral) or self.visited < 0:
            raise InputError(f"--visited must be a count of stops, not {self.visited!r}")
        if self.position is not None and not self.visited:
            raise InputError("--position is for a tour that is under way: give --visited too")
        chance = self.on_time
        if chance is not None and not (isinstance(chance, Real) and 0 < chance < 1):
            raise InputError(f"--on-time must lie strictly between 0 and 1, not {chance!r}")
