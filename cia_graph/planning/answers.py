"""Answering questions about routes from a fit, with no work done twice."""

import warnings
from collections.abc import Hashable
from functools import cached_property
from itertools import pairwise
from statistics import NormalDist

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints
from cia_graph.errors import CoverageWarning, InputError, UnknownNodeError
from cia_graph.network.paths import Paths
from cia_graph.planning.bounds import Bounds, chance_within
from cia_graph.planning.calibration import Calibration, calibrate
from cia_graph.planning.choice import Caution, Chooser
from cia_graph.planning.fit import Fit
from cia_graph.planning.multiples import pooled_multiple
from cia_graph.planning.question import Question
from cia_graph.planning.route import Route
from cia_graph.planning.spread import Correlation


class Answers:
    """A fit, with its routers and calibrations. Each is made when first needed, and kept."""

    def __init__(self, fit: Fit, calibration: Calibration, n_jobs: int | None) -> None:
        self.fit, self.calibration, self.n_jobs = fit, calibration, n_jobs
        self._calibrations: dict[Caution | None, Calibration] = {None: calibration}
        self._prepared: dict[Question, tuple[Caution | None, Bounds]] = {}
        self._node_ids = fit.network.node_ids.to_numpy()
        self._edge_ids = fit.network.edge_ids.to_numpy()

    @cached_property
    def chooser(self) -> Chooser:
        """Chooses the user's routes."""
        return Chooser(self.fit.network, self.fit.routing)

    def prepare(self, question: Question) -> tuple[Caution | None, Bounds]:
        """How to choose routes for this question, and bounds calibrated through that choice."""
        if question not in self._prepared:
            question.check()
            caution = self._caution(question.alpha) if question.objective == "reliable" else None
            if caution not in self._calibrations:
                self._calibrations[caution] = calibrate(self.fit, caution, self.n_jobs)
            bounds = Bounds(self.fit, self._calibrations[caution], question)
            self._prepared[question] = caution, bounds
            if bounds.guarantee.basis == "none":
                warnings.warn(str(bounds.guarantee), CoverageWarning, stacklevel=3)
        return self._prepared[question]

    def ends(self, source: Hashable, target: Hashable) -> list[int]:
        """The positions of a pair's nodes."""
        positions: list[int] = self.fit.network.node_positions((source, target)).tolist()
        if -1 in positions:
            node = source if positions[0] < 0 else target
            raise UnknownNodeError(f"node {node!r} is not in {self.fit.network.name}")
        return positions

    def route(self, source: int, edges: Ints, bounds: Bounds) -> Route:
        """The route from ``source`` along these edges."""
        estimate, spread, floor, lower, upper = bounds.one(edges)
        unknown = int(np.count_nonzero(self.fit.unknown[edges]))
        travelled = int(np.count_nonzero(bounds.calibration.travelled[edges]))
        nodes = [
            self._node_ids.item(source),
            *self._node_ids[self.fit.network.head[edges]].tolist(),
        ]
        unusual = bool(unknown and bounds.calibration.is_unusual(len(edges), travelled))
        return Route(
            nodes, self._edge_ids[edges].tolist(), estimate, lower, upper, unknown, unusual,
            bounds.guarantee, edges, spread, floor, bounds,
        )  # fmt: skip

    def table(
        self,
        sources: Ints,
        paths: Paths,
        bounds: Bounds,
        deadline: float | None,
        *,
        may_repeat: bool = False,
    ) -> pd.DataFrame:
        """One row for each path. Where none was found, the figures are missing."""
        totals = bounds.totals(paths, may_repeat=may_repeat)
        lower, upper = bounds.ends(paths, totals)
        unknown = paths.sum(self.fit.unknown).astype(np.int64)
        unusual = bounds.calibration.is_unusual(
            paths.lengths, paths.sum(bounds.calibration.travelled)
        )
        visited = np.insert(
            self.fit.network.head[paths.edges],
            paths.offsets[:-1][paths.found],
            sources[paths.found],
        )
        columns = {
            "nodes": _lists(self._node_ids[visited].tolist(), paths.lengths + paths.found),
            "edges": _lists(self._edge_ids[paths.edges].tolist(), paths.lengths),
            "estimate": np.where(paths.found, totals.estimate, np.nan),
            "lower": np.where(paths.found, lower, np.nan),
            "upper": np.where(paths.found, upper, np.nan),
            "unknown_edges": pd.arrays.IntegerArray(unknown, ~paths.found),
            "unusual": unusual & (unknown > 0),
        }
        if deadline is not None:
            if np.isnan(deadline):
                raise InputError("the deadline must be a number")
            chance = chance_within(bounds.calibration, totals, np.asarray(deadline, dtype=float))
            columns["probability_within"] = np.where(paths.found, chance, np.nan)
        return pd.DataFrame(columns)

    def _caution(self, alpha: float) -> Caution:
        multiple = pooled_multiple(self.calibration, Question(alpha, "upper", "cheapest", None))
        # A symmetric split's theorem needs a choice that no calibration label has touched.
        if self.fit.method == "split" or not np.isfinite(multiple):
            return Caution(NormalDist().inv_cdf(1 - alpha), Correlation())
        return Caution(multiple, self.calibration.correlation)


def _lists(items: list[Hashable], lengths: Ints) -> pd.Series:
    cuts = [0, *np.cumsum(lengths).tolist()]
    return pd.Series([items[start:end] for start, end in pairwise(cuts)], dtype=object)
