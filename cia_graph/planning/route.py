"""One route, with its interval."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from html import escape
from itertools import groupby
from typing import Any, NamedTuple, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cia_graph.arrays import Floats, Ints
from cia_graph.choices import Side
from cia_graph.conformal.guarantee import NOT_DIVERTED, Guarantee, percent
from cia_graph.conformal.scores import highest_levels
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths, one_path
from cia_graph.network.spots import end_shares
from cia_graph.planning.query import Bounds, Objective, Query
from cia_graph.planning.table import STALE_AGE

DAY_AND_TIME = "%a %Y-%m-%d %H:%M"
# From this share on, the printed answer says that a route's error is of the persistent kind.
LARGE_PERSISTENT_SHARE = 0.5
PERSISTENT_IN_WORDS = "most of this spread is from unmeasured roads, and is the same every day"


def readings_in_words(age: float) -> str:
    """How old live readings are, given their age in seconds."""
    if age == np.inf:
        return "there are no live readings, so this is the usual traffic"
    if age >= STALE_AGE:
        return f"the live readings are {age / 3600:.0f} hours old, so this is the usual traffic"
    return f"live readings are {age / 60:.0f} min old"


def streets_along(names: pd.Categorical, edges: Ints) -> list[str]:
    """The names of a path's edges, without the blanks, and each once for as long as it lasts."""
    codes = names.codes[edges]
    return [str(names.categories[code]) for code, _ in groupby(codes[codes >= 0].tolist())]


def with_guarantee(frame: pd.DataFrame, guarantee: Guarantee) -> pd.DataFrame:
    """The frame with its promise attached, as plain values, which Parquet can store."""
    frame.attrs["guarantee"] = guarantee.to_dict()
    return frame


class KeptBounds(NamedTuple):
    """What a pickled route has in place of the model: its own upper bounds at every level."""

    query: Query
    uppers: Floats


class Origin(NamedTuple):
    """How a route was asked for, which later questions about it need.

    Attributes:
        bounds: What gave it its interval.
        start: The moment that it is costed at; NaN for any time.
        ends: The positions of its two ends.
    """

    bounds: Bounds | KeptBounds
    start: float
    ends: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Route:
    """A route, and an interval for its cost.

    From readings or journeys, that is the cost of one trip. From one label a link it is the sum of
    the labels, so labelled edges count exactly.

    Attributes:
        nodes: The ids of the nodes, in travel order.
        edges: The ids of the edges.
        estimate: The predicted cost.
        lower: The interval's lower end; −∞ if unbounded.
        upper: Its upper end; ∞ if unbounded.
        unknown_edges: How many of the edges have no label, no reading or no journey.
        unusual: Whether the route is unlike those calibrated on, so that the promise says little.
        guarantee: What the interval promises.
        edge_positions: The rows of the edges in ``RoutePlanner.edges()``.
        depart: When the trip leaves, if that was given or found from ``arrive_by``.
        arrive_by: When it was asked to arrive, if it was.
        source_distance: How far a start given by its coordinates was moved.
        target_distance: The same for the end.
        unit: The unit of the cost, if it is known.
        lasting_share: From readings or journeys, the share of the error's variance that comes from
            edges with little or no data. That part is the same every day, so a route with much of
            it may be late on most days.
        readings_age: With live readings, how many seconds old the newest is; ∞ if there is none.
        exact: Whether the cost is certain: every edge has a label, or conservation of flow
            fixes the rest. Such routes are calibrated apart, so judge coverage on the others.
        probability_cheaper: For a rival from ``alternatives``, the chance that it costs less than
            the first route. Otherwise NaN.
        portions: Under ``snap="road"``, the share of each edge that is driven; None if all are
            whole. ``nodes`` then starts before the trip does, and ends after it.
    """

    nodes: list[Hashable]
    edges: list[Hashable] = field(repr=False)
    estimate: float
    lower: float
    upper: float
    unknown_edges: int
    unusual: bool
    guarantee: Guarantee = field(repr=False)
    edge_positions: Ints = field(repr=False)
    _bounds: Bounds | KeptBounds = field(repr=False)
    depart: pd.Timestamp | None = field(default=None, repr=False)
    arrive_by: pd.Timestamp | None = field(default=None, repr=False)
    source_distance: float = field(default=0.0, repr=False)
    target_distance: float = field(default=0.0, repr=False)
    unit: str | None = field(default=None, repr=False)
    lasting_share: float = field(default=np.nan, repr=False)
    readings_age: float | None = field(default=None, repr=False)
    _start: float = field(default=np.nan, repr=False)
    exact: bool = field(default=False, repr=False)
    probability_cheaper: float = field(default=np.nan, repr=False)
    portions: Floats | None = field(default=None, repr=False)
    _ends: tuple[int, int] = field(default=(-1, -1), repr=False)
    _names: pd.Categorical | list[str] | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        if isinstance(self._bounds, KeptBounds):
            return vars(self)
        uppers = self._bounds.upper_bounds(self.path, np.array([self._start]))
        return vars(self) | {
            "_bounds": KeptBounds(self._bounds.query, uppers),
            "_names": self.streets,
        }

    @property
    def side(self) -> Side:
        """Whether the interval is two-sided, or an upper bound."""
        return self._bounds.query.side

    @property
    def objective(self) -> Objective:
        """What the route was chosen for."""
        return self._bounds.query.objective

    @property
    def streets(self) -> list[str]:
        """The named streets that it takes, in order."""
        if isinstance(self._names, pd.Categorical):
            return streets_along(self._names, self.edge_positions)
        return list(self._names or ())

    @property
    def path(self) -> Paths:
        """Its edges' positions and portions, in the form that sums are taken over."""
        return one_path(self.edge_positions, self.portions)

    @overload
    def probability_within(self, deadline: float) -> float: ...
    @overload
    def probability_within(self, deadline: Floats | list[float]) -> Floats: ...
    def probability_within(self, deadline: ArrayLike) -> float | Floats:
        """The calibrated chance that the cost is at most ``deadline``, or each of several.

        Examples:
            >>> from cia_graph import RoutePlanner, generate_city
            >>> route = RoutePlanner().fit(generate_city()).route(1, 60)
            >>> route.probability_within(route.upper + 1)
            1.0
        """
        deadlines = np.asarray(deadline, dtype=float)
        if isinstance(self._bounds, KeptBounds):
            chance = highest_levels(self._bounds.uppers, deadlines.ravel())
        else:
            path, start = self.path, np.array([self._start])
            chance = self._bounds.chance_within(path, start, deadlines.ravel())
        return chance.reshape(deadlines.shape) if deadlines.ndim else float(chance[0])

    def to_frame(self) -> pd.DataFrame:
        """The route as one row, like those of ``RoutePlanner.routes``.

        Examples:
            >>> from cia_graph import RoutePlanner, generate_city
            >>> route = RoutePlanner().fit(generate_city()).route(1, 60)
            >>> route.to_frame()["status"].tolist()
            ['ok']
        """
        row: dict[str, object] = {"source": self.nodes[0], "target": self.nodes[-1], "status": "ok"}
        row |= {name: time for name in ("depart", "arrive_by") if (time := getattr(self, name))}
        figures = ("nodes", "edges", "estimate", "lower", "upper", "unknown_edges", "unusual")
        row |= {name: getattr(self, name) for name in figures}
        last = "exact" if np.isnan(self.lasting_share) else "lasting_share"
        row[last] = getattr(self, last)
        if self.portions is not None:
            row["start_share"], row["end_share"] = end_shares(self.edge_positions, *self._ends)
        if not np.isnan(self.probability_cheaper):
            row["probability_cheaper"] = self.probability_cheaper
        return with_guarantee(pd.DataFrame([row]), self.guarantee)

    def __str__(self) -> str:
        trip = f"{self.nodes[0]} → {self.nodes[-1]}{self._times_in_words()}"
        notes = [readings_in_words(self.readings_age)] if self.readings_age is not None else []
        if self.lasting_share >= LARGE_PERSISTENT_SHARE:
            notes.append(PERSISTENT_IN_WORDS)
        if not np.isnan(chance := self.probability_cheaper):
            notes.append(f"cheaper than the first route with probability {chance:.2f}")
        if self.guarantee.changed:
            notes.append(NOT_DIVERTED)
        return "; ".join([f"{trip}: {self._cost_in_words()}", *notes])

    def _repr_html_(self) -> str:
        edges = f"{len(self.edges)} edges, {self.unknown_edges} of them unmeasured."
        if streets := self.streets:
            edges += f" By {escape(', '.join(streets))}."
        if self.unusual:
            edges += " This route is unlike those calibrated on."
        cost, brief, full = map(escape, (str(self), self.guarantee.brief, str(self.guarantee)))
        promise = f"<details><summary>{brief}</summary>{full}</details>"
        return f"<p><b>{cost}</b><br>{edges}</p>{promise}"

    def _times_in_words(self) -> str:
        leaves, arrives = self.depart, self.arrive_by
        if arrives is None:
            return "" if leaves is None else f", leaving {leaves:{DAY_AND_TIME}}"
        if leaves is None:
            return f", to arrive by {arrives:{DAY_AND_TIME}}"
        form = "%H:%M" if arrives.date() == leaves.date() else DAY_AND_TIME
        return f", leave {leaves:{DAY_AND_TIME}} to arrive by {arrives:{form}}"

    def _cost_in_words(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        if self.lower == self.upper == self.estimate:
            return f"exactly {self.estimate:.6g}{unit}"
        # Enough decimals to tell the ends from the estimate.
        reach = abs(self.upper - self.estimate) / 2
        reach = reach if 0 < reach < np.inf else abs(self.estimate) / 10 or 1.0
        decimals = int(np.clip(1 - np.floor(np.log10(reach)), 0, 6))
        estimate, lower, upper = (
            f"{value:.{decimals}f}" for value in (self.estimate, self.lower, self.upper)
        )
        span = f"between {lower} and {upper}" if self.side == "both" else f"at most {upper}"
        return f"about {estimate}{unit}, {span} ({percent(self.guarantee.level)})"


def new_route(
    fields: dict[str, Any], bounds: Bounds, start: float, ends: tuple[int, int], network: Network
) -> Route:
    """A route with these public fields. Its ``__init__`` takes longer than a short search does."""
    fields["_bounds"], fields["_start"], fields["_ends"] = bounds, start, ends
    fields["_names"] = network.street_names
    route = object.__new__(Route)
    object.__setattr__(route, "__dict__", fields)
    return route


def origin_of(route: Route) -> Origin:
    """How a route was asked for, which is not among its public attributes."""
    return Origin(route._bounds, route._start, route._ends)
