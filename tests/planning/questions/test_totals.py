from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cia_graph import CoverageWarning, DataWarning, InputError, Network, RoutePlanner, read_network
from cia_graph.network.paths import Paths
from cia_graph.planning.error_model import ErrorModel, TripErrors, link_factors
from cia_graph.planning.evidence.labels import weighted
from cia_graph.planning.evidence.timed_sums import ReplayedSums
from cia_graph.planning.weighted_sums import WeightedSums

TNTP = Path(__file__).parents[3] / "data" / "city-tntp"
FIGURES = ["estimate", "lower", "upper"]


def districts(network, n, rng, sizes=(5, 150)):
    """Weights on the links nearest to random points, and the same as a table."""
    places, weights = network.coordinates[network.tail], np.zeros((n, network.n_edges))
    for row, size in zip(weights, np.geomspace(*sizes, n).astype(int), strict=True):
        near = np.argsort(np.hypot(*(places - rng.choice(places)).T))[:size]
        row[near] = rng.uniform(0.2, 2, size)
    total, edge = weights.nonzero()
    table = {"total": total, "edge": network.edge_ids[edge], "weight": weights[total, edge]}
    return weights, pd.DataFrame(table)


def test_known_costs_give_the_total_on_paper(diamond):
    table = pd.DataFrame(
        {"total": list("zzaz"), "edge": ["sa", "bt", "tu", "sa"], "weight": [10, -2, 0.5, 1]}
    )
    found = diamond.totals(table)
    assert found["total"].tolist() == ["z", "a"]
    assert found[FIGURES].to_numpy().tolist() == [[14] * 3, [0.5] * 3]
    by_ends = table.assign(source=table["edge"].str[0], target=table["edge"].str[1])
    pd.testing.assert_frame_equal(diamond.totals(by_ends.drop(columns="edge")), found)
    assert diamond.totals(table[["edge"]])["estimate"].tolist() == [9]
    assert diamond.totals(table[:0]).empty


def test_a_name_typed_in_two_ways_is_joined_or_warned_of(diamond):
    table = pd.DataFrame(
        {"total": ["caf\u00e9", "cafe\u0301", "CAF\u00c9"], "edge": ["sa", "at", "tu"]}
    )
    with pytest.warns(DataWarning, match="differ only in case or spacing"):
        assert diamond.totals(table)["estimate"].tolist() == [5, 1]


def test_a_two_way_roads_id_counts_both_directions():
    roads = pd.DataFrame({"id": ["r"], "from": [1], "to": [2], "cost": [3.0]})
    planner = RoutePlanner().fit(Network.from_frames(roads, undirected=True))
    assert planner.totals(pd.DataFrame({"edge": ["r"]}))["estimate"].item() == 6


def test_a_total_does_not_depend_on_its_unit_its_sign_or_its_company(planner):
    table = districts(planner.network, 6, np.random.default_rng(0), (5, 40))[1]
    found = planner.totals(table)[FIGURES].to_numpy()
    turned = planner.totals(table.assign(weight=-1000 * table["weight"]))
    assert turned[["estimate", "upper", "lower"]].to_numpy() == pytest.approx(-1000 * found)
    assert planner.totals(table[table["total"] == 3])[FIGURES].to_numpy() == pytest.approx(
        found[[3]]
    )


def test_a_total_is_never_below_its_labelled_part(town, hide):
    wild = replace(town, label=np.random.default_rng(0).exponential(1, town.n_edges) ** 2)
    network = hide(wild, 0.3)
    planner = RoutePlanner(model="constant", random_state=0).fit(network)
    edges = [network.known.argmax(), network.known.argmin()]
    found = planner.totals(pd.DataFrame({"edge": network.edge_ids[edges]}))
    assert found["lower"].item() == pytest.approx(network.label[edges[0]])


def overrated_where_unsure(costs, rng):
    """Predictions that are too high on the links with large scales, and too low on the rest."""
    scale = costs.mean() * np.where(rng.random(len(costs)) < 0.3, 0.3, 0.06)
    centre = costs + 3 * scale
    bias = np.where(scale > scale.mean(), -0.7, 0.7)
    return centre + scale * (bias + rng.normal(0, 0.7, len(costs))).clip(-3), centre, scale


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cia_graph.CoverageWarning")
def test_totals_are_covered_only_if_the_bias_may_differ_between_links(world, near, monkeypatch):
    def coverage(truth, planner):
        planner._evidence._weighted.clear()
        weights, table = districts(planner.network, 100, np.random.default_rng(0))
        # Half of the totals weigh the links with small scales alone.
        quiet = (
            planner.edges()["scale"].to_numpy()
            < 0.1 * planner.network.label[planner.network.known].mean()
        )
        weights[::2] *= quiet
        table["weight"] = weights[table["total"], planner.network.edge_positions(table["edge"])]
        rows = planner.totals(table).assign(true=weights @ truth).query("upper > lower")
        return rows["true"].between(rows["lower"], rows["upper"]).mean()

    worlds = [world(seed, overrated_where_unsure) for seed in range(10)]
    assert near([coverage(*world) for world in worlds], 0.92)
    monkeypatch.setattr(weighted, "BIAS_PRIOR_LABELS", 1e12)
    assert np.mean([coverage(*world) for world in worlds]) < 0.8


def test_a_total_that_is_too_large_says_so(planner):
    edges = planner.network.edge_ids
    table = pd.DataFrame(
        {"total": ["all"] * len(edges) + ["few"] * 9, "edge": [*edges, *edges[:9]]}
    )
    with pytest.warns(CoverageWarning, match="1 of 2 sums are too large for the held-out data"):
        found = planner.totals(table)
    assert found["unusual"].tolist() == [True, False]
    assert "but here fewer may" in found.attrs["guarantee"]["brief"]


def test_a_demand_costs_what_networkx_says():
    network = read_network(TNTP)
    planner, demand = RoutePlanner().fit(network), network.trips.query("source != target")
    graph, total = nx.DiGraph(), 0.0
    graph.add_weighted_edges_from(zip(network.tail, network.head, network.label, strict=True))
    for source, trips in demand.groupby("source"):
        costs = nx.single_source_dijkstra_path_length(
            graph,
            source,
            weight=lambda u, _, edge, s=source: (
                edge["weight"] if u == s or network.through[u] else None
            ),
        )
        total += trips["target"].map(costs) @ trips["weight"]
    by_id = demand.assign(**{end: network.node_ids[demand[end]] for end in ("source", "target")})
    for given in ("demand", TNTP / "Generated_trips.tntp", by_id):
        found = planner.totals(given)
        assert found["total"].tolist() == ["all trips", "mean trip"]
        assert found["estimate"].tolist() == pytest.approx([total, total / demand["weight"].sum()])


def test_trips_without_a_route_are_counted_and_left_out(diamond):
    demand = pd.DataFrame({"source": list("sus"), "target": list("uss"), "trips": [10, 4, 7]})
    with pytest.warns(DataWarning, match="1 pairs with 4 trips have no route"):
        found = diamond.totals(demand)
    assert found["estimate"].tolist() == [60, 6]
    assert found[["trips", "trips_without_route"]].iloc[0].tolist() == [10, 4]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"edge": ["sa", "zz"]}, "row 2: edge zz is not in"),
        ({"edge": ["sa", "at"], "weight": [1, np.inf]}, "row 2: weight is 'inf', but"),
        ({"edge": ["sa", "at"], "weight": [None, 1]}, "row 1: weight is 'nan', but"),
        ({"edge": ["sa"], "weight": ["many"]}, "row 1: weight is 'many'"),
        ({"edge": ["sa"], "volume": [900]}, "no column weight: if that is volume, rename it"),
        ({"total": ["a", None], "edge": ["sa", "at"]}, "row 2: total is blank"),
        ({"total": ["a"], "source": ["s"], "target": ["t"]}, "row 1: edge s -> t is not in"),
        ({"total": ["a"], "weight": [1]}, "needs a column edge"),
        ({"source": ["s", "x"], "target": ["t", "t"]}, "trip 2: node 'x'"),
        ({"source": ["u"], "target": ["s"]}, "no trip of the demand has a route"),
    ],
)
def test_a_bad_table_names_its_row(diamond, columns, message):
    with pytest.raises(InputError, match=message):
        diamond.totals(pd.DataFrame(columns))


@pytest.mark.filterwarnings("ignore::cia_graph.CoverageWarning")
def test_totals_are_covered_on_later_days(on_motorways, motorways, covers):
    rng, found = np.random.default_rng(0), []
    for row in rng.choice(np.flatnonzero(motorways.times >= motorways.today), 150):
        weights, table = districts(motorways.network, 12, rng, (3, 60))
        rows = on_motorways.totals(table, depart=(time := motorways.times[row]))
        true = weights @ motorways.costs[row]
        found.append(rows.assign(day=time.day, covered=(rows.lower <= true) & (true <= rows.upper)))
    assert covers(pd.concat(found))


def test_a_replayed_total_is_completed_as_on_paper(diamond):
    """Three links of scale 1, of which one was read 2 too high, one unread, and one unmeasured."""
    links, model = (
        Paths.from_lists([[0, 1, 2]]),
        ErrorModel.independent(link_factors(diamond.network)),
    )
    steps = np.array([[5, 5, 5], [1, 1, 1], [0, 0, 4], [7, np.nan, np.nan], [5, 5, 5]])
    predicted = WeightedSums.of_paths(links, np.array([15.0]), steps[1:3], 5)
    replayed = ReplayedSums.of(predicted, links, steps, np.zeros(1, int))
    known, lasting_scores = np.arange(5) != 2, np.array([-1.0])
    sums = replayed.completed(
        TripErrors.alike(model), True, known, lasting_scores, np.random.default_rng(0)
    )
    assert sums.residual / sums.spread == pytest.approx([(2 * np.sqrt(3) - 4) / np.sqrt(3 + 16)])


def test_journeys_bound_a_demand_and_only_guess_at_links(on_journeys, journeys, split_in_time):
    later = split_in_time(journeys)[1].sort_values("time")
    nodes = on_journeys.intervals(later[["edges"]])[["source", "target"]]
    covered = []
    for first in range(0, len(later) - 8, 8):
        run = slice(first, first + 8)
        mean = on_journeys.totals(nodes[run], depart=later["time"].iloc[first + 4]).iloc[1]
        covered.append(mean["lower"] <= later["cost"][run].mean() <= mean["upper"])
    assert np.mean(covered) == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / len(covered)))
    links = on_journeys.totals(pd.DataFrame({"edge": on_journeys.network.edge_ids[:9]}))
    assert links.attrs["guarantee"]["basis"] == "none"
