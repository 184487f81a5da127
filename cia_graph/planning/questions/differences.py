"""One path's cost less another's, and the chance that it is the cheaper."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.network.paths import Paths
from cia_graph.planning.engine import Engine
from cia_graph.planning.places import GivenPaths
from cia_graph.planning.query import Query
from cia_graph.planning.questions.answers import (
    NotCalibratedError,
    answered,
    figures_of,
    sums_along,
)
from cia_graph.planning.route import Route, origin_of, with_guarantee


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
    asked, table = engine.departures(depart, n), engine.table
    starts = table.costed_at(asked)
    sums = sums_along(engine, ours.paths, starts).less(sums_along(engine, theirs.paths, starts))
    # Two journeys seldom have the same ends, so their differences speak for any two paths.
    of_journeys = engine.evidence.summary()["evidence"] == "journeys"
    are_rivals = (ours.sources == theirs.sources) & (ours.targets == theirs.targets) | of_journeys
    frame, guarantee = answered(engine, sums, are_rivals, alpha, asked)
    frame = frame.rename(columns={"chance_negative": "probability_cheaper"})
    if table.changes:
        closed = table.blocked(ours.paths, starts) | table.blocked(theirs.paths, starts)
        frame.loc[closed, ["estimate", "lower", "upper", "probability_cheaper"]] = np.nan
    if of_journeys:  # They may have had no paths.
        given = engine.bounds(Query(alpha, "both", "cheapest", None, given_paths=True), False)
        failed = (*guarantee.failed_assumptions, *given.guarantee.failed_assumptions)
        guarantee = replace(guarantee, failed_assumptions=failed)
    if engine.clock.is_timed:
        frame.insert(0, "depart", engine.clock.times(asked))
    return with_guarantee(ours.labelling(frame), guarantee)


def alternatives_to(engine: Engine, cheapest: Route, alpha: float) -> list[Route]:
    """The cheapest route, and then the other candidates for a reliable route between its ends."""
    cheapest = replace(cheapest, guarantee=cheapest.guarantee.unproved())
    (_, start, ends), bounds = origin_of(cheapest), engine.bounds_of(cheapest)
    names = ("guarantee", "depart", "source_distance", "target_distance", "readings_age")
    alike = {name: getattr(cheapest, name) for name in names}
    rivals = [
        replace(engine.along(ends, edges, bounds, start), **alike)
        for edges in engine.chooser.candidates(*ends, start, averse=True)
        if not np.array_equal(edges, cheapest.edge_positions)
    ]
    return _with_chances(engine, [cheapest, *rivals], alpha)


def _with_chances(engine: Engine, routes: list[Route], alpha: float) -> list[Route]:
    """Routes with the same ends, each after the first with its chance of being cheaper than it."""
    (first, *rivals), n = routes, len(routes) - 1
    if not rivals:
        return routes
    paths = Paths.concatenate([route.path for route in routes])
    each = sums_along(engine, paths, starts := np.full(n + 1, origin_of(first).start))
    sums = each.take(np.arange(n) + 1).less(each.take(np.zeros(n, np.int64)))
    try:
        found = figures_of(engine, sums, np.ones(n, bool), alpha, starts[1:])[0]
    except NotCalibratedError:
        return routes
    chances = zip(rivals, found["chance_negative"].tolist(), strict=True)
    return [first, *(replace(rival, probability_cheaper=chance) for rival, chance in chances)]


def _given(engine: Engine, paths: Any, name: str) -> GivenPaths:
    if not pd.api.types.is_list_like(paths):
        raise InputError(f"{name} must be a list of paths, not a {type(paths).__name__}")
    try:
        return engine.given(paths)
    except InputError as error:
        raise type(error)(f"{getattr(paths, 'attrs', {}).get('file', name)}: {error}") from error
