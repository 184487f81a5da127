"""Training models with some labels held out, which then calibrate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel

from cia_graph.arrays import Mask
from cia_graph.errors import InputError
from cia_graph.jobs import job
from cia_graph.models.gaps.measurements import measurements, random_parts
from cia_graph.models.gaps.missingness import Missingness
from cia_graph.models.predict import SharedFeatures, check_model, fit_model, shared_features
from cia_graph.network.network import Network
from cia_graph.planning.labels.fit import LabelFit, LabelFold
from cia_graph.planning.table import EdgeTable
from cia_graph.planning.trips import Trips
from cia_graph.progress import track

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
        if network.known.all():
            exact = EdgeTable(network.label, np.zeros(network.n_edges))
            return LabelFit(network, self.method, exact, [], trips, exact.scale, None, seed)
        training_rng, testing_rng = np.random.default_rng(seed).spawn(2)
        features = shared_features(network, self.model)
        train = self._split if self.method == "split" else self._cross_fit
        routing, folds = train(network, features, training_rng)
        missing = Missingness.of(network, features.edges if features else None, testing_rng)
        return LabelFit(
            network, self.method, routing, folds, trips, missing.odds, missing.auc, seed
        )

    def _cross_fit(
        self, network: Network, features: SharedFeatures | None, rng: np.random.Generator
    ) -> tuple[EdgeTable, list[LabelFold]]:
        """Every label calibrates once. The user gets the mean of the models, shown all labels."""
        part = random_parts(measurements(network), network.known, self.n_folds, rng)
        held = [part == fold for fold in range(part.max() + 1)]
        if len(held) == 1:
            return self._tables(network, np.zeros_like(held[0]), features, 0)[0], []
        jobs = Parallel(self.n_jobs, return_as="generator")(
            job(self._tables, network, edges, features, int(seed))
            for edges, seed in zip(held, rng.integers(2**31, size=len(held)), strict=True)
        )
        blind, sighted = zip(
            *track(jobs, "Training", total=len(held), show=self.progress), strict=True
        )
        centre = np.mean([table.centre for table in sighted], axis=0)
        scale = np.sqrt(np.mean([table.scale**2 for table in sighted], axis=0))
        mean = EdgeTable(np.where(network.known, network.label, centre), scale)
        return mean, list(map(LabelFold, held, blind))

    def _split(
        self, network: Network, features: SharedFeatures | None, rng: np.random.Generator
    ) -> tuple[EdgeTable, list[LabelFold]]:
        """One model, blind to calibration sets that are each as large as the unknown set."""
        group, known = measurements(network), network.known
        labelled = rng.permutation(np.unique(group[known]))
        most = int((1 - LEAST_TRAINING_SHARE) * len(labelled)) // self.n_folds
        size = min(len(np.unique(group[~known])), most)
        sets = labelled[: size * self.n_folds].reshape(self.n_folds, size)
        held = [known & np.isin(group, chosen) for chosen in sets]
        blind = self._tables(network, np.any(held, axis=0), features, int(rng.integers(2**31)))[0]
        return blind, [LabelFold(edges, blind) for edges in held if edges.any()]

    def _tables(
        self, network: Network, held: Mask, features: SharedFeatures | None, seed: int
    ) -> list[EdgeTable]:
        """Train without the held labels, then predict without them and with them."""
        blind = network.hide(held)
        model = fit_model(
            blind, self.model, random_state=seed, device=self.device, features=features
        )
        tables = (model.predict(shown) for shown in (blind, network))
        return [EdgeTable(table.centre, table.scale) for table in tables]
