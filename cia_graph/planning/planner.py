"""The route planner: from evidence about a network's costs to routes with intervals."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cia_graph.arguments import Parameters, check_choice, check_count, check_jobs
from cia_graph.choices import Side
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.errors import CiaGraphError, InputError, NoRouteError
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.planning.asked import ends_of_pairs, with_ends
from cia_graph.planning.dispatch import Dispatcher
from cia_graph.planning.given_paths import GivenPaths
from cia_graph.planning.labels.evidence import LabelEvidence
from cia_graph.planning.labels.fit import METHODS
from cia_graph.planning.matrix import route_matrix
from cia_graph.planning.model_file import read_model, write_model
from cia_graph.planning.query import Objective, Query
from cia_graph.planning.route import Route, with_guarantee
from cia_graph.planning.trips import Pairs

if TYPE_CHECKING:
    from cia_graph.planning.timed.evidence import TimedEvidence

DEFAULT_FOLDS = 4


class RoutePlanner(Parameters):
    """Learns a network's costs, chooses routes, and bounds what they will cost.

    Args:
        model: ``"default"``, ``"gnn"``, ``"kriging"``, ``"trees"`` or ``"constant"``; a
            scikit-learn regressor; a torch module; or a DataFrame of your own predictions.
            With journeys: ``"default"``, ``"gnn"``, ``"ridge"`` or ``"constant"``.
        method: ``"folds"`` puts every label to work. ``"split"`` is the paper's symmetric split.
            ``"cv+"``, ``"cross"`` and its variants, and ``"multi-split"`` combine the folds by
            that rule. Readings take ``"folds"`` alone, and journeys ``"split"`` too.
        n_folds: The number of folds, by default 4; for ``"split"``, of calibration sets, by
            default 1.
        random_state: Seeds everything. The result does not depend on ``n_jobs``.
        n_jobs: Processes for folds, and threads for batches of routes, as in joblib.
        device: Where the GNN trains.
        progress: Whether to show a progress bar in a terminal or a notebook.

    Examples:
        >>> from cia_graph import generate_city
        >>> city = generate_city()
        >>> partly = city.hide(np.random.default_rng(0).random(city.n_edges) < 0.3)
        >>> route = RoutePlanner(model="constant", random_state=0).fit(partly).route(1, 60)
        >>> route.lower < route.estimate < route.upper
        True
    """

    def __init__(
        self,
        *,
        model: Any = "default",
        method: str = "folds",
        n_folds: int | None = None,
        random_state: int | None = None,
        n_jobs: int | None = None,
        device: str = "cpu",
        progress: bool = True,
    ) -> None:
        self.model, self.method, self.n_folds = model, method, n_folds
        self.random_state, self.n_jobs = random_state, n_jobs
        self.device, self.progress = device, progress
        self._fitted: Dispatcher | None = None

    def fit(
        self,
        network: Network,
        *,
        trips: str | Pairs = "uniform",
        paths: Iterable[Iterable[Hashable]] | None = None,
        observations: Any = None,
        journeys: Any = None,
    ) -> Self:
        """Train and calibrate: on the network's labels, on timed readings, or on whole journeys.

        Args:
            network: The network. Beside readings or journeys, any labels help to predict its edges.
            trips: The trips that the guarantee is about: ``"uniform"`` pairs of nodes,
                ``"demand"`` for the network's trips table, or your own pairs, with perhaps a
                column ``weight``.
            paths: In place of ``trips``, whole paths to calibrate on, as lists of node ids.
            observations: Readings of single edges: a file, a DataFrame, or what
                ``read_observations`` gave.
            journeys: Whole trips: a file, a DataFrame, or what ``read_journeys`` gave.
        """
        from cia_graph.planning.fitting import fit_evidence
        from cia_graph.planning.labels.training import Training

        if not isinstance(network, Network):
            raise InputError(
                f"fit needs a Network, not a {type(network).__name__}: see read_network,"
                " Network.from_frames and Network.from_networkx"
            )
        n_folds, seed = self._checked_options(), self.random_state
        seed = int(np.random.default_rng().integers(2**32) if seed is None else seed)
        training = Training(
            self.model, self.method, n_folds, self.device, self.n_jobs, self.progress
        )
        records = {"observations": observations, "journeys": journeys}
        return self._adopt(
            fit_evidence(network, training, seed, trips=trips, paths=paths, **records)
        )

    def update(self, *, observations: Any = None, journeys: Any = None) -> Self:
        """Take in later days without training again, and widen the intervals if they missed.

        If it fails, the planner is as it was.
        """
        from cia_graph.planning.updating import updated_evidence

        return self._adopt(
            updated_evidence(self._evidence, observations, journeys, progress=self.progress)
        )

    @property
    def network(self) -> Network:
        """The network that was fitted."""
        return self._dispatcher.network

    @property
    def evidence(self) -> str:
        """What the planner was fitted on: ``"labels"``, ``"observations"`` or ``"journeys"``."""
        return str(self.summary()["evidence"])

    @property
    def label(self) -> str:
        """The name of what is added up."""
        return str(self.summary()["label"])

    @property
    def unit(self) -> str | None:
        """Its unit, where that is known: ``"s"`` for seconds."""
        return cast("str | None", self.summary()["unit"])

    @property
    def seconds_per_unit(self) -> float:
        """How many seconds one unit of a trip's cost is: as stated, or as the speeds show."""
        return self._dispatcher.seconds_per_unit

    def summary(self) -> dict[str, Any]:
        """What the planner was fitted on, as JSON-ready values."""
        return self._dispatcher.about() | {"method": self.method}

    def route(
        self,
        source: Hashable,
        target: Hashable,
        *,
        alpha: float = 0.1,
        side: Side = "both",
        objective: Objective = "cheapest",
        confidence: float | None = None,
        depart: Any = None,
        arrive_by: Any = None,
    ) -> Route:
        """Choose a route between two nodes, and bound its cost.

        Args:
            source: The id of the first node; or ``(x, y)``, for the nearest node.
            target: The same for the last node.
            alpha: The share of intervals that may miss.
            side: ``"upper"`` gives the budget that is enough with probability 1 − α.
            objective: ``"reliable"`` takes the alternative with the lowest upper bound.
            confidence: With one label a link, for the stricter guarantee that 1 − α of routes are
                covered on this one network, with this probability.
            depart: When the trip leaves. Every edge is costed at that time. Without it, the
                interval is for a departure at any time like the data's.
            arrive_by: Finds the latest ``depart`` that arrives by then with probability 1 − α.
                The interval is then an upper bound.

        Raises:
            UnknownNodeError: A node is not in the network, or a point is far from it.
            NoRouteError: No route joins the nodes.
        """
        dispatcher, query = self._dispatcher, Query(alpha, side, objective, confidence)
        start, to_start = dispatcher.finder.end(source, "source")
        end, to_end = dispatcher.finder.end(target, "target")
        route = dispatcher.route(start, end, query, depart, arrive_by)
        if route is None:
            raise NoRouteError(f"no route leads from {source!r} to {target!r}")
        if to_start or to_end:
            return replace(route, source_distance=to_start, target_distance=to_end)
        return route

    def routes(
        self,
        pairs: Pairs,
        *,
        alpha: float = 0.1,
        side: Side = "both",
        objective: Objective = "cheapest",
        confidence: float | None = None,
        deadline: ArrayLike | None = None,
        depart: Any = None,
        arrive_by: Any = None,
    ) -> pd.DataFrame:
        """Routes for many pairs, with the options of ``route``.

        Args:
            pairs: (source, target) pairs; or a DataFrame with those columns, or with
                ``origin_x``, ``origin_y``, ``destination_x`` and ``destination_y``, and perhaps
                ``depart`` or ``arrive_by``.
            deadline: A cost, or one for each pair. Adds a column ``probability_within``.
            depart: A time, or one for each pair; and so is ``arrive_by``.

        Returns:
            One row a pair, in order: ``source``, ``target``, ``status`` (``ok``, ``no_route`` or
            ``unknown_node``) and the figures of a ``Route``. ``attrs["guarantee"]`` is the promise.
        """
        frame, sources, targets = ends_of_pairs(self.network, pairs)
        find = self._dispatcher.finder.paths_between(
            sources.positions, targets.positions, self.n_jobs
        )
        query = Query(alpha, side, objective, confidence)
        rows = self._dispatcher.table(
            sources.positions, find, query, deadline, depart, arrive_by, frame
        )
        with_ends(rows, sources, targets).index = frame.index
        return rows

    def matrix(
        self,
        sources: Iterable[Any],
        targets: Iterable[Any] | None = None,
        *,
        alpha: float = 0.1,
        side: Side = "both",
        objective: Objective = "cheapest",
        confidence: float | None = None,
        depart: Any = None,
    ) -> pd.DataFrame:
        """The figures of ``routes`` from every source to every target, without the paths.

        Each pair's interval holds separately, and not all of a tour's together.

        Args:
            sources: Node ids or ``(x, y)`` points; or a DataFrame with columns ``x`` and ``y``.
            targets: The same; by default, the sources.
            depart: One time, at which every trip leaves.

        Returns:
            One row a pair, with the first source's first, so that a column can be reshaped.
        """
        query, period = Query(alpha, side, objective, confidence), self._dispatcher.period(depart)
        rows = route_matrix(self._dispatcher.finder, sources, targets, query, period, self.n_jobs)
        return self._dispatcher.leaving(rows, query, depart)

    def intervals(
        self,
        paths: Iterable[Iterable[Hashable]] | pd.DataFrame,
        *,
        alpha: float = 0.1,
        side: Side = "both",
        confidence: float | None = None,
        deadline: ArrayLike | None = None,
        depart: Any = None,
        arrive_by: Any = None,
    ) -> pd.DataFrame:
        """Intervals for paths that you chose, with the options and in the form of ``routes``.

        Args:
            paths: Lists of node ids; or a DataFrame with a column ``edges`` or ``nodes``, and
                perhaps ``depart`` or ``arrive_by``. Between parallel edges, a path of nodes takes
                the cheapest.

        Raises:
            InputError: A path has a node, an edge or a step that the network lacks.
        """
        dispatcher, frame = self._dispatcher, paths if isinstance(paths, pd.DataFrame) else None
        router = dispatcher.finder.chooser(dispatcher.period(None)).cheapest
        given = GivenPaths.of(self.network, paths, router)
        query = Query(alpha, side, "cheapest", confidence, given_paths=True)
        rows = dispatcher.table(
            given.sources, given.take, query, deadline, depart, arrive_by, frame
        )
        return given.labelling(rows)

    def alternatives(
        self,
        source: Hashable,
        target: Hashable,
        *,
        alpha: float = 0.1,
        side: Side = "both",
        depart: Any = None,
    ) -> list[Route]:
        """The distinct routes that ``objective="reliable"`` chooses among, the cheapest first."""
        cheapest = self.route(source, target, alpha=alpha, side=side, depart=depart)
        finder, ends = self._dispatcher.finder, [cheapest.nodes[0], cheapest.nodes[-1]]
        start, end = self.network.node_positions(ends).tolist()
        others = list(finder.chooser(self._dispatcher.period(depart)).alternatives(start, end))[1:]
        names = ("guarantee", "depart", "source_distance", "target_distance")
        alike = {name: getattr(cheapest, name) for name in names}
        routes = (finder.route(start, edges, cheapest._bounds) for edges in others)
        return [cheapest, *(replace(route, **alike) for route in routes)]

    def progress_along(self, route: Route) -> pd.DataFrame:
        """The cost so far at each node of a route. Each interval holds alone, not all at once."""
        edges = route.edge_positions
        starts = Paths.from_lists([edges[:steps] for steps in range(len(edges) + 1)])
        found = route._bounds.intervals(starts)
        columns = {"estimate": found.estimate, "lower": found.lower, "upper": found.upper}
        return with_guarantee(pd.DataFrame({"node": route.nodes} | columns), route.guarantee)

    def across_day(
        self, route: Route, times: Any, *, deadline: ArrayLike | None = None
    ) -> pd.DataFrame:
        """The same route at each of these departure times, in the form of ``routes``."""
        n_rows = len(times) if pd.api.types.is_list_like(times) else 1
        sources = self.network.node_positions(route.nodes[:1]).repeat(n_rows)
        path, query = Paths.from_lists([route.edge_positions]), route._bounds.query
        return self._dispatcher.table(
            sources, lambda rows, *_: path.take(0 * rows), query, deadline, times, None
        )

    def edges(self, *, alpha: float = 0.1, depart: Any = None) -> pd.DataFrame:
        """One row for each edge, with an interval of its own.

        The columns are ``edge``, ``source``, ``target``, ``known``, ``estimate``, ``scale``,
        ``lower`` and ``upper``. Do not add these intervals up along a route: use ``intervals``.
        """
        return self._dispatcher.edges(alpha, depart)

    def guarantee(
        self,
        *,
        alpha: float = 0.1,
        side: Side = "both",
        objective: Objective = "cheapest",
        confidence: float | None = None,
        depart: Any = None,
    ) -> Guarantee:
        """What routes asked for with these options promise."""
        return self._dispatcher.guarantee(Query(alpha, side, objective, confidence), depart)

    def save(self, path: str | Path) -> None:
        """Write the network, the predictions and the calibration, whole or not at all."""
        write_model(Path(path), self._evidence)

    @classmethod
    def load(cls, path: str | Path, *, n_jobs: int | None = None) -> Self:
        """Read what ``save`` wrote. No code in the file is run, and torch is not needed."""
        evidence = read_model(Path(path).expanduser(), n_jobs)
        fit = evidence.fit if isinstance(evidence, LabelEvidence) else evidence
        n_folds = len(evidence.fit.trips.sources) if isinstance(evidence, LabelEvidence) else None
        planner = cls(method=fit.method, n_folds=n_folds, random_state=fit.seed, n_jobs=n_jobs)
        return planner._adopt(evidence)

    def __repr__(self) -> str:
        if self._fitted is None:
            return f"RoutePlanner(method={self.method!r}, not fitted)"
        network, about = self.network, self.summary()
        edges = f"{about['measured']:,} of {network.n_edges:,} edges"
        if self.evidence == "labels":
            return f"RoutePlanner({network.name!r}: {edges} labelled)"
        records = f"{about['records']:,} {self.evidence} over {about['days']:,} days"
        return f"RoutePlanner({network.name!r}: {records}, on {edges})"

    def _adopt(self, evidence: LabelEvidence | TimedEvidence) -> Self:
        if isinstance(evidence, LabelEvidence):
            self._fitted = Dispatcher(evidence)
        else:
            from cia_graph.planning.timed.timetable import Timetable

            self._fitted = Timetable(evidence)
        return self

    @property
    def _dispatcher(self) -> Dispatcher:
        if self._fitted is None:
            raise CiaGraphError("the planner is not fitted: call fit or load first")
        return self._fitted

    @property
    def _evidence(self) -> LabelEvidence | TimedEvidence:
        return cast("LabelEvidence | TimedEvidence", self._dispatcher.finder.evidence)

    def _checked_options(self) -> int:
        """The number of folds."""
        check_choice("method", self.method, METHODS)
        check_count("random_state", self.random_state or 0, least=0)
        check_jobs(self.n_jobs)
        fewest, usual = (1, 1) if self.method == "split" else (2, DEFAULT_FOLDS)
        n_folds = usual if self.n_folds is None else self.n_folds
        check_count("n_folds", n_folds, least=fewest)
        return int(n_folds)
