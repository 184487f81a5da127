"""Carrying the level, profile and variability of well-measured edges over to the others."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.jobs import job, run_jobs
from cia_graph.models.predict import Modelling
from cia_graph.models.readings.costs import average
from cia_graph.models.readings.profiles import Profiles
from cia_graph.network.network import Network

# An edge with fewer readings is predicted too, unless that is true of most.
WELL_MEASURED = 5


def labelled_with_means(network: Network, profiles: Profiles) -> Network:
    """The network with each well-measured edge's mean as its label.

    Labels that it had before become a feature, so their unit does not matter.
    """
    enough = profiles.counts >= min(WELL_MEASURED, np.median(profiles.counts))
    label = np.full(network.n_edges, np.nan)
    label[profiles.edges[enough]] = average(profiles, profiles.mean)[enough]
    features = network.features
    if network.known.any():
        is_extent = network.kind == "cost" and "free_flow_time" not in features
        features = features.assign(**{"free_flow_time" if is_extent else "label": network.label})
    return replace(network, label=label, kind="cost", features=features, volume=None, group=None)


def peaks_and_variabilities(
    means: Network,
    profiles: Profiles,
    modelling: Modelling,
    seed: int,
    n_jobs: int | None,
) -> tuple[Floats, Floats]:
    """How strongly each edge follows the network's profile, and how much it varies about that."""
    relative = np.log(profiles.mean / average(profiles, profiles.mean))
    shared = relative.mean(axis=2, keepdims=True)
    peak = (average(profiles, relative * shared) + 1e-6) / (average(profiles, shared**2) + 1e-6)
    # What a predicted profile leaves out will look like variation.
    variance = average(profiles, profiles.variability**2 + (relative - peak * shared) ** 2)

    def labelled(values: Floats) -> Network:
        label = np.full(means.n_edges, np.nan)
        label[profiles.edges] = np.clip(values, *np.quantile(values, [0.02, 0.98]))
        return replace(means, label=label, kind="signed").hide(~means.known)

    # A table of predictions gives levels alone.
    if isinstance(modelling.model, pd.DataFrame):
        modelling = replace(modelling, model="constant")
    tasks = [labelled(peak), labelled(np.log(variance) / 2)]
    jobs = [job(modelling.predict, network, seed) for network in tasks]
    peaks, log_variabilities = (found.centre for found in run_jobs(jobs, n_jobs))
    return peaks, np.exp(log_variabilities)
