"""The route planner: from evidence about a network's costs to routes with intervals."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cia_graph.arguments import Parameters, check_choice, check_count, check_jobs
from cia_graph.choices import ScoreName, Side, Snap
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.conformal.selection import Wanted
from cia_graph.errors import CiaGraphError, InputError, NoRouteError
from cia_graph.network.network import Network
from cia_graph.planning.changes import NO_CHANGES, Change, Changes
from cia_graph.planning.engine import Engine, Timing
from cia_graph.planning.evidence.labels.fit import METHODS
from cia_graph.planning.evidence.protocol import Evidence
from cia_graph.planning.matrix import Matrix
from cia_graph.planning.places import ends_of_pairs, with_ends
from cia_graph.planning.progress import across_day, progress_table
from cia_graph.planning.query import Objective, Query
from cia_graph.planning.questions.differences import alternatives_to, difference_table
from cia_graph.planning.questions.explanation import explanation
from cia_graph.planning.route import Route
from cia_graph.planning.storage import read_model, write_model
from cia_graph.planning.trips import Pairs

DEFAULT_FOLDS = 4
Planner = TypeVar("Planner", bound="RoutePlanner")


class RoutePlanner(Parameters):
    """Learns a network's costs, chooses routes, and bounds what they will cost.

    Args:
        model: ``"default"``, ``"gnn"``, ``"gcn"``, ``"sage"``, ``"gat"``, ``"kriging"``,
            ``"trees"`` or ``"constant"``; a scikit-learn regressor; a torch module; or a DataFrame
            of your own predictions. With journeys: ``"default"``, ``"gnn"``, ``"ridge"`` or
            ``"constant"``.
        method: ``"folds"`` puts every label to work. ``"split"`` is the paper's symmetric split.
            ``"cv+"``, ``"cross"`` and its variants, and ``"multi-split"`` combine the folds by
            that rule. Readings take ``"folds"`` alone, and journeys ``"split"`` too.
        n_folds: The number of folds, by default 4; for ``"split"``, of calibration sets, by
            default 1.
        random_state: Seeds everything. The result does not depend on ``n_jobs``.
        n_jobs: Processes for folds, and threads for batches of routes, as in joblib.
        device: Where the GNN trains.
        progress: Whether to show a progress bar in a terminal or a notebook.
        holidays: A country's code, as in ``"DK"`` or ``"DE-BY"``, or a list of dates. A holiday is
            learned and costed as a day of rest, with a wider interval.
        score: How a route's error is standardised: ``"plain"`` leaves it as it is, as the paper
            does; ``"scaled"`` divides it by its spread; ``"cqr"`` fits its two ends by quantile
            regression. By default ``fit`` chooses, and ``summary`` says which.
        strata: Whether routes of different sizes are calibrated apart. By default ``fit`` chooses.
        trend: Whether a graph network learns only what a linear trend leaves, or all of the label.
        kriging: Whether the default model blends its graph network with kriging.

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
        holidays: Any = None,
        score: ScoreName | None = None,
        strata: bool | None = None,
        trend: bool = True,
        kriging: bool = True,
    ) -> None:
        self.model, self.method, self.n_folds = model, method, n_folds
        self.random_state, self.n_jobs = random_state, n_jobs
        self.device, self.progress, self.holidays = device, progress, holidays
        self.score, self.strata, self.trend, self.kriging = score, strata, trend, kriging
        self._fitted: Engine | None = None

    def fit(
        self,
        network: Network,
        *,
        trips: str | Pairs = "uniform",
        paths: Iterable[Iterable[Hashable]] | None = None,
        observations: Any = None,
        journeys: Any = None,
        traces: Any = None,
        snap: Snap = "node",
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
            traces: In place of ``journeys``, GPS fixes, which are matched to the network first.
            snap: Where the journeys' ends go, if they are coordinates; as in ``route``.

        Examples:
            >>> from cia_graph import generate_city, generate_readings
            >>> city = generate_city()
            >>> readings = generate_readings(city, days=8, every=360)
            >>> planner = RoutePlanner(random_state=0).fit(city, observations=readings)
            >>> planner.evidence
            'observations'
        """
        from cia_graph.models.predict import Aids
        from cia_graph.planning.evidence.fitting import (
            GivenRecords,
            fit_evidence,
            journeys_on_roads,
        )
        from cia_graph.planning.evidence.labels.training import Training

        if not isinstance(network, Network):
            raise InputError(
                f"fit needs a Network, not a {type(network).__name__}: see read_network,"
                " Network.from_frames and Network.from_networkx"
            )
        n_folds, seed = self._checked_options(), self.random_state
        seed = int(np.random.default_rng().integers(2**32) if seed is None else seed)
        options = self.device, self.n_jobs, self.progress, Wanted(self.score, self.strata)
        aids = Aids(self.trend, self.kriging)
        training = Training(self.model, self.method, n_folds, *options, aids=aids)
        journeys = self._journeys(journeys, traces, network, None)
        if snap != "node":
            journeys = journeys_on_roads(journeys, network, snap)
        records = GivenRecords(observations, journeys, self.holidays)
        return self._adopt(fit_evidence(network, records, training, seed, trips=trips, paths=paths))

    def update(self, *, observations: Any = None, journeys: Any = None, traces: Any = None) -> Self:
        """Take in later days without training again, and steer the share of misses to α.

        Records may come at any rhythm: a day's readings are learned from once the day is whole.
        If it fails, the planner is as it was. Any live readings are dropped.

        Examples:
            >>> from cia_graph import generate_city, generate_readings
            >>> city = generate_city()
            >>> readings = generate_readings(city, days=8, every=360)
            >>> is_new = readings["time"] >= "2025-03-10"
            >>> planner = RoutePlanner(random_state=0).fit(city, observations=readings[~is_new])
            >>> planner.update(observations=readings[is_new]).summary()["days"]
            8
        """
        journeys = self._journeys(journeys, traces, self.network, self._engine.clock.timezone)
        evidence = self._evidence.updated(observations, journeys, progress=self.progress)
        return self._adopt(evidence, self._changes)

    def live(self, readings: Any, now: Any = None) -> Self:
        """A new planner that knows what the roads are doing. This one is left as it is.

        Its trips leave at ``now``, unless ``depart`` is later. The further ahead a road is entered,
        and the older the readings are, the nearer its cost is to the usual one.

        Args:
            readings: Up to a day of the latest readings, of any of the edges, in any form that
                ``observations`` takes.
            now: The time; by default, the end of the last reading. Later readings are not used.

        Raises:
            InputError: The planner was not fitted on a feed that it could learn to forecast.

        Examples:
            >>> from cia_graph import generate_city, generate_readings
            >>> city = generate_city()
            >>> readings = generate_readings(city, days=7)
            >>> planner = RoutePlanner(random_state=0).fit(city, observations=readings)
            >>> today = generate_readings(city, start="2025-03-10", days=1)
            >>> planner.live(today[today["time"] < "2025-03-10 08:00"]).route(1, 60).depart
            Timestamp('2025-03-10 08:00:00')
        """
        return with_evidence(self, self._evidence.live(readings, now))

    def with_changes(
        self, *, closed: Any = None, factors: Any = None, start: Any = None, end: Any = None
    ) -> Self:
        """A new planner in which links are closed or slowed. This one is left as it is.

        Nothing is fitted again, and traffic diverted onto other links is not modelled. The changes
        add to any that this planner has, and are kept by ``live``, ``update`` and ``save``, but not
        by ``fit``. A path over a closed link has the status ``no_route``.

        Args:
            closed: A list of links, each an edge's id or a pair of node ids; or a table of them.
            factors: What multiplies the cost of each link, as in ``{40: 1.5}``; or a table with a
                column ``factor``.
            start: From readings or journeys, when the changes begin; and ``end``, when they are
                over. They then hold for the trips that have a departure and meet them.

        Raises:
            InputError: A link is not in the network, or a factor is not above 0.

        Examples:
            >>> from cia_graph import generate_city
            >>> planner = RoutePlanner().fit(generate_city())
            >>> bridge = planner.route(1, 60).edges[3]
            >>> bridge in planner.with_changes(closed=[bridge]).route(1, 60).edges
            False
        """
        change = Change.read(self.network, self._engine.clock, closed, factors, start, end)
        return copy.copy(self)._adopt(self._evidence, self._changes.adding(change))

    @property
    def network(self) -> Network:
        """The network that was fitted."""
        return self._engine.network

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
        self._engine.clock.check_timed()
        return self._engine.table.seconds_per_unit()

    def summary(self) -> dict[str, Any]:
        """What the planner was fitted on, and under ``calibration`` what it chose, as JSON values.

        Examples:
            >>> from cia_graph import generate_city
            >>> planner = RoutePlanner().fit(generate_city())
            >>> planner.summary()["evidence"]
            'labels'
        """
        about = self._evidence.summary() | {"method": self.method}
        changes = self._changes.summary(self._engine.clock)
        return about | {"changes": changes} if changes else about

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
        snap: Snap = "node",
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
            depart: When the trip leaves. Each edge is costed at the time that it is entered.
                Without it, the interval is for a departure at any time like the data's.
            arrive_by: Finds the latest ``depart`` that arrives by then with probability 1 − α.
                The interval is then an upper bound.
            snap: ``"road"`` takes a point to the nearest place on a road. The trip then pays for
                the part of each end link that it drives.

        Raises:
            UnknownNodeError: A node is not in the network, or a point is far from it.
            NoRouteError: No route joins the nodes.

        Examples:
            >>> from cia_graph import generate_city
            >>> planner = RoutePlanner().fit(generate_city())
            >>> route = planner.route(1, 60, side="upper")
            >>> route.nodes[0], route.nodes[-1], route.estimate <= route.upper
            (1, 60, True)
        """
        engine, query = self._engine, Query(alpha, side, objective, confidence, snap=snap)
        start, to_start = engine.end(source, "source", snap)
        end, to_end = engine.end(target, "target", snap)
        route = engine.route(start, end, query, depart, arrive_by)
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
        snap: Snap = "node",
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

        Examples:
            >>> from cia_graph import generate_city
            >>> planner = RoutePlanner().fit(generate_city())
            >>> planner.routes([(1, 60), (1, "nowhere")])["status"].tolist()
            ['ok', 'unknown_node']
        """
        frame, sources, targets = ends_of_pairs(self._engine.places(snap), pairs)
        find = self._engine.between(sources.positions, targets.positions, self.n_jobs)
        query = Query(alpha, side, objective, confidence, snap=snap)
        timing = self._timing(frame, depart, arrive_by)
        rows = self._engine.routes(sources.positions, find, query, deadline, timing)
        with_ends(rows, sources, targets).index = frame.index
        return rows

    def matrix(
        self,
        sources: Iterable[Any] | None = None,
        targets: Iterable[Any] | None = None,
        *,
        alpha: float = 0.1,
        side: Side = "both",
        objective: Objective = "cheapest",
        confidence: float | None = None,
        depart: Any = None,
        snap: Snap = "node",
    ) -> pd.DataFrame:
        """The figures of ``routes`` from every source to every target, without the paths.

        Each pair's interval holds separately. For several stops in a row, use ``tour``.

        Args:
            sources: Node ids or ``(x, y)`` points; or a DataFrame with columns ``x`` and ``y``.
                By default, the network's zones.
            targets: The same; by default, the sources.
            depart: One time, at which every trip leaves.

        Returns:
            One row a pair, with the first source's first, so that a column can be reshaped.
            ``write_skims`` saves it as OMX, Parquet or CSV.

        Raises:
            InputError: The table would not fit in memory. ``matrix_pieces`` has no such limit.

        Examples:
            >>> from cia_graph import generate_city
            >>> planner = RoutePlanner().fit(generate_city())
            >>> planner.matrix([1, 9, 60])["upper"].to_numpy().reshape(3, -1).shape
            (3, 3)
        """
        query = Query(alpha, side, objective, confidence, whole_trip=False, snap=snap)
        return Matrix(self._engine, sources, targets, query, depart).whole(self.n_jobs)

    def matrix_pieces(
        self,
        sources: Iterable[Any] | None = None,
        targets: Iterable[Any] | None = None,
        *,
        alpha: float = 0.1,
        side: Side = "both",
        objective: Objective = "cheapest",
        confidence: float | None = None,
        depart: Any = None,
        snap: Snap = "node",
    ) -> Iterator[pd.DataFrame]:
        """The rows of ``matrix``, some sources at a time, each piece made when it is asked for.

        ``write_skims`` takes the pieces as they come, so the matrix may be larger than memory.

        Examples:
            >>> from cia_graph import generate_city
            >>> planner = RoutePlanner().fit(generate_city())
            >>> sum(len(piece) for piece in planner.matrix_pieces([1, 9, 60]))
            9
        """
        query = Query(alpha, side, objective, confidence, whole_trip=False, snap=snap)
        return Matrix(self._engine, sources, targets, query, depart).pieces(self.n_jobs)

    def tour(
        self,
        stops: Any,
        *,
        depart: Any = None,
        service: Any = None,
        joint: bool = False,
        alpha: float = 0.1,
        side: Side = "both",
        on_time: float | None = None,
        visited: int = 0,
        position: Any = None,
        snap: Snap = "node",
    ) -> pd.DataFrame:
        """Visit some stops in order, wait for each to open, and give an interval for each arrival.

        Args:
            stops: Node ids or ``(x, y)`` points; or a DataFrame or a file with ``node``, or ``x``
                and ``y``, and perhaps ``opens``, ``closes`` and ``service``, which may be blank. A
                window's end is a time such as ``"09:30"``, with or without a date, or is counted
                from the departure, in the label's unit or as in ``"90min"``.
            depart: When the tour leaves its first stop.
            service: The time spent at each stop on the way, in the label's unit or as in
                ``"10min"``: one for all, or one for each stop. In a file or a table with windows,
                it fills the blanks of the column ``service``.
            joint: Whether all the intervals are to hold at once, and not just each one alone.
            on_time: Leave as late as keeps every window with this chance, from ``depart`` on.
            visited: For a tour that is under way, how many stops are done, the first among them.
                ``depart`` is then the time now, and a window that has closed is no error.
            position: Where that van is, if not at the last stop that is done.

        Returns:
            One row a leg, in the form of ``routes``. The figures are the time from the tour's
            departure to the arrival at the leg's ``target``. With ``depart``, they are also given
            on the clock, as ``arrival``, ``earliest`` and ``latest``. The legs after one that has
            no route have the status ``not_reached``.

            With windows there are also ``opens``, ``closes``, the ``wait`` expected,
            ``probability_on_time``, and ``probability_all_on_time`` for the stops so far.
            ``attrs["tour"]`` has the last for the whole tour, its ``depart`` and its ``end``,
            and under ``on_time`` its ``delay``, which is None if no departure will do.

        Examples:
            >>> from cia_graph import generate_city
            >>> planner = RoutePlanner().fit(generate_city())
            >>> planner.tour([1, 60, 9, 1], service="10min", joint=True)["target"].tolist()
            [60, 9, 1]
            >>> stops = pd.DataFrame({"node": [1, 60, 9], "opens": [None, "2h", None]})
            >>> planner.tour(stops)["wait"].gt(0).tolist()
            [True, False]
        """
        from cia_graph.planning.tours.answers import tour_table
        from cia_graph.planning.tours.request import TourRequest

        request = TourRequest(stops, depart, service, joint, on_time, visited, position)
        query = Query(alpha, side, "cheapest", None, tour=True, whole_trip=False, snap=snap)
        return tour_table(self._engine, request, query)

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

        Examples:
            >>> from cia_graph import generate_city
            >>> planner = RoutePlanner().fit(generate_city())
            >>> planner.intervals([planner.route(1, 60).nodes])["status"].tolist()
            ['ok']
        """
        given = self._engine.given(paths)
        query = Query(alpha, side, "cheapest", confidence, given_paths=True)
        timing = self._timing(paths, depart, arrive_by)
        rows = self._engine.routes(given.sources, given.take, query, deadline, timing)
        return given.labelling(rows)

    def differences(
        self,
        paths: Iterable[Iterable[Hashable]] | pd.DataFrame,
        others: Iterable[Iterable[Hashable]] | pd.DataFrame,
        *,
        alpha: float = 0.1,
        depart: Any = None,
    ) -> pd.DataFrame:
        """For each path, an interval for its cost less that of another. Shared links cancel.

        Args:
            paths: As for ``intervals``.
            others: As many paths again, each to compare with the one in its row.
            depart: When both leave: one time, or one for each row.

        Returns:
            One row a pair of paths, with ``estimate``, ``lower`` and ``upper``, which are below 0
            where the path is the cheaper, and ``probability_cheaper``.

        Raises:
            InputError: The lists differ in length, or a path has a step that is no edge.

        Examples:
            >>> from cia_graph import generate_city
            >>> planner = RoutePlanner().fit(generate_city())
            >>> route = planner.route(1, 60)
            >>> detour = planner.with_changes(closed=route.edges[3]).route(1, 60)
            >>> planner.differences([route.nodes], [detour.nodes])["probability_cheaper"].item()
            1.0
        """
        depart = self._timing(paths, depart, None).depart
        return difference_table(self._engine, paths, others, alpha, depart)

    def totals(self, table: Any, *, alpha: float = 0.1, depart: Any = None) -> pd.DataFrame:
        """Intervals for weighted sums of links, or for the total cost of a demand.

        Args:
            table: A DataFrame or a file, with a row for each link of each total: ``total``, which
                names it; ``edge``, or ``source`` and ``target``; and ``weight``, which may be
                negative and is by default 1. With only ``source``, ``target`` and ``weight`` it is
                a demand, as are a TNTP trips file and ``"demand"``, the network's own.
            depart: When the links are costed, or the demand's trips leave.

        Returns:
            One row a total, in order, with ``total``, ``estimate``, ``lower`` and ``upper``. It is
            ``unusual`` if it is too large for the held-out data to speak for. A demand gives the
            rows ``all trips`` and ``mean trip``, with every trip on its cheapest route.

        Raises:
            InputError: A link is unknown or closed, or a weight is not a finite number.

        Examples:
            >>> from cia_graph import generate_city
            >>> planner = RoutePlanner().fit(generate_city())
            >>> table = pd.DataFrame({"total": "bridges", "edge": [3, 8], "weight": [900, 400]})
            >>> planner.totals(table)["total"].tolist()
            ['bridges']
        """
        from cia_graph.planning.questions.totals import total_table

        return total_table(self._engine, table, alpha, depart)

    def explain(self, route: Route) -> pd.DataFrame:
        """Why a route's interval is as wide as it is.

        Returns:
            One row a link, in travel order. ``share`` is its part in the variance of the route's
            cost, and the shares add up to 1 unless the route is exact. ``lasting_share`` is how
            much of that comes from a lack of data, and not from traffic that varies. The link is
            ``removable`` if that is most of it, so that measuring it would help.

        Examples:
            >>> from cia_graph import generate_city
            >>> city = generate_city()
            >>> partly = city.hide(np.random.default_rng(0).random(city.n_edges) < 0.3)
            >>> planner = RoutePlanner(model="constant", random_state=0).fit(partly)
            >>> print(planner.explain(planner.route(1, 60))["share"].sum().round(6))
            1.0
        """
        return explanation(self._engine, route)

    def links_to_measure(
        self, n: int, *, trips: str | Pairs | None = None, cost: Any = None, depart: Any = None
    ) -> pd.DataFrame:
        """The ``n`` unmeasured links whose labels would narrow your trips most, the best first.

        Args:
            trips: As for ``fit``. By default they are those that it calibrated on; after a fit on
                journeys, pairs of random nodes.
            cost: What it costs to measure each link: a mapping, a table with a column ``cost``, or
                the name of a feature such as ``"length"``. Links are then ranked by gain for cost.
            depart: When the trips leave.

        Returns:
            One row a link. ``gain`` is the share of the trips' mean width that it is expected to
            take away, after those above it. ``total_gain`` and ``total_cost`` add up as they go.

        Raises:
            InputError: Fewer than ``n`` links are unmeasured, or one has no cost above 0.

        Examples:
            >>> from cia_graph import generate_city
            >>> city = generate_city()
            >>> partly = city.hide(np.random.default_rng(0).random(city.n_edges) < 0.3)
            >>> planner = RoutePlanner(model="constant", random_state=0).fit(partly)
            >>> planner.links_to_measure(5)["gain"].is_monotonic_decreasing
            True
        """
        from cia_graph.planning.questions.survey import survey_table

        return survey_table(self._engine, n, trips, cost, depart)

    def alternatives(
        self,
        source: Hashable,
        target: Hashable,
        *,
        alpha: float = 0.1,
        side: Side = "both",
        depart: Any = None,
        snap: Snap = "node",
    ) -> list[Route]:
        """The distinct routes that ``objective="reliable"`` chooses among, the cheapest first.

        Each of the others has its ``probability_cheaper`` than that one.

        Examples:
            >>> from cia_graph import generate_city
            >>> planner = RoutePlanner().fit(generate_city())
            >>> planner.alternatives(1, 60)[0].nodes == planner.route(1, 60).nodes
            True
        """
        cheapest = self.route(source, target, alpha=alpha, side=side, depart=depart, snap=snap)
        return alternatives_to(self._engine, cheapest, alpha)

    def progress_along(self, route: Route) -> pd.DataFrame:
        """The cost so far at each node of a route. Each interval holds alone, not all at once.

        Examples:
            >>> from cia_graph import generate_city
            >>> planner = RoutePlanner().fit(generate_city())
            >>> planner.progress_along(planner.route(1, 60))["estimate"].is_monotonic_increasing
            True
        """
        return progress_table(self._engine, route)

    def across_day(
        self, route: Route, times: Any, *, deadline: ArrayLike | None = None
    ) -> pd.DataFrame:
        """The same route at each of these departure times, in the form of ``routes``.

        With live readings, the times before ``now`` get the usual traffic.

        Examples:
            >>> from cia_graph import generate_city, generate_readings
            >>> city = generate_city()
            >>> readings = generate_readings(city, days=8, every=360)
            >>> planner = RoutePlanner(random_state=0).fit(city, observations=readings)
            >>> times = pd.date_range("2025-03-11", periods=24, freq="h")
            >>> len(planner.across_day(planner.route(1, 60), times))
            24
        """
        return across_day(self._engine, route, times, deadline)

    def compare(self, route: Route) -> pd.DataFrame:
        """This route's interval by each of several methods, with what each rests on.

        With one label a link, they are the paper's. With readings or journeys, they are those of
        ``backtest``.

        Raises:
            InputError: The model was saved by a release that kept too little for this.

        Examples:
            >>> from cia_graph import generate_city
            >>> city = generate_city()
            >>> partly = city.hide(np.random.default_rng(0).random(city.n_edges) < 0.3)
            >>> planner = RoutePlanner(model="constant", random_state=0).fit(partly)
            >>> planner.compare(planner.route(1, 60))["method"][0]
            'default'
        """
        from cia_graph.planning.comparison import compare_methods

        return compare_methods(self._engine, route)

    def edges(self, *, alpha: float = 0.1, depart: Any = None) -> pd.DataFrame:
        """One row for each edge, with an interval of its own.

        The columns are ``edge``, ``source``, ``target``, ``known``, ``estimate``, ``scale``,
        ``lower`` and ``upper``. Do not add these intervals up along a route: use ``intervals``.

        Examples:
            >>> from cia_graph import generate_city
            >>> planner = RoutePlanner().fit(generate_city())
            >>> len(planner.edges()) == planner.network.n_edges
            True
        """
        return self._engine.edges(alpha, depart)

    def guarantee(
        self,
        *,
        alpha: float = 0.1,
        side: Side = "both",
        objective: Objective = "cheapest",
        confidence: float | None = None,
        depart: Any = None,
    ) -> Guarantee:
        """What routes asked for with these options promise.

        Examples:
            >>> from cia_graph import generate_city
            >>> planner = RoutePlanner().fit(generate_city())
            >>> planner.guarantee().brief
            'These figures are exact.'
        """
        query, (asked, _) = Query(alpha, side, objective, confidence), self._engine.start(depart)
        return self._engine.guarantee(query, asked)[0]

    def save(self, path: str | Path) -> None:
        """Write the network, the predictions and the calibration, whole or not at all.

        Closed and slowed links are saved, and live readings are not.

        Examples:
            >>> import tempfile
            >>> from cia_graph import generate_city
            >>> planner = RoutePlanner().fit(generate_city())
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     planner.save(f"{folder}/city.cia")
        """
        write_model(Path(path), self._evidence, self._changes)

    @classmethod
    def load(cls, path: str | Path, *, n_jobs: int | None = None) -> Self:
        """Read what ``save`` wrote. No code in the file is run, and torch is not needed.

        Examples:
            >>> import tempfile
            >>> from cia_graph import generate_city
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     RoutePlanner().fit(generate_city()).save(f"{folder}/city.cia")
            ...     RoutePlanner.load(f"{folder}/city.cia").evidence
            'labels'
        """
        evidence, changes = read_model(Path(path).expanduser(), n_jobs)
        return cls(**evidence.options, n_jobs=n_jobs)._adopt(evidence, changes)

    def __repr__(self) -> str:
        if self._fitted is None:
            return f"RoutePlanner(method={self.method!r}, not fitted)"
        network, about = self.network, self.summary()
        edges = f"{about['measured']:,} of {network.n_edges:,} edges"
        if self.evidence == "labels":
            return f"RoutePlanner({network.name!r}: {edges} labelled)"
        records = f"{about['records']:,} {self.evidence} over {about['days']:,} days"
        return f"RoutePlanner({network.name!r}: {records}, on {edges})"

    def _adopt(self, evidence: Evidence, changes: Changes = NO_CHANGES) -> Self:
        self._fitted = Engine(evidence, changes)
        return self

    @property
    def _engine(self) -> Engine:
        if self._fitted is None:
            raise CiaGraphError("the planner is not fitted: call fit or load first")
        return self._fitted

    @property
    def _evidence(self) -> Evidence:
        return self._engine.evidence

    @property
    def _changes(self) -> Changes:
        return self._engine.table.changes

    def _timing(self, asked: Any, depart: Any, arrive_by: Any) -> Timing:
        """The times as given, or else from the columns of a table of questions."""
        in_table = isinstance(asked, pd.DataFrame) and self._engine.clock.is_timed
        if in_table and depart is None and arrive_by is None:
            return Timing(asked.get("depart"), asked.get("arrive_by"))
        return Timing(depart, arrive_by)

    def _journeys(self, journeys: Any, traces: Any, network: Network, timezone: str | None) -> Any:
        if traces is None:
            return journeys
        if journeys is not None:
            raise InputError("give journeys or traces, not both")
        from cia_graph.io.records.traces import journeys_of_traces

        return journeys_of_traces(
            traces, network, n_jobs=self.n_jobs, progress=self.progress, timezone=timezone
        )

    def _checked_options(self) -> int:
        """Check the options, and give the number of folds."""
        check_choice("method", self.method, METHODS)
        check_count("random_state", self.random_state or 0, least=0)
        check_jobs(self.n_jobs)
        is_fixed = self.score not in (None, "scaled") or self.strata
        if is_fixed and self.method not in ("folds", "split"):
            raise InputError(
                f"{self.method} takes the scaled score and no strata: use folds or split"
            )
        fewest, default = (1, 1) if self.method == "split" else (2, DEFAULT_FOLDS)
        n_folds = default if self.n_folds is None else self.n_folds
        check_count("n_folds", n_folds, least=fewest)
        return int(n_folds)


def engine_of(planner: RoutePlanner) -> Engine:
    """A planner's engine, for the package's other parts, which ask in positions and not in ids."""
    return planner._engine


def with_evidence(planner: Planner, evidence: Evidence) -> Planner:
    """A planner with the same options and changes, that answers from other evidence."""
    return copy.copy(planner)._adopt(evidence, planner._changes)
