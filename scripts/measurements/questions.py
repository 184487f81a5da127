"""Differences, totals, surveys and closures, on networks with some of their labels hidden.

A difference is the planner's route, less that of a driver who misjudges each link by about 30%. A
district has from 20 links to a quarter of the network, weighted by traffic. All traffic is the same
over the whole network, which gives one answer for each mask. A survey is judged on random routes,
after 2% of the links are measured and the planner is fitted again. A closure is judged on the
routes that took one of the ten busiest links, once those are closed.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from cia_graph import Network, RoutePlanner
from cia_graph.arrays import Floats, Mask
from cia_graph.network.routing import Router
from scripts.manual.reporting import parse_options, write_table
from scripts.measurements.masked_networks import Case, true_network
from scripts.measurements.question_scores import HEADER, scored

CASES = [
    Case("chengdu", 0.5),
    Case("chengdu", 0.5, "probes"),
    Case("chengdu", 0.3, "districts"),
    Case("chicago-sketch", 0.5),
    Case("anaheim", 0.5),
    Case("barcelona", 0.5),
]
REFITTED = [CASES[0], CASES[3]]
N_PAIRS, N_DISTRICTS, N_CLOSED, SURVEYED_SHARE = 1000, 100, 10, 0.02


class Study:
    """A planner with some labels hidden, and some of its routes."""

    def __init__(self, case: Case, seed: int, store: Path) -> None:
        self.truth, self.planner = true_network(case.network), case.fitted(seed, store)
        self.seed, self.rng = seed, np.random.default_rng([seed, 5])
        self.links, self.routes = self.planner.edges(), self.random_routes()
        steps = self.truth.edge_positions(self.routes["edges"].explode())
        self.use = np.bincount(steps, minlength=self.truth.n_edges)

    def random_routes(self) -> pd.DataFrame:
        routes = self.planner.routes(self.rng.choice(self.truth.node_ids, (N_PAIRS, 2)))
        return routes[routes["edges"].map(len) > 0]

    def cost(self, paths: pd.DataFrame) -> Floats:
        label, positions = self.truth.label, self.truth.edge_positions
        return np.array([label[positions(edges)].sum() for edges in paths["edges"]])

    def differences(self) -> pd.DataFrame:
        """Against the routes of drivers who know the estimates only roughly."""
        network, rivals = self.truth, []
        for some in np.array_split(self.routes[["source", "target"]].to_numpy(), 50):
            felt = self.links["estimate"].to_numpy() * self.rng.lognormal(0, 0.3, network.n_edges)
            found = Router(network, felt).shortest_paths(*map(network.node_positions, some.T))
            rivals += [network.edge_ids[edges].tolist() for edges in found]
        both = self.routes[["edges"]], pd.DataFrame({"edges": rivals}, self.routes.index)
        ours, theirs = (routes[both[0]["edges"] != both[1]["edges"]] for routes in both)
        a, b = self.planner.intervals(ours), self.planner.intervals(theirs)
        return self.planner.differences(ours, theirs).assign(
            truth=self.cost(ours) - self.cost(theirs),
            size=self.cost(ours),
            least=a["lower"] - b["upper"],
            most=a["upper"] - b["lower"],
        )

    def districts(self) -> Floats:
        """From 20 links to a quarter of the network, weighted by their traffic."""
        network, n = self.truth, self.truth.n_edges
        graph = sparse.csr_array((np.ones(n), (network.tail, network.head)), (network.n_nodes,) * 2)
        weights = np.zeros((N_DISTRICTS, n))
        for row, size in zip(weights, np.geomspace(20, n / 4, N_DISTRICTS), strict=True):
            hops = dijkstra(graph, False, self.rng.choice(network.tail), unweighted=True)
            near = np.argsort(hops[network.tail] + hops[network.head], kind="stable")[: int(size)]
            row[near] = (1 + self.use[near]) / (1 + self.use[near]).sum()
        return weights

    def totals(self, weights: Floats) -> pd.DataFrame:
        total, edge = weights.nonzero()
        table = {"total": total, "edge": self.truth.edge_ids[edge], "weight": weights[total, edge]}
        least, most = (weights @ self.links[["lower", "upper"]].to_numpy()).T
        found = self.planner.totals(pd.DataFrame(table))
        return found.assign(truth=weights @ self.truth.label, least=least, most=most)

    def judged(self, planner: RoutePlanner, pairs: pd.DataFrame) -> pd.DataFrame:
        routes = planner.routes(pairs[["source", "target"]]).query("status == 'ok'")
        return routes.assign(truth=self.cost(routes))

    def refitted(self, network: Network) -> RoutePlanner:
        return RoutePlanner(random_state=self.seed, progress=False).fit(network)

    def survey(self) -> tuple[pd.DataFrame, dict[str, float]]:
        """New routes after the survey; and the gain that was expected, and that came about."""
        n, hidden = round(SURVEYED_SHARE * len(self.use)), ~self.links["known"].to_numpy()
        named, pairs = self.planner.links_to_measure(n), self.random_routes()
        busiest = self.links["edge"][
            np.argsort(-self.use * self.links["scale"].to_numpy() ** 2)[:n]
        ]

        def after(edges: pd.Series) -> pd.DataFrame:
            unknown: Mask = hidden & ~self.links["edge"].isin(edges).to_numpy()
            return self.judged(self.refitted(self.truth.hide(unknown)), pairs)

        ours, obvious = after(named["edge"]), after(busiest)
        gain = 1 - ours.eval("upper - lower").mean() / pairs.eval("upper - lower").mean()
        gains = {"expected": named["total_gain"].iloc[-1], "found": gain}
        return _beside(ours, obvious), gains

    def closure(self) -> pd.DataFrame:
        """The routes that took one of the busiest links, once those are closed."""
        closed = self.truth.edge_ids[np.argsort(-self.use)[:N_CLOSED]]
        pairs = self.routes[[not set(closed).isdisjoint(edges) for edges in self.routes["edges"]]]
        without = self.planner.network.subnetwork(~self.truth.edge_ids.isin(closed))
        changed = self.planner.with_changes(closed=closed)
        return _beside(self.judged(changed, pairs), self.judged(self.refitted(without), pairs))


def _beside(ours: pd.DataFrame, obvious: pd.DataFrame) -> pd.DataFrame:
    """Our routes, with the obvious answer's ends moved by as much as its own true cost differs."""
    moved = obvious[["lower", "upper"]].add(ours["truth"] - obvious["truth"], axis=0)
    return ours.assign(least=moved["lower"], most=moved["upper"]).dropna(subset="least")


def main() -> None:
    options = parse_options(__doc__, trials=10)
    warnings.simplefilter("ignore")
    rows, gains = [], []
    with tempfile.TemporaryDirectory() as store:
        for case in CASES:
            masks = [Study(case, seed, Path(store)) for seed in range(options.trials)]
            found = {
                "Differences": [mask.differences() for mask in masks],
                "Districts": [mask.totals(mask.districts()) for mask in masks],
                "All traffic": [mask.totals(mask.use[None] / mask.use.sum()) for mask in masks],
            }
            if case in REFITTED:
                routes, gained = zip(*(mask.survey() for mask in masks), strict=True)
                found |= {"Survey": list(routes), "Closure": [mask.closure() for mask in masks]}
                mean = pd.DataFrame(gained).mean()
                gains.append(f"{mean['found']:.0%} in {case.network} ({mean['expected']:.0%})")
            name = f"{case.network}, {case.unknown:.0%} unknown, {case.gaps}"
            rows += [[name, what, *scored(pd.concat(frames))] for what, frames in found.items()]
            print(*rows[-len(found) :], sep="\n", flush=True)
    note = f"Over {options.trials} masks. The survey narrowed the routes by {' and '.join(gains)};"
    note += " in brackets is the gain that was expected."
    write_table("questions", ["Network", "Question", *HEADER], rows, note, options.docs)


if __name__ == "__main__":
    main()
