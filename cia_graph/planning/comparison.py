"""Several methods' intervals for one route, side by side."""

import pandas as pd

from cia_graph.errors import InputError
from cia_graph.planning.evidence.protocol import Evidence
from cia_graph.planning.evidence.timed import TimedEvidence
from cia_graph.planning.route import Route, with_guarantee

COLUMNS = ["method", "estimate", "lower", "upper", "basis", "rests_on"]


def compare_methods(evidence: Evidence, route: Route) -> pd.DataFrame:
    """A row for each method, with the planner's own first."""
    guarantee = route.guarantee
    own = ("default", route.estimate, route.lower, route.upper, guarantee.basis, str(guarantee))
    if not isinstance(evidence, TimedEvidence):
        raise InputError("this model keeps too little to compare methods: fit again")
    frame = pd.DataFrame([own, *evidence.usual_intervals(route)], columns=COLUMNS)
    frame.insert(4, "width", frame["upper"] - frame["lower"])
    return with_guarantee(frame, guarantee)
