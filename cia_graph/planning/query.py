"""What a user asks of an interval."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from cia_graph.arguments import check_choice
from cia_graph.choices import Side
from cia_graph.conformal.rank import exact_alpha
from cia_graph.errors import InputError

Objective: TypeAlias = Literal["cheapest", "reliable"]


@dataclass(frozen=True)
class Query:
    """The options of ``RoutePlanner.route``; with ``given_paths``, the user chose the paths."""

    alpha: float
    side: Side
    objective: Objective
    confidence: float | None
    given_paths: bool = False

    def check(self) -> None:
        """Refuse what cannot be asked."""
        exact_alpha(self.alpha)
        check_choice("side", self.side, get_args(Side))
        check_choice("objective", self.objective, get_args(Objective))
        if self.confidence is not None and not 0 < self.confidence < 1:
            raise InputError(f"confidence must lie strictly between 0 and 1, not {self.confidence}")

    @property
    def level(self) -> float:
        """1 − α."""
        return float(1 - exact_alpha(self.alpha))
