"""Several methods' intervals for one route, side by side."""

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.planning.engine import Engine
from cia_graph.planning.evidence.labels.evidence import LabelEvidence
from cia_graph.planning.route import Route, origin_of, with_guarantee

COLUMNS = ["method", "estimate", "lower", "upper", "basis", "rests_on"]


def compare_methods(engine: Engine, route: Route) -> pd.DataFrame:
    """A row for each method, with the planner's own first."""
    engine.check_route(route, "compare")
    evidence, guarantee = engine.evidence, route.guarantee
    if any(
        np.isin(route.edge_positions, change.edges).any() for change in engine.table.changes.each
    ):
        raise InputError("this route takes a changed link, of which the other methods know nothing")
    if route.portions is not None:
        raise InputError("the other methods take whole links: compare a route between nodes")
    default = ("default", route.estimate, route.lower, route.upper, guarantee.basis, str(guarantee))
    if isinstance(evidence, LabelEvidence):
        others = evidence.paper_intervals(route.edge_positions, origin_of(route).bounds.query)
    else:
        # It needs Numba, which a model of labels does not wait for.
        from cia_graph.planning.evidence.timed import TimedEvidence

        assert isinstance(evidence, TimedEvidence)
        others = evidence.baseline_intervals(route)
    frame = pd.DataFrame([default, *others], columns=COLUMNS)
    frame.insert(4, "width", frame["upper"] - frame["lower"])
    frame.attrs |= {"source": str(route.nodes[0]), "target": str(route.nodes[-1])}
    frame.attrs |= {"side": route.side, "unit": route.unit, "label": evidence.summary()["label"]}
    return with_guarantee(frame, guarantee)
