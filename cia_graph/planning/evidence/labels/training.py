"""Training models with some labels held out, which then calibrate."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints, Mask
from cia_graph.errors import InputError
from cia_graph.jobs import job, run_jobs
from cia_graph.models.features.edges import EdgeFeatures
from cia_graph.models.flows.volumes import LinkCost
from cia_graph.models.gaps.folds import Gaps
from cia_graph.models.gaps.measurements import measurements, whole_roads_or_declared
from cia_graph.models.predict import (
    SharedFeatures,
    check_model,
    fit_model,
    shared_features,
    workers,
)
from cia_graph.network.network import Network
from cia_graph.network.outliers import outliers
from cia_graph.planning.evidence.labels import corrections
from cia_graph.planning.evidence.labels.calibration import calibrate
from cia_graph.planning.evidence.labels.evidence import LabelEvidence
from cia_graph.planning.evidence.labels.fit import LabelFit, LabelFold
from cia_graph.planning.table import EdgeTable
from cia_graph.planning.trips import Trips

# However many edges are unknown, a symmetric split leaves this share of the labels to train on.
LEAST_TRAINING_SHARE = 0.4


@dataclass(frozen=True)
class Training:
    """The options of ``RoutePlanner`` that say how to train."""

    model: Any
    method: str
    n_folds: int
    device: str
    n_jobs: int | None
    progress: bool

    def run(self, network: Network, trips: Trips, seed: int) -> LabelFit:
        """Train on a network's labels."""
        check_model(self.model)
        if not network.known.any():
            raise InputError(
                f"{network.name} has no labelled edge to learn from: name the label's column"
                " as the target, or give a file of labels"
            )
        exact = EdgeTable(np.nan_to_num(network.label), np.zeros(network.n_edges))
        fit = LabelFit(network, self.method, exact, [], trips, exact.scale, None, seed)
        if not fit.unknown.any():
            return fit
        training_rng, gaps_rng = np.random.default_rng(seed).spawn(2)
        features = shared_features(network, self.model)
        edges = features.edges if features else EdgeFeatures.of(network)
        split = self.method == "split"
        group = whole_roads_or_declared(network) if split else measurements(network)
        gaps = Gaps.of(network, edges, group, max(self.n_folds, 2), gaps_rng)
        fit = replace(fit, odds=gaps.odds, label_auc=gaps.auc, shape=gaps.shape)
        if split:
            routing, folds = self._split(fit, group, features, training_rng)
            return replace(fit, routing=routing, folds=folds)

        raw, folds = self._cross_fit(network, gaps.held, features, training_rng)
        given = isinstance(self.model, pd.DataFrame)
        by_volume = not given and self.model == "default" and LinkCost.of(network) is not None
        if by_volume:
            raw = corrections.tempered(raw)
            folds = [LabelFold(fold.held, corrections.tempered(fold.table)) for fold in folds]
        routing = raw
        # A model is unbiased on labels like those that it learned from.
        if given or gaps.shape != "scattered" or gaps.auc is not None:
            routing, folds = corrections.unbiased(network, gaps, raw, folds)
        return replace(
            fit,
            routing=corrections.widened(gaps, routing),
            folds=folds,
            unchecked=corrections.unchecked_correlation(network, gaps, raw, routing),
            by_volume=by_volume,
            advice=corrections.what_to_measure(network, gaps),
        )

    def _cross_fit(
        self,
        network: Network,
        held: list[Mask],
        features: SharedFeatures | None,
        rng: np.random.Generator,
    ) -> tuple[EdgeTable, list[LabelFold]]:
        """A model for each fold. The user gets the mean of the models, shown all labels."""
        # A marker such as 9999 would be an error like no unknown edge's.
        tame = network.known & ~outliers(network.label)
        held = [edges & tame for edges in held if 0 < (edges & tame).sum() < tame.sum()]
        if not held:
            return self._tables(network, np.zeros_like(tame), features, 0)[0], []
        jobs = (
            job(self._tables, network, edges, features, int(seed))
            for edges, seed in zip(held, rng.integers(2**31, size=len(held)), strict=True)
        )
        n_jobs = workers(network, self.model, self.n_jobs)
        tables = run_jobs(jobs, n_jobs, description="Training", progress=self.progress)
        blind, sighted = zip(*tables, strict=True)
        centre = np.mean([table.centre for table in sighted], axis=0)
        scale = np.sqrt(np.mean([table.scale**2 for table in sighted], axis=0))
        mean = EdgeTable(np.where(network.known, network.label, centre), scale)
        return mean, list(map(LabelFold, held, blind))

    def _split(
        self, fit: LabelFit, group: Ints, features: SharedFeatures | None, rng: np.random.Generator
    ) -> tuple[EdgeTable, list[LabelFold]]:
        """One model, blind to calibration sets that are each as large as the unknown set."""
        network = fit.network
        known = network.known if network.usable is None else network.known & network.usable
        labelled = rng.permutation(np.unique(group[known]))
        most = int((1 - LEAST_TRAINING_SHARE) * len(labelled)) // self.n_folds
        size = min(len(np.unique(group[fit.unknown])), most)
        sets = labelled[: size * self.n_folds].reshape(self.n_folds, size)
        held = [known & np.isin(group, chosen) for chosen in sets]
        blind = self._tables(network, np.any(held, axis=0), features, int(rng.integers(2**31)))[0]
        return blind, [LabelFold(edges, blind) for edges in held if edges.any()]

    def _tables(
        self, network: Network, held: Mask, features: SharedFeatures | None, seed: int
    ) -> list[EdgeTable]:
        """Train without the held labels, then predict without them and with them."""
        blind = network.hide(held)
        # The theorem for a split lets no held label touch the model.
        fuller = None if self.method == "split" else network
        model = fit_model(
            blind,
            self.model,
            random_state=seed,
            device=self.device,
            features=features,
            fuller=fuller,
        )
        predictions = (model.predict(shown) for shown in (blind, network))
        return [EdgeTable(found.centre, found.scale) for found in predictions]


def fit_labels(network: Network, trips: Trips, training: Training, seed: int) -> LabelEvidence:
    """Train on a network's labels, and calibrate on these trips."""
    fit = training.run(network, trips, seed)
    return LabelEvidence(fit, calibrate(fit, n_jobs=training.n_jobs), training.n_jobs)
