"""Several methods' intervals for one route, side by side."""

import pandas as pd

from cia_graph.errors import InputError
from cia_graph.planning.evidence.labels.evidence import LabelEvidence
from cia_graph.planning.evidence.protocol import Evidence
from cia_graph.planning.route import Route, with_guarantee

COLUMNS = ["method", "estimate", "lower", "upper", "basis", "rests_on"]


def compare_methods(evidence: Evidence, route: Route) -> pd.DataFrame:
    """A row for each method, with the planner's own first."""
    _check_route(evidence, route)
    guarantee = route.guarantee
    own = ("default", route.estimate, route.lower, route.upper, guarantee.basis, str(guarantee))
    if isinstance(evidence, LabelEvidence):
        others = evidence.paper_intervals(route.edge_positions, route._bounds.query)
    else:
        # It needs Numba, which a model of labels does not wait for.
        from cia_graph.planning.evidence.timed import TimedEvidence

        assert isinstance(evidence, TimedEvidence)
        others = evidence.usual_intervals(route)
    frame = pd.DataFrame([own, *others], columns=COLUMNS)
    frame.insert(4, "width", frame["upper"] - frame["lower"])
    frame.attrs |= {"source": str(route.nodes[0]), "target": str(route.nodes[-1])}
    frame.attrs |= {"side": route.side, "unit": route.unit, "label": evidence.summary()["label"]}
    return with_guarantee(frame, guarantee)


def _check_route(evidence: Evidence, route: Route) -> None:
    if not isinstance(route, Route):
        raise InputError(f"compare needs a Route, as `route` gives, not a {type(route).__name__}")
    network, edges = evidence.network, route.edge_positions
    inside = (edges < network.n_edges).all()
    if not inside or network.node_ids[network.head[edges]].tolist() != route.nodes[1:]:
        raise InputError(f"this route is not on {network.name}: ask this planner for it")
