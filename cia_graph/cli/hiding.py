"""``route --hide``: a trial of the intervals on a network whose labels are known."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from cia_graph.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from cia_graph.arrays import Mask
    from cia_graph.cli.fitting import PlannerSource
    from cia_graph.network.network import Network

_RANDOM_PAIRS = 2000


@dataclass(frozen=True, eq=False)
class Hiding:
    """A network with all its labels, and the edges whose labels the planner is not shown."""

    network: Network
    hidden: Mask
    seed: int

    @classmethod
    def draw(cls, planners: PlannerSource, share: float, seed: int) -> Hiding:
        """Hide this share of the labels. Edges that share a measurement go together."""
        import numpy as np

        if planners.timed:
            raise InputError(
                "--hide is for labels; cia-graph evaluate checks readings and journeys"
            )
        if planners.saved:
            raise InputError("--hide is for fitting a network, and cannot go with a fitted model")
        if not 0 < share < 1:
            raise InputError(f"--hide is a share between 0 and 1, such as 0.5, not {share:g}")
        network = planners.network
        group = np.arange(network.n_edges) if network.group is None else network.group
        measured = np.unique(group[network.known])
        if not 0 < (count := round(share * len(measured))) < len(measured):
            raise InputError(
                f"--hide {share:g} must hide some labels and leave some, of the {len(measured):,}"
                f" that {network.name} has"
            )
        # A stream of its own: the folds are dealt from the same seed.
        chosen = np.random.default_rng([seed, 2718]).choice(measured, count, replace=False)
        return cls(network, np.isin(group, chosen) & network.known, seed)

    @property
    def random_pairs(self) -> pd.DataFrame:
        """Pairs of nodes to judge the intervals on."""
        import numpy as np
        import pandas as pd

        rng, ids = np.random.default_rng([self.seed, 3141]), self.network.node_ids
        source, target = rng.integers(len(ids), size=(2, _RANDOM_PAIRS))
        return pd.DataFrame({"source": ids[source], "target": ids[target]})

    def judged(self, routes: pd.DataFrame) -> pd.DataFrame:
        """The routes with their ``true`` cost, and whether it was ``covered``.

        Only a route with a hidden link, and with no link that never had a label, can be judged.
        """
        import numpy as np
        import pandas as pd

        from cia_graph.io.records.links import EdgeFinder, walks_by_edges

        starts = self.network.node_positions(routes["source"])
        paths = walks_by_edges(EdgeFinder(self.network), routes["edges"], starts).paths
        true = np.where(routes["status"] == "ok", paths.sum(self.network.label), np.nan)
        slack = 1e-9 * np.abs(true)  # The sums are added up in different orders.
        inside = (routes["lower"] <= true + slack) & (true - slack <= routes["upper"])
        unjudged = np.isnan(true) | (paths.sum(self.hidden) == 0)
        return routes.assign(true=true, covered=pd.arrays.BooleanArray(inside.to_numpy(), unjudged))

    def report(self, judged: pd.DataFrame, *, at_random: bool) -> tuple[dict[str, Any], str]:
        """How often the truth fell inside, as JSON values and as a sentence."""
        covered, n_hidden = judged["covered"].dropna(), int(self.hidden.sum())
        which = "random routes" if at_random else "routes"
        coverage = float(covered.mean()) if len(covered) else None
        sentence = f"{n_hidden:,} of {self.network.known.sum():,} labels were hidden at random. "
        if coverage is None:
            sentence += f"None of the {which} has both a hidden link and a known true cost."
        else:
            sentence += (
                f"Of {len(covered):,} {which} with a hidden link and a known true cost,"
                f" {coverage:.1%} have it inside the interval. Routes share links, so this varies"
                " with --seed."
            )
        return {"edges": n_hidden, "routes": len(covered), "coverage": coverage}, sentence
