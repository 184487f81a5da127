"""One joint model of the links' errors, from which every sum's variance comes.

A link's error, over its scale, is a sum of independent parts: its own, one for each of its two
junctions, one for its road, one for its district, and one for the whole network. The covariance is
then a diagonal plus F Fᵀ with a sparse F, and so is positive definite whatever the parts' shares.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, Self

import numpy as np
from scipy import sparse

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.error_scale import DEFAULT_ALPHA
from cia_graph.network.compiled import Indices, compiled_on_demand
from cia_graph.network.network import Network
from cia_graph.network.path_trees import PathTrees, depth_first
from cia_graph.network.paths import Paths, one_a_step

PARTS = ("link", "junction", "road", "district", "network")
# Each link has six factors, and these are their parts. A junction's share goes half to each end.
PART_OF_FACTOR = np.array([0, 1, 1, 2, 3, 4])
_FACTORS_OF_PART, _WIDTH = np.bincount(PART_OF_FACTOR), len(PART_OF_FACTOR)


def link_factors(network: Network, road: Ints | None = None, district: Ints | None = None) -> Ints:
    """A row for each link, with the numbers of its six factors. No two parts share a number.

    Without codes for them, all links lie on one road, and in one district.
    """
    n, one = network.n_edges, np.zeros(network.n_edges, np.int64)
    road, district = (one if codes is None else codes for codes in (road, district))
    counts = [0, n, network.n_nodes, road.max(initial=0) + 1, district.max(initial=0) + 1]
    codes = np.column_stack([np.arange(n), network.tail, network.head, road, district, one])
    return np.asarray(codes + np.cumsum(counts)[PART_OF_FACTOR], dtype=np.int64)


def roads_and_districts(factors: Ints) -> tuple[Ints, Ints]:
    """The codes that ``link_factors`` was given."""
    return factors[:, 3] - factors[:, 3].min(), factors[:, 4] - factors[:, 4].min()


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """How the links' errors go together.

    Every method takes each link's ``scale``, which is the standard deviation of its error.

    Attributes:
        factors: As ``link_factors`` gives them.
        shares: The share of a link's variance that each of ``PARTS`` has.
        lags: Along a path, the correlation that is added between steps 0, 1, 2… apart. It is empty
            except in models from formats 1 to 3, which knew paths and nothing of other sums.

    Examples:
        Two links in a row share a junction, which makes their sum less sure than their difference:

        >>> import pandas as pd
        >>> roads = Network.from_frames(pd.DataFrame({"source": [1, 2], "target": [2, 3]}))
        >>> model = ErrorModel(link_factors(roads), np.array([0.5, 0.5, 0, 0, 0]))
        >>> model.variance(np.array([[1, 1], [1, -1]]), scale=np.ones(2))
        array([2.5, 1.5])
    """

    factors: Ints
    shares: Floats
    lags: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def independent(cls, factors: Ints) -> Self:
        """The model in which the links' errors are independent."""
        return cls(factors, np.eye(len(PARTS))[0])

    def sharing(self, share: float) -> Self:
        """The model with this share added to the variance that the whole network has in common."""
        shares, lags = self.shares.copy(), self.lags.copy()
        shares[-1] += share
        lags[:1] -= share  # Where there are lags, a link's own variance stays as it was.
        return replace(self, shares=shares, lags=lags) if share else self

    def variance(self, rows: Any, scale: Floats) -> Floats:
        """The variance of each row's weighted sum of links. Weights may be negative."""
        return np.asarray(self._loads(rows, scale).power(2).sum(axis=1))

    def covariance(self, rows: Any, others: Any, scale: Floats) -> Floats:
        """The covariance of each row's sum with each of the others', as a matrix."""
        return np.asarray((self._loads(rows, scale) @ self._loads(others, scale).T).toarray())

    def contributions(self, edges: Ints, scales: Floats) -> Floats:
        """Each step's covariance with the total of one path, given a scale for each step. They add
        up to the path's variance. A scale may carry a weight, of either sign.
        """
        loadings = self.loadings[edges]
        shared = loadings @ (loadings.T @ scales)
        if len(self.lags) and len(edges):
            around = np.convolve(scales, np.r_[self.lags[:0:-1], self.lags])
            shared += around[len(self.lags) - 1 :][: len(edges)]
        return np.asarray(scales * shared)

    def sample(self, scale: Floats, n: int, rng: np.random.Generator) -> Floats:
        """Normal draws of all the links' errors at once, one draw a row."""
        draws = rng.standard_normal((self.loadings.shape[1], n))
        return np.asarray((self.loadings @ draws).T * scale)

    def along(self, paths: Paths | PathTrees, scales: Floats) -> Floats:
        """The variance of each path's total, given a scale for each step of each path."""
        steps = one_a_step(scales, paths.edges)
        if isinstance(paths, PathTrees):
            return _along_trees(paths.edges, paths.before, paths.tips, steps, *self.compact)
        return _along(paths.edges, np.asarray(paths.offsets, np.int64), steps, *self.compact)

    def summary(self) -> dict[str, Any]:
        """The variance shares as JSON-ready values; None for an old model that also has lags."""
        shares = dict(zip(PARTS, self.shares.round(3).tolist(), strict=True))
        return {"error_shares": None if len(self.lags) else shares}

    @cached_property
    def compact(self) -> tuple[Indices, Floats, Floats]:
        """For the compiled loops: the factors in a flat array, each one's share, and the lags."""
        shares = (self.shares / _FACTORS_OF_PART)[PART_OF_FACTOR]
        return self.factors.ravel().astype(np.uint32), shares, np.array(self.lags)

    def _loads(self, rows: Any, scale: Floats) -> sparse.csr_array:
        return sparse.csr_array(rows) @ sparse.diags_array(scale) @ self.loadings

    @cached_property
    def loadings(self) -> sparse.csr_array:
        """A sparse L, the diagonal's root beside F, such that the correlation is L Lᵀ."""
        factors, shares, _ = self.compact
        n = len(self.factors)
        cells = np.arange(n).repeat(_WIDTH), factors
        return sparse.csr_array((np.tile(np.sqrt(shares), n), cells))


def path_variances(
    edges: Ints, offsets: Ints, scales: Floats, factors: Indices, shares: Floats, lags: Floats
) -> Floats:
    """The variance of each of some ``Paths``, from each factor's sum of scales so far."""
    # The last factor is the network's, which has the highest number.
    variances, sums = np.zeros(len(offsets) - 1), np.empty(factors[-1] + 1)
    uncertain = np.empty(len(edges), np.uint32)
    for path in range(len(variances)):
        n, variance = 0, 0.0
        for step in range(offsets[path], offsets[path + 1]):
            uncertain[n] = step
            n += scales[step] != 0
        # Only the factors that are met are cleared: a short path meets few of a large network's.
        for step in uncertain[:n]:
            for place in range(_WIDTH):
                sums[factors[np.uint64(edges[step] * _WIDTH + place)]] = 0.0
        for step in uncertain[:n]:
            scale, shared = scales[step], 0.0
            for place in range(_WIDTH):
                factor = factors[np.uint64(edges[step] * _WIDTH + place)]
                shared += shares[place] * (2 * sums[factor] + scale)
                sums[factor] += scale
            for apart in range(min(len(lags), step - offsets[path] + 1)):
                shared += (2 if apart else 1) * lags[apart] * scales[step - apart]
            variance += scale * shared
        variances[path] = variance
    return variances


def running_variances(
    edges: Ints,
    depths: Ints,
    scales: Floats,
    factors: Indices,
    shares: Floats,
    lags: Floats,
    latest: Indices,
) -> None:
    """Turn each step's scale into the variance of the path up to it, as by ``path_variances``.

    The steps come depth first. ``scales`` has a row for each set of errors and a column for each
    step, and ``shares`` and ``lags`` have a row for each set too. ``latest`` is from ``blank_for``,
    and is left as it was.
    """
    n_sets, deepest, width = len(scales), 0, np.uint64(_WIDTH)
    # Fetched ahead, the factors come from memory many at a time.
    met = np.empty(len(edges) * _WIDTH, np.uint32)
    for step in range(len(edges)):
        deepest = max(deepest, depths[step])
        for place in range(_WIDTH):
            met[step * _WIDTH + place] = factors[np.uint64(edges[step] * _WIDTH + place)]
    # A slot is one factor of one step on the way here. ``latest`` has each factor's last slot, and
    # ``earlier`` the one before each. A slot's sum is that of its factor's scales so far.
    size = (deepest + 1) * _WIDTH
    factor_in, earlier = np.empty(size, np.uint32), np.empty(size, np.uint32)
    sums, so_far = np.empty((n_sets, size)), np.empty((n_sets, 2, deepest + 1))
    sums[:, 0], so_far[:, 0, 0], top = 0.0, 0.0, _WIDTH
    for step in range(len(edges)):
        depth = np.uint64(depths[step])
        first = depth * width
        for slot in range(top - 1, depths[step] * _WIDTH - 1, -1):
            latest[factor_in[np.uint64(slot)]] = earlier[np.uint64(slot)]
        top = (depths[step] + 1) * _WIDTH
        for place in range(_WIDTH):
            entry, factor = first + np.uint64(place), met[step * _WIDTH + place]
            factor_in[entry], earlier[entry] = factor, latest[factor]
            latest[factor] = entry
        for row in range(n_sets):
            scale, shared = scales[row, step], 0.0
            for place in range(_WIDTH):
                total = sums[row, earlier[first + np.uint64(place)]]
                shared += shares[row, place] * (2 * total + scale)
                sums[row, first + np.uint64(place)] = total + scale
            so_far[row, 1, depth] = scale
            for apart in range(min(lags.shape[1], depths[step])):
                before = so_far[row, 1, depths[step] - apart]
                shared += (2 if apart else 1) * lags[row, apart] * before
            variance = so_far[row, 0, depth - np.uint64(1)] + scale * shared
            scales[row, step] = so_far[row, 0, depth] = variance
    for slot in range(_WIDTH, top):
        latest[factor_in[slot]] = 0


def blank_for(edges: Ints, factors: Indices) -> Indices:
    """An entry for each factor, which is 0 for those of these edges."""
    if len(edges) * _WIDTH**2 > factors[-1]:
        return np.zeros(factors[-1] + 1, np.uint32)
    # A short path meets few of a large network's factors.
    blank = np.empty(factors[-1] + 1, np.uint32)
    for edge in edges:
        for place in range(_WIDTH):
            blank[factors[edge * _WIDTH + place]] = 0
    return blank


def _tree_variances(
    edges: Ints,
    before: Ints,
    tips: Ints,
    scales: Floats,
    factors: Indices,
    shares: Floats,
    lags: Floats,
) -> Floats:
    """The variance of each of some ``PathTrees``."""
    entries, depths = depth_first(before)
    found, by_step = scales[entries].reshape(1, -1), np.zeros(len(edges) + 1)
    model = factors, shares.reshape(1, -1), lags.reshape(1, len(lags))
    running_variances(edges[entries], depths, found, *model, blank_for(edges, factors))
    for place, entry in enumerate(entries):
        by_step[entry + 1] = found[0, place]
    return by_step[np.maximum(tips, 0)]


_along = compiled_on_demand(path_variances, steps_each=4)
_along_trees = compiled_on_demand(
    _tree_variances, 8, calls=(blank_for, depth_first, running_variances)
)


@dataclass(frozen=True, eq=False)
class TripErrors:
    """The error models of a timed trip, and the settings that its scores depend on.

    Attributes:
        any_time: Of the edges' variation, when the departure is not known.
        timed: The same, when it is.
        persistent: Of the errors that are the same every day.
        holiday: The factor on the spread of a trip on a holiday.
        caution: Reliable routes are compared by their estimate plus so many spreads. The records
            are not kept, so those routes are calibrated once, and are chosen alike at every α.
        fades_from: The age in seconds from which the live calibration gives way to the static one.
    """

    any_time: ErrorModel
    timed: ErrorModel
    persistent: ErrorModel
    holiday: float = 1.0
    caution: float = NormalDist().inv_cdf(1 - DEFAULT_ALPHA)
    fades_from: float = 0.0

    @classmethod
    def alike(cls, model: ErrorModel) -> Self:
        """One model for every kind of error."""
        return cls(model, model, model)

    def of_variation(self, timed: bool) -> ErrorModel:
        """The model of the variation, with a departure or without."""
        return self.timed if timed else self.any_time

    @cached_property
    def compact(self) -> list[tuple[Indices, Floats, Floats]]:
        """Without a departure and then with one, the first three of the walk's ``Spreads``."""
        factors, shares, lags = self.persistent.compact
        found = []
        for _, variation_shares, variation_lags in (self.any_time.compact, self.timed.compact):
            both = np.zeros((2, max(len(lags), len(variation_lags))))
            both[0, : len(variation_lags)], both[1, : len(lags)] = variation_lags, lags
            found.append((factors, np.array([variation_shares, shares]), both))
        return found
