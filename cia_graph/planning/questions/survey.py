"""Which links to measure next: those that take the most off the width of the user's trips.

The links' persistent errors are taken to be jointly normal. A label then lowers each trip's
variance by its squared covariance with that link, over the link's variance, whatever the label
turns out to be. Links are chosen one at a time, each given those before it.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg.blas import dger
from scipy.optimize import isotonic_regression

from cia_graph.arguments import check_count
from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.errors import InputError
from cia_graph.io.records.link_values import links_in, links_table, numbers_in
from cia_graph.models.flows.conservation import conserving
from cia_graph.planning.engine import Engine
from cia_graph.planning.error_fitting import prior_error_model
from cia_graph.planning.evidence.labels.evidence import LabelEvidence
from cia_graph.planning.questions.answers import sums_along
from cia_graph.planning.route import with_guarantee
from cia_graph.planning.trips import TRIPS_A_FOLD, Trips, demand_of, weighted_pairs
from cia_graph.planning.weighted_sums import variances

# More of the user's pairs than these are sampled by their weights.
MOST_TRIPS = 8000
# Links are ranked on so many random mixtures of the trips, which gives each gain to within a tenth.
# A table of trips by links would be dense. As many draws show what conservation leaves of an error.
N_DRAWS = 256
# Each chosen link's covariances are kept, up to so many in all. The links after those are ranked as
# they then stand.
MOST_KEPT_CELLS, MOST_KEPT_LINKS = 30_000_000, 1000
# A link's variance is itself estimated, so one with less than this share left counts as having it.
LEAST_SHARE_LEFT = 0.1
# With less than this share left, conservation or other labels have fixed a link.
PINNED = 1e-4


def survey_table(engine: Engine, n: int, trips: Any, cost: Any, depart: Any) -> pd.DataFrame:
    """A row for each of the ``n`` links to measure, the best first."""
    check_count("n", n, least=0)
    network, table, (_, start) = engine.network, engine.costing, engine.start(depart)
    unmeasured = ~table.costs.known & ~table.factors_at(start)[1]
    links = np.flatnonzero(unmeasured if network.usable is None else unmeasured & network.usable)
    if n > len(links):
        raise InputError(f"{n:,} links are asked for, and only {len(links):,} are unmeasured")
    prices = _prices(engine, cost, links)

    ends, weight = _trips(engine, trips)
    starts = np.full(len(ends), start)
    paths = engine.chooser.choose(ends[:, 0], ends[:, 1], starts, None)
    sums, errors = sums_along(engine, paths, starts), table.errors
    persistent = errors.persistent
    if not persistent.shares[1:-1].any():  # A split, or an old model, knows nothing of neighbours.
        persistent = prior_error_model(network)
    # What no survey removes: a trip's change from day to day, and any error on measured links.
    fixed = variances(errors.of_variation(not np.isnan(start)), sums.variation)
    fixed += variances(persistent, sums.persistent @ sparse.diags_array(1.0 * table.costs.known))

    chosen, gains = np.empty(0, np.int64), np.empty(0)
    if n:
        rows = sums.persistent[:, links]
        n_kept = min(n, MOST_KEPT_LINKS, MOST_KEPT_CELLS // len(links))
        conserves = isinstance(engine.evidence, LabelEvidence) and engine.evidence.fit.conserves
        conserve = conserving(network, links) if conserves else None
        joint = LinkErrors(persistent.loadings[links], conserve, rows, n_kept)
        ranked, each = _greedy(joint, rows, fixed, weight, prices, n_kept)
        chosen, gains = ranked[:n], each[:n]
        # Some links pay off only together, and those share their gain.
        paid = prices[chosen]
        rates = isotonic_regression(gains / paid, weights=paid, increasing=False).x
        gains = np.where(rates > 0, rates * paid, 0.0)
    edges = links[chosen]
    columns = {
        "edge": network.edge_ids[edges],
        "source": network.node_ids[network.tail[edges]],
        "target": network.node_ids[network.head[edges]],
        "gain": gains,
        "total_gain": gains.cumsum(),
        "cost": prices[chosen],
        "total_cost": prices[chosen].cumsum(),
    }
    claim = "These gains are what the error model expects, and no held-out data have checked them"
    guarantee = Guarantee(engine.evidence.options["method"], 0.9, "none", claim)
    return with_guarantee(pd.DataFrame(columns), engine.with_changes(guarantee))


class LinkErrors:
    """The standardised errors of the unmeasured links, as some of them come to be measured.

    Their covariance is only ever multiplied by, and never formed.

    Args:
        loadings: The error model's, for these links.
        conserve: Takes from errors the part that would break conservation of flow, if that holds.
        trips: Each trip's scale on each link.
        n_measured: How many will be measured.

    Attributes:
        of_links: The variance that is left of each link.
        of_trips: The same for each trip.
    """

    def __init__(
        self,
        loadings: sparse.csr_array,
        conserve: Callable[[Floats], Floats] | None,
        trips: sparse.csr_array,
        n_measured: int,
    ) -> None:
        n_links, self._trips = loadings.shape[0], trips
        self._loadings = loadings = loadings[:, np.unique(loadings.indices)]
        self._conserve, self._units = conserve or (lambda errors: errors), np.ones((n_links, 1))
        self.of_links: Floats = loadings.power(2).sum(axis=1)
        self._revealed, self._n_measured = np.empty((n_measured, n_links)), 0
        self._draws: Floats | None = None
        if conserve is None:
            self.of_trips: Floats = (trips @ loadings).power(2).sum(axis=1)
        else:
            # The fit's scales allow for conservation already, so only its correlations are taken.
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (loadings.shape[1], N_DRAWS))
            draws = conserve(loadings @ signs)
            left = np.maximum((draws**2).mean(axis=1), PINNED)
            self._units = np.sqrt(self.of_links / left)[:, None]
            # A trip's variance is then that of its draws, which are given each label as it comes.
            self._draws = self._units * draws / np.sqrt(N_DRAWS)
            self._trip_draws, self._surprises = trips @ self._draws, np.empty((n_measured, N_DRAWS))
            self.of_trips = (self._trip_draws**2).sum(axis=1)

    def covariance(self, columns: Floats) -> Floats:
        """Each link's covariance with each column's weighted sum, before any is measured."""
        factors = self._loadings.T @ self._conserve(self._units * columns)
        return np.asarray(self._units * self._conserve(self._loadings @ factors))

    def measure(self, link: int) -> tuple[Floats, float]:
        """Take in one link's label: a step of Cholesky's method.

        Returns:
            Each link's covariance with that one, over its deviation; and that deviation.
        """
        turn, self._n_measured = self._n_measured, self._n_measured + 1
        alone, earlier = np.zeros((len(self.of_links), 1)), self._revealed[:turn]
        alone[link] = 1.0
        column = self.covariance(alone)[:, 0] - earlier[:, link] @ earlier
        deviation = float(np.sqrt(max(column[link], PINNED)))
        revealed = self._revealed[turn] = column / deviation
        self.of_links -= revealed**2
        if self._draws is None:
            self.of_trips = np.maximum(self.of_trips - (self._trips @ revealed) ** 2, 0)
        else:
            expected = earlier[:, link] @ self._surprises[:turn]
            self._surprises[turn] = (self._draws[link] - expected) / deviation
            self._trip_draws -= np.outer(self._trips @ revealed, self._surprises[turn])
            self.of_trips = np.einsum("ij,ij->i", self._trip_draws, self._trip_draws)
        return revealed, deviation


def _greedy(
    errors: LinkErrors,
    trips: sparse.csr_array,
    fixed: Floats,
    weight: Floats,
    prices: Floats,
    n: int,
) -> tuple[Ints, Floats]:
    """All the links in order, and the share of the trips' mean spread that each takes away.

    The first ``n`` are chosen in turn, and the rest are ranked as they then stand. ``fixed`` is the
    part of each trip's variance that stays.
    """
    spreads = np.sqrt(fixed + errors.of_trips)
    widths = [weight @ spreads]
    # A spread falls by half of the fall in its variance, over itself.
    slopes = np.divide(weight / 2, spreads, np.zeros(len(weight)), where=spreads > 0)
    signs = np.random.default_rng(1).choice([-1.0, 1.0], (len(weight), N_DRAWS))
    mixtures = errors.covariance(trips.T @ (signs * np.sqrt(slopes / N_DRAWS)[:, None]))

    def promise() -> Floats:
        squares = np.einsum("ij,ij->i", mixtures, mixtures)
        return np.asarray(squares / np.maximum(errors.of_links, LEAST_SHARE_LEFT))

    chosen, is_open = np.empty(n, np.int64), np.ones(len(prices), dtype=bool)
    for turn in range(n):
        link = chosen[turn] = int(np.where(is_open, promise() / prices, -1).argmax())
        is_open[link] = False
        revealed, deviation = errors.measure(link)
        mixtures = dger(
            -1 / deviation, mixtures[link].copy(), revealed, a=mixtures.T, overwrite_a=1
        ).T
        widths.append(weight @ np.sqrt(fixed + errors.of_trips))

    rest, promised = np.flatnonzero(is_open), promise()[is_open]
    order = np.argsort(-promised / prices[rest], kind="stable")
    later = promised / (promised.sum() or 1) * (widths[-1] - weight @ np.sqrt(fixed))
    return np.r_[chosen, rest[order]], np.r_[-np.diff(widths), later[order]] / (widths[0] or 1)


def _trips(engine: Engine, given: Any) -> tuple[Ints, Floats]:
    """Distinct pairs of nodes, and how much each counts."""
    network, rng = engine.network, np.random.default_rng(0)
    trips = engine.evidence.trips if given is None else None
    if trips is None and (given is None or isinstance(given, str)) and given != "demand":
        trips = Trips.draw(network, given or "uniform", MOST_TRIPS // TRIPS_A_FOLD, rng)
    if trips is not None:
        ends = np.column_stack([trips.sources.ravel(), trips.targets.ravel()])
    else:
        ends, weight = (
            demand_of(network) if isinstance(given, str) else weighted_pairs(network, given)
        )
        if len(ends) <= MOST_TRIPS:
            return ends, weight
        ends = ends[rng.choice(len(ends), MOST_TRIPS, p=weight / weight.sum())]
    ends, counts = np.unique(ends, axis=0, return_counts=True)
    return ends, counts.astype(float)


def _prices(engine: Engine, cost: Any, links: Ints) -> Floats:
    """What it costs to measure each of these links."""
    network = engine.network
    if cost is None:
        return np.ones(len(links))
    if isinstance(cost, str) and cost in network.features:
        prices = pd.to_numeric(network.features[cost], errors="coerce").to_numpy(float)
    elif isinstance(cost, str) and not Path(cost).expanduser().is_file():
        features = ", ".join(network.features) or "none"
        raise InputError(f"cost is {cost!r}, which is no file, nor one of the features: {features}")
    else:
        table, prices = links_table(cost, "cost", "cost"), np.full(network.n_edges, np.nan)
        rows, edges = links_in(table, network)
        prices[edges] = numbers_in(table, ["cost", "price"], positive=True)[rows]
    if (bad := ~(np.isfinite(prices[links]) & (prices[links] > 0))).any():
        edge = network.edge_ids[links[bad]].tolist()[0]
        raise InputError(f"edge {edge!r} is unmeasured, and has no cost of measuring above 0")
    return np.asarray(prices[links])
