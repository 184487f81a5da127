"""One path's cost less another's, and the chance that it is the cheaper."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Mask
from cia_graph.errors import InputError
from cia_graph.network.paths import Paths
from cia_graph.planning.engine import Engine
from cia_graph.planning.places import GivenPaths
from cia_graph.planning.query import Query
from cia_graph.planning.questions.answers import NotCalibratedError, answered, sums_along
from cia_graph.planning.route import Route, with_guarantee


def difference_table(
    engine: Engine, paths: Any, others: Any, alpha: float, depart: Any
) -> pd.DataFrame:
    """A row for each path, with the figures of its cost less that of its partner in ``others``."""
    ours, theirs = _given(engine, paths, "paths"), _given(engine, others, "others")
    n, n_others = len(ours.paths), len(theirs.paths)
    if n != n_others:
        raise InputError(
            f"row {min(n, n_others) + 1}: a path has nothing to be compared with, since there are"
            f" {n:,} paths and {n_others:,} others"
        )
    asked = engine.departures(depart, n)
    are_rivals = (ours.sources == theirs.sources) & (ours.targets == theirs.targets)
    frame = _compared(engine, ours.paths, theirs.paths, are_rivals, alpha, asked)
    if engine.clock.is_timed:
        frame.insert(0, "depart", engine.clock.times(asked))
    return ours.labelling(frame)


def with_chances(engine: Engine, routes: list[Route], alpha: float) -> list[Route]:
    """Routes with the same ends, each after the first with its chance of being cheaper than it."""
    first, *rivals = routes
    if not rivals:
        return routes
    paths = Paths.from_lists([rival.edge_positions for rival in rivals])
    firsts = Paths.from_lists([first.edge_positions] * len(rivals))
    starts = np.full(len(rivals), first._start)
    try:
        with warnings.catch_warnings(action="ignore"):  # The routes have warned already.
            found = _compared(engine, paths, firsts, np.ones(len(rivals), bool), alpha, starts)
    except NotCalibratedError:
        return routes
    chances = zip(rivals, found["probability_cheaper"].tolist(), strict=True)
    return [first, *(replace(rival, probability_cheaper=chance) for rival, chance in chances)]


def _compared(
    engine: Engine, paths: Paths, others: Paths, are_rivals: Mask, alpha: float, asked: Floats
) -> pd.DataFrame:
    starts = engine.table.costed_at(asked)
    # Two journeys seldom have the same ends, so their differences speak for any two paths.
    are_rivals = are_rivals | (of_journeys := engine.evidence.summary()["evidence"] == "journeys")
    sums = sums_along(engine, paths, starts).less(sums_along(engine, others, starts))
    frame, guarantee = answered(engine, sums, are_rivals, alpha, asked)
    frame = frame.rename(columns={"chance_negative": "probability_cheaper"})
    if engine.table.changes:
        closed = engine.table.blocked(paths, starts) | engine.table.blocked(others, starts)
        frame.loc[closed, ["estimate", "lower", "upper", "probability_cheaper"]] = np.nan
    if of_journeys:
        given = engine.bounds(Query(alpha, "both", "cheapest", None, given_paths=True), False)
        failed = (*guarantee.failed_assumptions, *given.guarantee.failed_assumptions)
        guarantee = replace(guarantee, failed_assumptions=failed)
    return with_guarantee(frame, guarantee)


def _given(engine: Engine, paths: Any, name: str) -> GivenPaths:
    if not pd.api.types.is_list_like(paths):
        raise InputError(f"{name} must be a list of paths, not a {type(paths).__name__}")
    try:
        return engine.given(paths)
    except InputError as error:
        raise type(error)(f"{getattr(paths, 'attrs', {}).get('file', name)}: {error}") from error
