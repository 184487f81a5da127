"""Every edge's cost through the week: its own readings, and a prediction where those are few."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from cia_graph.arrays import Floats, Mask
from cia_graph.io.archive import Parts
from cia_graph.models.periods import PeriodCosts, Periods
from cia_graph.models.readings.profiles import Profiles, Smoothing
from cia_graph.network.network import Network

_SUMS = ("weight", "log_cost", "deviation", "ratio")


@dataclass(frozen=True, eq=False)
class EdgePriors:
    """Each edge's level and profile as predicted from the other edges, before its readings.

    Attributes:
        level: Its mean cost.
        error: The scale of that prediction's error; 0 if its own readings made it.
        peak: How strongly it follows the network's profile; 1 is average.
        variability: Its readings' standard deviation, as a share of their mean.
    """

    level: Floats
    error: Floats
    peak: Floats
    variability: Floats


@dataclass(frozen=True, eq=False)
class ReadingCosts:
    """Weekly profiles and priors, combined by inverse variance."""

    profiles: Profiles
    priors: EdgePriors

    @property
    def periods(self) -> Periods:
        """How the week is cut up."""
        return self.profiles.periods

    @cached_property
    def known(self) -> Mask:
        """For each edge, whether it has a reading."""
        return np.bincount(self.profiles.edges, minlength=len(self.priors.level)) > 0

    @cached_property
    def free_flow_log(self) -> Floats:
        """For each edge, the logarithm of its typical cost in light traffic."""
        priors, measured = self.priors, self.profiles.edges
        found: Floats = np.log(priors.level) + priors.peak * np.quantile(self._shared[0], 0.25)
        found[measured] += self._trust * (self.profiles.free_flow_log - found[measured])
        return found

    def at(self, period: int) -> PeriodCosts:
        """The costs in one period."""
        profiles, priors, cell = self.profiles, self.priors, divmod(period, self.periods.n_slots)
        congestion, variability_ratio = (float(profile[cell]) for profile in self._shared)
        centre = priors.level * np.exp(priors.peak * congestion)
        variability = priors.variability * variability_ratio
        error_share = priors.error / priors.level

        measured, trust = profiles.edges, self._trust
        typical, predicted = centre * np.exp(-(variability**2) / 2), centre[measured] ** (1 - trust)
        centre[measured] = predicted * profiles.mean[cell] ** trust
        typical[measured] = predicted * np.exp(trust * profiles.expected_log[cell])
        variability[measured] += trust * (profiles.variability[cell] - variability[measured])
        error_share[measured] *= np.sqrt(1 - trust)
        return PeriodCosts(centre, typical, typical * variability, centre * error_share, congestion)

    def pack(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What goes in a saved model's manifest, and the arrays."""
        names = ("edges", "counts", *_SUMS)
        arrays = {f"profiles/{name}": getattr(self.profiles, name) for name in names}
        arrays |= {f"priors/{name}": values for name, values in vars(self.priors).items()}
        return {"smoothing": dict(vars(self.profiles.smoothing))}, arrays

    @classmethod
    def unpack(
        cls, network: Network, periods: Periods, about: dict[str, Any], parts: Parts
    ) -> Self:
        """The costs that ``pack`` described."""
        n = network.n_edges
        edges = parts.take("profiles/edges", "i", below=n)
        shape = (periods.n_kinds, periods.n_slots, len(edges))
        weight, log_cost, deviation, ratio = (
            parts.take(f"profiles/{name}", "f").reshape(shape) for name in _SUMS
        )
        counts = parts.take("profiles/counts", "f", len(edges))
        smoothing = Smoothing(**about["smoothing"])
        profiles = Profiles(periods, edges, counts, weight, log_cost, deviation, ratio, smoothing)
        names = ("level", "error", "peak", "variability")
        priors = EdgePriors(*(parts.take(f"priors/{name}", "f", n) for name in names))
        is_finite = np.isfinite(list(vars(priors).values())).all()
        if not (is_finite and ((priors.level > 0) & (priors.error >= 0)).all()):
            raise ValueError("its levels are out of range")
        return cls(profiles, priors)

    @cached_property
    def _shared(self) -> tuple[Floats, Floats]:
        """The network's profiles of log cost and of variability, around their means."""
        profiles = self.profiles
        share = profiles.weight.sum(axis=2) / profiles.weight.sum()
        slowness = (profiles.mean / average(profiles, profiles.mean)).mean(axis=2)
        variability_ratio = profiles.variability.mean(axis=2)
        return np.log(slowness), variability_ratio / (share * variability_ratio).sum()

    @cached_property
    def _trust(self) -> Floats:
        """The weight of each measured edge's own readings, by inverse variances."""
        profiles, priors = self.profiles, self.priors
        sampling = average(profiles, profiles.variability) ** 2 / profiles.counts
        predicted = (priors.error / priors.level)[profiles.edges] ** 2
        return np.where(predicted > 0, predicted / (predicted + sampling), 1.0)


def average(profiles: Profiles, values: Floats) -> Floats:
    """Each edge's mean of ``values``, over the periods in which the network is read."""
    share = profiles.weight.sum(axis=2) / profiles.weight.sum()
    return np.asarray(np.tensordot(share, values, 2))
