"""What a user asks of an interval, and the bounds that answer it."""

from typing import Literal, NamedTuple, Protocol, TypeAlias, get_args

from cia_graph.arguments import check_choice
from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.choices import Side, Snap
from cia_graph.conformal.cia import SumCalibration
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.conformal.rank import exact_alpha
from cia_graph.conformal.scores import Scores
from cia_graph.errors import InputError
from cia_graph.network.path_trees import PathTrees
from cia_graph.network.paths import Paths
from cia_graph.planning.choice import RiskAversion

Objective: TypeAlias = Literal["cheapest", "reliable"]


class Query(NamedTuple):
    """The options of ``RoutePlanner.route``, and what the paths are.

    Attributes:
        given_paths: The user chose the paths.
        tour: Each path is several routes, one after another.
        whole_trip: Each path is a trip of its own. An empty one may then be a round trip.
        snap: Where the trips' points were put.
    """

    alpha: float
    side: Side
    objective: Objective
    confidence: float | None
    given_paths: bool = False
    tour: bool = False
    whole_trip: bool = True
    snap: Snap = "node"

    def check(self) -> None:
        """Refuse what cannot be asked."""
        exact_alpha(self.alpha)
        check_choice("side", self.side, get_args(Side))
        check_choice("objective", self.objective, get_args(Objective))
        if self.confidence is not None and not 0 < self.confidence < 1:
            raise InputError(f"confidence must lie strictly between 0 and 1, not {self.confidence}")

    @property
    def tail(self) -> float:
        """The chance of a miss on each side that has an end."""
        return self.alpha / 2 if self.side == "both" else self.alpha

    @property
    def level(self) -> float:
        """1 − α."""
        return float(1 - exact_alpha(self.alpha))


class RouteIntervals(NamedTuple):
    """The figures of a ``Route``, for many paths."""

    estimate: Floats
    lower: Floats
    upper: Floats
    unknown_edges: Ints
    unusual: Mask
    lasting_share: Floats
    exact: Mask


# The same for one path.
OneInterval: TypeAlias = tuple[float, float, float, int, bool, float, bool]


class Bounds(Protocol):
    """Gives paths their intervals, under one query.

    ``starts`` are moments on the ``Clock``, one for each path or one for all the paths of some
    trees. They are NaN for bounds that were asked for with no departure.

    Attributes:
        query: What was asked.
        aversion: How the routes that these bounds were calibrated on were chosen.
        guarantee: What the intervals promise.
        sums: The calibration that they rest on; of several, the one with the fewest scores.
        after_waits: The ``Arrivals.ranks`` of held-out tours that wait, if there were enough.
    """

    query: Query
    aversion: RiskAversion | None
    guarantee: Guarantee
    sums: SumCalibration
    after_waits: Scores | None

    def intervals(
        self, paths: Paths | PathTrees, starts: Floats, pauses: Floats | None = None
    ) -> RouteIntervals:
        """The figures of each path. Any ``pauses``, as in ``CostTable.walk``, are not counted."""

    def interval(self, edges: Ints, start: float, portions: Floats | None = None) -> OneInterval:
        """The same for one path, with little overhead."""

    def chance_within(self, paths: Paths, starts: Floats, deadline: Floats) -> Floats:
        """The chance that a path costs at most a deadline. The two are broadcast together."""

    def upper_bounds(self, paths: Paths, starts: Floats) -> Floats:
        """For each path, a row of its upper bounds at all the ``TAILS``."""

    def quantiles(
        self, paths: Paths | PathTrees, starts: Floats, pauses: Floats | None = None
    ) -> Floats:
        """For each path, a row of its cost's quantiles at the ``arrivals.LEVELS``."""
