"""The route planner: from a partly labelled network to routes with intervals."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from cia_graph.arguments import check_choice, check_count, check_jobs
from cia_graph.arrays import Floats
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.errors import CiaGraphError, CoverageWarning, InputError, NoRouteError
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.planning.finder import RouteFinder
from cia_graph.planning.labels.calibration import calibrate
from cia_graph.planning.labels.claims import failed_assumptions
from cia_graph.planning.labels.evidence import LabelEvidence
from cia_graph.planning.labels.fit import METHODS
from cia_graph.planning.model_file import read_model, write_model
from cia_graph.planning.query import Objective, Query, Side
from cia_graph.planning.route import Route, with_guarantee
from cia_graph.planning.trips import Pairs, Trips, pair_frame, paths_along, walks_of

DEFAULT_FOLDS = 4


class RoutePlanner:
    """Predicts a network's missing costs, chooses routes, and bounds their totals.

    Args:
        model: ``"default"``, ``"gnn"``, ``"kriging"``, ``"trees"`` or ``"constant"``; a
            scikit-learn regressor; a torch module; or a DataFrame of your own predictions.
        method: ``"folds"`` puts every label to work. ``"split"`` is the paper's symmetric split.
            ``"cv+"``, ``"cross"`` and its variants, and ``"multi-split"`` combine the folds by
            that rule.
        n_folds: The number of folds, by default 4; for ``"split"``, of calibration sets, by
            default 1.
        random_state: Seeds everything. The result does not depend on ``n_jobs``.
        n_jobs: Processes for folds and for blocks of routes, as in joblib.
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
        self._fitted: RouteFinder | None = None

    def fit(
        self,
        network: Network,
        *,
        trips: str | Pairs = "uniform",
        paths: Iterable[Iterable[Hashable]] | None = None,
    ) -> Self:
        """Train and calibrate. Edges without a label are the unknown ones.

        Args:
            network: The network.
            trips: The trips that the promise is about: ``"uniform"`` pairs of nodes,
                ``"demand"`` for the network's trips table, or your own pairs, with perhaps a
                column ``weight``.
            paths: In place of ``trips``, whole paths to calibrate on, as lists of node ids.
        """
        from cia_graph.planning.labels.training import Training

        if not isinstance(network, Network):
            raise InputError(
                f"fit needs a Network, not a {type(network).__name__}: see read_network,"
                " Network.from_frames and Network.from_networkx"
            )
        n_folds = self._checked_options()
        seed = self.random_state
        seed = int(np.random.default_rng().integers(2**32) if seed is None else seed)
        if paths is None:
            drawn = Trips.draw(network, trips, n_folds, np.random.default_rng([seed, 1]))
        elif isinstance(trips, str) and trips == "uniform":
            drawn = Trips.along(network, paths, n_folds)
        else:
            raise InputError("calibrate on trips or on paths, not on both")
        training = Training(
            self.model, self.method, n_folds, self.device, self.n_jobs, self.progress
        )
        fit = training.run(network, drawn, seed)
        self._adopt(LabelEvidence(fit, calibrate(fit, n_jobs=self.n_jobs), self.n_jobs))
        for failure in failed_assumptions(fit):
            warnings.warn(f"coverage may fall short: {failure}", CoverageWarning, stacklevel=2)
        return self

    @property
    def network(self) -> Network:
        """The network that was fitted."""
        return self._finder.network

    def route(
        self,
        source: Hashable,
        target: Hashable,
        *,
        alpha: float = 0.1,
        side: Side = "both",
        objective: Objective = "cheapest",
        confidence: float | None = None,
    ) -> Route:
        """Choose a route between two nodes, and bound its cost.

        Args:
            source: The id of the first node.
            target: The id of the last node.
            alpha: The share of intervals that may miss.
            side: ``"upper"`` gives the budget that is enough with probability 1 − α.
            objective: ``"reliable"`` takes the alternative with the lowest upper bound.
            confidence: For the stricter promise that 1 − α of routes are covered on this one
                network, with this probability.

        Raises:
            UnknownNodeError: A node is not in the network.
            NoRouteError: No route joins the nodes.
        """
        finder = self._finder
        bounds = finder.bounds(Query(alpha, side, objective, confidence))
        start, end = finder.ends(source, target)
        edges = finder.chooser().choose_one(start, end, bounds.aversion)
        if edges is None:
            raise NoRouteError(f"no route leads from {source!r} to {target!r}")
        return finder.route(start, edges, bounds)

    def routes(
        self,
        pairs: Pairs,
        *,
        alpha: float = 0.1,
        side: Side = "both",
        objective: Objective = "cheapest",
        confidence: float | None = None,
        deadline: float | None = None,
    ) -> pd.DataFrame:
        """Routes for many pairs, with the options of ``route``.

        Args:
            pairs: (source, target) pairs, or a DataFrame with those columns.
            deadline: Adds a column ``probability_within``.

        Returns:
            One row a pair, in order: ``source``, ``target``, ``status`` (``ok``, ``no_route`` or
            ``unknown_node``) and the figures of a ``Route``. ``attrs["guarantee"]`` is the promise.
        """
        finder, frame = self._finder, pair_frame(pairs)
        bounds = finder.bounds(Query(alpha, side, objective, confidence))
        sources, targets = (self.network.node_positions(frame[end]) for end in ("source", "target"))
        paths = finder.chooser().choose(sources, targets, bounds.aversion, self.n_jobs)
        rows = finder.table(sources, paths, bounds, _deadline(deadline))
        status = np.where(paths.found, "ok", "no_route")
        rows.insert(0, "status", np.where((sources < 0) | (targets < 0), "unknown_node", status))
        for end, positions in (("target", targets), ("source", sources)):
            own = pd.Series(self.network.node_ids[positions])
            if (positions < 0).any():
                own = own.astype(object).where(positions >= 0, frame[end].to_numpy(dtype=object))
            rows.insert(0, end, own.infer_objects())
        return with_guarantee(rows.set_axis(frame.index), bounds.guarantee)

    def intervals(
        self,
        paths: Iterable[Iterable[Hashable]],
        *,
        alpha: float = 0.1,
        side: Side = "both",
        confidence: float | None = None,
        deadline: float | None = None,
    ) -> pd.DataFrame:
        """Intervals for paths that you chose, each a list of node ids, in the form of ``routes``.

        Between parallel edges, a path takes the cheapest.

        Raises:
            InputError: A path has a node or a step that the network lacks.
        """
        finder, walks = self._finder, walks_of(self.network, paths)
        bounds = finder.bounds(Query(alpha, side, "cheapest", confidence, given_paths=True))
        sources, targets = (
            np.array([walk[end] for walk in walks], dtype=np.int64) for end in (0, -1)
        )
        travelled = paths_along(finder.chooser().cheapest, walks)
        rows = finder.table(sources, travelled, bounds, _deadline(deadline))
        rows.insert(0, "status", "ok")
        rows.insert(0, "target", self.network.node_ids[targets])
        rows.insert(0, "source", self.network.node_ids[sources])
        return with_guarantee(rows, bounds.guarantee)

    def alternatives(
        self, source: Hashable, target: Hashable, *, alpha: float = 0.1, side: Side = "both"
    ) -> list[Route]:
        """The distinct routes that ``objective="reliable"`` chooses among, the cheapest first."""
        finder = self._finder
        bounds = finder.bounds(Query(alpha, side, "cheapest", None))
        start, end = finder.ends(source, target)
        found = finder.chooser().alternatives(start, end)
        if not len(found):
            raise NoRouteError(f"no route leads from {source!r} to {target!r}")
        return [finder.route(start, edges, bounds) for edges in found]

    def progress_along(self, route: Route) -> pd.DataFrame:
        """The cost so far at each node of a route. Each interval holds alone, not all at once."""
        edges, bounds = route.edge_positions, route._bounds
        starts = Paths.from_lists([edges[:steps] for steps in range(len(edges) + 1)])
        found = bounds.intervals(starts)
        columns = {"estimate": found.estimate, "lower": found.lower, "upper": found.upper}
        return with_guarantee(pd.DataFrame({"node": route.nodes} | columns), route.guarantee)

    def edges(self, *, alpha: float = 0.1) -> pd.DataFrame:
        """One row for each edge, with an interval that covers 1 − α of the unknown edges.

        The columns are ``edge``, ``source``, ``target``, ``known``, ``estimate``, ``scale``,
        ``lower`` and ``upper``. Do not add these intervals up along a route: use ``intervals``.
        """
        return self._evidence.edges(alpha, 0)

    def guarantee(
        self,
        *,
        alpha: float = 0.1,
        side: Side = "both",
        objective: Objective = "cheapest",
        confidence: float | None = None,
    ) -> Guarantee:
        """What routes asked for with these options promise."""
        return self._finder.bounds(Query(alpha, side, objective, confidence)).guarantee

    def save(self, path: str | Path) -> None:
        """Write the network, the predictions and the calibration, whole or not at all."""
        write_model(Path(path), self._evidence)

    @classmethod
    def load(cls, path: str | Path, *, n_jobs: int | None = None) -> Self:
        """Read what ``save`` wrote. No code in the file is run, and torch is not needed."""
        evidence = read_model(Path(path).expanduser(), n_jobs)
        fit = evidence.fit
        n_folds = len(fit.trips.sources)
        planner = cls(method=fit.method, n_folds=n_folds, random_state=fit.seed, n_jobs=n_jobs)
        return planner._adopt(evidence)

    def __repr__(self) -> str:
        if self._fitted is None:
            return f"RoutePlanner(method={self.method!r}, not fitted)"
        known, network = self.network.known.sum(), self.network
        return f"RoutePlanner({network.name!r}: {known:,} of {network.n_edges:,} edges labelled)"

    def _adopt(self, evidence: LabelEvidence) -> Self:
        self._fitted = RouteFinder(evidence)
        return self

    @property
    def _evidence(self) -> LabelEvidence:
        evidence = self._finder.evidence
        assert isinstance(evidence, LabelEvidence)
        return evidence

    @property
    def _finder(self) -> RouteFinder:
        if self._fitted is None:
            raise CiaGraphError("the planner is not fitted: call fit or load first")
        return self._fitted

    def _checked_options(self) -> int:
        """The number of folds."""
        check_choice("method", self.method, METHODS)
        check_count("random_state", self.random_state or 0, least=0)
        check_jobs(self.n_jobs)
        fewest, usual = (1, 1) if self.method == "split" else (2, DEFAULT_FOLDS)
        n_folds = usual if self.n_folds is None else self.n_folds
        check_count("n_folds", n_folds, least=fewest)
        return int(n_folds)


def _deadline(deadline: float | None) -> Floats | None:
    if deadline is not None and np.isnan(deadline):
        raise InputError("the deadline must be a number")
    return None if deadline is None else np.asarray(deadline, dtype=float)
